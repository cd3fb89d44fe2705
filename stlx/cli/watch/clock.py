"""The time of each sample of a stream, read by the rules for a log's time column."""

import argparse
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
from stlx.logs.cells import MISSING, number, plain, ungrouped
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

    def __init__(self, records: Records, args: argparse.Namespace) -> None:
        self._records = records
        self._args = args
        self._names: list[str] = []
        """The time column, after the date column if the two are apart. Set by the first time."""
        self._first: list[str] = []
        self._previous: list[str] = []
        self._origin: Decimal | None = None
        """The first time, if times are numbers and not dates."""
        self._unit = Fraction(1)
        self._count = 0
        self._nanos = 0

    def is_in(self, record: Record) -> bool:
        """Whether there is a time column to read."""
        if self._args.time is not None:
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
        if self._origin is not None:
            elapsed = (self._number(cells[0]) - self._origin) * self._unit.numerator
            if self._count < times.ROWS_THAT_SHOW_THE_UNIT:
                self._count += 1
                self._clock([self._first, cells])  # Later digits may show that it is in days.
            return float(elapsed / self._unit.denominator), cells[0]
        self._nanos += self._step(cells)
        self._previous = cells
        return self._nanos / 10**9, " ".join(cells)

    def _find(self, record: Record) -> list[str]:
        if self._args.time is not None:
            self._records.cell(record, self._args.time)
        table = self._whole(record)
        return [table.names[column] for column in times.find_time_columns(table, self._args.time)]

    def _start(self, names: list[str], cells: list[str]) -> None:
        self._names = names
        self._first = self._previous = cells
        if times.date_parts(self._table(names, [cells]), len(names) - 1):
            self._clock([cells])
        else:
            self._origin = self._number(cells[0])
            self._unit = self._clock([cells]).unit

    def _clock(self, rows: list[list[str]]) -> times.Clock:
        """These times as a log's reader takes them. It raises if they could be read in two ways."""
        table = self._table(self._names, rows)
        if self._origin is not None:
            table.decimal = self._records.decimal(rows[-1][0], self._names[0])
        columns = list(range(len(self._names)))
        return times.read_clock(table, columns, self._args.dayfirst, self._args.time_unit)

    def _number(self, cell: str) -> Decimal:
        mark = self._records.decimal(cell, self._names[0])
        value = number(cell, mark)
        if value is not None and abs(value) <= 1e100:
            with suppress(DecimalException):
                return Decimal(ungrouped(cell, mark))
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
        clock = self._clock([self._first, self._previous, cells])
        assert clock.nanos is not None
        return int(np.diff(clock.ticks)[-1]) * 10**9 + round(float(np.diff(clock.nanos)[-1]))

    def _whole(self, record: Record) -> Table:
        return self._table(list(record), [list(map(str, record.values()))])

    def _table(self, names: list[str], rows: list[list[str]]) -> Table:
        units = [self._records.units.get(name, "") for name in names]
        columns = [np.array(cells, object) for cells in zip(*rows, strict=True)]
        return _Rows("standard input", names, units, None, columns, line=self._records.line)
