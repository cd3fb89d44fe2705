"""Measures beside pandas' `rolling`. Its series is built beforehand."""

from collections.abc import Iterator

import numpy as np
from timing import Contest, Rows, seconds

import stlx

LENGTH = 10**6


def contests() -> Iterator[Contest]:
    x = np.random.default_rng(0).normal(size=LENGTH)
    milliseconds = np.cumsum(np.random.default_rng(1).integers(500, 1500, LENGTH))
    for word in "mean", "max":
        yield _contest(word, x, None)
        yield _contest(word, x, milliseconds)


def _contest(word: str, x: np.ndarray, milliseconds: np.ndarray | None) -> Contest:
    import pandas as pd  # Not above, where it would count in the memory that costs.py measures.

    phi = stlx.parse(f"{word}[-100,0](x) > 0")
    if milliseconds is None:
        series, times, window = pd.Series(x), None, {"window": 101, "min_periods": 1}
    else:
        series = pd.Series(x, pd.to_datetime(milliseconds, unit="ms"))
        times, window = milliseconds / 1000, {"window": "100s", "closed": "both"}
    return (
        f"{phi.operands[0]}, 10⁶ {'samples' if times is None else 'uneven samples'}",
        lambda: phi.trace(x, times=times),
        {"pandas": lambda: getattr(series.rolling(**window), word)().to_numpy()},
    )


def measures_by_width() -> Rows:
    x = np.random.default_rng(0).normal(size=LENGTH)
    for word in "mean", "max", "area":
        formulas = [stlx.parse(f"{word}[-{width},0](x) > 0") for width in (100, 10_000)]
        narrow, wide = seconds([lambda phi=phi: phi.trace(x) for phi in formulas])
        yield (
            f"`{word}` at 10⁶ samples, from a window of 100 to one of 10,000",
            f"{wide / narrow:.1f}×",
        )
