"""Which function gives each kind of node its value, and from which operands."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from stlx.semantics import arithmetic, operators
from stlx.syntax import expressions as e
from stlx.syntax import formulas as f
from stlx.syntax.intervals import Interval
from stlx.syntax.node import Node, brief

_INSTALMENT = 16


class Meaning(NamedTuple):
    """`function(scene, *operands)`, or `function(window, *operands)` if there is an interval."""

    function: Callable[..., Any]
    operands: tuple["Node | Meaning", ...]
    interval: Interval | None = None
    past: bool = False
    from_now: bool = False
    """Whether it reads its operands before the window too."""
    of_numbers: bool = False
    """Whether even a verdict takes the robustness of its operands."""


STEP = Interval(e.number(1), e.number(1))
"""The interval of `next` and `previous`. Known by identity, it counts samples and not time."""

_WINDOWED = {
    f.Eventually: (operators.eventually, False),
    f.Always: (operators.always, False),
    f.Once: (operators.eventually, True),
    f.Historically: (operators.always, True),
}


def boolean_meaning(node: Node) -> Meaning:
    """As `meaning`, where only the sign counts, and is the verdict."""
    match node:
        case f.Predicate(relation, left, right):
            return Meaning(partial(arithmetic.verdict, relation=relation), (left, right))
        case f.Integral():
            positive = partial(arithmetic.verdict, relation=">")
            return Meaning(positive, (node, e.number(0)), of_numbers=True)
    return meaning(node)


def meaning(node: Node) -> Meaning:
    """The robustness of a formula, or the value of an expression that takes no input itself."""
    match node:
        case e.Number(constant) | e.Vector(constant):
            return Meaning(partial(arithmetic.constant, value=constant), ())
        case e.Call(function, operands):
            vectors = tuple(operand.dim is not None for operand in operands)
            return Meaning(partial(arithmetic.call, function=function, vectors=vectors), operands)
        case e.Component(vector, index):
            component = partial(arithmetic.component, index=index, name=brief(vector))
            return Meaning(component, (vector,))
        case f.Predicate(relation, left, right):
            return Meaning(partial(arithmetic.margin, relation=relation), (left, right))
        case f.Truth(value):
            return Meaning(partial(operators.truth, value=value), ())
        case f.Not(operand):
            return Meaning(operators.negation, (operand,))
        case f.Implies(premise, conclusion):
            return Meaning(operators.implies, (premise, conclusion))
        case f.Junction():
            return _junction(node)
        case f.Next(operand) | f.Previous(operand):
            return Meaning(operators.next_sample, (operand,), STEP, isinstance(node, f.Previous))
        case f.Windowed(operand, interval):
            fold, past = _WINDOWED[type(node)]
            return Meaning(fold, (operand,), interval, past)
        case f.Integral(operand, interval, weight):
            summand = Meaning(operators.weighted, (operand, weight))
            return Meaning(operators.integral, (summand,), interval)
        case f.Reach(left, right, interval, inclusive):
            until = partial(operators.until, inclusive=inclusive)
            return Meaning(until, (left, right), interval, isinstance(node, f.Since), True)
    raise AssertionError(type(node))


def _junction(node: f.Junction) -> Meaning:
    """In instalments, so that 10,000 operands are never in memory together."""
    operands, counts = zip(*node.operands.items(), strict=True)
    earlier: tuple[Meaning, ...] = ()
    for start in range(0, len(operands), _INSTALMENT):
        stop = start + _INSTALMENT
        join = partial(
            operators.junction,
            largest=isinstance(node, f.Or),
            counts=counts[start:stop],
            finished=stop >= len(operands),
        )
        earlier = (Meaning(join, (*earlier, *operands[start:stop])),)
    return earlier[0]
