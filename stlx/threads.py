"""Sharing work among a few threads, for loops that release the interpreter."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

_MOST_READERS = 4  # Memory bandwidth limits the work before more would help.
_MOST_THREADS = 16


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allowed() -> int:
    """The process's cores, or fewer if `OMP_NUM_THREADS` says so."""
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores(), int(limit) if limit.isdecimal() and int(limit) else _MOST_THREADS)


def available() -> int:
    """A worker of a pool, as Dask's or a user's own, has been given its share of the cores."""
    processes = sys.modules.get("multiprocessing")
    is_a_child = processes is not None and processes.parent_process() is not None
    is_a_worker = is_a_child or threading.current_thread() is not threading.main_thread()
    return 1 if is_a_worker else min(allowed(), _MOST_THREADS)


def in_parallel(work: Callable[[Any], T], blocks: Sequence[Any]) -> list[T]:
    threads = max(min(allowed(), _MOST_READERS, len(blocks) // 2), 1)

    def share(index: int) -> list[T]:
        return [work(block) for block in blocks[index::threads]]

    with ThreadPoolExecutor(threads) as pool:
        others = [pool.submit(share, index) for index in range(1, threads)]
        shares = [share(0), *[other.result() for other in others]]
    return [shares[at % threads][at // threads] for at in range(len(blocks))]


def together(work: Callable[[bool], T], threads: int, is_done: Callable[[], bool]) -> list[T]:
    """`work(True)` here and `work(False)` on helpers, each until nothing is left to take.

    It gives what they return. If all the work `is_done`, it does not wait for a late helper.
    """
    if threads == 1:
        return [work(True)]
    results = SimpleQueue[Any]()
    count = _HELPERS.ask(work, results, threads - 1)
    found = [work(True)]
    while len(found) <= count and not is_done():
        found.append(results.get())
        if isinstance(found[-1], Exception):
            raise found[-1]
    return found


class _Helpers:
    """They are kept, since to start a thread takes as long as a short job does."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._tasks = SimpleQueue[Any]()
        self._threads: list[threading.Thread] = []
        self._lock = threading.RLock()

    def ask(self, work: Callable[[bool], Any], results: SimpleQueue[Any], count: int) -> int:
        """How many will answer."""
        with self._lock:
            with suppress(RuntimeError):  # No thread can start, or the interpreter is ending.
                while len(self._threads) < count:
                    thread = threading.Thread(target=self._serve, name="stlx", daemon=True)
                    thread.start()
                    self._threads.append(thread)
            count = min(count, len(self._threads))
            for _ in range(count):
                self._tasks.put((work, results))
        return count

    def _serve(self) -> None:
        while (task := self._tasks.get()) is not None:
            work, results = task
            try:
                results.put(work(False))
            except Exception as error:
                results.put(error)
            del task, work, results  # They hold the caller's arrays.

    def end(self) -> None:
        """A child would wait for threads that it lacks, and Python warns of a fork beside any."""
        with self._lock:
            for _ in self._threads:
                self._tasks.put(None)
            while self._threads:
                self._threads.pop().join()


_HELPERS = _Helpers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_HELPERS.end, after_in_child=_HELPERS.forget)
