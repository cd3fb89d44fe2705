"""Arrays, frames and timed signals as a log, so that they are checked just as a file is."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.evaluation.inputs.lookup import index_of, names_in
from stlx.evaluation.inputs.text import cells_of, holds_text, word_of
from stlx.evaluation.inputs.timed_signals import Timed, are_timed, times_of, values_of
from stlx.evaluation.inputs.warnings import names_the_time
from stlx.evaluation.times.seconds import read_times
from stlx.logs.log import Log
from stlx.logs.options import ReadOptions
from stlx.logs.signals.contents import Column, LogContents, Rows
from stlx.logs.signals.from_table import contents_of
from stlx.logs.signals.joining import common_kind
from stlx.logs.table.table import ArrayTable
from stlx.logs.time.find_clock import likely_clock

_OF_A_TABLE = ("time", "sort", "time_unit", "clocks", "pivot", "by")


@dataclass(eq=False, kw_only=True)
class _Arrays(ArrayTable):
    def place(self, row: int) -> str:
        return f"index {row}"


def as_logs(name: str, data: Any, times: Any, options: ReadOptions) -> dict[str | None, Log]:
    """The log of each group, as `read` gives them. `times` is the clock, if one was given."""
    if isinstance(data, Log):
        is_as_read = options.time is False and data._contents.basis == ""
        unused = replace(options, time=None) if is_as_read else options
        _refuse_options(f"{name} has been read already", times, unused)
        return {None: Log(data._contents, options.hold or data._hold)}
    signals = _signals(data, options.signals or ())
    if are_timed(signals.values(), has_clock=times is not None or options.time is not None):
        _refuse_options(f"{name} has signals with their own times", times, options)
        return {None: Log(_on_own_clocks(name, signals, options), options.hold)}
    if times is None and options.time is None:
        times = _index_of_times(next(iter(signals.values())))
    elif times is not None and options.time is not None:
        raise SignalError("times= is the clock, so it goes with neither dt= nor time=.")
    elif options.time in getattr(index_of(data), "names", ()) and options.time not in signals:
        signals = {str(options.time): data.index.get_level_values(options.time), **signals}
    groups = _of_a_table(name, signals, times, options)
    return {key: Log(contents, options.hold) for key, contents in groups.items()}


def _refuse_options(reason: str, times: Any, options: ReadOptions) -> None:
    given = [name for name in _OF_A_TABLE if getattr(options, name)]
    given += ["dt"] * (options.time is False) + ["times"] * (times is not None)
    if given:
        raise SignalError(f"{reason}, so leave out {given[0]}=.")


def _signals(data: Any, wanted: Sequence[str]) -> dict[str, Any]:
    names = names_in(data)
    if names is None and len(wanted) <= 1:
        return {next(iter(wanted), "x"): data}
    if not names or len(set(names)) < len(names):
        raise SignalError(
            "A log is a path, or data with a name of its own for each signal, such as a dict or a "
            f"frame. This is {repr(data)[:80]}."
        )
    return {str(name): data[name] for name in names}


def _index_of_times(data: Any) -> Any:
    index = index_of(data)
    is_a_clock = index is not None and (index.dtype.kind in "Mm" or names_the_time(index.name))
    return index if is_a_clock else None


def _of_a_table(
    source: str, signals: Mapping[str, Any], times: Any, options: ReadOptions
) -> dict[str | None, LogContents]:
    if times is not None:
        clock = str(getattr(times, "name", None) or "time")
        while clock in signals:
            clock += " "
        signals, options = {clock: times, **signals}, replace(options, time=clock)
    table, columns = _Arrays(source, [], [], "."), list[HostArray]()
    wanted = options.columns() or ()
    # The length is that of a signal which is read. Other entries may be anything.
    first = next((name for name in wanted if name in signals), next(iter(signals)))
    converted = _cells(first, signals[first])
    length = len(converted[0])
    for name, values in signals.items():
        try:
            cells, has_zone = converted if name == first else _cells(name, values)
            if len(cells) != length:
                raise SignalError(f"{name!r} has {len(cells)} samples, but {first!r} has {length}.")
        except SignalError as error:
            if name in wanted or names_the_time(name):
                raise
            table.unread[name] = str(error)
            continue
        table.zoned.update([len(columns)] * has_zone)
        table.names.append(name)
        columns.append(cells)
    table.columns, table.units = columns, [""] * len(columns)
    if options.time is None and not (options.pivot or options.clocks or likely_clock(table)):
        options = replace(options, time=False)
    return contents_of(table, options)


def _cells(name: str, values: Any) -> tuple[HostArray, bool]:
    """Numbers, vectors, datetimes or text; and whether they had a time zone."""
    zone = None
    if holds_text(values):
        given = cells_of(values, name)
        cells = np.array([word_of(cell, name) or "" for cell in given.flat], object)
        cells = cells.reshape(given.shape)
    else:
        cells, zone, _ = read_times(values, name)
    if cells.ndim not in (1, 2 - (cells.dtype.kind not in "fiub")) or not cells.size:
        raise SignalError(
            f"{name!r} has the shape {cells.shape}, but a log has one value or one vector for each "
            "sample. For a batch, give a list with the data of each row."
        )
    return cells, zone is not None


def _on_own_clocks(source: str, signals: Mapping[str, Any], options: ReadOptions) -> LogContents:
    """Each is a table of its times and its values."""
    columns: dict[str, Column] = {}
    for name, signal in signals.items():
        with suppress(*[] if name in (options.signals or ()) else [SignalError]):
            columns[name] = _timed_column(source, name, signal)
    clocks = {name: each.rows.clock for name, each in columns.items() if each.rows.clock}
    kind = common_kind({repr(name): clock.kind for name, clock in clocks.items()}, [], source)
    origin = min((clock.start() for clock in clocks.values()), default=Fraction(0))
    return LogContents(source, list(columns), [*columns.values()], origin, kind, "their times")


def _timed_column(source: str, name: str, signal: Timed) -> Column:
    if (times := times_of(signal)) is None:
        raise SignalError(
            f"Signal {name!r} has no times of its own. Give it as stlx.timed(times, values)."
        )
    clock = f"times of {name}"
    options = ReadOptions(time=clock, time_unit="s", signals=[name])
    contents = _of_a_table(source, {clock: times, name: values_of(signal)}, None, options)[None]
    assert isinstance(contents.rows, Rows)
    if contents.warnings:
        raise SignalError(f"Signal {name!r} has a sample with no time. Drop it, or give it one.")
    return Column(contents.rows, 1)
