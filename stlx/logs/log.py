"""A log that has been read."""

from collections.abc import Iterator, Mapping

import numpy as np

from stlx.errors import SignalError, suggestion
from stlx.logs.cells import numbers
from stlx.logs.table import Array, Table, is_on, named
from stlx.logs.times import date_parts


class MissingColumnError(SignalError, KeyError):
    """Also a `KeyError`, which is what `Mapping.get` expects."""

    def __str__(self) -> str:
        return str(self.args[0])


class Log(Mapping[str, Array]):
    """A read-only mapping from column name to 1-D array, as `read_log` returns it.

    Numbers and true/false columns are floats, and text is an array of `str` objects. A column
    is converted when it is first read, so a damaged one is an error only then.

    >>> log = stlx.read_log("examples/drive.csv")
    >>> list(log)
    ['time', 'speed', 'gap', 'brake']
    >>> log["speed"].shape
    (300,)
    """

    def __init__(
        self, table: Table, rows: Array, times: Array | None, time_columns: list[int], hold: bool
    ) -> None:
        self._table = table
        self._rows = rows
        self._times = None if times is None else _read_only(times)
        self._time_columns = time_columns
        self._hold = hold
        self._arrays: dict[int, Array] = {}

    @property
    def times(self) -> Array | None:
        """Seconds from the first row, as float64; None if the log was read with `time=False`.

        >>> stlx.read_log("examples/drive.csv").times[:3]
        array([0. , 0.1, 0.2])
        """
        return self._times

    @property
    def time_column(self) -> str | None:
        """The name of the column that the times came from; None under `time=False`.

        >>> stlx.read_log("examples/drive.csv").time_column
        'time'
        """
        return self._table.names[self._time_columns[-1]] if self._time_columns else None

    def label(self, row: int) -> str:
        """The time of a row as the file spells it, or its place in the file if it has no time.

        >>> stlx.read_log("examples/drive.csv").label(225)
        '22.5'
        >>> stlx.read_log("examples/drive.csv", time=False).label(225)
        'line 227'
        """
        count = len(self._rows)
        try:
            found = int(self._rows[row]) if -count <= row < count else None
        except Exception:  # Whatever indexes an array will do, and the rest fails in many ways.
            raise SignalError(f"label takes a row's index, such as 0, not {row!r}.") from None
        if found is None:
            raise SignalError(f"There is no row {row} in a log of {count:,} rows.")
        return self._table.spelling(found, self._time_columns) or self._table.place(found)

    def _labels(self) -> Iterator[str]:
        """The label of every row of a log with times, in one pass."""
        columns = [self._table.text(column)[self._rows] for column in self._time_columns]
        return (" ".join(map(str.strip, cells)) for cells in zip(*columns, strict=True))

    def __getitem__(self, name: str) -> Array:
        if name not in self:
            raise MissingColumnError(
                f"{self._table.source} has no column {name!r}. {suggestion(str(name), self)}"
            )
        column = self._table.column_named(name)
        if column not in self._arrays:
            self._arrays[column] = _read_only(self._convert(column))
        return self._arrays[column]

    def _convert(self, column: int) -> Array:
        table = self._table
        cells = table.columns[column]
        if (
            self._times is not None
            and column == self._time_columns[-1]
            and date_parts(table, column)
        ):
            return self._times
        if cells.dtype.kind not in "mM":
            cells = numbers(table, column, allow_text=True)
        elif cells.dtype.kind == "m":
            cells = cells / np.timedelta64(1, "s")
        cells = cells[self._rows]
        return self._held(cells, np.isnan(cells)) if cells.dtype.kind == "f" else cells

    def _text(self, name: str) -> Array:
        """A column as the file spells it, for a comparison with text."""
        cells = self._table.text(self._table.column_named(name))[self._rows]
        cells = np.array([cell.strip() for cell in cells], object)
        return self._held(cells, cells == "")

    def _held(self, cells: Array, is_empty: Array) -> Array:
        if not is_on("hold", self._hold):
            return cells
        return cells[np.maximum.accumulate(np.where(is_empty, 0, np.arange(len(cells))))]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and bool(named(self._table.names, name))

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(self._table.names))

    def __len__(self) -> int:
        return len(set(self._table.names))

    # Mapping's own equality would ask for the truth of an array.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        span = "with no times"
        if self._times is not None:
            span = f"over {self._times[-1]:g} s by {self.time_column!r}"
        return (
            f"<Log {self._table.source!r}: {len(self._rows):,} rows {span}; columns {list(self)}>"
        )


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
