"""The files that a command writes: their names, and their contents."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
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
        self._taken = {mark for path in inputs for mark in _marks(path)}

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


def _marks(path: str) -> set[object]:
    """What two names of one file share: through links, and on a disk that ignores letter case."""
    marks: set[object] = {os.path.realpath(path).casefold()} if "\0" not in path else set()
    if os.path.exists(path) and (status := os.stat(path)).st_ino:
        marks.add((status.st_dev, status.st_ino))
    return marks


@contextmanager
def writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StlxError(f"Cannot write {path}: {error.strerror or error}.") from None


def save_figure(figure: Figure, path: str, dpi: int = 110) -> None:
    picture = io.BytesIO()  # Drawn first, so that Ctrl-C leaves no half a file.
    figure.savefig(picture, format=os.path.splitext(path)[1][1:].lower(), dpi=dpi)
    with writing(path), open(path, "wb") as file:
        file.write(picture.getbuffer())


def save_table(path: str, columns: list[tuple[str, HostArray]]) -> None:
    """CSV, with numbers in their shortest exact spelling."""
    with writing(path), open(path, "w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow([_inert(name) for name, _ in columns])
        for start in range(0, len(columns[0][1]), _BLOCK):
            cells = [_cells(values[start : start + _BLOCK]) for _, values in columns]
            table.writerows(zip(*cells, strict=True))


def _cells(values: HostArray) -> Iterable[object]:
    return map(_inert, values) if values.dtype == object else (values + 0).tolist()


def _inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, also one it splits off at a `;`."""
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", printable(text))
