"""Whether a simulator gives two results for one input."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.backend import owner
from stlx.evaluation.static import static

MOST_REPEATS = 8
_ROUNDING = 1e-5
"""As a share of a signal's size. A GPU may sum float32 in another order in each call."""

WARNING = (
    "`simulate` or `cost` gave two results for one input. This result holds for one draw of the "
    "noise only, and a search picks an extreme draw. Take the noise as an argument, and pass its "
    "shape as `noise=` to stlx.optimize or stlx.probability. Fix the seed to study one draw."
)


def is_noisy(original: list[Any], repeats: Iterator[list[Any]]) -> bool:
    """Each list holds a run's signals and its cost. `repeats` simulates only as it is read.

    Rounding depends on the size of the batch and on whether it is differentiated, and a system may
    amplify it without limit. So a repeat that is unlike the original only raises the question. The
    repeats are all the same call, and a difference between them answers it.
    """
    first = next(repeats, None)
    if first is None or _agree(original, first):
        return False
    return not all(_agree(first, again) for again in repeats)


def _agree(first: list[Any], second: list[Any]) -> bool:
    return all(map(_are_close, map(_on_host, first), map(_on_host, second)))


def _on_host(x: Any) -> HostArray:
    return np.asarray(x) if owner(x) is None else static(x, "data")


def _are_close(a: HostArray, b: HostArray) -> bool:
    # One run may be compared with a batch of its repeats.
    if a.shape != b.shape[b.ndim - a.ndim :]:
        return False
    if a.dtype.kind != "f" or b.dtype.kind != "f":
        # As text, a missing value equals itself.
        return bool(np.all(a.astype(str) == b.astype(str)))
    size = float(np.max(np.abs(a), where=np.isfinite(a), initial=0))
    return bool(np.allclose(a, b, rtol=0, atol=_ROUNDING * size, equal_nan=True))
