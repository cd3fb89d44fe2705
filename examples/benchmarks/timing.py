"""Timing that is fair on a noisy machine, and what else the benchmarks share."""

import os
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

Job = Callable[[], Any]
Contest = tuple[str, Job, dict[str, Job]]
"""A title, stlx's job, and each peer's. A job returns an array, or a tuple of arrays."""
Rows = Iterator[tuple[str, str]]
"""What was measured, and its cost."""

ROUNDS = 5
TURN = 0.15
WARM_UP = 6.0


def warm_up() -> None:
    """Work for as long as stlx, with its default settings, takes to turn to its compiled loop."""
    import stlx

    phi, x = stlx.parse("x > 0 until[0,100] x > 1"), np.zeros(10**6)
    start = time.perf_counter()
    while time.perf_counter() - start < WARM_UP:
        phi.trace(x)


def on_one_thread(job: Job) -> Job:
    return _with(os.environ, "OMP_NUM_THREADS", "1", job)


def without_numba(job: Job) -> Job:
    """As on the base install."""
    from stlx_backends.numba import compiling

    return _with(vars(compiling), "choice", "never", job)


def _with(settings: Any, name: str, value: str, job: Job) -> Job:
    def changed() -> Any:
        usual, settings[name] = settings.get(name, ""), value
        result = job()
        settings[name] = usual
        return result

    return changed


def check(title: str, ours: Any, theirs: Any) -> None:
    pairs = zip(ours, theirs, strict=True) if isinstance(ours, tuple) else [(ours, theirs)]
    for own, other in pairs:
        own, other = np.asarray(own), np.asarray(other)
        tolerance = 1e-4 if own.dtype == np.float32 else 1e-12
        np.testing.assert_allclose(own, other, tolerance, tolerance, err_msg=title, strict=True)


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


def traced_peak(job: Job) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def print_table(parts: Sequence[Callable[[], Rows]]) -> None:
    """The rows of the parts that the command line names, or of all."""
    print("| what | cost |\n|---|--:|")
    for part in parts:
        if part.__name__ in sys.argv or not sys.argv[1:]:
            for what, cost in part():
                print(f"| {what} | {cost} |", flush=True)


def readable(duration: float) -> str:
    for unit, size in ("s", 1.0), ("ms", 1e-3):
        if duration >= size:
            return f"{duration / size:.3g} {unit}"
    return f"{duration / 1e-6:.3g} µs"


def times(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,g}×"
