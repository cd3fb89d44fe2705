"""The process in which the libraries of binary formats run.

On a damaged file they can crash, loop, print, or ask for all the memory there is. Here that ends
in an error, and the user's own process goes on. It starts at the first such file, and ends with
its parent. The pickles between the two are stlx's own: nothing in a log is unpickled.
"""

import atexit
import errno
import gc
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from stlx.errors import SignalError, StlxError
from stlx.logs import progress
from stlx.logs.formats.unpacking import expansion_limit, journals_of, too_large
from stlx.logs.options import ReadOptions

_PATIENCE = 10
"""Seconds of work with no sign of progress, and then two more for each megabyte of the file."""
_SPARE_MEMORY = 2**29
"""For a library's own buffers and threads, beyond what the file may expand to."""

_lock = threading.Lock()
_processes: dict[int, "subprocess.Popen[bytes]"] = {}
"""By the id of its parent, since a fork must not share its pipes."""


def _renew_lock() -> None:
    """The thread that held it does not exist in a fork, and would never let go."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def read(
    reader: str, source: str, description: str, content: Path | bytes, options: ReadOptions
) -> Any:
    """What that module's `read` returns."""
    with _lock, _on_disk(content) as path:
        try:
            kind, value = _ask((reader, source, path, options))
        except (EOFError, OSError, pickle.UnpicklingError):
            _stop()
            kind, value = "failure", "its reader crashed, ran out of memory or came to no end"
        except BaseException:  # After Ctrl-C it would still be at work on this file.
            _stop()
            raise
    if kind == "failure":
        raise SignalError(
            f"{source}: cannot read it as {description}: {value.rstrip('.')}. If it is damaged "
            "or cut short, copy it again, or repair it with the tool that wrote it."
        )
    if kind == "error":
        raise value
    return value


@contextmanager
def _on_disk(content: Path | bytes) -> Iterator[Path]:
    if isinstance(content, Path):
        yield content
        return
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "log")).write_bytes(content)
        yield path


def _ask(request: object) -> tuple[str, Any]:
    process = _running()
    assert process.stdin is not None
    assert process.stdout is not None
    _send(process.stdin, request)
    while True:
        kind, value = pickle.load(process.stdout)
        if kind != "progress":
            return kind, value
        progress.report(value)


def start(reader: str) -> None:
    """Ahead of a read, so that it loads its library while the caller does other work."""
    with _lock, suppress(OSError):
        _running(reader)


def _running(*readers: str) -> "subprocess.Popen[bytes]":
    process = _processes.get(os.getpid())
    if process is not None and process.poll() is None:
        return process
    _stop()
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
    }
    _processes[os.getpid()] = process = subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", *readers],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
    )
    return process


@atexit.register
def _stop() -> None:
    if (process := _processes.pop(os.getpid(), None)) is not None:
        with suppress(OSError), process:
            process.kill()


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints goes nowhere.
    with suppress(ImportError):  # It is reported when a file needs it.
        list(map(import_module, sys.argv[1:]))
    gc.disable()  # Each collection would walk an index of a million messages.
    with suppress(EOFError):
        while True:
            _send(replies, _answer(replies, *pickle.load(sys.stdin.buffer)))
            gc.collect(0)


def _answer(
    replies: IO[bytes], reader: str, source: str, path: Path, options: ReadOptions
) -> tuple[str, object]:
    try:
        module = import_module(reader)
    except ImportError as error:
        return "error", ImportError(str(error))
    files = path.iterdir() if path.is_dir() else [path, *journals_of(path)]
    size = sum(each.stat().st_size for each in files if each.is_file())

    def on_progress(share: float) -> None:
        _allow_time(size)
        _send(replies, ("progress", share))

    try:
        with _limited(size), progress.listening(on_progress):
            return "result", module.read(source, path, options)
    except StlxError as error:
        return "error", error
    except BaseException as error:  # Rust's panics are no `Exception`.
        if _is_for_room(error):
            return "error", too_large(source, size)
        return "failure", str(error)[:300].replace(str(path), source) or type(error).__name__


def _is_for_room(error: BaseException | None) -> bool:
    if error is None:
        return False
    is_full = isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.EFBIG
    return is_full or _is_for_room(error.__context__)


@contextmanager
def _limited(size: int) -> Iterator[None]:
    """Where the system has such limits. Sizes that a file declares are not to be trusted."""
    room = expansion_limit(size)
    with suppress(OSError):
        pages = int(Path("/proc/self/statm").read_text().split()[5])
        _limit("RLIMIT_DATA", pages * os.sysconf("SC_PAGE_SIZE") + room + _SPARE_MEMORY)
    _limit("RLIMIT_FSIZE", room)
    _limit("RLIMIT_CORE", 0)
    _allow_time(size)
    try:
        yield
    finally:
        _limit("RLIMIT_DATA", None)
        _limit("RLIMIT_CPU", None)


def _allow_time(size: int) -> None:
    _limit("RLIMIT_CPU", int(time.process_time() + _PATIENCE + 2e-6 * size))


def _limit(name: str, value: int | None) -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        kind = getattr(resource, name)
        _, most = resource.getrlimit(kind)
        resource.setrlimit(kind, (most if value is None else value, most))
