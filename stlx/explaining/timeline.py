"""The time of a sample, in the terms in which the user gave it."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.backend import owner
from stlx.evaluation.timing import as_seconds, static
from stlx.explaining.wording import shortened

_UNITS = (("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0), ("seconds", 1.0))


@dataclass
class Timeline:
    step: float
    """Of use only without `times`."""
    times: Any
    spelling: Callable[[int], str] | None
    """How a log writes the time of a row."""

    def __post_init__(self) -> None:
        if owner(self.times) is not None:
            self.times = static(self.times, "times")

    def time(self, sample: int) -> Any:
        if self.times is None:
            return sample * self.step
        time = getattr(self.times, "iloc", self.times)[sample]
        is_number = isinstance(time, np.generic) and time.dtype.kind in "fiu"
        return time.item() if is_number else time

    def label(self, sample: int) -> str:
        if self.spelling is not None:
            return shortened(self.spelling(sample), 60)
        time = self.time(sample)
        return f"{time:.15g}" if isinstance(time, float) else str(time)

    def axis(self, length: int) -> tuple[HostArray, str]:
        """A number for each sample, and what the numbers mean."""
        if self.times is None:
            return np.arange(length) * self.step, "time"
        seconds, first = as_seconds(self.times)[0], self.time(0)
        is_number = isinstance(first, numbers.Real) and not isinstance(first, np.timedelta64)
        if is_number and self.spelling is None:
            return seconds - seconds[0] + first, "time"
        if not self.label(0).strip("0.,"):
            return seconds, "time [s]"
        unit, size = next((each for each in _UNITS if seconds[-1] >= 5 * each[1]), _UNITS[-1])
        return seconds / size, f"{unit} since {self.label(0)}"
