"""The .stl files of Breach, with each `param` replaced by its value."""

import math
import re
from typing import Any

import numpy as np
from lark import Token

from stlx.errors import FormulaError, ParseError
from stlx.requirements.dialect import statements
from stlx.requirements.names import UNNAMED, Definition, Names
from stlx.syntax import operators, terms
from stlx.syntax.builder import CALLED, Builder
from stlx.syntax.expressions import Expression, Number, Signal, compare, folded, number
from stlx.syntax.formulas import Formula
from stlx.syntax.limits import Ladder
from stlx.syntax.node import Node, brief, rewrite, walk
from stlx.syntax.trees import position

_ADVICE = {
    "&": "MATLAB's logical operators are not read: write and",
    "|": "MATLAB's logical operators are not read: write or",
    "~": "MATLAB's logical operators are not read: write not",
    "!": "Negation is written not",
    "=": "Equality is written ==, and a formula is named with :=",
    "%": "A comment starts with #",
    "[": "An interval is written alw_[a,b] and a signal x[t]. MATLAB's arrays are not read",
}
_LADDER = Ladder(
    "OR IMPLIES AND UNTIL TIMED_UNTIL UNARY RELATION SIGN FACTOR POWER NEGATIVE",
    "IMPLIES UNTIL TIMED_UNTIL",
    bare_name="NUMBER",
)
_TIME = re.compile(r"\s*t\s*([-+].*)?", re.DOTALL)
_CONSTANTS = {"pi": math.pi, "inf": math.inf, "Inf": math.inf}
# MATLAB has neither `minimum` nor `maximum`, and its `norm` would be of a whole signal.
_ARITIES = {
    name: f.arity or 2
    for name, f in CALLED.items()
    if name == f.word and name != "norm" and not f.is_flag
}


def read(text: str) -> dict[str, Formula]:
    return _File(text).read(statements(text, "Breach", _LADDER, _ADVICE))


class _File(Builder):
    """The rules of breach.lark that are not those of the stlx grammar."""

    def __init__(self, text: str) -> None:
        super().__init__(text, inclusive=True)
        self._values: dict[str, Number] = {}
        self._signals: set[str] = set()

    def read(self, trees: list[Any]) -> dict[str, Formula]:
        definitions = []
        for tree in trees:
            if tree.data == "signals":
                self._signals.update(tree.children)
            elif tree.data == "params":
                for default in tree.children:
                    self.build(default)
            elif tree.data == "named":
                head, body = tree.children
                name = head.removesuffix(":=").rstrip()
                definitions.append(Definition(name, position(head), body))
            else:
                definitions.append(Definition(UNNAMED, 0, tree))
        self._names = names = Names(self._text, definitions)
        for each in definitions:
            if each.name in self._values:
                reason = f"'{each.name[:40]}' names both a param and a formula"
                raise self._error(reason, each.position)
            names[each.name] = self.formula(self.build(each.body), each.position)
        return names.formulas([*self._values, *_CONSTANTS])

    def formula(self, node: Node, at: Token | int) -> Formula:
        if not isinstance(node, Expression):
            return super().formula(node, at)
        if isinstance(node, Number):
            return operators.TRUE if node.value else operators.FALSE
        if not any(isinstance(each, Signal) for each in walk(node)):
            text = brief(node, 60).removeprefix("$")
            raise self._error(f"`{text}` is neither a formula of this file nor a signal x[t]", at)
        return compare("!=", node, 0)

    def _default(self, name: Token, value: Node) -> Node:
        value = _folded(self._expression(value, name))
        if not isinstance(value, Number):
            raise self._error(f"The value of the param '{name[:40]}' must be a number", name)
        if self._values.setdefault(name, value).value != value.value:
            # In Breach the new value also reaches back into the formula just above it.
            raise self._error(f"The param '{name[:40]}' has another value above. Rename one", name)
        return value

    def _temporal(self, token: Token, *items: Any) -> Formula:
        if token.type == "AVERAGED":
            raise self._error("av_ev, Breach's averaged eventually, has no equal in stlx", token)
        return super()._temporal(token, *items)

    def _window(self, bracket: Token, *items: Node) -> Any:
        return super()._window(bracket, *(_folded(self._expression(e, bracket)) for e in items))

    def _comparison(self, *items: Any) -> Formula:
        return compare(items[1].replace("~", "!"), *self._operands(items, self._expression))

    def _product(self, *items: Any) -> Expression:
        # Sample by sample, MATLAB's `.*` is `*`.
        return self._sum(*(e.update(value=e[-1]) if isinstance(e, Token) else e for e in items))

    _power = _product

    def _sample(self, token: Token) -> Expression:
        name, _, time = token[:-1].partition("[")
        match = _TIME.fullmatch(time)
        if match and not match[1]:
            return terms.signal(name)
        offset = match and self._offset(match[1])
        if not isinstance(offset, Number):
            raise self._error(
                f"{token[:40]} must read the signal at t plus or minus a fixed time, as in x[t-1]. "
                "A name there needs a value, as in: param dt = 0.1",
                token,
            )
        return terms.shift(terms.signal(name), offset)

    def _offset(self, text: str) -> Node | None:
        try:
            (tree,) = statements(f"0 {text}", "Breach", _LADDER, _ADVICE)
            offset = self.build(tree)
        except ParseError:  # It would point into this fragment, and not into the file.
            return None
        return _folded(offset) if isinstance(offset, Expression) else None

    def _name(self, token: Token) -> Node:
        if token in self._values:
            return self._values[token]
        if token in self._names:
            return self._names[token]
        if token in _CONSTANTS:
            return number(_CONSTANTS[token])
        if token in self._signals:
            raise self._error(f"A signal is read as {token[:40]}[t]", token)
        if token == "t":
            raise self._error("The time t is not a value in stlx. Add it as a signal", token)
        return terms.param(token)

    def _call(self, name: Token, *items: Node) -> Node:
        if _ARITIES.get(name) != len(items):
            *of_two, last = (each for each, arity in _ARITIES.items() if arity == 2)
            of_one = (each for each, arity in _ARITIES.items() if arity == 1)
            raise FormulaError(
                f"This call of the MATLAB function '{name[:40]}' is not read. There are "
                f"{', '.join(of_one)} of one argument, and {', '.join(of_two)} and {last} of two"
            )
        return super()._call(name, *items)


def _folded(expression: Expression) -> Expression:
    """`expression` with its arithmetic on numbers done, so that `t_end - tau` is a fixed bound."""
    with np.errstate(all="ignore"):
        return rewrite(expression, folded)
