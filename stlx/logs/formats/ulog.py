"""PX4's ULog, through pyulog."""

import io
import re
from collections import defaultdict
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
from stlx.logs.time.clock import LogClock

_LAST_INDEX = re.compile(r"\[\d+\](?!.*\[)")
_MESSAGE_HEADER = 3
_REPORT_EVERY = 2**20


class _UlogFile(io.BufferedReader):
    """pyulog takes a file that was cut short for a whole one, so this notes where it ran out."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._size, self._since_report = path.stat().st_size, 0
        self.whole_until: int | None = None

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        if size and len(data) < size and (data or size != _MESSAGE_HEADER):
            lost = len(data) + _MESSAGE_HEADER * (size != _MESSAGE_HEADER)
            self.whole_until = self._size - lost
            raise EOFError
        self._since_report += len(data)
        if self._since_report > _REPORT_EVERY:
            self._since_report = 0
            progress.report(self.tell() / self._size)
        return data


class _FirstSample(bytearray):
    """Of a topic that is not read, the first sample tells that it is there, and when it starts."""

    def __iadd__(self, sample: Any) -> "_FirstSample":  # type: ignore[misc]
        if not self:
            self.extend(sample)
        return self


def read(source: str, path: Path, options: ReadOptions) -> RecordedLog:
    log = _parsed(path, options)
    fields = [_signals(topic.name, topic.multi_id, topic.field_data) for topic in log.data_list]
    names = [name for each in fields for name in each]
    wanted, channels = among(names, options.signals or ()), dict[str, Channel | str]()
    clocks = [_clock(topic.data["timestamp"]) for topic in log.data_list]
    for topic, clock, own in zip(log.data_list, clocks, fields, strict=True):
        for name in own.keys() & wanted:
            channels[name] = _channel(topic, own[name], clock)
    first = min(clocks, key=LogClock.start, default=_clock(np.zeros(1)))
    kind = max(clocks, key=LogClock.start, default=first).counted().kind
    return RecordedLog(names, channels, first.start(), kind, "their timestamps")


def _parsed(path: Path, options: ReadOptions) -> Any:
    class Sparing(ULog):  # type: ignore[misc]
        # Were pyulog to drop this private name, it would only keep more in memory.
        def _MessageAddLogged(self, *arguments: Any) -> Any:
            topic = super()._MessageAddLogged(*arguments)
            names = list(_signals(topic.message_name, topic.multi_id, topic.field_data))
            if not among(names, options.signals or ()):
                topic.buffer = _FirstSample()
            return topic

    with _UlogFile(path) as file:
        try:
            log = Sparing(file)
        except EOFError:
            size = file.whole_until
            raise ValueError(
                f"it ends within a message (if that is all, `head -c {size}` gives the whole ones)"
            ) from None
    if log.file_corruption:
        raise ValueError("some of its messages are corrupt")
    return log


def _signals(topic: str, instance: int, fields: list[Any]) -> dict[str, list[Any]]:
    """The fields of each signal. pyulog has one for each item of an array, which is one vector."""
    prefix, signals = f"{topic}_{instance}" if instance else topic, defaultdict(list)
    for field in fields:
        if "_padding" not in field.field_name:
            signals[f"{prefix}.{_LAST_INDEX.sub('', field.field_name)}"].append(field)
    return signals


def _channel(topic: Any, fields: list[Any], clock: LogClock) -> Channel:
    values = np.stack([topic.data[field.field_name] for field in fields], axis=1)
    if fields[0].type_str == "char":
        texts = (row.tobytes().partition(b"\0")[0].decode(errors="replace") for row in values)
        return Channel(clock, np.array(list(texts), object))
    values = values if "[" in fields[0].field_name else values[:, 0]
    return Channel(clock, values.astype(np.float64), is_rounded=rounds_as_float(values))


def _clock(timestamps: Any) -> LogClock:
    ticks = timestamps.astype(np.int64)
    # Once a topic has begun, a timestamp of 0 is one that was never set.
    rows = np.flatnonzero((ticks != 0) | (np.maximum.accumulate(ticks) == 0))
    return LogClock(rows, ticks[rows], unit=Fraction(1, 10**6))
