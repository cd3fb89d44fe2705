"""Time bases: which samples an interval holds, with a tolerance for rounding.

A past operator runs on the signal reversed, so a clock has a mirror image in which `past` is set.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stlx.backend import Array

ULPS = 4
LEAST_TOLERANCE = 1e-9
DOUBLE = 2.0**-52


@dataclass(frozen=True)
class Even:
    """Samples `step` apart."""

    step: float
    precision: float = DOUBLE
    """The relative rounding of the step as it was given."""
    blur: float = LEAST_TOLERANCE
    """The absolute rounding of the times that it was worked out from."""
    timed: bool = False
    """Whether it stands for `times=`, under which a window holds at most one padding value."""
    past: bool = False

    def mirrored(self) -> "Even":
        return Even(self.step, self.precision, self.blur, self.timed, True)

    def offsets(self, low: float, high: float, precision: float = 0) -> tuple[int, int | None]:
        """The first and last sample of `[low, high]`, counted from the present one."""
        first = math.ceil(min((low - self._slack(low, precision)) / self.step, 1e30))
        if high == math.inf:
            return first, None
        last = math.floor(min((high + self._slack(high, precision)) / self.step, 1e30))
        # A window between two samples reads the earlier one.
        return (first, max(first, last)) if self.past else (min(first, last), last)

    def _slack(self, bound: float, precision: float) -> float:
        return min(max(ULPS * max(precision, self.precision) * bound, self.blur), self.step / 4)

    def tolerance(self, xp: Any, bound: Array, precision: float) -> Array:
        rounding = ULPS * max(precision, self.precision) * bound
        return xp.clip(rounding, min(self.blur, self.step / 4), self.step / 4)

    def reads(self, rows: range, low: float, high: float, length: int) -> range:
        """The samples that the windows of `rows` need, the last one if they need padding."""
        first, last = self.offsets(low, high)
        stop = length if last is None else min(rows.stop + last, length)
        return range(min(rows.start + first, length - 1), stop)

    def most_within(self, duration: float) -> int:
        """How many samples fit in a half-open stretch of time."""
        return max(math.ceil(duration / self.step - 1e-6), 1)


class Uneven:
    """Samples at non-decreasing float64 `times`, which stay on the host."""

    timed = True
    __hash__ = None  # type: ignore[assignment]  # It holds an array, so no cache may keep it.

    def __init__(self, times: Array, blur: float, most: float, past: bool = False) -> None:
        """The tolerance lies between `blur`, the rounding of the times, and `most`."""
        self.times, self.blur, self.most, self.past = times, blur, most, past

    def mirrored(self) -> "Uneven":
        return self._mirror

    @cached_property
    def _mirror(self) -> "Uneven":
        return Uneven(-self.times[::-1], self.blur, self.most, True)

    @cached_property
    def step(self) -> float:
        """The median step between distinct times."""
        steps = np.diff(self.times)
        steps = steps[steps > 0]
        return float(np.median(steps)) if steps.size else 1.0

    @cached_property
    def even_start(self) -> tuple[int, float]:
        """How many leading samples are evenly spaced, and their step."""
        steps = np.diff(self.times)
        if not steps.size or steps[0] <= 0:
            return 0, 1.0
        count = int(np.argmax(np.append(np.abs(steps - steps[0]) > self.blur, True))) + 1
        return count, float(self.times[count - 1] - self.times[0]) / (count - 1)

    def tolerance(self, xp: Any, bound: Array, precision: float) -> Array:
        return xp.clip(ULPS * max(precision, DOUBLE) * bound, self.blur, self.most)

    def reads(self, rows: range, low: float, high: float, length: int) -> range:
        """The samples that the windows of `rows` need, and their neighbours on either side."""
        times, slack = self.times, self.most
        first = int(times.searchsorted(times[rows.start] + low - slack))
        stop = int(times.searchsorted(times[rows.stop - 1] + high + slack, "right"))
        return range(max(first - 1, rows.start), min(stop + 1, length))

    def most_within(self, duration: float) -> int:
        stops = self.times.searchsorted(self.times + (duration + self.blur), "right")
        return int(np.max(stops - np.arange(len(self.times))))


Clock = Even | Uneven
