"""The shifts and rates of one sample on Python floats, once a stream is under way.

The code that this writes only appends to the backlogs in which blocks wait. Their counts are
brought up to date when anything else is about to read them.
"""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from stlx.evaluation.program.steps import Pointwise, ShiftStep, TemporalStep
from stlx.monitor.buffers import Buffers
from stlx.monitor.plan import PacedSteps
from stlx.monitor.shifts import Backlog, StreamShift
from stlx.monitor.waiting import Waiting
from stlx.script import Script, Symbol, spelt
from stlx.semantics.clocks.tolerance import tolerance

_FEW_SAMPLES = 128


def are_quick(plan: PacedSteps, may_look_ahead: bool = True) -> bool:
    """Whether all its shifts are of plain arithmetic, and none looks ahead beneath another."""
    return not plan.preparation and all(
        step.dim is None
        and (may_look_ahead or step.offset <= 0)
        and are_quick(operand, False)
        and not any(each.measure or type(each) is TemporalStep for each in operand.steps)
        for step, operand in plan.shifts
    )


def delay(plan: PacedSteps) -> int:
    """For how many later samples each must wait, on an even clock."""
    return max([0, *[_rows(plan, step)[0] for step, _ in plan.shifts]])


def _rows(plan: PacedSteps, step: ShiftStep) -> Any:
    return step.lookup.places(plan.evaluation.context.clock, range(1), step.offset).rows


class ShiftWriter:
    """It is also the clock of a timed stream, whose methods write what `Uneven`'s compute."""

    def __init__(self, script: Script, sample: dict[str, Symbol], is_timed: bool) -> None:
        self.script, self.sample, self.is_timed = script, sample, is_timed
        self._shifts = self._levels = 0

    def signals(self, plan: PacedSteps) -> dict[int, Any]:
        """The value of each signal step of the plan, at the sample that leaves off waiting."""
        level, wait, arrived = self._levels, delay(plan), {}
        self._levels += bool(plan.shifts)
        for step, operand in plan.shifts:
            value, self._number = self._value(operand), self._shifts
            self._shifts += 1
            arrived[step.key] = self._shift(plan, step, value), max(_rows(plan, step)[0], 0)
        values = {}
        for at, (index, key) in enumerate(plan.signals.items()):
            values[index], ahead = arrived[key] if key in arrived else (self.sample[key], 0)
            if ahead < wait:
                self.script.write(f"waiting{level}_{at}.append({spelt(values[index])})")
                values[index] = self.script.assign(f"waiting{level}_{at}[{ahead - wait - 1}]")
        return values

    def _value(self, plan: PacedSteps) -> Any:
        context = replace(plan.evaluation.context, backend=self.script.backend)
        evaluation, values = replace(plan.evaluation, context=context), self.signals(plan)
        values |= plan.constants
        for index, step in enumerate(plan.steps):
            if index not in values:
                assert isinstance(step, Pointwise)
                values[index] = evaluation.pointwise(step, [values[k] for k in step.operands])
        return values[plan.program.root]

    def _shift(self, plan: PacedSteps, step: ShiftStep, newest: Any) -> Any:
        script, kept = self.script, f"operand{self._number}"
        script.write(f"{kept}.append({spelt(newest)})")
        if self.is_timed:
            script.write(f"times{self._number}.append(now)")
        clock: Any = self if self.is_timed else plan.evaluation.context.clock
        rows, elapsed = step.lookup.places(clock, range(1), step.offset)
        values = []
        for row in rows:
            if isinstance(row, Symbol):
                values.append(script.assign(f"{kept}[{row}]"))
            elif row >= 0:  # A shift ahead gives its value late.
                values.append(newest)
            else:  # Before its first sample, an operand has its first value.
                place = f"{row - 1} if len({kept}) > {-row} else 0" if row < -1 else -2
                values.append(script.assign(f"{kept}[{place}]"))
        return step.lookup.meaning(script, *values, *[] if elapsed is None else [elapsed])

    def held(self, samples: range, offset: float) -> Symbol:
        times, reach = f"times{self._number}", f"lane.reaches[{self._number}]"
        return self.script.assign(f"(bisect_right({times}, now + {reach}) or 1) - 1 - len({times})")

    def earlier(self, samples: range) -> tuple[Symbol, Symbol]:
        times = f"times{self._number}"
        is_usual = f"{times}[-2] < now - lane.blur"
        found = self.script.assign(f"-2 if {is_usual} else earlier({times}, now - lane.blur)")
        return found, self.script.assign(f"now - {times}[{found}]")


