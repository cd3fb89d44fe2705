"""Text to a syntax tree, with an error that points at the cause when there is none."""

import re
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from stlx.errors import ParseError
from stlx.semantics.measures import MEASURES
from stlx.semantics.operators import OPERATORS
from stlx.syntax.limits import MAX_WAITING, TOO_DEEP, Ladder
from stlx.syntax.words import (
    MEANING,
    NAME,
    NO_MEASURES,
    NO_VALUE,
    SPELLINGS,
    STRING,
    terminal,
    unreserved_terminal,
)

_PRIORITIES = {"IFF": 4, "IMPLIES": 4, "RELATION": 3}
"""So that `<->` is not read as `<`, nor `!=` as `!`. Any other keyword has 2, above a name."""
_STARTS_AN_OPERAND = ("NAME", "NUMBER", "PARAM", "LPAR", "PREFIX", "TEMPORAL", "CONSTANT")
_FOLLOWS_A_NAME = ("RELATION", "FACTOR", "POWER", "RPAR", "COMMA")
_INTERVAL = re.compile(r"\s*\[[^\],:]{0,1000}[,:]")
_MEMBERSHIP = re.compile(r"\s*(not\s+|[!~¬]\s*)?in\s*\(")
_PAIR = re.compile(r"\([^(),]+,[^(),]+\)\s*$")
_BRACKETS = "Check the brackets: an interval is [a,b], straight after its operator"
LADDER = Ladder("IFF IMPLIES OR AND REACH UNARY RELATION SIGN FACTOR NEGATIVE POWER", "POWER")

Fault = UnexpectedCharacters | UnexpectedToken
Explainer = Callable[[str, Fault, Token | None], ParseError]
"""From the text, what Lark found wrong in it, and the last token that was right."""


@cache
def grammar() -> Lark:
    def pattern(spelling: str, takes_window: bool) -> str:
        subscript = r"(?:_(?=\[))?" if takes_window else ""
        ending = r"(?!\.?\w)" if spelling.isidentifier() else "(?!>)" if spelling == "<" else ""
        # Lark would take a slash for the end of the pattern, and misreads an escaped backslash.
        escaped = re.escape(spelling).replace("\\\\", r"[^\0-\[\]-\U0010ffff]").replace("/", r"\/")
        return escaped + subscript + ending

    lines = [files(__package__).joinpath("grammar.lark").read_text("utf-8")]
    keywords: dict[str, list[str]] = {}
    for word, spellings in SPELLINGS.items():
        kind = {"iff": "IFF", "inf": "CONSTANT"}.get(word) or terminal(OPERATORS[word])
        windowed = kind in ("TEMPORAL", "REACH")
        keywords.setdefault(kind, []).extend(pattern(s, windowed) for s in spellings.split())
    for kind, patterns in keywords.items():
        lines.append(f"{kind}.{_PRIORITIES.get(kind, 2)}: /{'|'.join(patterns)}/")
    name = f"{NAME}|`(?:[^`]|``)+`"
    lines += [f"NAME: /{name}/", rf"PARAM: /\$(?:{name})/", f"STRING: /{STRING}/"]
    return Lark("\n".join(lines), parser="lalr", lexer="basic")


def tree_of(text: str) -> Tree[Token]:
    return tree_by(grammar(), text, _explained, has_unreserved=True)


def tree_by(lark: Lark, text: str, explain: Explainer, has_unreserved: bool = False) -> Tree[Token]:
    """In any dialect. Unreserved words are operators in some places and names in others."""
    parser: Any = lark.parse_interactive(text)
    last = None
    try:
        for token in parser.lexer_thread.lex(parser.parser_state):
            if token.type == "NAME" and has_unreserved:
                token.type = _operator_or_name(token, text, parser)
            parser.feed_token(token)
            last = token
            if len(parser.parser_state.value_stack) > MAX_WAITING:
                raise ParseError(TOO_DEEP, text, token.start_pos)
        return parser.feed_eof(last)  # type: ignore[no-any-return]
    except (UnexpectedCharacters, UnexpectedToken) as fault:
        error = explain(text, fault, last)
    raise error  # Out here, since Lark's own error does not pickle.


