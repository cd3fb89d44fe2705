"""Folding a cell over windows, and the padding that stands after the last sample.

A window knows its edges, and never a time. `Sliced` has the same edges for every sample, and works
on slices. `Gathered` has edges for each sample, and works on gathers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stlx.arrays import Array, State
from stlx.semantics.cells import Cell
from stlx.semantics.clocks.edges import Offsets, Ranges
from stlx.semantics.context import Context
from stlx.semantics.folds import choose, cut, doubled, join, length
from stlx.semantics.lead_in import on_the_way

Operands = list[Array]

_PART = 2**15
"""An explanation folds a whole log at once. Parts of this many windows keep its memory small."""


class Folded(NamedTuple):
    values: Array
    carry: State | None = None
    """Of an unbounded window: the state of the first sample's, without any padding."""


@dataclass
class Window:
    """The windows of `samples`, over operands that are known on the samples `reads`."""

    context: Context
    samples: range
    reads: range

    def padding(self, x: Array) -> Array:
        """The value of the operand `x` after the last sample."""
        context = self.context
        if isinstance(context.padding, float):
            return context.full(context.padding, (*context.batch, 1))
        if context.lengths is None:
            return x[..., -1:]
        return context.gather(x, context.lengths - (1 + self.reads.start))

    def filled(self, cell: Cell, state: State, filler: State | None = None) -> State:
        """`state` with `filler`, by default neutral, after each batch row's own length."""
        context = self.context
        if context.lengths is None:
            return state
        is_real = context.index(self.reads) < context.lengths
        return choose(context.xp, is_real, state, filler or self._neutral(cell))

    def _neutral(self, cell: Cell, n: int = 1) -> State:
        return tuple([self.context.full(x, (*self.context.batch, n)) for x in cell.neutral])

    def _pad(self, cell: Cell, operands: Operands) -> State:
        return cell.lift(*[self.padding(x) for x in operands])

    def _padded(self, cell: Cell, folded: State, operands: Operands, edges: Ranges) -> State:
        """`folded`, followed by the padding values that the windows hold."""
        xp, count = self.context.xp, edges.pads
        assert count is not None
        pads = cell.repeat(self._pad(cell, operands), xp.where(count > 0, count, 1.0))
        return choose(xp, count > 0, cell.combine(folded, pads), folded)


