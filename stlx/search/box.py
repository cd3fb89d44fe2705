"""The bounds of the inputs. The methods work in its unit cube, so no input's unit matters."""

import math
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.errors import BackendError, SignalError
from stlx.evaluation.inputs import Placement
from stlx.evaluation.timing import static


class Box:
    def __init__(self, bounds: Any, start: Any) -> None:
        if not isinstance(bounds, tuple | list) or len(bounds) != 2:
            raise SignalError(
                "The bounds are a pair, (low, high), which broadcast to the shape of the inputs. "
                "For a list of pairs, pass tuple(np.transpose(pairs))."
            )
        given = [("`low`", bounds[0]), ("`high`", bounds[1])]
        given += [] if start is None else [("`start`", start)]
        self.place = Placement(given, [], None)
        self.backend = self.place.backend
        if self.backend.name == "dask":
            raise BackendError("The bounds cannot be Dask arrays. Call .compute() on them.")
        arrays = [static(x, label.strip("`")).astype(np.float64) for label, x in given]
        try:
            low, high, *first = np.broadcast_arrays(*arrays)
        except ValueError:
            pairs = zip(given, arrays, strict=True)
            shapes = ", ".join(f"{label} has {x.shape}" for (label, _), x in pairs)
            raise SignalError(f"These must broadcast to one shape, but {shapes}.") from None
        self.shape: tuple[int, ...] = low.shape
        self.size = math.prod(self.shape)
        _check(low, high)
        self._dtype = np.float32 if self.backend.xp.finfo(self.place.dtype).bits <= 32 else float
        self.low, self.high = self._inwards(low, high)
        self.width = self.high - self.low
        self.start = None if start is None else self._checked_start(first[0], low, high)

    def _inwards(self, low: HostArray, high: HostArray) -> tuple[HostArray, HostArray]:
        """The nearest that the inputs' dtype has within them."""
        above, below = low.astype(self._dtype), high.astype(self._dtype)
        above = np.where(above < low, np.nextafter(above, np.inf), above)
        below = np.where(below > high, np.nextafter(below, -np.inf), below)
        has_none = above > below  # As for an input that is fixed at 0.1.
        ends = [np.where(has_none, low.astype(self._dtype), x) for x in (above, below)]
        return ends[0].astype(float), ends[1].astype(float)

    def _checked_start(self, start: HostArray, low: HostArray, high: HostArray) -> HostArray:
        rounded = [x.astype(self._dtype) for x in (low, start, high)]
        is_outside = ~((rounded[0] <= rounded[1]) & (rounded[1] <= rounded[2]))
        if is_outside.any():
            at = _first(is_outside)
            raise SignalError(
                f"`start` is {start[at]:g}{_where(at)}, outside its bounds [{low[at]:g}, "
                f"{high[at]:g}]. Clip it to them, or widen them."
            )
        return np.asarray(np.clip(start, self.low, self.high))[None]

    def inputs(self, points: HostArray) -> HostArray:
        """Those at some flat points of the unit cube."""
        unit = points.reshape(len(points), *self.shape)
        return np.asarray(np.clip(self.low * (1 - unit) + self.high * unit, self.low, self.high))

    def points(self, inputs: HostArray) -> HostArray:
        unit = (inputs - self.low) / np.where(self.width > 0, self.width, 1)
        return np.reshape(unit, (len(inputs), self.size))

    def placed(self, inputs: HostArray) -> Array:
        """A copy on the backend, which a simulator is free to write to."""
        return self.backend.asarray(np.array(inputs), self.place.dtype, self.place.device)


def _check(low: HostArray, high: HostArray) -> None:
    if not low.size:
        raise SignalError(f"The bounds have the shape {low.shape}, and so there are no inputs.")
    for is_wrong, fault in [
        (~np.isfinite(low) | ~np.isfinite(high), "not finite. Give each input a range to search"),
        (low > high, "reversed. The pair is (low, high)"),
    ]:
        if is_wrong.any():
            at = _first(is_wrong)
            raise SignalError(f"The bounds{_where(at)} are [{low[at]:g}, {high[at]:g}], {fault}.")


def _first(mask: HostArray) -> tuple[int, ...]:
    return tuple(int(each) for each in np.unravel_index(np.argmax(mask), mask.shape))


def _where(at: tuple[int, ...]) -> str:
    return f" at index {', '.join(map(str, at))}" if at else ""
