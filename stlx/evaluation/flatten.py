"""From a formula to its program."""

import math
from functools import partial
from typing import Any, NamedTuple, assert_never, cast

from stlx.adapter import run_by_compilers
from stlx.errors import FormulaError
from stlx.evaluation import steps
from stlx.evaluation.steps import Program, Step
from stlx.semantics import pointwise
from stlx.semantics.clocks.edges import Interval
from stlx.semantics.operators import GREATER
from stlx.semantics.records import Comparison, Connective, Junction, Temporal
from stlx.semantics.temporal import ONE_SAMPLE
from stlx.syntax import expressions as e
from stlx.syntax.formulas import Formula
from stlx.syntax.node import brief, walk

_INSTALMENT = 16
"""A junction takes its operands this many at a time, so that 10,000 are never in memory."""


def program_of(formula: Any, verdict: bool = False) -> Program:
    """The steps for robustness, or for the verdict. They live as long as the formula does."""
    _attach(formula, verdict)
    return cast(Program, formula._verdict_program if verdict else formula._program)


@run_by_compilers
def _attach(formula: Formula, verdict: bool) -> bool:
    slot, kept = "_verdict_program" if verdict else "_program", vars(formula)
    if slot not in kept:
        nodes = walk(formula)
        kept["_held"] = {node.key: node.array for node in nodes if isinstance(node, e.Held)}
        kept["_held"] |= {node.key: node.function for node in nodes if isinstance(node, e.Apply)}
        kept[slot] = _Flattening(_Request(formula, verdict)).program
    return True


class _Request(NamedTuple):
    """A value that needs a step."""

    node: Any
    verdict: bool = False
    instalment: int | None = None
    """Of a junction, how many instalments come before this one. None is the last."""

    @property
    def key(self) -> tuple[str, bool, int | None]:
        return self.node.key, self.verdict, self.instalment

    def operands(self) -> list["_Request"]:
        node, verdict = self.node, self.verdict
        if not isinstance(node, Formula) or isinstance(node.operator, Comparison):
            return [_Request(child) for child in node.children]
        if isinstance(node.operator, Junction):
            number, joined = self.part_of_junction()
            earlier = [_Request(node, verdict, number - 1)] if number else []
            return earlier + [_Request(operand, verdict) for operand, _ in joined]
        if self.is_sign_of_robustness():
            return [_Request(node), _Request(e.number(0))]
        numbers = [] if node.weight is None else [node.weight]
        if node.interval is not None and node.interval.fixed is None:
            numbers += node.interval.children
        return [_Request(each, verdict) for each in node.operands] + list(map(_Request, numbers))

    def part_of_junction(self) -> tuple[int, tuple[tuple[Formula, int], ...]]:
        joined = self.node._joined
        number = (len(joined) - 1) // _INSTALMENT if self.instalment is None else self.instalment
        return number, joined[number * _INSTALMENT : (number + 1) * _INSTALMENT]

    def is_sign_of_robustness(self) -> bool:
        """Only an operator that selects can take verdicts for its operands."""
        operator = self.node.operator
        return self.verdict and isinstance(operator, Temporal) and not operator.selects


class _Flattening:
    def __init__(self, root: _Request) -> None:
        self.program = program = Program()
        places: dict[Any, int] = {}
        for request in walk(root, _Request.operands):
            operands = tuple(places[each.key] for each in request.operands())
            if isinstance(request.node, Formula):
                step = self._of_formula(request, operands)
            else:
                step = self._of_expression(request.node, operands)
            places[request.key] = self._add(step)
            if request.verdict == root.verdict:
                program.places[request.node.key] = program.root

    def _add(self, step: Step) -> int:
        self.program.steps.append(step)
        return self.program.root

    def _of_formula(self, request: _Request, operands: tuple[int, ...]) -> Step:
        node: Formula = request.node
        operator = GREATER if request.is_sign_of_robustness() else node.operator
        logic = partial(steps.LogicStep, operands=operands)
        match operator:
            case Comparison():
                meaning = pointwise.verdict if request.verdict else pointwise.margin
                return logic(partial(meaning, operator=operator), operator.slopes)
            case Connective():
                connect = partial(pointwise.connect, operator=operator)
                return logic(connect, operator.slopes, selects=len(operands) > 0)
            case Junction():
                counts = tuple(count for _, count in request.part_of_junction()[1])
                more = request.instalment is not None
                join = partial(pointwise.junction, operator=operator, counts=counts, more=more)
                return logic(join, (1,) * len(operands), selects=True)
            case Temporal():
                return self._temporal(node, operator, operands, request.verdict)
            case _:
                assert_never(operator)

    def _temporal(
        self, node: Formula, operator: Temporal, operands: tuple[int, ...], verdict: bool
    ) -> Step:
        program, interval, text = self.program, ONE_SAMPLE, ""
        count = len(node.operands) + operator.weighted
        operands, bounds = operands[:count], operands[count:]
        if operator.weighted:  # Padding stands for the product, so that is what the window reads.
            weigh = partial(pointwise.weigh)
            operands = (self._add(steps.LogicStep(weigh, (None, None), operands=operands)),)
        if node.interval is not None:
            interval = Interval(*node.interval.fixed or (0.0, math.inf))
        if node.interval is not None and bounds:
            text, program.has_bounds = brief(node.interval), True
            below = walk(node.interval)
            program.in_bounds += [each.name for each in below if isinstance(each, e.Param)]
            program.in_bounds += [each.key for each in below if isinstance(each, e.Held)]
        if operator not in program.operators:
            program.operators.append(operator)
        return steps.TemporalStep(
            operator, interval, bounds, text, verdict, operands=operands, selects=operator.selects
        )

    def _of_expression(self, node: Any, operands: tuple[int, ...]) -> Step:
        program, below = self.program, [self.program.steps[each] for each in operands]
        vectors = tuple(each.dim is not None for each in below)
        timeless = all(each.timeless for each in below) and not isinstance(node, e.Signal)
        shape: dict[str, Any] = {"operands": operands, "dim": node.dim, "timeless": timeless}
        match node:
            case e.Signal(name):
                _declare(program.signals, node)
                return steps.SignalStep(name, **shape)
            case e.Param(name):
                _declare(program.params, node)
                return steps.ParameterStep(name, **shape)
            case e.Held():
                program.held[node.key] = node.dim
                return steps.ParameterStep(node.key, **shape)
            case e.Apply():
                program.applied.append(node.key)
                return steps.ApplyStep(node.key, brief(node), vectors, **shape)
            case e.Number(value) | e.Vector(value):
                compute: Any = partial(pointwise.constant, value=value)
            case e.Component(vector, index):
                compute = partial(pointwise.component, index=index, name=brief(vector))
            case e.Call(function):
                compute = partial(pointwise.call, function=function, vectors=vectors)
        return steps.ArithmeticStep(compute, **shape)


def _declare(dims: dict[str, int | None], node: e.Signal | e.Param) -> None:
    both = {dims.get(node.name, node.dim), node.dim}
    if len(both) > 1 and (None in both or e.ANY_SIZE not in both):
        uses = " and as ".join(sorted(map(_described, both)))
        raise FormulaError(
            f"`{brief(node)}` is used as {uses}. Give it one shape throughout. In text, every "
            "bare name in norm(...) is a vector; for scalars write norm(x, y)."
        )
    dims[node.name] = max(both, key=lambda dim: dim or 0)


def _described(dim: int | None) -> str:
    return "a scalar" if dim is None else "a vector" + (f" of size {dim}" if dim > 0 else "")
