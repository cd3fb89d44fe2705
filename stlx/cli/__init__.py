"""The `stlx` command."""

from stlx.cli.entry import main

__all__ = ["main"]
