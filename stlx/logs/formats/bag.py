"""ROS 1 and ROS 2 bags, through rosbags."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1
from rosbags.interfaces import Connection

from stlx.errors import SignalError
from stlx.logs import progress
from stlx.logs.formats import bag_storage, second_core
from stlx.logs.formats.ros_messages import (
    Collected,
    Field,
    Types,
    UnknownTypeError,
    holds_frames,
    stamp_of,
)
from stlx.logs.names import among, named
from stlx.logs.options import HEADER_TIME, ReadOptions
from stlx.logs.signals.from_recording import Channel, RecordedLog
from stlx.logs.table.table import NumpyArray
from stlx.logs.time.clock import LogClock

_MANY_MESSAGES = 50_000
_NANOSECOND = Fraction(1, 10**9)
_BATCH_MESSAGES, _BATCH_BYTES = 2**10, 2**24
"""Decoded messages are kept only until there are this many, or until they are this large."""


class _Stream:
    """The messages of a topic, or the transforms of one frame within a topic."""

    def __init__(self, topic: str, fields: dict[str, Field], is_stamped: bool) -> None:
        self.topic, self.is_stamped = topic, is_stamped
        self.signals = {name: Collected(field) for name, field in fields.items()}
        self.times: list[int] = []
        self.messages: list[Any] = []
        self.ticks: list[NumpyArray] = []

    def collect(self) -> None:
        times = [*map(stamp_of, self.messages)] if self.is_stamped else self.times
        self.ticks.append(np.array(times, np.int64))
        for signal in self.signals.values():
            signal.add(self.messages)
        self.times.clear()
        self.messages.clear()

    def extend(self, later: "_Stream") -> None:
        self.ticks += later.ticks
        for name, signal in self.signals.items():
            signal.extend(later.signals[name])

    def clock(self) -> LogClock:
        ticks = np.concatenate(self.ticks)
        rows = np.flatnonzero(ticks) if self.is_stamped else np.arange(len(ticks))
        clock = LogClock(rows, ticks[rows], unit=_NANOSECOND)
        # The files of a split bag may overlap a little. Stamps that go back are the user's to sort.
        return clock if self.is_stamped or clock.first_step_back() is None else clock.sorted()


class _Bag:
    def __init__(self, path: Path, options: ReadOptions, stack: ExitStack) -> None:
        self.reader = bag_storage.opened(path, stack)
        self.is_ros1 = isinstance(self.reader, rosbag1.Reader)
        self._types = Types(self.is_ros1)
        self._connections = defaultdict[str, list[Connection]](list)
        for connection in bag_storage.connections_of(self.reader):
            self._connections[connection.topic].append(connection)
        self.unread = {
            each.topic: f"Topic {each.topic!r} has no messages."
            for each in self.reader.connections
            if each.topic not in self._connections
        }
        self._fields = {topic: self._fields_of(topic) for topic in self._connections}
        topics = [topic for topic, fields in self._fields.items() if fields]
        self.framed = [topic for topic in topics if holds_frames(self._connections[topic][0])]
        plain = [topic for topic in topics if topic not in self.framed]
        self.names = [f"{topic}.{name}" for topic in plain for name in self._fields[topic]]
        asked = options.signals or ()
        self._wanted = among(self.names, asked)
        # Only its messages tell which frames a topic has, so all are read or none.
        self.reads_frames = not all(
            each in self._wanted or named(self.names, each) for each in asked
        )
        self._topics = [topic for topic in plain if self._wanted_fields(topic)]
        self._topics += self.framed if self.reads_frames else []
        self.counts = {t: sum(each.msgcount for each in self._connections[t]) for t in self._topics}
        by_header = options.time == HEADER_TIME
        self.first_stamps = {t: s for t in topics if by_header and (s := self._first_stamp(t))}
        self.is_all_stamped = 0 < len(self.first_stamps) == len(topics)

    def _fields_of(self, topic: str) -> dict[str, Field]:
        try:
            found = self._types.fields(self._connections[topic])
        except UnknownTypeError as error:
            self.unread[topic] = f"Topic {topic!r} cannot be decoded: {error}"
            return {}
        for name, kind in found.items():
            if isinstance(kind, str):
                self.unread[f"{topic}.{name}"] = f"'{topic}.{name}' is no signal, but {kind}."
        return {name: field for name, field in found.items() if not isinstance(field, str)}

    def _wanted_fields(self, topic: str) -> dict[str, Field]:
        return {
            n: field for n, field in self._fields[topic].items() if f"{topic}.{n}" in self._wanted
        }

    def _messages(self, topics: list[str], *span: int | None) -> Iterator[tuple[Any, int, bytes]]:
        connections = [each for topic in topics for each in self._connections[topic]]
        stored = [*bag_storage.as_stored(self.reader, connections)]
        # With no connections, rosbags would give every message.
        return self.reader.messages(stored, *span) if stored else iter(())

    def _first_stamp(self, topic: str) -> int:
        """The first that is set, or else 0."""
        if self._types.has_header(self._connections[topic][0]):
            for connection, _, raw in self._messages([topic]):
                decode, msgtype = self._types.decoder(connection)
                message = decode(raw, msgtype)
                parts = message.transforms if topic in self.framed else [message]
                if stamps := [*filter(None, map(stamp_of, parts))]:
                    return min(stamps)
        return 0

    def decode(self, start: int | None = None, stop: int | None = None) -> dict[str, _Stream]:
        """What is wanted: all of it, or the half before or after a time."""
        streams = {
            topic: _Stream(topic, self._wanted_fields(topic), topic in self.first_stamps)
            for topic in self._topics
            if topic not in self.framed
        }
        routes = {
            each.id: (streams.get(topic), *self._types.decoder(each))
            for topic in self._topics
            for each in self._connections[topic]
        }
        total, size = sum(self.counts.values()) / (1 if stop is None else 2), 0
        for count, (connection, time, raw) in enumerate(
            self._messages(self._topics, start, stop), 1
        ):
            stream, decode, msgtype = routes[connection.id]
            if stream is None:
                self._add_frames(streams, connection.topic, time, decode(raw, msgtype))
            else:
                stream.times.append(time)
                stream.messages.append(decode(raw, msgtype))
            size += len(raw)
            if size > _BATCH_BYTES or not count % _BATCH_MESSAGES:
                size = 0
                for stream in streams.values():
                    stream.collect()
                progress.report(count / total)
        for stream in streams.values():
            stream.collect()
        return streams

    def _add_frames(self, streams: dict[str, _Stream], topic: str, time: int, message: Any) -> None:
        for transform in message.transforms:
            name = f"{topic}.{transform.child_frame_id.lstrip('/')}"
            if name not in streams:
                streams[name] = _Stream(topic, self._fields[topic], topic in self.first_stamps)
            streams[name].times.append(time)
            streams[name].messages.append(transform)


def read(source: str, path: Path, options: ReadOptions) -> RecordedLog:
    with ExitStack() as stack:
        bag = _Bag(path, options, stack)
        streams, start = _decoded(bag, path, options), bag.reader.start_time
    if options.time == HEADER_TIME and not bag.first_stamps:
        raise SignalError(
            f"{source}: no topic has a header whose stamp is set. Leave out time= / --time, to "
            "take the time of recording."
        )
    stamps = [*map(_clock_at, bag.first_stamps.values())]
    kind = max(stamps, key=LogClock.start, default=_clock_at(start)).kind
    starts = stamps if bag.is_all_stamped else [*stamps, _clock_at(start)]
    origin = min(each.start() for each in starts if each.kind == kind)
    frames = [
        f"{name}.{field}"
        for name, stream in sorted(streams.items())
        if stream.topic in bag.framed
        for field in stream.signals
    ]
    wanted = among(bag.names, options.signals or (), frames)
    channels: dict[str, Channel | str] = {}
    warnings = [
        f"left out {name}, which its metadata.yaml does not list. Run `ros2 bag reindex`."
        for name in bag_storage.unlisted_files(path)
    ]
    for name, stream in streams.items():
        clock, count = stream.clock(), sum(map(len, stream.ticks))
        if count < bag.counts.get(name, 0):
            raise ValueError(
                f"its index lists {bag.counts[name]:,} messages, but it holds {count:,}"
            )
        own = {full: s for n, s in stream.signals.items() if (full := f"{name}.{n}") in wanted}
        fault = _fault_of(clock, stream, kind) if stamps else ""
        for full, signal in own.items():
            channels[full] = (
                fault or signal.fault or Channel(clock, signal.values(), None, signal.is_rounded)
            )
        if own and stamps and not fault:
            warnings += _about_stamps(name, stream, count - len(clock.rows))
    basis = "each message's header.stamp" if stamps else "the recording"
    further = frames if bag.reads_frames or not bag.framed else None
    return RecordedLog(bag.names, channels, origin, kind, basis, bag.unread, warnings, (), further)


def _decoded(bag: _Bag, path: Path, options: ReadOptions) -> dict[str, _Stream]:
    # To open a ROS 1 bag a second time costs more than a second core gives.
    if sum(bag.counts.values()) < _MANY_MESSAGES or bag.is_ros1 or not second_core.can_help():
        return bag.decode()
    middle = (bag.reader.start_time + bag.reader.end_time) // 2
    with second_core.beside(lambda: _from(middle, path, options)) as later:
        streams = bag.decode(stop=middle)
        for name, rest in later().items():
            if streams.setdefault(name, rest) is not rest:
                streams[name].extend(rest)
    return streams


def _from(start: int, path: Path, options: ReadOptions) -> dict[str, _Stream]:
    """With a reader of its own, since a fork shares the position in each open file."""
    with ExitStack() as stack:
        return _Bag(path, options, stack).decode(start)


def _clock_at(nanoseconds: int) -> LogClock:
    return LogClock(np.zeros(1), np.array([nanoseconds]), unit=_NANOSECOND).counted()


def _fault_of(clock: LogClock, stream: _Stream, kind: str) -> str:
    """Simulated time, or a sensor's own, has no place on an axis of dates."""
    if not len(clock.rows):
        return "none of its stamps is set. Leave out time= / --time."
    if (own := clock.counted().kind) == kind:
        return ""
    what = "its stamps are" if stream.is_stamped else "it has no stamps, and was recorded in"
    return f"{what} {own}, but other topics are stamped in {kind}. Leave out time= / --time."


def _about_stamps(name: str, stream: _Stream, unset: int) -> Iterator[str]:
    if not stream.is_stamped:
        yield f"{name!r} has no header whose stamp is set, and keeps the time of recording."
    elif unset:
        yield f"left out {unset:,} message(s) of {name!r} whose header.stamp is not set."
