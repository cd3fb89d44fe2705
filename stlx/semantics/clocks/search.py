"""The edges of windows on uneven times: found on the host, or on the device if traced."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.semantics.clocks.edges import Bounds, Extent, FixedInterval, Intervals, Ranges
from stlx.semantics.clocks.positions import Side, positions, search
from stlx.semantics.clocks.tolerance import ULPS, tolerance
from stlx.semantics.layout import Layout

_FEW_SAMPLES = 2**14


@dataclass(eq=False)
class Times:
    """Non-decreasing float64 times, which stay on the host."""

    times: HostArray
    blur: float
    """The least tolerance, which is the rounding of the times."""
    cap: float
    """The greatest tolerance."""
    length: int
    start: int = 0
    """The sample at which `times` begin. A chunk or a stream has only some of the `length`."""
    past: bool = False
    even_start: tuple[Any, Any] = (0, 1.0)
    """How many leading samples are evenly spaced, and their step. It is for batch rows that have
    their own lengths or times."""

    __hash__ = None  # type: ignore[assignment]  # It holds an array, so no cache may keep it.

    def of(self, samples: range) -> HostArray:
        return self.times[..., samples.start - self.start : samples.stop - self.start]

    def tolerance(self, xp: Any, bound: Any, precision: float) -> Any:
        return tolerance(xp, bound, precision, self.blur, self.cap)

    def elapsed(self, layout: Layout) -> Callable[[Array, Array], Array]:
        # Times are held in two parts, so that float32 keeps the short gaps of a long log.
        times = self.times - self.times[..., :1]
        rounded = times.astype(np.float32).astype(np.float64)
        parts = [self._lookup(layout, x) for x in (rounded, times - rounded)]

        def between(start: Array, stop: Array) -> Array:
            coarse, fine = [part(stop) - part(start) for part in parts]
            return coarse + fine

        return between

    def _lookup(self, layout: Layout, table: HostArray) -> Callable[[Array], Array]:
        """A function from samples to their entries, on the device."""
        return partial(layout.lookup, layout.placed(table, layout.dtype))


class Search:
    """For the windows of `samples`, among `reads`, from bounds that are known on the host."""

    def __init__(
        self, clock: Times, layout: Layout, samples: range, reads: range, bounds: Extent
    ) -> None:
        self.clock, self.layout, self.samples, self.reads = clock, layout, samples, reads
        self.now = layout.index(samples)
        self.precision = 0.0 if isinstance(bounds, Intervals) else bounds.precision
        self.reach: float = 0
        self._take(bounds)

    def _take(self, bounds: Any) -> None:
        self.xp: Any = np
        """That of the bounds."""
        if isinstance(bounds, FixedInterval):
            bounds = Intervals((bounds,), (1,))
        if isinstance(bounds, Intervals):
            self.low, self.high, _ = np.array(bounds.each).T.reshape(3, *bounds.shape)
        else:
            self.low, self.high = bounds.on_host

    def inside(self) -> Ranges:
        """Only the samples whose times lie within the bounds."""
        layout, xp, first = self.layout, self.layout.xp, self.now
        # They are found where the bounds are, so that nothing need be read back from a device.
        found = self._now() if self._possibly(self.low != 0) else None
        stop = self._position(self.high + self._slack(self.high), "right")
        if found is not None:
            found = self.xp.maximum(self._position(self.low - self._slack(self.low), "left"), found)
            first = layout.placed(found)
        unbounded = not self._possibly(self.high < math.inf)
        if unbounded:  # A carry may stand for the samples after `reads`.
            stop = stop + (layout.length - self.reads.stop)
        self._found, stop = (found, stop), layout.placed(stop)
        if layout.lengths is not None:
            first, stop = xp.minimum(first, layout.lengths), xp.minimum(stop, layout.lengths)
        return Ranges(first, stop, self.reach, unbounded=unbounded)

    def window(self) -> Ranges:
        layout, xp, edges = self.layout, self.layout.xp, self.inside()
        first, stop = edges.first, edges.stop
        overruns = self._holds_padding(first)
        edges.pads, edges.reach = layout.floats(overruns), self.reach
        if not isinstance(self, TracedSearch):
            opens, closes = self._found
            narrowest, edges.widest = extreme_sizes(self._now() if opens is None else opens, closes)
            edges.narrowest = narrowest if layout.lengths is None else 0
        # A window between two samples reads the earlier one.
        if self.clock.past and not edges.narrowest:
            edges.stop = xp.where((stop == first) & (first < layout.length), first + 1, stop)
        elif not edges.narrowest:
            edges.first = xp.where((stop == first) & ~overruns, first - 1, first)
        return edges

    def _now(self) -> Any:
        """The samples, where the bounds are."""
        is_there = self.xp is not np or type(self.now) is np.ndarray
        return self.now if is_there else np.arange(self.samples.start, self.samples.stop)

    def _holds_padding(self, first: Array) -> Array:
        layout, xp, high = self.layout, self.layout.xp, self.high
        is_per_row = self.clock.times.ndim > 1
        if layout.lengths is None and not is_per_row:
            overruns = self._passes_the_end(high - self._slack(high))
        else:
            lengths = layout.end + layout.index(range(1))
            overruns = layout.placed(self._position(high - self._slack(high), "left")) >= lengths
            # Cut short enough, a batch row is evenly sampled, and pads as such a signal does.
            count, step = self.clock.even_start
            if is_per_row:
                count = layout.placed(count)
                step = step if self.xp is np else layout.placed(step, layout.dtype)
            is_even = (lengths > 1) & (lengths <= count)
            steps = layout.placed(self.xp.floor((high + self._slack(high)) / step), layout.dtype)
            misses_a_sample = steps >= xp.astype(lengths - self.now, steps.dtype)
            overruns = xp.where(is_even, misses_a_sample, overruns)
        unbounded = self.xp.isinf(high)
        if self._possibly(unbounded):
            return xp.where(layout.placed(unbounded), first >= layout.end, overruns)
        return overruns

    def _possibly(self, condition: Any) -> bool:
        return bool(condition.any())

    def _slack(self, bound: Any) -> Any:
        return self.clock.tolerance(self.xp, bound, self.precision)

    def _position(self, offset: Any, side: Side) -> Any:
        """For each sample, where the moment `offset` later falls among the samples."""
        samples, start = self.samples, self.reads.start
        times, now = self.clock.of(self.reads), self.clock.of(samples)
        if offset.size == 1 and times.ndim == 1:
            found = positions(self.layout.backend, times, now, float(offset.item()), side, start)
            found = found.reshape(*offset.shape[:-1], len(now))
        else:
            found = search(times, now + offset, side) + start
        stride = _stride(len(samples), found[..., :1] - samples.start)
        starts = np.arange(samples.start, samples.stop, stride)
        ahead = np.max(_ends(found, stride) - starts, initial=0)
        self.reach = max(self.reach, int(ahead) + 2)
        return found

    def _passes_the_end(self, offset: Any) -> Array:
        now = self.clock.of(self.samples)
        if self.reads.stop < self.layout.length:
            return self.layout.placed(np.zeros((*offset.shape[:-1], 1), bool))
        return self.layout.placed(now + offset > self.clock.of(self.reads)[-1])


class TracedSearch(Search):
    """The same for traced bounds, by bisection on the device."""

    def _take(self, bounds: Bounds) -> None:
        self.xp, self.reach = self.layout.xp, math.inf
        self.low, self.high = map(self.layout.backend.stop_gradient, (bounds.low, bounds.high))
        self.elapsed = self.clock.elapsed(self.layout)

    def _possibly(self, condition: Array) -> bool:
        return True

    def _slack(self, bound: Array) -> Any:
        # The device rounds the fine part of each time.
        duration = float(np.max(self.clock.times[..., -1] - self.clock.times[..., 0]))
        blur = min(ULPS * self.precision * 2.0**-24 * duration, self.clock.cap)
        return self.xp.clip(super()._slack(bound), blur, None)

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


def extreme_sizes(first: HostArray, stop: HostArray) -> tuple[int, int]:
    """No window holds fewer samples than the one number, or more than the other."""
    if not first.size or not stop.size:
        return 0, 1
    stride = _stride(first.shape[-1], stop[..., :1] - first[..., :1])
    if stride == 1:
        least = most = stop - first
    else:
        least = stop[..., ::stride] - _ends(first, stride)
        most = _ends(stop, stride) - first[..., ::stride]
    return max(int(least.min()), 0), max(int(most.max()), 1)


def _stride(count: int, widths: HostArray) -> int:
    """The length of stretches of samples that are short beside windows of these `widths`.

    Edges never go back, so those at the ends of a stretch bound those within it.
    """
    return max(int(widths.min()) // 6, 1) if count > _FEW_SAMPLES and widths.size else 1


def _ends(edges: HostArray, stride: int) -> HostArray:
    """Those at the last sample of each stretch."""
    return np.concatenate([edges[..., stride - 1 : -1 : stride], edges[..., -1:]], axis=-1)
