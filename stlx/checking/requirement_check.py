"""One requirement on one log: the run that gives its verdict, and the runs that doubt it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.checking import late_start
from stlx.checking.findings import Finding
from stlx.checking.gaps import Gaps
from stlx.checking.headings import duration
from stlx.checking.options import for_the_shell
from stlx.errors import StlxError, collecting_warnings
from stlx.evaluation.inputs.lookup import FilledSignals
from stlx.evaluation.inputs.text import texts_among
from stlx.evaluation.inputs.timed_signals import Timed, values_of
from stlx.evaluation.inputs.warnings import Warnings
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.program.sides import on_side
from stlx.explaining.run import Run
from stlx.explaining.verdicts import failures
from stlx.logs.log import Log
from stlx.logs.table.cells import is_empty
from stlx.semantics.clocks.tolerance import least_step
from stlx.semantics.records import Temporal
from stlx.semantics.sides import LOW, MET
from stlx.syntax.formulas import Formula, subformulas
from stlx.syntax.node import walk

MOST_ROWS = 100_000
"""A longer log is not evaluated again to see whether another reading would turn the verdict."""
_LATE = "has no value before then"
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
        self.run, self._notes = self._run(formula, self._until_the_end())

    def _run(self, formula: Formula, data: dict[str, Any]) -> tuple[Run, list[str]]:
        with collecting_warnings() as doubts:
            log, start = self._log, self.skipped
            label = None if self.is_timed else lambda row: log.label(row + start)
            run = Run(formula, data, {**self._settings, "times": log.times}, label)
        return run, list(map(for_the_shell, doubts))

    def _until_the_end(self) -> dict[str, Any]:
        """The data, which for `age` lasts as long as any signal of the log does."""
        if not (self._program.ages and self.is_timed):
            return self._data
        is_sample = self._data.is_sample if isinstance(self._data, FilledSignals) else {}
        return FilledSignals(self._data, is_sample, other_times=self._log._all_times())

    def finding(self, gaps: Gaps) -> Finding:
        is_held = bool(self._log._hold)
        whole = finding = Finding(self.run, self._notes, is_held=is_held)
        if whole.reads_a_nan and is_held and self._start_once_all_have_a_value():
            finding = Finding(self.run, self._notes, self.skipped, is_held)
            if not self.is_timed:
                finding = _with_the_first_rows(whole, finding)
        if self.is_timed:
            finding = self._with_the_early_signals(finding)
        finding.doubts += gaps.notes(self._program.inputs.keys() - self._program.ages)
        finding.doubts += self._doubts(finding)
        return finding

    def _with_the_early_signals(self, finding: Finding) -> Finding:
        """A run on own clocks starts once the last signal has."""
        starts = {name: float(x.times[0]) for name, x in self._data.items()}
        late = max(starts, key=starts.__getitem__)
        if starts[late] == min(starts.values()):
            return finding
        invariants = late_start.invariants(self._formula)
        if invariants is not None and self._is_violated_before(invariants, starts[late]):
            data = late_start.from_the_earliest(self._data)
            early = Finding(*self._run(invariants, data), is_held=True)
            if early.holds is False:
                return _with_the_early_violation(early, finding)
        if invariants is not self._formula and not any(_LATE in x for x in finding.doubts):
            finding.doubts.insert(0, self._checked_from(late))
        return finding

    def _is_violated_before(self, invariants: Formula, start: float) -> bool:
        """It looks no further into the log than that takes."""
        end = start + late_start.reach(invariants, self._data, self._settings["params"])
        data = late_start.from_the_earliest(self._data, end)
        if not invariants.signals or min(data[x].times[0] for x in invariants.signals) >= start:
            return False
        run, _ = self._run(invariants, data)
        violated = np.flatnonzero(failures(run.on(MET)).violated)
        return len(violated) > 0 and bool(run.timeline.time(int(violated[0])) < start)

    def _checked_from(self, late: str) -> str:
        return f"checked from {self.run.timeline.label(0)}, since {late} {_LATE}"

    def _start_once_all_have_a_value(self) -> bool:
        """For a verdict that reads a NaN under `hold`. It tells whether the start moved."""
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
        self.run, self._notes = self._run(self._formula, self._until_the_end())
        self._notes.insert(0, self._checked_from(late))
        return True

    def _doubts(self, finding: Finding) -> Iterator[str]:
        """Other plausible readings of the clock that would matter."""
        yield from self._about_the_unit()
        times, holds = self._log.times, finding.holds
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
        """Whether the other verdict is sure."""
        with suppress(StlxError), collecting_warnings():  # Dense time refuses some operators.
            other = on_side(~self._formula if holds else self._formula, LOW)
            return bool(other.satisfied(self._data, **self._settings | reading))
        return False

    def _about_the_unit(self) -> Iterator[str]:
        clocks = {self._log._signal(name).clock(): name for name in self._program.inputs}
        if not all(clock and clock.is_unit_assumed for clock in clocks) or not clocks:
            return
        nodes = walk(self._formula, subformulas)
        timed = [f for f in nodes if isinstance(f.operator, Temporal) and f.interval is not None]
        ends = [end for node in timed for end in self.run.interval(node) if 0 < end < math.inf]
        times: list[Any] = [self._log.times_of(name) for name in clocks.values()]
        step = min(map(least_step, times)) if ends else 0
        if ends and max(ends) < step < math.inf:
            yield (
                f"the times are taken as seconds, so rows are {duration(step)} apart or more, and "
                "no window holds two; if they count something else, give --time-unit, such as us"
            )

    def times(self) -> HostArray:
        """Those of the trace of signals on their own clocks."""
        assert self.run.inputs.own is not None
        return np.asarray(self.run.inputs.own.times)


def _with_the_first_rows(whole: Finding, later: Finding) -> Finding:
    """Of a table under `hold`: what the rows before the start make sure counts."""
    if whole.holds is False:
        is_news = later.holds is not False or whole.first_violation < later.skipped
        return _with_the_early_violation(whole, later) if is_news else later
    return whole if whole.holds and not later.holds else later


def _with_the_early_violation(early: Finding, later: Finding) -> Finding:
    if later.holds is False and later.bounds[1] < early.bounds[1]:
        # A past operator reads less that is missing from the later start, and has found worse.
        later.doubts.append("it is violated before all its signals have a value, too")
        return later
    early.count_from(later)
    return early


def _roundest(value: float, slack: float) -> float:
    """The number with the fewest digits that lies this near."""
    rounded = (float(f"{value:.{places}g}") for places in range(1, 7))
    return next((each for each in rounded if abs(each - value) <= slack), value)
