"""The files that a check or a command writes: their names, and their contents."""

from __future__ import annotations

import csv
import io
import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from stlx.arrays import HostArray
from stlx.errors import StlxError
from stlx.explaining.wording import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".webp", ".eps")
_BLOCK = 2**16
_NUMBER = re.compile(r"[-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?")
_FORMULA_START = re.compile(r'(^|;)(?=[ "]*[-=+@])')


class Destinations:
    """Hands out paths that are neither an input nor one another."""

    def __init__(self, inputs: Iterable[str]) -> None:
        files = (file for path in inputs for file in _files_of(path))
        self._taken = {mark for file in files for mark in _marks(file)}

    def reserve(self, option: str, path: str, extensions: tuple[str, ...] = ()) -> None:
        if not self._taken.isdisjoint(_marks(path)):
            raise StlxError(
                f"{option} {path} would overwrite an input or another output. Choose another name."
            )
        if os.path.isdir(path) or not os.path.basename(path):
            raise StlxError(f"{option} takes the name of a file, but {path!r} is not one.")
        if not os.path.isdir(folder := os.path.dirname(path) or "."):
            raise StlxError(f"Cannot write {path}: there is no folder {folder!r}. Create it first.")
        if extensions and os.path.splitext(path)[1].lower() not in extensions:
            raise StlxError(f"{option} {path}: the name must end in one of {' '.join(extensions)}.")
        self._taken |= _marks(path)

    def variant(self, path: str, words: list[str]) -> str:
        """`path`, which `reserve` has approved, with `words` before its extension."""
        if not words:
            return path
        stem, extension = os.path.splitext(path)
        stem = "-".join([stem, *[re.sub(r"\W+", "_", word)[:40].strip("_") for word in words]])
        names = (f"{stem}{f'-{n}' if n > 1 else ''}{extension}" for n in count(1))
        name = next(name for name in names if self._taken.isdisjoint(_marks(name)))
        self._taken |= _marks(name)
        return name


def _files_of(path: str) -> list[str]:
    """A bag's folder is an input with all that it holds."""
    try:
        return [path, *(os.path.join(path, name) for name in os.listdir(path))]
    except (OSError, ValueError):
        return [path]


def _marks(path: str) -> set[object]:
    """What two names of one file share: through links, and on a disk that ignores letter case."""
    marks: set[object] = {os.path.realpath(path).casefold()} if "\0" not in path else set()
    if os.path.exists(path) and (status := os.stat(path)).st_ino:
        marks.add((status.st_dev, status.st_ino))
    return marks


def save(path: str, content: bytes) -> None:
    """The file takes its name only once it is whole, so a failure leaves what was there before."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # A pipe or a device.
            Path(path).write_bytes(content)
            return
        target = os.path.realpath(path)
        draft = os.path.join(os.path.dirname(target), f".stlx-{os.urandom(8).hex()}")
        try:
            with open(draft, "xb") as file:
                file.write(content)
            if os.path.exists(target):
                os.close(os.open(target, os.O_WRONLY))  # One that is read-only stays as it is.
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            with suppress(FileNotFoundError):
                os.remove(draft)
    except OSError as error:
        raise StlxError(f"Cannot write {path}: {error.strerror or error}.") from None


def figure_file(figure: Figure, kind: str, dpi: int = 110) -> bytes:
    figure.savefig(file := io.BytesIO(), format=kind, dpi=dpi)
    return file.getvalue()


def save_figure(figure: Figure, path: str, dpi: int = 110) -> None:
    save(path, figure_file(figure, os.path.splitext(path)[1][1:].lower(), dpi))


def table_file(columns: list[tuple[str, HostArray]]) -> bytes:
    """CSV, with numbers in their shortest exact spelling."""
    file = io.BytesIO()
    text = io.TextIOWrapper(file, "utf-8", newline="")
    table = csv.writer(text, lineterminator="\n")
    table.writerow([inert(name) for name, _ in columns])
    for start in range(0, len(columns[0][1]), _BLOCK):
        cells = [_cells(values[start : start + _BLOCK]) for _, values in columns]
        table.writerows(zip(*cells, strict=True))
    text.flush()
    return file.getvalue()


def _cells(values: HostArray) -> Iterable[object]:
    if values.dtype != object:
        return (values + 0).tolist()  # type: ignore[no-any-return]
    return (inert(cell) if isinstance(cell, str) else cell for cell in values)


def inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, also one it splits off at a `;`."""
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", printable(text))
