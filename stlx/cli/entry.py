"""Choosing a command, and turning its outcome into an exit status."""

import argparse
import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module, metadata

from stlx import _interrupt
from stlx.checking.options import for_the_shell
from stlx.cli.terminal import complain, say, silence
from stlx.errors import collecting_warnings, reason_of

COMMANDS = {
    "check": "check logs against requirements",
    "signals": "list the signals of a log",
    "watch": "monitor samples from standard input as they arrive",
    "learn": "learn a requirement from good and bad logs",
    "draw": "draw a formula's graph",
    "bench": "compare the backends on a formula",
}
"""Each is a module or a folder here, with `add_arguments(parser)` and `run(args) -> int`."""

_ERROR = 2


def main(argv: Sequence[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):  # A console may lack a letter of a name.
            stream.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # Python's last collections would take a tenth of a short run.
    try:
        _interrupt.hand_back()
        with warnings.catch_warnings(), collecting_warnings(_note):
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
            status = _run(list(sys.argv[1:] if argv is None else argv))
        say("", end="")
        return status
    except KeyboardInterrupt:
        return _interrupt.INTERRUPTED
    except BrokenPipeError:
        silence(sys.stdout)
    except Exception as error:  # Python's own status, 1, would read as a violation.
        complain(for_the_shell(reason_of(error)))
    return _ERROR


def _note(warning: str) -> None:
    complain(f"note: {for_the_shell(warning)}")


def _run(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="stlx", description="Signal Temporal Logic.")
    parser.add_argument("--version", action="version", version=f"stlx {_version()}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if name in arguments[:1]:
            module = import_module(f"stlx.cli.{name}")
            module.add_arguments(command)
            # Intermixed, so that an option may stand between two logs.
            return int(module.run(command.parse_intermixed_args(_joined(arguments[1:]))))
    parser.parse_args(arguments)
    parser.error("the command comes first, as in: stlx check FORMULA LOG")


def _joined(arguments: list[str]) -> list[str]:
    """`--padding -inf` as one word, since argparse takes `-inf` and `-1e9` for options."""
    joined: list[str] = []
    for word in arguments:
        if joined[-1:] == ["--padding"]:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _version() -> str:
    try:
        return metadata.version("stlx")
    except metadata.PackageNotFoundError:
        return "(not installed)"
