"""The requirements file of stlx: `name := text`, where the text is that of `stlx.parse`."""

import re

from stlx.errors import ParseError
from stlx.requirements.names import UNNAMED, Definition, Names
from stlx.syntax.builder import Builder
from stlx.syntax.expressions import Number, number
from stlx.syntax.formulas import Formula
from stlx.syntax.limits import check_depth
from stlx.syntax.node import Node, noted
from stlx.syntax.parser import parse
from stlx.syntax.trees import LADDER, grammar, tree_of
from stlx.syntax.words import MEANING, NAME, SECONDS, in_seconds, unquote

# Backticks and quotes are matched whole, since a `#` or a `:=` between them is plain text.
_PIECE = re.compile(
    rf"^[^\S\n]*+(?P<name>{NAME}|`(?:[^`\n]|``)++`)[^\S\n]*+:="
    r"|(?P<comment>#.*)|(?P<stray>:=)|`[^`\n]*`?|\"[^\"\n]*\"?|'[^'\n]*'?"
    r"|[^\s`\"'#:](?:[^\S\n]*+[^\s`\"'#:]++)*+|\S",
    re.MULTILINE,
)
_DURATION = re.compile(rf"([0-9.]++(?:[eE][-+]?[0-9]+)?)\s*({'|'.join(SECONDS)})")


def read(text: str) -> dict[str, Formula]:
    definitions = _split(text)
    if definitions and definitions[0].name == UNNAMED:
        if len(definitions) == 1:
            return {UNNAMED: parse(text)}
        raise ParseError(
            "This text has no name. Write name := formula, or # before a comment",
            text,
            definitions[0].position,
        )
    check_depth(text, grammar(), LADDER)
    names = Names(text, definitions)
    for each in definitions:
        try:
            names[each.name] = _value(text[each.body], names)
        except ParseError as error:
            reason, _, position = error.args
            raise ParseError(reason, text, each.body.start + position) from None
    formulas = {name: f for name, f in names.formulas().items() if not name.startswith("_")}
    has_units = any(_DURATION.fullmatch(text[each.body].strip()) for each in definitions)
    return {name: noted(f, units=has_units) for name, f in formulas.items()}


def _split(text: str) -> list[Definition]:
    definitions: list[Definition] = []
    for piece in _PIECE.finditer(text):
        if piece["stray"]:
            raise ParseError(
                "A definition starts a line, with one name before :=. A name with spaces or "
                "other marks goes in backticks: `REQ-1` := formula",
                text,
                piece.start(),
            )
        if name := piece["name"]:
            if name in MEANING:
                reason = f"'{name}' is a keyword. Choose another name, or write `{name}`"
                raise ParseError(reason, text, piece.start("name"))
            body = slice(piece.end(), piece.end())
            definitions.append(Definition(unquote(name), piece.start("name"), body))
        elif not piece["comment"]:
            if not definitions:
                definitions.append(Definition(UNNAMED, piece.start(), slice(0, 0)))
            definitions[-1].body = slice(definitions[-1].body.start, piece.end())
    return definitions


def _value(text: str, names: Names) -> Node:
    duration = _DURATION.fullmatch(text, len(text) - len(text.lstrip()))
    text = text[: duration.end(1)] if duration else text
    node = Builder(text, inclusive=True, names=names).build(tree_of(text))
    if duration and isinstance(node, Number):
        return number(in_seconds(node.value, duration[2]))
    return node