def position(token: Token) -> int:
    return token.start_pos or 0


def _operator_or_name(token: Token, text: str, parser: Any) -> str:
    """The terminal of a word that is not reserved: an operator only where no name could stand."""
    if token == "in":
        return "IN" if "IN" in parser.choices() else "NAME"
    if (token in MEASURES or token in NO_MEASURES) and _INTERVAL.match(text, token.end_pos or 0):
        return "MEASURE"
    kind = unreserved_terminal(token.removesuffix("_"))
    if kind is None or kind not in parser.choices():
        return "NAME"
    rest = text[token.end_pos :][:1000]
    has_interval = _INTERVAL.match(rest) is not None
    if token.endswith("_") and not has_interval:
        return "NAME"
    if kind == "REACH" or has_interval:
        return kind
    try:
        following = next(grammar().lex(rest))
    except (StopIteration, UnexpectedInput):
        return "NAME"
    is_infix = unreserved_terminal(following) == "REACH" or _MEMBERSHIP.match(rest)
    return kind if following.type in _STARTS_AN_OPERAND and not is_infix else "NAME"


def _explained(text: str, fault: Fault, last: Token | None) -> ParseError:
    at = fault.pos_in_stream or 0
    if isinstance(fault, UnexpectedCharacters):
        advice = {
            "=": "Equality is written ==",
            "`": "A name in backticks needs some text and a closing backtick",
            "$": "A parameter is written $name",
            **dict.fromkeys("\"'", "Text in quotes needs a closing quote"),
        }.get(fault.char, "A name that holds such characters goes in backticks: `Speed [km/h]`")
        return ParseError(f"Unexpected character {fault.char!r}. {advice}", text, at)
    if fault.token.type == "$END":
        return ParseError(_unexpected(None, last, fault.expected), text, len(text.rstrip()))
    if fault.token == "then" or (last == "if" and fault.token.type in _STARTS_AN_OPERAND):
        return ParseError("There is no `if`. For `if p then q` write p implies q", text, at)
    if fault.token.type in _STARTS_AN_OPERAND and _PAIR.search(text, max(at - 80, 0), at):
        reason = f"Unexpected {fault.token[:40]!r}. {_BRACKETS}"
        return ParseError(reason, text, at)
    return ParseError(_unexpected(fault.token, last, fault.expected), text, at)


def _unexpected(token: Token | None, last: Token | None, expected: set[str]) -> str:
    found = "The text ends too soon" if token is None else f"Unexpected {token[:40]!r}"
    if token == "/" and "NAME" in expected:
        return f"{found}: a name that starts with it goes in backticks, as in `/imu.accel.z`"
    wants_a_value = last is not None and last.type in ("RELATION", "SIGN", "FACTOR")
    if wants_a_value and MEANING.get(token or "") in ("previous", "next"):
        return (
            f"{found}: it takes a formula, and is no value. {NO_VALUE}. For a signal of that name "
            f"write it in backticks: `{token}`"
        )
    if expected == {"LPAR"}:
        return f"{found}: expected '(', as in mean[-5,0](x) or gear in (1, 2)"
    # A keyword was meant as a name if it stands where one would, or before what follows one.
    follows_name = token is not None and token.type in _FOLLOWS_A_NAME
    for word in (token, last if follows_name else None):
        if word is not None and word.isidentifier() and word in MEANING and "NAME" in expected:
            return (
                f"{found}: '{word}' is the keyword `{MEANING[word]}`. "
                f"For a signal of that name write it in backticks: `{word}`"
            )
    if "NAME" in expected and "LPAR" in expected:
        return f"{found}: expected a signal, a number or a formula"
    if last == "t" and expected == {"RSQB", "SIGN"}:
        return f"{found}: expected ']'. Another time is written x[t-1] or x[t+0.5]"
    if token is not None and last is not None and token.type == last.type == "NAME":
        return f"{found}: expected an operator. A name with spaces goes in backticks"
    if token is not None and token.type in ("RSQB", "COMMA", "COLON", "RPAR"):
        return f"{found}. {_BRACKETS}"
    advice = ". A name with such characters goes in backticks: `Speed [km/h]`" * (token == "/")
    return f"{found}: expected an operator or a closing bracket{advice}"
