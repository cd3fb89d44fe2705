"""Which steps of a program have one shape, and so can run as one group.

Two steps have one shape if they apply the same operation to operands of one shape. They may differ
in their numbers, signals, parameters and components, and often in their intervals.
"""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, Literal, NamedTuple

from stlx.arrays import ANY_SIZE
from stlx.evaluation.program.steps import (
    ArithmeticStep,
    LogicStep,
    ParameterStep,
    Program,
    SignalStep,
    Step,
    TemporalStep,
)
from stlx.semantics import pointwise

Kind = Literal["given", "constant", "component", "junction", "temporal", "pointwise"]
"""A step is "given" if it must be computed alone: an input, or a user's function."""

_MOST_WINDOWS = 8
"""An interval that an operator has this often, as a share of its steps, is part of their shape."""
_ANY_COST = 100


class StepShape(NamedTuple):
    kind: Kind
    size: int | None
    """That of a vector."""
    cost: int
    """About how many operations one member takes."""
    width: int
    """How many values one member has at a sample, where its junctions are at their widest."""


class Shapes:
    def __init__(self, program: Program, sizes: Mapping[tuple[type, str], int]) -> None:
        """`sizes` has those of the vectors that the data decides, by kind of step and name."""
        self.steps, self._sizes = program.steps, sizes
        self.all: list[StepShape] = []
        """Each comes after those of its operands."""
        self.numbers: list[int] = []
        """For each step, the place of its shape."""
        self.operands: list[tuple[int, ...]] = []
        """For each step. A junction has all of its instalments', with those of a shape together."""
        self.counts: dict[int, tuple[int, ...]] = {}
        """For each junction, how often each of its operands occurs."""
        temporal = [step for step in self.steps if isinstance(step, TemporalStep)]
        self._uses = Counter(step.operator for step in temporal)
        self._windows = Counter((step.operator, step.interval) for step in temporal)
        known: dict[Hashable, int] = {}
        for index, step in enumerate(self.steps):
            self.operands.append(self._operands(index, step))
            kind, size = self._kind(index, step), self._size(step)
            below = () if kind == "given" else [self.numbers[k] for k in self.operands[index]]
            how = step.timeless, step.exact, step.side, self._operation(index, step, kind)
            key = kind, size, *how, *below
            self.numbers.append(known.setdefault(key, len(known)))
            if len(known) > len(self.all):
                self.all.append(_shape(kind, size, [self.all[each] for each in below]))

    def of(self, index: int) -> StepShape:
        return self.all[self.numbers[index]]

    def _operands(self, index: int, step: Step) -> tuple[int, ...]:
        if _function(step) is not pointwise.junction or options(step)["more"]:
            return step.operands
        joined: list[tuple[int, int]] = []
        while True:
            counts = options(step)["counts"]
            joined[:0] = zip(step.operands[-len(counts) :], counts, strict=True)
            if len(step.operands) == len(counts):
                break
            step = self.steps[step.operands[0]]
        joined.sort(key=lambda pair: (self.numbers[pair[0]], pair[1]))
        operands, self.counts[index] = zip(*joined, strict=True)
        return operands

    def _kind(self, index: int, step: Step) -> Kind:
        if isinstance(step, TemporalStep):
            return "temporal"
        if _function(step) is pointwise.constant:
            return "constant"
        if _function(step) is pointwise.component:
            size = self.of(step.operands[0]).size or 0
            # Computed alone, a component that the data lacks raises its own error.
            return "component" if -size <= options(step)["index"] < size else "given"
        if _function(step) is pointwise.junction:
            return "junction" if index in self.counts else "given"
        return "given" if _function(step) is None else "pointwise"

    def _size(self, step: Step) -> int | None:
        if step.dim != ANY_SIZE:
            return step.dim
        if isinstance(step, SignalStep | ParameterStep):
            return self._sizes[type(step), step.name]
        return max(self.of(each).size or 0 for each in step.operands)

    def _operation(self, index: int, step: Step, kind: Kind) -> Hashable:
        if isinstance(step, TemporalStep):
            uses = self._windows[step.operator, step.interval]
            is_common = _MOST_WINDOWS * uses >= self._uses[step.operator]
            # A sum would round otherwise among windows of several widths.
            window = step.interval if is_common or step.measure else step.is_unbounded
            return step.operator, step.verdict, step.padding, step.bounds, window
        if kind == "junction":
            return options(step)["operator"], self.counts[index]
        return (_function(step), *options(step).values()) if kind == "pointwise" else None


def _shape(kind: Kind, size: int | None, operands: list[StepShape]) -> StepShape:
    costs, widths = [each.cost for each in operands], [each.width for each in operands]
    if kind == "junction":
        return StepShape(kind, size, min(sum(costs) + len(costs) - 1, _ANY_COST), sum(widths))
    if kind == "component" and operands[0].kind == "given":  # The vector is in memory already.
        return StepShape(kind, size, 0, 1)
    own = {"given": 0, "constant": 0, "component": 0, "temporal": 4}.get(kind, 1)
    return StepShape(kind, size, min(sum(costs) + own, _ANY_COST), max([size or 1, *widths]))


def _function(step: Step) -> Any:
    return step.compute.func if isinstance(step, ArithmeticStep | LogicStep) else None


def options(step: Step) -> dict[str, Any]:
    """The keywords with which a pointwise step calls its function."""
    assert isinstance(step, ArithmeticStep | LogicStep)
    return step.compute.keywords
