"""Writing to a terminal that may be closed, full, or handed control characters from a file."""

import os
import sys
from contextlib import suppress
from typing import TextIO

from stlx.errors import StlxError
from stlx.explaining.wording import printable


def say(text: str, end: str = "\n") -> None:
    """Print a result. If nobody reads any longer, carry on, so that the status is still right."""
    try:
        print(_harmless(text), end=end, flush=True)
    except OSError as error:
        silence(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise StlxError(f"Cannot write to standard output: {error.strerror}.") from None


def complain(text: str) -> None:
    try:
        if sys.stderr is not None:  # `print` would turn to standard output.
            print(f"stlx: {_harmless(text)}", file=sys.stderr, flush=True)
    except OSError:
        silence(sys.stderr)


def silence(stream: TextIO) -> None:
    """Discard what a broken stream still holds, which Python would fail to flush at exit."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _harmless(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))
