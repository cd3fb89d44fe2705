"""Warnings for input that is accepted, but that is probably not what was meant.

Each check looks at shapes, names and a few values on the host, so a repeated call pays next to
nothing for it.
"""

import datetime
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from stlx.errors import StlxError, warn
from stlx.evaluation.inputs.lookup import index_of, names_in
from stlx.evaluation.program.steps import ClockStep, Program, ShiftStep, Step, TemporalStep
from stlx.evaluation.times.column_names import time_rank
from stlx.evaluation.times.seconds import as_seconds
from stlx.semantics.clocks import Even, Uneven
from stlx.semantics.clocks.edges import FixedInterval
from stlx.semantics.clocks.tolerance import least_step
from stlx.semantics.context import Context
from stlx.semantics.operators import NEXT
from stlx.semantics.scalars import is_number
from stlx.semantics.shifts import RATE, SHIFT
from stlx.syntax.formulas import Formula
from stlx.syntax.node import walk

_FEW = 8


class Warnings:
    """Those that one formula may call for. What they need of it is worked out once."""

    def __init__(self, formula: Formula, program: Program) -> None:
        nodes = walk(formula)
        self.program = program
        self.has_units = any(node._has_units for node in nodes)
        self.constants = {id(node._constants): node._constants for node in nodes}.values()
        steps = [each for each in program.steps if isinstance(each, TemporalStep)]
        windows = [each for each in steps if not each.operator.one_sample]
        has_times = any(
            isinstance(each, ClockStep) or _shifts_in_time(each) for each in program.steps
        )
        self.measures_time = has_times or any(
            each.bounds or 0 < each.interval.high < math.inf or each.interval.low > 0
            for each in windows
        )
        """Whether its result depends on the size of a step."""
        self.narrowest = _narrowest_within_another(program)
        names_a_time = any(map(names_the_time, program.inputs))
        self._is_plain = not (self.has_units or names_a_time)

    @staticmethod
    def of(formula: Formula, program: Program) -> "Warnings":
        known: Warnings | None = program.cache.get("warnings")
        return known or program.remember("warnings", lambda: Warnings(formula, program))

    def is_plain(self, data: Any, context: Context) -> bool:
        """The quick answer for the usual call of a training loop: a dict of just the arrays."""
        is_bare = self._is_plain and type(data) is dict and len(data) == len(self.program.inputs)
        return is_bare and context.length > 1 and all(map(_is_an_array, map(type, data.values())))

    def about_params(self, params: Any, are_all_given: bool = True) -> None:
        wanted = self.program.params
        names = [] if params is None else list(params.keys())
        if are_all_given and len(names) <= len(wanted):
            return
        folded = {name.casefold(): name for name in wanted}
        for name in names:
            if name in wanted or not isinstance(name, str):
                continue
            if name.casefold() in folded:
                warn(
                    f"`params` has {name!r}, which is not read: the formula's parameter is "
                    f"{folded[name.casefold()]!r}, and case counts. Leave it out, or correct it."
                )
            elif any(name in constants for constants in self.constants):
                warn(
                    f"`params` has {name!r}, but in the formula that is a constant, and keeps its "
                    "value. Leave it out, or make it a parameter: in a file of stlx write $name, "
                    "and in one of Breach use a name that is not declared."
                )

    def about_signals(self, found: Mapping[str, Any], context: Context) -> None:
        for name, x in found.items():
            if type(x) in (list, tuple) and self.program.inputs.get(name) is None and _are_pairs(x):
                warn(
                    f"Signal {name!r} looks like (time, value) pairs, but is read as a batch of "
                    f"{len(x)} signals of two samples. For pairs write stlx.timed(*zip(*pairs)), "
                    "and for a batch np.array(rows)."
                )
        batch = context.batch
        if context.length > 1 or context.lengths is not None or not self.program.has_folds:
            return
        for name, x in found.items():
            shape: Any = np.shape(x) if type(x) in (list, tuple) else getattr(x, "shape", ())
            if self.program.inputs.get(name) is None and len(shape) > 1 and shape[-2] != 1:
                warn(
                    f"Signal {name!r} has the shape {tuple(shape)}. Time is the last axis, so that "
                    f"is a batch {batch} of signals with one sample each. If time is the axis "
                    "before it, pass x[..., 0]; if not, pass lengths=1."
                )

    def about_the_step(self, clock: Even | Uneven) -> None:
        """For a call that leaves `dense` to stlx, and so reads samples."""
        if self.narrowest is None:
            return
        low, high, _ = self.narrowest
        step = clock.step if isinstance(clock, Even) else 4 * clock.cap
        if high - low < 0.99 * step and not isinstance(clock, Even):  # Only now is it worth a pass.
            step = min(step, least_step(clock.times))
        if high - low < 0.99 * step:
            warn(
                f"The window [{low:g},{high:g}] is narrower than the step of {step:g}, so it "
                "reads one sample at most, and nothing that happens between two. Pass dense=True "
                "to run over all of its time, or dense=False to read samples."
            )

    def about_next(self) -> None:
        """For a call that is dense only because its signals are timed."""
        if NEXT in self.program.operators:
            warn(
                "Timed signals are evaluated in dense time, where `next` is the moment just after "
                "now, and not the next sample. Pass dense=False for the next sample, or dense=True."
            )

    def about_a_missing_clock(self, data: Any, found: Mapping[str, Any]) -> None:
        """For a call with neither `dt` nor `times`, on data that has no times of its own."""
        indexes = {name: x.index for name, x in found.items() if index_of(x) is not None}
        for (first, index), (second, other) in pairwise(indexes.items()):
            if not index.equals(other):
                warn(
                    f"Signals {first!r} and {second!r} have different indexes, but are paired by "
                    "position. If the indexes are times, pass stlx.timed(s.index, s) for each; if "
                    "not, pass s.to_numpy()."
                )
                return
        if not self.measures_time:
            return
        names = [name for name in names_in(data) or () if names_the_time(name)]
        for name in names:
            if is_another_clock(_entry(data, name)):
                self.about_unused_times(f"the entry {name!r}", f'times="{name}"')
                return
        for index in list(indexes.values())[:1]:
            if _holds_times(index):
                self.about_unused_times("the index", "it as times=")
                return
        if not names:
            self.about_units()

    def about_unused_times(self, where: str, remedy: str) -> None:
        warn(
            f"Samples are taken to be 1 apart, but {where} looks like their times. To use those, "
            f"pass {remedy}. To count samples, pass dt=1."
        )

    def about_units(self) -> None:
        if self.has_units and self.measures_time:
            warn(
                "The formula has units of time, but the data has no clock, so samples are taken to "
                "be 1 s apart. Pass dt= in seconds, or times=."
            )


