"""Read a table's time column without rounding."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np

from stlx.errors import SignalError
from stlx.evaluation.times.column_names import SECONDS_PER, names_a_date, unit_in
from stlx.logs.options import ReadOptions
from stlx.logs.table.cells import MISSING, numbers, plain
from stlx.logs.table.column_names import date_part, length_of_time
from stlx.logs.table.date_patterns import parts
from stlx.logs.table.table import NumpyArray, Table
from stlx.logs.time.clock import EPOCHS, LogClock
from stlx.logs.time.dates import ELAPSED, LOCAL, UTC, read_dates
from stlx.logs.time.digits import shapes

ROWS_THAT_SHOW_THE_UNIT = 100
_GIVE_THE_UNIT = (
    "If it is a count, give its unit (ns, us, ms, s, min, h or d): time_unit='s' / --time-unit s."
)
# A spreadsheet's day numbers for 2000 and 2050.
_SPREADSHEET_DAYS = (36_526, 54_789)
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?")
_LONG_NUMBER = r"\s*(?P<whole>0{1,19})(?:[%s](?P<fraction>0{0,18})0*)?\s*"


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
    table: Table, columns: Sequence[int], options: ReadOptions, restarts: NumpyArray | None = None
) -> LogClock:
    """The time of every row that has one. With no columns, the table's settings give the step."""
    if not columns:
        assert table.step is not None
        setting, between, start = table.step
        rows = np.arange(table.length)
        return LogClock(rows, rows, unit=between, zero=start, basis=f"the setting {setting!r}")
    column = columns[-1]
    cells = table.columns[column]
    unit = options.time_unit or unit_in(table.names[column], table.units[column])
    if cells.ndim > 1:
        raise table.error(0, [column], "is a vector. Name the time with time= / --time.")
    if cells.dtype.kind in "mM":
        rows = np.flatnonzero(~np.isnat(cells))
        resolution = SECONDS_PER[np.datetime_data(cells.dtype)[0]]
        kind = ELAPSED if cells.dtype.kind == "m" else UTC if column in table.zoned else LOCAL
        clock = LogClock(rows, cells[rows].view(np.int64), unit=resolution, kind=kind)
    elif len(columns) > 1 or date_parts(table, column):
        part_of = {c: date_part(table.names[c]) for c in columns if not date_parts(table, c)}
        rows, seconds, nanos, kind = read_dates(
            table, columns, part_of, options.dayfirst, unit, restarts
        )
        clock = LogClock(rows, seconds, nanos, kind=kind)
    elif len((clock := _numeric(table, column)).rows):
        step = None if options.time_unit else length_of_time(table.units[column])
        clock = replace(clock, unit=step or _unit_length(table, column, clock, unit))
        clock = clock.counted(is_unit_assumed=not unit and clock.unit == 1)
    if not len(clock.rows):
        raise SignalError(
            f"{table.source}: the time column {table.names[column]!r} is empty. Name another with "
            "time='NAME' / --time NAME, or give time=False / --dt STEP."
        )
    return replace(clock, columns=tuple(columns), basis=basis_of(table, columns))


def basis_of(table: Table, columns: Sequence[int]) -> str:
    names = [repr(table.names[column]) for column in columns]
    if len(names) == 1:
        return f"column {names[0]}"
    return f"columns {', '.join(names[:-1])} and {names[-1]}"


def _numeric(table: Table, column: int) -> LogClock:
    """The column's numbers, with one of its units as the second."""
    cells = table.columns[column]
    if cells.dtype.kind in "iu" and -(2**62) < int(cells.min()) <= int(cells.max()) < 2**62:
        return LogClock(np.arange(len(cells)), cells.astype(np.int64))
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
        return LogClock(rows, values)
    # A float keeps 15 digits, so a number no longer than that can be had back as an integer.
    largest = np.abs(values).max()
    # Near zero a float is finer than any clock, and a second pass is not worth its time.
    is_large = largest > 1e5
    is_long = is_large and max(map(len, table.cells(table.some_rows(), [column])[0])) > 18
    for scale in (10**n for n in range(16) if largest * 10**n < 1e15 and not is_long):
        if all((np.rint(part * scale) / scale == part).all() for part in (values[:99], values)):
            return LogClock(rows, np.rint(values * scale), scale=scale)
    return (is_large and _from_digits(table.text(column), table.decimal)) or LogClock(rows, values)


def _from_digits(cells: NumpyArray, decimal: str | None) -> LogClock | None:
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
    return LogClock(rows, ticks[rows], nanos[rows])


def _unit_length(table: Table, column: int, clock: LogClock, unit: str) -> Fraction:
    if unit in SECONDS_PER:
        return SECONDS_PER[unit]
    first = float(clock.ticks[0] * (1 / clock.scale))
    for per_second in (1, 10**3, 10**6, 10**9):
        if EPOCHS[0] <= first / per_second < EPOCHS[1]:
            return Fraction(1, per_second)
    reason = ""
    if unit:
        reason = f"is in {unit!r}, which is not a known unit of time."
    elif all(
        _PACKED_DATE.fullmatch(table.spelling(row, [column]))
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
