"""Which signals of a formula hold text, or may.

`changed`, `missing`, `age` and `a == b` only tell values apart, so they take numbers or text. Text
is then read as a code, which is a number that stands for it.
"""

from collections.abc import Collection
from typing import NamedTuple

from stlx.errors import FormulaError
from stlx.semantics.records import Comparison
from stlx.syntax import expressions as e
from stlx.syntax.formulas import Formula
from stlx.syntax.node import Node, walk
from stlx.syntax.words import quote


class TextSignals(NamedTuple):
    coded: set[str]
    """Those that hold text, and whose codes are read."""
    undecided: set[str]
    """Those that may hold either."""
    pairs: list[tuple[str, str]]
    """Those of the undecided that are compared with one another."""


def text_signals(formula: Formula, known: Collection[str]) -> TextSignals:
    """The data has shown that the `known` ones hold text."""
    nodes = walk(formula, lambda node: () if _told_apart(node) else node.children)
    texts = {*known, *[signal_of(node.children[0]) for node in nodes if e.compares_text(node)]}
    numbers = {node.name for node in nodes if isinstance(node, e.Signal)}
    pairs = [(names[0], names[1]) for names in map(_told_apart, nodes) if len(names) > 1]
    texts = _with_partners(texts, pairs)
    coded = {name for node in nodes if not e.compares_text(node) for name in _told_apart(node)}
    if both := texts & numbers:
        raise FormulaError(
            f"`{quote(min(both))}` is compared with text, and is also used as a number. It can "
            "hold only one of the two: put the number in quotes as well."
        )
    numbers = _with_partners(numbers, pairs)
    undecided = coded - numbers - texts
    return TextSignals(coded & texts, undecided, [x for x in pairs if x[0] in undecided])


def signal_of(node: Node) -> str:
    """The name of a scalar signal, now or at another time; or else nothing."""
    while isinstance(node, e.Shift):
        node = node.operand
    return node.name if isinstance(node, e.Signal) and node.dim is None else ""


def _told_apart(node: Node) -> tuple[str, ...]:
    """The signals that this node reads, if it does no arithmetic on them."""
    if e.compares_text(node):
        return (signal_of(node.children[0]),)
    operator = getattr(node, "operator", None)
    is_equality = isinstance(operator, Comparison) and operator.word in ("==", "!=")
    word = node.function.word if isinstance(node, e.Call) else getattr(node, "word", "")
    if not (is_equality or isinstance(node, e.Changed) or word in ("missing", "age")):
        return ()
    names = tuple(map(signal_of, node.children))
    return names if all(names) else ()


def _with_partners(names: set[str], pairs: list[tuple[str, str]]) -> set[str]:
    partners: dict[str, list[str]] = {}
    for first, second in pairs:
        partners.setdefault(first, []).append(second)
        partners.setdefault(second, []).append(first)
    found, waiting = set(names), list(names)
    while waiting:
        fresh = set(partners.get(waiting.pop(), ())) - found
        found |= fresh
        waiting += fresh
    return found
