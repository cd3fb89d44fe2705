"""A table with two columns that could be its clock: which is taken, and what is said of it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from stlx.errors import SignalError
from stlx.logs.options import ReadOptions
from stlx.logs.table.column_names import clock_rank, date_part, may_name_a_clock
from stlx.logs.table.table import NumpyArray, Table
from stlx.logs.time.find_clock import ClockColumns, spread_date, with_its_date
from stlx.logs.time.read_clock import basis_of, date_parts, read_clock

_RESOLUTIONS = (86400, 3600, 60, 1, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
_DRIFT = 1e-3
"""Two clocks agree on a duration within this share of it, beyond their resolution."""
_MOST_RIVALS = 8


class Choice(NamedTuple):
    columns: ClockColumns
    remark: str = ""
    is_doubtful: bool = False
    """Whether the other column would give other times, and not only coarser ones."""


class _SampledClock(NamedTuple):
    """Some rows by one clock."""

    columns: ClockColumns
    seconds: NumpyArray
    """NaN where a row has no time."""
    is_dates: bool

    @property
    def duration(self) -> float:
        return float(np.nanmax(self.seconds) - np.nanmin(self.seconds))

    @property
    def resolution(self) -> float:
        """The largest round step of which every time is a multiple."""
        seconds = self.moments
        for step in _RESOLUTIONS:
            if np.allclose(seconds, np.rint(seconds / step) * step, rtol=1e-12, atol=1e-9):
                return step
        return 1e-9

    @property
    def moments(self) -> NumpyArray:
        return np.unique(self.seconds[~np.isnan(self.seconds)])


def choose(table: Table, likely: ClockColumns, options: ReadOptions) -> Choice:
    """Of two clocks that agree on the duration the finer wins, and of two that do not, dates."""
    if options.time or not likely:
        return Choice(likely)
    if not (candidates := list(islice(_rivals(table, likely), _MOST_RIVALS))):
        return Choice(likely)
    try:
        first = _read(table, likely, options)
    except SignalError:  # It is raised again when the whole clock is read.
        return Choice(likely)
    rivals = filter(None, (_read_rival(table, columns, options) for columns in candidates))
    choices = [
        choice
        for pair in filter(None, (_on_shared_rows(first, rival) for rival in rivals))
        if _keeps_time(*pair, options)
        if (choice := _between(table, *pair, options)).remark
    ]
    # What changes the clock comes before what only casts doubt on it.
    return min(choices, key=lambda each: each.columns == likely, default=Choice(likely))


def has_rivals(table: Table, likely: ClockColumns) -> bool:
    return bool(likely) and any(_rivals(table, likely))


def _rivals(table: Table, likely: ClockColumns) -> Iterator[ClockColumns]:
    parts = spread_date(table)
    given = {"year", "hour"} if len(likely) > 1 else date_parts(table, likely[-1])
    if parts and parts[-1] not in likely and "hour" not in given:
        yield parts
    for column, name in enumerate(table.names):
        # A lone `day` or `hour` is taken from the calendar, and is no second clock.
        is_calendar = date_part(name) and name.lower() != "seconds"
        if is_calendar or column in (*likely, *parts, *table.not_signals):
            continue
        found = date_parts(table, column)
        # Beside a clock of numbers, only a name that is as sure as `t` makes numbers a rival.
        is_named = may_name_a_clock(name) and (found or given or clock_rank(name) > 1)
        if is_named or found == {"year", "hour"}:
            yield with_its_date(table, column)


def _read(table: Table, columns: ClockColumns, options: ReadOptions) -> _SampledClock:
    excerpt = table.excerpt(table.some_rows(), columns)
    clock = read_clock(excerpt, range(len(columns)), options)
    seconds = np.full(excerpt.length, np.nan)
    seconds[clock.rows] = clock.seconds()
    return _SampledClock(columns, seconds, len(columns) > 1 or bool(date_parts(excerpt, 0)))


def _read_rival(table: Table, columns: ClockColumns, options: ReadOptions) -> _SampledClock | None:
    """Dates whose order of day and month is open are judged by the shorter reading."""
    readings = []
    for dayfirst in (True, False) if options.dayfirst is None else (options.dayfirst,):
        with suppress(SignalError):
            rules = replace(options, dayfirst=dayfirst, time_unit=None)
            readings.append(_read(table, columns, rules))
    return min(readings, key=lambda each: each.duration, default=None)


def _on_shared_rows(
    first: _SampledClock, rival: _SampledClock
) -> tuple[_SampledClock, _SampledClock] | None:
    """None for a rival that has a time on only a few of the rows, as that of an event has."""
    timed = ~np.isnan(first.seconds)
    both = timed & ~np.isnan(rival.seconds)
    if 2 * both.sum() <= timed.sum():
        return None
    return first._replace(seconds=first.seconds[both]), rival._replace(seconds=rival.seconds[both])


def _keeps_time(first: _SampledClock, rival: _SampledClock, options: ReadOptions) -> bool:
    """Whether the rival moves, and runs the same way as the first."""
    if not rival.duration:
        return False
    if _is_in_order(rival.seconds[np.lexsort([rival.seconds, first.seconds])]):
        return True
    # A stopwatch that is reset beside dates that go on. These options would explain the reset.
    is_explained = options.by or options.pivot or options.sort is not False
    return (
        rival.is_dates
        and _is_in_order(rival.seconds)
        and not (is_explained or _agree(first, rival))
    )


def _is_in_order(seconds: NumpyArray) -> bool:
    return bool((np.diff(seconds) >= 0).all())


def _agree(one: _SampledClock, other: _SampledClock) -> bool:
    coarse, fine = sorted((one, other), key=lambda each: -each.resolution)
    slack = coarse.resolution
    if len(coarse.moments) >= len(fine.moments):  # Then nothing shows that it rounds much.
        slack = min(slack, 1, coarse.duration / 2)
    return abs(one.duration - other.duration) <= slack + _DRIFT * coarse.duration


def _between(
    table: Table, first: _SampledClock, rival: _SampledClock, options: ReadOptions
) -> Choice:
    def remark(taken: _SampledClock, reason: str) -> str:
        return (
            f"the time is taken from {basis_of(table, taken.columns)}, {reason}. "
            "To decide for either, name it with time='NAME' / --time NAME."
        )

    if _agree(first, rival):
        if not first.is_dates or rival.resolution >= first.resolution or options.time_unit:
            return Choice(first.columns)
        reason = f"which agrees with {basis_of(table, first.columns)} and is finer"
        return Choice(rival.columns, remark(rival, reason))
    # Dates that stand still for many rows and then jump mark sessions, and not samples.
    moments = rival.moments
    jumps = 2 * len(moments) < len(first.moments) and np.diff(moments).min() > 2 * rival.resolution
    if jumps or (first.is_dates and not may_name_a_clock(table.names[rival.columns[-1]])):
        return Choice(first.columns)
    is_chosen = (first.is_dates and first.duration) or options.time_unit
    taken, lost = (rival, first) if rival.is_dates and not is_chosen else (first, rival)
    other = basis_of(table, lost.columns)
    reason = f"which spans {taken.duration:.6g} s, though {other} spans {lost.duration:.6g} s"
    return Choice(taken.columns, remark(taken, reason), is_doubtful=True)
