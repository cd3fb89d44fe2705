"""From `times=` with a row for each batch row to the clock that each would have alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.evaluation.host_arrays import precision_of
from stlx.evaluation.times.seconds import as_seconds
from stlx.semantics.clocks import PerRow
from stlx.semantics.clocks.per_row import median_steps
from stlx.semantics.clocks.tolerance import DOUBLE, LEAST, ULPS

_STEPS_FOR_THE_CAP = 2**14
"""It need not be exact, unless the times are so coarse that it binds."""


@np.errstate(all="ignore")
def per_row_clock(
    times: HostArray, lengths: HostArray | None, ragged: bool, check: Callable[[HostArray], Any]
) -> PerRow:
    """It is `ragged` if it must also serve for fewer samples. `check` refuses one row's times."""
    length = times.shape[-1]
    counts = np.asarray(length if lengths is None else lengths)
    batch = np.broadcast_shapes(times.shape[:-1], counts.shape)
    times = np.broadcast_to(times, (*batch, length))
    counts = np.broadcast_to(counts, batch)[..., None]

    def on_row(read: Callable[[HostArray], Any], row: Any) -> Any:
        try:
            return read(times[*row, : counts[*row, 0]])
        except SignalError as error:
            raise SignalError(f"In batch row {', '.join(map(str, row))}, {error}") from None

    precision = precision_of(times)
    if times.dtype.kind == "f":
        seconds = times.astype(np.float64, copy=False)
    else:
        seconds = np.zeros(times.shape)
        for row in np.ndindex(batch):
            seconds[*row, : counts[*row, 0]] = on_row(as_seconds, row)[0]
    first, last = seconds[..., :1], np.take_along_axis(seconds, counts - 1, -1)
    mean, ramp = (last - first) / np.maximum(counts - 1, 1), np.arange(length)
    if lengths is not None:  # What fills a short batch row is never read: any later times will do.
        later = last + (ramp - (counts - 1)) * np.where(mean > 0, mean, 1.0)
        seconds = np.where(ramp < counts, seconds, later)
    is_doubtful = ~(_are_sorted(seconds) & np.isfinite(first) & np.isfinite(last))
    blurs = np.maximum(
        ULPS * np.spacing(np.maximum(abs(first), abs(last))) * precision / DOUBLE, LEAST
    )
    if precision > DOUBLE:
        is_doubtful |= blurs >= np.minimum(mean, ULPS)
    for doubtful in np.argwhere(is_doubtful[..., 0]):
        on_row(check, doubtful)

    is_even = _are_even(seconds, counts, mean, np.minimum(blurs, mean / 4))
    if is_even.any():
        seconds = np.where(is_even, ramp * mean, seconds)
    blur = float(blurs.max())
    stride = max(min(seconds.size // _STEPS_FOR_THE_CAP, int(counts.min()) // 16), 1)
    cap = float(median_steps(seconds, counts, stride).min()) / 4
    if stride > 1 and cap < 100 * blur:
        cap = float(median_steps(seconds, counts).min()) / 4
    even_counts, even_steps = np.where(is_even, counts, 0), np.where(is_even, mean, 1.0)
    if ragged and length > 1:
        starts = even_start(seconds, np.minimum(blurs, cap))
        even_counts, even_steps = np.where(is_even, (even_counts, even_steps), starts)
    even = even_counts.astype(np.int64), even_steps
    return PerRow(seconds, min(blur, cap), cap, length, even_start=even, counts=counts)


def _are_sorted(seconds: HostArray) -> Any:
    """As one long signal, which spares NumPy a loop over the rows."""
    flat, rises = seconds.reshape(-1), np.empty(seconds.shape, bool)
    np.greater_equal(flat[1:], flat[:-1], out=rises.reshape(-1)[1:])
    rises[..., 0] = True
    return np.True_ if rises.all() else rises.all(axis=-1, keepdims=True)


def _are_even(seconds: HostArray, counts: HostArray, step: HostArray, slack: HostArray) -> Any:
    """Whether each row stays within its `slack` of a straight line. A probe rules out most."""
    first, middle = seconds[..., :1], counts // 2
    probe = np.take_along_axis(seconds, middle, -1) - middle * step - first
    is_even = (step > 0) & (abs(probe) <= slack)
    if not is_even.any():
        return is_even
    rows, ramp = is_even[..., 0].copy(), np.arange(seconds.shape[-1])
    drift = np.where(ramp < counts[rows], seconds[rows] - ramp * step[rows], first[rows])
    is_even[rows] = np.ptp(drift, axis=-1, keepdims=True) <= slack[rows]
    return is_even


@np.errstate(all="ignore")
def even_start(seconds: HostArray, blur: Any) -> tuple[HostArray, HostArray]:
    """How many leading samples of each row are evenly spaced, and their step. It needs two."""
    steps = np.diff(seconds)
    is_uneven = np.abs(steps - steps[..., :1]) > blur
    last = np.where(is_uneven.any(-1), is_uneven.argmax(-1), steps.shape[-1])[..., None]
    step = (np.take_along_axis(seconds, last, -1) - seconds[..., :1]) / last
    moves = steps[..., :1] > 0
    return np.where(moves, last + 1, 0), np.where(moves, step, 1.0)
