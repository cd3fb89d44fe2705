"""PX4's ULog, through pyulog."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from stlx.logs import progress
from stlx.logs.names import among
from stlx.logs.options import ReadOptions
from stlx.logs.signals.from_recording import Channel, RecordedLog
from stlx.logs.table.cells import rounds_as_float
from stlx.logs.table.table import NumpyArray
from stlx.logs.time.clock import EPOCHS, LogClock

_LAST_INDEX = re.compile(r"\[\d+\](?!.*\[)")
_PADDING = re.compile(r"(?:^|\.)_padding")
_MESSAGE_HEADER = 3
_REPORT_EVERY = 2**20
_SECOND = 10**6
_LEAD = _SECOND
"""A log opens with each topic's latest message, whose true stamp is up to this long before."""


class _UlogFile(io.BufferedReader):
    """pyulog stops in silence at a message that is cut or malformed, so this notes where."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._size, self._since_report = path.stat().st_size, 0
        self.bytes_cut = 0
        self.has_reached_the_end = False

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        if size and len(data) < size:
            self.has_reached_the_end = True
            self.bytes_cut += len(data) + _MESSAGE_HEADER * (size != _MESSAGE_HEADER)
        self._since_report += len(data)
        if self._since_report > _REPORT_EVERY:
            self._since_report = 0
            progress.report(self.tell() / self._size)
        return data


class _FirstSamples(bytearray):
    """Of a topic that is not read: those up to its first set stamp, which tell when it starts."""

    def __init__(self, stamp_offset: int, earliest: int) -> None:
        self._stamp, self._earliest = slice(stamp_offset, stamp_offset + 8), earliest
        self._has_begun = False

    def __iadd__(self, sample: Any) -> "_FirstSamples":  # type: ignore[misc]
        if not self._has_begun:
            self.extend(sample)
            self._has_begun = int.from_bytes(sample[self._stamp], "little") >= self._earliest
        return self


class _Parser(ULog):  # type: ignore[misc]
    """pyulog keeps samples by subscription and by section of the file. This keeps them by topic."""

    def __init__(self, file: _UlogFile, wanted: Sequence[str]) -> None:
        self.topics: dict[str, Any] = {}
        self.unread: dict[str, str] = {}
        self._last_timestamp = 0
        self._wanted, self._usable, self._by_id = wanted, set[str](), dict[int, Any]()
        super().__init__(file, message_name_filter_list=self._usable)

    @property
    def earliest(self) -> int:
        """Any stamp before it is unset."""
        return max(int(self.start_timestamp) - _LEAD, 1)

    def _MessageAddLogged(self, *arguments: Any) -> Any:
        topic = super()._MessageAddLogged(*arguments)
        name = topic.message_name + (f"_{topic.multi_id}" if topic.multi_id else "")
        if topic.timestamp_idx < 0 or topic.dtype["timestamp"] != "<u8":
            self.unread[name] = f"Topic {name!r} has no timestamp of type uint64_t."
            return topic
        if not among(list(_signals(name, topic)), self._wanted):
            topic.buffer = _FirstSamples(topic.timestamp_offset, self.earliest)
        topic.buffer = self.topics.setdefault(name, topic).buffer
        self._usable.add(topic.message_name)
        self._by_id[topic.msg_id] = topic
        return topic

    def _MessageData(self) -> Any:
        self._latest = super()._MessageData()  # pyulog reads each message into this one.
        return self._latest

    def _MessageInfo(self, *arguments: Any, **options: Any) -> Any:
        self._mend_the_time()
        return super()._MessageInfo(*arguments, **options)

    def MessageDropout(self, data: bytes, header: Any, _: int) -> Any:
        self._mend_the_time()
        return super().MessageDropout(data, header, self._last_timestamp)

    def _mend_the_time(self) -> None:
        """pyulog gives what has no stamp the greatest so far, which may be of an earlier boot."""
        firsts = {
            int.from_bytes(each.buffer[each.timestamp_offset : each.timestamp_offset + 8], "little")
            for each in self.topics.values()
        }
        if firsts and self._last_timestamp in firsts and self._latest.timestamp >= self.earliest:
            self._last_timestamp = self._latest.timestamp

    def _read_file_data(self, *arguments: Any, **options: Any) -> None:
        self._subscriptions.update(self._by_id)  # They hold in appended data too.
        super()._read_file_data(*arguments, **options)
        self.data_list.clear()  # Its arrays would keep the buffers from growing.


def read(source: str, path: Path, options: ReadOptions) -> RecordedLog:
    with _UlogFile(path) as file:
        log = _Parser(file, options.signals or ())
    if log.file_corruption or not file.has_reached_the_end:
        raise ValueError("some of its messages are corrupt")
    topics = {name: topic for name, topic in log.topics.items() if topic.buffer}
    samples = {name: np.frombuffer(topic.buffer, topic.dtype) for name, topic in topics.items()}
    stamps = {name: each["timestamp"].astype(np.int64) for name, each in samples.items()}
    start = _start(log, list(stamps.values()))
    clocks = {name: _clock(ticks, start, log.earliest) for name, ticks in stamps.items()}
    fields = {name: _signals(name, topic) for name, topic in sorted(topics.items())}
    names = [signal for each in fields.values() for signal in each]
    first = min(clocks.values(), key=LogClock.start, default=_clock_at([start]))
    kind = max(clocks.values(), key=LogClock.start, default=first).counted().kind
    parameters = _parameters(log, int(first.ticks[0]))
    wanted = among(names, options.signals or (), list(parameters))
    channels: dict[str, Channel | str] = {}
    warnings: list[str] = []
    for topic, own in fields.items():
        for name in own.keys() & wanted:
            channels[name] = _channel(samples[topic], own[name], clocks[topic])
        if not wanted.isdisjoint(own):
            warnings += _about_stamps(topic, stamps[topic], clocks[topic], log.earliest)
    for name in parameters.keys() & wanted:
        times, values = zip(*parameters[name], strict=True)
        channels[name] = Channel(_clock_at(times), np.array(values, float), is_setting=True)
    if file.bytes_cut:
        warnings.append(
            f"left out the last message, which is cut short at {file.bytes_cut:,} bytes."
        )
    return RecordedLog(
        names,
        channels,
        first.start(),
        kind,
        "their timestamps",
        log.unread,
        warnings,
        notes=list(_about_dropouts(log.dropouts, int(first.ticks[0]))),
        further_names=list(parameters),
    )


def _signals(name: str, topic: Any) -> dict[str, list[Any]]:
    """The fields of each signal. pyulog has one for each item of an array, which is one vector."""
    signals = defaultdict(list)
    for field in topic.field_data:
        if not _PADDING.search(field.field_name):
            signals[f"{name}.{_LAST_INDEX.sub('', field.field_name)}"].append(field)
    return signals


def _channel(samples: NumpyArray, fields: list[Any], clock: LogClock) -> Channel:
    values = np.stack([samples[field.field_name] for field in fields], axis=1)
    if fields[0].type_str == "char":
        texts = (row.tobytes().partition(b"\0")[0].decode(errors="replace") for row in values)
        return Channel(clock, np.array(list(texts), object))
    values = values if "[" in fields[0].field_name else values[:, 0]
    return Channel(clock, values.astype(np.float64), is_rounded=rounds_as_float(values))


def _parameters(log: _Parser, origin: int) -> dict[str, list[tuple[int, float]]]:
    """The times and values of each. A change has no stamp, and takes the latest one above it."""
    initial = [(origin, name, value) for name, value in log.initial_parameters.items()]
    found = defaultdict(list)
    for time, name, value in [*initial, *log.changed_parameters]:
        if isinstance(value, int | float):
            found[f"parameters.{name}"].append((max(time, origin), value))
    return found


def _start(log: _Parser, stamps: list[NumpyArray]) -> int:
    """The header's. If that is 0 and the stamps are dates, it is unset too."""
    dates = [int(each) for ticks in stamps for each in ticks[ticks >= EPOCHS[0] * _SECOND][:1]]
    return int(log.start_timestamp) or min(dates, default=0)


