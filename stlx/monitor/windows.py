"""A temporal operator on a stream: the samples that it still needs, and the rows that are ready.

The buffers are the whole state. `pull` folds one row with two stacks, and `take` hands many to
the offline evaluator, so the two mix freely. Rows count from the oldest sample that is kept.
"""

import math
from array import array
from bisect import bisect_left, bisect_right
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from stlx.backend import Array, Backend
from stlx.evaluation.plan import Job
from stlx.evaluation.task import Piece, Task
from stlx.monitor.buffers import append_all, common_shape, even_step
from stlx.monitor.circuit import Circuit, is_endless
from stlx.monitor.stacks import Lifted, TwoStacks, on_floats
from stlx.semantics import operators
from stlx.semantics.cells import Cell, Extreme, Sum, Until
from stlx.semantics.clocks import DOUBLE, ULPS, Clock, Even, Uneven
from stlx.semantics.scene import Padding

NOTHING = np.empty(0)

_CELLS: dict[Any, tuple[Any, tuple[bool, ...]]] = {
    operators.always: (Extreme, (False,)),
    operators.eventually: (Extreme, (True,)),
    operators.next_sample: (Extreme, (True,)),
    operators.integral: (Sum, ()),
}
_FEW_ROWS = 24
_SAMPLES_PER_PULL = 48
"""Arrays get through about this many kept samples in the time that one row takes by itself."""
_NEVER = 10**31
_ENDLESS_GRANT = 10**9


