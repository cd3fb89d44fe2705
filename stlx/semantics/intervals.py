"""From an interval in units of time to the window of each row."""

import math
from typing import Any, NamedTuple

import numpy as np

from stlx.backend import Array
from stlx.errors import SignalError
from stlx.semantics.arithmetic import as_array
from stlx.semantics.clocks import ULPS, Even, Uneven
from stlx.semantics.scene import Scene
from stlx.semantics.windows import Offsets, Ranges, Tail, Window, stepped


class Bounds(NamedTuple):
    """An interval whose ends are parameters, of shape `(..., 1)` on the device."""

    low: Array
    high: Array
    on_host: tuple[Array, Array] | None
    """The same in float64, unless they are traced."""


def fixed_window(
    scene: Scene, rows: range, reads: range, low: float, high: float, tail: Tail | None = None
) -> Window:
    if isinstance(scene.clock, Even):
        return Offsets(scene, rows, reads, *scene.clock.offsets(low, high), tail)
    if low == 0 and high == math.inf:
        return Offsets(scene, rows, reads, 0, None, tail)
    return _timed(scene, rows, reads, Bounds(None, None, (np.array([low]), np.array([high]))), 0)


def checked_bounds(scene: Scene, low: Any, high: Any, name: str) -> Bounds:
    xp, backend = scene.xp, scene.backend
    first, last = [x if isinstance(x, float) else backend.to_host(x) for x in (low, high)]
    low, high = as_array(scene, low), as_array(scene, high)
    if first is None or last is None:
        low = xp.where(low < 0, 0.0, low)
        return Bounds(low, xp.where(high < low, low, high), None)
    first, last = np.broadcast_arrays(np.asarray(first, float), np.asarray(last, float))
    wrong = ~(np.isfinite(first) & (first >= 0)) | np.isnan(last)
    if wrong.any():
        raise SignalError(
            f"The interval {name} is [{first[wrong][0]:g}, {last[wrong][0]:g}] with these "
            "parameters. Its start must be finite and at least 0, and its end must not be NaN. "
            "While learning a bound, clip it after each step."
        )
    return Bounds(low, xp.where(high < low, low, high), (first, np.maximum(first, last)))


def chosen_window(scene: Scene, rows: range, reads: range, bounds: Bounds) -> Window:
    """The window that parameters pick. It carries no gradient."""
    clock = scene.clock
    if isinstance(clock, Uneven):
        return _timed(scene, rows, reads, bounds, scene.precision)
    if bounds.on_host is not None and bounds.on_host[0].size == 1:
        low, high = [float(x.item()) for x in bounds.on_host]
        return Offsets(scene, rows, reads, *clock.offsets(low, high, scene.precision))
    xp = scene.xp
    first, last, reach = _steps(scene, clock, bounds)
    # A window between two samples reads the earlier one.
    first, last = (
        (first, xp.maximum(first, last)) if clock.past else (xp.minimum(first, last), last)
    )
    return stepped(scene, rows, reads, first, last - first + 1, reach)


def samples_inside(scene: Scene, rows: range, reads: range, bounds: Bounds) -> Ranges:
    """Only the samples whose times lie in the interval: no padding, and perhaps none at all."""
    scene, clock = scene.truncated(), scene.clock
    if isinstance(clock, Even):
        first, last, reach = _steps(scene, clock, bounds)
        return stepped(scene, rows, reads, first, last - first + 1, reach)
    first, stop, _, reach = _search(scene, clock, rows, reads, bounds, scene.precision)
    return Ranges(scene, rows, reads, (first, stop), reach)


def _steps(scene: Scene, clock: Even, bounds: Bounds) -> tuple[Array, Array, float]:
    xp, constant = scene.xp, scene.backend.stop_gradient
    low, high = constant(bounds.low), constant(bounds.high)
    first = xp.ceil((low - clock.tolerance(xp, low, scene.precision)) / clock.step)
    last = xp.floor((high + clock.tolerance(xp, high, scene.precision)) / clock.step)
    if bounds.on_host is None:
        return first, last, math.inf
    low, high = bounds.on_host
    ends = np.where(np.isinf(high), np.maximum(low, scene.length * clock.step), high)
    return first, last, float(np.max(ends, initial=0)) / clock.step + 2


