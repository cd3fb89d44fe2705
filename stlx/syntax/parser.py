"""Reading formula text. Lark is slow to import, so that waits until there is text to read."""

from collections.abc import Mapping

from stlx.errors import ParseError
from stlx.syntax.formulas import Formula
from stlx.syntax.limits import check_depth, check_length
from stlx.syntax.node import Node


def parse(text: str, inclusive: bool = True) -> Formula:
    """Read a formula from text. `inclusive` is for every `until` and `since` in it.

    >>> stlx.parse("G (gap < 10 -> F[0, 2s] speed < 5)")
    always (gap < 10 implies eventually[0,2] speed < 5)
    """
    from stlx.syntax.builder import Builder
    from stlx.syntax.trees import tree_of

    check_limits(text)
    builder = Builder(text, inclusive, {})
    return builder.formula(builder.build(tree_of(text)), 0)


def parse_part(text: str, names: Mapping[str, Node]) -> Node:
    """The formula or expression in `text`, in which `names` stand for their nodes."""
    from stlx.syntax.builder import Builder
    from stlx.syntax.trees import tree_of

    return Builder(text, True, names).build(tree_of(text))


def check_limits(text: str) -> None:
    """Of a formula, or of a file of definitions."""
    from stlx.syntax.trees import LADDER, grammar

    if not isinstance(text, str):
        raise ParseError(f"A formula's text must be a string, not {type(text).__name__}")
    check_length(text)
    check_depth(text, grammar(), LADDER)
