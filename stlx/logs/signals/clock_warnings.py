"""Signs that a table's rows are not one run on one clock, and the option for each."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from stlx.errors import SignalError
from stlx.logs.options import ReadOptions
from stlx.logs.signals.contents import Note, Rows
from stlx.logs.signals.mixed_rows import how_to_separate, mixing_column
from stlx.logs.table.table import Table, quoted
from stlx.logs.time.clock import LogClock
from stlx.logs.time.dates import LOCAL
from stlx.logs.time.find_clock import own_clocks
from stlx.logs.time.read_clock import basis_of, read_clock


def going_back(rows: Rows, clock: LogClock, at: int) -> SignalError:
    """For a clock whose time at this place is before the one above it."""
    table = rows.table
    if (column := mixing_column(table, clock, at)) is not None:
        remedy = (
            f"Each value of column {table.names[column]!r} has its own times: "
            f"{how_to_separate(table, clock, column)}."
        )
    elif rows.label(at) == rows.label(0) and 1 < at < len(clock.rows) - 1:
        remedy = (
            "It starts again, as in an export of several runs or steps. Save each run by "
            "itself, or number the runs in a column and give read_groups(by=) / --by NAME. "
            "If the rows are one run out of order, give sort=True / --sort."
        )
    elif clock.kind == LOCAL and _is_an_hour_back(clock, at):
        remedy = (
            "If summer time ended there, sorting would mix the two hours: export the times in UTC "
            "or with their offsets. If the rows are out of order, give sort=True / --sort."
        )
    else:
        remedy = (
            "To order the rows by time, give sort=True / --sort; "
            "to take another column, time='NAME' / --time NAME."
        )
    return SignalError(
        f"{table.source}, {table.place(clock.rows[at])}: the time in {clock.basis} goes back "
        f"from {quoted(rows.label(at - 1))} to {quoted(rows.label(at))}. {remedy}"
    )


def _is_an_hour_back(clock: LogClock, at: int) -> bool:
    """Whether the step would be like the one before it, with an hour added."""
    steps = np.diff(clock.seconds(clock.start())[max(at - 2, 0) : at + 1])
    return bool(len(steps) == 2 and abs(steps[1] + 3600 - steps[0]) <= steps[0] <= 3600)


def about_mixed_rows(
    table: Table, clock: LogClock, values: int | None, is_sorted: bool
) -> Iterator[Note]:
    """`values` is the column of a pivot's values, if the clock is that of one of its names."""
    as_written = clock.taken(np.argsort(clock.rows, kind="stable")) if is_sorted else clock
    column = mixing_column(table, as_written, (is_sorted and as_written.first_step_back()) or 0)
    if column is None and is_sorted:
        column = mixing_column(table, clock)
    if column is not None and column != values:
        name, remedy = table.names[column], how_to_separate(table, clock, column, values is None)
        yield Note(
            f"the rows of several values of column {name!r} are read as one run. To keep them "
            f"apart, {remedy}.",
            unless_read=name,
        )


def about_a_second_clock(table: Table, first: LogClock, options: ReadOptions) -> Iterator[Note]:
    """One that has signals on either side of it, and keeps other times than the first."""
    columns = own_clocks(table) if len(first.columns) == 1 else []
    if len(columns) < 2 or first.columns[0] != columns[0]:
        return
    for before, column in pairwise(columns):
        has_signals = column - before > 1 and column + 1 not in (*columns, len(table.names))
        if has_signals and _runs_beside(table, columns[0], column, options):
            yield Note(
                f"{basis_of(table, [column])} looks like the clock of the columns after it, but "
                f"all are read by {first.basis}. Give clocks=True / --clocks for a clock each, "
                "or clocks=False / --no-clocks for one."
            )
            return


def _runs_beside(table: Table, first: int, second: int, options: ReadOptions) -> bool:
    with suppress(SignalError):
        excerpt = table.excerpt(table.some_rows(), [first, second])
        one, other = [read_clock(excerpt, [column], options) for column in (0, 1)]
        times, own = one.seconds(), other.seconds(one.start())
        is_same = len(times) == len(own) and np.allclose(times, own, 0, 1e-9)
        overlaps = own[0] <= times[-1] and own[-1] >= 0 and own[-1] > own[0]
        return bool(overlaps and other.first_step_back() is None and not is_same)
    return False
