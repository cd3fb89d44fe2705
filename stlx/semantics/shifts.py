"""`shift`, `rate`, `delta` and `changed`: expressions that read their operand at another sample.

A record says which samples are read, and what is made of them. `Shifter` fetches those samples from
any operand, on any clock. Beyond either end, the operand has its first or its last value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import Array, HostArray, Namespace
from stlx.semantics.clocks import Clock, Dense, Uneven
from stlx.semantics.context import Context
from stlx.semantics.records import Record

Rows = int | HostArray
"""What some samples read: the sample that many ahead of each, or the one at an index for each."""


class Places(NamedTuple):
    rows: tuple[Rows, ...]
    """The newest come first."""
    elapsed: float | HostArray | None = None
    """The time from the oldest to the newest, if the meaning needs it."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Lookup(Record):
    places: Callable[[Clock, range, float], Places]
    """From the clock, some of its samples, and the offset in time."""
    meaning: Callable[..., Array]
    """From the namespace, the operand at each of the places, and the elapsed time if any."""
    by_own_samples: bool = False
    """Whether it sees only the operand's own samples, and holds its result between them."""


def _held_then(clock: Clock, samples: range, offset: float) -> Places:
    return Places((clock.held(samples, offset),))


def _now_and_earlier(clock: Clock, samples: range, offset: float) -> Places:
    assert not isinstance(clock, Dense)
    earlier, elapsed = clock.earlier(samples)
    return Places((0, earlier), elapsed)


def _as_it_is(xp: Namespace, x: Array) -> Array:
    return x


def _slope(xp: Namespace, now: Array, before: Array, elapsed: Any) -> Array:
    """It is 0 where no time has elapsed, as there is no earlier sample."""
    if isinstance(elapsed, float):
        return (now - before) / elapsed
    has_earlier = elapsed > 0
    return xp.where(has_earlier, (now - before) / xp.where(has_earlier, elapsed, 1.0), 0.0)


def _change(xp: Namespace, now: Array, before: Array, elapsed: Any) -> Array:
    return now - before if isinstance(elapsed, float) else xp.where(elapsed > 0, now - before, 0.0)


def _differs(xp: Namespace, now: Array, before: Array, elapsed: Any) -> Array:
    """Any number but 0 where it does. Unlike the change, it is 0 between equal infinities."""
    return xp.where(now == before, 0.0, _change(xp, now, before, elapsed))


SHIFT = Lookup("shift", places=_held_then, meaning=_as_it_is)
RATE = Lookup("rate", places=_now_and_earlier, meaning=_slope, by_own_samples=True)
DELTA = Lookup("delta", places=_now_and_earlier, meaning=_change, by_own_samples=True)
CHANGED = Lookup("changed", places=_now_and_earlier, meaning=_differs, by_own_samples=True)
LOOKUPS = {lookup.word: lookup for lookup in (SHIFT, RATE, DELTA, CHANGED)}


class OwnSamples(NamedTuple):
    """The samples of a clock at which an expression has one of its own, and no held value."""

    rows: HostArray
    clock: Uneven
    """Their times."""


