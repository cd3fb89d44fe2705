"""ASAM MDF, through asammdf."""

import logging
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from asammdf import MDF
from asammdf.blocks import v4_blocks
from asammdf.blocks import v4_constants as v4

from stlx.logs import progress
from stlx.logs.formats.mdf_conversions import ConversionError, of_text, physical
from stlx.logs.names import among
from stlx.logs.options import ReadOptions
from stlx.logs.signals.from_recording import Channel, RecordedLog
from stlx.logs.table.cells import rounds_as_float
from stlx.logs.table.table import NumpyArray
from stlx.logs.time.clock import LogClock
from stlx.logs.time.dates import LOCAL, UTC

_LATEST = 1e12
_ENCODINGS = {
    v4.DATA_TYPE_STRING_LATIN_1: "latin-1",
    v4.DATA_TYPE_STRING_UTF_8: "utf-8",
    v4.DATA_TYPE_STRING_UTF_16_LE: "utf-16-le",
    v4.DATA_TYPE_STRING_UTF_16_BE: "utf-16-be",
}
_LAST_DATA_TYPE = v4.DATA_TYPE_COMPLEX_MOTOROLA
_STEPS_TO_FINISH = 0x3F
"""Those that asammdf takes, or that concern no sample, among the flags of an unfinished file."""


class _Strict(logging.Handler):
    """asammdf logs a block that is cut off, and goes on with what it has."""

    def emit(self, record: logging.LogRecord) -> None:
        if "is outside the file size" in (text := record.getMessage()) or "corrupt" in text:
            raise ValueError(text.partition(".")[0])


logging.getLogger("asammdf").addHandler(_Strict())
logging.getLogger("asammdf").setLevel(logging.WARNING)
# asammdf 8.8 writes `self.self` where it reads the lists of a 4.2 file that is stored by columns.
v4_blocks.ListData.self = property(lambda block: block)


def read(source: str, path: Path, options: ReadOptions) -> RecordedLog:
    _require_finishable(path)
    # Given a path, asammdf completes a file that its logger left unfinished, in a copy.
    with MDF(path, process_bus_logging=False) as mdf:
        places, unread = _places(mdf)
        start, kind = _start(mdf)
        masters = {name: _master_group(mdf, group) for name, (group, _) in places.items()}
        origin = min((_clock(mdf, g, start, 1).start() for g in {*masters.values()}), default=start)
        wanted = among(list(places), options.signals or ())
        clocks = {group: _clock(mdf, group, start) for group in {masters[n] for n in wanted}}
        channels: dict[str, Channel | str] = {}
        for name in wanted:
            channels[name] = _channel(mdf, *places[name], clocks[masters[name]])
            progress.report(len(channels) / len(wanted))
    return RecordedLog(list(places), channels, origin, kind, "their channel groups", unread)


