"""The clock of dense time, on which a window is still a run of samples.

Between two breakpoints no subformula changes. So each breakpoint gives two samples: its instant, at
an even place, and the open stretch after it, at an odd one. The last has no stretch. A stretch has
the window of the moment just after its start.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stlx.adapter import Backend
from stlx.arrays import HostArray
from stlx.semantics.clocks.edges import Bounds, Extent, FixedInterval, Offsets, Ranges
from stlx.semantics.clocks.positions import last_up_to
from stlx.semantics.clocks.search import extreme_sizes
from stlx.semantics.layout import Layout


@dataclass(eq=False)
class Dense:
    """Its methods mean what those of `Even` do."""

    breakpoints: HostArray
    slack: float
    """Moments that differ by no more than this are one instant."""
    host: Backend
    """NumPy's, which searches the breakpoints."""
    past: bool = False

    __hash__ = None  # type: ignore[assignment]  # It holds an array, so no cache may keep it.

    @property
    def length(self) -> int:
        return 2 * len(self.breakpoints) - 1

    def mirrored(self) -> "Dense":
        return self._mirror

    @cached_property
    def _mirror(self) -> "Dense":
        return type(self)(-self.breakpoints[::-1], self.slack, self.host, past=True)

    def instants(self, times: HostArray) -> HostArray:
        """The samples at these times, each of which is a breakpoint."""
        found = last_up_to(self.breakpoints, times, -self.slack, self.host)
        found += self.breakpoints[found] < times - self.slack
        return 2 * found

    def later(self, samples: range, duration: float) -> HostArray:
        """For each sample, the one that holds the moment `duration` later; after all, `length`."""
        if duration == 0:
            return np.arange(samples.start, samples.stop)
        moments = self.breakpoints[samples.start // 2 : (samples.stop + 1) // 2] + duration
        return self._around(moments)[samples.start % 2 :][: len(samples)]

    def samples_at(self, moments: HostArray) -> HostArray:
        """For sorted moments up to the last breakpoint, the samples at each and just after it."""
        found = self._around(moments)
        found[found.searchsorted(self.length) :] = self.length - 1
        return found

    def _around(self, moments: HostArray) -> HostArray:
        before = last_up_to(self.breakpoints, moments, self.slack, self.host)
        found = np.empty((len(moments), 2), before.dtype)
        stretch = np.add(2 * before, 1, out=found[:, 1])
        np.subtract(stretch, self.breakpoints[before] >= moments - self.slack, out=found[:, 0])
        return found.ravel()

    def held(self, samples: range, offset: float) -> HostArray:
        now = self.breakpoints[np.arange(samples.start, samples.stop) // 2]
        return np.where(now + offset < -self.slack, 0, self.later(samples, offset))

    def ends(self, samples: range, low: float, high: float) -> tuple[HostArray, HostArray]:
        """The first and the last sample of each window, where `length` is the padding."""
        first = self.later(samples, low)
        return first, first if high == low else self.later(samples, high)

    def edges(
        self, layout: Layout, samples: range, reads: range, bounds: Extent
    ) -> Offsets | Ranges:
        low, high, _ = shared_interval(bounds)
        if low == 0 and high == math.inf:
            return Offsets(0, None)
        is_unbounded, now = high == math.inf, np.arange(samples.start, samples.stop)
        first, last = self.ends(samples, low, low if is_unbounded else high)
        stop = np.full(len(now), self.length) if is_unbounded else np.minimum(last + 1, self.length)
        edges = Ranges(layout.placed(first), layout.placed(stop), int(np.max(last - now)) + 2)
        edges.unbounded = is_unbounded
        edges.pads = layout.floats(layout.placed(last >= self.length))
        edges.narrowest, edges.widest = extreme_sizes(first, stop)
        return edges

    def reads(self, samples: range, interval: FixedInterval, length: int) -> range:
        first, last = self.opens(samples.start, interval), length
        if interval.high < math.inf:
            last = int(self.later(samples[-1:], interval.high)[0])
        return range(min(first, length - 1), min(last + 1, length))

    def opens(self, sample: int, interval: FixedInterval) -> int:
        return int(self.later(range(sample, sample + 1), interval.low)[0])

    def covering(self, interval: FixedInterval) -> FixedInterval:
        return interval

    def holds_a_sample(self, interval: FixedInterval) -> bool:
        return True

    def nearest(self, durations: HostArray, further: HostArray | int) -> HostArray:
        """Any duration will do, so these lose only the digits that the slack has blurred."""
        digits = math.floor(-math.log10(4 * self.slack))
        return np.round(durations + further * 10.0**-digits, digits)


class Limits(Dense):
    """That of `next` and `previous`, which read the moment just after or just before."""

    def later(self, samples: range, duration: float) -> HostArray:
        return np.arange(samples.start, samples.stop) | 1


def shared_interval(bounds: Extent) -> FixedInterval:
    """Breakpoints depend on the bounds, so in dense time all batch rows have the same."""
    if isinstance(bounds, FixedInterval):
        return bounds
    assert isinstance(bounds, Bounds)
    assert bounds.on_host is not None
    return FixedInterval(*[float(end.flat[0]) for end in bounds.on_host])
