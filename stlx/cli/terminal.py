"""Writing to a terminal that may be closed, full, or handed control characters from a file."""

import errno
import os
import sys
from contextlib import suppress
from typing import TextIO

from stlx.explaining.wording import printable


def emit(text: str, end: str = "\n") -> None:
    """Print a result. It raises `BrokenPipeError` if nobody reads any longer."""
    try:
        print(_harmless(text), end=end, flush=True)
    except OSError as error:
        silence(sys.stdout)
        if isinstance(error, BrokenPipeError) or error.errno == errno.EINVAL:  # So on Windows.
            raise BrokenPipeError from None
        raise OSError(f"Cannot write to standard output: {error.strerror}.") from None


def say(text: str, end: str = "\n") -> None:
    """The same, but with nobody reading it carries on, so that the status is still right."""
    with suppress(BrokenPipeError):
        emit(text, end)


def complain(text: str) -> None:
    try:
        if sys.stderr is not None:  # `print` would turn to standard output.
            print(f"stlx: {_harmless(text)}", file=sys.stderr, flush=True)
    except OSError:
        silence(sys.stderr)


def silence(stream: TextIO) -> None:
    """Discard what a broken stream still holds, which Python would fail to flush at exit."""
    with suppress(OSError, ValueError, AttributeError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _harmless(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))
