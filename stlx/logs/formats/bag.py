"""ROS 1 and ROS 2 bags, through rosbags."""

import re
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection

from stlx.logs import progress
from stlx.logs.formats import second_core
from stlx.logs.formats.ros_messages import Collected, Field, Types, UnknownTypeError
from stlx.logs.names import among
from stlx.logs.options import ReadOptions
from stlx.logs.signals.from_recording import Channel, RecordedLog
from stlx.logs.table.table import NumpyArray
from stlx.logs.time.clock import LogClock

_SMALLEST_PAGE = 512
_MANY_MESSAGES = 50_000
_NANOSECOND = Fraction(1, 10**9)
_BATCH_MESSAGES, _BATCH_BYTES = 2**10, 2**24
"""Decoded messages are kept only until there are this many, or until they are this large."""


class _Topic:
    def __init__(self, fields: dict[str, Field]) -> None:
        self.signals = {name: Collected(field) for name, field in fields.items()}
        self.times: list[int] = []
        self.messages: list[Any] = []
        self.ticks: list[NumpyArray] = []

    def collect(self) -> None:
        self.ticks.append(np.array(self.times, np.int64))
        for signal in self.signals.values():
            signal.add(self.messages)
        self.times.clear()
        self.messages.clear()

    def extend(self, later: "_Topic") -> None:
        self.ticks += later.ticks
        for name, signal in self.signals.items():
            signal.extend(later.signals[name])

    def channels(self, count: int) -> Iterator[tuple[str, Channel | str]]:
        ticks = np.concatenate(self.ticks)
        if len(ticks) < count:
            raise ValueError(f"its index lists {count:,} messages, but it holds {len(ticks):,}")
        clock = LogClock(np.arange(len(ticks)), ticks, unit=_NANOSECOND)
        if clock.first_step_back() is not None:  # The files of a split bag may overlap a little.
            clock = clock.sorted()
        for name, signal in self.signals.items():
            yield name, signal.fault or Channel(clock, signal.values(), None, signal.is_rounded)


class _Bag:
    def __init__(self, path: Path, options: ReadOptions, stack: ExitStack) -> None:
        self.reader = stack.enter_context(_reader(path, stack))
        self.is_ros1 = isinstance(self.reader, rosbag1.Reader)
        self._types = Types(self.is_ros1)
        self._connections = defaultdict[str, list[Connection]](list)
        for connection in self.reader.connections:
            if connection.msgcount:
                self._connections[connection.topic].append(connection)
        fields, self.unread = {}, {}
        for topic, own in self._connections.items():
            try:
                fields[topic] = {f"{topic}.{n}": f for n, f in self._types.fields(own).items()}
            except UnknownTypeError as error:
                self.unread[topic] = f"Topic {topic!r} cannot be decoded: {error}"
        self.names = [name for each in fields.values() for name in each]
        wanted = among(self.names, options.signals or ())
        self._wanted = {
            topic: {name: each[name] for name in each.keys() & wanted}
            for topic, each in fields.items()
            if not wanted.isdisjoint(each)
        }
        self.counts = {t: sum(each.msgcount for each in self._connections[t]) for t in self._wanted}

    def decode(self, start: int | None = None, stop: int | None = None) -> dict[str, _Topic]:
        """The topics that are wanted: all of them, or the half before or after a time."""
        topics = {topic: _Topic(fields) for topic, fields in self._wanted.items()}
        connections = [each for topic in topics for each in self._connections[topic]]
        routes = {
            each.id: (
                topics[each.topic].times,
                topics[each.topic].messages,
                *self._types.decoder(each),
            )
            for each in connections
        }
        total, size = sum(self.counts.values()) / (1 if stop is None else 2), 0
        # With no connections, rosbags would give every message.
        stream = topics and self.reader.messages(
            [*_as_stored(self.reader, connections)], start, stop
        )
        for count, (connection, time, raw) in enumerate(stream or (), 1):
            times, messages, decode, msgtype = routes[connection.id]
            times.append(time)
            messages.append(decode(raw, msgtype))
            size += len(raw)
            if size > _BATCH_BYTES or not count % _BATCH_MESSAGES:
                size = 0
                for topic in topics.values():
                    topic.collect()
                progress.report(count / total)
        for topic in topics.values():
            topic.collect()
        return topics


def read(source: str, path: Path, options: ReadOptions) -> RecordedLog:
    with ExitStack() as stack:
        bag = _Bag(path, options, stack)
        start, end = bag.reader.start_time, bag.reader.end_time
        # To open a ROS 1 bag a second time costs more than a second core gives.
        if sum(bag.counts.values()) < _MANY_MESSAGES or bag.is_ros1 or not second_core.can_help():
            topics = bag.decode()
        else:
            middle = (start + end) // 2
            with second_core.beside(lambda: _from(middle, path, options)) as later:
                topics = bag.decode(stop=middle)
                for name, rest in later().items():
                    topics[name].extend(rest)
    channels = dict(pair for name, t in topics.items() for pair in t.channels(bag.counts[name]))
    first = LogClock(np.zeros(1), np.array([start]), unit=_NANOSECOND).counted()
    return RecordedLog(bag.names, channels, first.start(), first.kind, "the recording", bag.unread)


def _from(start: int, path: Path, options: ReadOptions) -> dict[str, _Topic]:
    """With a reader of its own, since a fork shares the position in each open file."""
    with ExitStack() as stack:
        return _Bag(path, options, stack).decode(start)


def _reader(path: Path, stack: ExitStack) -> Any:
    if path.is_dir():
        for file in path.glob("*.db3"):
            _require_whole_pages(file)
        return rosbag2.Reader(_plainly_named(path, "", stack))
    with path.open("rb") as opened:
        first = opened.read(1)
    if first == b"#":
        return rosbag1.Reader(path)
    if first == b"S":
        _require_whole_pages(path)
    return rosbag2.Reader(_plainly_named(path, ".db3" if first == b"S" else ".mcap", stack))


def _require_whole_pages(path: Path) -> None:
    """SQLite would fill in the end of a page with zeros."""
    if path.stat().st_size % _SMALLEST_PAGE:
        raise ValueError("its database ends within a page")


def _plainly_named(path: Path, suffix: str, stack: ExitStack) -> Path:
    """rosbags goes by the extension, and hands the path to SQLite as a URI."""
    if path.name.endswith(suffix) and not re.search("[#?%]", str(path)):
        return path
    link = Path(stack.enter_context(tempfile.TemporaryDirectory()), f"bag{suffix}")
    try:
        link.symlink_to(path, path.is_dir())
    except OSError:  # Windows keeps links for administrators.
        (shutil.copytree if path.is_dir() else shutil.copyfile)(path, link)
    return link


def _as_stored(reader: Any, connections: Iterable[Connection]) -> Iterator[Connection]:
    """rosbags would skip a topic whose QoS is spelt differently in metadata.yaml and in a file."""
    files = getattr(getattr(reader, "storage", None), "storages", ())
    stored = [each for file in files for each in file.connections]
    for connection in connections:
        same = [each.ext for each in stored if each.topic == connection.topic]
        yield from [connection._replace(ext=ext, digest="") for ext in same] or [connection]
