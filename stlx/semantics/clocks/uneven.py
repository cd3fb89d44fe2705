"""The clock of samples at any times."""

import math
from functools import cached_property

import numpy as np

from stlx.arrays import HostArray
from stlx.semantics.clocks.edges import Bounds, Extent, FixedInterval, Offsets, Ranges
from stlx.semantics.clocks.positions import Side, is_position, search
from stlx.semantics.clocks.search import Search, Times, TracedSearch
from stlx.semantics.clocks.tolerance import median
from stlx.semantics.layout import Layout


class Uneven(Times):
    """Its methods mean what those of `Even` do."""

    def mirrored(self) -> "Uneven":
        return self._mirror

    @cached_property
    def _mirror(self) -> "Uneven":
        start = self.length - self.start - len(self.times)
        return Uneven(-self.times[::-1], self.blur, self.cap, self.length, start, past=True)

    @cached_property
    def step(self) -> float:
        """The median step between distinct times."""
        steps = np.diff(self.times)
        steps = steps[steps > 0]
        return median(steps) if steps.size else 1.0

    def widened(self, interval: FixedInterval) -> tuple[float, float]:
        """The least and the greatest time from a sample to one in its window."""
        low, high, precision = interval
        near = low - self.tolerance(None, low, precision)
        far = high + self.tolerance(None, high, precision)
        return near, far

    def edges(
        self, layout: Layout, samples: range, reads: range, bounds: Extent
    ) -> Offsets | Ranges:
        if isinstance(bounds, FixedInterval):
            if bounds.low == 0 and bounds.high == math.inf:
                return Offsets(0, None)
            shared = self.shared_offsets(samples, bounds) if layout.lengths is None else None
            if shared is not None:
                return Offsets(shared.start, shared[-1])
        return self._search(bounds)(self, layout, samples, reads, bounds).window()

    def inside(self, layout: Layout, samples: range, reads: range, bounds: Bounds) -> Ranges:
        return self._search(bounds)(self, layout, samples, reads, bounds).inside()

    def _search(self, bounds: Extent) -> type[Search]:
        return TracedSearch if isinstance(bounds, Bounds) and bounds.on_host is None else Search

    def _position(self, sample: int, offset: float, side: Side) -> int:
        """Where the moment `offset` after `sample` falls among the samples."""
        moment = self.times[sample - self.start] + offset
        return int(self.times.searchsorted(moment, side)) + self.start

    def shared_offsets(self, samples: range, interval: FixedInterval) -> range | None:
        """Where a stretch of the times is even, its windows are slices, which beat gathers."""
        near, far = self.widened(interval)
        first = self.opens(samples.start, interval) - samples.start
        stop = self._position(samples.start, far, "right") - samples.start
        if first >= stop or samples.stop + stop > self.start + len(self.times):
            return None
        if self._position(samples[-1], far, "right") != samples[-1] + stop:
            return None  # Most uneven times give themselves away here, at no cost.

        def is_edge(offset: int, duration: float, side: Side) -> bool:
            at = samples.start + offset - self.start
            return is_position(self.times, self.of(samples) + duration, side, at)

        # From now on, the sample itself is the first edge, even where times repeat.
        opens_alike = near <= 0 or (first > 0 and is_edge(first, near, "left"))
        return range(first, stop) if opens_alike and is_edge(stop, far, "right") else None

    def reads(self, samples: range, interval: FixedInterval, length: int) -> range:
        first = self.opens(samples.start, interval)
        stop = self._position(samples.stop - 1, self.widened(interval)[1], "right")
        # A window between two samples reads the earlier one, and padding reads the last.
        stop = min(stop + self.past, self.start + len(self.times))
        return range(max(first - 1, samples.start), stop)

    def opens(self, sample: int, interval: FixedInterval) -> int:
        return max(self._position(sample, self.widened(interval)[0], "left"), sample)

    def covering(self, interval: FixedInterval) -> FixedInterval:
        return interval

    def most_within(self, duration: float | HostArray) -> int:
        stops = search(self.times, self.times + (duration + self.blur), "right")
        return int(np.max(stops - np.arange(self.times.shape[-1])))

    def holds_a_sample(self, interval: FixedInterval) -> bool:
        return bool(interval.high - interval.low >= np.max(np.diff(self.times), initial=0))

    def held(self, samples: range, offset: float) -> HostArray:
        """It gives the samples themselves, as `earlier` does."""
        moments = self.of(samples) + (offset + self.tolerance(None, abs(offset), 0.0))
        found: HostArray = np.maximum(search(self.times, moments, "right") - 1, 0) + self.start
        return found if offset > 0 else np.minimum(found, np.arange(samples.start, samples.stop))

    def earlier(self, samples: range) -> tuple[HostArray, HostArray]:
        """A sample that has no earlier one stands for it."""
        now, own = self.of(samples), np.arange(samples.start, samples.stop) - self.start
        found = search(self.times, now - self.blur, "left") - 1
        found = np.where(found < 0, own, found)
        then = self.times[found] if found.ndim == 1 else np.take_along_axis(self.times, found, -1)
        return found + self.start, now - then

    def final_before(self, known: int, offset: float) -> int:
        """A time may repeat, so only a later one shows that no other sample will hold then."""
        closing = self.times[min(known - self.start, len(self.times) - 1)]
        latest = closing - offset - 2 * self.tolerance(None, offset, 0.0)
        return int(self.times.searchsorted(latest)) + self.start

    def nearest(self, durations: HostArray, further: HostArray | int) -> HostArray:
        choices = np.unique(self.times - self.times[0])
        index = np.searchsorted((choices[1:] + choices[:-1]) / 2, durations)
        return choices.take(index + further, mode="clip")