@dataclass
class Sliced(Window):
    edges: Offsets

    @property
    def unbounded(self) -> bool:
        return self.edges.last is None

    def gathered(self) -> "Gathered":
        edges = self.edges.ranges(self.context, self.samples)
        return Gathered(self.context, self.samples, self.reads, edges)

    def lead_in(self) -> "Sliced | None":
        """The samples from the present one up to the window; None if there never are any."""
        if self.edges.first == 0:
            return None
        first, stop = on_the_way(0, self.edges.first, None)
        context = replace(self.context, padding=None)
        return Sliced(context, self.samples, self.reads, Offsets(first, stop - 1))

    def fold(self, cell: Cell, operands: Operands, carry: State | None = None) -> Folded:
        """`cell` over each window. `carry` stands for all the samples after `reads`."""
        context, samples, (first, last, pads_once) = self.context, self.samples, self.edges
        state = cell.lift(*operands)
        is_whole = context.lengths is None
        if cell.in_one_grouping and last is not None:
            return Folded(self._in_one_grouping(cell, state, last))
        needs_padding = context.padding is not None
        if last is None or samples.start + last >= context.length:
            folded = self._to_the_end(cell, self.filled(cell, state), carry)
            if last is None and (
                first == 0 or (is_whole and samples.stop + first <= context.length)
            ):
                needs_padding = False  # Every window opens before the end.
        elif is_whole and samples.stop + last <= context.length:
            folded, needs_padding = self._slide(cell, state, last), False
        elif needs_padding and (cell.idempotent or not pads_once):
            # Padding is then just more samples.
            folded, needs_padding = self._slide(cell, state, last, self._pad(cell, operands)), False
        else:
            folded = self._slide(cell, state, last, self._neutral(cell))
        carry = cut(folded, 0, 1) if last is None else None
        if needs_padding:
            folded = self._padded(cell, folded, operands, self.gathered().edges)
        return Folded(cell.lower(folded), carry)

    def _in_one_grouping(self, cell: Cell, state: State, last: int) -> Array:
        """Of a cell that takes no padding."""
        context, samples = self.context, self.samples
        is_inside = context.lengths is None and samples.stop + last <= context.length
        if cell.counts and is_inside:
            return context.spread(context.full(self.edges.width), len(samples))
        if cell.counts:
            return self.gathered().fold(cell, list(state)).values
        first, last = min(self.edges.first, context.length), min(last, context.length)
        within = replace(self, edges=Offsets(first, last))
        filler = None if is_inside else self._neutral(cell)
        return cell.lower(within._slide(cell, state, last, filler))

    def _slide(self, cell: Cell, state: State, last: int, filler: State | None = None) -> State:
        n, width = len(self.samples), last - self.edges.first + 1
        start = self.samples.start + self.edges.first - self.reads.start
        stop, known = start + n + width - 1, length(state)
        if filler is not None:
            state = self.filled(cell, state, filler)
            if stop > known:
                fill = tuple([self.context.spread(x, stop - known) for x in filler])
                state = join(cell.xp, state, fill)
        state = cut(state, start, stop)
        if width == 1:
            return state
        is_one_total = n == 1 and not cell.in_one_grouping
        return cell.total(state) if is_one_total else cell.sliding(state, width)

    def _to_the_end(self, cell: Cell, state: State, carry: State | None) -> State:
        n = len(self.samples)
        start = self.samples.start + self.edges.first - self.reads.start
        if start >= length(state):
            return self._neutral(cell, n)
        state = cut(state, start, length(state))
        known = length(state)
        if known > n or carry is not None:  # All that follows the last sample becomes one entry.
            last = min(n, known) - 1
            rest = cell.total(cut(state, last, known))
            rest = rest if carry is None else cell.combine(rest, carry)
            state = cell.suffix(cut(state, 0, last), rest) if last else rest
        elif known > 1:
            state = cell.suffix(state)
        return state if known >= n else join(cell.xp, state, self._neutral(cell, n - known))


