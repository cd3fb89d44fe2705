"""Sharing logs among processes, or among an executor's workers. Results come in the logs' order.

The pools of the standard library lose every pending task when one process dies. So here each
process has a pipe of its own and one log at a time, and its death is the error of that log alone.
"""

import gc
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from types import ModuleType
from typing import Any

from stlx import threads
from stlx.checking.inputs import GivenLog
from stlx.checking.log_check import LogCheck
from stlx.checking.results import Section
from stlx.errors import reason_of
from stlx.evaluation.program.flatten import program_of

_AHEAD_PER_JOB = 8
"""How many results may wait for a slow log before them. That keeps memory flat."""
_AHEAD_ON_AN_EXECUTOR = 256
_BYTES_A_SECOND = 50e6
_SECONDS = {"check": 0.003, "picture": 0.4, "fork": 0.15, "spawn": 1.5}
"""About how long each takes. A worker is worth starting for as much work as its start costs."""
_MEMORY_PER_BYTE = 20
"""Of a file, which may be compressed."""


def jobs_that_pay(check: LogCheck, logs: Sequence[GivenLog]) -> int:
    if len(logs) < 2 or check.backend not in ("auto", "numpy"):
        return 1  # Each process would load a framework, and might claim the whole device.
    sizes = [sum(map(_size_of, each.paths)) for each in logs if each.paths]
    one = _SECONDS["check"] + _SECONDS["picture"] * bool(check.picture_format)
    seconds = sum(sizes) / _BYTES_A_SECOND + one * len(sizes) * len(check.requirements)
    fit = _memory() / 2 / (_MEMORY_PER_BYTE * max([1, *sizes]))
    return max(int(min(threads.available(), len(sizes), seconds / _SECONDS[_start()], fit)), 1)


def _size_of(path: str) -> int:
    try:
        files = [each.path for each in os.scandir(path)] if os.path.isdir(path) else [path]
        return sum(map(os.path.getsize, files))
    except (OSError, ValueError):
        return 0


def _memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return 8e9


def _start() -> str:
    """A fork starts at once, but is safe only beside no other thread and no framework's runtime."""
    others = [each for each in threading.enumerate() if each.name != "stlx"]  # Those end first.
    has_a_runtime = not sys.modules.keys().isdisjoint(["torch", "jax", "cupy"])
    return "fork" if sys.platform == "linux" and len(others) == 1 and not has_a_runtime else "spawn"


def can_have_processes(check: LogCheck) -> bool:
    """A daemon may have no children, and a user's function may not be found in a new process."""
    import multiprocessing

    has_functions = any(program_of(each).applied for each in check.requirements.values())
    can_be_sent = _start() == "fork" or not has_functions
    return can_be_sent and not multiprocessing.current_process().daemon


def _stays_here(given: GivenLog) -> bool:
    """A pipe is open in this process alone."""
    return any(
        path.startswith("/dev/fd/") or path == "/dev/stdin" or _is_special(path)
        for path in given.paths
    )


def _is_special(path: str) -> bool:
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def on_an_executor(
    check: LogCheck, logs: Sequence[GivenLog], executor: Any
) -> Iterator[list[Section]]:
    if hasattr(executor, "get_executor"):  # A Dask client, which must not reuse an earlier result.
        executor = executor.get_executor(pure=False)
    pending, done = deque[Any](), 0
    try:
        while done < len(logs):
            for given in logs[done + len(pending) : done + _AHEAD_ON_AN_EXECUTOR]:
                pending.append(None if _stays_here(given) else executor.submit(check, given))
            yield _result(check, logs[done], pending[0])
            pending.popleft()
            done += 1
    except BrokenExecutor:  # It does not tell which log killed its process, or go on.
        yield from in_processes(check, logs[done:], threads.cores())
    finally:
        for future in filter(None, pending):
            future.cancel()


