"""Where the samples of a stream wait until all of their shifts and rates are final."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from stlx.arrays import HostArray
from stlx.monitor.plan import PacedSteps
from stlx.monitor.shifts import Backlog, StreamShift
from stlx.monitor.windows import NOTHING
from stlx.semantics.clocks import Even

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

    def newest(self, keys: Iterable[str], count: int) -> "Block":
        """Of these signals, which all have at least so many rows."""
        signals = {key: _newest(self.signals[key], count) for key in keys if count}
        return Block(signals, count, _newest(self.times, count))


class Operand(Protocol):
    """The steps beneath a shift, with what the stream has left in them."""

    plan: PacedSteps

    def enter(self, block: Block) -> list[HostArray]: ...
    def finish(self, even: Even | None) -> list[HostArray]: ...
    def tolerate(self, blur: float, cap: float) -> None: ...
    def saved(self) -> dict[str, Any]: ...
    def load(self, saved: dict[str, Any]) -> None: ...


class Waiting:
    """Samples count from the first at which all signals of the plan have begun."""

    def __init__(self, plan: PacedSteps, operands: list[Operand]) -> None:
        self.plan = plan
        shifts = [StreamShift(step, plan.evaluation.context) for step, _ in plan.shifts]
        self.shifts = list(zip(shifts, operands, strict=True))
        self.backlogs = {key: Backlog() for key in plan.signals.values()}
        """For each signal and each shift that the plan reads."""
        self.times = Backlog()
        self.done = 0
        """How many samples have gone on to the steps."""

    def tolerate(self, blur: float, cap: float) -> None:
        for shift, operand in self.shifts:
            shift.tolerance = blur, cap
            operand.tolerate(blur, cap)

    def add(self, block: Block) -> None:
        count = block.since_all_have_begun(self.plan.keys)
        for shift, operand in self.shifts:
            self._shift(shift, operand, block, count)
        for key, backlog in self.backlogs.items():
            if count and key in block.signals:
                backlog.extend(_newest(block.signals[key], count))
        self.times.extend(_newest(block.times, count))

    def _shift(self, shift: StreamShift, operand: Operand, block: Block, count: int) -> None:
        # A shift within the operand may have begun, even if the operand has not.
        values, own = _joined(operand.enter(block)), block.since_all_have_begun(operand.plan.keys)
        if not own:
            return
        is_own = None
        if block.is_sample is not None:
            given = [block.is_sample[name] for name in shift.step.names]
            is_own = _newest(reduce(np.logical_or, given), own)
        shift.arrive(_newest(block.times, own), is_own)
        backlog = self.backlogs[shift.step.key]
        # Its results from before the plan's first sample get places below 0, and are never taken.
        backlog.start -= own - count
        backlog.stop -= own - count
        backlog.extend(shift.take(values))
        backlog.drop_before(min(self.done, backlog.stop))

    def finish(self, even: Even | None) -> None:
        for shift, operand in self.shifts:
            rest = shift.take(_joined(operand.finish(even)), is_last=True)
            self.backlogs[shift.step.key].extend(rest)

    def take(self) -> Block:
        """The samples that need wait no longer, with each shift as a signal."""
        start, stop = self.done, min([each.stop for each in self.backlogs.values()])
        if stop <= start:
            return Block({}, 0)
        self.done = stop
        signals = {key: each.take(start, stop) for key, each in self.backlogs.items()}
        times = self.times.take(start, stop) if self.times.stop else NOTHING
        return Block(signals, stop - start, times)

    def saved(self) -> dict[str, Any]:
        return {
            "shifts": [(shift.saved(), operand.saved()) for shift, operand in self.shifts],
            "backlogs": [each.saved() for each in (*self.backlogs.values(), self.times)],
            "done": self.done,
        }

    def load(self, saved: dict[str, Any]) -> None:
        for (shift, operand), (own, below) in zip(self.shifts, saved["shifts"], strict=True):
            shift.load(own)
            operand.load(below)
        for each, own in zip((*self.backlogs.values(), self.times), saved["backlogs"], strict=True):
            each.load(own)
        self.done = saved["done"]


def _newest(x: HostArray, count: int) -> HostArray:
    return x[len(x) - count :] if len(x) > count else x


def _joined(parts: list[HostArray]) -> HostArray:
    parts = [x for x in parts if len(x)] or [NOTHING]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
