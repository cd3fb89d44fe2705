"""Unbounded future operators on a stream, where they have a value at the first sample alone."""

from collections.abc import Callable
from typing import NoReturn

from stlx.errors import FormulaError
from stlx.evaluation.program.steps import Program, ShiftStep, Step, TemporalStep
from stlx.syntax.formulas import Formula
from stlx.syntax.node import brief, walk


def is_unbounded_future(step: object) -> bool:
    return isinstance(step, TemporalStep) and step.is_unbounded and not step.operator.past


def is_partial_junction(step: Step) -> bool:
    """Whether it is part of a long junction, and so gives a state to the next part."""
    return hasattr(step, "compute") and bool(step.compute.keywords.get("more"))


def overall_steps(
    formula: Formula, program: Program, is_allowed: Callable[[TemporalStep], bool], which: str
) -> set[int]:
    """The unbounded future steps and all above them. `which` says in words what `is_allowed`."""
    below: dict[int, int] = {}  # For each of them, an unbounded future step that it reads.
    for index, step in enumerate(program.steps):
        reads = [below[each] for each in step.operands if each in below]
        if step.measure and is_unbounded_future(step):
            raise FormulaError(
                f"`{step.measure}` looks ahead without bound, so on a stream it is never final. "
                f"Give its window an end, or look back, as in {step.measure}[-inf,0]."
            )
        if (isinstance(step, TemporalStep | ShiftStep) or step.measure) and reads:
            _refuse(formula, program, reads[0], which)
        if isinstance(step, TemporalStep) and is_unbounded_future(step):
            if not is_allowed(step):
                _refuse(formula, program, index, which)
            reads = [index]
        if reads:
            below[index] = reads[0]
    return set(below)


def source_text(formula: Formula, program: Program, index: int) -> str:
    """That of the smallest subformula that holds the step."""
    places = program.places
    later = [node for node in walk(formula) if places.get(node.key, -1) >= index]
    return brief(min(later, key=lambda node: places[node.key]))


def _refuse(formula: Formula, program: Program, index: int, which: str) -> NoReturn:
    step = program.steps[index]
    assert isinstance(step, TemporalStep)
    raise FormulaError(
        f"The `{step.word}` in `{source_text(formula, program, index)}` is unbounded. On a stream, "
        f"stlx keeps a running value only for {which}, alone or in a Boolean combination. Give it "
        f"an interval, as in {step.word}[0,10], or call phi.robustness on the samples so far."
    )
