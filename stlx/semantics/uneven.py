"""The windows of uneven times: searched on the host, or on the device if a bound is traced."""

import math
from typing import Any

import numpy as np

from stlx.backend import Array
from stlx.semantics.clocks import ULPS, Uneven
from stlx.semantics.scene import Scene
from stlx.semantics.windows import Ranges


class Elapsed:
    """The time from one sample to another, on the device.

    Times are held in two parts, so that float32 keeps the short gaps of a long log.
    """

    def __init__(self, scene: Scene, clock: Uneven) -> None:
        times = clock.times - clock.times[0]
        coarse = times.astype(np.float32).astype(np.float64)
        parts = coarse, times - coarse
        self.scene = scene
        self.parts = [scene.backend.asarray(x, scene.dtype, scene.device) for x in parts]
        self.blur = min(ULPS * scene.precision * 2.0**-24 * float(times[-1]), clock.most)

    def __call__(self, row: Array, index: Array) -> Array:
        coarse, fine = [self.scene.lookup(x, index) - self.scene.lookup(x, row) for x in self.parts]
        return coarse + fine


class Search:
    """For the rows' windows, from bounds that are known: on the host, in float64."""

    def __init__(
        self, scene: Scene, rows: range, reads: range, bounds: tuple[Array, Array], precision: float
    ) -> None:
        assert isinstance(scene.clock, Uneven)
        self.scene, self.clock, self.rows, self.reads = scene, scene.clock, rows, reads
        self.low, self.high = bounds
        self.precision, self.row = precision, scene.index(rows)
        self.xp: Any = np
        self.reach: float = 0

    def placed(self, x: Array) -> Array:
        return self.scene.backend.asarray(x, None, self.scene.device)

    def possibly(self, condition: Array) -> bool:
        return bool(condition.any())

    def slack(self, bound: Array) -> Array:
        return self.clock.tolerance(self.xp, bound, self.precision)

    def position(self, offset: Array, side: str) -> Array:
        """For each row, where the moment `offset` later falls among the samples."""
        times, rows, reads = self.clock.times, self.rows, self.reads
        search: Any = _merged_positions if offset.size == 1 else np.searchsorted
        moments = times[rows.start : rows.stop] + offset
        found = search(times[reads.start : reads.stop], moments, side) + reads.start
        ahead = np.max(found - np.arange(rows.start, rows.stop), initial=0)
        self.reach = max(self.reach, int(ahead) + 2)
        return self.placed(found)

    def passes_the_end(self, offset: Array) -> Array:
        times, rows = self.clock.times, self.rows
        passes = times[rows.start : rows.stop] + offset > times[self.reads.stop - 1]
        return self.placed(passes & (self.reads.stop == self.scene.length))

    def edges(self) -> tuple[Array, Array]:
        """The first sample in each interval, and the one after its last."""
        scene, xp, first = self.scene, self.scene.xp, self.row
        stop = self.position(self.high + self.slack(self.high), "right")
        if self.possibly(self.low != 0):
            first = xp.maximum(self.position(self.low - self.slack(self.low), "left"), first)
        if scene.lengths is None:
            return first, stop
        return xp.minimum(first, scene.lengths), xp.minimum(stop, scene.lengths)

    def holds_padding(self, first: Array) -> Array:
        scene, xp, high = self.scene, self.scene.xp, self.high
        if scene.lengths is None:
            overruns = self.passes_the_end(high - self.slack(high))
        else:
            overruns = self.position(high - self.slack(high), "left") >= scene.lengths
            count, step = self.clock.even_start  # Cut that short, a row is evenly sampled.
            steps = self.placed(self.xp.floor((high + self.slack(high)) / step))
            evenly = steps >= xp.astype(scene.lengths - self.row, steps.dtype)
            overruns = xp.where((scene.lengths > 1) & (scene.lengths <= count), evenly, overruns)
        endless = self.xp.isinf(high)
        if self.possibly(endless):
            return xp.where(self.placed(endless), first >= scene.end, overruns)
        return overruns

    def window(self) -> Ranges:
        scene, xp = self.scene, self.scene.xp
        first, stop = self.edges()
        overruns = self.holds_padding(first)
        sizes = scene.backend.to_host(stop - first) if self.xp is np else None
        narrowest = 0 if sizes is None else max(int(np.min(sizes, initial=scene.length)), 0)
        # A window between two samples reads the earlier one.
        if self.clock.past and not narrowest:
            stop = xp.where((stop == first) & (first < scene.length), first + 1, stop)
        elif not narrowest:
            first = xp.where((stop == first) & ~overruns, first - 1, first)
        unbounded, pads = not self.possibly(self.high < math.inf), scene.floats(overruns)
        spans = self.rows, self.reads, (first, stop)
        return Ranges(scene, *spans, self.reach, unbounded, pads, None, narrowest)


class TracedSearch(Search):
    """The same for traced bounds, by bisection on the device."""

    def __init__(self, scene: Scene, rows: range, reads: range, low: Array, high: Array) -> None:
        bounds = scene.backend.stop_gradient(low), scene.backend.stop_gradient(high)
        super().__init__(scene, rows, reads, bounds, scene.precision)
        self.xp, self.reach, self.elapsed = scene.xp, math.inf, Elapsed(scene, self.clock)

    def placed(self, x: Array) -> Array:
        return x

    def possibly(self, condition: Array) -> bool:
        return True

    def slack(self, bound: Array) -> Array:
        return self.xp.clip(super().slack(bound), self.elapsed.blur, None)

    def position(self, offset: Array, side: str) -> Array:
        found = self.row
        for digit in reversed(range(len(self.reads).bit_length())):
            further = found + 2**digit
            elapsed = self.elapsed(self.row, further - 1)
            before = elapsed <= offset if side == "right" else elapsed < offset
            found = self.xp.where(before & (further <= self.reads.stop), further, found)
        return found

    def passes_the_end(self, offset: Array) -> Array:
        last = self.scene.index(range(self.scene.length - 1, self.scene.length))
        return self.elapsed(self.row, last) < offset


def _merged_positions(times: Array, moments: Array, side: Any) -> Array:
    """`searchsorted` for sorted `moments`. A stable sort merges two sorted runs in linear time."""
    if 8 * moments.size < len(times):
        return np.searchsorted(times, moments, side)
    if side == "right":
        is_moment = np.argsort(np.append(times, moments), kind="stable") >= len(times)
    else:
        is_moment = np.argsort(np.append(moments, times), kind="stable") < moments.size
    return (np.flatnonzero(is_moment) - np.arange(moments.size)).reshape(moments.shape)
