"""Which columns of a table are its clock. The manual lists the same rules, in the same order."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from stlx.errors import SignalError
from stlx.evaluation.times.column_names import SECONDS_PER, names_a_date
from stlx.logs.options import ReadOptions
from stlx.logs.table.cells import numbers
from stlx.logs.table.column_names import (
    LABVIEW_TIME,
    clock_rank,
    date_part,
    length_of_time,
    may_name_a_clock,
    parts_of_a_date,
)
from stlx.logs.table.table import Table
from stlx.logs.time.read_clock import date_parts, read_clock

ClockColumns = list[int]
"""One column; a date and a time of day; the parts of a date; or none, for a step in a setting."""

_LIMITS = {"hour": 25, "minute": 60, "second": 60, "millisecond": 1000}


def clock_columns(table: Table, options: ReadOptions) -> ClockColumns:
    if options.time:
        column = table.column_named(options.time, "to take as the time (time= / --time)")
        # Its year stands for the whole of a date in parts. `Second` is itself, as it is asked for.
        parts = spread_date(table) if date_part(table.names[column]) == "year" else []
        return parts if column in parts else with_its_date(table, column)
    if (columns := likely_clock(table)) is None:
        names = ", ".join(map(repr, table.names[:20])) + (", ..." if len(table.names) > 20 else "")
        several = sum(map(may_name_a_clock, table.names)) > 1
        raise SignalError(
            f"{table.source}: found no time column among {names}. Name it with time='NAME' / "
            "--time NAME or, if the rows are evenly spaced, give time=False / --dt STEP."
            + " If each signal has its own, give clocks=True / --clocks."
            * several
        )
    return columns


def likely_clock(table: Table) -> ClockColumns | None:
    return next(_by_the_rules(table), None)


def _by_the_rules(table: Table) -> Iterator[ClockColumns]:
    parts = spread_date(table)
    ranks = {
        column: clock_rank(name)
        for column, name in enumerate(table.names)
        if column not in parts and _is_of_use(table, column)
    }

    def best(candidates: list[int]) -> Iterator[ClockColumns]:
        # A time of day comes before a date, which then joins it.
        if candidates:
            yield with_its_date(
                table, max(candidates, key=lambda c: "hour" in date_parts(table, c))
            )

    # 1. A name such as `time`, then one such as `t`.
    for rank in 3, 2:
        yield from best([column for column in ranks if ranks[column] == rank])
    # 2. Dates or times of day, or a first column whose name hints at time. Further right, a name
    # like `lap_time` is more often a measurement than the clock.
    left = min({*range(len(table.names))} - table.not_signals, default=0)
    first = left + (table.names[left] in ("column 1", "index", "id"))
    yield from best([c for c in ranks if (c == first and ranks[c]) or date_parts(table, c)])
    # 3. The parts of a date.
    if parts:
        yield parts
    # 4. A first column in a unit of time.
    if table.units[left].strip("[]() ").lower() in SECONDS_PER or length_of_time(table.units[left]):
        yield [left]
    # 5. A step among the settings.
    if table.step is not None:
        yield []


def _is_of_use(table: Table, column: int) -> bool:
    """LabVIEW leaves its time column empty where a setting gives the step."""
    is_left_empty = table.names[column] == LABVIEW_TIME and not table.spelling(0, [column])
    return not (is_left_empty or column in table.not_signals)


def with_its_date(table: Table, column: int) -> ClockColumns:
    """A time of day takes its day from the nearest column of dates, or from the parts of one."""
    if date_parts(table, column) == {"hour"} and table.columns[column].dtype.kind in "OS":
        return [*_dates_near(table, column), column]
    return [column]


def _dates_near(table: Table, column: int) -> ClockColumns:
    dates = [c for c in range(len(table.names)) if date_parts(table, c) == {"year"}]
    dates = [c for c in dates if names_a_date(table.names[c]) or abs(c - column) == 1]
    if dates:
        return [min(dates, key=lambda c: abs(c - column))]
    parts = parts_of_a_date(table.names)
    found = [date_part(table.names[c]) for c in parts]
    return parts if found[:1] == ["year"] and found[-1] == "day" else []


def spread_date(table: Table) -> ClockColumns:
    """The columns of a date that is written in parts, or none."""
    parts = parts_of_a_date(table.names)
    if not parts or any(date_parts(table, column) for column in parts):
        return []
    first = table.names[parts[0]].lower()
    # `hours` beside a date is more often a duration than a time of day.
    dates = _dates_near(table, parts[0]) if first in ("hour", "hr", "hh") else []
    if len(columns := dates + parts) < 2:
        return []
    excerpt = table.excerpt(table.some_rows(), columns)
    if _overflows(excerpt, len(dates)):
        return []
    # With a year there is no doubt, and a damaged cell is reported when the clock is read.
    return columns if date_part(first) == "year" or _reads_as_a_clock(excerpt) else []


def _overflows(excerpt: Table, skipped: int) -> bool:
    """`seconds` beside `minutes` may as well be one duration in two units."""
    with suppress(SignalError):
        for column in range(skipped + 1, len(excerpt.names)):
            limit = _LIMITS.get(date_part(excerpt.names[column]), np.inf)
            if (numbers(excerpt, column) >= limit).any():
                return True
    return False


def _reads_as_a_clock(excerpt: Table) -> bool:
    for dayfirst in True, False:
        with suppress(SignalError):
            clock = read_clock(excerpt, range(len(excerpt.names)), ReadOptions(dayfirst=dayfirst))
            # `min` may also be a minimum.
            return excerpt.names[0].lower() != "min" or clock.first_step_back() is None
    return False


def own_clocks(table: Table) -> list[int]:
    """Under `clocks`, the columns that may be the time of those to their right."""
    return [
        column
        for column, name in enumerate(table.names)
        if may_name_a_clock(name) or "hour" in date_parts(table, column)
        if _is_of_use(table, column)
    ]
