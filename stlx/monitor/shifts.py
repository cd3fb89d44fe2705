"""A `shift` or a `rate` on a stream: the values of its operand that it still reads."""

from array import array
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.program.steps import ShiftStep
from stlx.monitor.windows import NOTHING
from stlx.semantics.clocks import Even, Uneven
from stlx.semantics.clocks.tolerance import LEAST
from stlx.semantics.context import Context

_FEW_SAMPLES = 64
"""Fewer are not worth forgetting."""


class Backlog:
    """The latest values of a scalar or of a vector, by their places in the whole stream."""

    def __init__(self) -> None:
        self.values = array("d")
        self.shape: tuple[int, ...] = ()
        """That of one sample."""
        self.start = self.stop = 0

    def extend(self, values: HostArray) -> None:
        if len(values):
            self.values.frombytes(values.astype(np.float64, copy=False).tobytes())
            self.shape, self.stop = values.shape[1:], self.stop + len(values)

    def view(self) -> HostArray:
        """While it lives, the backlog can neither grow nor shrink."""
        values = np.frombuffer(self.values)
        return values.reshape(-1, *self.shape) if self.shape else values

    def take(self, start: int, stop: int) -> HostArray:
        """These values, after which none up to them is wanted again."""
        values = self.view()[start - self.start : stop - self.start].copy()
        self.drop_before(stop)
        return values

    def drop_before(self, sample: int) -> None:
        """Once that is half of them, which is amortised O(1)."""
        count, kept = sample - self.start, self.stop - self.start
        if 0 < count <= kept <= 2 * count:
            del self.values[: count * (len(self.values) // kept)]
            self.start = sample

    def keep(self, count: int) -> None:
        """The same for all but the latest of a scalar's values, which needs no `stop`."""
        if (dropped := len(self.values) - count) >= count:
            del self.values[:dropped]
            self.start += dropped

    def saved(self) -> tuple[Any, ...]:
        return self.values.tolist(), self.shape, self.start, self.stop

    def load(self, saved: tuple[Any, ...]) -> None:
        values, self.shape, self.start, self.stop = saved
        self.values.extend(values)


class StreamShift:
    """Times come as samples arrive. The operand's values may come later, if it looks ahead."""

    def __init__(self, step: ShiftStep, context: Context) -> None:
        self.step, self.context = step, context
        self.operand, self.times = Backlog(), Backlog()
        self.tolerance = LEAST, LEAST
        """The blur and the cap of the times."""
        self.done = 0
        self.is_own = Backlog()
        """If values are held and it sees only its operand's own samples: 1 at each of those."""
        self.taken = 0
        """Then: how many values of the operand have come, its own or not."""
        self.latest = NOTHING
        """Then: its result at the latest of its operand's own samples."""
        self._trim_at = _FEW_SAMPLES

    def arrive(self, times: HostArray, is_own: HostArray | None) -> None:
        if is_own is None or not self.step.lookup.by_own_samples:
            self.times.extend(times)
            return
        if not len(times):  # Its own samples are uneven, even where the stream's are not.
            assert isinstance(self.context.clock, Even)
            times = (self.is_own.stop + np.arange(len(is_own))) * self.context.clock.step
        if not self.is_own.stop:  # The samples before it may not be known.
            is_own = np.append(True, is_own[1:])
        self.is_own.extend(is_own)
        self.times.extend(times[is_own])

    def take(self, operand: HostArray, is_last: bool = False) -> HostArray:
        """The results that have become final with these values of its operand."""
        if not self.is_own.stop:
            return self._on_every_sample(operand, is_last)
        is_own = self.is_own.take(self.taken, self.taken + len(operand)) > 0
        self.taken += len(operand)
        fresh = self._on_every_sample(operand[is_own], is_last)
        held = fresh
        if len(fresh) < len(operand):
            known = np.concatenate([x for x in (self.latest, fresh) if len(x)])
            held = known[np.cumsum(is_own) + (len(self.latest) - 1)]
        self.latest = fresh[-1:].copy() if len(fresh) else self.latest
        return held

    def _on_every_sample(self, values: HostArray, is_last: bool) -> HostArray:
        operand, times, step = self.operand, self.times, self.step
        operand.extend(values)
        clock: Any = self.context.clock
        if times.stop:
            blur, cap = self.tolerance
            clock = Uneven(times.view(), min(blur, cap), cap, times.stop, times.start)
        stop = operand.stop
        if step.offset > 0 and not is_last and stop:
            stop = min(clock.final_before(stop, step.offset), stop)
        if stop <= self.done:
            return NOTHING
        samples, self.done = range(self.done, stop), stop
        shifter = step.shifter(self.context.on(clock, None, None))
        shifter.context.length = operand.stop
        results = np.array(
            shifter.trace(samples, range(operand.start, operand.stop), operand.view())
        )
        if operand.stop - operand.start >= self._trim_at:
            oldest = min(shifter.reads(samples[-1:]).start, stop - 1)
            del clock, shifter  # They hold a view of the times.
            operand.drop_before(oldest)
            times.drop_before(operand.start)
            self._trim_at = max(2 * (operand.stop - operand.start), _FEW_SAMPLES)
        return results

    def saved(self) -> dict[str, Any]:
        return {
            "backlogs": [each.saved() for each in (self.operand, self.times, self.is_own)],
            "done": self.done,
            "taken": self.taken,
            "latest": self.latest.tolist(),
        }

    def load(self, saved: dict[str, Any]) -> None:
        for each, own in zip(
            (self.operand, self.times, self.is_own), saved["backlogs"], strict=True
        ):
            each.load(own)
        self.done, self.taken, self.latest = (
            saved["done"],
            saved["taken"],
            np.array(saved["latest"]),
        )
