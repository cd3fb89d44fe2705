"""The bounds of the inputs. The methods work in its unit cube, so no input's unit matters."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.errors import BackendError, SignalError, warn
from stlx.evaluation.inputs.placement import Placement
from stlx.evaluation.static import static


class InputBounds:
    def __init__(self, bounds: Any, start: Any) -> None:
        if not isinstance(bounds, tuple | list) or len(bounds) != 2:
            raise SignalError(
                "The bounds are a pair, (low, high), which broadcast to the shape of the inputs. "
                "For a list of pairs, pass tuple(np.transpose(pairs))."
            )
        _doubt_pairs(bounds)
        given = [("`low`", bounds[0]), ("`high`", bounds[1])]
        given += [] if start is None else [("`start`", start)]
        # As in NumPy's own arithmetic, a Python number takes the dtype of the arrays beside it.
        numbers = [(label, x) for label, x in given if type(x) in (int, float)]
        typed = [(label, x) for label, x in given if type(x) not in (int, float)]
        self.place = Placement(typed, numbers, None)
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
        self.axes = self.shape
        """The shape as the guesses take it. With two axes or more, the first is time."""
        self.size = math.prod(self.shape)
        _check(low, high)
        self.low, self.high = self._inwards(low, high)
        self.width = self.high - self.low
        self.start = None if start is None else self._checked_start(first[0], low, high)

    def _rounded(self, x: HostArray, to_whole: Callable[..., Any] = np.round) -> HostArray:
        """To numbers that the inputs' dtype has. NumPy cannot cast to them all: not to bfloat16."""
        limits = self.backend.xp.finfo(self.place.dtype)
        x = np.clip(x, float(limits.min), float(limits.max))
        _, exponent = np.frexp(np.maximum(np.abs(x), float(limits.smallest_normal)))
        spacing = np.ldexp(float(limits.eps), exponent - 1)
        return np.asarray(to_whole(x / spacing) * spacing)

    def _inwards(self, low: HostArray, high: HostArray) -> tuple[HostArray, HostArray]:
        """The nearest that the inputs' dtype has within them."""
        above, below = self._rounded(low, np.ceil), self._rounded(high, np.floor)
        has_none = above > below  # As for an input that is fixed at 0.1.
        nearest = self._rounded(low)
        return np.where(has_none, nearest, above), np.where(has_none, nearest, below)

    def _checked_start(self, start: HostArray, low: HostArray, high: HostArray) -> HostArray:
        rounded = [self._rounded(x) for x in (low, start, high)]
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


def _doubt_pairs(bounds: Any) -> None:
    """SciPy takes a list with a range for each input. For two inputs, that is a pair too."""
    are_pairs = all(isinstance(each, tuple | list) and len(each) == 2 for each in bounds)
    if isinstance(bounds, list) and are_pairs:
        warn(
            "The bounds are read as [low, high]: the least of each input, then the greatest. If "
            "they are a range for each input, pass tuple(np.transpose(bounds)). If not, pass "
            "tuple(bounds)."
        )


def _check(low: HostArray, high: HostArray) -> None:
    if not low.size:
        raise SignalError(f"The bounds have the shape {low.shape}, and so there are no inputs.")
    with np.errstate(over="ignore", invalid="ignore"):
        width = high - low
    for is_wrong, fault in [
        (~np.isfinite(low) | ~np.isfinite(high), "not finite. Give each input a range to search"),
        (low > high, "reversed. The pair is (low, high)"),
        (np.isinf(width), "too far apart for a float. Give each input a range to search"),
    ]:
        if is_wrong.any():
            at = _first(is_wrong)
            raise SignalError(f"The bounds{_where(at)} are [{low[at]:g}, {high[at]:g}], {fault}.")


def _first(mask: HostArray) -> tuple[int, ...]:
    return tuple(int(each) for each in np.unravel_index(np.argmax(mask), mask.shape))


def _where(at: tuple[int, ...]) -> str:
    return f" at index {', '.join(map(str, at))}" if at else ""
