"""`read_log`: from a file to signals and their times."""

import os
import warnings
from typing import Any, Literal

import numpy as np

from stlx.errors import SignalError, StlxWarning, missing_extra
from stlx.evaluation.time_names import SECONDS_PER
from stlx.logs.log import Log
from stlx.logs.source import read_bytes
from stlx.logs.table import Array, Table, is_on, quoted, strings
from stlx.logs.times import find_time_columns, read_clock


def read_log(
    path: str | os.PathLike[str],
    time: str | Literal[False] | None = None,
    *,
    hold: bool = False,
    sort: bool = False,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    time_unit: str | None = None,
) -> Log:
    """Read a CSV, TSV, whitespace or Parquet log as a mapping from column name to array.

    The separator, header, encoding and time column are found from the file. Where it could be
    read in two ways, the `SignalError` names the line and the option that settles it. Rows with
    no time are left out and counted in a `StlxWarning`. Needs the `cli` extra.

    Args:
        path: The file, which may be compressed with gzip, bzip2, xz or zip.
        time: The name of the time column, or False for evenly spaced rows with no times.
        hold: Fill an empty cell with the last value above it, instead of NaN.
        sort: Put the rows in order of time, instead of refusing a clock that goes back.
        dayfirst: Whether `01/02/2024` is in February (True) or in January (False).
        encoding: The encoding of a file that does not mark its own, such as `"cp1251"`.
        decimal: The decimal mark, `"."` or `","`. The other one may group thousands.
        time_unit: The unit of numeric times: `ns`, `us`, `ms`, `s`, `min`, `h` or `d`.

    >>> log = stlx.read_log("examples/drive.csv")
    >>> log.time_column, float(log.times[-1]), float(log["speed"].max())
    ('time', 29.9, 16.06)
    """
    return read_for(None, path, time, hold, sort, dayfirst, encoding, decimal, time_unit)


def read_for(
    signals: list[str] | None,
    path: str | os.PathLike[str],
    time: str | Literal[False] | None,
    hold: bool,
    sort: bool,
    dayfirst: bool | None,
    encoding: str | None,
    decimal: str | None,
    time_unit: str | None,
) -> Log:
    """`read_log`, sooner for knowing that only `signals` are likely to be read."""
    if not isinstance(path, str | os.PathLike):
        raise SignalError(f"read_log takes the path of a file, not a {type(path).__name__}.")
    if not (time is None or time is False or isinstance(time, str)):
        raise SignalError(f"time= is the name of a column, or False for no times, not {time!r}.")
    if not isinstance(encoding, str | None):
        raise SignalError(f"encoding= / --encoding is a name such as 'cp1251', not {encoding!r}.")
    decimal, time_unit = check_choices(decimal, time_unit)
    wanted = [*signals, time] if signals is not None and time else signals
    table = _read_table(os.fsdecode(path), encoding, decimal, wanted)
    if time is False:
        log = Log(table, np.arange(len(table.columns[0])), None, [], hold)
    else:
        columns = find_time_columns(table, time)
        clock = read_clock(table, columns, dayfirst, time_unit)
        _count_rows_without_time(table, clock.rows)
        clock = clock.sorted() if is_on("sort", sort) else clock
        times = clock.seconds()
        log = Log(table, clock.rows, times, columns, hold)
        if (back := np.flatnonzero(times[1:] < times[:-1])).size:
            row = int(back[0]) + 1
            raise SignalError(
                f"{table.source}, {table.place(clock.rows[row])}: the time in column "
                f"{log.time_column!r} goes back from {quoted(log.label(row - 1))} to "
                f"{quoted(log.label(row))}. To order the rows by time, give sort=True / --sort; "
                "to take another column, time='NAME' / --time NAME."
            )
    for message in table.warnings:
        warnings.warn(message, StlxWarning, stacklevel=3)
    return log


def check_choices(decimal: object, time_unit: object) -> tuple[str | None, str | None]:
    mark = _one_of([None, ".", ","], decimal, "decimal= / --decimal is '.' or ','")
    rule = "time_unit= / --time-unit is one of ns, us, ms, s, min, h and d"
    return mark, _one_of([None, *SECONDS_PER], time_unit, rule)


def _one_of(choices: list[str | None], given: Any, rule: str) -> str | None:
    try:
        return choices[choices.index(given)]
    except Exception:  # It is none of them, or like an array it has no plain answer to `==`.
        raise SignalError(f"{rule}, not {given!r}.") from None


def _read_table(
    source: str, encoding: str | None, decimal: str | None, wanted: list[str] | None
) -> Table:
    try:
        import pandas  # noqa: F401
    except ImportError as error:
        raise missing_extra("read_log", "cli") from error
    from stlx.logs.delimited import read_delimited
    from stlx.logs.parquet import read_parquet

    data = read_bytes(source)
    if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return read_parquet(source, data, decimal)
    return read_delimited(source, data, encoding, decimal, wanted)


def _count_rows_without_time(table: Table, timed: Array) -> None:
    lost = np.ones(len(table.columns[0]), bool)
    lost[timed] = False
    rows = np.flatnonzero(lost)
    if not rows.size:
        return
    # A row of bare separators is a blank line, and nothing is lost with it.
    filled = np.zeros(len(rows), bool)
    for column in table.columns:
        cells = strings(column[rows])
        filled |= cells != "" if cells.dtype == object else cells == cells
    if count := np.count_nonzero(filled):
        table.warnings.append(
            f"{table.source}: left out {count:,} row(s) with no time, "
            f"the first at {table.place(rows[filled][0])}."
        )
