"""A formula to text that parses back to it."""

from collections.abc import Callable, Iterable
from enum import IntEnum

from stlx.syntax.expressions import Apply, Call, Component, Held, Number, Param, Signal, Vector
from stlx.syntax.formulas import (
    And,
    Formula,
    Implies,
    Integral,
    Junction,
    Next,
    Not,
    Predicate,
    Previous,
    Reach,
    Truth,
    Windowed,
)
from stlx.syntax.intervals import FOREVER, Interval
from stlx.syntax.node import MAX_TEXT, Node
from stlx.syntax.words import quote

Level = IntEnum("Level", "IFF IMPLIES OR AND REACH UNARY COMPARISON SUM PRODUCT SIGNED POWER ATOM")
"""How tightly a node binds, loosest first."""

Piece = str | tuple[Node, int]
"""Text, or a node with the loosest level that may stand there without parentheses."""

Layout = tuple[int, list[Piece]]

_INFIX = {"+": Level.SUM, "-": Level.SUM, "*": Level.PRODUCT, "/": Level.PRODUCT}


def to_text(root: Node, limit: int = MAX_TEXT) -> str:
    """The text of `root`, which ends in "..." if it would pass `limit`."""
    text = render(root, layout, ("(", ")"), limit)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def render(
    root: Node, notation: Callable[[Node], Layout], brackets: tuple[str, str], limit: int
) -> str:
    """`root` in a notation, bracketed only where needed. It stops once it has passed `limit`."""
    opening, closing = brackets
    text: list[str] = []
    size = 0
    stack: list[Piece] = [(root, Level.IFF)]
    while stack and size <= limit:
        piece = stack.pop()
        if isinstance(piece, str):
            text.append(piece)
            size += len(piece)
        else:
            level, pieces = notation(piece[0])
            stack += reversed(pieces if level >= piece[1] else [opening, *pieces, closing])
    return "".join(text)


def layout(node: Node) -> Layout:
    """How tightly `node` binds, and its text in pieces."""
    if isinstance(node, Interval):
        return Level.ATOM, ["[", (node.low, Level.SUM), ",", (node.high, Level.SUM), "]"]
    return _formula(node) if isinstance(node, Formula) else _expression(node)


def _formula(node: Formula) -> Layout:
    word = type(node).__name__.lower()
    match node:
        case Truth(value):
            return Level.ATOM, [str(value).lower()]
        case Predicate(relation, left, right):
            return Level.COMPARISON, [(left, Level.SUM), f" {relation} ", (right, Level.SUM)]
        case And((Implies(f, g), Implies(back, forth))) if (f, g) == (forth, back):
            return Level.IFF, [(f, Level.IMPLIES), " iff ", (g, Level.IMPLIES)]
        case And((f, Not(Previous(before)))) if f == before:
            name, f = ("fall", f.operand) if isinstance(f, Not) else ("rise", f)
            return Level.ATOM, _call(name, [f])
        case Junction(parts):
            level = Level[word.upper()]
            return level, _separated(parts, f" {word} ", level)
        case Implies(f, g):
            return Level.IMPLIES, [(f, Level.OR), " implies ", (g, Level.OR)]
        case Not(f) | Next(f) | Previous(f):
            return Level.UNARY, [word, " ", (f, Level.UNARY)]
        case Integral(f, interval, weight) if weight.key != Number(1.0).key:
            window = [*layout(interval)[1][:-1], "; ", (weight, Level.SUM), "] "]
            return Level.UNARY, [word, *window, (f, Level.UNARY)]
        case Windowed(f, interval) | Integral(f, interval):
            return Level.UNARY, [word, *_window(interval), (f, Level.UNARY)]
        case Reach(f, g, interval, inclusive):
            word = f" {word}" if inclusive else f" {word}_exclusive"
            # `not f until g` is easily misread, so only a comparison goes bare on the left.
            return Level.REACH, [(f, Level.COMPARISON), word, *_window(interval), (g, Level.UNARY)]
    raise TypeError(f"{type(node).__name__} has no text.")


def _expression(node: Node) -> Layout:
    match node:
        case Signal(name):
            return Level.ATOM, [quote(name)]
        case Param(name):
            return Level.ATOM, ["$" + quote(name)]
        case Number(value):
            return Level.SIGNED if value < 0 else Level.ATOM, [_digits(value)]
        case Vector(values):
            return Level.ATOM, [f"({', '.join(map(_digits, values))})"]
        case Held(array):
            return Level.ATOM, [f"<{type(array).__name__}>"]
        case Component(vector, index):
            return Level.ATOM, [(vector, Level.ATOM), f"[{index}]"]
        case Call("neg", (operand,)):
            return Level.SIGNED, ["-", (operand, Level.SIGNED)]
        case Call("^", (base, exponent)):
            return Level.POWER, [(base, Level.ATOM), "^", (exponent, Level.SIGNED)]
        case Call(symbol, (left, right)) if symbol in _INFIX:
            level = _INFIX[symbol]
            return level, [(left, level), f" {symbol} ", (right, level + 1)]
        case Call(name, operands):
            return Level.ATOM, _call("norm" if name == "hypot" else name, operands)
        case Apply(function, operands):
            return Level.ATOM, _call(
                getattr(function, "__name__", type(function).__name__), operands
            )
    raise TypeError(f"{type(node).__name__} has no text.")


def _digits(value: float) -> str:
    return repr(value).removesuffix(".0")


def _window(interval: Interval) -> list[Piece]:
    return [" "] if interval.key == FOREVER.key else [(interval, Level.ATOM), " "]


def _call(name: str, arguments: Iterable[Node]) -> list[Piece]:
    return [name, "(", *_separated(arguments, ", ", Level.IFF), ")"]


def _separated(nodes: Iterable[Node], separator: str, level: int) -> list[Piece]:
    pieces: list[Piece] = []
    for node in nodes:
        pieces += [separator, (node, level)]
    return pieces[1:]
