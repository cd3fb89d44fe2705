"""From `dt=` or `times=` to a clock."""

import datetime
import math
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.backend import owner
from stlx.errors import SignalError
from stlx.evaluation.sources import host_numbers
from stlx.semantics.clocks import UNIT_STEP, Clock, Even, Uneven
from stlx.semantics.clocks.tolerance import DOUBLE, ULPS, blur_of, cap_of_signal
from stlx.semantics.scalars import as_float, is_number

_BLOCK = 2**15


def make_clock(dt: Any, times: Any, length: int, ragged: bool = False) -> Clock:
    """It is `ragged` if batch rows have their own lengths."""
    if times is None:
        return UNIT_STEP if dt is None else even_clock(dt)
    if dt is not None:
        raise SignalError("Give `dt` or `times`, not both.")
    seconds, blur = as_seconds(times)
    if seconds.shape != (length,):
        raise SignalError(
            f"`times` has shape {seconds.shape}, but the signals have {length} samples. It is one "
            "1-D array for the whole batch; evaluate batch rows with other times separately."
        )
    step = (float(seconds[-1]) - float(seconds[0])) / max(length - 1, 1)
    if 0 < step < math.inf and _is_even(seconds, step, min(blur, step / 4)):
        return Even(step, DOUBLE, blur, timed=True)
    if not (np.isfinite(seconds[[0, -1]]).all() and (seconds[1:] >= seconds[:-1]).all()):
        _refuse(seconds)
    ulp = blur / ULPS
    is_coarse = precision_of(times) > DOUBLE and (0 < step <= 2 * ulp or ulp >= 1)
    if is_coarse and not np.diff(seconds).all():
        raise SignalError(
            f"`times` is too coarse to tell its samples apart: its dtype rounds them to {ulp:g}. "
            "Keep times in float64, or subtract the first one before converting them."
        )
    cap = cap_of_signal(seconds, blur)
    clock = Uneven(seconds, min(blur, cap), cap, length)
    if ragged and length > 1 and seconds[1] > seconds[0]:
        steps = np.diff(seconds)
        is_uneven = np.append(np.abs(steps - steps[0]) > clock.blur, True)
        last = int(np.argmax(is_uneven))
        clock.even_start = last + 1, float(seconds[last] - seconds[0]) / last
    return clock


def even_clock(dt: Any) -> Even:
    precision = DOUBLE
    if type(dt) in (float, int):
        pass
    elif isinstance(dt, datetime.timedelta | np.timedelta64):
        dt = float(_in_seconds(_as_timedelta(dt)))
    elif getattr(dt, "shape", None) == ():
        precision, dt = precision_of(dt), static(dt, "dt").item()
    if isinstance(dt, bool) or not is_number(dt) or not 0 < as_float(dt) < math.inf:
        raise SignalError(
            f"`dt` must be one finite number above 0, but is {repr(dt)[:80]}. For the time of "
            "each sample pass `times=`."
        )
    return Even(float(dt), precision)


def static(value: Any, name: str) -> HostArray:
    """The host's copy of something that decides the plan, and so cannot be traced."""
    backend = owner(value)
    if backend is None:
        return host_numbers(value, f"`{name}`")
    on_host = backend.to_host(value)
    if on_host is None:
        raise SignalError(
            f"`{name}` is static, but is being traced. Close over its value, a Python number or a "
            "NumPy array, and do not pass it as an argument of the compiled function."
        )
    return on_host


def as_seconds(times: Any) -> tuple[HostArray, float]:
    """Times as float64, and how much rounding they came with."""
    if owner(times) is None:
        moments = _datetimes(times)
        if moments is not None:
            if np.isnat(moments).any():
                _refuse(np.where(np.isnat(moments), np.nan, 0.0))
            if moments.dtype in ("datetime64[M]", "datetime64[Y]"):
                moments = moments.astype("datetime64[D]")
            return _seconds(_in_seconds(moments - moments.flat[0]), DOUBLE)
    precision, array = precision_of(times), static(times, "times")
    if array.dtype.kind in "iu" and array.size:  # Exactly, since float64 cannot hold every int64.
        array = (array.astype(np.uint64) - array.flat[0].astype(np.uint64)).astype(np.int64)
    return _seconds(array.astype(np.float64, copy=False), max(precision, precision_of(array)))


def _as_timedelta(duration: Any) -> Any:
    """A pandas duration has nanoseconds, which it loses if it is taken for Python's."""
    return duration.to_numpy() if hasattr(duration, "to_numpy") else np.timedelta64(duration)


def _in_seconds(durations: HostArray) -> HostArray:
    if durations.dtype in ("timedelta64[M]", "timedelta64[Y]"):
        raise SignalError("Months and years have no fixed length. Give the time in days or less.")
    return durations / np.timedelta64(1, "s")


def _seconds(times: HostArray, precision: float) -> tuple[HostArray, float]:
    ends = (float(times.flat[0]), float(times.flat[-1])) if times.size else (0.0, 0.0)
    return times, blur_of(*ends, precision)


def _datetimes(times: Any) -> HostArray | None:
    kind = getattr(getattr(times, "dtype", None), "kind", "")
    if kind == "M" and hasattr(times, "to_numpy"):  # With a time zone, `asarray` gives objects.
        unit = getattr(times.dtype, "unit", "ns")
        return np.asarray(times.to_numpy(dtype=f"datetime64[{unit}]"))
    try:
        array = np.asarray(times)
        first = array.flat[0] if array.size else None
        if isinstance(first, datetime.date | datetime.timedelta):
            # Python subtracts two times of one zone by the wall clock, so one of them leaves it.
            zoned = getattr(first, "tzinfo", None) is not None
            first = first.astimezone(datetime.UTC) if zoned else first  # type: ignore[union-attr]
            return np.array([_as_timedelta(each - first) for each in array])
    except (TypeError, ValueError) as error:
        raise SignalError(f"`times` must be numbers or datetimes of one kind ({error}).") from None
    return array if array.dtype.kind in "Mm" and array.size else None


def precision_of(x: Any) -> float:
    if type(x) is np.ndarray and x.itemsize > 4:  # NumPy is slow to spell a dtype.
        return DOUBLE
    name = str(getattr(x, "dtype", "")).rpartition(".")[2]
    return {"float32": 2.0**-23, "float16": 2.0**-10, "bfloat16": 2.0**-7}.get(name, DOUBLE)


def _is_even(times: HostArray, step: float, tolerance: float) -> bool:
    """Whether the times stay within one `tolerance` of a straight line. NaN does not."""
    ramp, low, high = np.arange(min(len(times), _BLOCK)) * step, 0.0, 0.0
    for start in range(0, len(times), _BLOCK):
        block = times[start : start + _BLOCK]
        drift, expected = block - ramp[: len(block)], times[0] + start * step
        low, high = min(drift.min() - expected, low), max(drift.max() - expected, high)
        if not high - low <= tolerance:
            return False
    return True


def _refuse(times: HostArray) -> None:
    if not np.isfinite(times).all():
        at = int(np.argmin(np.isfinite(times)))
        raise SignalError(f"`times` is missing or infinite at index {at}. Leave that sample out.")
    at = int(np.argmax(np.diff(times) < 0)) + 1
    raise SignalError(
        f"`times` goes back by {times[at - 1] - times[at]:g} at index {at}. Times must not "
        "decrease: sort the samples by time first."
    )
