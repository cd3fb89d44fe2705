"""The samples of a stream that `shift` and `rate` still read, and those that wait for a shift."""

from array import array
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.evaluation.program.shifts import Source, rows_read
from stlx.monitor.plan import StreamPlan
from stlx.monitor.windows import NOTHING, append_all
from stlx.semantics.clocks import Even, Uneven

Signals = dict[str, HostArray]

_FEW_SAMPLES = 64


class History:
    def __init__(self, plan: StreamPlan) -> None:
        self.plan = plan
        self.sources = {key: plan.program.source(key) for key in plan.signals.values()}
        self.buffers = {source.base: array("d") for source in self.sources.values()}
        self.shapes: dict[str, tuple[int, ...]] = {}
        """That of one sample of each."""
        self.times = array("d")
        self.kept = self.done = 0
        """How many samples it holds, and how many of those have gone on to the steps."""
        self._trim_at = _FEW_SAMPLES
        self._time_ahead = max(source.ahead() for source in self.sources.values())
        self._samples_ahead = int(max(source.ahead(plan.clock) for source in self.sources.values()))

    @property
    def waiting(self) -> int:
        return self.kept - self.done

    def check(self, signals: Signals) -> None:
        for name, x in signals.items():
            if self.shapes.get(name, x.shape[1:]) != x.shape[1:]:
                raise SignalError(
                    f"Signal {name!r} had {self.shapes[name][0]} components, and now has "
                    f"{x.shape[1]}. `shift` and `rate` compare its samples, so keep its size."
                )

    def unmoved(self, signals: Signals, count: int) -> Signals:
        """Stand-ins of the right shapes for what the signal steps will read."""
        sources = self.sources.items()
        return {k: np.ones(count) if each.is_elapsed else signals[each.base] for k, each in sources}

    def add(self, signals: Signals, times: HostArray, count: int) -> None:
        for name, buffer in self.buffers.items():
            self.shapes[name] = signals[name].shape[1:]
            append_all(buffer, signals[name].ravel())
        append_all(self.times, times)
        self.kept += count

    def take(self, tolerance: tuple[float, float], is_last: bool) -> tuple[Signals, HostArray, int]:
        """What the signal steps read at the samples that no later one can change; their times; and
        how many those are."""
        clock: Even | Uneven = self.plan.clock
        stop = self.kept - self._samples_ahead
        if self.times:
            blur, cap = tolerance
            clock = Uneven(np.frombuffer(self.times), min(blur, cap), cap, self.kept)
            stop = clock.final_before(self._time_ahead) if self._time_ahead else self.kept
        rows = np.arange(self.done, self.kept if is_last else max(stop, self.done))
        if not len(rows):
            return {}, NOTHING, 0
        signals, oldest = {}, int(rows[-1])
        for key, source in self.sources.items():
            signals[key], earliest = self._read(clock, source, rows)
            oldest = min(oldest, earliest)
        times = clock.times[rows] if isinstance(clock, Uneven) else NOTHING
        del clock  # A buffer cannot shrink while a view of it lives.
        self.done += len(rows)
        if self.kept >= self._trim_at:
            self._drop(oldest)
        return signals, times, len(rows)

    def _read(self, clock: Even | Uneven, source: Source, rows: HostArray) -> tuple[HostArray, int]:
        """Also the earliest sample that the last row meets. No later row meets an earlier one."""
        earliest = int(rows[-1])
        for move in source.moves:
            rows = rows_read(clock, move, rows, self.kept)
            earliest = min(earliest, int(rows[-1]))
        if source.is_elapsed:
            return clock.since_earlier(rows), earliest
        values = np.frombuffer(self.buffers[source.base]).reshape(-1, *self.shapes[source.base])
        return values[rows], earliest

    def _drop(self, count: int) -> None:
        for buffer in (*self.buffers.values(), self.times):
            del buffer[: count * (len(buffer) // self.kept)]
        self.kept, self.done = self.kept - count, self.done - count
        self._trim_at = max(2 * self.kept, _FEW_SAMPLES)

    def saved(self) -> dict[str, Any]:
        buffers = {name: buffer.tolist() for name, buffer in self.buffers.items()}
        counts = {"kept": self.kept, "done": self.done}
        return {
            "signals": buffers,
            "shapes": dict(self.shapes),
            "times": self.times.tolist(),
            **counts,
        }

    def load(self, saved: dict[str, Any]) -> None:
        for name, values in saved["signals"].items():
            self.buffers[name].extend(values)
        self.times.extend(saved["times"])
        self.shapes, self.kept, self.done = dict(saved["shapes"]), saved["kept"], saved["done"]
