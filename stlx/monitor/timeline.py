"""The times of a stream: checking them, their rounding, and handing them back with the results."""

import datetime
import math
import numbers
from array import array
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.backend import owner
from stlx.errors import SignalError
from stlx.evaluation.times.clock import precision_of, static
from stlx.evaluation.times.datetimes import MOMENTS, after, as_moment, plain_index
from stlx.monitor.windows import append_all
from stlx.semantics.clocks import Even
from stlx.semantics.clocks.tolerance import DOUBLE, LEAST, blur_of, cap_of_stream

_PLAIN_TIMES = (float, int, np.float64, np.float32, np.int64, np.int32)
_SAVED = ("dropped", "origin", "first", "last", "precision", "blur", "cap", "steps")
_SECOND, _NANOSECOND = np.timedelta64(1, "s"), np.timedelta64(1, "ns")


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

    def accept(self, given: Any, count: int) -> HostArray:
        """Store the times of `count` samples and return them as numbers, or raise."""
        origin, times, precision = self._read(plain_index(given))
        if times.shape != (count,):
            raise SignalError(
                f"Give one time for each sample: there are {count}, but the times have the shape "
                f"{times.shape}."
            )
        are_finite = math.isfinite(times[0]) and math.isfinite(times[-1])
        are_sorted = np.count_nonzero(times[1:] >= times[:-1]) == count - 1
        if not (are_finite and are_sorted and times[0] >= self.last):
            _refuse(times, self.last)
        if self.first == -math.inf:
            self.origin, self.first = origin, float(times[0])
        append_all(self.times, times)
        self.last, self.precision = float(times[-1]), max(self.precision, precision)
        self._measure()
        return times

    def _read(self, given: Any) -> tuple[Any, HostArray, float]:
        """The origin, the times counted from it, and their relative rounding."""
        if getattr(getattr(given, "dtype", None), "kind", "") == "M" and hasattr(given, "to_numpy"):
            given = given.to_numpy(dtype="datetime64[ns]")  # Else a time zone gives objects.
        is_first = self.first == -math.inf
        try:
            head = next(iter(given), None)
            origin = _origin(head) if is_first else self.origin
            if isinstance(head, MOMENTS) != isinstance(origin, MOMENTS):
                raise TypeError("numbers and datetimes are mixed")
            if isinstance(origin, MOMENTS):
                if not isinstance(given, np.ndarray) or given.dtype == object:
                    moments = [origin, *given]
                    if len({x.tzinfo is None for x in moments if type(x) is datetime.datetime}) > 1:
                        raise TypeError("only some have a time zone")
                    given = np.array([as_moment(each) for each in moments[1:]])
                return origin, (given - as_moment(origin)) / _SECOND, DOUBLE
        except (TypeError, ValueError) as error:
            raise SignalError(
                f"Times must be numbers, or datetimes, of one kind throughout ({error})."
            ) from None
        if isinstance(given, list) and owner(head) is not None:
            given = [static(each, "time") for each in given]
        times = static(given, "time")
        precision = 0.0 if times.dtype.kind in "iu" else precision_of(times)
        if origin is not None:
            times = (times.astype(np.int64) if not precision else times) - origin
        return origin, times.astype(np.float64, copy=False), precision

    def _age(self, time: datetime.datetime) -> float:
        """Seconds from the origin. In one zone, Python would subtract by the wall clock."""
        time = time if time.tzinfo is None else time.astimezone(datetime.UTC)
        return (time - self.origin).total_seconds()  # type: ignore[no-any-return]

    def _measure(self) -> None:
        """The tolerance of the windows, and the time at which it is next worth working out."""
        largest, elapsed = max(abs(self.first), abs(self.last)), self.last - self.first
        self.blur = blur_of(self.first, self.last, self.precision)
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
        is_fine = np.datetime_data(origin.dtype)[0] == "ns"
        tick = _NANOSECOND if is_fine else np.timedelta64(1, "us")
        return origin + np.rint(times * (_SECOND / tick)).astype(np.int64) * tick

    def saved(self) -> dict[str, Any]:
        return {"times": self.times.tolist(), **{name: getattr(self, name) for name in _SAVED}}

    def load(self, saved: dict[str, Any]) -> None:
        self.times.extend(saved["times"])
        vars(self).update({name: saved[name] for name in _SAVED})


def _origin(first: Any) -> Any:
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
