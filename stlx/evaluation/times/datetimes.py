"""Datetimes and durations of Python, NumPy, pandas and Polars, as arrays of NumPy."""

import datetime
import zoneinfo
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.semantics.clocks.tolerance import DOUBLE

MOMENTS = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)

_FINE_UNITS = {"ns": 1e-9, "ps": 1e-12, "fs": 1e-15, "as": 1e-18}
"""In seconds. In these, 64 bits span 584 years or less, and NumPy overflows in silence."""


class Moments(NamedTuple):
    values: HostArray
    """Numbers, or NumPy's timedeltas or datetimes. Those with a zone are in UTC."""
    zone: Any = None
    precision: float = DOUBLE
    """The relative rounding of numbers, in the dtype that they came in."""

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
        if isinstance(times, list | tuple) and array.dtype.kind in "Mm":  # Their units may differ.
            leaves = times if array.ndim == 1 else [x for row in times for x in np.ravel(row)]
            array = _in_one_array(list(leaves)).reshape(array.shape)
        if array.dtype == object and any(isinstance(each, MOMENTS) for each in array.flat):
            array, zone = _of_objects(array)
    except (TypeError, ValueError) as error:
        raise SignalError(
            f"`times` must be numbers or datetimes of one kind, in one array ({error})."
        ) from None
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
    return _in_one_array(moments).reshape(cells.shape), next(iter(zones), None)


def _in_one_array(moments: list[Any]) -> HostArray:
    dtypes = {each.dtype for each in moments}
    by_unit = [np.array([each for each in moments if each.dtype == dtype]) for dtype in dtypes]
    return by_unit[0] if len(by_unit) == 1 else np.array(moments, common_dtype(by_unit))


def common_dtype(arrays: list[HostArray]) -> Any:
    """One that holds all of these times."""
    dtype = np.result_type(*arrays)
    is_too_fine = any(may_overflow(dtype, [each]) for each in arrays if each.dtype != dtype)
    return np.dtype(f"{dtype.kind}8[us]") if is_too_fine else dtype


def may_overflow(dtype: Any, arrays: list[HostArray]) -> bool:
    """Whether `dtype` may be too fine for a sum or a difference of a time from each array."""
    if dtype.kind not in "Mm" or (unit := np.datetime_data(dtype)[0]) not in _FINE_UNITS:
        return False
    reach = 0.0
    for times in arrays:
        own, count = np.datetime_data(times.dtype)
        tick = count * (_FINE_UNITS.get(own) or _seconds_in(own))
        ticks = times.view(np.int64)
        reach += tick * max(-float(ticks.min(initial=0)), float(ticks.max(initial=0)))
    return reach >= 0.999 * 2**63 * _FINE_UNITS[unit]


def _seconds_in(unit: str) -> float:
    """Months and years have their mean length."""
    return float(np.timedelta64(1, unit).astype("m8[us]").astype(float)) / 1e6  # type: ignore[call-overload]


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


def in_seconds(durations: HostArray) -> HostArray:
    if durations.dtype in ("timedelta64[M]", "timedelta64[Y]"):
        raise SignalError("Months and years have no fixed length. Give the time in days or less.")
    return durations / np.timedelta64(1, "s")


def later_by(origin: Any, seconds: HostArray, unit: str) -> Any:
    """NumPy's datetimes or timedeltas, in `unit` if that can hold them."""
    parts = [np.asarray(origin), np.ceil(np.abs(seconds)).astype("m8[s]")]
    if may_overflow(np.dtype(f"m8[{unit}]"), parts):
        origin, unit = origin.astype(f"{origin.dtype.kind}8[us]"), "us"
    tick = np.timedelta64(1, unit)  # type: ignore[call-overload]
    return origin + np.rint(seconds * (np.timedelta64(1, "s") / tick)).astype(np.int64) * tick


def after(time: Any, seconds: float) -> Any:
    """The time so much later, of the same kind."""
    if isinstance(time, np.datetime64 | np.timedelta64):
        return later_by(time, np.array(seconds), "ns")[()]
    if not isinstance(time, MOMENTS):
        return time + (int(seconds) if isinstance(time, int) and seconds % 1 == 0 else seconds)
    duration: Any = datetime.timedelta(seconds=seconds)
    if type(time) is datetime.date:
        return datetime.datetime.combine(time, datetime.time()) + duration
    if isinstance(time, datetime.datetime) and time.tzinfo is not None:
        # In a zone with summer time, adding would move the wall clock.
        return (time.astimezone(datetime.UTC) + duration).astimezone(time.tzinfo)
    return time + duration
