"""Datetimes and durations of Python, NumPy, pandas and Polars, as arrays of NumPy."""

import datetime
import zoneinfo
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError

MOMENTS = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


class Moments(NamedTuple):
    values: HostArray
    """Numbers, or NumPy's timedeltas or datetimes. Those with a zone are in UTC."""
    zone: Any = None

    @property
    def kind(self) -> str:
        if self.values.dtype.kind == "M":
            return f"datetimes {'without' if self.zone is None else 'with'} a time zone"
        return "timedeltas" if self.values.dtype.kind == "m" else "numbers"


def datetimes_of(times: Any) -> Moments | None:
    """None if they are neither datetimes nor durations."""
    if type(times) is np.ndarray and times.dtype.kind in "fiu":
        return None
    times = plain_index(times)
    dtype = getattr(times, "dtype", None)
    zone = getattr(dtype, "tz", None)
    if isinstance(name := getattr(dtype, "time_zone", None), str):
        zone = zoneinfo.ZoneInfo(name)
    try:
        if getattr(dtype, "kind", "") == "M" and hasattr(times, "to_numpy"):
            # With a time zone, `asarray` gives objects.
            array = np.asarray(times.to_numpy(dtype=f"datetime64[{getattr(dtype, 'unit', 'ns')}]"))
        else:
            array = np.asarray(times)
        if array.dtype == object and any(isinstance(each, MOMENTS) for each in array.flat):
            array, zone = _of_objects(array)
    except (TypeError, ValueError) as error:
        raise SignalError(f"`times` must be numbers or datetimes of one kind ({error}).") from None
    if array.dtype in ("datetime64[M]", "datetime64[Y]"):
        array = array.astype("datetime64[D]")
    return Moments(array, zone) if array.dtype.kind in "Mm" else None


def _time_level(times: Any) -> Any:
    """Of a MultiIndex, the one level that holds datetimes or durations."""
    if not hasattr(times, "levels"):
        return times
    found = [at for at, level in enumerate(times.levels) if datetimes_of(level) is not None]
    if len(found) != 1:
        raise SignalError(
            f"`times` is an index with the levels {list(times.names)}. Name the one that holds the "
            'times, as in times="t".'
        )
    return times.get_level_values(found[0])


def plain_index(times: Any) -> Any:
    """A period of pandas stands for its start, and a MultiIndex for its level of times."""
    times = _time_level(times)
    is_period = str(getattr(times, "dtype", "")).startswith("period[")
    return getattr(times, "dt", times).to_timestamp() if is_period else times


def _of_objects(cells: HostArray) -> tuple[HostArray, Any]:
    zones = [getattr(each, "tzinfo", None) for each in cells.flat if each == each]
    if len({zone is None for zone in zones}) > 1:
        raise TypeError("only some have a time zone")
    moments = [as_moment(each) for each in cells.flat]
    if len({type(each) for each in moments}) > 1:
        raise TypeError("datetimes and durations are mixed")
    return np.array(moments).reshape(cells.shape), next(iter(zones), None)


def as_moment(value: Any) -> Any:
    """As NumPy's datetime, in UTC if it has a zone, or as its timedelta."""
    if not isinstance(value, MOMENTS):
        raise TypeError(f"{repr(value)[:60]} is no datetime")
    if hasattr(value, "to_numpy"):  # One of pandas has nanoseconds, which Python's lack.
        return value.to_numpy()
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(value)
    return np.datetime64(value) if isinstance(value, datetime.date) else value


def since(origin: Any, times: HostArray) -> HostArray:
    """From `origin` to each time, in float64. Datetimes count in seconds."""
    if times.dtype.kind in "Mm":
        seconds = in_seconds(times - origin)
        # A missing first time must not make the others seem missing.
        return np.where(np.isnat(times), np.nan, 0.0) if np.isnat(origin) else seconds
    if times.dtype.kind in "iu" and isinstance(origin, np.integer):
        # Exactly, since float64 cannot hold every int64.
        exact = times.astype(np.uint64) - np.asarray(origin).astype(np.uint64)
        return exact.astype(np.int64).astype(np.float64)
    with np.errstate(invalid="ignore"):
        return times.astype(np.float64, copy=False) - float(origin)


def in_seconds(durations: HostArray) -> HostArray:
    if durations.dtype in ("timedelta64[M]", "timedelta64[Y]"):
        raise SignalError("Months and years have no fixed length. Give the time in days or less.")
    return durations / np.timedelta64(1, "s")


def after(time: Any, seconds: float) -> Any:
    """The time so much later, of the same kind."""
    if isinstance(time, np.datetime64 | np.timedelta64):
        return time + np.timedelta64(round(seconds * 1e9), "ns")
    if not isinstance(time, MOMENTS):
        return time + (int(seconds) if isinstance(time, int) and seconds % 1 == 0 else seconds)
    duration: Any = datetime.timedelta(seconds=seconds)
    if type(time) is datetime.date:
        return datetime.datetime.combine(time, datetime.time()) + duration
    if isinstance(time, datetime.datetime) and time.tzinfo is not None:
        # In a zone with summer time, adding would move the wall clock.
        return (time.astimezone(datetime.UTC) + duration).astimezone(time.tzinfo)
    return time + duration
