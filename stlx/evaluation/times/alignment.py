"""Signals on their own clocks: the union of their times, and the sample that each holds at one."""

import datetime
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.backend import load
from stlx.errors import SignalError, warn
from stlx.evaluation.times.clock import check_order
from stlx.evaluation.times.datetimes import Moments, common_dtype
from stlx.evaluation.times.seconds import read_times, since
from stlx.semantics.clocks import Even, Uneven
from stlx.semantics.clocks.positions import last_up_to
from stlx.semantics.clocks.tolerance import ULPS, blur_of, cap_of_signal
from stlx.semantics.shifts import OwnSamples

_LATE = 0.1
"""A start that drops more than this share of the time gets a warning."""


def merged(arrays: Iterable[HostArray], slack: float) -> HostArray:
    """The union of sorted times. Of those within `slack` of one another, the last stays."""
    times = np.concatenate(list(arrays))
    times.sort(kind="stable")  # This merges sorted runs in linear time.
    return times.compress(np.append(np.diff(times) > slack, True))


class Alignment(NamedTuple):
    """All times count from the first aligned time. A signal may have earlier ones."""

    clocks: dict[str, HostArray]
    """The times of each signal."""
    times: HostArray
    """The aligned times."""
    blur: float
    cap: float
    """The least and the greatest tolerance."""
    is_sample: Mapping[str, HostArray] = {}
    """For a signal whose gaps have been filled, which of its values are its own."""
    is_a_table: bool = False
    """Whether all have one clock, whose rows are the aligned times even where a time repeats."""

    @property
    def slack(self) -> float:
        return min(self.blur, self.cap)

    @classmethod
    def on(cls, clock: Even | Uneven, length: int, names: Iterable[str], start: int) -> "Alignment":
        """Of a table, from the row `start` on."""
        if isinstance(clock, Uneven):
            times, blur, cap = clock.times - clock.times[start], clock.blur, clock.cap
        else:
            times, cap = np.arange(-start, length - start) * clock.step, clock.step / 4
            blur = max(clock.blur, ULPS * clock.precision * float(times[-1]))
        return cls(dict.fromkeys(names, times), times[start:], blur, cap, is_a_table=True)

    def held(self, name: str, moments: HostArray | None = None) -> HostArray:
        """The signal's sample whose value holds at each moment, or else at each aligned time."""
        own = self.clocks[name]
        if moments is None and self.is_a_table:
            return np.arange(len(own) - len(self.times), len(own))
        return last_up_to(
            own, self.times if moments is None else moments, self.slack, load("numpy")
        )

    def held_for(self, name: str, moments: HostArray, slack: float = 0.0) -> HostArray:
        """0 at the moments at which the signal has a sample of its own, and NaN at the others.

        At the first moment, it is the time since its latest sample.
        """
        own, slack = self.clocks[name], max(slack, self.slack)
        own = own[self.is_sample[name]] if name in self.is_sample else own
        if not len(own):
            return np.full(len(moments), np.nan)
        since = moments - own[last_up_to(own, moments, slack, load("numpy"))]
        found = np.where(np.abs(since) <= slack, 0.0, np.nan)
        found[0] = since[0] if since[0] > slack else found[0]
        return found

    def from_the_earliest(self, names: Iterable[str]) -> tuple["Alignment", float]:
        """Of these signals, from the first time that any has, to the same end; and that time."""
        clocks = {name: self.clocks[name] for name in names}
        distinct = list({id(each): each for each in clocks.values()}.values())
        times = distinct[0] if self.is_a_table else merged([*distinct, self.times[-1:]], self.slack)
        earliest = float(times[0])
        moved = {id(each): each - earliest for each in distinct}
        clocks = {name: moved[id(each)] for name, each in clocks.items()}
        return self._replace(clocks=clocks, times=times - earliest), earliest

    def own_samples(self, names: Iterable[str], only_the_first: bool) -> OwnSamples:
        """The aligned times at which any of these has a sample, once all of them have had one.

        It is for an alignment from the earliest time.
        """
        is_own, start = np.zeros(len(self.times), bool), 0
        for name in names:
            own = self.clocks[name]
            rows = np.flatnonzero(self.is_sample.get(name, np.ones(len(own), bool)))
            rows = rows[:1] if only_the_first else rows
            if not self.is_a_table:
                rows = last_up_to(self.times, own[rows], self.slack, load("numpy"))
            is_own[rows] = True
            start = max(start, int(rows[0]))
        index = start + np.flatnonzero(is_own[start:])
        return OwnSamples(index, self.clock_of(self.times[index]))

    def clock_of(self, times: HostArray) -> Uneven:
        return Uneven(times, self.slack, self.cap, len(times))


