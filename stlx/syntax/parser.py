"""Reading formula text. Lark is slow to import, so that waits until there is text to read."""

from stlx.errors import ParseError
from stlx.syntax.formulas import Formula
from stlx.syntax.limits import check_depth, check_length


def parse(text: str, inclusive: bool = True) -> Formula:
    """Read a formula from text. `inclusive` is for every `until` and `since` in it.

    >>> stlx.parse("G (gap < 10 -> F[0, 2s] speed < 5)")
    always (gap < 10 implies eventually[0,2] speed < 5)
    """
    from stlx.syntax.builder import Builder
    from stlx.syntax.trees import LADDER, grammar, tree_of

    if not isinstance(text, str):
        raise ParseError(f"A formula's text must be a string, not {type(text).__name__}")
    check_length(text)
    check_depth(text, grammar(), LADDER)
    builder = Builder(text, inclusive)
    return builder.formula(builder.build(tree_of(text)), 0)
