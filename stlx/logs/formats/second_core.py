"""Work on a second core, for a reader in the worker process, which has no threads to upset."""

import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from stlx.logs import progress
from stlx.threads import cores

T = TypeVar("T")


def can_help() -> bool:
    return sys.platform == "linux" and cores() > 1


@contextmanager
def beside(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Starts the work in a fork, and gives a function that waits for its result."""
    receiving, sending = os.pipe()
    if not (child := os.fork()):
        try:
            os.close(receiving)  # So that it ends, and does not wait, if its parent has gone.
            with open(sending, "wb") as out, progress.listening(lambda share: None):
                pickle.dump(work(), out)
        finally:
            os._exit(0)
    os.close(sending)

    def result() -> T:
        try:
            found: T = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            return work()  # It failed there, and here it says why.
        return found

    try:
        with open(receiving, "rb") as pipe:
            yield result
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
