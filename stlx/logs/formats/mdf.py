"""ASAM MDF, through asammdf."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from asammdf import MDF
from asammdf.blocks import v2_v3_blocks, v4_blocks

from stlx.errors import StlxError
from stlx.logs import progress
from stlx.logs.names import among
from stlx.logs.options import ReadOptions
from stlx.logs.signals.from_recording import Channel, RecordedLog
from stlx.logs.table.cells import rounds_as_float
from stlx.logs.table.table import NumpyArray, quoted
from stlx.logs.time.clock import LogClock
from stlx.logs.time.dates import UTC
from stlx.syntax.parser import parse

_TIME_AXIS = 1
_LATEST = 1e12


class _FormulaError(Exception):
    pass


class _Strict(logging.Handler):
    """asammdf logs a block that is cut off, and goes on with what it has."""

    def emit(self, record: logging.LogRecord) -> None:
        if "is outside the file size" in (text := record.getMessage()) or "corrupt" in text:
            raise ValueError(text.partition(".")[0])


def _never_running_text(convert: Callable[..., Any]) -> Callable[..., Any]:
    """asammdf would hand a conversion's formula to `eval`. This reads it as stlx's arithmetic."""

    def safely(conversion: Any, values: Any, *arguments: Any, **options: Any) -> Any:
        if not (text := getattr(conversion, "formula", "")):
            return convert(conversion, values, *arguments, **options)
        try:
            x = np.asarray(values, np.float64)
            formula = parse(f"({text}) >= 0")
            return formula.trace(dict.fromkeys(["X", "X1", "x"], x.ravel())).reshape(x.shape)
        except StlxError:
            raise _FormulaError(text) from None

    return safely


# This module is imported only by the worker process, so no user's asammdf is changed.
for _blocks in v2_v3_blocks, v4_blocks:
    _blocks.ChannelConversion.convert = _never_running_text(_blocks.ChannelConversion.convert)
logging.getLogger("asammdf").addHandler(_Strict())
logging.getLogger("asammdf").setLevel(logging.WARNING)


def read(source: str, path: Path, options: ReadOptions) -> RecordedLog:
    # Given a path, asammdf completes a file that its logger left unfinished, in a copy.
    with MDF(path, process_bus_logging=False) as mdf:
        places, unread = _places(mdf)
        start = Fraction(str(mdf.header.start_time.timestamp()))
        groups = {group for group, _ in places.values()}
        origin = min((_clock(mdf, group, start, 1).start() for group in groups), default=start)
        wanted = among(list(places), options.signals or ())
        clocks = {group: _clock(mdf, group, start) for group in {places[n][0] for n in wanted}}
        channels: dict[str, Channel | str] = {}
        for name in wanted:
            channels[name] = _channel(mdf, *places[name], clocks[places[name][0]])
            progress.report(len(channels) / len(wanted))
    return RecordedLog(list(places), channels, origin, UTC, "their channel groups", unread)


def _places(mdf: Any) -> tuple[dict[str, tuple[int, int]], dict[str, str]]:
    """The group and the index of each signal. A name that repeats is put after its group's."""
    found, unread = list(_channels(mdf)), {}
    counts = Counter(name for name, *_ in found)
    titles = [getattr(group.channel_group, "acq_name", "") for group in mdf.groups]
    places = {}
    for name, group, index in found:
        if counts[name] > 1:
            is_own = titles[group] and titles.count(titles[group]) == 1
            name = f"{titles[group] if is_own else f'group_{group}'}.{name}"
        master = mdf.masters_db.get(group)
        axis = (
            None if master is None else getattr(mdf.groups[group].channels[master], "sync_type", 1)
        )
        if axis == _TIME_AXIS:
            places[name if name not in places else f"{name}_{index}"] = group, index
        else:
            unread[name] = f"Channel {name!r} is recorded against an angle, a distance or an index."
    return places, unread


