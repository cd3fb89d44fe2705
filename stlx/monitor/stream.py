"""What the samples so far have left in a plan, and the way of a block through it."""

import math
from collections import deque
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.evaluation.program.steps import Pointwise, TemporalStep
from stlx.monitor.plan import Pace, StreamPlan
from stlx.monitor.samples import inputs_of
from stlx.monitor.shifts import History, Signals
from stlx.monitor.timeline import Timeline
from stlx.monitor.windows import NOTHING, Window, append_all
from stlx.semantics.clocks.stream import TimedStream

_CACHED_SAMPLES = 2**14
_MOST_VALUES = 2**24
_SAVED = ("received", "reported", "is_finished", "bounds", "first_time")


class _FirstOnly(deque[float]):
    def append(self, value: float) -> None:
        if not self:
            super().append(value)

    def extend(self, values: Iterable[float]) -> None:
        for value in islice(values, 1):
            self.append(value)


class Stream:
    def __init__(self, plan: StreamPlan) -> None:
        self.plan, self.step = plan, plan.clock.step
        self.windows = {
            index: Window(plan.evaluation, step)
            for index, step in enumerate(plan.steps)
            if isinstance(step, TemporalStep)
        }
        overall = {k for pace in plan.paces if pace.is_overall for k in pace.queues.values()}
        self.queues = [_FirstOnly() if k in overall else deque() for k in range(plan.queues)]
        self.history = History(plan) if plan.has_moves else None
        self.received = self.reported = 0
        self.timed = self.is_finished = False
        self.bounds = -math.inf, math.inf
        """Of the first sample's robustness."""
        self.first_time: HostArray = NOTHING
        """Under times, that of the one value that an endless formula gives."""
        self.held: dict[str, Any] | None = None
        """If signals are held, the last value of each that has had one."""
        self.timeline = Timeline(pads=len(plan.paces) > 1)
        self.kept_times = [self.timeline.times]
        """The buffers that each time joins."""
        self._clocks: list[TimedStream] = []
        self._tolerance = 0.0, 1.0
        """The blur and the cap that those clocks have."""

    @property
    def entered(self) -> int:
        """How many samples have reached the steps. The others wait for a shift ahead."""
        return self.received - (0 if self.history is None else self.history.waiting)

    def tick(self, time: Any) -> None:
        """Check and store the time of one sample."""
        now = self.timeline.accept_quickly(time)
        if now is None:
            now = self.accept(None if time is None else [time], 1).item()
            self.timeline.expect(time)
        for clock in self._clocks:
            clock.times.append(now)

    def accept(self, times: Any, count: int) -> HostArray:
        """Check and store the times of `count` samples, before these enter."""
        if times is None and not self.timed:
            return NOTHING
        if times is not None and self.plan.has_dt:
            raise SignalError("Give the monitor `dt`, or give the samples times, but not both.")
        if times is None or (self.received and not self.timed):
            raise SignalError(
                f"The earlier samples came {'with' if self.timed else 'without'} times, so all "
                "must. Call reset() to start a stream of the other kind."
            )
        line, (blur, cap) = self.timeline, self._tolerance
        seconds = line.accept(times, count)
        # The cap on the tolerance moves with every sample, but seldom binds.
        if line.blur != blur or not 0.5 < line.cap / cap < 2:
            self._tolerate(line.blur, line.cap)
        return seconds

    def _tolerate(self, blur: float, cap: float) -> None:
        windows = [each for each in self.windows.values() if not each.operator.one_sample]
        if not self.timed:
            self._clocks = [window.go_by_times() for window in windows]
            self.kept_times += [clock.times for clock in self._clocks]
        self.timed, self._tolerance = True, (blur, cap)
        for window, clock in zip(windows, self._clocks, strict=True):
            clock.tolerate(blur, cap)
            window.restart()

    def enter(self, signals: Signals, times: Any, count: int) -> list[HostArray]:
        """The values that become final with these samples, which the caller then counts."""
        history = self.history
        if history is None:
            inputs = inputs_of(self.plan, signals) if count else []
            return self._run(inputs, self.accept(times, count), count)
        if count:  # Whatever can fail is tried before anything is stored.
            history.check(signals)
            if self.plan.preparation:
                inputs_of(self.plan, history.unmoved(signals, count))
        history.add(signals, self.accept(times, count), count)
        return self._run_from(history, is_last=False)

    def _run_from(self, history: History, is_last: bool) -> list[HostArray]:
        signals, times, count = history.take(self._tolerance, is_last)
        return self._run(inputs_of(self.plan, signals), times, count) if count else []

    def _run(self, inputs: list[HostArray], times: HostArray, count: int) -> list[HostArray]:
        """In chunks that fit the cache, if the windows do."""
        values, start = [], 0
        most = max(_MOST_VALUES // len(self.plan.steps), 1)
        while start < count:
            kept = max([window.kept for window in self.windows.values()], default=0)
            stop = min(start + min(max(_CACHED_SAMPLES, 2 * kept), most), count)
            for clock in self._clocks:
                append_all(clock.times, times[start:stop])
            values.append(_Chunk(self, [x[start:stop] for x in inputs], stop - start).run())
            self._trim_windows()
            start = stop
        return values

    def finish(self) -> list[HostArray]:
        was_finished, self.is_finished = self.is_finished, True
        if was_finished:
            return []
        waiting = [] if self.history is None else self._run_from(self.history, is_last=True)
        return [*waiting, _Chunk(self, [NOTHING] * len(self.plan.inputs), 0).run()]

    def report(self, parts: list[HostArray]) -> tuple[HostArray, HostArray]:
        """The values that have become final, after their times."""
        values = np.concatenate([NOTHING, *parts])
        start, stop = self.reported, self.reported + len(values)
        if not self.timed:
            times = np.arange(start, stop, dtype=np.float64)
            times *= self.step
        elif len(self.first_time):
            times = self.first_time[: len(values)].copy()
        else:
            times = self.timeline.labels(start, stop)
        if start == 0 < stop:
            self.bounds = float(values[0]), float(values[0])
        self.reported = stop
        self._trim_times()
        return times, values

    def trim(self) -> None:
        self._trim_windows()
        self._trim_times()

    def _trim_windows(self) -> None:
        for window in self.windows.values():
            window.trim()

    def _trim_times(self) -> None:
        if self.timed:
            gives_one_value = bool(self.plan.overall)
            if gives_one_value and not len(self.first_time):
                self.first_time = self.timeline.labels(0, 1)
            self.timeline.drop_before(self.received if gives_one_value else self.reported)

    def saved(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name) for name in _SAVED},
            "tolerance": self._tolerance if self.timed else None,
            "timeline": self.timeline.saved(),
            "windows": [window.saved() for window in self.windows.values()],
            "queues": [list(queue) for queue in self.queues],
            **({} if self.held is None else {"held": self.held}),
            **({} if self.history is None else {"history": self.history.saved()}),
        }

    def load(self, saved: dict[str, Any]) -> None:
        vars(self).update({name: saved[name] for name in _SAVED})
        self.held = saved.get("held")
        self.timeline.load(saved["timeline"])
        if saved["tolerance"] is not None:
            self._tolerate(*saved["tolerance"])
        for window, own in zip(self.windows.values(), saved["windows"], strict=True):
            window.load(own)
        for queue, waiting in zip(self.queues, saved["queues"], strict=True):
            queue.extend(waiting)
        if self.history is not None:
            self.history.load(saved["history"])


class _Chunk:
    """The flow of `count` samples. A chunk of none ends the stream."""

    def __init__(self, stream: Stream, inputs: list[HostArray], count: int) -> None:
        self.stream, self.plan = stream, stream.plan
        self.count, self.is_last = count, count == 0
        self.values = self.plan.constants | dict(zip(self.plan.inputs, inputs, strict=True))

    def run(self) -> HostArray:
        with np.errstate(all="ignore"):
            self.plan.run(self)
        return np.asarray(self.values[self.plan.program.root])

    def entering(self, pace: Pace) -> AbstractContextManager[dict[int, HostArray]]:
        stream, values = self.stream, self.values
        queues = {index: stream.queues[number] for index, number in pace.queues.items()}
        if pace.source is not None:
            window = stream.windows[pace.source]
            even = stream.timeline.even() if self.is_last and stream.timed else None
            values[pace.source] = window.rest(even) if self.is_last else window.take()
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
        window = self.stream.windows[index]
        window.feed(operands)
        if step.operator.past:
            self.values[index] = window.take(fresh=len(operands[0]))
