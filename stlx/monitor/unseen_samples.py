"""The least and the most that a temporal operator can be, or read, at samples yet to come."""

import math
from collections.abc import Sequence

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.program.steps import looks_ahead
from stlx.monitor.stream import Stream
from stlx.monitor.windows import StreamWindow
from stlx.semantics.records import Temporal
from stlx.semantics.spans import Span
from stlx.semantics.temporal import is_extreme

Ends = tuple[HostArray, HostArray]
"""A low and a high at each of some samples."""


def is_understood(operator: Temporal) -> bool:
    """Whether its record says enough. Otherwise it may be anything until it is final."""
    if set(operator.slopes) != {1}:
        return False
    if operator.widening == "adds":
        return len(operator.slopes) == 1 and not operator.past
    return is_extreme(operator)


def reaches(stream: Stream) -> dict[int, float]:
    """The last sample, or under times the last time, at which the first result reads each step."""
    steps = stream.plan.steps
    found = dict.fromkeys(range(len(steps)), -math.inf)
    found[len(steps) - 1] = stream.timeline.first if stream.timed else 0.0
    for index in reversed(range(len(steps))):
        reach = found[index]
        if looks_ahead(steps[index]):
            window = stream.buffers.windows[index]
            counts_samples = stream.timed and window.clock.times is None
            reach = (
                math.inf
                if window.is_unbounded_future or counts_samples
                else reach + window.clock.far
            )
        for each in steps[index].operands:
            found[each] = max(found[each], reach)
    return found


def entries(
    window: StreamWindow, spans: list[Span], last: Sequence[Sequence[float]], may_pad: bool = True
) -> list[Span]:
    """What a future window holds after the `last` sample: samples within `spans`, or padding."""
    padding, timed = window.evaluation.context.padding, window.clock.times is not None
    empty = window.cell.lower(window.cell.neutral)
    harmless = [-empty] * (len(spans) - 1) + [empty]  # A lead-in pulls the other way.
    found = []
    for span, latest, neutral in zip(spans, last, harmless, strict=True):
        values = [*span]
        # Under times the window may get no sample, and then read the one before it.
        if timed or padding is None or not may_pad:
            values.append(neutral)
        if may_pad and (timed or padding == "last"):
            values += [x for x in latest if not math.isnan(x)]
        if may_pad and isinstance(padding, float):
            values.append(padding)
        span = Span(min(values), max(values))
        found.append(_any_sum(span) if timed and window.operator.widening == "adds" else span)
    return found


def of_future(window: StreamWindow, spans: list[Span]) -> Span:
    """Of a future operator whose operands stay within `spans`."""
    operator, later = window.operator, entries(window, spans, spans)
    if operator.lead_in is not None:
        f, g = later
        if operator.widening == 1:
            return Span(min(f.low, g.low), g.high)
        return Span(g.low, max(f.high, g.high))
    span = _any_sum(later[0]) if operator.widening == "adds" else later[0]
    if window.step.interval.low > 0:
        return span
    cell = window.cell  # Its own sample is sure to be in the window.
    pairs = zip(spans[0], span, strict=True)
    return Span(*[cell.lower(cell.combine(cell.lift(now), cell.lift(then))) for now, then in pairs])


def of_past(window: StreamWindow, known: list[Ends], spans: list[Span], reach: float) -> Span:
    """Of a past operator, up to the sample `reach` of `known`, or under times up to that time."""
    step, count = window.step, len(known[0][0])
    some, every, reads_more = window.clock.still_read(count, reach)
    # A max as it is, and a min as the max of the negatives. A since is at most its right side.
    sign = 1 if window.operator.widening == 1 else -1
    weak, strong = (sign * x for x in known[-1][::sign])
    least, most = (sign * x for x in spans[-1][::sign])
    carried = math.nan if window.carry is None else sign * window.cell.lower(window.carry)
    best = np.fmax.reduce(
        np.append(strong[some], carried), initial=most if reads_more else -math.inf
    )
    sure = least if step.interval.low == 0 else -math.inf
    if window.operator.lead_in is not None:
        sure = min(sure, sign * spans[0][::sign][0])
    elif every.stop > 0:  # Then no window is empty.
        worst = np.fmin.reduce(weak[some], initial=least if reads_more else math.inf)
        sure = np.fmax.reduce(np.append(weak[every], carried), initial=max(sure, min(worst, best)))
    return Span(sure, best) if sign > 0 else Span(-best, -sure)


def _any_sum(span: Span) -> Span:
    """Of any number of terms."""
    return Span(-math.inf if span.low < 0 else 0.0, math.inf if span.high > 0 else 0.0)