@dataclass
class Gathered(Window):
    edges: Ranges
    exclusive: bool = False
    """Whether a run leaves its last sample unread. Then nothing may follow it, not even itself."""

    @property
    def unbounded(self) -> bool:
        return self.edges.unbounded

    def gathered(self) -> "Gathered":
        return self

    def lead_in(self) -> "Gathered":
        first, stop = on_the_way(
            self.context.index(self.samples), self.edges.first, self.edges.stop
        )
        edges = Ranges(first, stop, self.edges.reach)
        return Gathered(replace(self.context, padding=None), self.samples, self.reads, edges)

    def fold(self, cell: Cell, operands: Operands, carry: State | None = None) -> Folded:
        context, xp, edges = self.context, self.context.xp, self.edges
        if cell.counts and not edges.unbounded:
            return Folded(
                context.spread(context.floats(edges.stop - edges.first), len(self.samples))
            )
        state, neutral = cell.lift(*operands), self._neutral(cell)
        if edges.unbounded:
            state = self.filled(cell, state)
            first, count = self._runs()
            folded = choose(xp, count > 0, self._read(cell.suffix(state, carry), first), neutral)
        elif len(self.samples) == 1 and not (self.exclusive or cell.in_one_grouping):
            index = context.index(self.reads)
            inside = (index >= edges.first) & (index < edges.stop)
            folded = cell.total(choose(xp, inside, state, neutral))
        elif cell.idempotent:
            are_alike = edges.widest <= 2 * (edges.narrowest - self.exclusive)
            by_runs = self._by_two_runs if are_alike else self._by_halves_in_parts
            portable = partial(by_runs, cell, state)
            where = edges.first, edges.stop, self.reads.start
            folded = context.backend.kernels.windows(portable, cell=cell, state=state, edges=where)
        else:
            folded = self._by_digits(cell, state)
        carry = cut(folded, 0, 1) if edges.unbounded else None
        meets_an_end = context.lengths is not None or self.reads.stop == context.length
        if context.padding is not None and meets_an_end:
            folded = self._padded(cell, folded, operands, edges)
        return Folded(cell.lower(folded), carry)

    def _runs(self) -> tuple[Array, Array]:
        """Where each window starts among `reads`, and how many samples it holds."""
        return self.edges.first - self.reads.start, self.edges.stop - self.edges.first

    def _read(self, state: State, index: Array) -> State:
        return tuple([self.context.gather(x, index) for x in state])

    def _levels(self, cell: Cell, state: State) -> Iterator[State]:
        """The folds of all runs of 1, 2, 4, ... samples."""
        size, most = 1, min(self.edges.reach, self.edges.widest, length(state))
        yield state
        while 2 * size <= most:
            state, size = doubled(cell, state, size), 2 * size
            yield state

    def _by_two_runs(self, cell: Cell, state: State) -> State:
        """Where windows are much alike in size, two overlapping runs of one size cover each."""
        edges, start = self.edges, self.reads.start
        size = edges.narrowest - self.exclusive
        runs = cell.sliding(state, size) if size > 1 else state
        first, last = edges.first - start, edges.stop - (start + size)
        return cell.combine(self._read(runs, first), self._read(runs, last))

    def _by_halves_in_parts(self, cell: Cell, state: State) -> State:
        """The table of `_by_halves` is many times the signal, so on NumPy it is made in parts."""
        edges, count = self.edges, len(self.samples)
        is_plain = all([type(x) is np.ndarray for x in (edges.first, edges.stop, *state)])
        if not is_plain or count < 2 * _PART or 8 * edges.widest > _PART:
            return self._by_halves(cell, state)
        parts, origin = [], self.reads.start
        for at in range(0, count, _PART):
            first, stop = [np.asarray(x)[..., at : at + _PART] for x in (edges.first, edges.stop)]
            start = min(int(first.min()), self.reads.stop - 1)
            reads = range(start, max(int(stop.max()), start + 1))
            own = replace(edges, first=first, stop=stop)
            part = replace(self, samples=self.samples[at : at + _PART], reads=reads, edges=own)
            parts.append(part._by_halves(cell, cut(state, start - origin, reads.stop - origin)))
        return join(self.context.xp, *parts)

    def _by_halves(self, cell: Cell, state: State) -> State:
        """Two overlapping runs of one level cover any window."""
        context, xp = self.context, self.context.xp
        (first, count), runs = self._runs(), list(self._levels(cell, state))
        lowest = min(max(self.edges.narrowest, 1).bit_length(), len(runs)) - 1
        sizes, runs = [2**k for k in range(lowest, len(runs))], runs[lowest:]
        starts = [sum([length(level) for level in runs[:k]]) for k in range(len(runs))]
        table = join(xp, *runs) if len(runs) > 1 else runs[0]

        # For each size of window: where its level starts in the table, and its second run's shift.
        every = context.index(range(int(min(self.edges.reach, length(state))) + 1))
        sizes_at, starts_at = [xp.asarray(each, device=context.device) for each in (sizes, starts)]
        level = xp.clip(xp.searchsorted(sizes_at, every, side="right") - 1, 0, None)
        start = first + context.lookup(xp.take(starts_at, level), count)
        shift = context.lookup(every - xp.take(sizes_at, level), count)
        left = self._read(table, start)
        both = cell.combine(left, self._read(table, start + shift))
        both = choose(xp, shift > 0, both, left) if self.exclusive else both
        return both if self.edges.narrowest else choose(xp, count > 0, both, self._neutral(cell))

    def _by_digits(self, cell: Cell, state: State) -> State:
        """One run for each binary digit of the window's size."""
        xp, folded, (first, count) = self.context.xp, self._neutral(cell), self._runs()
        for k, level in enumerate(self._levels(cell, state)):
            digit = count & 2**k
            run = choose(xp, digit > 0, self._read(level, first), self._neutral(cell))
            longer = cell.combine(folded, run)
            folded = choose(xp, digit > 0, longer, folded) if self.exclusive else longer
            first = first + digit
        return folded