def _timed(scene: Scene, rows: range, reads: range, bounds: Bounds, precision: float) -> Ranges:
    xp, clock = scene.xp, scene.clock
    assert isinstance(clock, Uneven)
    first, stop, overruns, reach = _search(scene, clock, rows, reads, bounds, precision)
    unbounded = bounds.on_host is not None and bool(np.isinf(bounds.on_host[1]).all())
    narrowest = 0
    if bounds.on_host is not None and scene.lengths is None:
        sizes = scene.backend.to_host(stop - first)
        narrowest = 0 if sizes is None else int(np.min(sizes, initial=scene.length))
    # A window between two samples reads the earlier one.
    if clock.past and not narrowest:
        stop = xp.where((stop == first) & (first < scene.length), first + 1, stop)
    elif not narrowest:
        first = xp.where((stop == first) & ~overruns, first - 1, first)
    pads = scene.floats(overruns)
    return Ranges(scene, rows, reads, (first, stop), reach, unbounded, pads, None, narrowest)


def _search(
    scene: Scene, clock: Uneven, rows: range, reads: range, bounds: Bounds, precision: float
) -> tuple[Array, Array, Array, float]:
    """Each window's first sample, its stop, whether it holds padding, and a bound on its reach."""
    backend, row = scene.backend, scene.index(rows)
    times, now = clock.times[reads.start : reads.stop], clock.times[rows.start : rows.stop]
    xp: Any = np
    if bounds.on_host is not None:
        low, high = bounds.on_host
        blur = 0.0
    else:
        xp, low, high = (
            scene.xp,
            backend.stop_gradient(bounds.low),
            backend.stop_gradient(bounds.high),
        )
        blur = min(ULPS * precision * float(times[-1] - now[0]), clock.most)
        times, now = [backend.asarray(x - now[0], scene.dtype, scene.device) for x in (times, now)]

    def slack(bound: Array) -> Array:
        return xp.clip(clock.tolerance(xp, bound, precision), blur, None)

    def position(offset: Array, side: str) -> Array:
        search = _merged_positions if xp is np and offset.size == 1 else xp.searchsorted
        return search(times, now + offset, side=side) + reads.start

    def placed(x: Array) -> Array:
        return backend.asarray(x, None, scene.device) if xp is np else x

    stop = position(high + slack(high), "right")
    reach = math.inf
    if xp is np:
        reach = int(np.max(stop - np.arange(rows.start, rows.stop), initial=0)) + 2
    if xp is np and not low.any():
        first = row
    else:
        first = scene.xp.maximum(placed(position(low - slack(low), "left")), row)
    stop = placed(stop)
    if scene.lengths is None:
        overruns = placed(now + (high - slack(high)) > times[-1]) & (reads.stop == scene.length)
    else:
        first, stop = [scene.xp.minimum(x, scene.lengths) for x in (first, stop)]
        overruns = placed(position(high - slack(high), "left")) >= scene.lengths
        count, step = clock.even_start  # Cut that short, a row is evenly sampled.
        steps = placed(xp.floor((high + slack(high)) / step))
        evenly = steps >= scene.xp.astype(scene.lengths - row, steps.dtype)
        overruns = scene.xp.where((scene.lengths > 1) & (scene.lengths <= count), evenly, overruns)
    if xp is not np or np.isinf(high).any():
        overruns = scene.xp.where(placed(xp.isinf(high)), first >= scene.end, overruns)
    return first, stop, overruns, reach


def _merged_positions(times: Array, moments: Array, side: str) -> Array:
    """`searchsorted` for sorted `moments`. A stable sort merges two sorted runs in linear time."""
    if 8 * moments.size < len(times):
        return np.searchsorted(times, moments, side)  # type: ignore[call-overload]
    if side == "right":
        is_moment = np.argsort(np.append(times, moments), kind="stable") >= len(times)
    else:
        is_moment = np.argsort(np.append(moments, times), kind="stable") < moments.size
    return (np.flatnonzero(is_moment) - np.arange(moments.size)).reshape(moments.shape)
