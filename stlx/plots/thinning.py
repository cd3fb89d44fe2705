"""A long signal as few points, among which are its every peak and dip."""

import numpy as np

from stlx.arrays import HostArray
from stlx.explaining.verdicts import stretches

FromTo = tuple[float, float]


class TimeColumns:
    """Time cut into narrow columns, each of which is drawn by its least and its greatest value."""

    def __init__(self, x: HostArray, count: int, focus: FromTo | None = None) -> None:
        """With a `focus`, half of the columns lie within that time."""
        self._x = x
        self._starts = np.arange(len(x))
        if len(x) > 2 * count:
            parts = [(x[0], x[-1])] if focus is None else [(x[0], x[-1]), focus]
            cuts = [np.linspace(*part, count // len(parts), endpoint=False) for part in parts]
            self._starts = np.unique(x.searchsorted(np.concatenate(cuts)))
        self._lasts = np.append(self._starts[1:], len(x)) - 1
        has_two = self._lasts > self._starts
        self._is_kept = np.column_stack([np.ones_like(has_two), has_two]).ravel()

    def times(self, x: HostArray | None = None) -> HostArray:
        """Those of the points. `x` may place the samples otherwise."""
        x = self._x if x is None else x
        return self._points(x[self._starts], x[self._lasts])

    def thinned(self, y: HostArray) -> HostArray:
        y = y.astype(float, copy=False)
        low, high = np.fmin.reduceat(y, self._starts), np.fmax.reduceat(y, self._starts)
        falls = y[self._starts] > y[self._lasts]
        return self._points(np.where(falls, high, low), np.where(falls, low, high))

    def _points(self, firsts: HostArray, lasts: HostArray) -> HostArray:
        return np.column_stack([firsts, lasts]).ravel().compress(self._is_kept)

    def spans(self, flags: HostArray, as_steps: bool) -> list[FromTo]:
        """The start and the end of each stretch, joined where no whole column parts two."""
        if not flags.any():
            return []
        first, last = stretches(flags).T
        opening, closing = [self._starts.searchsorted(each, "right") for each in (first, last)]
        is_apart = opening[1:] - closing[:-1] > 1
        first, last = first[np.append(True, is_apart)], last[np.append(is_apart, True)]
        last = np.minimum(last + as_steps, len(self._x) - 1)  # A step lasts until the next.
        return list(zip(self._x[first].tolist(), self._x[last].tolist(), strict=True))
