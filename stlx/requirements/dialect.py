"""What the readers of other tools' files share."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from lark import Lark, Token, UnexpectedCharacters

from stlx.errors import ParseError
from stlx.syntax.limits import Ladder, check_depth
from stlx.syntax.trees import Fault, tree_by


def statements(text: str, tool: str, ladder: Ladder, advice: Mapping[str, str]) -> Any:
    """The syntax tree of each statement. `advice` is for the characters that `tool` refuses."""

    def explain(text: str, fault: Fault, last: Token | None) -> ParseError:
        if isinstance(fault, UnexpectedCharacters):
            found = fault.char
        elif fault.token.type != "$END":
            found = fault.token[:40]
        else:
            reason = "The text ends too soon: expected an operand or a closing bracket"
            return ParseError(reason, text, (last and last.end_pos) or 0)
        reason = f"Unexpected {found!r} in the syntax of {tool}"
        if found in advice:
            reason += f". {advice[found]}"
        return ParseError(reason, text, fault.pos_in_stream or 0)

    check_depth(text, _lark(tool), ladder)
    return tree_by(_lark(tool), text, explain).children


@cache
def _lark(tool: str) -> Lark:
    return Lark.open_from_package(__package__, f"{tool.lower()}.lark", parser="lalr", lexer="basic")