def _earlier(times: "array[float]", moment: float) -> int:
    """Counted from the end. A sample that has no earlier one stands for it."""
    return (bisect_left(times, moment) or len(times)) - 1 - len(times)


class Lane:
    """Whether the next sample of one stream may take the written way, and what that needs."""

    def __init__(self, buffers: Buffers) -> None:
        self._buffers, self._delay = buffers, delay(buffers.plan)
        self._looks_ahead = any(step.offset > 0 for step, _ in buffers.plan.shifts)
        self.is_even = self.is_timed = False
        self.blur, self.reaches = 0.0, list[float]()
        self.most = self._since = 0

    def names(self) -> dict[str, Any]:
        """Those that the code uses, in the order in which `ShiftWriter` numbers them."""
        names: dict[str, Any] = {"lane": self, "bisect_right": bisect_right, "earlier": _earlier}
        for level, waiting in enumerate(_levels(self._buffers)):
            for at, key in enumerate(waiting.plan.signals.values()):
                names[f"waiting{level}_{at}"] = waiting.backlogs[key].values
        for number, shift in enumerate(_shifts(self._buffers)):
            names |= {
                f"operand{number}": shift.operand.values,
                f"times{number}": shift.times.values,
            }
        return names

    def open(self, received: int, is_timed: bool) -> None:
        if received <= self._delay or (is_timed and self._looks_ahead):
            return
        self.is_even, self.is_timed, self._since = not is_timed, is_timed, received
        blur, cap = self._buffers.tolerance
        self.blur = min(blur, cap)
        offsets = [shift.step.offset for shift in _shifts(self._buffers)]
        self.reaches = [x + tolerance(None, abs(x), 0.0, self.blur, cap) for x in offsets]

    def trim(self) -> None:
        """Forget what no later sample will read. It is due when an operand has `most` values."""
        shifts = list(_shifts(self._buffers))
        for shift in shifts:
            times = shift.times.values
            if self.is_timed:
                oldest = bisect_left(times, times[-1] + shift.step.offset - self.blur) - 1
                count = len(times) - max(oldest, 0)
            else:
                count = abs(_rows(self._buffers.plan, shift.step)[-1]) + 1
            shift.operand.keep(count)
            shift.times.keep(count)
        assert self._buffers.waiting is not None
        for backlog in self._buffers.waiting.backlogs.values() if self._delay else ():
            backlog.keep(self._delay)
        self.most = 2 * len(shifts[0].operand.values) + _FEW_SAMPLES

    def close(self, received: int) -> None:
        """Count the samples that have taken the written way."""
        if not (self.is_even or self.is_timed):
            return
        count = received - self._since
        for waiting in _levels(self._buffers):
            waiting.done += count
            for backlog in *waiting.backlogs.values(), *[waiting.times] * self.is_timed:
                _advance(backlog, count)
        for shift in _shifts(self._buffers):
            shift.done += count
            for backlog in shift.operand, *[shift.times] * self.is_timed:
                backlog.stop += count
        self.is_even = self.is_timed = False


def _advance(backlog: Backlog, count: int) -> None:
    """Values that did not have to wait were never appended."""
    backlog.stop += count
    if backlog.start + len(backlog.values) < backlog.stop:
        del backlog.values[:]
        backlog.start = backlog.stop


def _levels(buffers: Any) -> Iterator[Waiting]:
    if buffers.waiting is not None:
        yield buffers.waiting
        for _, operand in buffers.waiting.shifts:
            yield from _levels(operand)


def _shifts(buffers: Any) -> Iterator[StreamShift]:
    for shift, operand in () if buffers.waiting is None else buffers.waiting.shifts:
        yield from _shifts(operand)
        yield shift
