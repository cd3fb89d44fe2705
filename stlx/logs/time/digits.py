"""Read the integers out of a million dates or long numbers at once.

With every digit replaced by 0, a column has only a few distinct shapes. A pattern is matched
once for each shape, and says which characters of all the cells of that shape hold each field.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stlx.logs.table.cells import MISSING, plain
from stlx.logs.table.table import NumpyArray, strings

_LONGEST = 80
_ZEROED = bytes.maketrans(b"123456789", b"0" * 9)


@dataclass(frozen=True)
class DigitPattern:
    """The cells that differ only in their digits."""

    text: str
    rows: NumpyArray
    characters: NumpyArray

    def integer(self, match: re.Match[str], group: str) -> NumpyArray:
        """A group's digits in each row; 0 if the pattern matched without it."""
        value = np.zeros(len(self.rows), np.int64)
        for position in range(*match.span(group)):
            value *= 10
            value += self.characters[position] - ord("0")
        return value

    def nanos(self, match: re.Match[str]) -> NumpyArray:
        """The group `fraction` in billionths."""
        places = len(match["fraction"] or "")
        digits = self.integer(match, "fraction")
        return digits * 10.0 ** (9 - places) if places <= 9 else digits / 10.0 ** (places - 9)


def ascii_cells(cells: NumpyArray) -> NumpyArray:
    """A column of text as fixed-width ASCII."""
    if cells.dtype.kind == "S" and cells.view(np.uint8).max() < 128:
        return cells
    return np.array([plain(c).encode("ascii", "replace")[:_LONGEST] for c in strings(cells)])


def shapes(cells: NumpyArray) -> Iterator[DigitPattern]:
    """The shapes of the cells that are not missing, in order of their first row."""
    encoded = ascii_cells(cells)
    characters = encoded.view(np.uint8).reshape(len(cells), -1)
    zeroed = np.frombuffer(encoded.tobytes().translate(_ZEROED), encoded.dtype)
    rows = np.arange(len(cells))
    while len(rows):
        same = zeroed == zeroed[0]
        text = zeroed[0].decode()
        if text.strip() not in MISSING:
            yield DigitPattern(text, rows[same], characters.take(rows[same], axis=0).T.copy())
        rows, zeroed = rows[~same], zeroed[~same]