def _shifts_in_time(step: Step) -> bool:
    return isinstance(step, ShiftStep) and step.lookup in (SHIFT, RATE)


def _narrowest_within_another(program: Program) -> FixedInterval | None:
    """An outermost window opens at a sample, so a narrow one reads the value that holds in it."""
    inner, intervals = set[int](), []
    for index, step in reversed(list(enumerate(program.steps))):
        is_window = isinstance(step, TemporalStep) and not step.operator.one_sample
        if is_window or index in inner:
            inner.update(step.operands)
        is_by_time = step.measure in ("area", "total_time")
        if isinstance(step, TemporalStep) and index in inner and not is_by_time:
            intervals += [step.interval] if step.interval.high > step.interval.low else []
    return min(intervals, key=lambda each: each.high - each.low, default=None)


@lru_cache(maxsize=64)
def _is_an_array(kind: type) -> bool:
    return hasattr(kind, "shape") and not hasattr(kind, "iloc")


@lru_cache(maxsize=4096)
def _has_rank(name: str) -> bool:
    return time_rank(name) > 1


def names_the_time(name: Any) -> bool:
    return isinstance(name, str) and _has_rank(name)


def _entry(data: Any, name: str) -> Any:
    try:
        return data[name]
    except StlxError:  # A log's damaged column is an error only for a formula that reads it.
        return None


def is_another_clock(column: Any) -> bool:
    """Whether its ends and its first step are those of times that are not 1 apart."""
    if not (isinstance(column, Sequence | np.ndarray) or hasattr(column, "to_numpy")):
        return False  # It may be lazy, or on a device.
    try:
        cells = getattr(column, "iloc", column)
        first = cells[(0,) * (cells.ndim - 1)] if isinstance(cells, np.ndarray) else cells
        count = np.shape(column)[-1] if isinstance(column, np.ndarray) else len(column)
        some = [first[0], first[1], first[count - 1]]
        some = [each.as_py() if hasattr(each, "as_py") else each for each in some]  # Of Arrow.
        start, second, end = as_seconds(some)[0].tolist()
    except (StlxError, LookupError, TypeError, ValueError):
        return False
    is_unit = math.isclose(second - start, 1) and math.isclose(end - start, count - 1)
    return start <= second <= end and start < end and not is_unit


def _holds_times(index: Any) -> bool:
    """Integers are left out, since they are what remains of a frame's row numbers."""
    for level in getattr(index, "levels", [index]):
        is_dated = len(level) > 0 and isinstance(level[0], datetime.date | datetime.timedelta)
        if is_dated or hasattr(level, "to_timestamp"):
            return level is not index or level.dtype.kind == "O" or is_another_clock(level)
        if (level.dtype.kind == "f" or names_the_time(level.name)) and is_another_clock(level):
            return True
    return False


def _are_pairs(rows: Any) -> bool:
    """Two lists of two numbers are too common a batch to doubt."""
    some = rows[:_FEW]
    if len(some) < 2 or type(some[0]) not in (list, tuple):
        return False
    if not all(type(row) in (list, tuple) and len(row) == 2 and is_number(row[0]) for row in some):
        return False
    are_in_order = all(earlier[0] < later[0] for earlier, later in pairwise(some))
    return are_in_order and (len(some) > 2 or type(some[0]) is tuple)
