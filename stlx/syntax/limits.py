"""Refuse text that is too long or too deep, in a small part of the time that parsing it takes.

Nodes check their own depth, but the first deep one may come after a megabyte of shallow ones.
So a long text is first measured from its tokens and the precedence of its operators. The
measure never exceeds the depth that the nodes would have, so it refuses nothing that they accept.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from stlx.errors import ParseError
from stlx.syntax.node import MAX_DEPTH, MAX_TEXT, too_deep

if TYPE_CHECKING:
    from lark import Lark

# No level of a formula within the limit leaves more than a few symbols waiting to be reduced.
MAX_WAITING = 10 * MAX_DEPTH
TOO_DEEP = str(too_deep()).removesuffix(".")
_QUICKLY_PARSED = 5000

_Operand = tuple[int, str]
"""A depth, and the terminal of the outermost operator."""
_LEAVES = {"NUMBER", "CONSTANT", "NAME", "PARAM", "SAMPLE", "STRING"}
_EXPRESSIONS = {*_LEAVES, "SIGN", "FACTOR", "POWER", "NEGATIVE", "CALL"}
_PREFIXES = {"PREFIX", "NOT", "TEMPORAL", "TIMED"}
_NUMBER: _Operand = 0, "NUMBER"


class Ladder(NamedTuple):
    """The operators of a grammar, by the names of its terminals."""

    loosest_first: str
    """`UNARY` stands for the prefixes of a formula, and `NEGATIVE` for a leading minus."""
    to_the_right: str
    defines: str = ":="
    bare_name: str = "NAME"
    """`NUMBER` where a name may be a constant, whose signs are no levels."""


def check_length(text: str) -> None:
    if len(text) > MAX_TEXT:
        raise ParseError(f"The text is longer than the limit of 1 MB ({MAX_TEXT:,} characters)")


def check_depth(text: str, grammar: "Lark", ladder: Ladder) -> None:
    if len(text) > _QUICKLY_PARSED:
        at = _first_too_deep(_lexer(grammar).finditer(text), ladder)
        if at is not None:
            raise ParseError(TOO_DEEP, text, at)


@cache
def _lexer(grammar: "Lark") -> re.Pattern[str]:
    """The grammar's tokens in Lark's order. A definition is a name and a mark in every dialect."""
    terminals = sorted(grammar.terminals, key=lambda t: (-t.priority, -t.pattern.max_width))
    groups = [
        f"(?P<{'SKIP' * (t.name in grammar.ignore_tokens)}{t.name}>{t.pattern.to_regexp()})"
        for t in terminals
        if t.name != "DEFINE"
    ]
    return re.compile(rf"\s*+(?:(?P<MARK>:=)|{'|'.join(groups)}|(?P<STRAY>\S)|(?P<END>\Z))")


def _first_too_deep(tokens: Iterator[re.Match[str]], ladder: Ladder) -> int | None:
    """The shunting-yard algorithm, on depths. It leaves any other fault to the parser."""
    levels = {kind: 2 * level for level, kind in enumerate(ladder.loosest_first.split(), 1)}
    holds = levels | {kind: levels[kind] - 1 for kind in ladder.to_the_right.split()}
    # How tightly each operator holds, its terminal, and its left operand. A bracket holds at 0.
    waiting: list[tuple[int, str, _Operand | None]] = [(0, "", None)]
    operand: _Operand | None = None
    names: dict[str, _Operand] = {}
    name = defined = kind = ""
    for token in tokens:
        if (group := token.lastgroup or "").startswith("SKIP"):
            continue
        follows_a_name = kind == "NAME"
        kind = "CALL" if (kind, group) == ("NAME", "LPAR") else group
        level = levels.get(kind)
        if operand is not None and kind not in ("CALL", "OPEN"):
            while waiting[-1][0] >= (level or 1):
                _, operator, left = waiting.pop()
                operand = _applied(operator, left, operand)
                if operand[0] > MAX_DEPTH:
                    return token.start(group)
            if level:
                waiting.append((holds[kind], kind, operand))
                operand = None
                continue
            if len(waiting) == 1:
                names[defined] = operand
                defined = ""
                operand = None
        if kind == "NAME":
            name = token[kind].strip("`")
            operand = names.get(name) or (0, ladder.bare_name)
        elif kind in _LEAVES:
            operand = 0, "NUMBER" if kind == "CONSTANT" else kind
        elif kind in _PREFIXES:
            waiting.append((levels["UNARY"], kind, None))
        elif kind == "SIGN":
            waiting.append((levels["NEGATIVE"], "NEGATIVE" if token[kind] != "+" else "", None))
        elif kind in ("LPAR", "CALL", "OPEN"):
            bracket = "EDGE" if kind == "CALL" and name in ("rise", "fall") else kind
            waiting.append((0, bracket, operand if kind == "OPEN" else None))
            operand = None
        elif kind in ("RPAR", "RSQB") and operand is not None:
            _, bracket, earlier = waiting.pop()
            if bracket in ("CALL", "EDGE"):
                operand = _applied(bracket, earlier, operand)
            elif bracket == "OPEN":
                operand = earlier
        elif kind == "COMMA" and operand is not None and waiting[-1][1] == "CALL":
            deepest_argument = max(operand, waiting[-1][2] or operand)
            waiting[-1] = 0, "CALL", deepest_argument
            operand = None
        elif kind == "COMMA" and waiting[-1][1] == "LPAR":
            return None  # A vector, whose depth the builder checks.
        elif level or kind in ("RPAR", "RSQB") or (kind == "STRAY" and token[kind] != "="):
            return None
        else:
            defined = name if token[kind] == ladder.defines and follows_a_name else ""
            operand = None
        if len(waiting) > MAX_WAITING or (operand is not None and operand[0] > MAX_DEPTH):
            return token.start(group)
    return None


def _applied(operator: str, left: _Operand | None, right: _Operand) -> _Operand:
    """Formulas and expressions count their levels apart, and a chain is one level."""
    if operator == "RELATION":
        return 0, operator
    if not operator or (operator == "NEGATIVE" and right == _NUMBER):
        return right
    first, first_kind = left or _NUMBER
    second, second_kind = right
    if operator == "EDGE":  # rise(f) is `f and not previous f`.
        return second * (second_kind not in _EXPRESSIONS) + 3, "AND"
    if operator not in _EXPRESSIONS:
        first *= first_kind not in _EXPRESSIONS
        second *= second_kind not in _EXPRESSIONS
    if operator in ("IFF", "XOR"):
        return max(first, second) + 2, "AND"
    first += first_kind != operator or operator not in ("AND", "OR", "SIGN")
    second += second_kind != operator or operator not in ("AND", "OR")
    return max(first, second), operator
