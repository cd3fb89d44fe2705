"""Where sorted moments fall among sorted times, faster than by a binary search for each."""

from typing import Any, Literal

import numpy as np

from stlx.adapter import Backend
from stlx.arrays import HostArray

Side = Literal["left", "right"]

_PRECEDES: dict[Side, Any] = {"left": np.less, "right": np.less_equal}
_FEW_MOMENTS = 512
_PROBE_EVERY = 64
_WIDEST_BAND = 32


def positions(
    backend: Backend, times: HostArray, now: HostArray, offset: float, side: Side, origin: int = 0
) -> HostArray:
    """`origin + searchsorted(times, now + offset, side)`."""
    return backend.kernels.positions(_by_arrays, times, now, offset, side, origin)


def search(times: HostArray, moments: HostArray, side: Side) -> HostArray:
    """`searchsorted` along the last axis, in each batch row of `times`."""
    if times.ndim == 1:
        return times.searchsorted(moments, side)
    batch = times.shape[:-1]
    moments = np.broadcast_to(moments, np.broadcast_shapes(moments.shape, (*batch, 1)))
    found = np.empty(moments.shape, np.intp)
    for row in np.ndindex(batch):
        own = [slice(None) if size == 1 else at for at, size in zip(row, batch, strict=True)]
        found[..., *own, :] = times[row].searchsorted(moments[..., *own, :], side)
    return found


def last_up_to(times: HostArray, now: HostArray, offset: float, backend: Backend) -> HostArray:
    """For a sorted `now`, the last of the times that is up to `offset` later; or else the first."""
    found = backend.kernels.positions(_by_interpolation, times, now, offset, "right", -1)
    found[: found.searchsorted(0)] = 0
    return found


def _by_interpolation(
    times: HostArray, now: HostArray, offset: float, side: Side, origin: int
) -> HostArray:
    """For the side "right" and the origin -1. It is the fastest way where clocks differ."""
    moments = now + offset
    if len(moments) < _FEW_MOMENTS or 8 * len(moments) < len(times):
        return times.searchsorted(moments, side) + origin
    # `interp` starts each search where the last one ended. It may round up to the next time.
    found: HostArray = np.interp(moments, times, np.arange(len(times), dtype=float)).astype(np.intp)
    found -= times[found] > moments
    return found


def is_position(times: HostArray, moments: HostArray, side: Side, first: int) -> bool:
    """Whether the moments fall at `first`, which is above 0, and at each next position in turn."""
    around, precedes = times[first - 1 : first + len(moments)], _PRECEDES[side]
    if len(around) <= len(moments):
        return False
    follow = np.count_nonzero(precedes(around[:-1], moments)) == len(moments)
    return follow and not np.count_nonzero(precedes(around[1:], moments))


def _by_arrays(
    times: HostArray, now: HostArray, offset: float, side: Side, origin: int
) -> HostArray:
    moments = now + offset
    if len(now) < _FEW_MOMENTS or 8 * len(now) < len(times):
        return times.searchsorted(moments, side) + origin
    shifts = times.searchsorted(moments[::_PROBE_EVERY], side)
    shifts -= np.arange(0, len(now), _PROBE_EVERY)
    band = range(shifts.min() - 2, shifts.max() + 2)
    if len(band) <= _WIDEST_BAND:
        return _within(band, times, moments, side, origin)
    # A stable sort merges two sorted runs in linear time.
    if side == "right":
        is_moment = np.argsort(np.append(times, moments), kind="stable") >= len(times)
    else:
        is_moment = np.argsort(np.append(moments, times), kind="stable") < len(now)
    return np.flatnonzero(is_moment) - np.arange(-origin, len(now) - origin)


def _within(
    band: range, times: HostArray, moments: HostArray, side: Side, origin: int
) -> HostArray:
    """Where times jitter about a rate, most moments fall in a `band` of shifts from their index."""
    count = len(moments)
    near = times[max(band.start, 0) : band.stop + count - 1]
    before, after = max(-band.start, 0), max(band.stop + count - 1 - len(times), 0)
    if before or after:
        near = np.concatenate([np.full(before, -np.inf), near, np.full(after, np.inf)])
    near = np.ascontiguousarray(near)
    shifted = np.ndarray((len(band), count), near.dtype, near, strides=near.strides * 2)
    precedes = _PRECEDES[side](shifted, moments)
    passed = np.add.reduce(precedes.view(np.uint8), axis=0, dtype=np.uint8)
    found: HostArray = np.arange(origin + band.start, origin + band.start + count)
    found += passed
    (outside,) = ((passed == 0) | (passed == len(band))).nonzero()
    if len(outside):
        found[outside] = times.searchsorted(moments[outside], side) + origin
    return found
