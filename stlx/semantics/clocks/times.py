"""The times of a signal's samples."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.semantics.clocks.tolerance import DOUBLE, ULPS
from stlx.semantics.layout import Layout

Side = Literal["left", "right"]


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
    even_start: tuple[int, float] = (0, 1.0)
    """How many leading samples are evenly spaced, and their step. Only `lengths` needs it."""

    __hash__ = None  # type: ignore[assignment]  # It holds an array, so no cache may keep it.

    def of(self, samples: range) -> HostArray:
        return self.times[samples.start - self.start : samples.stop - self.start]

    def position(self, sample: int, offset: float, side: Side) -> int:
        """Where the moment `offset` after `sample` falls among the samples."""
        moment = self.times[sample - self.start] + offset
        return int(self.times.searchsorted(moment, side)) + self.start

    def tolerance(self, xp: Any, bound: Any, precision: float) -> Any:
        """For an array of bounds, or for one float if `xp` is None."""
        rounding = ULPS * max(precision, DOUBLE) * bound
        least, most = self.blur, self.cap
        return min(max(rounding, least), most) if xp is None else xp.clip(rounding, least, most)

    def elapsed(self, layout: Layout, precision: float) -> "Elapsed":
        return Elapsed(layout, self, precision)


class Elapsed:
    """The time from one sample to another on the device, as a function of their indices.

    Times are held in two parts, so that float32 keeps the short gaps of a long log.
    """

    def __init__(self, layout: Layout, clock: Times, precision: float) -> None:
        times = clock.times - clock.times[0]
        coarse = times.astype(np.float32).astype(np.float64)
        parts = coarse, times - coarse
        self.layout = layout
        self.parts = [layout.backend.asarray(x, layout.dtype, layout.device) for x in parts]
        self.blur = min(ULPS * precision * 2.0**-24 * float(times[-1]), clock.cap)

    def __call__(self, start: Array, stop: Array) -> Array:
        lookup = self.layout.lookup
        coarse, fine = [lookup(part, stop) - lookup(part, start) for part in self.parts]
        return coarse + fine
