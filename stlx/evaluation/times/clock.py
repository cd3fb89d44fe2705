"""From `dt=` or `times=` to a clock."""

import datetime
import math
from typing import Any, NoReturn

import numpy as np

from stlx.arrays import HostArray
from stlx.backend import owner
from stlx.errors import SignalError
from stlx.evaluation.host_arrays import precision_of
from stlx.evaluation.static import static
from stlx.evaluation.times.datetimes import as_moment, in_seconds
from stlx.evaluation.times.per_row_clock import even_start, per_row_clock
from stlx.evaluation.times.seconds import as_seconds
from stlx.semantics.clocks import UNIT_STEP, Even, PerRow, Uneven
from stlx.semantics.clocks.tolerance import DOUBLE, ULPS, blur_of, cap_of_signal
from stlx.semantics.scalars import as_float, is_number

_BLOCK = 2**15


def make_clock(
    dt: Any, times: Any, length: int, ragged: bool = False, lengths: HostArray | None = None
) -> Even | Uneven:
    """It is `ragged` if batch rows have their own `lengths`, which are None if traced."""
    if times is None:
        return UNIT_STEP if dt is None else even_clock(dt)
    if dt is not None:
        raise SignalError("Give `dt` or `times`, not both.")
    if batch_of_times(times):
        return _per_row(times, length, ragged and lengths is None, lengths)
    return _of_times(times, length, ragged)


def batch_of_times(times: Any) -> tuple[int, ...]:
    if not isinstance(times, list | tuple):
        return tuple(getattr(times, "shape", ())[:-1])
    is_nested = len(times) > 0 and np.ndim(times[0]) > 0
    return (len(times), *batch_of_times(times[0])) if is_nested else ()


def _of_times(times: Any, length: int, ragged: bool) -> Even | Uneven:
    """It is `ragged` if it must also serve for fewer samples."""
    seconds, blur = as_seconds(times)
    if seconds.shape != (length,):
        _refuse_the_shape(seconds.shape, length)
    step = (float(seconds[-1]) - float(seconds[0])) / max(length - 1, 1)
    if 0 < step < math.inf and _is_even(seconds, step, min(blur, step / 4)):
        return Even(step, DOUBLE, blur, timed=True)
    check_order(seconds, precision_of(times))
    cap = cap_of_signal(seconds, blur)
    clock = Uneven(seconds, min(blur, cap), cap, length)
    if ragged and length > 1:
        count, step = [x.item() for x in even_start(seconds, clock.blur)]
        clock.even_start = count, step
    return clock


def check_order(seconds: HostArray, precision: float, origin: float = 0.0) -> None:
    """`origin` has been taken from them since they were rounded."""
    if not (np.isfinite(seconds[[0, -1]]).all() and (seconds[1:] >= seconds[:-1]).all()):
        _refuse(seconds)
    if precision <= DOUBLE:
        return
    first, last = float(seconds[0]), float(seconds[-1])
    step = (last - first) / max(len(seconds) - 1, 1)
    ulp = blur_of(origin + first, origin + last, precision) / ULPS
    if (0 < step <= 2 * ulp or ulp >= 1) and not np.diff(seconds).all():
        raise SignalError(
            f"`times` is too coarse to tell its samples apart: its dtype rounds them to {ulp:g}. "
            "Keep times in float64, or subtract the first one before converting them."
        )


def _per_row(times: Any, length: int, ragged: bool, lengths: HostArray | None) -> PerRow:
    try:
        times = np.asarray(times) if owner(times) is None else static(times, "times")
    except ValueError:
        raise SignalError(
            "The batch rows of `times` differ in length. Pad them, and pass `lengths=`."
        ) from None
    if times.shape[-1] != length or not times.size:
        _refuse_the_shape(times.shape, length)
    return per_row_clock(times, lengths, ragged, lambda row: _of_times(row, len(row), False))


def _refuse_the_shape(shape: tuple[int, ...], length: int) -> NoReturn:
    raise SignalError(
        f"`times` has shape {shape}, but the signals have {length} samples. It has one time for "
        "each, along its last axis."
    )


def even_clock(dt: Any) -> Even:
    precision = DOUBLE
    if type(dt) in (float, int):
        pass
    elif isinstance(dt, datetime.timedelta | np.timedelta64):
        dt = float(in_seconds(as_moment(dt)))
    elif getattr(dt, "shape", None) == ():
        precision, dt = precision_of(dt), static(dt, "dt").item()
    if isinstance(dt, bool) or not is_number(dt) or not 0 < as_float(dt) < math.inf:
        raise SignalError(
            f"`dt` must be one finite number above 0, but is {repr(dt)[:80]}. For the time of "
            "each sample pass `times=`."
        )
    return Even(float(dt), precision)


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
