"""The interval in which the first sample's robustness lies, by interval arithmetic.

Each step gets a low and a high at the samples that it has not finished, and one span for all the
samples to come. Where an operator is monotone, the evaluator gives both ends.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from stlx.arrays import HostArray, State
from stlx.evaluation.program.steps import ArithmeticStep, LogicStep, Pointwise, TemporalStep
from stlx.monitor import unseen_samples
from stlx.monitor.plan import Pace
from stlx.monitor.stream import Stream
from stlx.monitor.unseen_samples import Ends
from stlx.monitor.windows import NOTHING, StreamWindow
from stlx.semantics.nested import Nested
from stlx.semantics.pointwise import weigh
from stlx.semantics.spans import Span, corners

_ANYTHING = Span()
_FINISHED = NOTHING, NOTHING


class _Known(NamedTuple):
    open: Ends = _FINISHED
    """At the samples that have come, but at which the step is not final."""
    to_come: Span = _ANYTHING


@np.errstate(all="ignore")
def first_bounds(stream: Stream) -> tuple[float, float]:
    """For a stream that has had a sample, and has given no value yet."""
    flow = _Bounds(stream)
    stream.plan.run(flow)
    low, high = flow.values[stream.plan.program.root].open
    return float(low[0]) + 0.0, float(high[0]) + 0.0  # As values are, they are never -0.


class _Bounds:
    def __init__(self, stream: Stream) -> None:
        self.stream, self.plan = stream, stream.plan
        self.values = dict.fromkeys(self.plan.inputs, _Known())
        self.values |= {k: _Known((x, x), Span(x, x)) for k, x in self.plan.constants.items()}
        self.waits = False

    @contextmanager
    def entering(self, pace: Pace) -> Iterator[dict[int, _Known]]:
        self.waits, queued = pace is not self.plan.paces[0], {}
        wanted = slice(1 if pace.is_overall else None)
        for index, number in pace.queues.items():
            known, waiting = self.values[index], np.array(self.stream.buffers.queues[number])
            low, high = _after(waiting, known.open)
            queued[index] = _Known((low[wanted], high[wanted]), known.to_come)
        yield queued

    def pointwise(self, index: int, step: Pointwise, operands: list[_Known]) -> None:
        self.values[index] = _Known()
        if self.waits and self._reads_numbers(step):
            # A number that waits for a measure may be anything, and so may its comparison.
            count = max(len(x.open[0]) for x in operands if not isinstance(x.open[0], float))
            self.values[index] = _Known((np.full(count, -math.inf), np.full(count, math.inf)))
            return
        if not isinstance(step, LogicStep) or step.measure:
            return
        open_ends, span = _FINISHED, _ANYTHING
        if self.waits:
            open_ends = self._over_corners(step, [each.open for each in operands])
        # A comparison need not be monotone in its signals, but nothing is known of those anyway.
        varying = [self.values[k].to_come for k in step.operands if k not in self.plan.constants]
        if set(varying) != {_ANYTHING}:
            ends = [np.reshape(each.to_come, (2, 1)) for each in operands]
            span = _widened(*[end.item() for end in self._over_corners(step, ends)])
        self.values[index] = _Known(open_ends, span)

    def _reads_numbers(self, step: Pointwise) -> bool:
        below = [self.plan.steps[k] for k in step.operands if k not in self.plan.constants]
        is_measured = any(x.measure or isinstance(x, ArithmeticStep) for x in below)
        return bool(step.measure) or is_measured or not isinstance(step, LogicStep)

    def _over_corners(self, step: LogicStep, operands: list[Any]) -> Ends:
        values = []
        for corner in {*corners(step.slopes, -1), *corners(step.slopes, 1)}:
            ends = [each[(side + 1) // 2] for each, side in zip(operands, corner, strict=True)]
            values.append(self.plan.evaluation.pointwise(step, ends))
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        if step.compute is not weigh:
            return low, high
        # Zero times an infinite bound is no NaN, unless the value itself is infinite.
        f, weight = operands
        vanishes = (weight[0] == 0) & (f[0] < f[1])
        return np.where(vanishes, 0.0, low), np.where(vanishes, 0.0, high)

    def temporal(self, index: int, step: TemporalStep, operands: list[_Known]) -> None:
        window, spans = self.stream.buffers.windows[index], [each.to_come for each in operands]
        pairs = zip(window.operands(), operands, strict=True)
        ends = [_after(kept, each.open) for kept, each in pairs]
        is_outermost = index == self.plan.program.root or window.is_unbounded_future
        samples = range(window.done, 1 if is_outermost else len(ends[0][0]))
        if isinstance(window.array_cell, Nested):
            sides = [_state_so_far(window, [each[side] for each in ends]) for side in (0, 1)]
            self.values[index] = _Known(cast(Ends, window.array_cell.bounds(*sides)))
        elif not unseen_samples.is_understood(step.operator):
            everywhere = np.full(len(samples), math.inf)
            self.values[index] = _Known((-everywhere, everywhere))
        elif step.operator.past:
            self.values[index] = self._past(index, window, samples, ends, spans)
        else:
            span = _ANYTHING if is_outermost else _widened(*unseen_samples.of_future(window, spans))
            self.values[index] = _Known(_future(window, samples, ends, spans), span)

    @cached_property
    def _reaches(self) -> dict[int, float]:
        return unseen_samples.reaches(self.stream)

    def _past(
        self, index: int, window: StreamWindow, samples: range, ends: list[Ends], spans: list[Span]
    ) -> _Known:
        stream, count, reach = self.stream, len(ends[0][0]), self._reaches[index]
        if window.clock.times is None:
            reach = math.inf if stream.timed else reach - stream.entered + count
        span = _widened(*unseen_samples.of_past(window, ends, spans, reach))
        if not samples:
            return _Known(_FINISHED, span)
        sides = [list(side) for side in zip(*ends, strict=True)]
        return _Known(_evaluated(window, sides, samples, count), span)


def _state_so_far(window: StreamWindow, operands: list[HostArray]) -> State:
    is_empty = window.carry is None and not len(operands[0])
    return tuple(np.reshape(window.cell.neutral if is_empty else window.carried(operands), (-1, 1)))


def _future(window: StreamWindow, samples: range, ends: list[Ends], spans: list[Span]) -> Ends:
    if not samples:
        return _FINISHED
    count, cell = len(ends[0][0]), window.cell
    if not count:  # The carry has the whole stream, as it does in most control loops.
        folds = [cell.lower(cell.combine(window.carry, cell.lift(x))) for x in spans[0]]
        folds.append(cell.lower(window.carry))
        return np.minimum.reduce(folds, keepdims=True), np.maximum.reduce(folds, keepdims=True)
    may_pad = not window.is_unbounded_future or (window.carry is None and count <= window.entry())
    last = [(*low[-1:], *high[-1:]) for low, high in ends]
    later = unseen_samples.entries(window, spans, last, may_pad)
    sides = [_with_next(window, ends, later, side) for side in (0, 1)]
    return _evaluated(window, sides, samples, count, awaited=1)


def _with_next(
    window: StreamWindow, ends: list[Ends], later: list[Span], side: int
) -> list[HostArray]:
    """One end of each operand, and one more sample that stands for all that follow."""
    operator = window.operator
    values = [np.append(own[side], span[side]) for own, span in zip(ends, later, strict=True)]
    if operator.lead_in is not None:
        f, g = values
        f[np.isnan(f)] = _ANYTHING[side]  # What comes next decides whether it is read.
        is_hopeful = (operator.widening == 1) == side
        if operator.exclusive and is_hopeful and window.clock.times is not None:
            # A window that falls in the next gap reads the last `g`, and then not the last `f`.
            f[-2] = (np.fmax if side else np.fmin)(f[-2], g[-2])
    return values


def _evaluated(
    window: StreamWindow, sides: list[list[HostArray]], samples: range, count: int, awaited: int = 0
) -> Ends:
    clock = window.clock.so_far(window.dropped, count, awaited)
    low, high = (window.values(side, samples, clock, padding="last") for side in sides)
    # A sum of both infinities at one end only: the other end is the one value that is not NaN.
    return np.where(np.isnan(low), high, low), np.where(np.isnan(high), low, high)


def _after(final: HostArray, ends: Ends) -> Ends:
    if ends is _FINISHED:
        return final, final
    return np.concatenate([final, ends[0]]), np.concatenate([final, ends[1]])


def _widened(low: float, high: float) -> Span:
    return Span(-math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high)
