"""Whole blocks into, and questions about, the growing buffers that hold samples and times."""

from array import array
from bisect import bisect_left, bisect_right

import numpy as np

from stlx.backend import Array
from stlx.evaluation.timing import make_clock
from stlx.semantics.clocks import Even


def append_all(buffer: "array[float]", values: Array) -> None:
    buffer.frombytes(np.ascontiguousarray(values).view(np.uint8).data)


def even_step(times: Array, blur: float) -> float | None:
    """The step of evenly spaced times. Most others give themselves away at their ends."""
    if len(times) < 2 or abs(times[1] - times[0] - (times[-1] - times[-2])) > 4 * blur:
        return None
    clock = make_clock(None, times, len(times))
    return clock.step if isinstance(clock, Even) else None


def common_shape(
    times: "array[float]", rows: range, near: float, far: float, past: bool
) -> range | None:
    """The samples from `near` to `far` away in time, counted from a row, if all `rows` agree."""
    early, late = (-far, -near) if past else (near, far)

    def shape_at(row: int) -> range:
        start = bisect_left(times, times[row] + early, 0 if past else row)
        stop = bisect_right(times, times[row] + late, 0, row + 1 if past else len(times))
        return range(start - row, stop - row)

    shape = shape_at(rows.start)
    if not shape or shape != shape_at(rows[-1]):
        return None
    every = np.frombuffer(times[:])
    for offset, distance, precedes, at_row in (
        (shape.start, early, np.less, not past),
        (shape.stop, late, np.less_equal, past),
    ):
        if at_row and near <= 0:  # The row itself is this edge, even where times repeat.
            continue
        if rows.start + offset < 1 or rows.stop + offset > len(times):
            return None
        edge = every[rows.start : rows.stop] + distance
        around = every[rows.start + offset - 1 : rows.stop + offset]
        if not precedes(around[:-1], edge).all() or precedes(around[1:], edge).any():
            return None
    return shape
