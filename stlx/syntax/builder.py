"""A syntax tree to a formula: one method for each rule of the grammar."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, reduce
from typing import Any, NamedTuple, TypeVar

from lark import Token, Tree

from stlx.arrays import ANY_SIZE
from stlx.errors import FormulaError, ParseError, suggestion, warn
from stlx.semantics.functions import FUNCTIONS
from stlx.semantics.measures import MEASURES
from stlx.semantics.operators import FALSE, OPERATORS, TRUE
from stlx.semantics.records import Temporal
from stlx.syntax import expressions as e
from stlx.syntax import measures, operators, terms
from stlx.syntax.expressions import Call, Expression, Param, Signal, call, compare, number
from stlx.syntax.formulas import Formula, seems_an_area
from stlx.syntax.node import Node, brief, noted, rewrite
from stlx.syntax.trees import grammar, position
from stlx.syntax.words import (
    MEANING,
    NO_MEASURES,
    NO_VALUE,
    OTHER_SPELLINGS,
    SECONDS,
    in_seconds,
    unquote,
)

CALLED = {
    name: function
    for function in FUNCTIONS.values()
    for name in function.spellings
    if name.isidentifier()
}
EDGES = {"rise": operators.rise, "fall": operators.fall}
_COMPOSITIONS = {"weak_until": operators.weak_until, "release": operators.release}
_OF_NUMBERS: dict[str, Callable[..., Node]] = {
    "shift": terms.shift,
    "rate": terms.rate,
    "delta": measures.delta,
    "changed": measures.changed,
    "missing": measures.missing,
    "bit": measures.bit,
    "norm": terms.norm,
    "pi": lambda: number(math.pi),
}
ARITIES: dict[str, int | None] = {
    **{word: len(measure.takes) for word, measure in MEASURES.items()},
    **{name: function.arity for name, function in CALLED.items()},
    **dict.fromkeys(["rise", "fall", "holds", "rate", "delta", "changed"], 1),
    **{"scale": 2, "shift": 2, "pi": 0, "at_least": None},
}
"""Of every word that is called. None is two or more."""
_BRACKETED = r"\((?:[^()]|\([^()]*\))*\)\s*"
# After a space, a product does not count: that is how `previous (x + y) * 2 > 0` is printed.
_AS_IF_A_CALL = re.compile(r"[\w.]{1,40} ?\([^()`\n]{1,40}\)")
_AS_IF_A_VALUE = re.compile(rf"{_BRACKETED}[*^]|\s*{_BRACKETED}([-+](?!>)|<(?!->)|[>≤≥≠]|[=!]=)")
_COUNTS = {0: "no", 1: "one", 2: "two", 3: "three", None: "two or more"}
# A long text repeats its leaves.
_signal = lru_cache(terms.signal)
_number = lru_cache(number)

T = TypeVar("T")


class _Window(NamedTuple):
    bounds: tuple[Expression, Expression]
    weight: Expression | None


def _word(token: Token) -> str:
    spelling = token.removesuffix("_")
    return MEANING.get(spelling) or OTHER_SPELLINGS.get(spelling, spelling)


class Builder:
    def __init__(self, text: str, inclusive: bool, names: Mapping[str, Node] | None = None) -> None:
        self._text = text
        self._inclusive = inclusive
        self._names = {} if names is None else names
        self._units: list[Token] = []
        self._has_units = False
        self._relation: Token | None = None
        """That of the latest comparison."""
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
        node: Node = built[0]
        return noted(node, units=True) if self._has_units else node

    def formula(self, node: Node, at: Token | int) -> Formula:
        if isinstance(node, Formula):
            return node
        if isinstance(node, Expression) and node.dim is None and e.is_sample(node):
            return operators.holds(node)
        text = brief(node, 60)
        if isinstance(node, e.Quoted):
            raise self._error(f"{text} is text, not a formula. Compare it: mode == {text}", at)
        raise self._error(f"`{text}` is a number, not a formula. Compare it: {text} > 0", at)

    def _expression(self, node: Node, at: Token) -> Expression:
        if isinstance(node, Expression):
            return node
        kind = "a formula" if isinstance(node, Formula) else "text"
        raise self._error(f"'{at}' takes numbers, but `{brief(node, 60)}` is {kind}", at)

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
        word = _word(token)
        if compose := _COMPOSITIONS.get(word.removesuffix("_exclusive")):
            inclusive = not word.endswith("_exclusive") and self._inclusive
            bounds, _ = self._bounds_and_weight(token, window, takes_weight=False)
            return compose(self.formula(left, token), self.formula(right, token), bounds, inclusive)
        word = operators.variant(word, self._inclusive).word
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
        operator = OPERATORS[_word(token)]
        formula = Formula(operator, (self.formula(operand, token),))
        if isinstance(operator, Temporal) and _AS_IF_A_VALUE.match(self._text, token.end_pos or 0):
            warn(
                f"`{token}(...)` is no value: it takes the whole comparison, so this reads as "
                f"`{token} ({brief(operand, 60)})`. Write that if you mean it. {NO_VALUE}."
            )
        return formula

    def _temporal(self, token: Token, *items: Any) -> Formula:
        *window, operand = items
        formula = self._operation(_word(token), token, window, operand)
        if formula.weight is not None and seems_an_area(formula.operands[0]):
            self._doubt_an_area(token, formula)
        return formula

    def _doubt_an_area(self, token: Token, total: Formula) -> None:
        """Unless the comparison has brackets round it, or is a name."""
        if self._relation is None or position(self._relation) < position(token):
            return
        between = grammar().lex(self._text[position(token) : position(self._relation)])
        if sum([(each in ("(", "[")) - (each in (")", "]")) for each in between]) == 0:
            warn(
                f"`{token}` takes the whole comparison, and adds up its margin at each sample: "
                f"this reads as `{brief(total)}`. Write that if you mean it. For the area under a "
                f"signal write area[a,b](x), and compare that."
            )

    def _operation(self, word: str, at: Token, window: list[_Window], *operands: Node) -> Formula:
        formulas = [self.formula(each, at) for each in operands]
        operator = OPERATORS[word]
        assert isinstance(operator, Temporal)
        bounds, weight = self._bounds_and_weight(at, window, operator.weighted)
        return operators.temporal(operator, *formulas, interval=bounds, weight=weight)

    def _bounds_and_weight(self, at: Token, window: list[_Window], takes_weight: bool) -> Any:
        bounds, weight = window[0] if window else (None, None)
        if weight is not None and not takes_weight:
            raise self._error(f"Only integral takes a weight, and this is {_word(at)}", at)
        return bounds, _number(1) if weight is None else weight

    def _window(self, bracket: Token, *items: Node) -> _Window:
        low, high, *weight = (self._expression(item, bracket) for item in items)
        units = self._units_after(bracket)
        are_plain = all(0 < (each.constant or 0) < math.inf for each in (low, high))
        if are_plain and len(units) == 1 and units[0] != "s":
            warn(
                f"Only one bound of an interval has a unit, {units[0]}. The other is in seconds, "
                f"so this is [{brief(low)}s,{brief(high)}s]. Give each bound its unit."
            )
        return _Window((low, high), weight[0] if weight else None)

    def _half_open(self, bracket: Token, *items: Node) -> _Window:
        if items[1].constant != math.inf:
            raise self._error("An interval is closed, as [a,b]. Only [a,inf) may end in )", bracket)
        return self._window(bracket, *items)

    def _units_after(self, start: Token) -> list[Token]:
        """They stand in a duration, where units belong."""
        units = []
        while self._units and position(self._units[-1]) > position(start):
            units.append(self._units.pop())
        self._has_units |= len(units) > 0
        return units

    def _member(self, subject: Node, *items: Any) -> Formula:
        *negation, word = [item for item in items if isinstance(item, Token)]
        if negation and _word(negation[0]) != "not":
            raise self._error(f"Unexpected '{negation[0]}' before `in`", negation[0])
        values = [item for item in items if isinstance(item, Node)]
        is_in = self._expression(subject, word).isin(values)
        return ~is_in if negation else is_in

    def _comparison(self, *items: Any) -> Formula:
        self._relation = items[1]
        if len(items) == 3 and not all(isinstance(side, Expression) for side in items[::2]):
            return self._unlike(*items)
        sides = self._operands(items, self._expression)
        if all(side.constant is not None for side in sides):
            self._doubt_two_numbers(items[1], sides)
        links = list(map(self._predicate, map(_word, items[1::2]), sides, sides[1:]))
        return operators.all_of(links) if len(links) > 1 else links[0]

    def _doubt_two_numbers(self, token: Token, sides: list[Expression]) -> None:
        warn(
            f"`{brief(sides[0])} {token} {brief(sides[1])}` compares two numbers, so it never "
            "changes. If you mean that, write true or false. `&` is `and`: for a bit of a whole "
            "number, as the mask 4 picks it, write bit(status, 2)."
        )

    def _unlike(self, left: Node, token: Token, right: Node) -> Formula:
        """A comparison with text, or of a flag with `true` or `false`."""
        relation = _word(token)
        if isinstance(left, e.Quoted) or isinstance(right, e.Quoted):
            return compare(relation, left, right)
        if relation in ("==", "!=") and isinstance(left, Formula) and isinstance(right, Formula):
            same = "f iff g" if relation == "==" else "not (f iff g)"
            raise self._error(f"'{token}' takes numbers. For two formulas write {same}", token)
        flag, other = (left, right) if isinstance(left, Expression) else (right, left)
        truth = getattr(other, "operator", None)
        if relation not in ("==", "!=") or truth not in (TRUE, FALSE):
            flag = other
        is_set = operators.holds(self._expression(flag, token))
        return is_set if (truth is TRUE) == (relation == "==") else ~is_set

    def _predicate(self, relation: str, left: Expression, right: Expression) -> Formula:
        key = relation, left.key, right.key
        if key not in self._predicates:
            self._predicates[key] = compare(relation, *_sized(left, right))
        return self._predicates[key]

    def _sum(self, *items: Any) -> Expression:
        result, *others = self._operands(items, self._expression)
        for token, other in zip(items[1::2], others, strict=True):
            if token == "@":
                result = result @ other
            else:
                result = _call({"**": "^", "−": "-"}.get(token, str(token)), result, other)
        return result

    _product = _power = _sum

    def _vector(self, bracket: Token, *items: Node) -> Expression:
        parts = [e.scalar(self._expression(item, bracket), "A component") for item in items]
        numbers = [each.constant for each in parts]
        return e.stacked(parts) if None in numbers else e.as_expression(numbers)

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

    def _shifted(self, operand: Node, bracket: Token, now: Token, *offset: Any) -> Expression:
        if now != "t":
            raise self._error("Another time is written with t, as in x[t-1]", now)
        self._units_after(bracket)
        return terms.shift(self._expression(operand, bracket), self._sum(_number(0), *offset))

    def _text_in_quotes(self, token: Token) -> Node:
        return e.Quoted(unquote(token))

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

    def _measure(self, name: Token, window: _Window, *items: Node) -> Expression:
        if name in NO_MEASURES:
            raise self._error(f"There is no {name}[a,b]. {NO_MEASURES[name]}", name)
        if not MEASURES[name].has_window:
            raise self._error(f"{name} takes no window", name)
        self._check_count(name, len(MEASURES[name].takes), items)
        bounds, _ = self._bounds_and_weight(name, [window], takes_weight=False)
        return self._measured(name, items, bounds)

    def _measured(self, name: Token, items: tuple[Node, ...], window: Any = None) -> Expression:
        operands = [
            self._expression(x, name) if takes in ("number", "signal") else self.formula(x, name)
            for takes, x in zip(MEASURES[name].takes, items, strict=True)
        ]
        return measures.measured(str(name), *operands, window=window)

    def _call(self, name: Token, *items: Node) -> Node:
        if name not in ARITIES:
            raise self._unknown_function(name)
        if name == "norm" and len(items) == 1:
            return terms.norm(_vectors(self._expression(items[0], name)))
        is_windowed = name in MEASURES and MEASURES[name].has_window
        if is_windowed and (name not in CALLED or len(items) == 1):
            several = f"{name} takes two or more arguments, or a window" * (name in CALLED)
            reason = several or f"{name} needs a window"
            raise self._error(f"{reason}, as in {name}[-5,0](...) for the last 5 s", name)
        self._check_count(name, ARITIES[name], items)
        if name in MEASURES and not is_windowed:
            return self._measured(name, items)
        if name in EDGES:
            return EDGES[name](self.formula(items[0], name))
        if name == "holds":
            (of,) = items
            return operators.holds(of if isinstance(of, Expression) else self.formula(of, name))
        if name == "scale":
            return operators.scale(self.formula(items[0], name), self._expression(items[1], name))
        if name == "at_least":
            formulas = [self.formula(item, name) for item in items[1:]]
            return operators.at_least(self._expression(items[0], name), formulas)
        arguments = [self._expression(item, name) for item in items]
        if name == "shift":
            self._units_after(name)
        if name in _OF_NUMBERS:
            return _OF_NUMBERS[name](*arguments)
        return _call(CALLED[name].word, *arguments)

    def _check_count(self, name: Token, arity: int | None, items: tuple[Node, ...]) -> None:
        if len(items) != (max(len(items), 2) if arity is None else arity):
            count = _COUNTS.get(arity, arity)
            raise self._error(f"{name} takes {count} argument{'s' * (arity != 1)}", name)

    def _unknown_function(self, name: Token) -> ParseError:
        if name == "if":
            return self._error("There is no `if`. Write p implies q, or where(f, a, b)", name)
        advice = NO_MEASURES.get(name) or suggestion(name, sorted(ARITIES), "The functions are")
        written = _AS_IF_A_CALL.match(self._text, name.start_pos or 0)
        hint = f"A signal of that name goes in backticks: `{written[0]}`. " if written else ""
        return self._error(
            f"Unknown function '{name[:40]}'. {hint}{advice.removesuffix('.')}", name
        )


def _call(word: str, *operands: Expression) -> Expression:
    return call(word, *_sized(*operands))


def _sized(*operands: Expression) -> tuple[Expression, ...]:
    """Beside a constant such as `(1, 2)`, bare names are vectors of its size."""
    sizes = [each.dim for each in operands if isinstance(each, e.Vector)]
    if sizes and all(each.dim is None or isinstance(each, e.Vector) for each in operands):
        return tuple(_vectors(each, sizes[0]) for each in operands)
    return operands


def _vectors(expression: Expression, size: int = ANY_SIZE) -> Expression:
    """Text declares no sizes, so in `norm(pos - $goal)` every bare name is a vector."""

    def change(node: Expression) -> Expression:
        if isinstance(node, Signal | Param):
            return type(node)(node.name, node.dim or size)
        if isinstance(node, Call) and elementwise(node):
            return call(node.function.word, *node.operands)
        if isinstance(node, e.Shift | e.Rate):
            return replace(node, dim=node.operand.dim)
        return node

    def elementwise(node: Node) -> bool:
        is_call = isinstance(node, Call) and node.function.spellings[0] not in ("norm", "@", ",")
        return is_call or isinstance(node, e.Shift | e.Rate)

    return rewrite(expression, change, lambda node: node.children if elementwise(node) else ())
