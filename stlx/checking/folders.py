"""The logs in a folder and below it, and the files there that are none."""

import csv
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

from stlx.checking.outputs import inert
from stlx.logs.formats import is_binary
from stlx.syntax.encodings import marked_encoding
from stlx.syntax.formulas import Formula

# A file of one of these kinds that cannot be read is an error, and so is never passed over.
_LOGS = re.compile(
    r"(?is).*\.(csv|tsv|parquet|jsonl|ndjson|xls[xmb]?|ods|mat|lvm|bag|mcap|db3|ulg|mf4|mdf"
    r"|gz|bz2|xz|zip|zst|blf|asc|tdms|h5|hdf5|feather)"
)
_OTHERS = re.compile(
    r"(?is).*\.(stl|spec|png|jpe?g|svg|gif|webp|eps|bmp|tiff?|pdf|mp4|avi|mov|mkv|wav|md|rst|html?"
    r"|xml|ya?ml|toml|ini|cfg|dbc|docx?|pptx?|odt|py|pyc|ipynb|m|sh|bat|dot|gv|db|db3-\w+|lock)"
)
_HIDDEN = (".", "~$", "__MACOSX")
_BAG_FILE = re.compile(r"(?s).*_0\.(db3|mcap)(\.zstd)?")
_OWN_JSON = re.compile(r'\s*\[\s*{\s*"(requirement|name)":')
_CELLS = re.compile(r"[^\s,;|]+")
_HEAD = 2**16


def is_a_bag(folder: str) -> bool:
    """Other tools write a `metadata.yaml` too."""
    try:
        with open(os.path.join(folder, "metadata.yaml"), "rb") as file:
            head = file.read(_HEAD)
        return b"rosbag2" in head or any(map(_BAG_FILE.fullmatch, os.listdir(folder)))
    except OSError:
        return False


class Folders:
    def __init__(self, requirements: Mapping[str, Formula], requirements_path: str) -> None:
        signals = {name for formula in requirements.values() for name in formula.signals}
        self._trace_columns = set(map(inert, requirements)) - signals
        self._requirements_path = requirements_path
        self.skipped: list[str] = []

    def logs_in(self, folder: str) -> list[str]:
        return sorted(self._walk(folder, set()))

    def _walk(self, folder: str, seen: set[str]) -> Iterator[str]:
        seen.add(os.path.realpath(folder))
        try:
            names = sorted(os.listdir(folder))
        except OSError:
            yield folder  # To read it gives the error.
            return
        for name in names:
            path = os.path.join(folder, name)
            if name.startswith(_HIDDEN):
                self.skipped.append(path)
            elif not os.path.isdir(path):
                if self._is_a_log(path):
                    yield path
                else:
                    self.skipped.append(path)
            elif is_a_bag(path):
                yield path
            elif os.path.realpath(path) in seen:  # A link may lead in a circle.
                self.skipped.append(path)
            else:
                yield from self._walk(path, seen)

    def _is_a_log(self, path: str) -> bool:
        is_a_device = os.path.exists(path) and not os.path.isfile(path)
        if is_a_device or _OTHERS.fullmatch(path) or self._is_the_requirements(path):
            return False
        try:
            with open(path, "rb") as file:
                head = file.read(_HEAD)
        except OSError:
            return True  # To read it gives the error.
        text = head.decode(marked_encoding(head) or "utf-8", "replace")
        if _OWN_JSON.match(text) or self._is_a_trace(text):
            return False
        return bool(_LOGS.fullmatch(path)) or is_binary(head) or _has_rows(text)

    def _is_the_requirements(self, path: str) -> bool:
        with suppress(OSError, ValueError):
            return os.path.samefile(path, self._requirements_path)
        return False

    def _is_a_trace(self, text: str) -> bool:
        """Its columns are the times, and then requirements."""
        with suppress(csv.Error):
            _, *names = next(csv.reader([text.partition("\n")[0]])) or [""]
            return bool(names) and self._trace_columns.issuperset(names)
        return False


def _has_rows(text: str) -> bool:
    """Whether a file of no telling name has lines of numbers or of JSON, and not just prose."""

    def is_a_row(line: str) -> bool:
        cells = _CELLS.findall(line)
        numbers = sum(cell.strip("\"'+-.")[:1].isdigit() for cell in cells)
        is_json = line.startswith("{") and line.endswith("}")
        return is_json or (numbers > 0 and 2 * numbers >= len(cells))

    lines = list(filter(None, map(str.strip, text.splitlines())))
    rows = sum(map(is_a_row, lines))
    return "\0" not in text.rstrip("\0") and rows > 0 and 3 * rows >= len(lines)
