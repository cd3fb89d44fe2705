"""One reader for each format, chosen by a file's first bytes. A file goes through these in order:

1. `unpacking` gives its content, and `unsupported` names a format that is known but not read.
2. `delimited`, `json_lines` and `apache_parquet` read in the user's own process.
3. `worker_process` runs `bag` (with `bag_storage`, `ros_messages` and `second_core`), `ulog`, `mdf`
   (with `mdf_conversions`), `workbook` (with `workbook_times`) and `matlab` (with
   `modelica_columns`).

A reader that needs the `formats` extra is a module here with one function, which runs in the worker
process: `read(source, path, options)`. It returns a `Table`, whose clock is then found by the rules
for all tables, or a `RecordedLog` of the signals in `options.signals`.
"""

import io
import os
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, Self

from stlx.errors import SignalError, missing_extra
from stlx.logs.formats.apache_parquet import read_parquet
from stlx.logs.formats.json_lines import is_json_lines, read_json_lines
from stlx.logs.formats.unpacking import HEAD, content_of, is_packed, journals_of, unpacked
from stlx.logs.formats.unsupported import refusal
from stlx.logs.options import ReadOptions
from stlx.logs.signals.from_recording import Loader, RecordedLog
from stlx.logs.table.decoding import to_utf8
from stlx.logs.table.table import Table
from stlx.storage import Storable


class FileFormat(NamedTuple):
    description: str
    mark: bytes
    """A pattern for its first bytes."""
    reader: str
    library: str
    has_own_clocks: bool


_ROS2_FOLDER = FileFormat("a ROS 2 bag", b"", "bag", "rosbags", True)
_WORKBOOK = FileFormat(
    "a workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", "workbook", "python_calamine", False
)
# Version 4 has no signature, only the header of its first variable.
_MAT = rb"MATLAB 5\.0|[\0-\x34]\0\0\0.{8}[\0\1]\0\0\0[\2-\x40]\0\0\0[A-Za-z][\w\0]"
FORMATS = (
    FileFormat("a ROS 1 bag", rb"#ROSBAG V", "bag", "rosbags", True),
    FileFormat("a ROS 2 bag", rb"\x89MCAP|SQLite format 3\0", "bag", "rosbags", True),
    FileFormat("a ULog", rb"ULog\x01\x12\x35", "ulog", "pyulog", True),
    FileFormat("an MDF file", rb"MDF {5}\d|UnFinMF ", "mdf", "asammdf", True),
    FileFormat("a MATLAB file", _MAT, "matlab", "scipy", False),
    _WORKBOOK,
)


def _format_of(head: bytes) -> FileFormat | None:
    return next((each for each in FORMATS if re.match(each.mark, head, re.DOTALL)), None)


def _stays_on_disk(head: bytes) -> bool:
    # A zip has to be opened to tell a workbook from a packed table.
    return _format_of(head) not in (None, _WORKBOOK)


def is_binary(head: bytes) -> bool:
    """Whether a stream that starts so has to be read whole."""
    return bool(
        _format_of(head) or is_packed(head) or head.startswith(b"PAR1\x15") or refusal(head)
    )


def prepare_for(source: str) -> None:
    """Have the reader of this file start up meanwhile. Whatever is wrong is found later."""
    found: FileFormat | None = _ROS2_FOLDER if os.path.isdir(source) else None
    if os.path.isfile(source):
        with suppress(OSError), open(source, "rb") as file:
            found = _format_of(file.read(HEAD))
    if found is not None:
        from stlx.logs.formats import worker_process

        worker_process.start(f"{__name__}.{found.reader}")


def open_file(
    source: str, data: bytes | None, options: ReadOptions, is_joined: bool
) -> tuple[Table | Loader, str]:
    """What is in `data`, or else in the file; and a description of its format."""
    content: Path | bytes
    if data is not None:
        content = unpacked(source, data)
        found = _format_of(content[:HEAD])
    elif os.path.isdir(source):
        content, found = _bag_folder(source), _ROS2_FOLDER
    else:
        content, head = content_of(source, _stays_on_disk)
        found = _format_of(head)
    if options.sheet is not None and found is not _WORKBOOK and not is_joined:
        raise SignalError(f"{source} is no workbook, so leave out sheet= / --sheet.")
    if found is None:
        assert isinstance(content, bytes)
        return _table(source, content, options), "a table"
    file = BinaryFile(source, content, found, options, _stamp(content))
    if found.has_own_clocks:
        return Loader(source, file, options), found.description
    _require_pandas()
    return file.read(options), found.description


def _bag_folder(source: str) -> Path:
    if not os.path.isfile(os.path.join(source, "metadata.yaml")):
        raise SignalError(
            f"{source} is a folder, and has no metadata.yaml as that of a ROS 2 bag does. "
            "Give a file within it."
        )
    return Path(source).absolute()


def _table(source: str, data: bytes, options: ReadOptions) -> Table:
    if reason := refusal(data[:HEAD]):
        raise SignalError(f"{source} is {reason}")
    _require_pandas()
    from stlx.logs.formats.delimited import read_delimited

    if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return read_parquet(source, data, options)
    data, guesses = to_utf8(source, data, options.encoding)
    is_json = is_json_lines(map(bytes.decode, io.BytesIO(data)))
    table = (read_json_lines if is_json else read_delimited)(source, data, options)
    table.warnings[:0] = guesses
    return table


def _require_pandas() -> None:
    try:
        import pandas  # noqa: F401
    except ImportError as error:
        raise missing_extra("read_log", "cli") from error


def _stamp(content: Path | bytes) -> object:
    """What changes when a file is written again."""
    if isinstance(content, bytes):
        return None
    try:
        statuses = [each.stat() for each in [content, *journals_of(content)]]
    except OSError:
        return None
    return sum(each.st_size for each in statuses), max(each.st_mtime_ns for each in statuses)


@dataclass
class BinaryFile(Storable, kind="log file"):
    """One that the worker process reads. Calling it gives a recording of the signals named."""

    source: str
    content: Path | bytes
    format: FileFormat
    options: ReadOptions
    stamp: object

    def _to_plain(self) -> Any:
        content = self.content if isinstance(self.content, bytes) else str(self.content)
        return self.source, content, self.format.description, vars(self.options), self.stamp

    @classmethod
    def _from_plain(cls, plain: Any) -> Self:
        source, content, description, options, stamp = plain
        content = content if isinstance(content, bytes) else Path(content)
        found = next(each for each in FORMATS if each.description == description)
        return cls(source, content, found, ReadOptions(**options), stamp)

    def read(self, options: ReadOptions) -> Any:
        from stlx.logs.formats import worker_process  # Here, so that `import stlx` stays quick.

        source, (description, _, reader, library, _) = self.source, self.format
        if _stamp(self.content) != self.stamp:
            raise SignalError(f"{source} has changed or gone since it was opened. Read it again.")
        try:
            if find_spec(library) is None:
                raise ImportError(library)
            return worker_process.read(
                f"{__name__}.{reader}", source, description, self.content, options
            )
        except ImportError as error:
            raise missing_extra(f"{source} is {description}. Reading it", "formats") from error

    def __call__(self, signals: Collection[str]) -> RecordedLog:
        recording: RecordedLog = self.read(replace(self.options, signals=list(signals)))
        return recording
