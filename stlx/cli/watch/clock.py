"""The time of each sample of a stream, read by the rules for a log's time column."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal, DecimalException
from fractions import Fraction

import numpy as np

from stlx.cli.watch.records import Record, Records
from stlx.errors import SignalError
from stlx.logs import times
from stlx.logs.cells import MISSING, number, plain
from stlx.logs.table import Array, Table, quoted

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[-+]\d\d:\d\d)?")


@dataclass(eq=False, kw_only=True)
class _Rows(Table):
    """A few rows, of which only the last, on `line`, can be at fault."""

    line: int

    def place(self, row: int) -> str:
        return f"line {self.line:,}"

    def cell(self, row: int, column: int) -> str:
        return str(self.columns[column][row])

    def text(self, column: int) -> Array:
        return self.columns[column]


class Stopwatch:
    """Seconds since the first time, subtracted exactly."""

    def __init__(
        self, records: Records, name: str | None, unit: str | None, dayfirst: bool | None
    ) -> None:
        self._records, self._name, self._unit, self._dayfirst = records, name, unit, dayfirst
        self._names: list[str] = []
        """The time column, after the date column if the two are apart. Set by the first time."""
        self._first: list[str] = []
        self._previous: list[str] = []
        self._origin, self._tick = Decimal(0), Fraction(0)
        """Of numeric times. Dates have no tick."""
        self._nanos = self._count = 0

    def is_in(self, record: Record) -> bool:
        """Whether there is a time column to read."""
        if self._name is not None:
            return True
        return bool(record) and times.likely_time_column(self._whole(record)) is not None

    def read(self, record: Record) -> tuple[float | None, str]:
        """The seconds, None for a row without a time, and the time as the row spells it."""
        names = self._names or self._find(record)
        cells = [plain(str(self._records.cell(record, name))) for name in names]
        if cells[-1] in MISSING:
            return None, ""
        if not self._names:
            self._start(names, cells)
        if self._tick:
            elapsed = (self._number(cells[0]) - self._origin) * self._tick.numerator
            if self._count < times.ROWS_THAT_SHOW_THE_UNIT:
                self._count += 1
                self._unit_of([self._first, cells])  # Later digits may show that it is in days.
            return float(elapsed / self._tick.denominator), cells[0]
        self._nanos += self._step(cells)
        self._previous = cells
        return self._nanos / 10**9, " ".join(cells)

    def _find(self, record: Record) -> list[str]:
        if self._name is not None:
            self._records.cell(record, self._name)
        table = self._whole(record)
        return [table.names[column] for column in times.find_time_columns(table, self._name)]

    def _start(self, names: list[str], cells: list[str]) -> None:
        self._names, self._first, self._previous = names, cells, cells
        table = self._table(names, [cells])
        if times.date_parts(table, len(names) - 1):
            times.read_clock(table, list(range(len(names))), self._dayfirst, self._unit)
        else:
            self._origin = self._number(cells[0])
            self._tick = self._unit_of([cells])

    def _unit_of(self, rows: list[list[str]]) -> Fraction:
        table = self._table(self._names, rows)
        table.decimal = self._records.decimal(rows[-1][0], self._names[0])
        return times.seconds_per_unit(table, 0, self._unit)

    def _number(self, cell: str) -> Decimal:
        mark = self._records.decimal(cell, self._names[0])
        value = number(cell, mark)
        if value is not None and abs(value) <= 1e100:
            with suppress(DecimalException):
                return Decimal(re.sub(rf"[^-+\w{mark}]", "", cell).replace(",", "."))
        raise SignalError(
            f"The time {self._names[0]!r} is {quoted(cell)}. Times are all numbers, or all dates "
            "or clock times. Name another column with --time, or give --dt STEP."
        )

    def _step(self, cells: list[str]) -> int:
        """Nanoseconds since the previous time."""
        if len(cells) == 1 and _ISO.fullmatch(cells[0]) and _ISO.fullmatch(self._previous[0]):
            with suppress(TypeError, ValueError):  # The commonest spelling, a hundred times sooner.
                step = datetime.fromisoformat(cells[0]) - datetime.fromisoformat(self._previous[0])
                return step // timedelta(microseconds=1) * 1000
        # The first time comes along, since it may settle the order of day and month.
        table = self._table(self._names, [self._first, self._previous, cells])
        clock = times.read_clock(table, list(range(len(cells))), self._dayfirst, self._unit)
        assert clock.nanos is not None
        return int(np.diff(clock.ticks)[-1]) * 10**9 + round(float(np.diff(clock.nanos)[-1]))

    def _whole(self, record: Record) -> Table:
        return self._table(list(record), [list(map(str, record.values()))])

    def _table(self, names: list[str], rows: list[list[str]]) -> Table:
        units = [self._records.units.get(name, "") for name in names]
        columns = [np.array(cells, object) for cells in zip(*rows, strict=True)]
        return _Rows("standard input", names, units, None, columns, line=self._records.line)
