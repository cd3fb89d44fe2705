"""Unbounded future operators on a stream, where they have a value at the first sample alone.

Those within one another become one step, whose cell `nests` works out.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NoReturn

from stlx.errors import FormulaError
from stlx.evaluation.program.nests import NotNested, as_one_operator
from stlx.evaluation.program.shifts import part_of
from stlx.evaluation.program.steps import LogicStep, Program, ShiftStep, Step, TemporalStep
from stlx.semantics import pointwise
from stlx.semantics.clocks.edges import FixedInterval
from stlx.semantics.context import Context
from stlx.semantics.operators import NOT, ONCE, PREVIOUS, TRUE
from stlx.semantics.temporal import ONE_SAMPLE
from stlx.syntax.formulas import Formula
from stlx.syntax.node import brief, walk


def is_unbounded_future(step: object) -> bool:
    return isinstance(step, TemporalStep) and step.is_unbounded and not step.operator.past


def is_partial_junction(step: Step) -> bool:
    """Whether it is part of a long junction, and so gives a state to the next part."""
    return hasattr(step, "compute") and bool(step.compute.keywords.get("more"))


def overall_steps(program: Program) -> dict[int, int]:
    """The unbounded future steps and all above them, each with one such step that it reads."""
    found: dict[int, int] = {}
    for index, step in enumerate(program.steps):
        reads = [found[each] for each in step.operands if each in found]
        if reads or is_unbounded_future(step):
            found[index] = reads[0] if reads else index
    return found


def for_a_stream(
    formula: Formula, program: Program, context: Context, is_kept: Callable[[TemporalStep], bool]
) -> Program:
    """With no unbounded future operator beneath a temporal one. Its intervals are fixed.

    `is_kept` says which of the outermost ones the stream runs as they are.
    """
    overall = overall_steps(program)
    refuse = partial(_refuse, formula, program)
    for index, inner in overall.items():
        step = program.steps[index]
        if step.measure and inner == index:
            raise FormulaError(
                f"`{step.measure}` looks ahead without bound, so on a stream it is never final. "
                f"Give its window an end, or look back, as in {step.measure}[-inf,0]."
            )
        if step.measure or isinstance(step, ShiftStep):
            refuse(inner, f"`{step.measure or 'shift'}` would need its value at each sample")
    nests = [
        index
        for index in _outermost(program, overall)
        if overall[index] != index or not is_kept(_temporal(program, index))
    ]
    if not nests:
        return program
    rebuilt = _Rebuilt(program)
    for index, step in enumerate(program.steps):
        try:
            if index in nests:
                rebuilt.nest(index, overall, context)
            else:
                rebuilt.keep(step)
        except NotNested as error:
            refuse(overall[error.index], error.reason)
    return part_of(replace(program, steps=rebuilt.steps), len(rebuilt.steps) - 1)


def _temporal(program: Program, index: int) -> TemporalStep:
    step = program.steps[index]
    assert isinstance(step, TemporalStep)
    return step


def _outermost(program: Program, overall: dict[int, int]) -> set[int]:
    """The temporal steps among them that the formula reads at its first sample."""
    read = {program.root}
    for index in reversed(overall):
        if index in read and not isinstance(program.steps[index], TemporalStep):
            read.update(program.steps[index].operands)
    return {k for k in read & overall.keys() if isinstance(program.steps[k], TemporalStep)}


class _Rebuilt:
    """A program's steps in order, with room for more between them."""

    def __init__(self, program: Program) -> None:
        self.program, self.steps, self._places = program, list[Step](), list[int]()

    def keep(self, step: Step) -> None:
        """The next of the program's steps, as it is."""
        moved = replace(step, operands=tuple([self._places[k] for k in step.operands]))
        self._places.append(self._add(moved))

    def _add(self, step: Step) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def nest(self, index: int, overall: dict[int, int], context: Context) -> None:
        """The next, as one step with all the unbounded operators within it."""
        step = _temporal(self.program, index)
        operator, literals = as_one_operator(self.program, index, overall, context)
        operands = []
        for place, sign in literals:
            own = self._in_the_first_window(step) if place == index + 1 else self._places[place]
            operands.append(own if sign > 0 else self._negated(own))
        whole = FixedInterval(0.0, math.inf)
        step = replace(step, operator=operator, interval=whole, padding="truncate", exact=True)
        self._places.append(self._add(replace(step, operands=tuple(operands))))

    def _negated(self, place: int) -> int:
        compute = partial(pointwise.connect, operator=NOT)
        return self._add(LogicStep(compute, NOT.slopes, operands=(place,), selects=True))

    def _in_the_first_window(self, step: TemporalStep) -> int:
        """`once[0,b] not previous true`."""
        past = partial(TemporalStep, selects=True, exact=True)
        true = self._add(LogicStep(partial(pointwise.connect, operator=TRUE), ()))
        is_first = self._negated(self._add(past(PREVIOUS, ONE_SAMPLE, operands=(true,))))
        return self._add(past(ONCE, step.interval, operands=(is_first,)))


def source_text(formula: Formula, program: Program, index: int) -> str:
    """That of the smallest subformula that holds the step."""
    places = program.places
    later = [node for node in walk(formula) if places.get(node.key, -1) >= index]
    return brief(min(later, key=lambda node: places[node.key], default=formula))


def _refuse(formula: Formula, program: Program, index: int, reason: str) -> NoReturn:
    word = _temporal(program, index).word
    raise FormulaError(
        f"The `{word}` in `{source_text(formula, program, index)}` is unbounded, and a stream "
        f"cannot keep it here: {reason}. Give it an interval, as in {word}[0,10], or call "
        "phi.robustness on the samples so far."
    )
