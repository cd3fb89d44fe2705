"""What a clock takes, which is an interval or bounds, and the edges that it gives."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.errors import SignalError
from stlx.semantics.layout import Layout


class FixedInterval(NamedTuple):
    """`[low, high]` in units of time, the same for the whole batch."""

    low: float
    high: float
    precision: float = 0.0
    """That of the parameters from which the bounds came, if they did."""


class Intervals(NamedTuple):
    """One for each member of a group. All of them are bounded, or none."""

    each: tuple[FixedInterval, ...]
    shape: tuple[int, ...]
    """That in which they broadcast with a trace."""


class Bounds(NamedTuple):
    """An interval whose ends are parameters, of shape `(..., 1)` on the device."""

    low: Array
    high: Array
    precision: float
    on_host: tuple[HostArray, HostArray] | None
    """The same in float64, unless they are traced."""
    unknown: Array | None = None
    """Where traced ones are NaN or start at infinity, which makes the result NaN."""


Extent = FixedInterval | Intervals | Bounds
"""Whatever says where windows lie."""


def from_the_end(samples: range, length: int) -> range:
    """The same samples as a mirrored clock counts them; or back again."""
    return range(length - samples.stop, length - samples.start)


def checked_bounds(
    layout: Layout, ends: list[Array | float], known: list[Any], precision: float, name: str
) -> Bounds:
    """`known` has each end on the host, or None. An end before the start moves up to it."""
    xp, (first, last) = layout.xp, known
    low, high = [layout.array(x) for x in ends]
    if first is None or last is None:
        unknown = ~(low < math.inf) | xp.isnan(high)
        low = xp.where((low < 0) | unknown, 0.0, low)
        return Bounds(low, xp.where((high < low) | unknown, low, high), precision, None, unknown)
    lows, highs = np.broadcast_arrays(np.asarray(first, float), np.asarray(last, float))
    wrong = ~(np.isfinite(lows) & (lows >= 0)) | np.isnan(highs)
    if wrong.any():
        raise SignalError(
            f"The interval {name} is [{lows[wrong][0]:g}, {highs[wrong][0]:g}] with these "
            "parameters. Its start must be finite and at least 0, and its end must not be NaN. "
            "While learning a bound, clip it after each step."
        )
    return Bounds(low, xp.where(high < low, low, high), precision, (lows, np.maximum(lows, highs)))


@dataclass
class Ranges:
    """Each sample's window: from `first` up to `stop`, and then `pads` padding values."""

    first: Array
    stop: Array
    reach: float
    """No window, padding included, ends further ahead. It is known before any array is."""
    pads: Array | None = None
    skipped: Array | None = None
    """How many padding values lie between the last sample and the window."""
    unbounded: bool = False
    pads_once: bool = True
    """Whether a window holds at most one padding value, as it does under `times=`."""
    narrowest: int = 0
    """No window holds fewer samples."""
    widest: float = math.inf
    """No window holds more, padding aside."""


class Offsets(NamedTuple):
    """The same window for every sample: from `first` to `last` samples ahead, or to the end."""

    first: int
    last: int | None
    pads_once: bool = True

    @property
    def width(self) -> float:
        return math.inf if self.last is None else float(self.last + 1 - self.first)

    def reach(self, length: int) -> int:
        return max(length, self.first + 1) if self.last is None else self.last + 1

    def ranges(self, layout: Layout, samples: range) -> Ranges:
        first, width = layout.full(float(self.first)), layout.full(self.width)
        ranges = stepped(layout, samples, first, width, self.reach(layout.length), self.pads_once)
        ranges.unbounded = self.last is None
        return ranges


def stepped(
    layout: Layout, samples: range, first: Array, width: Array, reach: float, pads_once: bool
) -> Ranges:
    """`width` even steps from `first` steps ahead. Both are floats, as they may be infinite."""
    xp, now = layout.xp, layout.index(samples)
    room = xp.clip(layout.end - now, 0, None)
    spare = layout.floats(room) - first

    def within(offset: Array) -> Array:
        return now + xp.minimum(xp.astype(xp.clip(offset, 0, 2 * layout.length), now.dtype), room)

    pads = xp.clip(width - xp.clip(spare, 0, None), 0, 1 if pads_once else None)
    # An unbounded window holds a padding value only if it would otherwise be empty.
    pads = xp.where(xp.isinf(width), layout.floats(spare <= 0), pads)
    skipped = None if pads_once else xp.clip(-spare, 0, None)
    return Ranges(within(first), within(first + width), reach, pads, skipped, pads_once=pads_once)