@dataclass(slots=True)
class Shifter:
    """One lookup in one context."""

    lookup: Lookup
    offset: float
    context: Context
    is_vector: bool
    own: OwnSamples | None = None
    """None if every sample is the operand's own."""
    first: Array | None = None
    """Where the operand starts in each batch row, if they differ in that."""

    def reads(self, samples: range) -> range:
        """The samples of its operand that it needs."""
        first, last = samples[:1], samples[-1:]
        oldest = _extreme(np.min, self._places(first).rows[-1], first.start)
        newest = _extreme(np.max, self._places(last).rows[0], last.start)
        if self.context.lengths is not None:  # A batch row may end before the sample that is read.
            oldest = min(oldest, samples.start)
        end = self.context.length - 1
        return range(min(max(oldest, 0), end), min(max(newest, 0), end) + 1)

    def trace(self, samples: range, reads: range, x: Array) -> Array:
        """Its values on `samples`, from its operand `x` on `reads`."""
        rows, elapsed = self._places(samples)
        values: list[Any] = [self._fetched(samples, reads, x, each) for each in rows]
        if elapsed is not None:
            values.append(self._elapsed(samples, elapsed))
        return self.lookup.meaning(self.context.xp, *values)

    def _places(self, samples: range) -> Places:
        lookup, own = self.lookup, self.own
        if own is None:
            return lookup.places(self.context.clock, samples, self.offset)
        if not lookup.by_own_samples:
            rows, elapsed = lookup.places(self.context.clock, samples, self.offset)
            since_its_start = [np.maximum(_index(each, samples), own.rows[0]) for each in rows]
            return Places(tuple(since_its_start), elapsed)
        latest = np.maximum(own.rows.searchsorted(_index(0, samples), "right") - 1, 0)
        among = range(int(latest[0]), int(latest[-1]) + 1)
        rows, elapsed = lookup.places(own.clock, among, self.offset)
        holding = latest - among.start
        held = [own.rows[_index(each, among)[holding]] for each in rows]
        return Places(tuple(held), elapsed[holding] if isinstance(elapsed, np.ndarray) else elapsed)

    def _elapsed(self, samples: range, elapsed: float | HostArray) -> Array | float:
        context = self.context
        if not isinstance(elapsed, float):
            placed = context.placed(elapsed, context.dtype)
        elif samples.start > 0 and self.first is None:
            return elapsed
        else:
            has_earlier = context.index(samples) > (0 if self.first is None else self.first)
            placed = context.floats(has_earlier) * elapsed
        return placed[..., None] if self.is_vector else placed

    def _fetched(self, samples: range, reads: range, x: Array, rows: Rows) -> Array:
        context, xp = self.context, self.context.xp
        lengths = context.lengths if self.offset > 0 else None
        if isinstance(rows, int):
            rows = min(max(rows, -context.length), context.length)
            if rows == 0 or (lengths is None and self.first is None):
                return self._sliced(x, samples.start + rows - reads.start, len(samples))
            index = context.index(samples) + rows
        else:
            index = context.placed(rows)
        if lengths is not None:
            index = xp.minimum(index, lengths - 1)
        if self.first is not None:
            index = xp.maximum(index, self.first)
        return self._gathered(x, index - reads.start if reads.start else index)

    def _sliced(self, x: Array, start: int, count: int) -> Array:
        """With the first or the last value in place of the samples that `x` lacks."""
        xp, axis = self.context.xp, -2 if self.is_vector else -1
        known = x.shape[axis]

        def part(start: int, stop: int) -> Array:
            return x[..., start:stop, :] if self.is_vector else x[..., start:stop]

        def repeated(at: int, times: int) -> Array:
            vector = x.shape[-1:] if self.is_vector else ()
            return xp.broadcast_to(part(at, at + 1), (*x.shape[:axis], times, *vector))

        before = min(max(-start, 0), count)
        after = min(max(start + count - known, 0), count)
        parts = [repeated(0, before)] if before else []
        if before + after < count:
            parts.append(part(start + before, start + count - after))
        if after:
            parts.append(repeated(known - 1, after))
        return parts[0] if len(parts) == 1 else xp.concat(parts, axis=axis)

    def _gathered(self, x: Array, index: Array) -> Array:
        """`index` is clipped to the samples that `x` has."""
        if index.ndim == 1 and not self.is_vector:
            return self.context.gather(x, index)
        xp, batch, axis = self.context.xp, self.context.batch, -2 if self.is_vector else -1
        index = xp.clip(index, 0, x.shape[axis] - 1)
        if index.ndim == 1:
            return xp.take(x, index, axis=x.ndim + axis)
        vector = x.shape[-1:] if self.is_vector else ()
        shape = (*batch, index.shape[-1], *vector)
        index = xp.broadcast_to(index[..., None] if self.is_vector else index, shape)
        x = xp.broadcast_to(x, (*batch, x.shape[axis], *vector))
        return xp.take_along_axis(x, index, axis=axis)


def _index(rows: Rows, samples: range) -> HostArray:
    return np.arange(samples.start + rows, samples.stop + rows) if isinstance(rows, int) else rows


def _extreme(pick: Callable[[HostArray], Any], rows: Rows, sample: int) -> int:
    """What one sample reads. Batch rows with clocks of their own differ in that."""
    return sample + rows if isinstance(rows, int) else int(pick(rows))
