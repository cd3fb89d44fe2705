"""A long block of a stream in the compiled loop.

A step whose windows are all bounded reads only the samples near its own. In the middle of a block
its values are therefore the block's own trace, and they leave nothing that a later sample reads. So
only the block's two ends pass through its buffers, joined as if the middle were not there.
"""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.dataflow import Machine, NotCompiled
from stlx.evaluation.program.shifts import part_of
from stlx.evaluation.program.steps import Pointwise, Program, SignalStep, TemporalStep
from stlx.evaluation.run.compiled import run_compiled
from stlx.monitor.plan import Pace, PacedSteps
from stlx.monitor.windows import StreamWindow
from stlx.semantics.clocks import Clock
from stlx.semantics.clocks.stream import EvenStream, TimedStream


class Middle(NamedTuple):
    traced: range
    """The samples whose values come from the trace."""
    skipped: range
    """Those of them that none of the others reads."""


class BoundedPart:
    """The steps with only bounded windows at or beneath them: their paces, and the rest's."""

    def __init__(self, plan: PacedSteps) -> None:
        self.plan, self.depths = plan, _depths(plan)
        self.paces = [own for pace in plan.paces if (own := self._only(pace, True)) is not None]
        self.rest = [own for pace in plan.paces if (own := self._only(pace, False)) is not None]
        read = {k for pace in self.rest for step in pace.steps for k in plan.steps[step].operands}
        results = (read | {plan.program.root}) & (self.depths.keys() - set(plan.inputs))
        self._programs = {index: self._program_of(index) for index in results}
        """Those of its steps that the rest reads, or the formula itself."""

    def _only(self, pace: Pace, bounded: bool) -> Pace | None:
        steps = [index for index in pace.steps if (index in self.depths) == bounded]
        if pace.source is not None and (pace.source in self.depths) == bounded:
            return replace(pace, steps=steps)
        if not steps:
            return None
        if pace.source is None:
            return replace(pace, steps=steps)
        # Its source has given its values already. Any operand in the pace has as many.
        operands = set(self.plan.steps[steps[0]].operands) - self.plan.constants.keys()
        return replace(pace, source=min(operands), steps=steps)

    def _program_of(self, result: int) -> Program:
        """Its signals are named after the places of the plan's inputs."""
        steps = list(self.plan.steps)
        for index in self.plan.inputs:
            steps[index] = SignalStep(str(index))
        signals = dict.fromkeys(map(str, self.plan.inputs))
        part = part_of(replace(self.plan.program, steps=steps, signals=signals), result)
        operators = {step.operator: None for step in part.steps if isinstance(step, TemporalStep)}
        return replace(part, operators=list(operators), measures=set())

    def middle(self, windows: Mapping[int, StreamWindow], times: HostArray, count: int) -> Middle:
        """Of a block of `count` samples."""
        clocks = [window.clock for index, window in windows.items() if index in self.depths]
        depth = max(self.depths.values(), default=0)

        def past_all_windows(sample: int, sign: int) -> int:
            for _ in range(depth):
                sample = _past_one_window(clocks, times, min(max(sample, 0), count - 1), sign)
            return sample

        traced = range(past_all_windows(0, 1), past_all_windows(count - 1, -1))
        skipped = range(past_all_windows(traced.start, 1), past_all_windows(traced.stop, -1))
        if not depth or 2 * len(skipped) < count:
            raise NotCompiled("no bounded window, or one too wide for the block")
        return Middle(traced, skipped)

    def traces(
        self, inputs: list[HostArray], clock: Clock | None, count: int, machine: Machine
    ) -> dict[int, HostArray]:
        """Those of its results on a block by itself. With no `clock`, that is the plan's."""
        whole = self.plan.evaluation
        context = replace(whole.context, clock=clock or whole.context.clock, length=count)
        signals = dict[str, Array](zip(map(str, self.plan.inputs), inputs, strict=True))
        block = replace(whole, context=context, signals=signals)
        return {
            index: np.asarray(run_compiled(replace(block, program=program), machine))
            for index, program in self._programs.items()
        }


def _depths(plan: PacedSteps) -> dict[int, int]:
    """For each bounded step, the most windows within one another at and beneath it."""
    depths = dict.fromkeys(plan.inputs, 0)
    for pace in plan.paces:
        for index in pace.steps:
            step = plan.steps[index]
            operands = [k for k in step.operands if k not in plan.constants]
            is_window = isinstance(step, TemporalStep)
            # A sum would round in another way in the trace.
            is_exact = not is_window or (step.selects and not step.measure)
            if is_exact and not step.is_unbounded and all(k in depths for k in operands):
                depths[index] = max([depths[k] for k in operands], default=0) + is_window
        if pace.queues and not depths.keys() >= set(pace.steps):
            for index in pace.steps:  # They share the queues, which cannot hold both kinds.
                depths.pop(index, None)
    return depths


def _past_one_window(
    clocks: list[EvenStream | TimedStream], times: HostArray, sample: int, sign: int
) -> int:
    """A sample that lies beyond the widest window of `sample`, forwards or backwards."""
    by_samples = max(int(clock.far) if clock.times is None else 0 for clock in clocks)
    # The tolerance may yet grow to its cap.
    spans = [clock.far + clock.cap for clock in clocks if isinstance(clock, TimedStream)]
    by_time = 0
    if spans:
        moment = times[sample] + sign * max(spans)
        by_time = abs(int(times.searchsorted(moment, "right" if sign > 0 else "left")) - sample)
    # A window may read the sample before it, and is closed only by the sample after it.
    return sample + sign * (max(by_samples, by_time) + 2)


class Lags:
    """The flow that counts, for each step, the samples so far at which it is not final."""

    def __init__(self, part: BoundedPart, windows: Mapping[int, StreamWindow], queued: list[int]):
        self.windows, self.queued = windows, queued
        self.values = dict.fromkeys([*part.plan.inputs, *part.plan.constants], 0)
        part.plan.run(self, part.paces)

    def entering(self, pace: Pace) -> AbstractContextManager[dict[int, int]]:
        return nullcontext({k: self.values[k] + self.queued[at] for k, at in pace.queues.items()})

    def pointwise(self, index: int, step: Pointwise, operands: list[int]) -> None:
        self.values[index] = max(operands, default=0)

    def temporal(self, index: int, step: TemporalStep, operands: list[int]) -> None:
        window = self.windows[index]
        self.values[index] = max(operands) + window.kept - window.done
