"""The columns of a file before any is given a meaning, and the way back to its lines."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stlx.errors import SignalError

Array: TypeAlias = NDArray[Any]


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def strings(cells: Array) -> Array:
    """A column of text as `str` objects."""
    return np.array([c.decode() for c in cells], object) if cells.dtype.kind == "S" else cells


def is_on(option: str, value: object) -> bool:
    """Any value with a truth will do. It is asked for only where the option matters."""
    try:
        return bool(value)
    except Exception:  # Arrays and pd.NA each refuse with an error of their own.
        raise SignalError(f"{option}= is True or False, not {value!r}.") from None


def line_error(source: str, line: int, reason: str) -> SignalError:
    return SignalError(f"{source}, line {line:,}: {reason}")


@dataclass(eq=False)
class Table(ABC):
    """Each column holds numbers, datetimes or text (`str` objects, or UTF-8 as dtype `S`)."""

    source: str
    names: list[str]
    units: list[str]
    decimal: str | None
    columns: Sequence[Array] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    numeric: set[int] = field(default_factory=set)
    """Columns that are known to start with numbers, without having been parsed."""

    @abstractmethod
    def place(self, row: int) -> str:
        """Where the user finds this row, such as `line 12`."""

    @abstractmethod
    def cell(self, row: int, column: int) -> str:
        """One cell as the file spells it."""

    @abstractmethod
    def text(self, column: int) -> Array:
        """A whole column as the file spells it. This may cost a pass over the file."""

    def spelling(self, row: int, columns: list[int]) -> str:
        """One cell, or a date and the clock time beside it."""
        return " ".join(self.cell(row, column) for column in columns)

    def error(self, row: int, columns: list[int], reason: str) -> SignalError:
        cell = f"{quoted(self.spelling(row, columns))} in column {self.names[columns[-1]]!r}"
        return SignalError(f"{self.source}, {self.place(row)}: {cell} {reason}")

    def column_named(self, name: str) -> int:
        """For a name that at least one column answers to."""
        columns = named(self.names, name)
        if len(columns) > 1:
            numbers = " and ".join(str(column + 1) for column in columns[:2])
            raise SignalError(
                f"{self.source}: columns {numbers} share the name {self.names[columns[0]]!r}. "
                "Give each its own name in the header."
            )
        return columns[0]


def named(names: list[str], name: str) -> list[int]:
    """The columns with this name, or else with this name in another letter case."""
    exact = [column for column, each in enumerate(names) if each == name]
    # The case of a single letter carries meaning: t is time and T is temperature.
    if exact or len(name) == 1:
        return exact
    return [column for column, each in enumerate(names) if each.casefold() == name.casefold()]
