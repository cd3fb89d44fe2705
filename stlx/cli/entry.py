"""Choosing a command, and turning its outcome into an exit status."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from stlx.errors import StlxError

COMMANDS = {
    "check": "check logs against requirements",
    "watch": "monitor samples from standard input as they arrive",
    "draw": "draw a formula's graph",
    "bench": "compare the backends on a formula",
}
"""Each is a module of this package with `add_arguments(parser)` and `run(args) -> int`."""


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="stlx", description="Signal Temporal Logic.")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if name in arguments[:1]:
            module = import_module(f"stlx.cli.{name}")
            module.add_arguments(command)
    args = parser.parse_args(arguments)
    try:
        return int(module.run(args))
    except StlxError as error:
        print(f"stlx: {error}", file=sys.stderr)
        return 2
