"""Files whose topics or groups each have a clock. A signal is loaded only if it is read."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, Self

from stlx.errors import SignalError, warn
from stlx.logs.options import ReadOptions, is_on
from stlx.logs.signals.contents import LogContents, LogSignal, Note
from stlx.logs.table.table import NumpyArray, spelt
from stlx.logs.time.clock import LogClock
from stlx.storage import Storable

NO_SIGNAL = ""
"""No signal has this name, so a reader that is asked for it looks through its further names too."""


class Channel(NamedTuple):
    clock: LogClock
    """Its rows index the values."""
    values: NumpyArray
    words: NumpyArray | None = None
    """For numbers that stand for words."""
    is_rounded: bool = False
    """Whether the values have lost digits of the file's whole numbers."""
    is_setting: bool = False
    """Whether it has a sample only when it changes, so that a long gap is no sign of a fault."""


@dataclass
class RecordedLog(Storable, kind="log recording"):
    """What the reader of such a format returns."""

    names: list[str]
    """Those of all signals."""
    channels: dict[str, Channel | str]
    """Those that were asked for, or for each the reason why it cannot be read."""
    origin: Fraction
    kind: str
    basis: str
    unread: dict[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    """What was left out of the file, or of the channels that were asked for."""
    notes: Sequence[str] = ()
    further_names: Sequence[str] | None = ()
    """Those of parameters and of frames; None if it would take another pass to find them."""

    def _to_plain(self) -> Any:
        channels = {n: c if isinstance(c, str) else tuple(c) for n, c in self.channels.items()}
        return {**vars(self), "channels": channels}

    @classmethod
    def _from_plain(cls, plain: Any) -> Self:
        pairs = plain["channels"].items()
        channels = {name: c if isinstance(c, str) else Channel(*c) for name, c in pairs}
        return cls(**{**plain, "channels": channels})


class Loader(Storable, kind="log loader"):
    def __init__(
        self, source: str, read: Callable[[Collection[str]], RecordedLog], options: ReadOptions
    ) -> None:
        self._source, self._read, self._sort = source, read, options.sort
        self._recording = read(options.signals or ())
        self._sorted: dict[LogClock, LogClock] = {}
        self.expected: set[str] = set()

    def contents(self) -> LogContents:
        found = self._recording
        contents = LogContents(
            self._source,
            [*found.names],
            [RecordedSignal(self, name) for name in found.names],
            found.origin,
            found.kind,
            found.basis,
            unread=found.unread,
            warnings=[f"{self._source}: {text}" for text in found.warnings],
            notes=[*map(Note, found.notes)],
            further=[("", self)] if found.further_names is None or found.further_names else [],
        )
        if not found.names and not self.further_signals():
            reasons = " ".join(list(found.unread.values())[:3]) or "It holds no samples."
            raise SignalError(f"{self._source}: there is no signal to read. {reasons}")
        return contents

    def further_signals(self) -> dict[str, LogSignal]:
        if self._recording.further_names is None:
            self._load({NO_SIGNAL})
        return {name: RecordedSignal(self, name) for name in self._recording.further_names or ()}

    def _load(self, names: set[str]) -> None:
        known = self._recording
        found = self._read({*names, *self.expected} - {*known.channels})
        known.channels |= found.channels
        if known.further_names is None:
            known.further_names = found.further_names
        fresh = [text for text in found.warnings if text not in known.warnings]
        known.warnings = [*known.warnings, *fresh]
        for text in fresh:
            warn(f"{self._source}: {text}")

    def channel(self, name: str) -> Channel:
        channels = self._recording.channels
        if name not in channels:
            self._load({name, *self._ahead_of(name)})
        channel = channels.get(name, "the file has changed since it was opened. Read it again.")
        if isinstance(channel, str):
            raise SignalError(f"{self._source}: cannot read {name!r}: {channel}")
        if channel.clock not in self._sorted:
            self._sorted[channel.clock] = self._in_order(name, channel.clock)
        return channel._replace(clock=self._sorted[channel.clock])

    def _ahead_of(self, name: str) -> list[str]:
        """A walk through all signals reads twice as far each time, and so takes few passes."""
        found = self._recording
        names, loaded = [*found.names, *(found.further_names or ())], found.channels
        at = names.index(name)
        return names[at : 2 * at] if at > 2 and all(each in loaded for each in names[:at]) else []

    def _in_order(self, name: str, clock: LogClock) -> LogClock:
        if (at := clock.first_step_back()) is None:
            return clock
        if is_on("sort", self._sort):
            return clock.sorted()
        before, after = clock.seconds(self._recording.origin)[at - 1 : at + 1]
        raise SignalError(
            f"{self._source}: the time of {name!r} goes back from {before:.15g} to {after:.15g} s, "
            f"at its sample {at + 1:,}. To order the samples by time, give sort=True / --sort."
        )


@dataclass(eq=False)
class RecordedSignal(Storable, kind="log channel"):
    loader: Loader
    name: str

    def clock(self) -> LogClock:
        return self.loader.channel(self.name).clock

    def values(self) -> NumpyArray:
        channel = self.loader.channel(self.name)
        return channel.values[channel.clock.rows]

    def is_rounded(self, values: NumpyArray) -> bool:
        return self.loader.channel(self.name).is_rounded

    def is_setting(self) -> bool:
        return self.loader.channel(self.name).is_setting

    def text(self) -> NumpyArray:
        words = self.words()
        return spelt(self.values()) if words is None else words

    def words(self) -> NumpyArray | None:
        channel = self.loader.channel(self.name)
        return None if channel.words is None else channel.words[channel.clock.rows]

    def expect(self) -> None:
        self.loader.expected.add(self.name)
