"""Short, harmless text for values and nodes, shared by explanations, pictures and reports."""

from collections.abc import Iterable

from stlx.errors import suggestion
from stlx.syntax import formulas as f
from stlx.syntax.intervals import FOREVER
from stlx.syntax.node import Node, brief


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shortened(text: str, limit: int) -> str:
    text = printable(text[: limit + 1])
    return text if len(text) <= limit else text[: limit - 3] + "..."


def text_of(node: Node, limit: int = 80) -> str:
    return printable(brief(node, limit))


def digits(value: float) -> str:
    return f"{value + 0.0:.7g}"  # The sum turns -0.0 into 0.0.


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def choices(name: str, known: Iterable[str], kind: str) -> str:
    """What there is in place of an unknown `name`, and the nearest of it."""
    return suggestion(name, known, f"The {kind} are")


def operator_of(node: f.Formula) -> str:
    """The outermost operator with its interval, such as `always[0,5]`."""
    word = type(node).__name__.lower()
    if isinstance(node, f.Reach) and not node.inclusive:
        word += "_exclusive"
    interval = getattr(node, "interval", FOREVER)
    return word if interval.key == FOREVER.key else word + text_of(interval, 40)
