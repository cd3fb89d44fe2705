"""Dense time on many clocks: each part of the formula runs on breakpoints of its own.

On those of the whole formula, `k` clocks would take `k` times `k` values. So a part that reads few
clocks becomes a signal, and a junction joins such signals a few at a time.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from stlx.arrays import Array
from stlx.evaluation.program.shifts import part_of
from stlx.evaluation.program.steps import LogicStep, SignalStep, Step
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.held_signals import HeldSignal, on_breakpoints
from stlx.evaluation.times.breakpoints import Breakpoints, Need, Span
from stlx.semantics import pointwise
from stlx.semantics.clocks import Dense

FEW_CLOCKS = 8
FEWEST_VALUES = 2**17
"""In clocks times aligned times. With fewer, the fixed cost of each part outweighs the saving."""
JOINED_AT_ONCE = 4


def has_many_clocks(evaluation: Evaluation, held: Mapping[str, HeldSignal], aligned: int) -> bool:
    clocks = len({id(each.times) for each in held.values()})
    if clocks <= FEW_CLOCKS or clocks * aligned < FEWEST_VALUES:
        return False
    if any([step.is_continuous for step in evaluation.program.steps]):
        return False  # Its value at the end of a stretch does not hold on a part of that.
    junctions: list[Any] = list(filter(_is_a_junction, evaluation.program.steps))
    operators = {step.compute.keywords["operator"] for step in junctions}
    cells = [operator.cell(evaluation.context) for operator in operators]
    return all([cell.commutative and cell.idempotent and len(cell.neutral) == 1 for cell in cells])


class Parts:
    """As each step is computed, it becomes a signal of the program."""

    def __init__(
        self,
        evaluation: Evaluation,
        held: Mapping[str, HeldSignal],
        whole: Breakpoints,
        compute: Callable[[Evaluation], Array],
    ) -> None:
        program = evaluation.program
        self._evaluation, self._whole, self._compute = evaluation, whole, compute
        self._program = replace(program, steps=list(program.steps), signals=dict(program.signals))
        self._held, self._root = dict(held), program.root
        self._readers = Counter([each for step in program.steps for each in set(step.operands)])
        self._clocks: list[frozenset[int] | None] = []
        """Those that each step reads, or None if they are many."""
        for step in program.steps:
            below = [self._clocks[each] for each in step.operands]
            if isinstance(step, SignalStep):
                below = [frozenset([id(held[step.name].times)])]
            own = frozenset[int]().union(*filter(None, below))
            self._clocks.append(None if None in below or len(own) > FEW_CLOCKS else own)

    def evaluation(self, need: Need) -> Evaluation:
        """That of the formula's own values, as a signal on the aligned times."""
        self._spans = self._whole.spans(need)
        self._solve(self._root)
        program, times = part_of(self._program, self._root), self._whole.alignment.times
        clock = Dense(times if need != "first" else times[:1], self._whole.slack, self._whole.host)
        last = on_breakpoints(self._evaluation, program, self._held, clock)
        # With the inputs beside it, one that the result does not read has a gradient of zero.
        return replace(last, signals=self._evaluation.signals | last.signals)

    def _solve(self, index: int) -> None:
        step = self._program.steps[index]
        if isinstance(step, SignalStep) or (
            self._clocks[index] == frozenset() and index != self._root
        ):
            return
        if self._clocks[index] is None and _is_a_junction(step):
            self._join(index, self._members(index))
            return
        for operand in step.operands if self._clocks[index] is None else ():
            self._solve(operand)
        self._to_a_signal(index, index, self._spans[index])

    def _members(self, index: int) -> list[int]:
        """The operands of a junction, with those of its earlier instalments."""
        members: list[int] = []
        while True:
            step: Any = self._program.steps[index]
            count = len(step.compute.keywords["counts"])
            members += reversed(step.operands[-count:])
            if count == len(step.operands):
                return members[::-1]
            index = step.operands[0]

    def _join(self, index: int, members: list[int], is_whole: bool = True) -> int:
        """As a balanced tree, depth first, so that few of its parts wait at once."""
        steps, size = self._program.steps, -(-len(members) // JOINED_AT_ONCE)
        if size == 1:
            for member in members:
                self._solve(member)
        else:
            groups = [members[at : at + size] for at in range(0, len(members), size)]
            members = [self._join(index, group, is_whole=False) for group in groups]
        step: Any = steps[index]
        compute = partial(step.compute, counts=(1,) * len(members), more=False)
        steps.append(replace(step, compute=compute, operands=tuple(members)))
        place = index if is_whole else len(steps) - 1
        self._to_a_signal(place, len(steps) - 1, self._spans[index])
        return place

    def _to_a_signal(self, index: int, root: int, span: Span) -> None:
        """Compute the step `root`, and let the result stand at `index`."""
        program, step = part_of(self._program, root), self._program.steps[root]
        changes = {key: self._held[key].times for key in program.signals}
        clock = self._whole.of_a_part(program, changes, span)
        values = self._compute(on_breakpoints(self._evaluation, program, self._held, clock))
        for operand in step.operands:
            if self._readers[operand] <= 1:
                self._held.pop(_key(operand), None)
        self._held[_key(index)] = HeldSignal(
            clock.breakpoints, values, clock.slack, has_stretches=True
        )
        self._program.signals[_key(index)] = step.dim
        self._program.steps[index] = SignalStep(_key(index), dim=step.dim)


def _key(index: int) -> str:
    return f"\0part {index}"


def _is_a_junction(step: Step) -> bool:
    return isinstance(step, LogicStep) and step.compute.func is pointwise.junction
