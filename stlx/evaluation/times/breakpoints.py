"""Planning dense time: the moments at which some subformula may change.

A comparison's are its signals' times, and a junction's are those of its operands. A window moves
them by each of its bounds. All of that depends on times alone, and is done on the host. Only those
are found that the result reads, since their number can double with each level of nesting.
"""

import copy
import math
from collections.abc import Container, Mapping
from typing import Literal, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.backend import load
from stlx.errors import SignalError
from stlx.evaluation.program.steps import Program, ShiftStep, SignalStep, TemporalStep
from stlx.evaluation.times.alignment import Alignment, merged
from stlx.semantics.clocks import Dense
from stlx.semantics.clocks.tolerance import tolerance

Need = Literal["first", "samples", "everywhere"]
"""Where the formula is wanted: at the first time, at each aligned time, or also between them."""

MOST_BREAKPOINTS = 5_000_000
_MOST_PER_SAMPLE = 16
"""A long signal may have this many for each aligned time, even if that is more."""


class Span(NamedTuple):
    """The time in which a step is read."""

    start: float
    end: float
    throughout: bool
    """Whether it is read between the aligned times too. Only then do its own changes matter."""


class Breakpoints:
    """Those of a program whose intervals are all fixed."""

    def __init__(
        self, program: Program, alignment: Alignment, changes: Mapping[str, HostArray]
    ) -> None:
        """`changes` are the times at which the value of each signal step may change."""
        self.program, self.alignment, self.end = program, alignment, float(alignment.times[-1])
        self._changes = changes
        self._own: dict[int, HostArray] = {}
        self._causes: dict[int, set[int]] = {}
        """For each step, the signals, shifts and windows whose breakpoints together are its own."""
        self.limit = max(MOST_BREAKPOINTS, _MOST_PER_SAMPLE * len(alignment.times))
        self.slack, self.host = alignment.slack, load("numpy")
        for step in program.steps:
            if isinstance(step, TemporalStep):
                low, high, precision = step.interval
                bound = min(low if high == math.inf else high, self.end)
                own = tolerance(None, bound, precision, alignment.blur, alignment.cap)
                self.slack = max(self.slack, own)

    def clock(self, need: Need) -> Dense:
        aligned = {id(times) for times in self.alignment.clocks.values()}
        return self._clock(self.spans(need), self.alignment.times, aligned)

    def spans(self, need: Need) -> dict[int, Span]:
        return self._spans(Span(0.0, 0.0 if need == "first" else self.end, need == "everywhere"))

    def of_a_part(self, program: Program, changes: Mapping[str, HostArray], span: Span) -> Dense:
        """Only its own breakpoints and both ends of time, for a part that is read in `span`."""
        part = copy.copy(self)
        part.program, part._changes, part._own, part._causes = program, changes, {}, {}
        return part._clock(part._spans(span._replace(throughout=True)), np.array([0, self.end]), ())

    def _clock(self, spans: dict[int, Span], given: HostArray, aligned: Container[int]) -> Dense:
        """It has the `given` times, which include those of the clocks that are `aligned`."""
        own, causes, found = self._own, self._causes, [given]
        for index, step in enumerate(self.program.steps):
            if index not in spans or not spans[index].throughout:
                continue
            causes[index] = set[int]().union(*[causes[each] for each in step.operands])
            if isinstance(step, SignalStep):
                own[index] = self._within(spans[index], self._changes[step.name])
                found += [] if id(self._changes[step.name]) in aligned else [own[index]]
                causes[index] = {index}
            elif isinstance(step, ShiftStep):
                samples = [self.alignment.clocks[name] for name in step.names]
                below = self._merged([*samples, *[own[k] for k in causes[index]]])
                own[index] = self._within(spans[index], below - step.offset)
                found.append(own[index])
                causes[index] = {index}
            elif isinstance(step, TemporalStep) and not step.operator.one_sample:
                own[index] = self._of_window(step, spans[index], [own[k] for k in causes[index]])
                found.append(own[index])
                causes[index] = {index}
            if sum(map(len, found)) > 2 * self.limit:
                found = [self._merged(found)]
        return Dense(self._with_edges(spans, self._merged(found), given), self.slack, self.host)

    def _with_edges(self, spans: dict[int, Span], times: HostArray, given: HostArray) -> HostArray:
        """A window sees a continuous measure exactly only if its edges are breakpoints too."""
        steps = self.program.steps
        for index in sorted(spans, reverse=True):
            step, span = steps[index], spans[index]
            if isinstance(step, TemporalStep) and any(
                steps[k].is_continuous for k in step.operands
            ):
                now = self._within(span, times if span.throughout else given)
                now = now[:1] if span.end == 0 else now
                edges = [now + offset for offset in set(_offsets(step)) if math.isfinite(offset)]
                times = self._merged([times, *[np.clip(x, 0.0, self.end) for x in edges]])
        return times

    def of_the_root(self) -> HostArray:
        """Once `clock` has found them everywhere: the first time, and those at which it changes."""
        return self._merged([np.zeros(1), *[self._own[k] for k in self._causes[self.program.root]]])

    def _spans(self, root: Span) -> dict[int, Span]:
        spans = {self.program.root: root}
        for index, step in reversed(list(enumerate(self.program.steps))):
            if index not in spans:
                continue
            span = spans[index]
            if isinstance(step, TemporalStep):
                offsets = _offsets(step)
                start, end = span.start + min(offsets), span.end + max(offsets)
                span = Span(min(start, self.end), max(end, 0.0), True)
            elif isinstance(step, ShiftStep):
                span = Span(0.0, self.end, True)
            for operand in step.operands:
                other = spans.get(operand, span)
                start, end = min(span.start, other.start), max(span.end, other.end)
                spans[operand] = Span(start, end, span.throughout or other.throughout)
        return spans

    def _of_window(self, step: TemporalStep, span: Span, operands: list[HostArray]) -> HostArray:
        # Where an edge of the window meets either end of time, padding starts or stops.
        below = self._merged([np.array([0.0, self.end]), *operands])
        offsets = [offset for offset in set(_offsets(step)) if math.isfinite(offset)]
        return self._merged([self._within(span, below - offset) for offset in offsets])

    def _within(self, span: Span, times: HostArray) -> HostArray:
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
