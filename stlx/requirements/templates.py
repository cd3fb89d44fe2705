"""Definitions with arguments, such as `responds(p, q, d) := ...`.

Each use builds the definition's syntax tree again, with its arguments as names. The work that this
takes is known from the trees alone, so a use that would take too much is refused before any.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lark import Token

from stlx.errors import FormulaError, ParseError
from stlx.syntax.builder import ARITIES, Builder
from stlx.syntax.expressions import Expression
from stlx.syntax.node import Node
from stlx.syntax.trees import position, tree_of
from stlx.syntax.words import unquote

MOST_EXPANDED = 200_000
"""In operators and operands, over all uses in a file and in those that it includes."""
MOST_NESTED = 50


@dataclass
class Budget:
    left: int = MOST_EXPANDED


class Template:
    def __init__(self, arguments: list[str], text: str, names: Mapping[str, Any], place: str):
        """`text` is its body, and `place` says where that stands."""
        self.arguments, self.text, self.place = arguments, text, place
        self.tree = tree_of(text)
        self.names: dict[str, Any] = {}
        """What it reads of the definitions before it."""
        self.size, self.depth = 0, 1
        for tree in self.tree.iter_subtrees():
            self.size += 1
            first: Any = tree.children[0]
            name = unquote(first) if tree.data in ("name", "call") else None
            if name in names and name not in arguments:
                self._read(name, names, first, is_called=tree.data == "call")

    def _read(self, name: Any, names: Mapping[str, Any], token: Token, is_called: bool) -> None:
        try:
            found = self.names[name] = names[name]
        except FormulaError as error:
            raise ParseError(str(error).removesuffix("."), self.text, position(token)) from None
        if is_called and isinstance(found, Template):
            self.size, self.depth = self.size + found.size, max(self.depth, found.depth + 1)
        if self.size > MOST_EXPANDED or self.depth > MOST_NESTED:
            raise ParseError(_too_large(), self.text, position(token))


def _too_large() -> str:
    return (
        f"The definitions with arguments expand to more than the limit of {MOST_EXPANDED:,} "
        f"operators, or nest deeper than {MOST_NESTED}. Give a part that repeats a name of its own"
    )


class FileBuilder(Builder):
    """It is within a template if it has no `budget`, since the outermost use has paid for all."""

    def __init__(self, text: str, names: Mapping[str, Any], budget: Budget | None) -> None:
        super().__init__(text, inclusive=True, names=names)
        self._budget = budget

    def _name(self, token: Token) -> Node:
        found: Any = super()._name(token)
        if isinstance(found, Template):
            arguments = ", ".join(found.arguments)
            raise self._error(f"{token} takes arguments: {token}({arguments})", token)
        return found  # type: ignore[no-any-return]

    def _call(self, name: Token, *items: Node) -> Node:
        # A file's own word wins, so that it keeps its meaning if stlx comes to have that word too.
        template: Any = self._names.get(unquote(name))
        if not isinstance(template, Template):
            if template is None and unquote(name) in self._names and name not in ARITIES:
                return super()._name(name)  # It is used before its definition, which this says.
            return super()._call(name, *items)
        self._check_count(name, len(template.arguments), items)
        self._units_after(name)
        if self._budget is not None:
            self._budget.left -= template.size
            if self._budget.left < 0:
                raise self._error(_too_large(), name)
        names = template.names | dict(zip(template.arguments, items, strict=True))
        try:
            return FileBuilder(template.text, names, None).build(template.tree)
        except ParseError as error:
            is_placed = error.args[0].startswith("In ")
            reason = error.args[0] if is_placed else f"In {name}, {template.place}: {error.args[0]}"
            raise self._error(reason, name) from None

    def _doubt_two_numbers(self, token: Token, sides: list[Expression]) -> None:
        if self._budget is not None:  # A template may well test a number that it is given.
            super()._doubt_two_numbers(token, sides)
