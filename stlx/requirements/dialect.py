"""What the readers of other tools' files share."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from stlx.errors import FormulaError, ParseError
from stlx.syntax.node import MAX_DEPTH, too_deep

# No level of a formula within the limit takes more than a few symbols. Counting them while
# parsing refuses a deep text early, whether it nests to the right or to the left.
_MAX_SYMBOLS = 10 * MAX_DEPTH


class _ShallowTree(Tree[Token]):
    def __init__(self, data: str, children: list[Any]) -> None:
        super().__init__(data, children)
        # Only the first child can grow without also filling the parser's stack.
        self.depth = 1 + getattr(children[0], "depth", 0) if children else 0
        if self.depth > _MAX_SYMBOLS:
            raise too_deep()


def statements(text: str, tool: str, advice: Mapping[str, str]) -> list[Any]:
    """The syntax tree of each statement. `advice` is for the characters that `tool` refuses."""
    parser: Any = _lark(tool).parse_interactive(text)
    last: Token | None = None
    try:
        for last in parser.lexer_thread.lex(parser.parser_state):
            parser.feed_token(last)
            if len(parser.parser_state.value_stack) > _MAX_SYMBOLS:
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
    return Lark(grammar, parser="lalr", lexer="basic", tree_class=_ShallowTree)
