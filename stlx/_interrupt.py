"""Ctrl-C while the command is still importing stlx, and so before it can catch anything."""

import os
import signal
import sys

INTERRUPTED = 130
"""The exit status."""


def _leave(*_: object) -> None:
    os._exit(INTERRUPTED)  # Nothing has been written yet.


def _is_the_command() -> bool:
    """A program that imports stlx keeps its own handling."""
    program = os.path.basename(sys.argv[0]) if getattr(sys, "argv", None) else ""
    if program == "-m":  # Python has yet to find the module, whose name precedes the arguments.
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "stlx"
    return program in ("stlx", "stlx.exe")


def hand_back() -> None:
    """From here on, Ctrl-C raises `KeyboardInterrupt` as usual."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _leave)
