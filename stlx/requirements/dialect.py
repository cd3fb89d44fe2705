"""What the readers of other tools' files share."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from stlx.errors import ParseError
from stlx.syntax.node import MAX_DEPTH, too_deep

# No level of a formula within the limit leaves more than a few symbols waiting to be reduced.
_MAX_WAITING = 10 * MAX_DEPTH


def statements(text: str, tool: str, advice: Mapping[str, str]) -> list[Any]:
    """The syntax tree of each statement. `advice` is for the characters that `tool` refuses."""
    parser: Any = _lark(tool).parse_interactive(text)
    last: Token | None = None
    try:
        for last in parser.lexer_thread.lex(parser.parser_state):
            parser.feed_token(last)
            if len(parser.parser_state.value_stack) > _MAX_WAITING:
                raise ParseError(str(too_deep()).removesuffix("."), text, position(last))
        tree: Tree[Token] = parser.feed_eof(last)
        return tree.children
    except UnexpectedCharacters as error:
        found, at = error.char, error.pos_in_stream or 0
    except UnexpectedToken as error:
        if error.token.type == "$END":
            reason = "The text ends too soon: expected an operand or a closing bracket"
            raise ParseError(reason, text, (last and last.end_pos) or 0) from None
        found, at = error.token[:40], position(error.token)
    reason = f"Unexpected {found!r} in the syntax of {tool}"
    raise ParseError(f"{reason}. {advice[found]}" if found in advice else reason, text, at)


def position(token: Token) -> int:
    return token.start_pos or 0


@cache
def _lark(tool: str) -> Lark:
    grammar = files(__package__).joinpath(f"{tool.lower()}.lark").read_text("utf-8")
    return Lark(grammar, parser="lalr", lexer="basic")
