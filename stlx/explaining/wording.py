"""Short, harmless text for values and nodes, shared by explanations, pictures and reports."""

from stlx.syntax.formulas import Formula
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


def operator_of(node: Formula) -> str:
    """The outermost operator with its interval, such as `always[0,5]`."""
    word, interval = node.operator.word, node.interval
    return word if interval is None or interval.is_forever else word + text_of(interval, 40)
