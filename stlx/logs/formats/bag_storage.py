"""Open a bag so that rosbags gives every message, and leave the user's files as they are."""

import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection

from stlx.logs.formats.unpacking import journals_of

_SMALLEST_PAGE = 512


def opened(path: Path, stack: ExitStack) -> Any:
    """rosbags goes by the extension, hands the path to SQLite as a URI, and ignores journals."""
    files, suffix = [*path.iterdir()] if path.is_dir() else [path], ""
    if not path.is_dir():
        with path.open("rb") as file:
            suffix = {b"#": ".bag", b"S": ".db3"}.get(file.read(1), ".mcap")
    if suffix == ".bag":
        return stack.enter_context(rosbag1.Reader(path))
    databases = [each for each in files if (suffix or each.suffix) == ".db3"]
    unsettled = [each for each in databases if journals_of(each)]
    for each in databases:
        if each not in unsettled and each.stat().st_size % _SMALLEST_PAGE:
            raise ValueError("its database ends within a page")  # SQLite would add zeros.
    if unsettled or not path.name.endswith(suffix) or re.search("[#?%]", str(path)):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        path = folder / f"bag{suffix}" if suffix else folder
        for each in files:
            if not each.name.endswith(("-wal", "-shm", "-journal")):
                (_settle if each in unsettled else _link)(
                    each, path if suffix else path / each.name
                )
    return stack.enter_context(rosbag2.Reader(path))


def _link(file: Path, link: Path) -> None:
    try:
        link.symlink_to(file)
    except OSError:  # Windows keeps links for administrators.
        if file.is_file():
            shutil.copyfile(file, link)


def _settle(database: Path, copy: Path) -> None:
    shutil.copyfile(database, copy)
    for journal in journals_of(database):
        shutil.copyfile(journal, f"{copy}-{journal.name.rpartition('-')[2]}")
    with closing(sqlite3.connect(copy)) as connection:
        connection.execute("PRAGMA journal_mode = DELETE")  # To leave a journal, it applies it.


def _in_files(reader: Any) -> list[Connection]:
    """Those that the files of a folder have themselves, whatever its metadata.yaml says."""
    files = getattr(getattr(reader, "storage", None), "storages", ())
    return [each for file in files for each in file.connections]


def connections_of(reader: Any) -> list[Connection]:
    """With any topic whose messages came after a folder's metadata.yaml was last written."""
    listed = [each for each in reader.connections if each.msgcount]
    topics = {each.topic for each in listed}
    later = [each for each in _in_files(reader) if each.msgcount and each.topic not in topics]
    return listed + [each._replace(id=-at) for at, each in enumerate(later, 1)]


def as_stored(reader: Any, connections: Iterable[Connection]) -> Iterator[Connection]:
    """rosbags would skip a topic whose QoS is spelt differently in metadata.yaml and in a file."""
    stored = _in_files(reader)
    for connection in connections:
        same = [each.ext for each in stored if each.topic == connection.topic]
        yield from [connection._replace(ext=ext, digest="") for ext in same] or [connection]


def unlisted_files(path: Path) -> list[str]:
    """Those of a folder that its metadata.yaml does not name, so that rosbags leaves them out."""
    if not path.is_dir():
        return []
    metadata = (path / "metadata.yaml").read_text(errors="replace")
    names = sorted(each.name for each in path.iterdir() if each.suffix in (".db3", ".mcap"))
    return [name for name in names if name not in metadata]