class Window:
    def __init__(self, circuit: Circuit, index: int) -> None:
        self.circuit, self.index = circuit, index
        step = circuit.steps[index]
        self.past, self.endless = step.past, is_endless(step)
        self.f, self.g = array("d"), array("d")
        self.operands = (self.f, self.g)[: len(step.operands)]
        self.times: array[float] | None = None
        """Under times, those of the samples so far: they run ahead of operands that wait."""
        self.row = 0
        """The first row that is not final."""

        self.low, self.high = step.fixed or (1.0, 1.0)
        self.precision = circuit.precision if index in circuit.learnt else DOUBLE
        self.first, last = (1, 1) if step.one_sample else self._offsets(circuit.clock)
        self.last = _NEVER if last is None else last
        self.near = self.far = self.blur = self.most = 0.0
        self.start = self.stop = 0
        """Under times, where the search for a window's edges goes on from."""

        self.coasting = self.granted = 0
        """How many of the `granted` rows the unrolled code may still fold by itself."""

        function: Any = step.function
        self.kind = _CELLS.get(function) or (Until, (function.keywords["inclusive"],))
        """The class of its cell, and the arguments that follow the backend."""
        self.neutral: tuple[float, ...] = self.cell().neutral
        self._restack()

    def cell(self, backend: Backend | None = None) -> Cell:
        kind, options = self.kind
        return kind(backend or self.circuit.scene.backend, *options)

    def _restack(self) -> None:
        cell = on_floats(*self.kind, self.past)
        is_until = len(self.operands) == 2
        self.stacks = TwoStacks(cell, Lifted(cell, self.f, self.g) if is_until else self.f)
        self.lead_in = None
        if is_until:
            self.lead_in = TwoStacks(on_floats(Extreme, (False,), self.past), self.f)

    def _offsets(self, clock: Even) -> tuple[int, int | None]:
        clock = clock.mirrored() if self.past else clock
        return clock.offsets(self.low, self.high, self.precision)

    def tolerate(self, blur: float, most: float) -> None:
        """Set the window's edges in time, for times that are rounded by `blur`."""
        bound = self.high if self.high < math.inf else self.low
        if self.precision > DOUBLE:
            blur = max(blur, ULPS * self.precision * bound)
        self.blur, self.most = min(blur, most), most
        clock = Uneven(NOTHING, self.blur, most)
        early, late = clock.tolerance(np, np.array([self.low, self.high]), 0).tolist()
        self.near, self.far = self.low - early, self.high + late

    def pull(self) -> float | None:
        """The value of the next row, or None while it is not final."""
        row = self.row
        if self.times is not None:
            edges = self._behind(self.times) if self.past else self._ahead(self.times)
            if edges is None:
                return None
            start, stop = edges
        elif self.past:
            start, stop = row - self.last if row > self.last else 0, row - self.first + 1
        else:
            start, stop = row + self.first, row + self.last + 1
            if stop > len(self.f):
                return None
        self.row = row + 1
        if stop <= 0:
            return self.neutral[-1]
        if self.lead_in is None:
            return self.stacks.fold(start, stop)  # type: ignore[no-any-return]
        state = self.stacks.fold(start, stop)
        start, stop = (stop, row + 1) if self.past else (row, start)
        if start < stop:  # On the way to the window `f` must hold, and nothing can be reached.
            way = self.lead_in.fold(start, stop), self.neutral[-1]
            cell = self.stacks.cell
            state = (cell.prepend if self.past else cell.append)(way, state)
        return state[-1]  # type: ignore[no-any-return]

    def pull_and_coast(self) -> float | None:
        """`pull` for a past max or min on even steps, which lets the unrolled code go on.

        Each row until the front stack runs out takes in one sample and drops one.
        """
        self._stop_coasting()
        row, stacks, value = self.row, self.stacks, self.pull()
        is_full = row >= (self.last if self.high < math.inf else self.first)
        if is_full:
            left = stacks.middle - (row - self.last) - 1 if self.high < math.inf else _ENDLESS_GRANT
            self.coasting = self.granted = left
            stacks.back = self.neutral[0] if stacks.back is None else stacks.back
        return value

    def _stop_coasting(self) -> None:
        self.row += self.granted - self.coasting
        self.stacks.stop += self.granted - self.coasting
        self.coasting = self.granted = 0

    def _behind(self, times: "array[float]") -> tuple[int, int]:
        row, start, stop = self.row, self.start, self.stop
        oldest, newest = times[row] - self.far, times[row] - self.near
        while times[start] < oldest:
            start += 1
        while stop <= row and times[stop] <= newest:
            stop += 1
        self.start, self.stop = start, stop
        # A window between two samples reads the earlier one.
        return start if start < stop else stop - 1, stop

    def _ahead(self, times: "array[float]") -> tuple[int, int] | None:
        row, known = self.row, len(self.f)
        # Only a later time closes a window, since a time may repeat.
        if row >= known or times[row] + self.far >= times[known if known < len(times) else -1]:
            return None
        start, stop = self.start if self.start > row else row, self.stop
        earliest, latest = times[row] + self.near, times[row] + self.far
        while times[start] < earliest:
            start += 1
        while times[stop] <= latest:
            stop += 1
        self.start, self.stop = start, stop
        return start if start < stop else stop - 1, stop

    def feed(self, operands: list[Array]) -> None:
        self._stop_coasting()
        for buffer, values in zip(self.operands, operands, strict=True):
            append_all(buffer, values)

    def take(self) -> Array:
        """The values of all rows that have become final."""
        rows, times = range(self.row, self._ready()), self.times
        if len(rows) < max(_FEW_ROWS, len(self.f) // _SAMPLES_PER_PULL):
            return np.array([self.pull() for _ in rows], np.float64)
        if self.lead_in is None and (shape := self._common_shape(rows)):
            return self._slide(rows, shape)
        length, clock = len(self.f), self.clock(NOTHING)
        if times is not None:
            length = length if self.past else min(length + 1, len(times))
            kept = np.frombuffer(times[:length])
            clock = self.clock(kept)
            if step := even_step(kept, self.blur):  # Slices are much faster than gathers.
                even = Even(step, self.precision, self.blur, timed=True)
                if self.past or rows.stop + (self._offsets(even)[1] or 0) <= len(self.f):
                    clock = even
        self.row = rows.stop
        return self.evaluate(self.kept(), rows, length, clock, self.circuit.scene.padding)

    def _common_shape(self, rows: range) -> range | None:
        """The samples in a window, counted from its row, if they are the same for all `rows`."""
        if self.times is not None:
            return common_shape(self.times, rows, self.near, self.far, self.past)
        if not self.past:
            return range(self.first, self.last + 1)
        return range(-self.last, 1 - self.first) if rows.start >= self.last else None

    def _slide(self, rows: range, shape: range) -> Array:
        """Whole windows of one operand need no planning, and their cells commute."""
        self.row = rows.stop
        samples = np.frombuffer(self.f[rows.start + shape.start : rows.stop + shape.stop - 1])
        cell = self.cell()
        return cell.lower(cell.sliding(cell.lift(samples), len(shape)))

    def _ready(self) -> int:
        known, times = len(self.f), self.times
        if self.past or known <= self.row:
            return known
        if times is None:
            return max(known - self.last, self.row)
        closing = times[min(known, len(times) - 1)]
        return bisect_left(times, closing, self.row, known, key=lambda time: time + self.far)

    def rest(self, even: Even | None) -> Array:
        """The values of the other rows, now that the stream has ended, on `even` times or not."""
        rows = range(self.row, min(len(self.f), 1) if self.endless else len(self.f))
        if not rows:
            return NOTHING
        clock = self.clock(np.array(self.times or ()))
        if even is not None and self.times is not None:
            clock = replace(even, precision=self.precision)
        self.row = rows.stop
        return self.evaluate(self.kept(), rows, len(self.f), clock, self.circuit.scene.padding)

    def kept(self) -> list[Array]:
        return [np.array(buffer) for buffer in self.operands]

    def clock(self, times: Array) -> Clock:
        if self.times is not None:
            return Uneven(times, self.blur, self.most)
        clock = self.circuit.clock
        return clock if self.precision <= clock.precision else Even(clock.step, self.precision)

    def evaluate(
        self, operands: list[Array], rows: range, length: int, clock: Clock, padding: Padding
    ) -> Array:
        """The offline result on `rows`, of a signal that starts with the kept samples."""
        circuit, reads = self.circuit, range(len(operands[0]))
        scene = replace(circuit.scene, length=length, clock=clock, padding=padding)
        task = Task(circuit.programs[self.index], scene, "trace", np.float64, {}, {}, {}, {})
        known = {slot: Piece(values, reads) for slot, values in enumerate(operands)}
        return task.execute([Job(len(operands), rows, reads, ())], known)[0]

    def trim(self) -> None:
        """Forget what no row will read, once that is half of the samples: amortised O(1)."""
        self._stop_coasting()
        times, row, known = self.times, self.row, len(self.f)
        if self.endless:
            self._collapse(self.entry(), known, self.entry())
        elif not self.past:
            self._drop(0, row)
        elif times is None and self.high < math.inf:
            self._drop(0, row - self.last)
        elif times is None:
            self._collapse(0, row - self.first, row - self.first - 1)
        elif row and self.high < math.inf:
            self._drop(0, bisect_left(times, times[row - 1] - self.far - self.most) - 1)
        elif row:
            entered = bisect_right(times, times[row - 1] - self.near, 0, row)
            self._collapse(0, entered, entered - 1)

    def entry(self) -> int:
        """Where the window of the first row starts."""
        return bisect_left(self.times, self.times[0] + self.near) if self.times else self.first

    def _collapse(self, start: int, stop: int, heir: int) -> None:
        """Put one sample in place of a run that lies in every window to come."""
        if stop - start < 2 or 2 * (stop - start - 1) < len(self.f) - start:
            return
        if stop - start < _FEW_ROWS and self.lead_in is None:
            value = reduce(self.stacks.cell.append, self.f[start:stop])
        else:
            cell, way = self.cell(), -1 if self.past else 1
            run = [np.array(buffer[start:stop])[::way] for buffer in self.operands]
            value = cell.lower(cell.total(cell.lift(*run))).item()
        # Nothing lies beyond the oldest sample of a since, so only its `g` matters.
        self.f[heir] = self.neutral[0]
        self.operands[-1][heir] = value
        self._drop(*((start, heir) if self.past else (heir + 1, stop)))
        self._restack()

    def _drop(self, start: int, stop: int) -> None:
        count = stop - start
        if count <= 0 or 2 * count < len(self.f) - start - 1:
            return
        for buffer in (*self.operands, self.times):
            if buffer is not None:
                del buffer[start:stop]
        if start == 0:
            self.row -= count
            self.start, self.stop = max(self.start - count, 0), max(self.stop - count, 0)
            self.stacks.shift(count)
            if self.lead_in is not None:
                self.lead_in.shift(count)
