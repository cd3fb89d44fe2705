"""Find the time column and read it without rounding."""

import re
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice

import numpy as np

from stlx.errors import SignalError, suggestion
from stlx.evaluation.time_names import SECONDS_PER, names_a_date, time_rank, unit_in
from stlx.logs.cells import MISSING, numbers, plain
from stlx.logs.dates import parts, read_dates
from stlx.logs.fields import shapes
from stlx.logs.table import Array, Table, named

ROWS_THAT_SHOW_THE_UNIT = 100
_GIVE_THE_UNIT = (
    "If it is a count, give its unit (ns, us, ms, s, min, h or d): time_unit='s' / --time-unit s."
)
# Seconds from 1970 to 2000 and to 2100, and a spreadsheet's day numbers for 2000 and 2050.
_EPOCHS = (946_684_800, 4_102_444_800)
_SPREADSHEET_DAYS = (36_526, 54_789)
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?")
_LONG_NUMBER = r"\s*(?P<whole>0{1,19})(?:[%s](?P<fraction>0{0,18})0*)?\s*"


@dataclass(frozen=True)
class Clock:
    """The time of row `rows[i]` is `(ticks[i] + nanos[i] / 1e9) / scale`, in `unit` seconds."""

    rows: Array
    ticks: Array
    nanos: Array | None = None
    scale: int = 1
    unit: Fraction = Fraction(1)

    def seconds(self) -> Array:
        """Seconds from the first row. Only the last division rounds, so 0.3 comes out as 0.3."""
        elapsed = (self.ticks - self.ticks[0]).astype(np.float64)
        tick = self.unit / self.scale
        if self.nanos is not None:
            elapsed = elapsed * 1e9 + (self.nanos - self.nanos[0])
            tick /= 10**9
        return np.asarray(elapsed * float(tick.numerator) / float(tick.denominator))

    def sorted(self) -> "Clock":
        order = np.lexsort([self.ticks] if self.nanos is None else [self.nanos, self.ticks])
        nanos = None if self.nanos is None else self.nanos[order]
        return replace(self, rows=self.rows[order], ticks=self.ticks[order], nanos=nanos)


def find_time_columns(table: Table, name: str | None) -> list[int]:
    """The time column, after the date column if the two are apart."""
    if name is None:
        name = _guess(table)
    elif not named(table.names, name):
        raise SignalError(
            f"{table.source}: there is no column {name!r} to take as the time (time= / --time). "
            + suggestion(name, table.names)
        )
    column = table.column_named(name)
    if table.columns[column].dtype.kind in "OS" and date_parts(table, column) == {"hour"}:
        dates = [c for c in range(len(table.names)) if date_parts(table, c) == {"year"}]
        dates = [c for c in dates if names_a_date(table.names[c]) or abs(c - column) == 1]
        if dates:
            return [min(dates, key=lambda c: abs(c - column)), column]
    return [column]


def likely_time_column(table: Table) -> int | None:
    def merit(column: int) -> tuple[int, bool]:
        rank = time_rank(table.names[column])
        found = date_parts(table, column)
        # Further right, a name like `lap_time` is more often a measurement than the clock.
        leading = column == int(table.names[0] in ("column 1", "index", "id"))
        if rank > 1 or found or (rank and leading):
            return rank if rank > 1 else 1, "hour" in found
        return 0, False

    column = max(range(len(table.names)), key=merit)
    return column if merit(column)[0] else None


def _guess(table: Table) -> str:
    if (column := likely_time_column(table)) is None:
        names = ", ".join(map(repr, table.names[:20])) + (", ..." if len(table.names) > 20 else "")
        raise SignalError(
            f"{table.source}: found no time column among {names}. Name it with time='NAME' / "
            "--time NAME or, if the rows are evenly spaced, give time=False / --dt STEP."
        )
    return table.names[column]


def date_parts(table: Table, column: int) -> set[str]:
    """Whether the column starts with dates, times of day, both or neither."""
    if column in table.numeric:
        return set()
    cells = table.columns[column]
    if cells.dtype.kind not in "OS":
        return {"M": {"year", "hour"}, "m": {"hour"}}.get(cells.dtype.kind, set())
    texts = (cell.decode() if isinstance(cell, bytes) else cell for cell in cells)
    filled = (cell for cell in map(plain, texts) if cell not in MISSING)
    # Several cells are tried so that a damaged first one is reported as a bad date.
    return set().union(*(parts(cell[:100]) for cell in islice(filled, 5)))


