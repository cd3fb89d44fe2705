"""Sharing blocks of work among a few threads, for loops that release the interpreter."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")

_MOST_THREADS = 4  # Memory bandwidth limits the work before more would help.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(work: Callable[[Any], T], blocks: Sequence[Any]) -> list[T]:
    threads = max(min(cores(), _MOST_THREADS, len(blocks) // 2), 1)

    def share(index: int) -> list[T]:
        return [work(block) for block in blocks[index::threads]]

    with ThreadPoolExecutor(threads) as pool:
        others = [pool.submit(share, index) for index in range(1, threads)]
        shares = [share(0), *[other.result() for other in others]]
    return [shares[at % threads][at // threads] for at in range(len(blocks))]
