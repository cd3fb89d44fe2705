"""The names that a file defines: each once, and before its first use."""

import re
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

from stlx.errors import FormulaError, ParseError
from stlx.syntax.expressions import Number
from stlx.syntax.formulas import Formula
from stlx.syntax.node import Node, noted

UNNAMED = ""
"""The key of a formula that is the whole text."""


@dataclass
class Definition:
    name: str
    position: int
    body: Any
    """A syntax tree, or a slice of the text."""
    arguments: list[str] | None = None


class Names(dict[str, Any]):
    """What has been defined so far, given every definition in `text`.

    A name that is still to come is `in` it too, and looking it up is an error. Otherwise it
    would be read as a signal.
    """

    def __init__(self, text: str, definitions: Iterable[Definition]) -> None:
        self._text = text
        self._positions: dict[str, int] = {}
        for each in definitions:
            if each.name in self:
                raise ParseError(
                    f"{each.name[:40]!r} is already defined on line {self.line(each.name)}. "
                    "Give each definition a name of its own",
                    text,
                    each.position,
                )
            self._positions[each.name] = each.position

    def add(self, name: str, value: Any) -> None:
        """One that another file defines."""
        self._positions[name], self[name] = 0, value

    def __contains__(self, name: object) -> bool:
        return name in self._positions

    def __missing__(self, name: str) -> NoReturn:
        raise FormulaError(
            f"{name[:40]!r} is used before its definition on line {self.line(name)} is complete. "
            "Define it first or, if a signal is meant here, rename the definition."
        )

    def formulas(self, constants: Iterable[str] = ()) -> dict[str, Formula]:
        """Each knows the names of the file's `constants`, which `params` cannot change."""
        numbers = {*constants, *(name for name, node in self.items() if isinstance(node, Number))}
        formulas = {name: node for name, node in self.items() if isinstance(node, Formula)}
        # A constant is left out, since an equal number elsewhere need not mean the same.
        nodes = [(name, node) for name, node in self.items() if isinstance(node, Node)]
        names = {node.key: name for name, node in reversed(nodes) if name and name not in numbers}
        return {name: noted(f, constants=numbers, names=names) for name, f in formulas.items()}

    def line(self, name: str) -> int:
        return bisect_left(self._newlines, self._positions[name]) + 1

    @cached_property
    def _newlines(self) -> list[int]:
        return [each.start() for each in re.finditer("\n", self._text)]
