"""A temporal operator on a stream: the samples that it still needs, and its carry.

`pull` folds one window on Python floats, and `take` hands a chunk to the evaluator's schedule. Both
work from the same buffers, so they mix freely. Samples count from the oldest that is kept.
"""

from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from stlx.arrays import HostArray, State
from stlx.evaluation.program.steps import Program, SignalStep, TemporalStep
from stlx.evaluation.program.unbounded_future import is_unbounded_future
from stlx.evaluation.run.blocks import values_in_blocks
from stlx.evaluation.run.choose import folds_one_by_one
from stlx.evaluation.run.compute import Chunk, Evaluation
from stlx.evaluation.run.stages import Carry, Stage
from stlx.monitor.stacks import FloatCell, float_cell, held_back_on_floats, packed
from stlx.semantics.cells import Extreme
from stlx.semantics.clocks import UNIT_STEP, Clock, Even
from stlx.semantics.clocks.edges import Ranges
from stlx.semantics.clocks.search import extreme_sizes
from stlx.semantics.clocks.stream import Edges, EvenStream, StreamClock, TimedStream
from stlx.semantics.lead_in import on_the_way
from stlx.semantics.windows import Gathered

NOTHING = np.empty(0)
NARROW = 4
"""A window of up to this many samples is folded afresh for each."""
_LEAST_FRONT = 64


def sliding_of(evaluation: Evaluation, step: TemporalStep) -> tuple[FloatCell, int, int] | None:
    """If it is a plain past window: its cell, and how far back its two ends are on even times."""
    operator = step.operator
    cell = float_cell(operator.cell, len(step.operands), operator.past)
    if not operator.past or not cell.is_plain or operator.lead_in is not None:
        return None
    clock = _even_clock(evaluation, step)
    return cell, clock.near, clock.far


def _even_clock(evaluation: Evaluation, step: TemporalStep) -> EvenStream:
    even = UNIT_STEP if step.operator.one_sample else evaluation.context.clock
    assert isinstance(even, Even)
    return EvenStream(even, step.interval, step.operator.past)


