"""The one way from a user's times to seconds, for whole signals, timed signals and streams."""

from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.backend import owner
from stlx.errors import SignalError
from stlx.evaluation.host_arrays import precision_of
from stlx.evaluation.static import static
from stlx.evaluation.times.datetimes import Moments, datetimes_of, in_seconds, may_overflow
from stlx.semantics.clocks.tolerance import blur_of


def read_times(times: Any, name: str = "times") -> Moments:
    """Numbers or datetimes of any library, on the host."""
    times = without_device_arrays(times, name)
    moments = None if owner(times) is not None else datetimes_of(times)
    if moments is not None:
        return moments
    numbers = static(times, name)
    return Moments(numbers, None, max(precision_of(times), precision_of(numbers)))


def without_device_arrays(times: Any, name: str = "times") -> Any:
    """A list whose entries have been brought to the host. NumPy may not read a device itself."""
    if not isinstance(times, list | tuple) or not times:
        return times
    one_of_each_type = dict(zip(map(type, times), times, strict=True)).values()
    if not any(isinstance(x, list | tuple) or owner(x) is not None for x in one_of_each_type):
        return times
    return [without_device_arrays(x, name) if owner(x) is None else static(x, name) for x in times]


def as_seconds(times: Any) -> tuple[HostArray, float]:
    """Times as float64, and how much rounding they came with. Only floats keep their origin."""
    values, _, precision = read_times(times)
    if not values.size:
        return np.zeros(values.shape), blur_of(0.0, 0.0, precision)
    is_exact = values.dtype.kind in "Mmiu"
    seconds = since(values.flat[0], values) if is_exact else values.astype(np.float64, copy=False)
    return seconds, blur_of(float(seconds.flat[0]), float(seconds.flat[-1]), precision)


def since(origin: Any, times: HostArray) -> HostArray:
    """From `origin` to each time, in float64. Datetimes count in seconds."""
    if times.dtype.kind in "Mm":
        return _since_a_datetime(origin, times)
    if times.dtype.kind in "iu" and isinstance(origin, np.integer):
        return _since_an_integer(int(origin), times)
    with np.errstate(invalid="ignore"):
        return times.astype(np.float64, copy=False) - float(origin)


def _since_an_integer(origin: int, times: HostArray) -> HostArray:
    """It subtracts first, since float64 cannot hold every int64."""
    if max(abs(origin), abs(int(times.min())), abs(int(times.max()))) < 2**62:
        return (times.astype(np.int64, copy=False) - origin).astype(np.float64)
    # Their difference may not fit in 64 bits, but that of each half does.
    high, low = divmod(times.astype(f"{times.dtype.kind}8"), 2**32)
    first_high, first_low = divmod(origin, 2**32)
    seconds: HostArray = (high.astype(float) - first_high) * 2**32 + (low.astype(float) - first_low)
    return seconds


def _since_a_datetime(origin: Any, times: HostArray) -> HostArray:
    if origin.dtype.kind != times.dtype.kind:
        raise SignalError("Times must be of one kind, but datetimes and durations are mixed.")
    if np.isnat(origin):  # A missing first time must not make the others seem missing.
        return np.where(np.isnat(times), np.nan, 0.0)
    if not may_overflow(np.result_type(origin, times), [np.asarray(origin), times]):
        return in_seconds(times - origin)
    whole, first = [x.astype(f"{times.dtype.kind}8[s]") for x in (times, origin)]
    fractions = in_seconds(times - whole) - in_seconds(origin - first)
    return np.asarray(in_seconds(whole - first) + fractions)
