"""The time of each row of a stream, read by the rules for a table's clock."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal, DecimalException
from fractions import Fraction

import numpy as np

from stlx.errors import SignalError
from stlx.logs.live.row_stream import SOURCE, NamedCells, RowStream
from stlx.logs.options import ReadOptions
from stlx.logs.table.cells import MISSING, number, plain, ungrouped
from stlx.logs.table.table import ArrayTable, Table, quoted
from stlx.logs.time.clock import LogClock
from stlx.logs.time.read_clock import ROWS_THAT_SHOW_THE_UNIT, date_parts, read_clock

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[-+]\d\d:\d\d)?")


def table_of(records: RowStream, names: list[str], rows: Sequence[NamedCells], line: int) -> Table:
    """A few rows, of which only the one on `line` can be at fault."""
    units = [records.units.get(name, "") for name in names]
    columns = [np.array([row.get(name, "") for row in rows], object) for name in names]
    places = [f"line {line:,}"] * len(rows)
    return ArrayTable(SOURCE, names, units, None, columns, step=records.step, places=places)


class RowTimes:
    """Seconds since the first time, subtracted exactly."""

    def __init__(self, records: RowStream, names: list[str], options: ReadOptions) -> None:
        """`names` are the clock's columns; with none, the settings give the step."""
        self._records, self._names, self._options = records, names, options
        self._first: NamedCells = {}
        self._previous: NamedCells = {}
        self._origin: Decimal | None = None
        """The first time, if times are numbers and not dates."""
        self._unit = Fraction(1)
        self._count = self._nanos = self._line = 0

    def read(self, record: NamedCells, line: int) -> tuple[float | None, str]:
        """The seconds, None for a row without a time, and the time as the row spells it."""
        if not self._names:
            assert self._records.step is not None
            _, step, start = self._records.step
            elapsed, self._count = self._count * step, self._count + 1
            return float(elapsed), f"{float(start + elapsed):.15g}"
        self._line = line
        cells = [plain(record.get(name, "")) for name in self._names]
        if cells[-1] in MISSING:
            return None, ""
        if not self._first:
            self._start(record)
        if self._origin is not None:
            ticks = (self._number(record) - self._origin) * self._unit.numerator
            if self._count < ROWS_THAT_SHOW_THE_UNIT:
                self._count += 1
                self._clock([self._first, record])  # Later digits may show that it is in days.
            return float(ticks / self._unit.denominator), cells[0]
        self._nanos += self._step(record)
        self._previous = record
        return self._nanos / 10**9, " ".join(cells)

    def _start(self, record: NamedCells) -> None:
        self._first = self._previous = record
        if len(self._names) > 1 or date_parts(self._table([record]), 0):
            self._clock([record])
        else:
            self._origin = self._number(record)
            self._unit = self._clock([record]).unit

    def _table(self, rows: list[NamedCells]) -> Table:
        return table_of(self._records, self._names, rows, self._line)

    def _clock(self, rows: list[NamedCells]) -> LogClock:
        """These times as a log's reader takes them. It raises if they could be read in two ways."""
        table, name = self._table(rows), self._names[-1]
        if not date_parts(table, len(self._names) - 1):
            table.decimal = self._records.decimal(rows[-1][name], name)
        return read_clock(table, range(len(self._names)), self._options)

    def _number(self, record: NamedCells) -> Decimal:
        (name,) = self._names
        cell, mark = plain(record[name]), self._records.decimal(record[name], name)
        value = number(cell, mark)
        if value is not None and abs(value) <= 1e100:
            with suppress(DecimalException):
                return Decimal(ungrouped(cell, mark))
        raise SignalError(
            f"The time {name!r} is {quoted(cell)}. Times are all numbers, or all dates "
            "or clock times. Name another column with --time, or give --dt STEP."
        )

    def _step(self, record: NamedCells) -> int:
        """Nanoseconds since the previous time."""
        before, now = [plain(each[self._names[-1]]) for each in (self._previous, record)]
        if len(self._names) == 1 and _ISO.fullmatch(now) and _ISO.fullmatch(before):
            with suppress(TypeError, ValueError):  # The commonest spelling, a hundred times sooner.
                step = datetime.fromisoformat(now) - datetime.fromisoformat(before)
                return step // timedelta(microseconds=1) * 1000
        # The first time comes along, since it may settle the order of day and month.
        clock = self._clock([self._first, self._previous, record])
        assert clock.nanos is not None
        return int(np.diff(clock.ticks)[-1]) * 10**9 + round(float(np.diff(clock.nanos)[-1]))
