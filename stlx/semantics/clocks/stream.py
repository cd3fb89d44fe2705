"""The edges of one operator's windows on a stream, from the samples so far.

Samples count from the oldest that the operator still keeps, and in the order of their arrival.
"""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sized
from itertools import count

import numpy as np

from stlx.adapter import Backend
from stlx.arrays import HostArray
from stlx.semantics.clocks import Clock, Even, Uneven
from stlx.semantics.clocks.edges import FixedInterval
from stlx.semantics.clocks.positions import Side, is_position, positions
from stlx.semantics.clocks.tolerance import DOUBLE, ULPS

Edges = Iterator[tuple[int, int] | None]
"""The start and the stop of each window in turn, and None while the next one is still open."""

_NEVER = 10**31


class EvenStream:
    """A window holds the samples from `near` to `far` samples away."""

    times = None

    def __init__(self, clock: Even, interval: FixedInterval, past: bool) -> None:
        self.even, self.past = clock, past
        first, last, _ = (clock.mirrored() if past else clock).offsets(interval)
        self.near, self.far = first, _NEVER if last is None else last
        self.done = 0
        """How many samples have had their future window."""

    def edges_behind(self, first: int) -> Edges:
        near, far = self.near, self.far
        return ((sample - far if sample > far else 0, sample - near + 1) for sample in count(first))

    def shared(self, samples: range) -> range | None:
        """The window of the first of `samples`, if each later one is that moved on by a sample."""
        if not self.past:
            return range(samples.start + self.near, samples.start + self.far + 1)
        start = samples.start - self.far
        return None if start < 0 else range(start, samples.start - self.near + 1)

    def edges_ahead(self, kept: Sized) -> Edges:
        near, far = self.near, self.far
        for sample in count(self.done):
            while sample + far >= len(kept):
                yield None
            self.done = sample + 1
            yield sample + near, sample + far + 1

    def closed(self, kept: int) -> int:
        """How many of the `kept` samples have a future window that can take in no more."""
        return max(kept - self.far, self.done)

    def behind(self, sample: int) -> tuple[int, int]:
        """No past window from that of `sample` on starts or stops before these."""
        return sample - self.far, sample - self.near + 1

    def entry(self) -> int:
        """Where the future window of the oldest sample starts."""
        return self.near

    def still_read(self, kept: int, reach: float) -> tuple[slice, slice, bool]:
        """What the past windows of the samples to come read, up to the sample `reach`.

        These are the kept samples in some of them, those in all, and whether any others are.
        """
        reach = max(reach, kept)
        some = slice(max(kept - self.far, 0), int(max(min(reach - self.near + 1, kept), 0)))
        lasting = 0 if self.far == _NEVER else int(min(max(reach - self.far, 0), kept))
        return some, slice(lasting, kept - self.near + 1), reach - self.near >= kept

    def so_far(self, dropped: int, kept: int, awaited: int = 0) -> tuple[Clock, int]:
        """The clock and the length of a signal of samples that are gone, kept and yet to come."""
        return self.even, dropped + kept + awaited


