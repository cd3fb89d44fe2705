"""The times of a stream: checking them, their rounding, and handing them back with the results."""

import datetime
import math
import numbers
from array import array
from typing import Any

import numpy as np

from stlx.backend import Array
from stlx.errors import SignalError
from stlx.evaluation.timing import precision_of, static
from stlx.semantics.clocks import DOUBLE, LEAST_TOLERANCE, ULPS, Even

_MOMENTS = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
_SECOND, _NANOSECOND = np.timedelta64(1, "s"), np.timedelta64(1, "ns")


class Timeline:
    """Times as float64. Datetimes, and integers too large for that, count from the first."""

    def __init__(self) -> None:
        self.times = array("d")
        """From the sample `dropped` on."""
        self.dropped = 0
        self.origin: Any = None
        self.first = self.last = self.recheck = -math.inf
        self.kind: Any = None
        """A time of this type, from `last` up to `recheck`, needs no other check."""
        self.precision = 0.0
        self.blur = self.most = LEAST_TOLERANCE
        self.steps = (0.0, math.inf)
        """The least and the most that an even step could be, going by the dropped times."""

    def accept(self, given: Any, count: int) -> Array:
        """Store the times of `count` samples and return them as numbers, or raise."""
        origin, times, precision = self._read(given)
        if times.shape != (count,):
            raise SignalError(
                f"Give one time for each sample: there are {count}, but the times have the shape "
                f"{times.shape}."
            )
        if not np.isfinite(times).all():
            at = int(np.argmin(np.isfinite(times)))
            raise SignalError(f"The time{_place(at, count)} is missing or infinite. Leave it out.")
        if times[0] < self.last or (times[1:] < times[:-1]).any():
            steps = np.diff(times, prepend=self.last)
            at = int(np.argmax(steps < 0))
            raise SignalError(
                f"The time{_place(at, count)} goes back by {-steps[at]:g}. Times must not "
                "decrease: leave the late sample out, or call reset() to start again."
            )
        if self.first == -math.inf:
            self.origin, self.first = origin, float(times[0])
        self.times.frombytes(times.tobytes())
        self.last, self.precision = float(times[-1]), max(self.precision, precision)
        self._measure()
        return times

    def _read(self, given: Any) -> tuple[Any, Array, float]:
        """The origin, the times counted from it, and their relative rounding."""
        if getattr(getattr(given, "dtype", None), "kind", "") == "M" and hasattr(given, "to_numpy"):
            given = given.to_numpy(dtype="datetime64[ns]")  # Else a time zone gives objects.
        is_first = self.first == -math.inf
        try:
            head = next(iter(given), None)
            origin = _origin(head) if is_first else self.origin
            if isinstance(head, _MOMENTS) != isinstance(origin, _MOMENTS):
                raise TypeError("numbers and datetimes are mixed")
            if isinstance(origin, _MOMENTS):
                if not isinstance(given, np.ndarray) or given.dtype == object:
                    given = np.array([_moment(each) for each in given])
                return origin, (given - _moment(origin)) / _SECOND, DOUBLE
        except (TypeError, ValueError) as error:
            raise SignalError(
                f"Times must be numbers, or datetimes, of one kind throughout ({error})."
            ) from None
        times = static(given, "time")
        precision = 0.0 if times.dtype.kind in "iu" else precision_of(times)
        if origin is not None:
            times = (times.astype(np.int64) if not precision else times) - origin
        return origin, times.astype(np.float64), precision

    def _measure(self) -> None:
        """The tolerance of the windows, and the time at which it is next worth working out."""
        largest, elapsed = max(abs(self.first), abs(self.last)), self.last - self.first
        self.blur = max(ULPS * math.ulp(largest) * self.precision / DOUBLE, LEAST_TOLERANCE)
        # The mean step stands in for the median, which would need every time to be kept.
        self.most = elapsed / (self.dropped + len(self.times) - 1) / 4 if elapsed else self.blur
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
        elapsed = np.array(self.times[start:count]) - self.first
        rows, slack = np.arange(start, count) + self.dropped, min(self.blur, self.most)
        lows, highs = (elapsed - slack) / rows, (elapsed + slack) / rows
        return max(least, float(lows.max())), min(most, float(highs.min()))

    def drop_before(self, row: int) -> None:
        count = row - self.dropped
        if 2 * count >= len(self.times):
            self.steps = self._even_steps(count)
            del self.times[:count]
            self.dropped = row

    def label(self, row: int, latest: Any) -> Any:
        """The time of a sample, of the kind that the `latest` one was given as."""
        time = self.times[row - self.dropped]
        if self.origin is None:
            return time
        if not isinstance(latest, datetime.date | datetime.timedelta):
            return self.labels(row, row + 1)[0]
        age = datetime.timedelta(seconds=self.last - time)
        if isinstance(latest, datetime.datetime) and latest.tzinfo is not None:
            # In a zone with summer time, subtracting would move the wall clock.
            return (latest.astimezone(datetime.UTC) - age).astimezone(latest.tzinfo)
        return latest - age

    def labels(self, start: int, stop: int) -> Array:
        times = np.array(self.times[start - self.dropped : stop - self.dropped])
        if self.origin is None:
            return times
        if not isinstance(self.origin, _MOMENTS):
            return self.origin + times.astype(np.int64)
        origin = _moment(self.origin)
        is_fine = np.datetime_data(origin.dtype)[0] == "ns"
        tick = _NANOSECOND if is_fine else np.timedelta64(1, "us")
        return origin + np.rint(times * (_SECOND / tick)).astype(np.int64) * tick


def _origin(first: Any) -> Any:
    if isinstance(first, _MOMENTS):
        return first
    return (
        int(first) if isinstance(first, numbers.Integral) and 2**53 <= int(first) < 2**63 else None
    )


def _moment(value: Any) -> Any:
    """As NumPy's datetime, in UTC if it has a zone, or as its timedelta."""
    if not isinstance(value, _MOMENTS):
        raise TypeError(f"{repr(value)[:60]} is no datetime")
    if hasattr(value, "to_numpy"):
        return value.to_numpy()
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(value)
    return np.datetime64(value) if isinstance(value, datetime.date) else value


def _place(index: int, count: int) -> str:
    return f" at index {index} of the block" if count > 1 else ""
