"""The least and the most that a temporal operator can be, or read, at samples yet to come."""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from stlx.backend import Array
from stlx.monitor.circuit import looks_ahead
from stlx.monitor.network import Network
from stlx.monitor.windows import Window
from stlx.semantics.cells import Sum, Until

Span = tuple[float, float]
Interval = tuple[Array, Array]
"""A span for each of some rows."""

ANYTHING = -math.inf, math.inf


def reaches(network: Network) -> dict[int, float]:
    """The last row, or under times the last time, at which the first result can read each step."""
    steps = network.circuit.steps
    found = {len(steps) - 1: network.timeline.first if network.timed else 0.0}
    for index in reversed(range(len(steps))):
        reach = found[index]
        if looks_ahead(steps[index]):
            window = network.windows[index]
            if window.endless or (network.timed and window.times is None):
                reach = math.inf
            else:
                reach += window.far if network.timed else window.last
        for each in steps[index].operands:
            found[each] = max(found.get(each, reach), reach)
        found.setdefault(index - 1, -math.inf)
    return found


def entries(window: Window, spans: list[Span], last: list[Span], padded: bool = True) -> list[Span]:
    """What a future window holds after the `last` sample: samples within `spans`, or padding."""
    padding, timed = window.circuit.scene.padding, window.times is not None
    found = []
    for span, latest, neutral in zip(spans, last, window.neutral, strict=True):
        values = [*span]
        # Under times the window may get no sample, and then read the one before it.
        if timed or padding is None or not padded:
            values.append(neutral)
        if padded and (timed or padding == "last"):
            values += [x for x in latest if not math.isnan(x)]
        if padded and isinstance(padding, float):
            values.append(padding)
        span = min(values), max(values)
        found.append(_any_sum(span) if timed and window.kind[0] is Sum else span)
    return found


def of_future(window: Window, spans: list[Span]) -> Span:
    """Of a future operator whose operands stay within `spans`."""
    later = entries(window, spans, spans)
    if window.kind[0] is Until:
        return min(later[0][0], later[1][0]), later[1][1]
    low, high = _any_sum(later[0]) if window.kind[0] is Sum else later[0]
    if window.low > 0:
        return low, high
    join = window.stacks.cell.append  # Its own sample is sure to be in the window.
    return join(spans[0][0], low), join(spans[0][1], high)


def of_past(window: Window, known: list[Interval], spans: list[Span], reach: float) -> Span:
    """Of a past operator, up to the row `reach` of `known`, or under times up to that time."""
    count, times = len(known[0][0]), window.times
    if times is None:
        reach = max(reach, count)
        start, stop = max(count - window.last, 0), count - window.first + 1
        lasting = 0 if window.high == math.inf else int(min(max(reach - window.last, 0), count))
        end, reads_unseen = int(min(reach - window.first + 1, count)), reach - window.first >= count
    else:
        start = max(bisect_left(times, times[-1] - window.far) - 1, 0)
        stop = bisect_right(times, times[-1] - window.near)
        lasting = 0 if window.high == math.inf else bisect_left(times, reach - window.far)
        end, reads_unseen = count, True
    # A max as it is, and a min as the max of the negatives. A since is at most its right side.
    sign = 1 if window.neutral[-1] < 0 else -1
    (weak, strong), (least, most) = known[-1][::sign], (sign * x for x in spans[-1][::sign])
    some = slice(start, max(end, 0))
    best = np.fmax.reduce(sign * strong[some], initial=most if reads_unseen else -math.inf)
    if window.kind[0] is Until:
        return min(spans[0][0], least) if window.low == 0 else -math.inf, best
    sure = least if window.low == 0 else -math.inf
    if stop > 0:  # No window is empty, and the samples from `lasting` to `stop` are in them all.
        worst = np.fmin.reduce(sign * weak[some], initial=least if reads_unseen else math.inf)
        sure = np.fmax.reduce(sign * weak[lasting:stop], initial=max(sure, min(worst, best)))
    return (sure, best) if sign > 0 else (-best, -sure)


def _any_sum(span: Span) -> Span:
    """Of any number of terms."""
    return -math.inf if span[0] < 0 else 0.0, math.inf if span[1] > 0 else 0.0
