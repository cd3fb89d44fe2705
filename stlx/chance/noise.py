"""Standard normal noise. It is drawn on the host, so a seed gives the same on every backend."""

import math
import numbers
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlx import threads
from stlx.adapter import Backend
from stlx.arrays import Array, HostArray
from stlx.errors import SignalError

_MOST_VALUES = 10**7
"""For one run."""
_LEAST_TO_SHARE, _PARTS = 2**16, 8


@dataclass(frozen=True)
class Noise:
    shape: tuple[int, ...]
    rng: np.random.Generator
    backend: Backend
    dtype: Any
    device: Any

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def draw(self, runs: int) -> HostArray:
        """It takes longer than most simulators do. The count of threads never changes it."""
        z = np.empty((runs, *self.shape))
        if z.size < _LEAST_TO_SHARE:
            return self.rng.standard_normal(out=z)
        parts = deque(zip(self.rng.spawn(_PARTS), np.array_split(z.ravel(), _PARTS), strict=True))

        def fill(_: bool) -> None:
            with suppress(IndexError):  # No part is left.
                while True:
                    rng, part = parts.pop()
                    rng.standard_normal(out=part)

        threads.together(fill, min(threads.available(), _PARTS), lambda: False)
        return z

    def placed(self, z: HostArray) -> Array:
        """It may share memory with `z`, and a simulator is free to write to it."""
        return self.backend.asarray(z, self.dtype, self.device)


def checked_shape(noise: Any) -> tuple[int, ...]:
    sizes = tuple(noise) if isinstance(noise, tuple | list) else (noise,)
    are_whole = all(isinstance(x, numbers.Integral) and not isinstance(x, bool) for x in sizes)
    if not are_whole or min(sizes, default=1) < 1:
        raise SignalError(
            "`noise` is the shape of the standard normal noise that one run takes, such as 100 or "
            f"(100, 2), but is {repr(noise)[:80]}. The simulator scales that noise as it needs."
        )
    shape = tuple(map(int, sizes))
    if math.prod(shape) > _MOST_VALUES:
        raise SignalError(
            f"`noise` has the shape {shape}, but a run takes at most {_MOST_VALUES:,} numbers. "
            "Give the shape for one run, and their count as `budget`."
        )
    return shape
