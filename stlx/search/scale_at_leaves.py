"""A formula with each `scale` moved down to the comparisons beneath it.

Its exact robustness is the same, a number as padding aside. But every max and min in it then works
in the units of the result, so one `beta` suits them all.
"""

from dataclasses import replace
from functools import cache
from typing import Any

from stlx.semantics.operators import SCALE
from stlx.semantics.records import Comparison, Connective
from stlx.syntax.formulas import Formula, subformulas
from stlx.syntax.node import MAX_DEPTH, walk


def scaled_at_leaves(phi: Formula) -> Formula:
    has_weights = any(node.operator is SCALE for node in walk(phi, subformulas))
    if not has_weights or phi.depth > MAX_DEPTH // 2:
        return phi
    weights: dict[str, Any] = {}

    @cache
    def moved(node: Formula, keys: tuple[str, ...]) -> Formula:
        operator = node.operator
        if operator is SCALE and node.weight is not None:
            weights[node.weight.key] = node.weight
            return moved(node.operands[0], (*keys, node.weight.key))
        if isinstance(operator, Connective) and operator.of_verdicts:
            return node
        if not isinstance(operator, Comparison):
            return replace(
                node, written_operands=tuple(moved(each, keys) for each in node.written_operands)
            )
        for key in keys:
            node = Formula(SCALE, (node,), weight=weights[key])
        return node

    return moved(phi, ())
