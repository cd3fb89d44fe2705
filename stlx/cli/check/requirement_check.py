"""One requirement on one log: the run that gives its verdict, and the runs that doubt it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.cli.check.findings import Finding
from stlx.cli.options import for_the_shell
from stlx.cli.reading import duration
from stlx.errors import StlxError, collecting_warnings
from stlx.evaluation.inputs.lookup import FilledSignals
from stlx.evaluation.inputs.text import texts_among
from stlx.evaluation.inputs.timed_signals import Timed, values_of
from stlx.evaluation.inputs.warnings import Warnings
from stlx.evaluation.program.flatten import program_of
from stlx.explaining.run import Run
from stlx.logs.log import Log
from stlx.logs.table.cells import is_empty
from stlx.semantics.records import Temporal
from stlx.syntax.formulas import Formula, subformulas
from stlx.syntax.node import walk

MOST_ROWS = 100_000
"""A longer log is not evaluated again to see whether another reading would turn the verdict."""
_JITTER = 0.1
"""Rows count as meant to be even if no step is further than this share from the mean."""


class RequirementCheck:
    def __init__(self, formula: Formula, log: Log, settings: dict[str, Any]) -> None:
        self._formula, self._log, self._settings = formula, log, settings
        self._program = program = program_of(formula)
        rows = log._contents.rows
        self.is_timed = rows is None
        self.skipped = 0
        """How many rows come before the first that is checked."""
        self._data = log._signals(program.inputs, program.texts)
        if texts := texts_among(program, {name: values_of(x) for name, x in self._data.items()}):
            self._data = log._signals(program.inputs, {*program.texts, *texts})
        if not self._data:  # It reads no signal, but has a length all the same.
            times: Any = rows.index if rows else log.times_of(next(iter(log)))
            self._data = {"": np.zeros(len(times)) if rows else Timed(times, np.zeros(len(times)))}
        self._notes: list[str] = []
        self.run = self._run()

    def _run(self) -> Run:
        with collecting_warnings() as doubts:
            log, start = self._log, self.skipped
            label = None if self.is_timed else lambda row: log.label(row + start)
            run = Run(
                self._formula, self._until_the_end(), {**self._settings, "times": log.times}, label
            )
        self._notes = list(map(for_the_shell, doubts))
        return run

    def _until_the_end(self) -> dict[str, Any]:
        """The data, which for `age` lasts as long as any signal of the log does."""
        if not (self._program.ages and self.is_timed):
            return self._data
        is_sample = self._data.is_sample if isinstance(self._data, FilledSignals) else {}
        return FilledSignals(self._data, is_sample, other_times=self._log._all_times())

    def finding(self, is_held: bool) -> Finding:
        finding = Finding(self.run, self._notes, is_held=is_held)
        if finding.holds is None and is_held and self._start_once_all_have_a_value():
            finding = Finding(self.run, self._notes, self.skipped, is_held)
        finding.doubts += self._doubts(finding.holds)
        return finding

    def _start_once_all_have_a_value(self) -> bool:
        """For a verdict that is unknown under --hold. It tells whether the start moved."""
        columns = {name: x.values if self.is_timed else x for name, x in self._data.items()}
        empty = {name: is_empty(values) for name, values in columns.items()}
        firsts = {name: int(each.argmin()) for name, each in empty.items()}
        if any(each.all() for each in empty.values()) or not any(firsts.values()):
            return False
        is_sample = {name: ~each for name, each in empty.items()}
        if isinstance(self._data, FilledSignals):
            is_sample |= {name: x & is_sample[name] for name, x in self._data.is_sample.items()}
        if self.is_timed:
            pairs = [(name, x, firsts[name]) for name, x in self._data.items()]
            timed = {name: Timed(x.times[at:], x.values[at:]) for name, x, at in pairs}
            self._data = FilledSignals(timed, {name: is_sample[name][at:] for name, _, at in pairs})
            late = max(timed, key=lambda name: timed[name].times[0])
        else:
            late, self.skipped = max(firsts.items(), key=lambda pair: pair[1])
            self._data = FilledSignals(self._data, is_sample, self.skipped)
        self.run = self._run()
        start = self.run.timeline.label(0)
        self._notes.insert(0, f"checked from {start}, since {late} has no value before then")
        return True

    def _doubts(self, holds: bool | None) -> Iterator[str]:
        """Other plausible readings of the clock that would matter."""
        yield from self._about_the_unit()
        times = self._log.times
        if holds is None or times is None or self._settings["dense"] is not None:
            return
        steps = np.diff(times[self.skipped :]) if len(times) <= MOST_ROWS else np.zeros(0)
        if not (len(steps) and Warnings.of(self._formula, self._program).measures_time):
            return
        if np.ptp(steps) <= 1e-9 * steps.max():
            return
        outcome = "be violated" if holds else "hold"
        if np.abs(steps - steps.mean()).max() <= _JITTER * steps.mean():
            step = _roundest(float(steps.mean()), float(np.ptp(steps)) / len(steps))
            if self._turns(holds, dt=step):
                yield (
                    f"the rows are {step:g} s apart but for jitter, and that decides: "
                    f"with --dt {step:g} it would {outcome}"
                )
        if self._turns(holds, times=times, dense=True):
            yield (
                f"the rows are uneven, and what lies between them decides: with --dense, which "
                f"holds each value until the next, it would {outcome}; --no-dense reads the rows"
            )

    def _turns(self, holds: bool, **reading: Any) -> bool:
        with suppress(StlxError), collecting_warnings():  # Dense time refuses some operators.
            return bool(self._formula.satisfied(self._data, **self._settings | reading)) != holds
        return False

    def _about_the_unit(self) -> Iterator[str]:
        clocks = {self._log._signal(name).clock(): name for name in self._program.inputs}
        if not all(clock and clock.is_unit_assumed for clock in clocks) or not clocks:
            return
        nodes = walk(self._formula, subformulas)
        timed = [f for f in nodes if isinstance(f.operator, Temporal) and f.interval is not None]
        ends = [end for node in timed for end in self.run.interval(node) if 0 < end < math.inf]
        step = min(_least_step(self._log.times_of(name)) for name in clocks.values()) if ends else 0
        if ends and max(ends) < step < math.inf:
            yield (
                f"the times are taken as seconds, so rows are {duration(step)} apart or more, and "
                "no window holds two; if they count something else, give --time-unit, such as us"
            )

    def times(self) -> HostArray:
        """Those of the trace of signals on their own clocks."""
        assert self.run.inputs.own is not None
        return np.asarray(self.run.inputs.own.times)


def _least_step(times: Any) -> float:
    steps = np.diff(times)
    return float(steps.min(where=steps > 0, initial=math.inf))


def _roundest(value: float, slack: float) -> float:
    """The number with the fewest digits that lies this near."""
    rounded = (float(f"{value:.{places}g}") for places in range(1, 7))
    return next((each for each in rounded if abs(each - value) <= slack), value)
