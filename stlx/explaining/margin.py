"""The margin: how near a response came, where its guard asked for it.

`mode == 2 implies err < 0.5` has a robustness of 0 however large `err` is, since the guard is the
nearer to turning. With `holds` around the guard, the response decides.
"""

from dataclasses import replace

from stlx.semantics.operators import HOLDS, IMPLIES
from stlx.semantics.records import Comparison
from stlx.syntax.expressions import is_a_verdict
from stlx.syntax.formulas import Formula, subformulas
from stlx.syntax.node import noted, walk
from stlx.syntax.operators import holds


def with_sure_guards(formula: Formula) -> Formula:
    """The left side of each `implies` in `holds`. It has the verdict of `formula`."""
    if "_with_sure_guards" not in vars(formula):
        verdicts, new = only_verdicts(formula), dict[str, Formula]()
        guarded = {f.key for f in implications(formula) if f.operands[0] not in verdicts}
        for node in walk(formula, _with_margins) if guarded else ():
            operands = [new[f.key] for f in _with_margins(node)]
            if node.key in guarded:
                operands[0] = holds(node.operands[0])
            new[node.key] = replace(node, written_operands=tuple(operands)) if operands else node
        made = noted(new[formula.key], names=formula._names) if new else None
        vars(formula)["_with_sure_guards"] = made
    found: Formula | None = vars(formula)["_with_sure_guards"]
    return formula if found is None else found


def _with_margins(node: Formula) -> tuple[Formula, ...]:
    """Its operands as written, unless it reads their verdicts, or adds them up."""
    operator = node.operator
    is_an_atom = operator.aggregates or operator is HOLDS or isinstance(operator, Comparison)
    return () if is_an_atom else node.written_operands


def implications(formula: Formula) -> list[Formula]:
    """Without those of an `iff`, which is one each way, and asks something of either value."""
    pairs = {f.operands: f for f in walk(formula, subformulas) if f.operator is IMPLIES}
    return [f for (left, right), f in pairs.items() if (right, left) not in pairs]


def only_verdicts(formula: Formula) -> set[Formula]:
    """The subformulas that only hold or fail, such as flags, and what is made of those alone."""
    found = set[Formula]()
    for node in walk(formula, subformulas):
        operands = subformulas(node)
        if is_a_verdict(node) or (operands and found.issuperset(operands)):
            found.add(node)
    return found
