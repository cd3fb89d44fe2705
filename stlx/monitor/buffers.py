"""What the samples so far have left in the steps of a plan, and a block's way through them."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.program.steps import Pointwise, TemporalStep
from stlx.evaluation.run.choose import samples_per_chunk
from stlx.monitor.plan import Pace, PacedSteps
from stlx.monitor.waiting import Block, Waiting
from stlx.monitor.windows import NOTHING, StreamWindow, append_all
from stlx.semantics.clocks import Even
from stlx.semantics.clocks.stream import TimedStream
from stlx.semantics.clocks.tolerance import LEAST


class _FirstOnly(deque[float]):
    def append(self, value: float) -> None:
        if not self:
            super().append(value)

    def extend(self, values: Iterable[float]) -> None:
        for value in islice(values, 1):
            self.append(value)


class Buffers:
    """Those of a formula, or of the operand of a shift. That starts when its own signals do."""

    def __init__(self, plan: PacedSteps) -> None:
        self.plan = plan
        self.windows = {
            index: StreamWindow(plan.evaluation, step)
            for index, step in enumerate(plan.steps)
            if isinstance(step, TemporalStep)
        }
        overall = {k for pace in plan.paces if pace.is_overall for k in pace.queues.values()}
        self.queues = [_FirstOnly() if k in overall else deque() for k in range(plan.queues)]
        self.waiting: Waiting | None = None
        if plan.shifts:
            self.waiting = Waiting(plan, [Buffers(operand) for _, operand in plan.shifts])
        self.clocks: list[TimedStream] = []
        self.tolerance = LEAST, LEAST
        """The blur and the cap of the times."""
        self.advance: Callable[[list[float], float | None], Sequence[float]] | None = None
        """What `Update` wrote for a sample that has left off waiting: from its inputs and time."""

    def tolerate(self, blur: float, cap: float) -> None:
        """From the first call on, the windows go by times."""
        windows = [each for each in self.windows.values() if not each.operator.one_sample]
        self.clocks = self.clocks or [window.go_by_times() for window in windows]
        self.tolerance = blur, cap
        for window, clock in zip(windows, self.clocks, strict=True):
            clock.tolerate(blur, cap)
            window.restart()
        if self.waiting is not None:
            self.waiting.tolerate(blur, cap)

    def enter(self, block: Block) -> list[HostArray]:
        """The values that become final with these samples."""
        if self.waiting is None:
            return self._take(
                block.newest(self.plan.keys, block.since_all_have_begun(self.plan.keys))
            )
        self.waiting.add(block)
        return self._take(self.waiting.take())

    def finish(self, even: Even | None) -> list[HostArray]:
        """The other values, now that the stream has ended, on `even` times or not."""
        values = []
        if self.waiting is not None:
            self.waiting.finish(even)
            values = self._take(self.waiting.take())
        return [*values, _Chunk(self, [NOTHING] * len(self.plan.inputs), 0, even).run()]

    def _take(self, block: Block) -> list[HostArray]:
        if not block.size:
            return []
        return self.run(self.plan.inputs_of(block.signals), block.times, block.size)

    def run(self, inputs: list[HostArray], times: HostArray, count: int) -> list[HostArray]:
        if self.plan.inputs == [self.plan.program.root]:
            return inputs
        if count == 1 and self.advance is not None:
            final = self.advance([x.item() for x in inputs], times.item() if len(times) else None)
            self.trim()
            return [np.array(final, np.float64)]
        values, start = [], 0
        while start < count:
            kept = max([window.kept for window in self.windows.values()], default=0)
            stop = min(start + samples_per_chunk(len(self.plan.steps), kept), count)
            for clock in self.clocks:
                append_all(clock.times, times[start:stop])
            values.append(_Chunk(self, [x[start:stop] for x in inputs], stop - start).run())
            self.trim()
            start = stop
        return values

    def trim(self) -> None:
        for window in self.windows.values():
            window.trim()

    def saved(self) -> dict[str, Any]:
        saved: dict[str, Any] = {
            "windows": [window.saved() for window in self.windows.values()],
            "queues": [list(queue) for queue in self.queues],
        }
        if self.waiting is not None:
            saved["waiting"] = self.waiting.saved()
        return saved

    def load(self, saved: dict[str, Any]) -> None:
        for window, own in zip(self.windows.values(), saved["windows"], strict=True):
            window.load(own)
        for queue, waiting in zip(self.queues, saved["queues"], strict=True):
            queue.extend(waiting)
        if self.waiting is not None and "waiting" in saved:
            self.waiting.load(saved["waiting"])


class _Chunk:
    """The flow of `count` samples. A chunk of none ends the stream."""

    def __init__(
        self, buffers: Buffers, inputs: list[HostArray], count: int, even: Even | None = None
    ) -> None:
        self.buffers, self.plan, self.even = buffers, buffers.plan, even
        self.count, self.is_last = count, count == 0
        self.values = self.plan.constants | dict(zip(self.plan.inputs, inputs, strict=True))

    def run(self) -> HostArray:
        self.plan.run(self)
        return np.asarray(self.values[self.plan.program.root])

    def entering(self, pace: Pace) -> AbstractContextManager[dict[int, HostArray]]:
        buffers, values = self.buffers, self.values
        queues = {index: buffers.queues[number] for index, number in pace.queues.items()}
        if pace.source is not None:
            window = buffers.windows[pace.source]
            values[pace.source] = window.rest(self.even) if self.is_last else window.take()
            self.count = len(values[pace.source])
        elif queues:
            self.count = min(len(queue) + len(values[index]) for index, queue in queues.items())
        return nullcontext({k: self._through(queue, values[k]) for k, queue in queues.items()})

    def _through(self, queue: deque[float], arrivals: HostArray) -> HostArray:
        """The first values of the queue and the arrivals. The others wait in the queue."""
        waiting = [queue.popleft() for _ in range(min(self.count, len(queue)))]
        fresh = self.count - len(waiting)
        queue.extend(arrivals[fresh:].tolist())
        return np.concatenate([waiting, arrivals[:fresh]])

    def pointwise(self, index: int, step: Pointwise, operands: list[Any]) -> None:
        evaluation = self.plan.evaluation
        value = evaluation.pointwise(step, operands)
        self.values[index] = evaluation.context.spread(value, self.count)

    def temporal(self, index: int, step: TemporalStep, operands: list[Any]) -> None:
        window = self.buffers.windows[index]
        window.feed(operands)
        if step.operator.past:
            self.values[index] = window.take(fresh=len(operands[0]))