class StreamWindow:
    pull: Callable[[], float | None]
    """The value at the next sample, or None while it is not final."""
    newest: Callable[[], float | None]
    """The same, if it looks back and has had all but the newest sample's value."""

    def __init__(self, evaluation: Evaluation, step: TemporalStep) -> None:
        # It is a program of its own, in which the buffers are the signals.
        self.step = step = replace(step, operands=tuple(range(len(step.operands))))
        program = Program([*(SignalStep(name="") for _ in step.operands), step])
        self.evaluation = replace(evaluation, program=program)
        self.operator = operator = step.operator
        self.is_unbounded_future = is_unbounded_future(step)
        self.cell = float_cell(operator.cell, len(step.operands), operator.past)
        self.array_cell = operator.cell(evaluation.context)
        self._is_simple = self.cell.is_plain and operator.lead_in is None
        self.buffers = [array("d") for _ in step.operands]
        self.dropped = 0
        self.carry: Any = None
        """If it is unbounded, the state of the dropped samples that lie in its windows."""
        self.clock: StreamClock = _even_clock(evaluation, step)
        self._slides = sliding_of(evaluation, step) is not None
        self.front: list[float] = []
        self.back = 0.0
        """These two are the stacks of `_slid`."""
        self.restart()

    @property
    def kept(self) -> int:
        return len(self.buffers[0])

    def go_by_times(self) -> TimedStream:
        self.clock = TimedStream(self.step.interval, self.operator.past)
        return self.clock

    @property
    def done(self) -> int:
        """How many of the kept samples have had their value."""
        return self.kept if self.operator.past else self.clock.done

    def restart(self) -> None:
        """Start `pull` afresh, after anything else has changed the buffers or the clock."""
        self.front.clear()
        self.is_whole = False
        """Whether `_slid` has seen a window that the start of the stream does not cut short."""
        self.pull = self.newest = partial(self._first_pull, self.done)
        if self._slides and self.clock.times is None:
            self.newest = self._slid

    def _first_pull(self, now: int) -> float | None:
        clock, past = self.clock, self.operator.past
        edges = clock.edges_behind(now) if past else clock.edges_ahead(self.buffers[0])
        fold = self.cell.folder(self.buffers, self.carry)
        values = map(fold, edges) if self._is_simple else self._values(now, edges, fold)
        self.pull = self.newest = values.__next__
        return self.pull()

    def _slid(self, later: int = 0) -> Any:
        """Two stacks with no edges to read, for a past window that moves on by one sample.

        It is that of the sample which has this many `later` ones.
        """
        cell, buffer, front = self.cell, self.buffers[0], self.front
        start, stop = self.clock.behind(len(buffer) - 1 - later)
        if front:
            self.back = cell.combine(self.back, buffer[stop - 1])
            return cell.combine(front.pop(), self.back)
        if stop <= 0:
            return cell.neutral
        self.back, fronts = cell.neutral, cell.fronts(buffer, max(start, 0), stop)
        state = fronts.pop()
        if start >= 0:
            self.is_whole = True
            front += fronts if stop - start > NARROW else ()
            return state
        # The window is still growing, so the next ones hold all of this one.
        state = state if self.carry is None else cell.combine(self.carry, state)
        if stop - start > NARROW:
            front += [state] * min(-start, max(stop, _LEAST_FRONT))
        return state

    def _values(self, now: int, edges: Edges, fold: Callable[[Any], Any]) -> Iterator[float | None]:
        operator, lower = self.operator, self.cell.lower
        has_lead_in = operator.lead_in is not None and self.step.interval.low > 0
        if has_lead_in:
            lead_in, held_back = (
                float_cell(operator.lead_in, 1, operator.past),
                held_back_on_floats(operator),
            )
            fold_lead_in = lead_in.folder(self.buffers[:1])
        for window in edges:
            if window is None:
                yield None
                continue
            value = lower(fold(window))
            if has_lead_in:
                (first, stop), is_empty = on_the_way(now, *window, operator.past), window[1] <= 0
                way = fold_lead_in((first, stop)) if 0 <= first < stop else lead_in.neutral
                value = held_back(lead_in.lower(way), value, is_empty)
            now += 1
            yield value

    def feed(self, operands: list[HostArray]) -> None:
        for buffer, values in zip(self.buffers, operands, strict=True):
            append_all(buffer, values)

    def take(self, fresh: int = 0) -> HostArray:
        """The values that have become final: of a past operator, at the `fresh` samples."""
        kept, past = self.kept, self.operator.past
        samples = range(kept - fresh, kept) if past else range(self.done, self.clock.closed(kept))
        if folds_one_by_one(len(samples), kept):
            if self._slides and self.clock.times is None:
                return np.array([self._slid(later) for later in reversed(range(fresh))], np.float64)
            return np.array([self.pull() for _ in samples], np.float64)
        self.clock.done = samples.stop
        self.restart()
        if self._is_simple and not self.step.is_unbounded:
            if window := self.clock.shared(samples):
                return self._slide(window, len(samples))
            if isinstance(self.clock, TimedStream) and isinstance(self.array_cell, Extreme):
                return self._gather(samples, self.clock)
        return self.values(self.operands(), samples, self.clock.so_far(self.dropped, kept))

    def _slide(self, window: range, count: int) -> HostArray:
        """Whole windows of equally many samples are one sliding fold, and need no plan."""
        order = -1 if self.operator.past else 1
        run = np.frombuffer(self.buffers[0])[window.start : window.stop + count - 1]
        values = np.asarray(self.array_cell.sliding((run[::order],), len(window))[0])[::order]
        # A buffer cannot grow while a view of it lives.
        return values.copy() if np.may_share_memory(values, run) else values

    def _gather(self, samples: range, clock: TimedStream) -> HostArray:
        """Uneven windows of a max or a min need no schedule: order is free, and none pads."""
        context, cell = self.evaluation.context.on(UNIT_STEP, None, None), self.array_cell
        first, stop = clock.edges(context.backend, samples)
        x = np.frombuffer(self.buffers[0])

        def portable() -> State:
            narrowest, widest = extreme_sizes(first, stop)
            edges = Ranges(first, stop, widest, narrowest=narrowest, widest=widest)
            return (Gathered(context, samples, range(self.kept), edges).fold(cell, [x]).values,)

        kernel = context.backend.kernels.windows
        return np.asarray(kernel(portable, cell=cell, state=(x,), edges=(first, stop, 0))[0])

    def rest(self, even: Even | None) -> HostArray:
        """The other values, now that the stream has ended, on `even` times or not."""
        count = min(self.dropped + self.kept, 1) if self.is_unbounded_future else self.kept
        samples = range(self.clock.done, count)
        if not samples:
            return NOTHING
        clock = self.clock.so_far(self.dropped, self.kept)
        if even is not None and self.clock.times is not None:
            clock = even, clock[1]
        return self.values(self.operands(), samples, clock)

    def operands(self) -> list[HostArray]:
        return [np.array(buffer) for buffer in self.buffers]

    def values(
        self, operands: list[HostArray], samples: range, clock: tuple[Clock, int], **changes: Any
    ) -> HostArray:
        """On `samples`, if `operands` stood in the buffers."""
        if self.is_unbounded_future and self.carry is not None:
            return np.array([self.cell.lower(self.carried(operands))])
        carry: Carry[State] | None = None
        if self.carry is not None:
            carry = Carry(tuple([np.array([x]) for x in np.ravel(self.carry)]), self.dropped)
        samples = range(self.dropped + samples.start, self.dropped + samples.stop)
        values: HostArray = values_in_blocks(self._stage(operands, clock, changes), samples, carry)
        return values

    def _stage(self, operands: list[HostArray], clock: tuple[Clock, int], changes: Any) -> Stage:
        context = replace(self.evaluation.context, clock=clock[0], length=clock[1], **changes)
        samples = range(self.dropped, self.dropped + len(operands[0]))
        known = {at: Chunk(x, samples) for at, x in enumerate(operands)}
        return Stage(replace(self.evaluation, context=context), len(operands), known)

    def carried(self, operands: list[HostArray], start: int = 0) -> Any:
        """The carry, taken on over the samples of `operands` from `start`."""
        count = len(operands[0])
        if folds_one_by_one(count - start):
            states = list(map(self.cell.lift, *[x[start:].tolist() for x in operands]))
        else:
            stage = self._stage(operands, (UNIT_STEP, self.dropped + count), {})
            with np.errstate(all="ignore"):
                summary = stage.summarise(range(self.dropped + start, self.dropped + count))
            states = [packed([np.asarray(x).item() for x in summary])]
        return reduce(self.cell.combine, states if self.carry is None else [self.carry, *states])

    def entry(self) -> int:
        """Where the unbounded window of the first sample starts."""
        return self.clock.entry() if self.carry is None else 0

    def trim(self) -> None:
        """Forget what no window will read, once that is half of the samples: amortised O(1)."""
        kept, done = self.kept, self.done
        start = 0
        if self.is_unbounded_future:
            start = self.entry() if kept else 0
            count = kept if start < kept else 0
        elif not self.operator.past or not done:
            count = done
        else:
            oldest, stop = self.clock.behind(done - 1)
            count = stop - 1 if self.step.is_unbounded else oldest  # A window is never left empty.
        if count <= 0 or 2 * count < kept:
            return
        if self.step.is_unbounded:
            self.carry = self.carried([np.array(each[:count]) for each in self.buffers], start)
        for buffer in (*self.buffers, self.clock.times):
            if buffer is not None:
                del buffer[:count]
        self.dropped += count
        self.clock.done = max(done - count, 0)
        self.restart()

    def saved(self) -> dict[str, Any]:
        times = self.clock.times
        return {
            "operands": [buffer.tolist() for buffer in self.buffers],
            "times": None if times is None else times.tolist(),
            "done": self.done,
            "dropped": self.dropped,
            "carry": self.carry,
        }

    def load(self, saved: dict[str, Any]) -> None:
        for buffer, values in zip(self.buffers, saved["operands"], strict=True):
            buffer.extend(values)
        if self.clock.times is not None:
            self.clock.times.extend(saved["times"])
        self.clock.done, self.dropped, self.carry = saved["done"], saved["dropped"], saved["carry"]
        self.restart()


def append_all(buffer: "array[float]", values: HostArray) -> None:
    buffer.frombytes(np.ascontiguousarray(values).view(np.uint8).data)
