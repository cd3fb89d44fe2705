"""The clock of evenly spaced samples, on which edges are plain integers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.semantics.clocks.edges import (
    Bounds,
    Extent,
    FixedInterval,
    Intervals,
    Offsets,
    Ranges,
    stepped,
)
from stlx.semantics.clocks.tolerance import DOUBLE, LEAST, tolerance
from stlx.semantics.layout import Layout


@dataclass(frozen=True)
class Even:
    step: float
    precision: float = DOUBLE
    """That of the step as it was given."""
    blur: float = LEAST
    """The absolute rounding of the times that the step was worked out from."""
    timed: bool = False
    """Whether it stands for `times=`."""
    past: bool = False

    def mirrored(self) -> "Even":
        return Even(self.step, self.precision, self.blur, self.timed, True)

    def tolerance(self, xp: Any, bound: Any, precision: float) -> Any:
        return tolerance(xp, bound, max(precision, self.precision), self.blur, self.step / 4)

    def offsets(self, interval: FixedInterval) -> Offsets:
        low, high, precision = interval
        if low == 0 and high == math.inf:
            return Offsets(0, None, self.timed)
        first = math.ceil(min((low - self.tolerance(None, low, precision)) / self.step, 1e30))
        if high == math.inf:
            return Offsets(first, None, self.timed)
        last = math.floor(min((high + self.tolerance(None, high, precision)) / self.step, 1e30))
        if first > last:  # A window between two samples reads the earlier one.
            first = last = first if self.past else last
        return Offsets(first, last, self.timed)

    def edges(
        self, layout: Layout, samples: range, reads: range, bounds: Extent
    ) -> Offsets | Ranges:
        if isinstance(bounds, FixedInterval):
            return self.offsets(bounds)
        if isinstance(bounds, Intervals):
            return self._of_members(layout, samples, bounds)
        if bounds.on_host is not None and bounds.on_host[0].size == 1:
            low, high = [float(x.item()) for x in bounds.on_host]
            return self.offsets(FixedInterval(low, high, bounds.precision))
        first, last, reach = self._offsets_of_each(layout, bounds)
        if self.past:  # As in `offsets`.
            last = layout.xp.maximum(first, last)
        else:
            first = layout.xp.minimum(first, last)
        return stepped(layout, samples, first, last - first + 1, reach, self.timed)

    def _of_members(self, layout: Layout, samples: range, intervals: Intervals) -> Ranges:
        offsets = [self.offsets(each) for each in intervals.each]
        table = layout.placed([(float(each.first), each.width) for each in offsets], layout.dtype)
        first, width = [layout.xp.reshape(table[:, at], intervals.shape) for at in (0, 1)]
        reach = max([each.reach(layout.length) for each in offsets])
        ranges = stepped(layout, samples, first, width, reach, self.timed)
        ranges.unbounded = offsets[0].last is None
        return ranges

    def inside(self, layout: Layout, samples: range, reads: range, bounds: Bounds) -> Ranges:
        """Only the samples whose times lie within the bounds, which may be none."""
        first, last, reach = self._offsets_of_each(layout, bounds)
        return stepped(layout, samples, first, last - first + 1, reach, self.timed)

    def _offsets_of_each(self, layout: Layout, bounds: Bounds) -> tuple[Array, Array, float]:
        xp = layout.xp
        low, high = [layout.backend.stop_gradient(x) for x in (bounds.low, bounds.high)]
        first = xp.ceil((low - self.tolerance(xp, low, bounds.precision)) / self.step)
        last = xp.floor((high + self.tolerance(xp, high, bounds.precision)) / self.step)
        if bounds.on_host is None:
            return first, last, math.inf
        lows, highs = bounds.on_host
        ends = np.where(np.isinf(highs), np.maximum(lows, layout.length * self.step), highs)
        return first, last, float(np.max(ends, initial=0)) / self.step + 2

    def reads(self, samples: range, interval: FixedInterval, length: int) -> range:
        """The samples in the windows of `samples`, or the last one if these hold only padding."""
        first, last, _ = self.offsets(interval)
        stop = length if last is None else min(samples.stop + last, length)
        return range(min(samples.start + first, length - 1), stop)

    def opens(self, sample: int, interval: FixedInterval) -> int:
        """The first sample in the unbounded window of `sample`. It may be past the end."""
        return sample + self.offsets(interval).first

    def covering(self, interval: FixedInterval) -> FixedInterval:
        """An interval that reads all that bounds within this one do, however they round."""
        return FixedInterval(max(interval.low - self.step, 0.0), interval.high + self.step)

    def elapsed(self, layout: Layout) -> Callable[[Array, Array], Array]:
        """The time from one sample to another, as a function of their indices."""
        return lambda start, stop: layout.floats(stop - start) * self.step

    def most_within(self, duration: float) -> int:
        """How many samples fit in a half-open stretch of time."""
        return max(math.ceil(duration / self.step - 1e-6), 1)

    def holds_a_sample(self, interval: FixedInterval) -> bool:
        """Whether no window of this interval falls between two samples."""
        return self.offsets(interval) == self.mirrored().offsets(interval)

    def held(self, samples: range, offset: float) -> int:
        """From a sample to the one whose value holds `offset` later, which may be negative."""
        if offset < 0:
            return -self.mirrored().offsets(FixedInterval(-offset, -offset)).first
        return self.offsets(FixedInterval(offset, offset)).first

    def earlier(self, samples: range) -> tuple[int, float]:
        """From a sample to the last one at an earlier time, and the time between the two."""
        return -1, self.step

    def final_before(self, known: int, offset: float) -> int:
        """Of a stream, how many samples read only its first `known` ones, `offset` later."""
        return known - self.held(range(known), offset)

    def nearest(self, durations: HostArray, further: HostArray | int) -> HostArray:
        """The nearest durations from the first sample to another, moved `further` samples on."""
        return (np.round(durations / self.step) + further) * self.step


UNIT_STEP = Even(1.0)
