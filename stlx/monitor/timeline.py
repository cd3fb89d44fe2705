"""The times of a stream: checking them, their rounding, and handing them back with the results."""

import datetime
import math
import numbers
from array import array
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.evaluation.times.datetimes import MOMENTS, after, as_moment, common_dtype, later_by
from stlx.evaluation.times.seconds import read_times, since
from stlx.monitor.windows import append_all
from stlx.semantics.clocks import Even
from stlx.semantics.clocks.tolerance import DOUBLE, LEAST, blur_of, cap_of_stream

_PLAIN_TIMES = (float, int, np.float64, np.float32, np.int64, np.int32)
_SAVED = ("dropped", "origin", "first", "last", "precision", "blur", "cap", "steps")
_MIXED = "Times must be numbers, or datetimes, of one kind throughout ({})."


class Timeline:
    """Times as float64. Datetimes, and integers too large for that, count from the first."""

    def __init__(self, pads: bool) -> None:
        """Whether all times are even matters only to a formula that `pads`."""
        self.times = array("d")
        """From the sample `dropped` on."""
        self.dropped = 0
        self.origin: Any = None
        self.first = self.last = self.recheck = -math.inf
        self.kind: Any = None
        """A time of this type, from `last` up to `recheck`, needs no other check."""
        self.precision = 0.0
        self.blur = self.cap = LEAST
        self.steps = (0.0, math.inf) if pads else (math.inf, 0.0)
        """The least and the most that an even step could be, going by the dropped times."""

    def accept_quickly(self, time: Any) -> float | None:
        """Store a time like the last, and return it as a number. None leaves it to `accept`."""
        if self.kind is not type(time):
            return None
        try:
            now = float(time) if self.origin is None else self._age(time)
        except (OverflowError, TypeError):
            return None
        if not self.last <= now < self.recheck:
            return None
        self.last = now
        self.times.append(now)
        return now

    def expect(self, time: Any) -> None:
        """Let times like this one, which has been accepted, take the quick way."""
        is_plain = self.origin is None and type(time) in _PLAIN_TIMES
        is_datetime = type(time) is type(self.origin) is datetime.datetime
        self.kind = type(time) if is_plain or is_datetime else None

    def accept(self, given: Any, count: int, early: int = 0) -> HostArray:
        """The times of `count` samples as numbers, or an error. All but the `early` are stored."""
        origin, times, precision = self._read(given)
        if times.shape != (count,):
            raise SignalError(
                f"Give one time for each sample: there are {count}, but the times have the shape "
                f"{times.shape}."
            )
        are_finite = math.isfinite(times[0]) and math.isfinite(times[-1])
        are_sorted = np.count_nonzero(times[1:] >= times[:-1]) == count - 1
        if not (are_finite and are_sorted and times[0] >= self.last):
            _refuse(times, self.last)
        if self.first == -math.inf and early < count:
            self.first = float(times[early])
        append_all(self.times, times[early:])
        self.origin, self.last = origin, float(times[-1])
        self.precision = max(self.precision, precision)
        self._measure()
        return times

    def _read(self, given: Any) -> tuple[Any, HostArray, float]:
        """The origin, the times counted from it, and their relative rounding."""
        times, zone, precision = read_times(given, "time")
        if not times.size:
            return self.origin, times, precision
        head = given[0] if isinstance(given, list | tuple) else times.flat[0]
        origin = _origin(head, given) if self.last == -math.inf else self.origin
        if (times.dtype.kind in "Mm") != isinstance(origin, MOMENTS):
            raise SignalError(_MIXED.format("numbers and datetimes are mixed"))
        are_datetimes = type(origin) is type(head) is datetime.datetime
        if are_datetimes and (origin.tzinfo is None) != (zone is None):
            raise SignalError(_MIXED.format("only some have a time zone"))
        precision = 0.0 if times.dtype.kind in "iu" else precision
        if origin is None:
            return None, times.astype(np.float64, copy=False), precision
        first = as_moment(origin) if isinstance(origin, MOMENTS) else np.int64(origin)
        return origin, since(first, times), precision

    def _age(self, time: datetime.datetime) -> float:
        """Seconds from the origin. In one zone, Python would subtract by the wall clock."""
        time = time if time.tzinfo is None else time.astimezone(datetime.UTC)
        return (time - self.origin).total_seconds()  # type: ignore[no-any-return]

    def _measure(self) -> None:
        """The tolerance of the windows, and the time at which it is next worth working out."""
        first = self.first if self.dropped or self.times else self.last
        largest, elapsed = max(abs(first), abs(self.last)), self.last - first
        self.blur = blur_of(first, self.last, self.precision)
        self.cap = cap_of_stream(elapsed, self.dropped + len(self.times), self.blur)
        self.recheck = min(self.last + elapsed, math.ulp(largest) * 2**53, 2.0**53)

    def even(self) -> Even | None:
        """The clock of the whole stream, if its times are evenly spaced."""
        count = self.dropped + len(self.times)
        step = (self.last - self.first) / max(count - 1, 1)
        least, most = self._even_steps(len(self.times))
        is_even = step > 0 and least <= step <= most
        return Even(step, DOUBLE, self.blur, timed=True) if is_even else None

    def _even_steps(self, count: int) -> tuple[float, float]:
        (least, most), start = self.steps, int(self.dropped == 0)
        if count <= start or least > most:
            return least, most
        elapsed = np.frombuffer(self.times[start:count]) - self.first
        samples = np.arange(self.dropped + start, self.dropped + count, dtype=np.float64)
        slack = min(self.blur, self.cap)
        lows, highs = (elapsed - slack) / samples, (elapsed + slack) / samples
        return max(least, float(lows.max())), min(most, float(highs.min()))

    def drop_before(self, sample: int) -> None:
        count = sample - self.dropped
        if 2 * count >= len(self.times):
            self.steps = self._even_steps(count)
            del self.times[:count]
            self.dropped = sample

    def label(self, sample: int, latest: Any) -> Any:
        """A time that counts from the origin, of the kind that the `latest` one was given as."""
        time = self.times[sample - self.dropped]
        if time == self.last and type(latest) is self.kind:
            return latest
        if not isinstance(latest, datetime.date | datetime.timedelta):
            return self.labels(sample, sample + 1)[0]
        if type(latest) is datetime.date:
            return latest - datetime.timedelta(seconds=self.last - time)
        return after(latest, time - self.last)

    def labels(self, start: int, stop: int) -> Any:
        times = np.frombuffer(self.times[start - self.dropped : stop - self.dropped])
        if self.origin is None:
            return times
        if not isinstance(self.origin, MOMENTS):
            return self.origin + times.astype(np.int64)
        origin = as_moment(self.origin)
        return later_by(origin, times, "ns" if np.datetime_data(origin.dtype)[0] == "ns" else "us")

    def saved(self) -> dict[str, Any]:
        return {"times": self.times.tolist(), **{name: getattr(self, name) for name in _SAVED}}

    def load(self, saved: dict[str, Any]) -> None:
        self.times.extend(saved["times"])
        vars(self).update({name: saved[name] for name in _SAVED})


def _origin(first: Any, given: Any) -> Any:
    if isinstance(first, np.datetime64) and hasattr(given, "is_monotonic_increasing"):
        # The results for pandas have their times in nanoseconds, where those can hold them.
        return first.astype(common_dtype([np.asarray(first), np.zeros(1, "M8[ns]")]))
    if isinstance(first, MOMENTS):
        return first
    return (
        int(first) if isinstance(first, numbers.Integral) and 2**53 <= int(first) < 2**63 else None
    )


def _refuse(times: HostArray, last: float) -> None:
    def place(wrong: HostArray) -> str:
        return f" at index {np.argmax(wrong)} of the block" if len(times) > 1 else ""

    if (missing := ~np.isfinite(times)).any():
        raise SignalError(f"The time{place(missing)} is missing or infinite. Leave it out.")
    steps = np.diff(times, prepend=last)
    raise SignalError(
        f"The time{place(steps < 0)} goes back by {-steps[steps < 0][0]:g}. Times must not "
        "decrease: leave the late sample out, or call reset() to start again."
    )
