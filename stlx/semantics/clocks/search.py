"""The edges of windows on uneven times: found on the host, or on the device if traced."""

import math
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.semantics.clocks.edges import Bounds, Ranges
from stlx.semantics.clocks.times import Side, Times
from stlx.semantics.layout import Layout


class Search:
    """For the windows of `samples`, among `reads`, from bounds that are known on the host."""

    def __init__(
        self,
        clock: Times,
        layout: Layout,
        samples: range,
        reads: range,
        ends: tuple[Any, Any],
        precision: float,
    ) -> None:
        self.clock, self.layout, self.samples, self.reads = clock, layout, samples, reads
        self.low, self.high = ends
        self.precision = precision
        self.now = layout.index(samples)
        self.xp: Any = np
        """That of the bounds."""
        self.reach: float = 0

    def inside(self) -> Ranges:
        """Only the samples whose times lie within the bounds."""
        layout, xp, first = self.layout, self.layout.xp, self.now
        stop = self._position(self.high + self._slack(self.high), "right")
        if self._possibly(self.low != 0):
            first = xp.maximum(self._position(self.low - self._slack(self.low), "left"), first)
        unbounded = not self._possibly(self.high < math.inf)
        if unbounded:  # A carry may stand for the samples after `reads`.
            stop = stop + (layout.length - self.reads.stop)
        if layout.lengths is not None:
            first, stop = xp.minimum(first, layout.lengths), xp.minimum(stop, layout.lengths)
        return Ranges(first, stop, self.reach, unbounded=unbounded)

    def window(self) -> Ranges:
        layout, xp, edges = self.layout, self.layout.xp, self.inside()
        first, stop = edges.first, edges.stop
        overruns = self._holds_padding(first)
        edges.pads, edges.reach = layout.floats(overruns), self.reach
        sizes = layout.backend.to_host(stop - first) if self.xp is np else None
        if sizes is not None:
            edges.narrowest = max(int(np.min(sizes, initial=layout.length)), 0)
        # A window between two samples reads the earlier one.
        if self.clock.past and not edges.narrowest:
            edges.stop = xp.where((stop == first) & (first < layout.length), first + 1, stop)
        elif not edges.narrowest:
            edges.first = xp.where((stop == first) & ~overruns, first - 1, first)
        return edges

    def _holds_padding(self, first: Array) -> Array:
        layout, xp, high = self.layout, self.layout.xp, self.high
        if layout.lengths is None:
            overruns = self._passes_the_end(high - self._slack(high))
        else:
            overruns = self._position(high - self._slack(high), "left") >= layout.lengths
            # Cut short enough, a batch row is evenly sampled, and pads as such a signal does.
            count, step = self.clock.even_start
            is_even = (layout.lengths > 1) & (layout.lengths <= count)
            steps = self._placed(self.xp.floor((high + self._slack(high)) / step))
            misses_a_sample = steps >= xp.astype(layout.lengths - self.now, steps.dtype)
            overruns = xp.where(is_even, misses_a_sample, overruns)
        unbounded = self.xp.isinf(high)
        if self._possibly(unbounded):
            return xp.where(self._placed(unbounded), first >= layout.end, overruns)
        return overruns

    def _placed(self, x: Any) -> Array:
        return self.layout.backend.asarray(x, None, self.layout.device)

    def _possibly(self, condition: Any) -> bool:
        return bool(condition.any())

    def _slack(self, bound: Any) -> Any:
        return self.clock.tolerance(self.xp, bound, self.precision)

    def _position(self, offset: Any, side: Side) -> Array:
        """For each sample, where the moment `offset` later falls among the samples."""
        samples, reads = self.samples, self.reads
        search: Any = _merged_positions if offset.size == 1 else np.searchsorted
        found = search(self.clock.of(reads), self.clock.of(samples) + offset, side) + reads.start
        ahead = np.max(found - np.arange(samples.start, samples.stop), initial=0)
        self.reach = max(self.reach, int(ahead) + 2)
        return self._placed(found)

    def _passes_the_end(self, offset: Any) -> Array:
        passes = self.clock.of(self.samples) + offset > self.clock.of(self.reads)[-1]
        return self._placed(passes & (self.reads.stop == self.layout.length))


class TracedSearch(Search):
    """The same for traced bounds, by bisection on the device."""

    def __init__(
        self, clock: Times, layout: Layout, samples: range, reads: range, bounds: Bounds
    ) -> None:
        ends = layout.backend.stop_gradient(bounds.low), layout.backend.stop_gradient(bounds.high)
        super().__init__(clock, layout, samples, reads, ends, bounds.precision)
        self.xp, self.reach = layout.xp, math.inf
        self.elapsed = clock.elapsed(layout, bounds.precision)

    def _placed(self, x: Array) -> Array:
        return x

    def _possibly(self, condition: Array) -> bool:
        return True

    def _slack(self, bound: Array) -> Any:
        return self.xp.clip(super()._slack(bound), self.elapsed.blur, None)

    def _position(self, offset: Array, side: Side) -> Array:
        found = self.now
        for digit in reversed(range(len(self.reads).bit_length())):
            further = found + 2**digit
            elapsed = self.elapsed(self.now, further - 1)
            before = elapsed <= offset if side == "right" else elapsed < offset
            found = self.xp.where(before & (further <= self.reads.stop), further, found)
        return found

    def _passes_the_end(self, offset: Array) -> Array:
        last = self.layout.index(range(self.layout.length - 1, self.layout.length))
        return self.elapsed(self.now, last) < offset


def _merged_positions(times: HostArray, moments: HostArray, side: Side) -> HostArray:
    """`searchsorted` for sorted `moments`. A stable sort merges two sorted runs in linear time."""
    if 8 * moments.size < len(times):
        return np.searchsorted(times, moments, side)
    if side == "right":
        is_moment = np.argsort(np.append(times, moments), kind="stable") >= len(times)
    else:
        is_moment = np.argsort(np.append(moments, times), kind="stable") < moments.size
    return (np.flatnonzero(is_moment) - np.arange(moments.size)).reshape(moments.shape)
