"""Windows: the samples that each row reads, and what stands after the last one.

`Offsets` is the same run of samples for every row, and works on slices. `Ranges` has its own run
for each row, and works on gathers.
"""

import math
from typing import NamedTuple

from stlx.backend import Array, State
from stlx.semantics.cells import Cell, Until
from stlx.semantics.folds import choose, cut, doubled, join, length
from stlx.semantics.scene import Scene


class Window:
    """The windows of `rows`, over operands that are known on the samples `reads`."""

    scene: Scene
    rows: range
    reads: range
    unbounded: bool

    def fold(self, cell: Cell, *operands: Array) -> Array:
        """`cell` over the window of each row, padding included."""
        return cell.lower(self._fold(cell, cell.lift(*operands)))

    def lead_in(self) -> "Window | None":
        """The samples from the present one up to the window; None if there never are any."""
        raise NotImplementedError

    def ranges(self) -> "Ranges":
        raise NotImplementedError

    def padding(self, x: Array) -> Array:
        """The value of the operand `x` after the last sample."""
        scene = self.scene
        if isinstance(scene.padding, float):
            return scene.full(scene.padding, (*scene.batch, 1))
        if scene.lengths is None:
            return x[..., -1:]
        return scene.gather(x, scene.lengths - (1 + self.reads.start))

    def _fold(self, cell: Cell, state: State) -> State:
        raise NotImplementedError

    def _pad(self, cell: Cell, state: State) -> State:
        pad = tuple([self.padding(x) for x in state])
        if self.scene.padding == "last":
            return pad
        return cell.lift(*pad) if isinstance(cell, Until) else cell.lift(pad[0])

    def _neutral(self, cell: Cell, n: int = 1) -> State:
        return tuple([self.scene.full(value, (*self.scene.batch, n)) for value in cell.neutral])

    def _filled(self, cell: Cell, state: State, filler: State | None = None) -> State:
        """`state` with `filler`, by default neutral, after each row's own length."""
        scene = self.scene
        if scene.lengths is None:
            return state
        filler = filler or self._neutral(cell)
        return choose(scene.xp, scene.index(self.reads) < scene.lengths, state, filler)

    def _padded(self, cell: Cell, folded: State, state: State, count: Array) -> State:
        """`folded`, followed by `count` padding values."""
        xp = self.scene.xp
        pads = cell.repeat(self._pad(cell, state), xp.where(count > 0, count, 1.0))
        return choose(xp, count > 0, cell.combine(folded, pads), folded)


class Tail(NamedTuple):
    """For working in pieces: the unbounded window of `row` folds to `state`. None is neutral."""

    row: int
    state: State | None


class Offsets(Window):
    """From `first` to `last` samples ahead; to the end if `last` is None."""

    head: Tail
    """After an unbounded fold, the tail for the rows before these."""

    def __init__(
        self,
        scene: Scene,
        rows: range,
        reads: range,
        first: int,
        last: int | None,
        tail: Tail | None = None,
    ) -> None:
        self.scene, self.rows, self.reads, self.tail = scene, rows, reads, tail
        self.first, self.last, self.unbounded = first, last, last is None

    def lead_in(self) -> Window | None:
        if self.first == 0:
            return None
        return Offsets(self.scene.truncated(), self.rows, self.reads, 0, self.first - 1)

    def ranges(self) -> "Ranges":
        scene, stop = self.scene, math.inf if self.last is None else self.last + 1
        first, width = scene.full(float(self.first)), scene.full(float(stop - self.first))
        reach = max(scene.length, self.first + 1) if self.last is None else stop
        return stepped(scene, self.rows, self.reads, first, width, reach, self.unbounded)

    def _fold(self, cell: Cell, state: State) -> State:
        scene, rows, first, last = self.scene, self.rows, self.first, self.last
        if last is None or rows.start + last >= scene.length:
            folded = self._to_the_end(cell, self._filled(cell, state))
        elif scene.lengths is None and rows.stop + last <= scene.length:
            return self._slide(cell, state, last)
        elif scene.padding is not None and (cell.idempotent or not scene.clock.timed):
            return self._slide(cell, state, last, self._pad(cell, state))
        else:
            folded = self._slide(cell, state, last, self._neutral(cell))
        if scene.padding is None or (last is None and first == 0):
            return folded
        if last is None and scene.lengths is None and rows.stop + first <= scene.length:
            return folded
        return self._padded(cell, folded, state, self.ranges().pads)

    def _slide(self, cell: Cell, state: State, last: int, filler: State | None = None) -> State:
        n, width = len(self.rows), last - self.first + 1
        start = self.rows.start + self.first - self.reads.start
        stop, known = start + n + width - 1, length(state)
        if filler is not None:
            state = self._filled(cell, state, filler)
            if stop > known:
                fill = tuple([self.scene.spread(x, stop - known) for x in filler])
                state = join(cell.xp, state, fill)
        state = cut(state, start, stop)
        if width == 1:
            return state
        return cell.total(state) if n == 1 else cell.sliding(state, width)

    def _to_the_end(self, cell: Cell, state: State) -> State:
        n, start = len(self.rows), self.rows.start + self.first - self.reads.start
        if start >= length(state):
            self.head = Tail(self.rows.start, None)
            return self._neutral(cell, n)
        state = cut(state, start, length(state))
        known, later = length(state), None if self.tail is None else self.tail.state
        if known > n or later is not None:  # All that follows the last row becomes one entry.
            last = min(n, known) - 1
            rest = cell.total(cut(state, last, known))
            rest = rest if later is None else cell.combine(rest, later)
            state = join(cell.xp, cut(state, 0, last), rest) if last else rest
        if length(state) > 1:
            state = cell.suffix(state)
        self.head = Tail(self.rows.start, cut(state, 0, 1))
        return state if known >= n else join(cell.xp, state, self._neutral(cell, n - known))