def _clock(ticks: NumpyArray, start: int, earliest: int) -> LogClock:
    is_set = ticks >= earliest
    if not is_set.any():
        return _clock_at([start] * len(ticks))
    if not start:
        is_set |= np.maximum.accumulate(ticks) == 0  # A simulation may begin at 0.
    elif 0 < ticks[0] < earliest:  # It was published long ago, and still holds as the log begins.
        ticks[0], is_set[0] = min(start, ticks[is_set][0]), True
    (rows,) = np.nonzero(is_set)
    return LogClock(rows, ticks[rows], unit=Fraction(1, _SECOND))


def _clock_at(ticks: Sequence[int]) -> LogClock:
    return LogClock(np.arange(len(ticks)), np.array(ticks, np.int64), unit=Fraction(1, _SECOND))


def _about_stamps(topic: str, ticks: NumpyArray, clock: LogClock, earliest: int) -> Iterator[str]:
    if count := len(ticks) - len(clock.rows):
        yield f"left out {count:,} of the {len(ticks):,} samples of {topic!r}: they have no time."
    elif len(ticks) > 1 and ticks.max() < earliest:
        yield f"the {len(ticks):,} samples of {topic!r} have no times, and are put at the start."


def _about_dropouts(dropouts: list[Any], origin: int) -> Iterator[str]:
    if dropouts:
        lost = sum(each.duration for each in dropouts)
        first = max(dropouts[0].timestamp - origin, 0) / _SECOND
        yield (
            f"the logger lost messages in {len(dropouts):,} dropout(s) of {lost:,} ms in all, the "
            f"first at {first:.7g} s. Each signal holds its last value meanwhile."
        )