def _result(check: LogCheck, given: GivenLog, future: Any) -> list[Section]:
    try:
        return check(given) if future is None else list(future.result())
    except BrokenExecutor:
        raise
    except Exception as error:
        return [check.failed(given, f"its worker failed: {type(error).__name__}: {error}")]


def in_processes(check: LogCheck, logs: Sequence[GivenLog], jobs: int) -> Iterator[list[Section]]:
    from multiprocessing.connection import wait

    with suppress(ImportError):  # Forks then share it.
        import_module("pandas")
    idle, busy = list[_Worker](), dict[Any, tuple[_Worker, int]]()
    results, sent = dict[int, list[Section] | None](), 0
    try:
        for turn, given in enumerate(logs):
            while True:
                stop = min(turn + _AHEAD_PER_JOB * jobs, len(logs))
                while sent < stop and len(busy) < jobs:
                    if _stays_here(logs[sent]):
                        results[sent] = None
                    else:
                        worker = idle.pop() if idle else _Worker(check, list(busy))
                        busy[worker.pipe] = worker, sent
                        worker.send(logs[sent])
                    sent += 1
                if turn in results:
                    break
                for pipe in wait(list(busy)):
                    worker, at = busy[pipe]
                    results[at] = worker.receive(check, logs[at])
                    del busy[pipe]
                    idle += [] if worker.pipe.closed else [worker]
            yield results.pop(turn) or check(given)
    finally:
        workers = [*idle, *[worker for worker, _ in busy.values()]]
        for worker in workers:
            worker.process.terminate()
        for worker in workers:
            worker.end()


class _Worker:
    def __init__(self, check: LogCheck, others: list[Any]) -> None:
        """`others` are the pipes to the workers that are running."""
        import multiprocessing

        method = _start()
        context: Any = multiprocessing.get_context(method)
        self.pipe, far_end = context.Pipe()
        # A fork must close its copies, or no worker would see that its parent has died.
        inherited = [self.pipe, *others] * (method == "fork")
        self.process = context.Process(target=_serve, args=(check, far_end, inherited), daemon=True)
        with far_end, _starting_quietly():
            self.process.start()

    def send(self, given: GivenLog) -> None:
        with suppress(OSError):  # It has died, as `receive` will tell.
            self.pipe.send(given)

    def receive(self, check: LogCheck, given: GivenLog) -> list[Section]:
        try:
            return list(self.pipe.recv())
        except (EOFError, OSError):
            self.end()
        code = self.process.exitcode
        how = f"signal {-code}" if code < 0 else f"status {code}"
        advice = "It may have run out of memory: try fewer jobs, or this log alone."
        return [check.failed(given, f"the process that checked it ended with {how}. {advice}")]

    def end(self) -> None:
        self.pipe.close()
        self.process.join(1)
        self.process.kill()
        self.process.join()


@contextmanager
def _starting_quietly() -> Iterator[None]:
    """A new process neither runs the user's script again, nor hears Ctrl-C while it starts."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    mask: Callable[..., Any] = getattr(signal, "pthread_sigmask", lambda *_: None)
    if _start() == "spawn" and os.name == "posix":
        import_module("multiprocessing.resource_tracker").ensure_running()  # It resets the mask.
    blocked = mask(getattr(signal, "SIG_BLOCK", 0), [signal.SIGINT])
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        mask(getattr(signal, "SIG_SETMASK", 0), blocked)


def _serve(check: LogCheck, pipe: Any, inherited: list[Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # That also stops a reader's process.
    os.environ["OMP_NUM_THREADS"] = "1"
    gc.freeze()  # Or a fork would copy all that it shares with its parent, just to walk it.
    for each in inherited:
        each.close()
    with suppress(EOFError, OSError):
        while True:
            given = pipe.recv()
            try:
                sections = check(given)
            except Exception as error:
                sections = [check.failed(given, reason_of(error))]
            pipe.send(sections)
