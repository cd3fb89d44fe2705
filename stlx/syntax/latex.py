"""The notation of mathematics, for notebooks."""

from collections.abc import Sequence
from typing import Any

from stlx.semantics.functions import Function
from stlx.semantics.records import Operator
from stlx.syntax.printer import Layout, Level, Piece, Printable, Text, digits

_COMMANDS = {
    **{name: f"\\{name}" for name in ("exp", "log", "sin", "cos", "tan", "tanh", "min", "max")},
    "*": r"\cdot",
    "@": r"\cdot",
    "%": r"\bmod",
    "iff": r"\leftrightarrow",
}
_FENCES = {
    "abs": (r"\left|", r"\right|"),
    "norm": (r"\left\|", r"\right\|"),
    "sqrt": (r"\sqrt{", "}"),
}
# Names stay in math mode, since MathJax and KaTeX disagree about escapes inside \text.
_ESCAPES = {
    **{character: f"\\{character}" for character in "_%#&${} "},
    "\\": r"\backslash{}",
    "^": r"\wedge{}",
    "~": r"\sim{}",
    "<": r"\lt{}",
    ">": r"\gt{}",
}


class Latex(Text):
    brackets = r"\left(", r"\right)"
    is_in, not_in = r" \in ", r" \notin "
    # A symbol, unlike a word, would seem to apply to a bare comparison's left side alone.
    comparison_level = Level.REACH

    def symbol(self, word: str, latex: str = "") -> str:
        plain = _name(word, "operatorname") if word.isidentifier() else word
        return latex or _COMMANDS.get(word, plain)

    def signal(self, name: str) -> Layout:
        return Level.ATOM, [_name(name, "mathit")]

    def param(self, name: str) -> Layout:
        return Level.ATOM, [_name(name, "mathsf")]

    def number(self, value: float) -> Layout:
        mantissa, _, exponent = digits(value).replace("inf", r"\infty ").partition("e")
        if exponent:
            return Level.PRODUCT, [rf"{mantissa} \times 10^{{{int(exponent)}}}"]
        return super().number(value)[0], [mantissa]

    def text(self, text: str) -> Layout:
        return Level.ATOM, [_name(f'"{text}"', "mathtt")]

    def held(self, array: Any) -> Layout:
        return Level.ATOM, [rf"\langle{_name(type(array).__name__, 'mathrm')}\rangle "]

    def component(self, vector: Printable, index: int) -> Layout:
        return Level.ATOM, [(vector, Level.ATOM), f"_{{{index}}}"]

    def applied(self, name: str, operands: Sequence[Printable]) -> Layout:
        return self.called(_name(name, "mathrm"), operands)

    def function(self, function: Function, operands: Sequence[Printable]) -> Layout:
        first, last = (operands[0], Level.IFF), (operands[-1], Level.IFF)
        if function.word == "/":
            return Level.POWER, [r"\frac{", first, "}{", last, "}"]
        if function.word == "^":
            return Level.POWER, [(operands[0], Level.ATOM), "^{", last, "}"]
        if function.word in _FENCES:
            opening, closing = _FENCES[function.word]
            return Level.ATOM, [opening, first, closing]
        return super().function(function, operands)

    def interval(self, low: Printable, high: Printable) -> Layout:
        return Level.ATOM, ["_{", *super().interval(low, high)[1], "}"]

    def weighted(
        self, operator: Operator, f: Printable, interval: Any, weight: Printable | None
    ) -> Layout:
        window: list[Piece] = [] if interval.is_forever else [(interval, Level.ATOM)]
        factor: list[Piece] = [] if weight is None else [(weight, Level.PRODUCT), r" \cdot "]
        symbol = self.symbol(operator.word, operator.latex)
        return Level.UNARY, [symbol, *window, " ", *factor, (f, Level.ATOM)]


def _name(name: str, font: str) -> str:
    escaped = "".join(_ESCAPES.get(c, c) if c.isprintable() else r"\ " for c in name)
    return rf"\{font}{{{escaped}}}"
