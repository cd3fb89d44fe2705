"""Short, harmless text for values and nodes, shared by explanations, pictures and reports."""

from collections.abc import Mapping

from stlx.syntax.formulas import Formula, bare_flag
from stlx.syntax.node import Node, brief
from stlx.syntax.printer import Layout, Printable, Text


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


class _Named(Text):
    def __init__(self, names: Mapping[str, str]) -> None:
        self._names = names

    def layout_of(self, node: Printable) -> Layout:
        name = self._names.get(getattr(node, "key", ""))
        if name is None and isinstance(node, Formula) and bare_flag(node) is not node:
            return self.layout_of(bare_flag(node))
        return super().layout_of(node) if name is None else self.signal(name)


def named_text(node: Node, limit: int, names: Mapping[str, str]) -> str:
    """With the `names` that a requirements file gave to its parts, by their keys."""
    return shortened(names.get(node.key) or _Named(names).render(node, limit), limit)


def opened_text(node: Node, limit: int, names: Mapping[str, str]) -> str:
    """The same, but what its own name stands for."""
    return named_text(node, limit, {key: name for key, name in names.items() if key != node.key})


def digits(value: float) -> str:
    return f"{value + 0.0:.7g}"  # The sum turns -0.0 into 0.0.


def between(low: float, high: float) -> str:
    """A number that missing values may leave open. The end that makes its sign sure is enough."""
    if low == high:
        return digits(low)
    if low >= 0 or high <= 0:
        return f"at least {digits(low)}" if low >= 0 else f"at most {digits(high)}"
    return f"between {digits(low)} and {digits(high)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def operator_of(node: Formula) -> str:
    """The outermost operator with its interval, such as `always[0,5]`."""
    word, interval = node.operator.word, node.interval
    return word if interval is None or interval.is_forever else word + text_of(interval, 40)