class TimedStream:
    """A window holds the samples from `near` to `far` away in time. See `EvenStream`."""

    def __init__(self, interval: FixedInterval, past: bool) -> None:
        self.interval, self.past = interval, past
        self.times = array("d")
        """They run ahead of the operands, where those wait for a future operator."""
        self.done = 0

    def tolerate(self, blur: float, cap: float) -> None:
        low, high, precision = self.interval
        if precision > DOUBLE:
            blur = max(blur, ULPS * precision * (high if high < math.inf else low))
        self.blur, self.cap = min(blur, cap), cap
        self.near, self.far = Uneven(np.empty(0), self.blur, cap, length=0).widened(self.interval)
        near = None if self.near <= 0 else -self.near if self.past else self.near
        opens, closes = (-self.far, near) if self.past else (near, self.far)
        self._reaches: list[tuple[float | None, Side]] = [(opens, "left"), (closes, "right")]
        """The time from a sample to each edge of its window. None is the sample itself."""

    def edges_behind(self, first: int) -> Edges:
        times, near, far = self.times, self.near, self.far
        start = stop = 0
        for sample in count(first):
            oldest = times[sample] - far
            while times[start] < oldest:
                start += 1
            if near <= 0:
                yield start, sample + 1
                continue
            newest = times[sample] - near
            while stop <= sample and times[stop] <= newest:
                stop += 1
            # A window between two samples reads the earlier one.
            yield start if start < stop else stop - 1, stop

    def edges_ahead(self, kept: Sized) -> Edges:
        times, near, far = self.times, self.near, self.far
        start = stop = 0
        for sample in count(self.done):
            while sample >= len(kept) or times[sample] + far >= self._closing(len(kept)):
                yield None
            earliest, latest = times[sample] + near, times[sample] + far
            while start < sample or times[start] < earliest:
                start += 1
            while times[stop] <= latest:
                stop += 1
            self.done = sample + 1
            yield start if start < stop else stop - 1, stop

    def shared(self, samples: range) -> range | None:
        (start, stop), last = self._window(samples.start), self._window(samples[-1])
        is_whole = (
            0 < start < stop <= samples.start + 1 if self.past else samples.start <= start < stop
        )
        if not is_whole or last != (start + len(samples) - 1, stop + len(samples) - 1):
            return None  # Most uneven times give themselves away here, at no cost.
        times = np.frombuffer(self.times)
        now = times[samples.start : samples.stop]
        for at, (offset, side) in zip((start, stop), self._reaches, strict=True):
            if offset is not None and not is_position(times, now + offset, side, at):
                return None
        return range(start, stop)

    def _window(self, sample: int) -> tuple[int, int]:
        (opens, _), (closes, _) = self._reaches
        times, now = self.times, self.times[sample]
        start = sample if opens is None else bisect_left(times, now + opens)
        return start, sample + 1 if closes is None else bisect_right(times, now + closes)

    def edges(self, backend: Backend, samples: range) -> tuple[HostArray, HostArray]:
        """Those of `edges_behind` or `edges_ahead`, for many samples at once."""
        times = np.frombuffer(self.times)
        now = times[samples.start : samples.stop]
        own = np.arange(samples.start + self.past, samples.stop + self.past)
        start, stop = [
            own if offset is None else positions(backend, times, now, offset, side)
            for offset, side in self._reaches
        ]
        if self.near <= 0:
            return start, stop
        start, stop = (
            (start, np.minimum(stop, own)) if self.past else (np.maximum(start, own), stop)
        )
        return np.maximum(np.minimum(start, stop - 1), 0), stop

    def _closing(self, kept: int) -> float:
        """A time may repeat, so only a later one closes a window."""
        return self.times[kept if kept < len(self.times) else -1]

    def closed(self, kept: int) -> int:
        if kept <= self.done:
            return kept
        closing = self._closing(kept)
        return bisect_left(self.times, closing, self.done, kept, key=lambda time: time + self.far)

    def behind(self, sample: int) -> tuple[int, int]:
        # The tolerance may yet grow to its cap, and a window may read the sample before it.
        now = self.times[sample]
        start = bisect_left(self.times, now - self.far - self.cap) - 1
        return start, bisect_right(self.times, now - self.near, 0, sample + 1)

    def entry(self) -> int:
        return bisect_left(self.times, self.times[0] + self.near)

    def still_read(self, kept: int, reach: float) -> tuple[slice, slice, bool]:
        times = self.times
        some = slice(max(bisect_left(times, times[-1] - self.far) - 1, 0), kept)
        lasting = 0 if self.far == math.inf else bisect_left(times, reach - self.far)
        return some, slice(lasting, bisect_right(times, times[-1] - self.near)), True

    def so_far(self, dropped: int, kept: int, awaited: int = 0) -> tuple[Uneven, int]:
        """A sample yet to come may do so at the same time as the last."""
        # One time more than there are samples shows that the windows end before the signal does.
        times = np.frombuffer(self.times[: kept + (not self.past)] + self.times[-1:] * awaited)
        length = dropped + len(times)
        return Uneven(times, self.blur, self.cap, length, dropped), length


StreamClock = EvenStream | TimedStream
