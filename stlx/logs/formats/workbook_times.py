"""A workbook's times are numbers of days. calamine guesses their kind, and rounds them to 1 ms."""

from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import pairwise
from typing import Any

Cells = list[list[Any]]

_KINDS = {date, datetime, time, timedelta}
_COARSE = timedelta(seconds=0.01)
"""Rounding is under a twentieth of such a step, and not worth a second pass."""


def spell_times(rows: Cells, numbers: Callable[[], Cells]) -> bool:
    """In place. `numbers` gives the cells as stored. False if some times may have merged."""
    numbers, are_exact = cache(numbers), True
    for column, cells in enumerate(zip(*rows, strict=True)):
        if _KINDS.isdisjoint(kinds := set(map(type, cells))):
            continue
        at = [row for row, cell in enumerate(cells) if type(cell) in _KINDS]
        times = [_moment(cells[row], is_elapsed=time in kinds) for row in at]
        steps = [abs(b - a) for a, b in pairwise(times) if type(a) is type(b)]
        if kinds & _KINDS != {date} and min(steps, default=_COARSE) < _COARSE:
            days = [numbers()[row][column] for row in at]
            if all(isinstance(each, int | float) for each in days):
                times = [*map(_refined, times, days)]
            else:
                are_exact &= all(steps)
        for row, each in zip(at, times, strict=True):
            if isinstance(each, timedelta):
                rows[row][column] = _as_a_clock(each)
            elif kinds & _KINDS != {date}:
                rows[row][column] = each
    return are_exact


def _moment(cell: Any, is_elapsed: bool) -> Any:
    """A datetime or a timedelta. A time of day past 24 h comes as one of the first dates."""
    if type(cell) is time:
        return datetime.combine(date.min, cell) - datetime.min
    if type(cell) is date:
        cell = datetime.combine(cell, time())
    if is_elapsed and type(cell) is datetime and cell.year <= 1904:
        return cell - (datetime(1904, 1, 1) if cell.year == 1904 else datetime(1899, 12, 31))
    return cell


def _refined(moment: Any, days: float) -> Any:
    is_a_date = isinstance(moment, datetime)
    fraction = (moment.microsecond if is_a_date else moment.microseconds) / 1e6
    lost = (days % 1 * 86400 - fraction + 0.5) % 1 - 0.5
    # The fifteen digits of a date end at about 10 µs.
    return moment + timedelta(seconds=round(lost, 5 if is_a_date else 6))


def _as_a_clock(elapsed: timedelta) -> str:
    minutes, seconds = divmod(abs(elapsed).total_seconds(), 60)
    sign = "-" * (elapsed < timedelta())
    return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
