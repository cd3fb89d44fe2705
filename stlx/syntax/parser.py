"""Text to a syntax tree, with an error that points at the cause when there is none."""

import re
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

from stlx.errors import ParseError
from stlx.syntax.formulas import Formula
from stlx.syntax.limits import MAX_WAITING, Ladder, check_depth, check_length
from stlx.syntax.node import Node, too_deep
from stlx.syntax.words import MEANING, NAME, SPELLINGS

if TYPE_CHECKING:
    from lark import Lark, Token, Tree

_TERMINALS = {
    "IFF.4": "iff",
    "IMPLIES.4": "implies",
    "RELATION.3": "<= >= != == < >",
    "OR.2": "or",
    "AND.2": "and",
    "REACH.2": "until until_exclusive since since_exclusive",
    "TEMPORAL.2": "always eventually historically once integral",
    "PREFIX.2": "not next previous",
    "CONSTANT.2": "true false inf",
}
_LADDER = Ladder("IFF IMPLIES OR AND REACH UNARY RELATION SIGN FACTOR NEGATIVE POWER", "POWER")


def parse(text: str, inclusive: bool = True) -> Formula:
    """Read a formula from text. `inclusive` is for every `until` and `since` in it.

    >>> stlx.parse("G (gap < 10 -> F[0, 2s] speed < 5)")
    always (gap < 10 implies eventually[0,2] speed < 5)
    """
    from stlx.syntax.builder import Builder

    check_limits(text)
    tree = _tree(text)
    builder = Builder(text, inclusive, {})
    return builder.formula(builder.build(tree), 0)


def parse_part(text: str, names: Mapping[str, Node]) -> Node:
    """The formula or expression in `text`, in which `names` stand for their nodes."""
    from stlx.syntax.builder import Builder

    return Builder(text, True, names).build(_tree(text))


def check_limits(text: str) -> None:
    """Of a formula, or of a file of definitions."""
    if not isinstance(text, str):
        raise ParseError(f"A formula's text must be a string, not {type(text).__name__}")
    check_length(text)
    check_depth(text, _lark(), _LADDER)


@cache
def _lark() -> "Lark":
    from lark import Lark

    def pattern(spelling: str, takes_window: bool) -> str:
        subscript = r"(?:_(?=\[))?" if takes_window else ""
        return re.escape(spelling) + subscript + (r"(?!\.?\w)" if spelling.isidentifier() else "")

    lines = [files(__package__).joinpath("grammar.lark").read_text("utf-8")]
    for terminal, words in _TERMINALS.items():
        spellings = [spelling for word in words.split() for spelling in SPELLINGS[word].split()]
        windowed = terminal.startswith(("TEMPORAL", "REACH"))
        lines.append(f"{terminal}: /{'|'.join(pattern(s, windowed) for s in spellings)}/")
    name = f"{NAME}|`(?:[^`]|``)+`"
    lines += [f"NAME: /{name}/", rf"PARAM: /\$(?:{name})/"]
    return Lark("\n".join(lines), parser="lalr", lexer="basic")


def _tree(text: str) -> "Tree[Token]":
    from lark import UnexpectedCharacters, UnexpectedToken

    parser = _lark().parse_interactive(text)
    last = None
    try:
        for token in parser.lexer_thread.lex(parser.parser_state):  # type: ignore[no-untyped-call]
            parser.feed_token(token)
            last = token
            if len(parser.parser_state.value_stack) > MAX_WAITING:
                raise ParseError(str(too_deep()).removesuffix("."), text, token.start_pos)
        return parser.feed_eof(last)  # type: ignore[no-any-return, no-untyped-call]
    except UnexpectedCharacters as error:
        reason, position = _stray(error.char), error.pos_in_stream or 0
    except UnexpectedToken as error:
        ended = error.token.type == "$END"
        position = len(text.rstrip()) if ended else error.token.start_pos
        reason = _unexpected(None if ended else error.token, last, error.expected)
    raise ParseError(reason, text, position)  # Out here, since Lark's own error does not pickle.


def _stray(character: str) -> str:
    advice = {
        "=": "Equality is written ==",
        "`": "A name in backticks needs some text and a closing backtick",
        "$": "A parameter is written $name",
    }.get(character, "A name that holds such characters goes in backticks: `Speed [km/h]`")
    return f"Unexpected character {character!r}. {advice}"


def _unexpected(token: "Token | None", last: "Token | None", expected: set[str]) -> str:
    found = "The text ends too soon" if token is None else f"Unexpected {token[:40]!r}"
    # A keyword was meant as a name if it stands where one would, or before what follows one.
    follows_name = token is not None and token.type in (
        "RELATION",
        "FACTOR",
        "POWER",
        "RPAR",
        "COMMA",
    )
    for word in (token, last if follows_name else None):
        if word is not None and word.isidentifier() and word in MEANING and "NAME" in expected:
            return (
                f"{found}: '{word}' is the keyword `{MEANING[word]}`. "
                f"For a signal of that name write it in backticks: `{word}`"
            )
    if "NAME" in expected and "LPAR" in expected:
        return f"{found}: expected a signal, a number or a formula"
    if last == "t" and expected == {"RSQB"}:
        return f"{found}: expected ']'. For another sample use next or previous"
    if token is not None and last is not None and token.type == last.type == "NAME":
        return f"{found}: expected an operator. A name with spaces goes in backticks"
    if token is not None and token.type in ("RSQB", "COMMA", "COLON", "RPAR"):
        return f"{found}. Check the brackets: an interval is [a,b], straight after its operator"
    return f"{found}: expected an operator or a closing bracket"
