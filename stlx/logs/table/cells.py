"""What the text of a cell means as a number."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stlx.errors import SignalError
from stlx.logs.table.table import NumpyArray, Table, strings, stripped

MISSING = frozenset(
    {"", "nan", "NaN", "NAN", "-nan", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaT"}
    | {"null", "NULL", "None", "#"}
)
GIVE_THE_MARK = "decimal=',' / --decimal , or decimal='.' / --decimal ."
TWO_READINGS = (
    f"could have a decimal mark or a thousands separator. Give the decimal mark: {GIVE_THE_MARK}"
)
_WORDS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}
_LIST = re.compile(r"\[([^\[\]]*)\]|(\S+(?:\s+\S+)+)")
_EXACT_UP_TO = 2**53
_LONG_WHOLE_NUMBER = re.compile(r"(?<![\d.])(?<!\d,)\d{16,308}(?![\d.eE]|,\d)")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[-+]?\d+)?|[-+]?inf(?:inity)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_UNGROUPED = {mark: str.maketrans(mark, ".", f"{group} '’") for mark, group in (".,", ",.")}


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
    return cell.translate(_UNGROUPED[decimal])


def usual_decimal(separator: str) -> str:
    """The mark of a cell such as `1,234` or `1.234`, if nothing proves the other one."""
    return "," if separator == ";" else "."


def possible_marks(cell: str) -> list[str]:
    """The decimal marks with which the cell is a number."""
    return [mark for mark in ".," if number(cell, mark) is not None]


def decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """How many cells prove each decimal mark. `1,234` proves neither."""
    return Counter(marks[0] for marks in map(possible_marks, cells) if len(marks) == 1)


def vector(cell: str, decimal: str) -> list[float] | None:
    """The numbers of a cell such as `1 2 3` or `[1, 2, 3]`; None if it is anything else."""
    if not (match := _LIST.fullmatch(cell.strip())):
        return None
    is_bracketed = match[2] is None
    items = re.findall(r"[^\s,;]+", match[1]) if is_bracketed else match[2].split()
    values = [number(item, "." if is_bracketed else decimal) for item in items]
    is_wordy = not is_bracketed and any(item.lower() in _WORDS for item in items)
    return None if is_wordy or None in values else [each for each in values if each is not None]


def padded(vectors: Sequence[Any]) -> NumpyArray:
    """Vectors as the rows of an array. What the shorter ones lack is missing."""
    sizes = np.fromiter(map(len, vectors), np.int64, len(vectors))
    values = np.full((len(vectors), max(sizes.max(initial=0), 1)), np.nan)
    for size in np.unique(sizes[sizes > 0]):
        (rows,) = np.nonzero(sizes == size)
        values[rows, :size] = [vectors[row] for row in rows.tolist()]
    return values


def numbers(table: Table, column: int, rows: NumpyArray | None = None) -> NumpyArray:
    """A column as floats. Given `rows`, those rows as floats, as vectors or as text."""
    cells = table.columns[column]
    # The usual log keeps every row in its place, and is spared a copy of each column.
    is_whole = rows is None or (len(rows) == len(cells) and (rows[1:] > rows[:-1]).all())
    cells = strings(cells if is_whole else cells[rows])
    if cells.dtype != object:
        return cells if cells.dtype.kind == "f" else cells.astype(np.float64)

    def error(at: int, reason: str) -> SignalError:
        return table.error(at if rows is None else rows[at], [column], reason)

    distinct = set(cells)
    marks = Counter(table.decimal) if table.decimal else decimal_marks(distinct)
    decimal = "," if marks[","] > marks["."] else "."
    meaning = {cell: number(cell, decimal) for cell in distinct}
    values = np.array([meaning[cell] for cell in cells], dtype=np.float64)
    stray = np.array([meaning[cell] is None for cell in cells])
    if stray.any():
        row = int(stray.argmax())
        if decimal_marks([cells[row]]):
            raise error(
                row,
                f"is not a number with {decimal!r} as the decimal mark. Correct the cell, or "
                f"give the mark: {GIVE_THE_MARK}",
            )
        if rows is not None and (vectors := _vectors(cells, decimal)) is not None:
            return vectors
        if rows is not None and stray.sum() > np.count_nonzero(~np.isnan(values)):
            return stripped(cells)
        raise error(row, "is not a number. Correct the cell, or leave it empty.")
    if not marks:
        for row, cell in enumerate(cells):
            if "," in cell or "." in cell:
                raise error(row, TWO_READINGS)
    return values


def _vectors(cells: NumpyArray, decimal: str) -> NumpyArray | None:
    vectors = []
    for cell in cells:
        if (values := [] if cell.strip() in MISSING else vector(cell, decimal)) is None:
            return None
        vectors.append(values)
    return padded(vectors)


def rounds_as_float(values: NumpyArray) -> bool:
    """Whether these are integers, of which float64 cannot hold one."""
    if values.dtype.kind not in "iu" or values.itemsize < 8 or not _has_large(values):
        return False
    with np.errstate(invalid="ignore"):  # The very largest round up, out of their type's range.
        return bool((values.astype(np.float64).astype(values.dtype) != values).any())


def lost_digits(table: Table, column: int, rows: NumpyArray, values: NumpyArray) -> bool:
    """Whether a whole number in these rows was rounded. `values` are what they were read as."""
    if values.dtype != np.float64 or not _has_large(values):
        return False
    if (cells := table.columns[column]).dtype.kind in "iu":
        return rounds_as_float(cells[rows])
    # Only the spelling tells a whole number from a float. That is slow, so a few cells are asked.
    is_large = np.isfinite(values) & (np.abs(values) >= _EXACT_UP_TO)
    large = rows[is_large.reshape(len(rows), -1).any(axis=1)]
    (spellings,) = table.cells(large[:: len(large) // 100 + 1], [column])
    return any(int(n) != float(n) for cell in spellings for n in _LONG_WHOLE_NUMBER.findall(cell))


def _has_large(values: NumpyArray) -> bool:
    most, least = [each.reduce(values, axis=None, initial=0) for each in (np.fmax, np.fmin)]
    return bool(most >= _EXACT_UP_TO or float(least) <= -_EXACT_UP_TO)


def is_empty(values: NumpyArray) -> NumpyArray:
    """For each sample of numbers, vectors or text."""
    empty = values == "" if values.dtype == object else values != values
    return np.asarray(empty.all(axis=1) if empty.ndim > 1 else empty)
