"""What the text of a cell means as a number."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np

from stlx.logs.table import Array, Table, strings

MISSING = frozenset(
    {"", "nan", "NaN", "NAN", "-nan", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaT"}
    | {"null", "NULL", "None"}
)
GIVE_THE_MARK = "decimal=',' / --decimal , or decimal='.' / --decimal ."
TWO_READINGS = (
    f"could have a decimal mark or a thousands separator. Give the decimal mark: {GIVE_THE_MARK}"
)
_WORDS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[-+]?\d+)?|[-+]?inf(?:inity)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


def plain(cell: str) -> str:
    """The cell without padding, and with typographic digits, spaces and minus signs as ASCII."""
    if not cell.isascii():
        # Superscripts are left alone, since they would turn 10² into 102.
        cell = "".join(c if c in "⁰¹²³⁴⁵⁶⁷⁸⁹" else unicodedata.normalize("NFKC", c) for c in cell)
    return cell.replace("−", "-").strip()


def number(cell: str, decimal: str) -> float | None:
    """The cell's value, NaN if it is missing, or None if it is text."""
    cell = plain(cell)
    if cell in MISSING:
        return np.nan
    cell = cell.lower()
    if not _NUMBER[decimal].fullmatch(cell):
        return _WORDS.get(cell)
    return float(ungrouped(cell, decimal))


def ungrouped(cell: str, decimal: str) -> str:
    """A number as Python spells it: with a decimal point, and no thousands separators."""
    return re.sub(rf"[^-+\w{decimal}]", "", cell).replace(",", ".")


def usual_decimal(separator: str) -> str:
    """The mark of a cell such as `1,234` or `1.234`, if nothing proves the other one."""
    return "," if separator == ";" else "."


def possible_marks(cell: str) -> list[str]:
    """The decimal marks with which the cell is a number."""
    return [mark for mark in ".," if number(cell, mark) is not None]


def decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """How many cells prove each decimal mark. `1,234` proves neither."""
    return Counter(marks[0] for marks in map(possible_marks, cells) if len(marks) == 1)


def numbers(table: Table, column: int, *, allow_text: bool = False) -> Array:
    """A column as floats. With `allow_text`, one that is mostly text comes back as strings."""
    cells = strings(table.columns[column])
    if cells.dtype != object:
        return cells if cells.dtype.kind == "f" else cells.astype(np.float64)
    distinct = set(cells)
    marks = Counter(table.decimal) if table.decimal else decimal_marks(distinct)
    decimal = "," if marks[","] > marks["."] else "."
    meaning = {cell: number(cell, decimal) for cell in distinct}
    values = np.array([meaning[cell] for cell in cells], dtype=np.float64)
    stray = np.array([meaning[cell] is None for cell in cells])
    if stray.any():
        row = int(stray.argmax())
        if decimal_marks([cells[row]]):
            raise table.error(
                row,
                [column],
                f"is not a number with {decimal!r} as the decimal mark. Correct the cell, or "
                f"give the mark: {GIVE_THE_MARK}",
            )
        if allow_text and stray.sum() > np.count_nonzero(~np.isnan(values)):
            return np.array([cell.strip() for cell in cells], dtype=object)
        raise table.error(row, [column], "is not a number. Correct the cell, or leave it empty.")
    if not marks:
        for row, cell in enumerate(cells):
            if "," in cell or "." in cell:
                raise table.error(row, [column], TWO_READINGS)
    return values
