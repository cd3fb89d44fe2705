"""One stream: its times, its counts, and the results that it hands back."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.monitor.buffers import Buffers
from stlx.monitor.plan import StreamPlan
from stlx.monitor.quick_shifts import Lane
from stlx.monitor.timeline import Timeline
from stlx.monitor.waiting import Block
from stlx.monitor.windows import NOTHING
from stlx.semantics.clocks import ticks

Results = list[tuple[Any, float]]

_SAVED = ("received", "reported", "is_finished", "bounds", "first_time")


class Stream:
    def __init__(self, plan: StreamPlan, trim_every: int) -> None:
        self.plan, self.step, self.trim_every = plan, plan.clock.step, trim_every
        self.buffers = Buffers(plan)
        self._received = self._reported = 0
        self.labels: list[float] = []
        """If each sample makes one value final: the times of the next values, with the first last.
        They have been counted already, so that to take one is all that a sample need do."""
        self.timed = self.is_finished = False
        self.bounds = -math.inf, math.inf
        """Of the first sample's robustness."""
        self.first_time: HostArray = NOTHING
        """Under times, that of the one value that a formula with an unbounded future gives."""
        self.held: dict[str, Any] | None = None
        """If signals are held, the last value of each that has had one."""
        self.timeline = Timeline(pads=len(plan.paces) > 1)
        self.kept_times = [self.timeline.times]
        """The buffers that each time joins."""
        self.shapes: dict[str, tuple[int, ...]] = {}
        """If there are shifts, that of one sample of each signal that has had one."""
        self.lane: Lane | None = None
        self._keeps_pace, self._issued = len(plan.paces) == 1, 0

    @property
    def received(self) -> int:
        return self._received - len(self.labels)

    @received.setter
    def received(self, count: int) -> None:
        self._withdraw_labels()
        self._received = count

    @property
    def reported(self) -> int:
        return self._reported - len(self.labels)

    @reported.setter
    def reported(self, count: int) -> None:
        self._withdraw_labels()
        self._reported = count

    def _withdraw_labels(self) -> None:
        self._received, self._reported = self.received, self.reported
        self.labels.clear()
        self._issued = 0

    @property
    def entered(self) -> int:
        """How many samples have reached the steps. The others wait for a shift ahead."""
        self._close_lane()
        return self.received if self.buffers.waiting is None else self.buffers.waiting.done

    def _close_lane(self) -> None:
        if self.lane is not None:
            self.lane.close(self.received)

    def tick(self, time: Any) -> None:
        """Check and store the time of one sample, which enters the steps at once."""
        now = self._accept_one(time)
        for clock in self.buffers.clocks:
            clock.times.append(now)

    def _accept_one(self, time: Any) -> float:
        now = self.timeline.accept_quickly(time)
        if now is None:
            now = self.accept(None if time is None else [time], 1).item()
            self.timeline.expect(time)
        return now

    def accept(self, times: Any, count: int, early: int = 0) -> HostArray:
        """Check and store the times of `count` samples, of which `early` precede the start."""
        if times is None and not self.timed:
            return NOTHING
        if times is not None and self.plan.has_dt:
            raise SignalError("Give the monitor `dt`, or give the samples times, but not both.")
        if times is None or ((self.received or self.shapes) and not self.timed):
            raise SignalError(
                f"The earlier samples came {'with' if self.timed else 'without'} times, so all "
                "must. Call reset() to start a stream of the other kind."
            )
        line, (blur, cap) = self.timeline, self.buffers.tolerance
        seconds = line.accept(times, count, early)
        # The cap on the tolerance moves with every sample, but seldom binds.
        if not self.timed or line.blur != blur or not 0.5 < line.cap / cap < 2:
            self._tolerate(line.blur, line.cap)
        return seconds

    def _tolerate(self, blur: float, cap: float) -> None:
        self.buffers.tolerate(blur, cap)
        if not self.timed:
            self.kept_times += [clock.times for clock in self.buffers.clocks]
        self.timed = True

    @np.errstate(all="ignore")
    def enter(self, block: Block, times: Any) -> list[HostArray]:
        """The values that become final with these samples, which the caller then counts.

        Whatever can fail is tried before anything is stored.
        """
        plan, before = self.plan, self.timeline.last
        block, gaps = self._with_the_clock(block)
        count = block.since_all_have_begun(plan.keys)
        early = block.size - count
        if not plan.shifts:
            if early and not count:
                return []
            signals = block.newest(plan.keys, count).signals if early else block.signals
            inputs = plan.inputs_of(signals) if count else []
            times = getattr(times, "iloc", times)[early:] if early and times is not None else times
            seconds = self.accept(times, count)
            _fill(gaps, before, seconds)
            return self.buffers.run(inputs, seconds, count)
        self._close_lane()
        shapes = self._checked_shapes(block)
        plan.rehearse(block.signals)
        seconds = self._times_for_shifts(times, block.size, early)
        _fill(gaps, before, seconds)
        self.shapes |= shapes
        return self.buffers.enter(Block(block.signals, block.size, seconds, block.is_sample))

    def _with_the_clock(self, block: Block) -> tuple[Block, HostArray]:
        """With what its `ClockStep`s give. The gaps are those of `dt`, until times are known."""
        if not self.plan.clocked:
            return block, NOTHING
        gaps = np.full(block.size, ticks.in_ticks(self.step, ticks.TICKS_PER_SECOND))
        signals = dict(block.signals)
        for key, name in self.plan.clocked.items():
            if name is None:
                signals[key] = gaps
            else:
                is_own = True if block.is_sample is None else block.is_sample.get(name, False)
                signals[key] = np.where(is_own, np.zeros(block.size), np.nan)
        return block._replace(signals=signals), gaps

    def _times_for_shifts(self, times: Any, count: int, early: int) -> HostArray:
        try:
            if (
                type(times) is list
                and len(times) == count == 1
                and not early
                and times[0] is not None
            ):
                return np.array([self._accept_one(times[0])])
            return self.accept(times, count, early)
        except SignalError:
            if self.received or not self.shapes or times is None or self.plan.has_dt:
                raise
        # What came before the start has no place among these times, so only its values are held.
        timeline = Timeline(pads=len(self.plan.paces) > 1)
        seconds = timeline.accept(times, count, early)
        self.timeline, self.buffers.waiting = timeline, Buffers(self.plan).waiting
        self._tolerate(timeline.blur, timeline.cap)
        return seconds

    def _checked_shapes(self, block: Block) -> dict[str, tuple[int, ...]]:
        shapes = {name: x.shape[1:] for name, x in block.signals.items() if len(x)}
        for name, shape in shapes.items():
            if self.shapes.get(name, shape) != shape:
                raise SignalError(
                    f"Signal {name!r} had {self.shapes[name][0]} components, and now has "
                    f"{shape[0]}. `shift` and `rate` compare its samples, so keep its size."
                )
        return shapes

    @np.errstate(all="ignore")
    def finish(self) -> list[HostArray]:
        self._close_lane()
        was_finished, self.is_finished = self.is_finished, True
        if was_finished:
            return []
        return self.buffers.finish(self.timeline.even() if self.timed and self.received else None)

    def results(self, values: Sequence[float], time: Any) -> Results:
        """Count one sample, and give the values that it has made final, each after its time."""
        results = []
        if self.labels:
            self._withdraw_labels()
        for value in values:
            index = self._reported
            self._reported = index + 1
            if not index:
                self.bounds = value, value
            if time is None:
                results.append((index * self.step, value))
            elif (line := self.timeline).origin is None:
                results.append((line.times[index - line.dropped], value))
            else:
                results.append((line.label(index, time), value))
        self._received = received = self._received + 1
        if not received % self.trim_every:
            self.trim()
        if self._keeps_pace and results and self.timeline.origin is None:
            self._issue_labels(-(received + 1) % self.trim_every)
        return results

    def _issue_labels(self, count: int) -> None:
        """Few at first, since a block withdraws them."""
        count = min(count, self._issued)
        self._issued = min(8 * self._issued + 1, self.trim_every)
        start = self._reported
        if count:
            self.labels += (np.arange(start + count - 1, start - 1, -1.0) * self.step).tolist()
        self._received += count
        self._reported += count

    def report(self, parts: list[HostArray]) -> tuple[HostArray, HostArray]:
        """The values that have become final, after their times."""
        values, filled = np.empty(sum(map(len, parts))), 0
        for part in parts:
            # Which of 0 and -0 a max gives would depend on the blocks, so all give 0.
            np.add(part, 0.0, values[filled : filled + len(part)])
            filled += len(part)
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
        self.buffers.trim()
        self._trim_times()

    def _trim_times(self) -> None:
        if self.timed and self.received:
            gives_one_value = bool(self.plan.overall)
            if gives_one_value and not len(self.first_time):
                self.first_time = self.timeline.labels(0, 1)
            self.timeline.drop_before(self.received if gives_one_value else self.reported)

    def saved(self) -> dict[str, Any]:
        if self.lane is not None and (self.lane.is_even or self.lane.is_timed):
            self.lane.trim()
        self._close_lane()
        return {
            **{name: getattr(self, name) for name in _SAVED},
            "tolerance": self.buffers.tolerance if self.timed else None,
            "timeline": self.timeline.saved(),
            **self.buffers.saved(),
            **({} if self.held is None else {"held": dict(self.held)}),
            **({"shapes": dict(self.shapes)} if self.shapes else {}),
        }

    def load(self, saved: dict[str, Any]) -> None:
        for name in _SAVED:
            setattr(self, name, saved[name])
        self.held, self.shapes = saved.get("held"), saved.get("shapes", {})
        self.timeline.load(saved["timeline"])
        if saved["tolerance"] is not None:
            self._tolerate(*saved["tolerance"])
        self.buffers.load(saved)


def _fill(gaps: HostArray, before: float, seconds: HostArray) -> None:
    if len(gaps) and len(seconds):
        times = np.append(seconds[0] if before == -math.inf else before, seconds)
        gaps[len(gaps) - len(seconds) :] = ticks.between(times, ticks.TICKS_PER_SECOND)
