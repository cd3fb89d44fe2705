"""The columns of a file before any is given a meaning, and the way back to its lines."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stlx.errors import SignalError
from stlx.logs.names import advice_for, named, the_one
from stlx.storage import Storable

NumpyArray: TypeAlias = NDArray[Any]

_FEW_ROWS = 100


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def strings(cells: NumpyArray) -> NumpyArray:
    """A column of text as `str` objects."""
    return np.array([c.decode() for c in cells], object) if cells.dtype.kind == "S" else cells


def stripped(cells: Iterable[str]) -> NumpyArray:
    return np.array([cell.strip() for cell in cells], object)


def read_only(array: NumpyArray) -> NumpyArray:
    array.flags.writeable = False
    return array


def line_error(source: str, line: int, reason: str) -> SignalError:
    return SignalError(f"{source}, line {line:,}: {reason}")


class StepSetting(NamedTuple):
    """The time between two rows, as an instrument's settings give it."""

    setting: str
    seconds: Fraction
    start: Fraction


@dataclass(frozen=True)
class RowSpans(Storable, kind="log row spans"):
    """Row `i` is `body[starts[i]:starts[i + 1]]`, and came from line `lines[i]` of the file."""

    body: bytes
    starts: NumpyArray
    lines: NumpyArray
    warnings: list[str]


@dataclass(eq=False)
class Table(Storable, ABC):
    """Each column holds numbers, vectors, datetimes or text (`str` objects, or UTF-8 as `S`)."""

    source: str
    names: list[str]
    units: list[str]
    decimal: str | None
    columns: Sequence[NumpyArray] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    numeric: set[int] = field(default_factory=set)
    """Columns that are known to hold no dates, without having been parsed."""
    zoned: set[int] = field(default_factory=set)
    """Columns of datetimes that had a zone, and are now in UTC."""
    step: StepSetting | None = None
    not_signals: set[int] = field(default_factory=set)
    """Columns that hold settings."""
    unread: dict[str, str] = field(default_factory=dict)
    """What else the file holds, and why each is no column."""

    def _to_plain(self) -> Any:
        return {**vars(self), "step": self.step and tuple(self.step)}

    @classmethod
    def _from_plain(cls, plain: Any) -> Self:
        return super()._from_plain({**plain, "step": plain["step"] and StepSetting(*plain["step"])})

    @abstractmethod
    def place(self, row: int) -> str:
        """Where the user finds this row, such as `line 12`."""

    @abstractmethod
    def cells(self, rows: NumpyArray, columns: Sequence[int]) -> list[NumpyArray]:
        """A few rows of these columns, as the file spells them."""

    def text(self, column: int) -> NumpyArray:
        """A whole column as the file spells it. This may cost a pass over the file."""
        return self.cells(np.arange(self.length), [column])[0]

    @property
    def length(self) -> int:
        return len(self.columns[0])

    def spelling(self, row: int, columns: Sequence[int]) -> str:
        """One cell, or a date and the clock time beside it."""
        return " ".join(cells[0] for cells in self.cells(np.array([row]), columns))

    def some_rows(self) -> NumpyArray:
        """The first rows, and a few from all over the table."""
        spread = np.linspace(0, self.length - 1, _FEW_ROWS).astype(np.int64)
        return np.union1d(np.arange(min(self.length, _FEW_ROWS)), spread)

    def excerpt(self, rows: NumpyArray, columns: Sequence[int]) -> "Table":
        """A small table to judge these columns by, at no cost for the rest of the file."""
        names, units = [[each[c] for c in columns] for each in (self.names, self.units)]
        cells = self.cells(rows, columns)
        places = [self.place(row) for row in rows]
        return ArrayTable(self.source, names, units, self.decimal, cells, places=places)

    def error(self, row: int, columns: Sequence[int], reason: str) -> SignalError:
        cell = f"{quoted(self.spelling(row, columns))} in column {self.names[columns[-1]]!r}"
        return SignalError(f"{self.source}, {self.place(row)}: {cell} {reason}")

    def column_named(self, name: str, purpose: str) -> int:
        if not (found := named(self.names, name)):
            raise SignalError(
                f"{self.source}: there is no column {name!r} {purpose}. "
                + (self.unread.get(name) or advice_for(name, self.names))
            )
        return the_one(self.source, self.names, name, found)


@dataclass(eq=False, kw_only=True)
class ArrayTable(Table, kind="log table of arrays"):
    """One whose columns are all that is left of its file."""

    places: Sequence[str] = ()

    def place(self, row: int) -> str:
        return self.places[row] if self.places else f"row {row + 1:,}"

    def cells(self, rows: NumpyArray, columns: Sequence[int]) -> list[NumpyArray]:
        return [spelt(self.columns[column][rows]) for column in columns]


def spelt(values: NumpyArray) -> NumpyArray:
    """Numbers or vectors as text: whole ones with no point, and NaN as an empty cell."""
    if values.dtype == object:
        return values
    cells = (str(each).removesuffix(".0") for each in values)
    return np.array(["" if cell == "nan" else cell for cell in cells], object)
