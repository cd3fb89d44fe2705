"""From an interval in units of time to the window of each row."""

import math
from typing import Any, NamedTuple

import numpy as np

from stlx.backend import Array
from stlx.errors import SignalError
from stlx.semantics.arithmetic import as_array
from stlx.semantics.clocks import Even, Uneven
from stlx.semantics.scene import Scene
from stlx.semantics.uneven import Search, TracedSearch
from stlx.semantics.windows import Offsets, Ranges, Tail, Window, stepped


class Bounds(NamedTuple):
    """An interval whose ends are parameters, of shape `(..., 1)` on the device."""

    low: Array
    high: Array
    on_host: tuple[Array, Array] | None
    """The same in float64, unless they are traced."""
    unknown: Array | None = None
    """Where traced ones are NaN or start at infinity, which makes the result NaN."""


def fixed_window(
    scene: Scene, rows: range, reads: range, low: float, high: float, tail: Tail | None = None
) -> Window:
    if isinstance(scene.clock, Even):
        return Offsets(scene, rows, reads, *scene.clock.offsets(low, high), tail)
    if low == 0 and high == math.inf:
        return Offsets(scene, rows, reads, 0, None, tail)
    return Search(scene, rows, reads, (np.array([low]), np.array([high])), 0).window()


def checked_bounds(scene: Scene, low: Any, high: Any, name: str) -> Bounds:
    xp, backend = scene.xp, scene.backend
    first, last = [x if isinstance(x, float) else backend.to_host(x) for x in (low, high)]
    low, high = as_array(scene, low), as_array(scene, high)
    if first is None or last is None:
        unknown = ~(low < math.inf) | xp.isnan(high)
        low = xp.where((low < 0) | unknown, 0.0, low)
        return Bounds(low, xp.where((high < low) | unknown, low, high), None, unknown)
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
        return _search(scene, rows, reads, bounds).window()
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
    search = _search(scene, rows, reads, bounds)
    edges = search.edges()
    return Ranges(scene, rows, reads, edges, search.reach)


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


def _search(scene: Scene, rows: range, reads: range, bounds: Bounds) -> Search:
    if bounds.on_host is None:
        return TracedSearch(scene, rows, reads, bounds.low, bounds.high)
    return Search(scene, rows, reads, bounds.on_host, scene.precision)