class OwnClocks:
    """The times of timed signals as they were given, checked, and their alignment."""

    def __init__(self, times: Mapping[str, Any], others: Iterable[Any] = ()) -> None:
        """It lasts until the latest of the `others`, which are the times of signals not read."""
        self.given = times
        self._moments = {name: _checked(name, each) for name, each in times.items()}
        _require_one_kind(self._moments)
        arrays = {name: each.values for name, each in self._moments.items()}
        latest = max(arrays, key=lambda name: arrays[name][0])
        clocks = {name: since(arrays[latest][0], array) for name, array in arrays.items()}
        blur = max(_blur(self._moments[name], clocks[name]) for name in arrays)
        caps = [cap_of_signal(each, blur) for each in clocks.values() if each[-1] > each[0]]
        cap = min(caps, default=blur)
        self.longest, self._end = _latest(others, self._moments[latest])
        """Those times, and the last of them in an array. With no others, None and nothing."""
        aligned = _union(list(clocks.values()), min(blur, cap))
        end = since(arrays[latest][0], self._end) if len(self._end) else aligned[:0]
        self._ends_late = bool((end > aligned[-1] + min(blur, cap)).any())
        aligned = np.append(aligned, end) if self._ends_late else aligned
        self.alignment = Alignment(clocks, aligned, blur, cap)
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
        dtype = common_dtype([self._end, *[each.values for each in self._moments.values()]])
        times = np.zeros(len(alignment.times), dtype)
        for name, moments in self._moments.items():
            rows = alignment.held(name)
            is_own = alignment.clocks[name][rows] >= alignment.times - alignment.slack
            times[is_own] = moments.values[rows[is_own]]
        if self._ends_late:
            times[-1:] = self._end
        name, first = next(iter(self._moments.items()))
        return times if first.zone is None else _in_zone(times, first.zone, self.given[name])


def _latest(clocks: Iterable[Any], like: Moments) -> tuple[Any, HostArray]:
    """Times that cannot be lined up with those `like` these are passed over."""
    ends = []
    for times in clocks:
        with suppress(SignalError):
            moments = _checked("", times)
            if moments.kind == like.kind:
                ends.append((times, moments.values[-1:]))
    return max(
        ends, key=lambda end: since(like.values[0], end[1])[0], default=(None, like.values[:0])
    )


def _union(clocks: list[HostArray], slack: float) -> HostArray:
    """From the first time at which all have begun."""
    start = max(float(each[0]) for each in clocks)
    distinct = {id(each): each for each in clocks}.values()
    return merged([each[each.searchsorted(start) :] for each in distinct], slack)


def _checked(name: str, times: Any) -> Moments:
    try:
        moments = read_times(times)
        values = moments.values
        if values.ndim != 1 or not values.size:
            raise SignalError(
                f"`times` has the shape {values.shape}. It is one array, with a time for each "
                "sample, and there must be at least one."
            )
        check_order(since(values[0], values), moments.precision, float(values[0].astype(float)))
    except SignalError as error:
        raise SignalError(f"Signal {name!r}: {error}") from None
    return moments


def _blur(moments: Moments, seconds: HostArray) -> float:
    """Floats were rounded at their own size, and other times only once they became seconds."""
    ends = moments.values if moments.values.dtype.kind == "f" else seconds
    return blur_of(float(ends[0]), float(ends[-1]), moments.precision)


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