def _channels(mdf: Any) -> Iterator[tuple[str, int, int]]:
    for number, group in enumerate(mdf.groups):
        for index, channel in enumerate(group.channels if group.channel_group.cycles_nr else ()):
            if index != mdf.masters_db.get(number):
                yield channel.name, number, index


def _clock(mdf: Any, group: int, start: Fraction, most: int | None = None) -> LogClock:
    """Of all its samples, or of the first few."""
    times = np.asarray(mdf.get_master(group, record_count=most))
    if len(times) != (count := most or mdf.groups[group].channel_group.cycles_nr):
        raise ValueError(f"a group lists {count:,} samples, but holds {len(times):,}")
    if not (np.abs(times) < _LATEST).all():
        raise ValueError("a time is out of range")
    # In nanoseconds, times lose the rounding of floats, which would otherwise show once the start
    # is taken off them.
    whole = np.floor(times)  # Within the first second they keep picoseconds.
    nanos = np.where(whole, np.rint((times - whole) * 1e9), np.round(times * 1e9, 3))
    return LogClock(np.arange(count), whole.astype(np.int64), nanos, zero=start)


def _channel(mdf: Any, group: int, index: int, clock: LogClock) -> Channel | str:
    signal = mdf.get(group=group, index=index, raw=True, ignore_invalidation_bits=True)
    raw, text = signal.samples, None
    if raw.dtype.names and raw.dtype.names[0] == signal.name:  # An array, and then its axes.
        raw = raw[signal.name]
    if len(raw) != len(clock.rows):
        raise ValueError(f"channel {signal.name!r} lacks some of its samples")
    if raw.dtype.kind in "SU":
        encoding = signal.encoding or "utf-8"
        values = np.array([_decoded(each, encoding) for each in raw], object)
    elif raw.dtype.kind not in "biuf":
        return "it is a structure or a complex number. Read one of its parts."
    else:
        try:
            values, text = _physical(raw.reshape(len(raw), -1) if raw.ndim > 2 else raw, signal)
        except _FormulaError as error:
            return f"its conversion {quoted(str(error))} is not plain arithmetic, and is not run."
    if signal.invalidation_bits is not None:
        raw = raw[~np.asarray(signal.invalidation_bits)]
        for each in [values] if text is None else [values, text]:
            each[np.asarray(signal.invalidation_bits)] = "" if each.dtype == object else np.nan
    return Channel(clock, values, text, rounds_as_float(raw))


def _physical(raw: NumpyArray, signal: Any) -> tuple[NumpyArray, Any]:
    """The numbers, and the words of a table from values to text."""
    if signal.conversion is None:
        return raw.astype(np.float64), None
    distinct, inverse = np.unique(raw, return_inverse=True)
    meanings = np.asarray(signal.conversion.convert(distinct, as_object=True))
    if meanings.dtype.kind in "biuf" and not _has_words(signal.conversion):
        return meanings.astype(np.float64)[inverse], None
    is_word = np.array([isinstance(each, bytes | str) for each in meanings])
    words = np.array([_decoded(each, "utf-8") for each in meanings], object)
    # Among scaled numbers, a word such as `not available` marks a value that is missing.
    numbers = np.where(_has_scale(signal.conversion), np.nan, distinct.astype(np.float64))
    numbers[~is_word] = meanings[~is_word]
    return numbers[inverse], words[inverse]


def _has_words(conversion: Any) -> bool:
    return any(isinstance(each, bytes) for each in conversion.referenced_blocks.values())


def _has_scale(conversion: Any) -> bool:
    return any(hasattr(each, "convert") for each in conversion.referenced_blocks.values())


def _decoded(cell: Any, encoding: str) -> str:
    if isinstance(cell, bytes):
        # NumPy drops trailing zeros, which are half of a letter in UTF-16.
        cell = (cell + b"\0" * (len(cell) % 2)).decode(encoding, "replace")
    return str(cell).partition("\0")[0].strip()
