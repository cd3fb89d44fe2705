"""A syntax tree to a formula: one method for each rule of the grammar."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple, TypeVar

from lark import Token, Tree

from stlx.errors import FormulaError, ParseError, suggestion
from stlx.semantics.functions import FUNCTIONS
from stlx.semantics.operators import OPERATORS
from stlx.semantics.records import Temporal
from stlx.syntax import operators, terms
from stlx.syntax.expressions import ANY_SIZE, Call, Expression, Param, Signal, call, compare, number
from stlx.syntax.formulas import Formula
from stlx.syntax.node import Node, brief, rewrite
from stlx.syntax.trees import position
from stlx.syntax.words import MEANING, SECONDS, in_seconds, unquote

CALLED = {
    name: function
    for function in FUNCTIONS.values()
    for name in function.spellings
    if name.isidentifier()
}
EDGES = {"rise": operators.rise, "fall": operators.fall}
_ARITIES = {1: "one argument", 2: "two arguments", None: "two or more arguments"}
# A long text repeats its leaves.
_signal = lru_cache(terms.signal)
_number = lru_cache(number)

T = TypeVar("T")


class _Window(NamedTuple):
    bounds: tuple[Expression, Expression]
    weight: Expression | None


def _word(token: Token) -> str:
    spelling = token.removesuffix("_")
    return MEANING.get(spelling, spelling)


class Builder:
    def __init__(self, text: str, inclusive: bool, names: Mapping[str, Node] | None = None) -> None:
        self._text = text
        self._inclusive = inclusive
        self._names = {} if names is None else names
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
        return ParseError(reason, self._text, at if isinstance(at, int) else position(at))

    def _operands(self, items: tuple[Any, ...], check: Callable[[Any, Token], T]) -> list[T]:
        """The operands of `a op b op c`, each checked in the name of the operator beside it."""
        return [check(items[i], items[max(i - 1, 1)]) for i in range(0, len(items), 2)]

    def _iff(self, *items: Any) -> Formula:
        return reduce(Formula.iff, self._operands(items, self.formula))

    def _implies(self, *items: Any) -> Formula:
        self._refuse_chain(items)
        premise, conclusion = self._operands(items, self.formula)
        return premise.implies(conclusion)

    def _or_(self, *items: Any) -> Formula:
        return operators.any_of(self._operands(items, self.formula))

    def _and_(self, *items: Any) -> Formula:
        return operators.all_of(self._operands(items, self.formula))

    def _reach(self, *items: Any) -> Formula:
        self._refuse_chain(items)
        left, token, *window, right = items
        word = operators.variant(_word(token), self._inclusive).word
        return self._operation(word, token, window, left, right)

    def _refuse_chain(self, items: tuple[Any, ...]) -> None:
        first, *later = (item for item in items if isinstance(item, Token))
        if later:
            raise self._error(
                f"This chain is ambiguous. Add parentheses: (a {first} b) {later[0]} c, "
                f"or a {first} (b {later[0]} c)",
                later[0],
            )

    def _prefix(self, token: Token, operand: Node) -> Formula:
        return Formula(OPERATORS[_word(token)], (self.formula(operand, token),))

    def _temporal(self, token: Token, *items: Any) -> Formula:
        *window, operand = items
        return self._operation(_word(token), token, window, operand)

    def _operation(self, word: str, at: Token, window: list[_Window], *operands: Node) -> Formula:
        formulas = [self.formula(each, at) for each in operands]
        operator = OPERATORS[word]
        assert isinstance(operator, Temporal)
        bounds, weight = window[0] if window else (None, None)
        if weight is not None and not operator.weighted:
            raise self._error(f"Only integral takes a weight, and this is {_word(at)}", at)
        weight = _number(1) if weight is None else weight
        return operators.temporal(operator, *formulas, interval=bounds, weight=weight)

    def _window(self, bracket: Token, *items: Node) -> _Window:
        low, high, *weight = (self._expression(item, bracket) for item in items)
        while self._units and position(self._units[-1]) > position(bracket):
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
        return result

    _product = _power = _sum

    def _signed(self, sign: Token, operand: Node) -> Expression:
        value = self._expression(operand, sign)
        return value if sign == "+" else -value

    def _indexed(self, operand: Node, bracket: Token, *index: Token) -> Expression:
        value = self._expression(operand, bracket)
        text = "".join(index)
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
            reason = "This number is too large for a float. For no bound write inf"
            raise self._error(reason, digits)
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
        return _number(math.inf) if word == "inf" else Formula(OPERATORS[word])

    def _name(self, token: Token) -> Node:
        name = unquote(token)
        return self._names[name] if name in self._names else _signal(name)

    def _param(self, token: Token) -> Expression:
        return terms.param(unquote(token[1:]))

    def _call(self, name: Token, *items: Node) -> Node:
        if name not in CALLED and name not in EDGES:
            advice = suggestion(name, sorted([*CALLED, *EDGES]), "The functions are")
            raise self._error(f"Unknown function '{name[:40]}'. {advice.removesuffix('.')}", name)
        if name == "norm" and len(items) == 1:
            return terms.norm(_vectors(self._expression(items[0], name)))
        arity = 1 if name in EDGES else CALLED[name].arity
        if len(items) != (arity or max(len(items), 2)):
            raise self._error(f"{name} takes {_ARITIES[arity]}", name)
        if name in EDGES:
            return EDGES[name](self.formula(items[0], name))
        arguments = [self._expression(item, name) for item in items]
        return terms.norm(*arguments) if name == "norm" else call(CALLED[name].word, *arguments)


def _vectors(expression: Expression) -> Expression:
    """Text declares no sizes, so in `norm(pos - $goal)` every bare name is a vector."""

    def change(node: Expression) -> Expression:
        if isinstance(node, Signal | Param):
            return type(node)(node.name, ANY_SIZE)
        if isinstance(node, Call) and elementwise(node):
            return call(node.function.word, *node.operands)
        return node

    def elementwise(node: Node) -> bool:
        return isinstance(node, Call) and "norm" not in node.function.spellings

    return rewrite(expression, change, lambda node: node.children if elementwise(node) else ())
