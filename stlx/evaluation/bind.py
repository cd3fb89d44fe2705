"""`Formula.bind`: parameters as numbers."""

from dataclasses import replace
from typing import Any

import numpy as np

from stlx.arrays import ANY_SIZE
from stlx.errors import SignalError
from stlx.evaluation.inputs.lookup import find_params
from stlx.evaluation.inputs.warnings import Warnings
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.static import static
from stlx.semantics.operators import SCALE
from stlx.syntax import expressions as e
from stlx.syntax.formulas import Formula, Interval
from stlx.syntax.intervals import as_bound, as_interval
from stlx.syntax.node import Node, noted, rewrite, walk
from stlx.syntax.operators import scale


def bind(formula: Formula, params: Any) -> Formula:
    program = program_of(formula)
    find_params(params, ())
    Warnings.of(formula, program).about_params(params, are_all_given=False)
    given = {name: dim for name, dim in program.params.items() if name in (params or ())}
    values = {name: _checked(name, params[name], dim) for name, dim in given.items()}

    def as_number(node: Node, in_a_bound: bool = False) -> Node:
        if not (isinstance(node, e.Param) and node.name in values):
            return node
        value = values[node.name]
        return as_bound(value, 0) if in_a_bound and not value.ndim else e.as_expression(value)

    # A bound in float32 is read as the decimal that it stands for, so intervals go first.
    def of_interval(node: Node) -> Node:
        if not isinstance(node, Interval) or node.fixed:
            return node
        low, high = [
            rewrite(end, lambda x: _simplified(as_number(x, True))) for end in node.children
        ]
        ends = as_bound(low, -1), as_bound(high, 1)
        start, end = [each.constant for each in ends]
        if start is None or end is None:
            return as_interval(ends)
        return as_interval((start, max(start, end)))

    bound = rewrite(rewrite(formula, of_interval), lambda node: _simplified(as_number(node)))
    return noted(bound, units=any(node._has_units for node in walk(formula)))


def _checked(name: str, given: Any, dim: int | None) -> Any:
    value = static(given, name)
    if dim is None and value.size == 1:
        return value.reshape(())
    if dim is not None and value.ndim == 1 and dim in (ANY_SIZE, len(value)):
        return value
    wanted = "one number" if dim is None else "one vector" + f" of size {dim}" * (dim > 0)
    raise SignalError(
        f"`bind` takes {wanted} for {name!r}, but it has the shape {np.shape(value)}. Pick one "
        "batch row, or pass `params=` at each call."
    )


def _simplified(node: Node) -> Node:
    """As the same text with numbers in it would be read."""
    match node:
        case e.Component(e.Vector(values), index):
            if not -len(values) <= index < len(values):
                raise SignalError(f"A vector has {len(values)} components, and no number {index}.")
            return e.number(values[index])
        case e.Call(function, (e.Number() as operand,)) if function.word == "neg":
            return -operand
        case e.Call(_, operands, dim) if dim == ANY_SIZE:
            size = max([each.dim or ANY_SIZE for each in operands])
            sized = [_sized(each, size) for each in operands]
            return replace(node, operands=tuple(sized), dim=size)
        case Formula(operator, (operand,), _, weight) if operator is SCALE:
            return scale(operand, weight)
    return node


def _sized(node: e.Expression, size: int) -> e.Expression:
    if isinstance(node, e.Signal) and node.dim == ANY_SIZE:
        return e.Signal(node.name, size)
    return node
