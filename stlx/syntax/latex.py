"""A formula as mathematics, for notebooks: the printer's layout in other symbols."""

from stlx.syntax.expressions import Apply, Call, Component, Held, Number, Param, Signal
from stlx.syntax.formulas import Integral, Predicate
from stlx.syntax.intervals import FOREVER, Interval
from stlx.syntax.node import Node
from stlx.syntax.printer import Layout, Level, Piece, layout, render

_MAX_LATEX = 5000
_BRACKETS = r"\left(", r"\right)"
_FENCES = {
    "abs": (r"\left|", r"\right|"),
    "norm": (r"\left\|", r"\right\|"),
    "sqrt": (r"\sqrt{", "}"),
}
_SYMBOLS = {
    "always": r"\Box",
    "eventually": r"\Diamond",
    "historically": r"\boxminus",
    "once": r"\Diamond^{-}",
    "next": r"\bigcirc",
    "previous": r"\ominus",
    "until": r"\;\mathcal{U}",
    "until_exclusive": r"\;\mathcal{U}^{\circ}",
    "since": r"\;\mathcal{S}",
    "since_exclusive": r"\;\mathcal{S}^{\circ}",
    "not": r"\neg",
    "and": r"\wedge",
    "or": r"\vee",
    "implies": r"\rightarrow",
    "iff": r"\leftrightarrow",
    "true": r"\top",
    "false": r"\bot",
    "<=": r"\leq",
    ">=": r"\geq",
    "!=": r"\neq",
    "==": "=",
    "*": r"\cdot",
    "(": _BRACKETS[0],
    ")": _BRACKETS[1],
    **{name: f"\\{name}" for name in ("exp", "log", "sin", "cos", "min", "max")},
    **{name: rf"\operatorname{{{name}}}" for name in ("rise", "fall", "norm")},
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


def to_latex(root: Node) -> str | None:
    """`root` between dollar signs; None if it is too long to read, and a notebook shows text."""
    text = render(root, _layout, _BRACKETS, _MAX_LATEX)
    return f"${text}$" if len(text) <= _MAX_LATEX else None


def _layout(node: Node) -> Layout:
    level, pieces = layout(node)
    match node:
        case Signal(name):
            return level, [_name(name, "mathit")]
        case Param(name):
            return level, [_name(name, "mathsf")]
        case Held(array):
            return level, [rf"\langle{_name(type(array).__name__, 'mathrm')}\rangle "]
        case Number():
            digits, _, exponent = str(node).replace("inf", r"\infty ").partition("e")
            if exponent:
                return Level.PRODUCT, [rf"{digits} \times 10^{{{int(exponent)}}}"]
            return level, [digits]
        case Component(_, index):
            return level, [pieces[0], f"_{{{index}}}"]
        case Call("/", (above, below)):
            return Level.POWER, [r"\frac{", _bare(above), "}{", _bare(below), "}"]
        case Call("^", (_, exponent)):
            return level, [pieces[0], "^{", _bare(exponent), "}"]
        case Call(name, (operand,)) if name in _FENCES:
            return level, [_FENCES[name][0], _bare(operand), _FENCES[name][1]]
        case Apply():
            return level, [_name(str(pieces[0]), "mathrm"), *map(_in_symbols, pieces[1:])]
        case Interval():
            return level, ["_{", *pieces, "}"]
        case Integral(f, interval, weight):
            window = [] if interval.key == FOREVER.key else [_bare(interval)]
            factor: list[Piece] = [(weight, Level.PRODUCT), r" \cdot "]
            factor = [] if weight.key == Number(1.0).key else factor
            return level, [r"\sum", *window, " ", *factor, (f, Level.ATOM)]
    if level in (Level.UNARY, Level.REACH):
        # A symbol, unlike a word, would seem to apply to the comparison's left side alone.
        pieces = [(p[0], Level.ATOM) if isinstance(p[0], Predicate) else p for p in pieces]
    return level, [_in_symbols(piece) for piece in pieces]


def _bare(node: Node) -> Piece:
    return node, Level.IFF


def _in_symbols(piece: Piece) -> Piece:
    if isinstance(piece, str) and (word := piece.strip()) in _SYMBOLS:
        return piece.replace(word, _SYMBOLS[word])
    return piece


def _name(name: str, font: str) -> str:
    escaped = "".join(_ESCAPES.get(c, c) if c.isprintable() else r"\ " for c in name)
    return rf"\{font}{{{escaped}}}"
