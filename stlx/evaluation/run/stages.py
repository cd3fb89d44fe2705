"""Stages, and the one schedule that runs them over chunks of samples.

A bounded window needs only a halo of samples around its chunk. An unbounded one starts a stage:
it takes a carry, the state of its cell over all the samples beyond the chunk. Those are the later
samples, or the earlier ones for a past operator.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar

from stlx.arrays import State
from stlx.evaluation.program.steps import Program, TemporalStep
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.plan import Demand, Plan, make_plan
from stlx.semantics.temporal import Direction, is_associative
from stlx.semantics.windows import Folded

S = TypeVar("S")


class Carry(NamedTuple, Generic[S]):
    state: S
    size: int
    """How many samples it stands for, counted from the far end of the signal."""


def stages_of(program: Program, plan: Plan) -> list[Demand]:
    """Each unbounded operator of the plan, and then its last step."""
    return [each for each in plan if each is plan[-1] or program.steps[each.step].is_unbounded]


@dataclass
class Stage:
    """One step, with all that lies between it and the steps that are `known`."""

    evaluation: Evaluation
    index: int
    known: Any
    """Chunks by the place of their step. For planning alone, any container of those places."""

    def __post_init__(self) -> None:
        step = self.evaluation.program.steps[self.index]
        self.temporal = step if isinstance(step, TemporalStep) and step.is_unbounded else None

    def summarise(self, chunk: range) -> State:
        """The state of the cell over the samples `chunk` alone."""
        *below, own = self.plan_of_summary(chunk)
        chunks = dict(self.known)
        self.evaluation.compute(below, chunks)
        return self._direction.summary(chunk, self.evaluation.operands(own, chunks))

    def combine(self, near: State, far: State) -> State:
        """The state over two neighbouring chunks."""
        return self._direction.operator.cell(self._direction.context).combine(near, far)

    def values(self, chunk: range, carry: Carry[State] | None = None) -> Folded:
        """The trace on `chunk`, given the state from beyond it."""
        state, size = carry or (None, 0)
        return self.evaluation.values(self.plan_of_values(chunk, size), self.known, state)

    def plan_of_summary(self, chunk: range) -> Plan:
        return self._plan(chunk, chunk)

    def plan_of_values(self, chunk: range, carried: int) -> Plan:
        if self.temporal is None:
            return self._plan(chunk, None)
        return self._plan(chunk, self._direction.reads(chunk, self.temporal.interval, carried))

    def _plan(self, chunk: range, reads: range | None) -> Plan:
        program, context = self.evaluation.program, self.evaluation.context
        return make_plan(program, context, self.index, chunk, self.known, reads)

    @property
    def carries(self) -> bool:
        """If an unbounded operator does not, each chunk reads to the end of the signal."""
        step = self.temporal
        if step is None or step.bounds:
            return False
        return is_associative(step.operator, self.evaluation.context_of(step))

    def far_first(self, chunks: list[range]) -> list[range]:
        return chunks[::-1] if self.carries and not self._direction.operator.past else chunks

    def beyond(self, chunk: range) -> int:
        """How many samples a carry for `chunk` may stand for: those in all its windows but one."""
        return max(self.in_window(chunk, -1) - 1, 0) if self.carries else 0

    def not_yet_carried(self, chunk: range, carry: Carry[Any] | None) -> range:
        length, carried = self.evaluation.context.length, 0 if carry is None else carry.size
        samples = range(length - self.beyond(chunk), length - carried)
        return self._direction.facing(samples) if samples else samples

    def in_window(self, chunk: range, at: int) -> int:
        """How many samples lie in the widest window of `chunk`, at 0, or the narrowest, at -1."""
        assert self.temporal is not None
        context, sample = self._direction.context, self._direction.facing(chunk)[at]
        return max(context.length - context.clock.opens(sample, self.temporal.interval), 0)

    @cached_property
    def _direction(self) -> Direction:
        assert self.temporal is not None
        return self.evaluation.direction(self.temporal)


class Executor(NamedTuple, Generic[S]):
    """What runs a stage's three functions: at once, or as tasks of a graph."""

    summarise: Callable[[range], S]
    combine: Callable[[S, S], S]
    values: Callable[[range, Carry[S] | None], S | None]
    """It keeps the values. It may give the state of the widest window, to spare a summary."""


def schedule(
    stage: Stage,
    executor: Executor[S],
    samples: range,
    grid: Sequence[int],
    carry: Carry[S] | None = None,
) -> None:
    """Have the values of `samples` computed, in chunks that end at the samples of `grid`."""
    for chunk in stage.far_first(chunks_of(samples, grid)):
        for part in stage.far_first(chunks_of(stage.not_yet_carried(chunk, carry), grid)):
            summary = executor.summarise(part)
            if carry is None:
                carry = Carry(summary, len(part))
            else:
                carry = Carry(executor.combine(summary, carry.state), len(part) + carry.size)
        state = executor.values(chunk, carry)
        if state is not None and stage.carries and (size := stage.in_window(chunk, 0)):
            carry = Carry(state, size)


def chunks_of(samples: range, grid: Sequence[int]) -> list[range]:
    inner = grid[bisect_right(grid, samples.start) : bisect_left(grid, samples.stop)]
    return [range(a, b) for a, b in pairwise([samples.start, *inner, samples.stop]) if a < b]
