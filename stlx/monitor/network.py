"""What a stream has left in a circuit, and the way of a block of samples through it."""

import datetime
import math
from collections import deque
from typing import Any

import numpy as np

from stlx.backend import Array
from stlx.errors import SignalError
from stlx.monitor.buffers import append_all
from stlx.monitor.circuit import Circuit, looks_ahead
from stlx.monitor.timeline import Timeline
from stlx.monitor.windows import NOTHING, Window

_CACHED_SAMPLES = 2**14
_MOST_VALUES = 2**24
_PLAIN_TIMES = (float, int, np.float64, np.float32, np.int64, np.int32)


class Network:
    def __init__(self, circuit: Circuit, has_dt: bool) -> None:
        self.circuit, self.has_dt = circuit, has_dt
        self.windows = {index: Window(circuit, index) for index in circuit.programs}
        self.in_order = list(self.windows.values())
        self.queues = [deque[float]() for _ in range(circuit.queues)]
        self.received = 0
        self.timed = False
        self.timeline = Timeline(pads=len(circuit.stages) > 1)
        self._most = 1.0
        self._clocked: list[Any] = []
        """The buffers of times, in the windows that go by them."""

    def tick(self, time: Any) -> None:
        """Check and store the time of one sample."""
        line = self.timeline
        now = math.nan
        try:
            if line.kind is type(time):
                now = float(time) if line.origin is None else line.age(time)
        except (OverflowError, TypeError):
            pass  # `accept` says what is wrong.
        if line.last <= now < line.recheck:
            line.last = now
            line.times.append(now)
        else:
            now = self.accept(None if time is None else [time], 1).item()
            is_plain = line.origin is None and type(time) in _PLAIN_TIMES
            is_datetime = type(time) is type(line.origin) is datetime.datetime
            line.kind = type(time) if is_plain or is_datetime else None
        for times in self._clocked:
            times.append(now)

    def accept(self, times: Any, count: int) -> Array:
        """Check and store the times of `count` samples, before these enter."""
        if times is None and not self.timed:
            return None
        if times is not None and self.has_dt:
            raise SignalError("Give the monitor `dt`, or give the samples times, but not both.")
        if times is None or (self.received and not self.timed):
            raise SignalError(
                f"The earlier samples came {'with' if self.timed else 'without'} times, so all "
                "must. Call reset() to start a stream of the other kind."
            )
        line = self.timeline
        blur = line.blur
        seconds = line.accept(times, count)
        # The cap on the tolerance moves with every sample, but seldom binds.
        if not self.timed or line.blur != blur or not 0.5 < line.most / self._most < 2:
            self._most = line.most
            for index, window in self.windows.items():
                if not self.timed and not self.circuit.steps[index].one_sample:
                    window.times = line.times[:0]
                    self._clocked.append(window.times)
                window.tolerate(line.blur, line.most)
        self.timed = True
        return seconds

    def extend(self, inputs: list[Array], times: Array, count: int) -> list[Array]:
        """The values that become final, in parts that fit the cache if the windows do."""
        parts, start = [], 0
        most = max(_MOST_VALUES // len(self.circuit.steps), 1)
        while start < count:
            kept = max([len(window.f) for window in self.in_order], default=0)
            stop = min(start + min(max(_CACHED_SAMPLES, 2 * kept), most), count)
            for buffer in self._clocked:
                append_all(buffer, times[start:stop])
            parts.append(self._flow([x[start:stop] for x in inputs], stop - start, False))
            self.trim()
            start = stop
        return parts

    def finish(self) -> Array:
        return self._flow([NOTHING] * len(self.circuit.inputs), 0, True)

    def trim(self) -> None:
        with np.errstate(all="ignore"):
            for window in self.in_order:
                window.trim()

    def _flow(self, inputs: list[Array], count: int, ended: bool) -> Array:
        circuit = self.circuit
        values = circuit.constants | dict(zip(circuit.inputs, inputs, strict=True))
        even = self.timeline.even() if ended and self.timed else None
        with np.errstate(all="ignore"):
            for stage in circuit.stages:
                queued = {}
                if stage.source is not None:
                    window = self.windows[stage.source]
                    values[stage.source] = window.rest(even) if ended else window.take()
                    count = len(values[stage.source])
                elif stage.queues:
                    queues = {index: self.queues[k] for index, k in stage.queues.items()}
                    count = min(len(queue) + len(values[index]) for index, queue in queues.items())
                    queued = {k: _pass(queue, values[k], count) for k, queue in queues.items()}
                for index in stage.steps:
                    step = circuit.steps[index]
                    operands = [queued.get(each, values[each]) for each in step.operands]
                    if not step.temporal:
                        value = circuit.compute(index, operands)
                        values[index] = circuit.scene.spread(value, count)
                        continue
                    self.windows[index].feed(operands)
                    if not looks_ahead(step):
                        values[index] = self.windows[index].take()
        return values[circuit.root]


def _pass(queue: deque[float], arrivals: Array, count: int) -> Array:
    """The first `count` of the queue and the arrivals. The others wait in the queue."""
    waiting = [queue.popleft() for _ in range(min(count, len(queue)))]
    fresh = count - len(waiting)
    queue.extend(arrivals[fresh:].tolist())
    return np.concatenate([waiting, arrivals[:fresh]])
