"""A syntax tree to a formula: one method for each rule of the grammar."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from lark import Token, Tree

from stlx.errors import FormulaError, ParseError, suggestion
from stlx.syntax import operators, terms
from stlx.syntax.expressions import ANY_SIZE, Call, Expression, Param, Signal, call, number
from stlx.syntax.formulas import Formula, compare
from stlx.syntax.node import Node, brief, rewrite
from stlx.syntax.words import MEANING, SECONDS, in_seconds, unquote

_FUNCTIONS = {"abs", "sqrt", "exp", "log", "sin", "cos"}
_EXTREMES = {"min": "min", "minimum": "min", "max": "max", "maximum": "max"}
_EDGES = {"rise": operators.rise, "fall": operators.fall}
# A long text repeats its leaves.
_signal, _number = lru_cache(terms.signal), lru_cache(number)


class _Window(NamedTuple):
    bounds: tuple[Expression, Expression]
    weight: Expression | None


def _word(token: Token) -> str:
    return MEANING[token.removesuffix("_")]


class Builder:
    def __init__(self, text: str, inclusive: bool, names: Mapping[str, Node]) -> None:
        self._text, self._inclusive, self._names = text, inclusive, names
        self._units: list[Token] = []
        self._predicates: dict[tuple[str, str, str], Formula] = {}

    def build(self, root: Tree[Token]) -> Node:
        order, stack = [], [root]
        while stack:
            order.append(stack.pop())
            stack += [child for child in order[-1].children if isinstance(child, Tree)]
        built: list[Any] = []
        for tree in reversed(order):
            items = [built.pop() if isinstance(c, Tree) else c for c in reversed(tree.children)]
            items.reverse()
            try:
                built.append(getattr(self, "_" + tree.data)(*items))
            except ParseError:
                raise
            except FormulaError as error:
                at = next(item for item in items if isinstance(item, Token))
                raise self._error(str(error).removesuffix("."), at) from None
        if self._units:
            raise self._error("A unit of time belongs in an interval's bounds", self._units[0])
        return built[0]  # type: ignore[no-any-return]

    def formula(self, node: Node, at: Token | int) -> Formula:
        if isinstance(node, Formula):
            return node
        text = brief(node, 60)
        raise self._error(f"`{text}` is a number, not a formula. Compare it: {text} > 0", at)

    def _expression(self, node: Node, at: Token) -> Expression:
        if isinstance(node, Expression):
            return node
        raise self._error(f"'{at}' takes numbers, but `{brief(node, 60)}` is a formula", at)

    def _error(self, reason: str, at: Token | int) -> ParseError:
        return ParseError(reason, self._text, at if isinstance(at, int) else at.start_pos or 0)

    def _operands(self, items: tuple[Any, ...], check: Callable[[Any, Token], Any]) -> list[Any]:
        """The operands of `a op b op c`, each checked in the name of the operator beside it."""
        return [check(items[i], items[max(i - 1, 1)]) for i in range(0, len(items), 2)]

    def _iff(self, *items: Any) -> Formula:
        result, *others = self._operands(items, self.formula)
        for other in others:
            result = result.iff(other)
        return result  # type: ignore[no-any-return]

    def _implies(self, *items: Any) -> Formula:
        self._refuse_chain(items)
        premise, conclusion = self._operands(items, self.formula)
        return premise.implies(conclusion)  # type: ignore[no-any-return]

    def _or_(self, *items: Any) -> Formula:
        return operators.any_of(self._operands(items, self.formula))

    def _and_(self, *items: Any) -> Formula:
        return operators.all_of(self._operands(items, self.formula))

    def _reach(self, *items: Any) -> Formula:
        self._refuse_chain(items)
        left, token, *window, right = items
        word, _, exclusive = _word(token).partition("_")
        return getattr(operators, word)(  # type: ignore[no-any-return]
            self.formula(left, token),
            self.formula(right, token),
            self._bounds(window, token),
            self._inclusive and not exclusive,
        )

    def _refuse_chain(self, items: tuple[Any, ...]) -> None:
        first, *later = (item for item in items if isinstance(item, Token))
        if later:
            raise self._error(
                f"This chain is ambiguous. Add parentheses: (a {first} b) {later[0]} c, "
                f"or a {first} (b {later[0]} c)",
                later[0],
            )

    def _prefix(self, token: Token, operand: Node) -> Formula:
        formula, word = self.formula(operand, token), _word(token)
        return ~formula if word == "not" else getattr(operators, word)(formula)

    def _temporal(self, token: Token, *items: Any) -> Formula:
        *window, operand = items
        arguments: list[Any] = [self.formula(operand, token), self._bounds(window, token)]
        if window and window[0].weight is not None:
            arguments.append(window[0].weight)
        return getattr(operators, _word(token))(*arguments)  # type: ignore[no-any-return]

    def _bounds(self, window: list[_Window], token: Token) -> tuple[Expression, Expression] | None:
        if window and window[0].weight is not None and _word(token) != "integral":
            raise self._error(f"Only integral takes a weight, and this is {_word(token)}", token)
        return window[0].bounds if window else None

    def _window(self, bracket: Token, *items: Node) -> _Window:
        low, high, *weight = (self._expression(item, bracket) for item in items)
        while self._units and (self._units[-1].start_pos or 0) > (bracket.start_pos or 0):
            self._units.pop()
        return _Window((low, high), weight[0] if weight else None)

    def _comparison(self, *items: Any) -> Formula:
        sides = self._operands(items, self._expression)
        links = list(map(self._predicate, map(_word, items[1::2]), sides, sides[1:]))
        return operators.all_of(links) if len(links) > 1 else links[0]

    def _predicate(self, relation: str, left: Expression, right: Expression) -> Formula:
        key = relation, left.key, right.key
        if key not in self._predicates:
            self._predicates[key] = compare(relation, left, right)
        return self._predicates[key]

    def _sum(self, *items: Any) -> Expression:
        result, *others = self._operands(items, self._expression)
        for token, other in zip(items[1::2], others, strict=True):
            result = call({"**": "^", "−": "-"}.get(token, str(token)), result, other)
        return result  # type: ignore[no-any-return]

    _product = _power = _sum

    def _signed(self, sign: Token, operand: Node) -> Expression:
        value = self._expression(operand, sign)
        return value if sign == "+" else -value

    def _indexed(self, operand: Node, bracket: Token, *index: Token) -> Expression:
        value, text = self._expression(operand, bracket), "".join(index)
        if text == "t":
            return value
        if not text.lstrip("+-").isdecimal() or len(text) > 9:
            raise self._error(
                "An index is [t] or the number of a component. A name with a unit goes in "
                "backticks: `Speed [km/h]`",
                index[0],
            )
        return value[int(text)]

    def _number(self, digits: Token, unit: Token | None = None) -> Expression:
        value = float(digits)
        if math.isinf(value):
            raise self._error(
                "This number is too large for a float. For no bound write inf", digits
            )
        if unit is None:
            return _number(value)
        if unit not in SECONDS:
            raise self._error(
                f"Unexpected '{unit[:40]}' after a number. A product needs *, and the units of "
                f"time are {', '.join(SECONDS)}",
                unit,
            )
        self._units.append(unit)
        return _number(in_seconds(value, unit))

    def _constant(self, token: Token) -> Node:
        word = _word(token)
        return _number(math.inf) if word == "inf" else getattr(operators, word.upper())

    def _name(self, token: Token) -> Node:
        name = unquote(token)
        return self._names[name] if name in self._names else _signal(name)

    def _param(self, token: Token) -> Expression:
        return terms.param(unquote(token[1:]))

    def _call(self, name: Token, *items: Node) -> Node:
        known = sorted({*_FUNCTIONS, *_EXTREMES, *_EDGES, "norm"})
        if name not in known:
            advice = suggestion(name, known, "The functions are")
            raise self._error(f"Unknown function '{name[:40]}'. {advice.removesuffix('.')}", name)
        if name != "norm" and (name in _EXTREMES) != (len(items) > 1):
            wanted = "two or more arguments" if name in _EXTREMES else "one argument"
            raise self._error(f"{name} takes {wanted}", name)
        if name in _EDGES:
            return _EDGES[name](self.formula(items[0], name))
        arguments = [self._expression(item, name) for item in items]
        if name != "norm":
            return call(_EXTREMES.get(name, str(name)), *arguments)
        return terms.norm(*arguments) if len(items) > 1 else terms.norm(_vectors(arguments[0]))


def _vectors(expression: Expression) -> Expression:
    """Text declares no sizes, so in `norm(pos - $goal)` every bare name is a vector."""

    def change(node: Expression) -> Expression:
        if isinstance(node, Signal | Param):
            return type(node)(node.name, ANY_SIZE)
        return call(node.function, *node.operands) if elementwise(node) else node  # type: ignore[attr-defined]

    def elementwise(node: Node) -> bool:
        return isinstance(node, Call) and node.function not in ("norm", "hypot")

    return rewrite(expression, change, lambda node: node.children if elementwise(node) else ())
