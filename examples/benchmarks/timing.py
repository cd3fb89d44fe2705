"""Timing that is fair on a noisy machine."""

import time
from collections.abc import Callable, Sequence
from typing import Any

Job = Callable[[], Any]
Contest = tuple[str, Job, dict[str, Job]]
"""A title, stlx's job, and each peer's. A job returns an array, or a tuple of arrays."""

ROUNDS = 5
TURN = 0.15


def seconds(jobs: Sequence[Job]) -> list[float]:
    """For each job, its best mean time over `ROUNDS` turns of `TURN` seconds or one call."""
    best = [float("inf")] * len(jobs)
    for _ in range(ROUNDS):
        for index, job in enumerate(jobs):
            calls, start = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - start) < TURN:
                job()
                calls += 1
            best[index] = min(best[index], elapsed / calls)
    return best


def readable(duration: float) -> str:
    for unit, size in ("s", 1.0), ("ms", 1e-3):
        if duration >= size:
            return f"{duration / size:.3g} {unit}"
    return f"{duration / 1e-6:.3g} µs"
