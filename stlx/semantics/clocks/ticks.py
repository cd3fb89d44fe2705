"""The time from each sample to the next, in a unit in which ordinary steps are whole numbers.

Fifty steps of 0.1 do not add up to 5 in floats, and what they come to depends on the grouping.
Whole ticks add up exactly, so `duration(hot) >= 5` turns true at the same sample in every tool.
"""

import math
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.semantics.clocks import Clock, Dense, Even
from stlx.semantics.clocks.tolerance import DOUBLE, ULPS

TICKS_PER_SECOND = 1.8e10
"""It divides a nanosecond, 1/1024 s and 1/360 s, and float64 counts 5 days of such ticks."""


def ticks_per_second(xp: Any, dtype: Any, clock: Clock) -> float:
    """float32 has too few digits for fine ticks, so there a tick is the step of an even clock."""
    if xp.finfo(dtype).bits >= 64:
        return TICKS_PER_SECOND
    return in_ticks(1 / clock.step, 1.0) if isinstance(clock, Even) else 1.0


def in_ticks(duration: float, per_second: float, time: float = 0.0) -> float:
    """A whole number, if only rounding keeps it from one: its own, or that of the `time`."""
    ticks = duration * per_second
    if not abs(ticks) < math.inf:
        return ticks
    whole, rounding = float(round(ticks)), ULPS * DOUBLE * max(duration, abs(time)) * per_second
    return whole if abs(ticks - whole) <= rounding else ticks


def between(times: HostArray, per_second: float) -> HostArray:
    """`in_ticks` from each of the times to the next."""
    later = times[..., 1:]
    durations = later - times[..., :-1]
    ticks: HostArray = durations * per_second
    if per_second == 1:
        return ticks
    whole, rounding = np.rint(ticks), np.maximum(durations, np.abs(later))
    rounding *= ULPS * DOUBLE * per_second
    np.copyto(ticks, whole, where=np.abs(ticks - whole) <= rounding)
    return ticks


def gaps(clock: Clock, samples: range, per_second: float) -> float | HostArray:
    """The ticks to each sample from the one before it. That of the first sample means nothing.

    In dense time a stretch stands for the moment just before its end, so an instant's gap is 0.
    """
    if isinstance(clock, Even):
        return in_ticks(clock.step, per_second)
    index = np.arange(samples.start - 1, samples.stop).clip(0)
    if isinstance(clock, Dense):
        return between(clock.breakpoints[(index + 1) // 2], per_second)
    return between(clock.times[..., index - clock.start], per_second)
