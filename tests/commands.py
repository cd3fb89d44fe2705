"""The fixture that runs the command, for each folder whose tests do."""

import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from stlx.cli import main

ROOT = Path(__file__).parents[1]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `stlx` in an empty folder that holds the example log and its requirements."""
    (tmp_path / "examples").mkdir()
    for name in "drive.csv", "drive.stl":
        shutil.copy(ROOT / "examples" / name, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main(arguments)
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run
