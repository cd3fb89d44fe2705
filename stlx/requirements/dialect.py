"""What the readers of other tools' files share."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from stlx.errors import FormulaError, ParseError
from stlx.syntax.limits import MAX_WAITING, Ladder, check_depth
from stlx.syntax.node import too_deep


def statements(text: str, tool: str, ladder: Ladder, advice: Mapping[str, str]) -> list[Any]:
    """The syntax tree of each statement. `advice` is for the characters that `tool` refuses."""
    check_depth(text, _lark(tool), ladder)
    parser: Any = _lark(tool).parse_interactive(text)
    last: Token | None = None
    try:
        for last in parser.lexer_thread.lex(parser.parser_state):
            parser.feed_token(last)
            if len(parser.parser_state.value_stack) > MAX_WAITING:
                raise too_deep()
        tree: Tree[Token] = parser.feed_eof(last)
        return tree.children
    except FormulaError as error:
        at = position(last) if last else 0
        raise ParseError(str(error).removesuffix("."), text, at) from None
    except UnexpectedCharacters as error:
        found, at = error.char, error.pos_in_stream or 0
    except UnexpectedToken as error:
        ended = error.token.type == "$END"
        found, at = ("", 0) if ended else (error.token[:40], position(error.token))
    if not found:
        reason = "The text ends too soon: expected an operand or a closing bracket"
        raise ParseError(reason, text, (last and last.end_pos) or 0)
    reason = f"Unexpected {found!r} in the syntax of {tool}"
    raise ParseError(f"{reason}. {advice[found]}" if found in advice else reason, text, at)


def position(token: Token) -> int:
    return token.start_pos or 0


@cache
def _lark(tool: str) -> Lark:
    grammar = files(__package__).joinpath(f"{tool.lower()}.lark").read_text("utf-8")
    return Lark(grammar, parser="lalr", lexer="basic")
