"""How far a sample may miss a bound, by rounding alone, and still count as on it.

The tolerance is `ULPS` units in the last place of the bound or of the times, whichever is more.
It is capped at a quarter of a step: the median step of a whole signal, or the mean step of a
stream so far, which cannot keep every time.
"""

import math
from typing import Any

import numpy as np

from stlx.arrays import HostArray

ULPS = 4
LEAST = 1e-9
DOUBLE = 2.0**-52
"""The relative rounding of a float64. A precision is always such a relative rounding."""


def tolerance(xp: Any, bound: Any, precision: float, blur: float, cap: float) -> Any:
    """For an array of bounds, or for one float if `xp` is None."""
    rounding = ULPS * max(precision, DOUBLE) * bound
    return min(max(rounding, blur), cap) if xp is None else xp.clip(rounding, min(blur, cap), cap)


def blur_of(first: float, last: float, precision: float) -> float:
    """The absolute rounding of the times from `first` to `last`."""
    largest = max(abs(first), abs(last))
    ulp = math.ulp(largest) * precision / DOUBLE if math.isfinite(largest) else 0.0
    return max(ULPS * ulp, LEAST)


def cap_of_signal(times: HostArray, blur: float) -> float:
    stride = max(len(times) // 4096, 1)  # The cap need not be exact.
    some = times[1::stride] - times[:-1:stride]
    some = some if some.any() else np.diff(times)
    some = some[some > 0]
    return median(some) / 4 if some.size else blur


def least_step(times: HostArray) -> float:
    """Between distinct times; inf if there are no two."""
    steps = np.diff(times)
    return float(steps.min(where=steps > 0, initial=math.inf))


def median(steps: HostArray) -> float:
    """NumPy's own has a fixed cost that a short signal would feel."""
    middle = [(len(steps) - 1) // 2, len(steps) // 2]
    low, high = np.partition(steps, middle)[middle].tolist()
    return float(low + high) / 2


def cap_of_stream(elapsed: float, count: int, blur: float) -> float:
    return elapsed / (count - 1) / 4 if elapsed else blur