def read_clock(
    table: Table, columns: list[int], dayfirst: bool | None, time_unit: str | None
) -> Clock:
    """The time of every row that has one."""
    column = columns[-1]
    cells = table.columns[column]
    unit = time_unit or unit_in(table.names[column], table.units[column])
    if cells.dtype.kind in "mM":
        rows = np.flatnonzero(~np.isnat(cells))
        resolution = SECONDS_PER[np.datetime_data(cells.dtype)[0]]
        clock = Clock(rows, cells[rows].view(np.int64), unit=resolution)
    elif date_parts(table, column):
        clock = Clock(*read_dates(table, columns, dayfirst, unit))
    else:
        clock = _numeric(table, column)
        if len(clock.rows):
            clock = replace(clock, unit=_unit_length(table, column, clock, unit))
    if not len(clock.rows):
        raise SignalError(
            f"{table.source}: the time column {table.names[column]!r} is empty. Name another with "
            "time='NAME' / --time NAME, or give time=False / --dt STEP."
        )
    return clock


def _numeric(table: Table, column: int) -> Clock:
    """The column's numbers, with one of its units as the second."""
    cells = table.columns[column]
    if cells.dtype.kind in "iu" and -(2**62) < int(cells.min()) <= int(cells.max()) < 2**62:
        return Clock(np.arange(len(cells)), cells.astype(np.int64))
    if cells.dtype.kind in "OS" and (clock := _from_digits(cells, table.decimal)):
        return clock
    values = numbers(table, column)
    if values.dtype != np.float64:
        # Through its shortest spelling, a float32 0.1 becomes 0.1 and not 0.10000000149.
        values = values.astype(str).astype(np.float64)
    if (huge := np.abs(values) > 1e100).any():
        raise table.error(int(huge.argmax()), [column], "is not a finite time. Correct the cell.")
    rows = np.flatnonzero(~np.isnan(values))
    values = values[rows]
    if not len(rows) or values[0] == values.min() == 0:
        return Clock(rows, values)
    # A float keeps 15 digits, so a number no longer than that can be had back as an integer.
    largest = np.abs(values).max()
    for scale in (10**places for places in range(16) if largest * 10**places < 1e15):
        if all((np.rint(part * scale) / scale == part).all() for part in (values[:99], values)):
            return Clock(rows, np.rint(values * scale), scale=scale)
    # Near zero a float is finer than any clock, and the second pass is not worth its time.
    exact = largest > 1e5 and _from_digits(table.text(column), table.decimal)
    return exact or Clock(rows, values)


def _from_digits(cells: Array, decimal: str | None) -> Clock | None:
    """Unsigned decimals read digit by digit, or None if some cell is anything else."""
    ticks = np.full(len(cells), -1)
    nanos = np.zeros(len(cells))
    for shape in shapes(cells):
        match = re.fullmatch(_LONG_NUMBER % (decimal or "."), shape.text)
        if not match or (not decimal and re.fullmatch(r"\s*0{1,3}\.000\s*", shape.text)):
            return None
        whole = shape.integer(match, "whole")
        if whole.min() < 0:
            return None
        ticks[shape.rows] = whole
        nanos[shape.rows] = shape.nanos(match)
    rows = np.flatnonzero(ticks >= 0)
    return Clock(rows, ticks[rows], nanos[rows])


def _unit_length(table: Table, column: int, clock: Clock, unit: str) -> Fraction:
    if unit in SECONDS_PER:
        return SECONDS_PER[unit]
    first = float(clock.ticks[0] * (1 / clock.scale))
    for per_second in (1, 10**3, 10**6, 10**9):
        if _EPOCHS[0] <= first / per_second < _EPOCHS[1]:
            return Fraction(1, per_second)
    reason = ""
    if unit:
        reason = f"is in {unit!r}, which is not a known unit of time."
    elif all(
        _PACKED_DATE.fullmatch(table.cell(row, column))
        for row in clock.rows[:ROWS_THAT_SHOW_THE_UNIT]
    ):
        reason = "looks like a date with its digits run together. Write dates like 2024-01-31."
    elif abs(first) > 1e10:
        reason = "is too large for seconds, and is no epoch time of this century."
    elif names_a_date(table.names[column]):
        reason = "is a number, not a date. Write dates like 2024-01-31; a spreadsheet counts days."
    elif _SPREADSHEET_DAYS[0] <= first < _SPREADSHEET_DAYS[1]:
        # Whole seconds as a fraction of a day have digits that never end.
        micros = clock.seconds()[:ROWS_THAT_SHOW_THE_UNIT] * 1e6
        if np.abs(micros - np.rint(micros)).max() > 0.01:
            reason = "could be seconds, or a spreadsheet's date in days."
    if reason:
        raise table.error(clock.rows[0], [column], f"{reason} {_GIVE_THE_UNIT}")
    return Fraction(1)
