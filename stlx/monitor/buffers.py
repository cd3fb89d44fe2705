"""What the samples so far have left in the steps of a plan, and a block's way through them."""

from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.program.steps import Pointwise, TemporalStep
from stlx.evaluation.run.choose import samples_per_chunk
from stlx.monitor.plan import Pace, PacedSteps
from stlx.monitor.shifts import Backlog, StreamShift
from stlx.monitor.windows import NOTHING, StreamWindow, append_all
from stlx.semantics.clocks import Even
from stlx.semantics.clocks.stream import TimedStream
from stlx.semantics.clocks.tolerance import LEAST

Signals = Mapping[str, HostArray]


class Block(NamedTuple):
    """Checked samples. All its arrays end at the newest one."""

    signals: Signals
    """Under `hold`, one that starts within the block is shorter, and a later one is absent."""
    size: int
    times: HostArray = NOTHING
    is_sample: Signals | None = None
    """Under `hold`, for each input, whether it was given in each row."""

    def since_all_have_begun(self, keys: Iterable[str]) -> int:
        """How many of the newest rows have a value of each of these."""
        if self.is_sample is None:
            return self.size
        return min([len(self.signals.get(key, ())) for key in keys], default=self.size)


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
        self.shifts = {
            step.key: (StreamShift(step, plan.evaluation.context), Buffers(operand))
            for step, operand in plan.shifts
        }
        self.waiting = {key: Backlog() for key in plan.signals.values() if plan.shifts}
        """If there are shifts, each sample waits here until all of them are final."""
        self.waiting_times = Backlog()
        self.entered = 0
        """If there are shifts: how many samples have left off waiting."""
        self.clocks: list[TimedStream] = []
        self.tolerance = LEAST, LEAST
        """The blur and the cap of the times."""

    def tolerate(self, blur: float, cap: float) -> None:
        """From the first call on, the windows go by times."""
        windows = [each for each in self.windows.values() if not each.operator.one_sample]
        self.clocks = self.clocks or [window.go_by_times() for window in windows]
        self.tolerance = blur, cap
        for window, clock in zip(windows, self.clocks, strict=True):
            clock.tolerate(blur, cap)
            window.restart()
        for _, operand in self.shifts.values():
            operand.tolerate(blur, cap)

    @np.errstate(all="ignore")
    def enter(self, block: Block) -> list[HostArray]:
        """The values that become final with these samples."""
        count = block.since_all_have_begun(self.plan.keys)
        if self.shifts:
            self.keep_waiting(block, count)
            return self._leave_off_waiting()
        signals = {key: _newest(block.signals[key], count) for key in self.plan.keys if count}
        return (
            self.run(self.plan.inputs_of(signals), _newest(block.times, count), count)
            if count
            else []
        )

    @np.errstate(all="ignore")
    def finish(self, even: Even | None) -> list[HostArray]:
        """The other values, now that the stream has ended, on `even` times or not."""
        for key, (shift, operand) in self.shifts.items():
            self.waiting[key].extend(
                shift.take(_joined(operand.finish(even)), self.tolerance, True)
            )
        values = self._leave_off_waiting() if self.shifts else []
        return [*values, _Chunk(self, [NOTHING] * len(self.plan.inputs), 0, even).run()]

    def keep_waiting(self, block: Block, count: int) -> None:
        for key, (shift, operand) in self.shifts.items():
            # A shift within the operand may have begun, even if the operand has not.
            values = _joined(operand.enter(block))
            if not (own := block.since_all_have_begun(operand.plan.keys)):
                continue
            given, is_own = block.is_sample, None
            if given is not None:
                is_own = _newest(np.any([given[name] for name in shift.step.names], axis=0), own)
            shift.arrive(_newest(block.times, own), is_own)
            waiting = self.waiting[key]
            # Results from before this one's first sample get places below 0, and are never taken.
            waiting.start, waiting.stop = waiting.start + count - own, waiting.stop + count - own
            waiting.extend(shift.take(values, self.tolerance, False))
            waiting.drop_before(min(self.entered, waiting.stop))
        for key, waiting in self.waiting.items():
            if count and key not in self.shifts:
                waiting.extend(_newest(block.signals[key], count))
        self.waiting_times.extend(_newest(block.times, count))

    def _leave_off_waiting(self) -> list[HostArray]:
        start, stop = self.entered, min([each.stop for each in self.waiting.values()])
        if stop <= start:
            return []
        self.entered = stop
        signals = {key: each.take(start, stop) for key, each in self.waiting.items()}
        times = self.waiting_times.take(start, stop) if self.waiting_times.stop else NOTHING
        return self.run(self.plan.inputs_of(signals), times, stop - start)

    @np.errstate(all="ignore")
    def run(self, inputs: list[HostArray], times: HostArray, count: int) -> list[HostArray]:
        if self.plan.inputs == [self.plan.program.root]:
            return inputs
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
        if self.shifts:
            saved["shifts"] = [
                (shift.saved(), each.saved()) for shift, each in self.shifts.values()
            ]
            saved["waiting"] = [
                each.saved() for each in (*self.waiting.values(), self.waiting_times)
            ]
            saved["entered"] = self.entered
        return saved

    def load(self, saved: dict[str, Any]) -> None:
        for window, own in zip(self.windows.values(), saved["windows"], strict=True):
            window.load(own)
        for queue, waiting in zip(self.queues, saved["queues"], strict=True):
            queue.extend(waiting)
        if "shifts" not in saved:
            return
        for (shift, operand), (own, below) in zip(
            self.shifts.values(), saved["shifts"], strict=True
        ):
            shift.load(own)
            operand.load(below)
        backlogs = *self.waiting.values(), self.waiting_times
        for backlog, own in zip(backlogs, saved["waiting"], strict=True):
            backlog.load(own)
        self.entered = saved["entered"]


def _newest(x: HostArray, count: int) -> HostArray:
    return x[len(x) - count :] if len(x) > count else x


def _joined(parts: list[HostArray]) -> HostArray:
    parts = [x for x in parts if len(x)] or [NOTHING]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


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
