"""The requirements file of stlx: `name := text`, where the text is that of `stlx.parse`."""

import os
import re
from typing import Any, NamedTuple

from stlx.errors import ParseError
from stlx.requirements.names import UNNAMED, Definition, Names
from stlx.requirements.sources import read_text, with_plain_newlines
from stlx.requirements.templates import Budget, FileBuilder, Template
from stlx.syntax.expressions import Number, number
from stlx.syntax.formulas import Formula
from stlx.syntax.limits import check_depth
from stlx.syntax.node import MAX_TEXT, Node, noted
from stlx.syntax.parser import parse
from stlx.syntax.trees import LADDER, grammar, tree_of
from stlx.syntax.words import MEANING, NAME, SECONDS, in_seconds, unquote

_NAME, _SPACE = rf"(?:{NAME}|`(?:[^`\n]|``)++`)", r"[^\S\n]*+"
# Backticks and quotes are matched whole, since a `#` or a `:=` between them is plain text.
_PIECE = re.compile(
    rf"^{_SPACE}(?P<name>{_NAME}){_SPACE}(?:\((?P<arguments>[^()\n#]*+)\){_SPACE})?:="
    rf"|^{_SPACE}(?P<include>include){_SPACE}(?P<path>\"[^\"\n]*+\"|'[^'\n]*+')"
    r"|(?P<comment>#.*)|(?P<stray>:=)|`[^`\n]*`?|\"[^\"\n]*\"?|'[^'\n]*'?"
    r"|[^\s`\"'#:](?:[^\S\n]*+[^\s`\"'#:]++)*+|\S",
    re.MULTILINE,
)
_DURATION = re.compile(rf"([0-9.]++(?:[eE][-+]?[0-9]+)?)\s*({'|'.join(SECONDS)})")
_MOST_INCLUDED = 50
"""How deep includes may nest."""


class _Include(NamedTuple):
    path: str
    position: int


class _Defined(NamedTuple):
    value: Node | Template
    path: str
    """That of the file which defines it."""


def read(text: str, path: str | None = None) -> dict[str, Formula]:
    """With no `path`, what it includes is found from the working folder."""
    definitions, includes = _split(text)
    if not includes and [each.name for each in definitions] == [UNNAMED]:
        return {UNNAMED: parse(text)}
    files = _Files(len(text), path)
    names, _ = files.read(text, path or "", definitions, includes)
    own = {each.name for each in definitions if not each.name.startswith("_")}
    formulas = {name: f for name, f in names.formulas().items() if name in own}
    return {name: noted(f, units=files.has_units) for name, f in formulas.items()}


