"""The notation of text that parses back. Each node picks the method for its own form."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

from stlx.semantics.functions import Function
from stlx.semantics.records import Operator
from stlx.syntax.words import COMPOSED, quote, terminal

Level = IntEnum("Level", "IFF IMPLIES OR AND REACH UNARY COMPARISON SUM PRODUCT SIGNED POWER ATOM")
"""How tightly a node binds, loosest first."""


class Printable(Protocol):
    def _layout(self, notation: "Text") -> "Layout": ...


Piece = str | tuple[Printable, int]
"""Text, or a node with the loosest level that may stand there without parentheses."""

Layout = tuple[int, list[Piece]]
"""How tightly a node binds, and its text in pieces."""

_INFIX = dict.fromkeys("+-", Level.SUM) | dict.fromkeys("*/%@", Level.PRODUCT)


class Bracketed(NamedTuple):
    node: Printable

    def _layout(self, notation: "Text") -> Layout:
        return notation.called("", [self.node])


class Text:
    brackets = "(", ")"
    is_in, not_in = " in ", " not in "
    comparison_level = Level.COMPARISON

    def render(self, root: Printable, limit: int) -> str:
        """`root`, bracketed only where needed. It stops once it has passed `limit`."""
        opening, closing = self.brackets
        text: list[str] = []
        size = 0
        stack: list[Piece] = [(root, Level.IFF)]
        while stack and size <= limit:
            piece = stack.pop()
            if isinstance(piece, str):
                text.append(piece)
                size += len(piece)
            else:
                node, loosest = piece
                level, pieces = self.layout_of(node)
                stack += reversed(pieces if level >= loosest else [opening, *pieces, closing])
        return "".join(text)

    def layout_of(self, node: Printable) -> Layout:
        return node._layout(self)

    def symbol(self, word: str, latex: str = "") -> str:
        return word

    def signal(self, name: str) -> Layout:
        return Level.ATOM, [quote(name)]

    def param(self, name: str) -> Layout:
        return Level.ATOM, ["$" + quote(name)]

    def number(self, value: float) -> Layout:
        return Level.SIGNED if value < 0 else Level.ATOM, [digits(value)]

    def vector(self, values: Sequence[float]) -> Layout:
        return Level.ATOM, [f"({', '.join(map(digits, values))}{',' * (len(values) == 1)})"]

    def text(self, text: str) -> Layout:
        return Level.ATOM, ['"' + text.replace('"', '""') + '"']

    def shifted(self, signal: Printable, offset: float) -> Layout:
        sign = "+" if offset > 0 else "-"
        return Level.ATOM, [(signal, Level.ATOM), f"[t{sign}", *self.number(abs(offset))[1], "]"]

    def held(self, array: Any) -> Layout:
        return Level.ATOM, [f"<{type(array).__name__}>"]

    def component(self, vector: Printable, index: int) -> Layout:
        return Level.ATOM, [(vector, Level.ATOM), f"[{index}]"]

    def applied(self, name: str, operands: Sequence[Printable]) -> Layout:
        return self.called(name, operands)

    def called(self, name: str, operands: Sequence[Printable]) -> Layout:
        opening, closing = self.brackets
        return Level.ATOM, [name, opening, *_separated(operands, ", ", Level.IFF), closing]

    def measured(self, word: str, window: Any, operands: Sequence[Printable]) -> Layout:
        level, (name, *arguments) = self.called(self.symbol(word), operands)
        return level, [name, *([] if window is None else self.interval(*window)[1]), *arguments]

    def member(self, subject: Printable, values: Sequence[Printable], is_negated: bool) -> Layout:
        word, (_, listed) = self.not_in if is_negated else self.is_in, self.called("", values)
        return self.comparison_level, [(subject, Level.SUM), word, *listed]

    def function(self, function: Function, operands: Sequence[Printable]) -> Layout:
        word, first, last = function.spellings[0], operands[0], operands[-1]
        if word.isidentifier():
            return self.called(self.symbol(word), operands)
        if word == ",":
            level, (*pieces, closing) = self.called("", operands)
            return level, [*pieces, "," * (len(operands) == 1), closing]
        if len(operands) == 1:
            return Level.SIGNED, [word, (first, Level.SIGNED)]
        if word == "^":
            return Level.POWER, [(first, Level.ATOM), word, (last, Level.SIGNED)]
        level, symbol = _INFIX[word], self.symbol(word)
        return level, [(first, level), f" {symbol} ", (last, level + 1)]

    def interval(self, low: Printable, high: Printable) -> Layout:
        return Level.ATOM, ["[", (low, Level.SUM), ",", (high, Level.SUM), "]"]

    def iff(self, f: Printable, g: Printable) -> Layout:
        return Level.IFF, _separated([f, g], f" {self.symbol('iff')} ", Level.IMPLIES)

    def operator(
        self, operator: Operator, operands: Sequence[Printable], interval: Printable | None
    ) -> Layout:
        """`interval` is None if it need not be shown."""
        symbol = self.symbol(operator.word, operator.latex)
        window: list[Piece] = [] if interval is None else [(interval, Level.ATOM)]
        match terminal(operator):
            case "CONSTANT":
                return Level.ATOM, [symbol]
            case "RELATION":
                return self.comparison_level, _separated(operands, f" {symbol} ", Level.SUM)
            case "PREFIX" | "TEMPORAL":
                return Level.UNARY, [symbol, *window, " ", (operands[0], Level.UNARY)]
            case "REACH":
                return _between(symbol, operands, interval)
            case "CALL":
                return self.called(symbol, operands)
            case "IMPLIES":
                return Level.IMPLIES, _separated(operands, f" {symbol} ", Level.OR)
            case junction:
                return Level[junction], _separated(operands, f" {symbol} ", Level[junction])

    def composed(
        self, word: str, operands: Sequence[Printable], interval: Printable | None
    ) -> Layout:
        return _between(self.symbol(word, COMPOSED[word]), operands, interval)

    def weighted(
        self, operator: Operator, f: Printable, interval: Any, weight: Printable | None
    ) -> Layout:
        """`weight` is None if it is 1."""
        if weight is None:
            return self.operator(operator, [f], None if interval.is_forever else interval)
        *bounds, closing = interval._layout(self)[1]
        window = [*bounds, "; ", (weight, Level.SUM), closing]
        return Level.UNARY, [operator.word, *window, " ", (f, Level.UNARY)]


def digits(value: float) -> str:
    return repr(value).removesuffix(".0")


def _between(symbol: str, operands: Sequence[Printable], interval: Printable | None) -> Layout:
    window: list[Piece] = [] if interval is None else [(interval, Level.ATOM)]
    # `not f until g` is easily misread, so only a comparison goes bare on the left.
    left, right = (operands[0], Level.COMPARISON), (operands[1], Level.UNARY)
    return Level.REACH, [left, f" {symbol}", *window, " ", right]


def _separated(nodes: Sequence[Printable], separator: str, level: int) -> list[Piece]:
    pieces: list[Piece] = []
    for node in nodes:
        pieces += [separator, (node, level)]
    return pieces[1:]
