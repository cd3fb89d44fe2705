"""The time of a sample, in the terms in which the user gave it."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.backend import owner
from stlx.evaluation.static import static
from stlx.evaluation.times.datetimes import after, plain_index
from stlx.evaluation.times.seconds import as_seconds
from stlx.explaining.wording import shortened
from stlx.semantics.clocks import Dense, Even, Uneven
from stlx.semantics.context import Context

_UNITS = (("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0), ("seconds", 1.0))


@dataclass
class SampleTimes:
    """A `moment` places a time within its sample, which only dense time needs."""

    step: float
    """Of use only without `times`."""
    times: Any
    spelling: Callable[[int], str] | None
    """How a log writes the time of a row."""

    def __post_init__(self) -> None:
        if owner(self.times) is not None:
            self.times = static(self.times, "times")
        self.times = plain_index(self.times)

    def index(self, sample: int, moment: float | None = None) -> int:
        return sample

    def time(self, sample: int, moment: float | None = None) -> Any:
        if self.times is None:
            return sample * self.step
        time = getattr(self.times, "iloc", self.times)[sample]
        is_number = isinstance(time, np.generic) and time.dtype.kind in "fiu"
        return time.item() if is_number else time

    def label(self, sample: int, moment: float | None = None) -> str:
        if self.spelling is not None:
            return shortened(self.spelling(sample), 60)
        return _spelt(self.time(sample))

    def stretch(self, first: int, last: int) -> tuple[str, str, int]:
        """Its start, its end, and how many of the user's samples lie in it."""
        return self.label(first), self.label(last), last - first + 1

    def around(self, context: Context, sample: int, start: float, end: float) -> tuple[str, str]:
        """The first and the last sample from `start` to `end` later, or the one that holds then."""
        clock = context.clock
        if isinstance(clock, Uneven):
            times, slack = clock.times, clock.tolerance(None, 0.0, 0.0)
        else:
            assert isinstance(clock, Even)
            times, slack = np.arange(context.length) * clock.step, 1e-6 * clock.step
        last = max(int(times.searchsorted(times[sample] + end + slack, "right")) - 1, 0)
        first = min(int(times.searchsorted(times[sample] + start - slack)), last)
        return self.label(first), self.label(last)

    def position(self, axis: HostArray, sample: int, moment: float | None = None) -> float:
        return float(axis[sample])

    def axis(self, length: int) -> tuple[HostArray, str]:
        """A number for each sample, and what the numbers mean."""
        if self.times is None:
            return np.arange(length) * self.step, "time"
        seconds, first = as_seconds(self.times)[0], self.time(0)
        is_number = isinstance(first, numbers.Real) and not isinstance(first, np.timedelta64)
        if is_number and self.spelling is None:
            return seconds - seconds[0] + first, "time"
        if not self.label(0).strip("0.,"):
            return seconds, "time [s]"
        unit, size = next((each for each in _UNITS if seconds[-1] >= 5 * each[1]), _UNITS[-1])
        return seconds / size, f"{unit} since {self.label(0)}"


@dataclass
class DenseSampleTimes:
    """Its methods mean what those of `SampleTimes` do, for the samples of a dense clock."""

    aligned: SampleTimes
    seconds: HostArray
    """The aligned times, as the clock counts them."""
    clock: Dense

    @cached_property
    def _instants(self) -> HostArray:
        return self.clock.instants(self.seconds)

    def _moment(self, sample: int, moment: float | None) -> float:
        return float(self.clock.breakpoints[sample // 2]) if moment is None else moment

    def index(self, sample: int, moment: float | None = None) -> int:
        """That of the aligned sample whose values hold then."""
        latest = self._moment(sample, moment) + self.clock.slack
        return int(self.seconds.searchsorted(latest, "right")) - 1

    def _past_its_sample(self, sample: int, moment: float | None) -> tuple[int, float]:
        index = self.index(sample, moment)
        since = self._moment(sample, moment) - self.seconds[index]
        return index, float(self.clock.nearest(since, 0)) if since > self.clock.slack else 0.0

    def time(self, sample: int, moment: float | None = None) -> Any:
        index, since = self._past_its_sample(sample, moment)
        return after(self.aligned.time(index), since) if since else self.aligned.time(index)

    def label(self, sample: int, moment: float | None = None) -> str:
        index, since = self._past_its_sample(sample, moment)
        if since and self.aligned.spelling is not None:
            return f"{self.aligned.label(index)} + {since:.15g} s"
        return _spelt(self.time(sample, moment)) if since else self.aligned.label(index)

    def stretch(self, first: int, last: int) -> tuple[str, str, int]:
        start, stop = self._instants.searchsorted([first, last + 1])
        return self.label(first), self.label(last + last % 2), int(stop - start)

    def around(self, context: Context, sample: int, start: float, end: float) -> tuple[str, str]:
        """A measure has its value at the end of a stretch."""
        breakpoints = self.clock.breakpoints
        now = breakpoints[(sample + 1) // 2]
        first, last = np.clip([now + start, now + end], 0.0, breakpoints[-1]).tolist()
        return self.label(sample, first), self.label(sample, last)

    def axis(self, length: int) -> tuple[HostArray, str]:
        """A stretch stands at its start, as its instant does."""
        x, meaning = self.aligned.axis(len(self.seconds))
        return np.interp(self.clock.breakpoints, self.seconds, x).repeat(2)[:-1], meaning

    def position(self, axis: HostArray, sample: int, moment: float | None = None) -> float:
        return float(np.interp(self._moment(sample, moment), self.clock.breakpoints, axis[::2]))


def _spelt(time: Any) -> str:
    return f"{time:.15g}" if isinstance(time, float) else str(time)