class _Files:
    """One file, and all that it includes."""

    def __init__(self, size: int, path: str | None) -> None:
        self._size, self._budget = size, Budget()
        self._open = [] if path is None else [os.path.realpath(path)]
        self._done: dict[str, dict[str, _Defined]] = {}
        self.has_units = False

    def read(
        self, text: str, path: str, definitions: list[Definition], includes: list[_Include]
    ) -> tuple[Names, dict[str, _Defined]]:
        check_depth(text, grammar(), LADDER)
        names, defined = Names(text, definitions), dict[str, _Defined]()
        own = {each.name: each.position for each in definitions}
        for include in includes:
            for name, found in self._included(text, path, include).items():
                first = defined.setdefault(name, found)
                if first is not found or name in own:
                    reason = f"{name[:40]!r} is already defined in {first.path}. Rename one of them"
                    raise ParseError(reason, text, own.get(name, include.position))
                names.add(name, found.value)
        for each in definitions:
            try:
                names[each.name] = self._value(text, path, each, names)
            except ParseError as error:
                reason, _, position = error.args
                raise ParseError(reason, text, each.body.start + position) from None
            defined[each.name] = _Defined(names[each.name], path)
        return names, defined

    def _included(self, text: str, path: str, include: _Include) -> dict[str, _Defined]:
        other = os.path.join(os.path.dirname(path), include.path)

        def refusal(reason: str) -> ParseError:
            return ParseError(f"Cannot include {other[:200]!r}: {reason}", text, include.position)

        if not os.path.isfile(other):  # A pipe or a device might never end.
            raise refusal("there is no such file. The path is taken from this file's folder")
        if (real := os.path.realpath(other)) in self._open:
            raise refusal("it includes itself. Move what the files share to one of its own")
        if real in self._done:
            return self._done[real]
        if len(self._open) >= _MOST_INCLUDED:
            raise refusal(f"includes are nested deeper than the limit of {_MOST_INCLUDED}")
        try:
            inner = with_plain_newlines(read_text(other))
        except OSError as error:
            raise refusal(error.strerror or str(error)) from None
        self._size += len(inner)
        if self._size > MAX_TEXT:
            raise refusal(f"together the files pass the limit of 1 MB ({MAX_TEXT:,} characters)")
        self._open.append(real)
        try:
            self._done[real] = self.read(inner, other, *_split(inner, may_be_unnamed=False))[1]
        except ParseError as error:
            reason, *place = error.args
            line = text.count("\n", 0, include.position) + 1
            raise ParseError(f"line {line} includes {other}: {reason}", *place) from None
        self._open.pop()
        return self._done[real]

    def _value(self, whole: str, path: str, definition: Definition, names: Names) -> Any:
        text = whole[definition.body]
        if definition.arguments is not None:
            place = f"defined on line {names.line(definition.name)}" + f" of {path}" * bool(path)
            return Template(definition.arguments, text, names, place)
        duration = _DURATION.fullmatch(text, len(text) - len(text.lstrip()))
        self.has_units |= duration is not None
        text = text[: duration.end(1)] if duration else text
        builder = FileBuilder(text, names, self._budget)
        node = builder.build(tree_of(text))
        if duration and isinstance(node, Number):
            return number(in_seconds(node.value, duration[2]))
        return builder.formula(node, 0) if definition.name == UNNAMED else node


def _split(text: str, may_be_unnamed: bool = True) -> tuple[list[Definition], list[_Include]]:
    definitions: list[Definition] = []
    includes, is_open = list[_Include](), False
    for piece in _PIECE.finditer(text):
        if piece["stray"]:
            raise ParseError(
                "A definition starts a line, with one name before :=. A name with spaces or "
                "other marks goes in backticks: `REQ-1` := formula",
                text,
                piece.start(),
            )
        if piece["include"]:
            includes.append(_Include(piece["path"][1:-1], piece.start("include")))
            is_open = False
        elif piece["name"]:
            definitions.append(_definition(text, piece))
            is_open = True
        elif not piece["comment"]:
            if not is_open:
                definitions.append(Definition(UNNAMED, piece.start(), slice(piece.start(), 0)))
                is_open = True
            definitions[-1].body = slice(definitions[-1].body.start, piece.end())
    for each in definitions if len(definitions) > may_be_unnamed else ():
        if each.name == UNNAMED:
            reason = "This text has no name. Write name := formula, or # before a comment"
            raise ParseError(reason, text, each.position)
    return definitions, includes


def _definition(text: str, piece: re.Match[str]) -> Definition:
    name, given, at = piece["name"], piece["arguments"], piece.start("name")
    arguments = [each.strip() for each in given.split(",")] if given else []
    for word in name, *arguments:
        if word in MEANING or (word is name and given is not None and word in ("X", "in")):
            reason = f"'{word}' is a keyword. Choose another name, or write `{word}`"
            raise ParseError(reason, text, at)
    are_names = all(re.fullmatch(_NAME, each) for each in arguments)
    if not are_names or len(set(map(unquote, arguments))) < len(arguments):
        reason = "The arguments of a definition are different names, as in responds(p, q, d) :="
        raise ParseError(reason, text, piece.start("arguments"))
    body = slice(piece.end(), piece.end())
    return Definition(
        unquote(name), at, body, None if given is None else [*map(unquote, arguments)]
    )
