"""RTAMT specifications, as the formulas that have the values of its monitors."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from lark import Token, Tree

from stlx.requirements.dialect import statements
from stlx.requirements.names import Definition, Names
from stlx.syntax import operators, terms
from stlx.syntax.builder import EDGES, Builder
from stlx.syntax.expressions import Expression, Number, compare, number
from stlx.syntax.formulas import Formula
from stlx.syntax.limits import Ladder
from stlx.syntax.node import Node
from stlx.syntax.trees import position
from stlx.syntax.words import in_seconds

_ADVICE = {
    "!": "Inequality is written !==",
    "=": "Equality is written ==, and only a const is declared with a value",
    "&": "A conjunction is written & or and",
    "|": "A disjunction is written | or or",
    "#": "A comment starts with //",
    "^": "A power is written pow(x, y)",
    ":": "A formula is named with =",
}
_LADDER = Ladder(
    "XOR IFF IMPLIES OR AND SINCE UNLESS UNTIL UNARY RELATION SIGN FACTOR NEGATIVE", "", defines="="
)
_TYPES = ("float", "int", "long", "complex")
_UNITS = ("s", "ms", "us", "ns")
_LETTERS = {"!": "not", "X": "next", "Y": "prev", "sX": "s_next", "sY": "s_prev"}
_PREFIXES: dict[str, Callable[[Formula], Formula]] = {
    "not": lambda f: ~f,
    "s_next": operators.next,
    "s_prev": operators.previous,
    # The weak forms hold where there is no such sample, which makes them the duals.
    "next": lambda f: ~operators.next(~f),
    "prev": lambda f: ~operators.previous(~f),
}
_FUNCTIONS: dict[tuple[str, int], Callable[..., Expression]] = {
    ("abs", 1): abs,
    ("sqrt", 1): terms.sqrt,
    ("exp", 1): terms.exp,
    ("ln", 1): terms.log,
    ("pow", 2): pow,
    ("log", 2): lambda value, base: terms.log(value) / terms.log(base),
}


def read(text: str, dense: bool = False) -> dict[str, Formula]:
    """Its `until` and `since` are inclusive in dense time, and exclusive in discrete time."""
    return _Specification(text, inclusive=dense).read(statements(text, "RTAMT", _LADDER, _ADVICE))


class _Specification(Builder):
    """The rules of rtamt.lark that are not those of the stlx grammar."""

    def read(self, trees: list[Any]) -> dict[str, Formula]:
        types = {*_TYPES, *(tree.children[1] for tree in trees if tree.data == "module")}
        definitions = []
        for before, tree in zip([None, *trees], trees, strict=False):
            if tree.data in ("variable", "const") and tree.children[0] not in types:
                reason = f"'{tree.children[0][:40]}' is not a type, nor an operator of RTAMT"
                raise self._error(reason, tree.children[0])
            if tree.data in ("const", "named"):
                *_, name, body = tree.children
                definitions.append(Definition(str(name), position(name), body))
            elif tree.data == "unnamed":
                definitions.append(Definition("out", self._start(tree, before), tree.children[0]))
        self._names = names = Names(self._text, definitions)
        for each in definitions:
            self._has_units = False
            names[each.name] = self.build(each.body)
        if trees and trees[-1].data in ("named", "unnamed"):
            # The last assertion is what RTAMT monitors, even if it is only a number.
            last = definitions[-1]
            names[last.name] = self.formula(names[last.name], last.position)
        return names.formulas()

    def _start(self, tree: Any, before: Any) -> int:
        """Where an unnamed assertion starts. It may not run on from the assertion before it."""
        start = min(map(position, _tokens(tree)))
        if before is not None and before.data in ("named", "unnamed"):
            gap = self._text[max(map(position, _tokens(before))) : start]
            if "\n" not in gap and ";" not in gap:
                raise self._error("Expected an operator, or a new line before an assertion", start)
        return start

    def formula(self, node: Node, at: Token | int) -> Formula:
        # RTAMT takes a number as its own robustness.
        return compare(">", node, 0) if isinstance(node, Expression) else super().formula(node, at)

    def _xor(self, *items: Any) -> Formula:
        return ~self._iff(*items)

    def _reach(self, *items: Any) -> Formula:
        left, token, *window, right = items
        if token.type != "UNLESS":
            return super()._reach(*items)
        f, g = self._operands((left, token, right), self.formula)
        bounds = window[0].bounds if window else None
        never_ends = operators.always(f, bounds and (0, bounds[1]))
        return never_ends | operators.until(f, g, bounds, self._inclusive)

    def _prefix(self, token: Token, operand: Node) -> Formula:
        return _PREFIXES[_LETTERS.get(token, token)](self.formula(operand, token))

    def _window(self, bracket: Token, *items: Any) -> Any:
        (low, low_unit), (high, high_unit) = items
        self._has_units |= bool(low_unit or high_unit)
        return super()._window(
            bracket,
            number(in_seconds(low, low_unit or high_unit or "s")),
            number(in_seconds(high, high_unit or low_unit or "s")),
        )

    def _bound(self, size: Token, unit: Token | None = None) -> tuple[float, Token | None]:
        value = self._number(size) if size.type == "NUMBER" else self._name(size)
        if not isinstance(value, Number):
            name = size[:40]
            raise self._error(f"The bound '{name}' needs a value: const float {name} = 5", size)
        if unit is not None and unit not in _UNITS:
            raise self._error(f"The units of time in RTAMT are {', '.join(_UNITS)}", unit)
        return value.value, unit

    def _comparison(self, *items: Any) -> Formula:
        if len(items) > 3:
            raise self._error(
                "RTAMT would compare the robustness of the first comparison. Join the two with and",
                items[3],
            )
        return compare(items[1].replace("!==", "!="), *self._operands(items, self._expression))

    def _sum(self, *items: Any) -> Expression:
        for first, second in pairwise(items[1::2]):
            if first + second in ("-+", "/*"):
                raise self._error(
                    f"RTAMT 0.4.10 reads a {first} b {second} c as a {first} (b {second} c), and "
                    f"its later sources as (a {first} b) {second} c. Add parentheses",
                    second,
                )
        return super()._sum(*items)

    _product = _sum

    def _call(self, name: Token, *items: Node) -> Node:
        if name in EDGES and len(items) == 1:
            return EDGES[name](self.formula(items[0], name))
        if (name, len(items)) not in _FUNCTIONS:
            raise self._error(
                f"RTAMT has no such function '{name[:40]}'. It has abs, sqrt, exp, ln, rise and "
                "fall of one argument, and pow and log of two",
                name,
            )
        return _FUNCTIONS[name, len(items)](*(self._expression(item, name) for item in items))


def _tokens(root: Tree[Token]) -> list[Token]:
    return [c for tree in root.iter_subtrees() for c in tree.children if isinstance(c, Token)]
