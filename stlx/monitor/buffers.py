"""What the samples so far have left in the steps of a plan, and a block's way through them."""

from collections import deque
from collections.abc import Callable, Container, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.dataflow import Machine
from stlx.evaluation.program.steps import Pointwise, TemporalStep
from stlx.evaluation.run.choose import samples_per_chunk, samples_per_trace, samples_traced
from stlx.monitor.long_blocks import BoundedPart, Lags
from stlx.monitor.plan import Pace, PacedSteps
from stlx.monitor.waiting import Block, Waiting
from stlx.monitor.windows import NOTHING, StreamWindow, append_all
from stlx.semantics.clocks import Even, Uneven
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
        self._folded = sum([len(window.buffers) for window in self.windows.values()])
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
        if (longest := samples_per_trace(len(self.plan.steps))) < count:
            cuts = [slice(at, min(at + longest, count)) for at in range(0, count, longest)]
            blocks = [([x[at] for x in inputs], times[at], at.stop - at.start) for at in cuts]
            return [values for block in blocks for values in self.run(*block)]
        size = samples_traced(count, self._folded)
        if not size:
            return self._in_chunks(inputs, times, count)
        compiled: Callable[..., Any] = self.plan.evaluation.context.backend.kernels.compiled
        values: list[HostArray] = compiled(
            partial(self._in_chunks, inputs, times, count),
            job=partial(self._at_once, inputs, times, count),
            dtype=np.float64,
            size=lambda: size,
        )
        return values

    def _at_once(
        self, inputs: list[HostArray], times: HostArray, count: int, machine: Machine
    ) -> list[HostArray]:
        """See `long_blocks`. If it raises `NotCompiled`, it has stored nothing."""
        plan, part, size = self.plan, self._bounded_part, samples_traced(count, self._folded)
        traced, skipped = part.middle(self.windows, times, size)
        clock = Uneven(times[:size], *self.tolerance, size) if self.clocks else None
        traces = part.traces([x[:size] for x in inputs], clock, size, machine)

        def ends(x: HostArray) -> HostArray:
            return np.concatenate([x[: skipped.start], x[skipped.stop :]])

        for index, window in self.windows.items():
            if window.clock.times is not None:
                append_all(window.clock.times, ends(times) if index in part.depths else times)
        lags = Lags(part, self.windows, [len(queue) for queue in self.queues]).values
        at_the_ends = _Chunk(self, [ends(x) for x in inputs], count - len(skipped))
        plan.run(at_the_ends, part.paces)
        pieces = {}
        for index, trace in traces.items():
            own, lag = at_the_ends.values[index], lags[index]
            before, after = own[: lag + traced.start], own[lag + traced.stop - len(skipped) :]
            pieces[index] = [before, trace[traced.start : traced.stop], after]
        values = pieces.get(plan.program.root)
        if values is None:
            rest = _Chunk(self, inputs, count, known=part.depths)
            rest.values |= {index: np.concatenate(own) for index, own in pieces.items()}
            plan.run(rest, part.rest)
            values = [np.asarray(rest.values[plan.program.root])]
        self.trim()
        return values

    @cached_property
    def _bounded_part(self) -> BoundedPart:
        return BoundedPart(self.plan)

    def _in_chunks(self, inputs: list[HostArray], times: HostArray, count: int) -> list[HostArray]:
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
        self,
        buffers: Buffers,
        inputs: list[HostArray],
        count: int,
        even: Even | None = None,
        known: Container[int] = (),
    ) -> None:
        """The caller puts the values of the `known` steps among its own."""
        self.buffers, self.plan, self.even, self.known = buffers, buffers.plan, even, known
        self.count, self.is_last = count, count == 0
        self.values = self.plan.constants | dict(zip(self.plan.inputs, inputs, strict=True))

    def run(self) -> HostArray:
        self.plan.run(self)
        return np.asarray(self.values[self.plan.program.root])

    def entering(self, pace: Pace) -> AbstractContextManager[dict[int, HostArray]]:
        buffers, values = self.buffers, self.values
        queues = {index: buffers.queues[number] for index, number in pace.queues.items()}
        if pace.source is not None and pace.source in self.known:
            self.count = len(values[pace.source])
        elif pace.source is not None:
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