def _require_finishable(path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(64)
    standard, custom = (int.from_bytes(head[at : at + 2], "little") for at in (60, 62))
    if head.startswith(b"UnFinMF") and (custom or standard & ~_STEPS_TO_FINISH):
        raise ValueError(
            f"it is unfinalized in a way that only its logger's tool can complete (standard flags "
            f"{standard:#x}, custom flags {custom:#x})"
        )


def _start(mdf: Any) -> tuple[Fraction, str]:
    """From the header's own fields, since asammdf's date depends on the zone that it is read in."""
    header = mdf.header
    seconds = Fraction(round(Fraction(getattr(header, "abs_time", 0), 1000)), 10**6)
    if mdf.version >= "4":
        return seconds, LOCAL if header.time_flags & v4.FLAG_HD_LOCAL_TIME else UTC
    if seconds:  # Version 3 has it in local time, but asammdf writes it in UTC.
        is_utc = mdf.identification.program_identification.startswith(b"amdf")
        return seconds - (0 if is_utc else 3600 * header.tz_offset), UTC
    try:
        date = datetime.strptime((header.date + header.time).decode(), "%d:%m:%Y%H:%M:%S")
    except ValueError:
        return Fraction(0), LOCAL
    return Fraction((date - datetime(1970, 1, 1)) // timedelta(seconds=1)), LOCAL


def _master_group(mdf: Any, group: int) -> int:
    """From version 4.2, a group may take its times from another."""
    remote = getattr(mdf.groups[group].channel_group, "cg_master_index", None)
    return group if remote is None else int(remote)


def _places(mdf: Any) -> tuple[dict[str, tuple[int, int]], dict[str, str]]:
    """The group and the index of each signal. A name that repeats is put after its group's."""
    found = list(_channels(mdf))
    unread = {name: f"Channel {name!r} has no samples." for name, _, _, count in found if not count}
    counts = Counter(name for name, _, _, count in found if count)
    titles = [getattr(group.channel_group, "acq_name", "") for group in mdf.groups]
    places = {}
    for name, group, index, _ in filter(lambda each: each[-1], found):
        unread.pop(name, None)
        if counts[name] > 1:
            is_own = titles[group] and titles.count(titles[group]) == 1
            name = f"{titles[group] if is_own else f'group_{group}'}.{name}"
        if _is_against_time(mdf, _master_group(mdf, group)):
            places[name if name not in places else f"{name}_{index}"] = group, index
        else:
            unread[name] = f"Channel {name!r} is recorded against an angle, a distance or an index."
    return places, unread


def _channels(mdf: Any) -> Iterator[tuple[str, int, int, int]]:
    """The name, the group, the index and the number of samples of each."""
    for number, group in enumerate(mdf.groups):
        for index, channel in enumerate(group.channels):
            if index != mdf.masters_db.get(number):
                yield channel.name, number, index, group.channel_group.cycles_nr


def _is_against_time(mdf: Any, group: int) -> bool:
    if (index := mdf.masters_db.get(group)) is None:
        return False
    master = mdf.groups[group].channels[index]
    return bool(mdf.version < "4" or master.sync_type == v4.SYNC_TYPE_TIME)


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
    block, is_version_4 = mdf.groups[group].channels[index], mdf.version >= "4"
    if is_version_4 and (feature := _unread_feature(mdf.groups[group], index)):
        return f"it is {feature}, which stlx does not read. Export it as plain channels."
    signal = mdf.get(group=group, index=index, raw=True, ignore_invalidation_bits=True)
    raw, words = signal.samples, None
    if raw.dtype.names and raw.dtype.names[0] == signal.name:  # An array, and then its axes.
        raw = raw[signal.name]
    if len(raw) != len(clock.rows):
        raise ValueError(f"channel {signal.name!r} lacks some of its samples")
    if raw.dtype.kind in "SU":
        encoding = _ENCODINGS.get(block.data_type, "utf-8") if is_version_4 else "latin-1"
        values = of_text(_decoded(raw, encoding), signal.conversion)
    elif raw.dtype.kind not in "biuf":
        return "it is a structure or a complex number. Read one of its parts."
    else:
        try:
            flat = raw.reshape(len(raw), -1) if raw.ndim > 2 else raw
            values, words = physical(flat, signal.conversion)
        except ConversionError as error:
            return str(error)
    if is_version_4 and block.channel_type == v4.CHANNEL_TYPE_MLSD and values.ndim > 1:
        values[np.arange(values.shape[1]) >= _lengths(mdf, group, block)[:, None]] = np.nan
    is_invalid = np.full(len(raw), is_version_4 and block.flags & v4.FLAG_CN_ALL_INVALID, bool)
    if signal.invalidation_bits is not None:
        is_invalid |= np.asarray(signal.invalidation_bits)
    for each in [values] if words is None else [values, words]:
        each[is_invalid] = "" if each.dtype == object else np.nan
    return Channel(clock, values, words, rounds_as_float(raw[~is_invalid]))


def _lengths(mdf: Any, group: int, block: Any) -> NumpyArray:
    """Another channel tells how many of these bytes each sample uses."""
    index = [each.address for each in mdf.groups[group].channels].index(block.data_block_addr)
    return np.asarray(mdf.get(group=group, index=index, ignore_invalidation_bits=True).samples)


def _unread_feature(group: Any, index: int) -> str:
    """One that asammdf passes over, so that the values would not be the channel's."""
    block = group.channels[index]
    if block.data_type in (v4.DATA_TYPE_MIME_SAMPLE, v4.DATA_TYPE_MIME_STREAM):
        return "an image or another MIME object"
    is_new = block.data_type > _LAST_DATA_TYPE or block.channel_type > v4.CHANNEL_TYPE_VIRTUAL
    if is_new or block.flags & v4.FLAG_CN_DS:
        return "a data stream or another kind of channel from MDF 4.3"
    for array in group.channel_dependencies[index] or ():
        if getattr(array, "storage", 0):
            return "an array whose items are stored in groups of their own"
        if getattr(array, "flags", 0) & v4.FLAG_CA_DYNAMIC_AXIS:
            return "an array of dynamic size"
    return ""


def _decoded(cells: NumpyArray, encoding: str) -> NumpyArray:
    # NumPy drops trailing zeros, which are half of a letter in UTF-16.
    texts = (
        (cell + b"\0" * (len(cell) % 2)).decode(encoding, "replace")
        if isinstance(cell, bytes)
        else cell
        for cell in cells.tolist()
    )
    return np.array([text.partition("\0")[0].strip() for text in texts], object)
