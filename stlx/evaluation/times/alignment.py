"""Signals on their own clocks: the union of their times, and the sample that each holds at one."""

import datetime
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError, warn
from stlx.evaluation.program.shifts import Source
from stlx.evaluation.times.clock import check_order, moments_of, precision_of
from stlx.evaluation.times.datetimes import Moments, since
from stlx.semantics.clocks import Even, Uneven
from stlx.semantics.clocks.positions import last_up_to
from stlx.semantics.clocks.tolerance import DOUBLE, ULPS, blur_of, cap_of_signal

_LATE = 0.1
"""A start that drops more than this share of the time gets a warning."""


def merged(arrays: Iterable[HostArray], slack: float) -> HostArray:
    """The union of sorted times. Of those within `slack` of one another, the last stays."""
    times = np.concatenate(list(arrays))
    times.sort(kind="stable")  # This merges sorted runs in linear time.
    return times.compress(np.append(np.diff(times) > slack, True))


class Alignment(NamedTuple):
    """All times count from the first at which every signal has a value."""

    clocks: dict[str, HostArray]
    """The times of each signal."""
    times: HostArray
    """The aligned times."""
    blur: float
    cap: float
    """The least and the greatest tolerance."""

    @property
    def slack(self) -> float:
        return min(self.blur, self.cap)

    @classmethod
    def on(cls, clock: Even | Uneven, length: int, names: Iterable[str]) -> "Alignment":
        """Of signals that have one clock."""
        if isinstance(clock, Uneven):
            times, blur, cap = clock.times - clock.times[0], clock.blur, clock.cap
        else:
            times, cap = np.arange(length) * clock.step, clock.step / 4
            blur = max(clock.blur, ULPS * clock.precision * float(times[-1]))
        return cls(dict.fromkeys(names, times), times, blur, cap)

    def read(self, source: Source, moments: HostArray) -> HostArray:
        """For each moment, the source's sample; or its value, if that is the time elapsed."""
        for move in source.moves:
            own = self._clock_of(move.names)
            if move.kind == "shift":
                moments = np.clip(moments + move.offset, own[0], self.times[-1])
            else:
                moments = own[np.maximum(self._held(own, moments) - (move.kind == "earlier"), 0)]
        if source.is_elapsed:
            return np.diff(own, prepend=own[0])[self._held(own, moments)]
        return self._held(self.clocks[source.name], moments)

    def changes(self, source: Source) -> HostArray:
        """The times at which the source's value may change."""
        times = self.clocks[source.name]
        for move in reversed(source.moves):
            times = times - move.offset if move.kind == "shift" else self._clock_of(move.names)
        return times

    def _held(self, times: HostArray, moments: HostArray) -> HostArray:
        return last_up_to(times, moments + self.slack)

    def _clock_of(self, names: Iterable[str]) -> HostArray:
        return _union([self.clocks[name] for name in names], self.slack)


class OwnClocks:
    """The times of timed signals as they were given, checked, and their alignment."""

    def __init__(self, times: Mapping[str, Any]) -> None:
        self.given = times
        self._moments = {name: _checked(name, each) for name, each in times.items()}
        _require_one_kind(self._moments)
        arrays = {name: each.values for name, each in self._moments.items()}
        latest = max(arrays, key=lambda name: arrays[name][0])
        clocks = {name: since(arrays[latest][0], array) for name, array in arrays.items()}
        blur = max(_blur(times[name], arrays[name], clocks[name]) for name in arrays)
        caps = [cap_of_signal(each, blur) for each in clocks.values() if each[-1] > each[0]]
        cap = min(caps, default=blur)
        self.alignment = Alignment(clocks, _union(list(clocks.values()), min(blur, cap)), blur, cap)
        dropped = -min(float(each[0]) for each in clocks.values())
        whole = dropped + float(self.alignment.times[-1])
        if dropped > max(_LATE * whole, blur):
            warn(
                f"Signal {latest!r} starts late, so the first {dropped / whole:.0%} of the time is "
                "left out. Give it a value at the start, or cut the other signals to begin with it."
            )

    @cached_property
    def times(self) -> Any:
        """The aligned times, of the kind that was given."""
        alignment = self.alignment
        dtype = np.result_type(*[each.values for each in self._moments.values()])
        times = np.zeros(len(alignment.times), dtype)
        for name, moments in self._moments.items():
            rows = alignment.read(Source(name), alignment.times)
            is_own = alignment.clocks[name][rows] >= alignment.times - alignment.slack
            times[is_own] = moments.values[rows[is_own]]
        name, first = next(iter(self._moments.items()))
        return times if first.zone is None else _in_zone(times, first.zone, self.given[name])


def _union(clocks: list[HostArray], slack: float) -> HostArray:
    """From the first time at which all have begun."""
    start = max(float(each[0]) for each in clocks)
    distinct = {id(each): each for each in clocks}.values()
    return merged([each[each.searchsorted(start) :] for each in distinct], slack)


def _checked(name: str, times: Any) -> Moments:
    try:
        moments = moments_of(times)
        values = moments.values
        if values.ndim != 1 or not values.size:
            raise SignalError(
                f"`times` has the shape {values.shape}. It is one array, with a time for each "
                "sample, and there must be at least one."
            )
        check_order(since(values[0], values), precision_of(times), float(values[0].astype(float)))
    except SignalError as error:
        raise SignalError(f"Signal {name!r}: {error}") from None
    return moments


def _blur(given: Any, times: HostArray, seconds: HostArray) -> float:
    """Floats were rounded at their own size, and other times only once they became seconds."""
    ends = times if times.dtype.kind == "f" else seconds
    precision = max(precision_of(given), precision_of(times), DOUBLE)
    return blur_of(float(ends[0]), float(ends[-1]), precision)


def _require_one_kind(moments: Mapping[str, Moments]) -> None:
    (first, kind), *others = [(name, each.kind) for name, each in moments.items()]
    for name, other in others:
        if other != kind:
            raise SignalError(
                f"The times of signal {first!r} are {kind}, but those of signal {name!r} are "
                f"{other}, so they cannot be lined up. Convert one to the other's kind."
            )


def _in_zone(times: HostArray, zone: Any, like: Any) -> Any:
    if hasattr(like, "tz_convert"):
        import pandas

        return pandas.DatetimeIndex(times, tz="UTC").tz_convert(zone)
    naive = times.astype("datetime64[us]").tolist()
    return np.array([each.replace(tzinfo=datetime.UTC).astimezone(zone) for each in naive])
