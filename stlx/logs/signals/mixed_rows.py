"""Rows that belong to several vehicles or signals: noticing them, and telling them apart."""

import shlex
from itertools import pairwise

import numpy as np

from stlx.logs.table.cells import possible_marks
from stlx.logs.table.column_names import names_a_value, names_an_identity
from stlx.logs.table.table import NumpyArray, Table, stripped
from stlx.logs.time.clock import LogClock

_ROWS = 2000
"""How many rows are looked at. A stream must show twice among them."""
_COLUMNS = 30
"""How far to the right a column is tried whose name does not speak for it."""


def streams_of(keys: NumpyArray) -> dict[str, NumpyArray]:
    """The places of each key, in order of its first. Empty cells belong to none."""
    distinct: dict[str, int] = {}
    codes = np.fromiter((distinct.setdefault(key, len(distinct)) for key in keys), int, len(keys))
    order = np.argsort(codes, kind="stable")
    places = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return {key: rows for key, rows in zip(distinct, places, strict=False) if key}


def keys_in(table: Table, column: int) -> NumpyArray:
    return stripped(table.text(column))


def restarts(keys: list[NumpyArray]) -> NumpyArray | None:
    """The first row of each stream, if they come one after the other."""
    if not keys:
        return None
    firsts = np.flatnonzero(np.append(True, np.any([k[1:] != k[:-1] for k in keys], axis=0)))
    return firsts if len(set(zip(*[k[firsts] for k in keys], strict=True))) == len(firsts) else None


def mixing_column(table: Table, clock: LogClock, around: int = 0) -> int | None:
    """One whose values tell apart streams that share the same stretch of time."""
    part = clock.taken(_places_around(clock, around))
    seconds = part.seconds()
    steps = np.diff(seconds)
    # Streams repeat one another's times, or send the clock back. Only a name tells of others.
    is_suspect = around > 0 or 4 * np.count_nonzero(steps == 0) >= len(seconds)
    others = [c for c in range(len(table.names)) if c not in (*clock.columns, *table.not_signals)]
    named = [c for c in others if names_an_identity(table.names[c])]
    columns = named + [c for c in others[:_COLUMNS] if c not in named and is_suspect]
    columns = [c for c in columns if not names_a_value(table.names[c])]
    for column, cells in zip(columns, table.cells(part.rows, columns), strict=True):
        if _separates(stripped(cells), seconds, column in named):
            return column
    return None


def _places_around(clock: LogClock, around: int) -> NumpyArray:
    count, half = len(clock.rows), _ROWS // 2
    start = max(around - half, 0)
    later = start + half
    if not around and later < count and clock.ticks[later] == clock.ticks[0]:
        # In a large fleet, the second row of any vehicle is as far down as the second time.
        later = max(int((clock.ticks != clock.ticks[0]).argmax()), later)
    places = np.append(np.arange(start, start + half), np.arange(later, later + half))
    if around:  # Streams that come one after the other overlap only far from where they meet.
        places = np.union1d(places, np.linspace(0, count - 1, half).astype(np.int64))
    return places[places < count]


def _separates(keys: NumpyArray, seconds: NumpyArray, is_named: bool) -> bool:
    distinct = set(keys)
    most = len(keys) - 1 if is_named else len(keys) // 2
    is_measured = any("." in key and possible_marks(key) for key in distinct)
    if not 2 <= len(distinct) <= most or "" in distinct or (is_measured and not is_named):
        return False
    streams = [seconds[rows] for rows in streams_of(keys).values()]
    is_ordered = (np.diff(seconds) >= 0).all()
    least = np.nextafter(0, 1) if is_ordered else 0
    if any((np.diff(times) < least).any() for times in streams):
        return False
    if not is_ordered and (is_named or _come_in_blocks(keys, streams)):
        return True
    # In order of time, streams take turns. A gear or a lane holds its value for a while.
    by_time = keys[np.argsort(seconds, kind="stable")]
    turns = np.count_nonzero(by_time[1:] != by_time[:-1])
    return bool(2 * turns >= len(keys) and turns >= len(distinct))


def _come_in_blocks(keys: NumpyArray, streams: list[NumpyArray]) -> bool:
    """Whether they come one after the other, and two share most of their time."""
    return restarts([keys]) is not None and any(
        2 * (min(a[-1], b[-1]) - max(a[0], b[0])) > min(a[-1] - a[0], b[-1] - b[0])
        for a, b in pairwise(streams)
    )


def how_to_separate(table: Table, clock: LogClock, column: int, may_pivot: bool = True) -> str:
    """The option for a column that `mixing_column` found."""
    name = table.names[column]
    by = f"check each by itself with read_groups(by={name!r}) / --by {shlex.quote(name)}"
    others = [each for c, each in enumerate(table.names) if c not in (column, *clock.columns)]
    value = others[0] if len(others) == 1 else next(filter(names_a_value, others), None)
    return by if value is None or not may_pivot else f"{_pivot(name, value)}, or {by}"


def pivot_advice(table: Table, clock: LogClock | None, signal: str) -> str:
    """For a name that is no column, if the table has a row for each reading."""
    others = [c for c in range(len(table.names)) if clock is None or c not in clock.columns]
    values = [table.names[c] for c in others if names_a_value(table.names[c])]
    for column in others[:_COLUMNS]:
        if table.columns[column].dtype != object and not names_an_identity(table.names[column]):
            continue
        name = table.names[column]
        if signal in keys_in(table, column) or (values and names_an_identity(name)):
            rest = values + [table.names[c] for c in others if c > column] + ["VALUE"]
            return f" If each row is one reading, {_pivot(name, rest[0])}."
    return ""


def _pivot(name: str, value: str) -> str:
    flag = f"--pivot {shlex.quote(name)} {shlex.quote(value)}"
    return f"make each name a signal with pivot={(name, value)!r} / {flag}"