class Ranges(Window):
    """The samples from `first` up to `stop`, and then `pads` padding values, for each row.

    `skipped` padding values lie between the last sample and the window. `reach` is known before
    any array is: no window, padding included, ends further than that from its row. So is
    `narrowest`: none holds fewer samples.
    """

    def __init__(
        self,
        scene: Scene,
        rows: range,
        reads: range,
        edges: tuple[Array, Array],
        reach: float,
        unbounded: bool = False,
        pads: Array = None,
        skipped: Array = None,
        narrowest: int = 0,
    ) -> None:
        self.narrowest = narrowest
        self.scene, self.rows, self.reads = scene, rows, reads
        self.first, self.stop = edges
        self.reach, self.unbounded, self.pads, self.skipped = reach, unbounded, pads, skipped

    def lead_in(self) -> Window:
        edges = self.scene.index(self.rows), self.first
        return Ranges(self.scene.truncated(), self.rows, self.reads, edges, self.reach)

    def ranges(self) -> "Ranges":
        return self

    def _fold(self, cell: Cell, state: State) -> State:
        scene, xp = self.scene, self.scene.xp
        first, count = self.first - self.reads.start, self.stop - self.first
        neutral = self._neutral(cell)
        if self.unbounded:
            folded = self._read(cell.suffix(self._filled(cell, state)), first)
            folded = choose(xp, count > 0, folded, neutral)
        elif len(self.rows) == 1 and not isinstance(cell, Until):
            index = scene.index(self.reads)
            inside = (index >= self.first) & (index < self.stop)
            folded = cell.total(choose(xp, inside, state, neutral))
        elif cell.idempotent:
            folded = self._by_halves(cell, state, first, count)
            folded = folded if self.narrowest else choose(xp, count > 0, folded, neutral)
        else:
            folded = self._by_digits(cell, state, first, count)
        if scene.padding is None or (scene.lengths is None and self.reads.stop < scene.length):
            return folded
        return self._padded(cell, folded, state, self.pads)

    def _read(self, state: State, index: Array) -> State:
        return tuple([self.scene.gather(x, index) for x in state])

    def _levels(self, cell: Cell, state: State) -> list[State]:
        """The folds of all runs of 1, 2, 4, ... samples."""
        levels, size = [state], 1
        while 2 * size <= min(self.reach, length(state)):
            levels.append(doubled(cell, levels[-1], size))
            size *= 2
        return levels

    def _by_halves(self, cell: Cell, state: State, first: Array, count: Array) -> State:
        """Two overlapping runs of one level cover any window."""
        scene, xp = self.scene, self.scene.xp
        runs = self._levels(cell, state)
        lowest = min(max(self.narrowest, 1).bit_length(), len(runs)) - 1
        sizes, runs = [2**k for k in range(lowest, len(runs))], runs[lowest:]
        starts = [sum([length(level) for level in runs[:k]]) for k in range(len(runs))]
        table = join(xp, *runs) if len(runs) > 1 else runs[0]

        # For each size of window: where its level starts in the table, and its second run's shift.
        every = scene.index(range(int(min(self.reach, length(state))) + 1))
        sizes_at, starts_at = [xp.asarray(each, device=scene.device) for each in (sizes, starts)]
        level = xp.clip(xp.searchsorted(sizes_at, every, side="right") - 1, 0, None)
        start = first + scene.lookup(xp.take(starts_at, level), count)
        shift = scene.lookup(every - xp.take(sizes_at, level), count)
        left = self._read(table, start)
        both = cell.combine(left, self._read(table, start + shift))
        # Combined with itself, a run would read the last `f` of an exclusive until.
        return choose(xp, shift > 0, both, left) if isinstance(cell, Until) else both

    def _by_digits(self, cell: Cell, state: State, first: Array, count: Array) -> State:
        """One run for each binary digit of the window's size."""
        xp, folded = self.scene.xp, self._neutral(cell)
        for k, level in enumerate(self._levels(cell, state)):
            digit = count & 2**k
            run = choose(xp, digit > 0, self._read(level, first), self._neutral(cell))
            folded, first = cell.combine(folded, run), first + digit
        return folded


def stepped(
    scene: Scene,
    rows: range,
    reads: range,
    first: Array,
    width: Array,
    reach: float,
    unbounded: bool = False,
) -> Ranges:
    """`width` even steps from `first` steps ahead: floats, since they may be huge or infinite."""
    xp, row, timed = scene.xp, scene.index(rows), scene.clock.timed
    room = xp.clip(scene.end - row, 0, None)
    spare, endless = scene.floats(room) - first, xp.isinf(width)

    def within(offset: Array) -> Array:
        return row + xp.minimum(xp.astype(xp.clip(offset, 0, 2 * scene.length), row.dtype), room)

    pads = xp.clip(width - xp.clip(spare, 0, None), 0, 1 if timed else None)
    pads = xp.where(endless, scene.floats(spare <= 0), pads)
    skipped = None if timed else xp.clip(-spare, 0, None)
    edges = within(first), within(first + width)
    return Ranges(scene, rows, reads, edges, reach, unbounded, pads, skipped)
