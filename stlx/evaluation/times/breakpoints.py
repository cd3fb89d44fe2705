"""Planning dense time: the moments at which some subformula may change.

A comparison's are its signals' times, and a junction's are those of its operands. A window moves
them by each of its bounds. All of that depends on times alone, and is done on the host. Only those
are found that the result reads, since their number can double with each level of nesting.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import FormulaError, SignalError
from stlx.evaluation.program.steps import Program, SignalStep, TemporalStep
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.resolve_intervals import bounds_of
from stlx.evaluation.times.alignment import Alignment, merged
from stlx.semantics.clocks import Dense, PerRow
from stlx.semantics.clocks.edges import Bounds
from stlx.semantics.clocks.tolerance import tolerance
from stlx.semantics.temporal import is_extreme

Need = Literal["first", "samples", "everywhere"]
"""Where the formula is wanted: at the first time, at each aligned time, or also between them."""

MOST_BREAKPOINTS = 5_000_000
_MOST_PER_SAMPLE = 16
"""A long signal may have this many for each aligned time, even if that is more."""


class _Span(NamedTuple):
    """The time in which a step is read."""

    start: float
    end: float
    throughout: bool
    """Whether it is read between the aligned times too. Only then do its own changes matter."""


def check_for_dense_time(evaluation: Evaluation) -> None:
    context, way_round = evaluation.context, "Pass dense=False, which reads only the samples."
    for operator in evaluation.program.operators:
        if not is_extreme(operator):
            raise FormulaError(f"`{operator.word}` is not defined in dense time. {way_round}")
    lacks = {
        f"the smooth semantics {type(context.semantics).__name__}": not context.is_exact,
        "`lengths`": context.lengths is not None,
        "`times` for each batch row": isinstance(context.clock, PerRow),
        "Dask arrays": context.backend.name == "dask",
    }
    for what, is_given in lacks.items():
        if is_given:
            raise SignalError(f"Dense time does not take {what}. {way_round}")
    for step in evaluation.program.steps:
        bounds = bounds_of(evaluation, step) if isinstance(step, TemporalStep) else None
        if not (isinstance(step, TemporalStep) and isinstance(bounds, Bounds)):
            continue
        if bounds.on_host is None or any((x != x.flat[:1]).any() for x in bounds.on_host):
            how = "is being traced" if bounds.on_host is None else "differs between batch rows"
            raise SignalError(
                f"The interval {step.text} {how}, but dense time needs each bound as one plain "
                f"number. {way_round}"
            )


def dense_clock(program: Program, alignment: Alignment, need: Need) -> Dense:
    """For a program whose intervals are all fixed."""
    return _Search(program, alignment).clock(need)


class _Search:
    def __init__(self, program: Program, alignment: Alignment) -> None:
        self.program, self.alignment, self.end = program, alignment, float(alignment.times[-1])
        self.limit = max(MOST_BREAKPOINTS, _MOST_PER_SAMPLE * len(alignment.times))
        self.slack = alignment.slack
        for step in program.steps:
            if isinstance(step, TemporalStep):
                low, high, precision = step.interval
                bound = min(low if high == math.inf else high, self.end)
                own = tolerance(None, bound, precision, alignment.blur, alignment.cap)
                self.slack = max(self.slack, own)

    def clock(self, need: Need) -> Dense:
        spans = self._spans(_Span(0.0, 0.0 if need == "first" else self.end, need == "everywhere"))
        own: dict[int, HostArray] = {}
        # For each step, the signals and windows whose breakpoints together are its own.
        causes: dict[int, set[int]] = {}
        found = [self.alignment.times]
        for index, step in enumerate(self.program.steps):
            if index not in spans or not spans[index].throughout:
                continue
            causes[index] = set[int]().union(*[causes[each] for each in step.operands])
            if isinstance(step, SignalStep):
                source = self.program.source(step.name)
                own[index] = self._within(spans[index], self.alignment.changes(source))
                found += [own[index]] if source.moves else []
                causes[index] = {index}
            elif isinstance(step, TemporalStep) and not step.operator.one_sample:
                own[index] = self._of_window(step, spans[index], [own[k] for k in causes[index]])
                found.append(own[index])
                causes[index] = {index}
            if sum(map(len, found)) > 2 * self.limit:
                found = [self._merged(found)]
        return Dense(self._merged(found), self.slack)

    def _spans(self, root: _Span) -> dict[int, _Span]:
        spans = {self.program.root: root}
        for index, step in reversed(list(enumerate(self.program.steps))):
            if index not in spans:
                continue
            span = spans[index]
            if isinstance(step, TemporalStep):
                offsets = _offsets(step)
                start, end = span.start + min(offsets), span.end + max(offsets)
                span = _Span(min(start, self.end), max(end, 0.0), True)
            for operand in step.operands:
                other = spans.get(operand, span)
                start, end = min(span.start, other.start), max(span.end, other.end)
                spans[operand] = _Span(start, end, span.throughout or other.throughout)
        return spans

    def _of_window(self, step: TemporalStep, span: _Span, operands: list[HostArray]) -> HostArray:
        # Where an edge of the window meets either end of time, padding starts or stops.
        below = self._merged([np.array([0.0, self.end]), *operands])
        offsets = [offset for offset in set(_offsets(step)) if math.isfinite(offset)]
        return self._merged([self._within(span, below - offset) for offset in offsets])

    def _within(self, span: _Span, times: HostArray) -> HostArray:
        """With one more on either side, so that the stretches which cover the span are whole."""
        start = times.searchsorted(max(span.start, 0.0) - self.slack)
        stop = times.searchsorted(min(span.end, self.end) + self.slack, "right")
        return np.clip(times[max(start - 1, 0) : stop + 1], 0.0, self.end)

    def _merged(self, arrays: list[HostArray]) -> HostArray:
        times = merged(arrays, self.slack)
        if len(times) > self.limit:
            raise SignalError(
                f"In dense time this formula has more than the limit of {self.limit:,} "
                "breakpoints. Each window moves those of its operands by both of its bounds, so "
                "nested windows multiply them. Nest fewer, round the times and the bounds to a "
                "common step, or pass dense=False."
            )
        return times


def _offsets(step: TemporalStep) -> list[float]:
    """From the present to each moment at which the step starts or stops reading."""
    operator, (low, high, _) = step.operator, step.interval
    if operator.one_sample:
        return [0.0]
    offsets = [low, high] if operator.lead_in is None else [0.0, low, high]
    return [-offset for offset in offsets] if operator.past else offsets
