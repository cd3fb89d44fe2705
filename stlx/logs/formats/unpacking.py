"""From a path to a file's content, unpacked if it is compressed."""

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from stlx.errors import SignalError

HEAD = 4096
"""How many of a file's first bytes tell its format."""
_RATIO, _FLOOR = 200, 2**28
_BLOCK = 2**22
_PACKINGS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def expansion_limit(size: int) -> int:
    """What a file of this size may expand to. Real logs stay far below it."""
    return max(_RATIO * size, _FLOOR)


def too_large(source: str, size: int) -> SignalError:
    return SignalError(
        f"{source}: the file expands past the limit of {expansion_limit(size) >> 20:,} MiB "
        f"({_RATIO} times its size, and at least {_FLOOR >> 20} MiB). If it is sound, unpack it "
        "or save it without compression."
    )


def content_of(source: str, stays_on_disk: Callable[[bytes], bool]) -> tuple[Path | bytes, bytes]:
    """The content, or its path if its first bytes say to leave it there; and those bytes."""
    try:
        with open(source, "rb", buffering=0) as file:
            if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                if stays_on_disk(head := file.read(HEAD)):
                    return Path(source).absolute(), head
                file.seek(0)
            data = file.read()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SignalError(f"{source}: cannot read the file: {reason}.") from error
    data = unpacked(source, data)
    return data, data[:HEAD]


def is_packed(head: bytes) -> bool:
    return any(re.match(mark, head) for mark in _PACKINGS)


def unpacked(source: str, data: bytes) -> bytes:
    """A workbook stays as it is."""
    try:
        with ExitStack() as files:
            file = _opened(source, data, files)
            return data if file is None else _all_of(source, file, len(data))
    except SignalError:
        raise
    except Exception as error:  # Each decompressor has its own family of errors.
        raise SignalError(
            f"{source}: cannot unpack the file, which is damaged or cut short: {error}."
        ) from error


def _opened(source: str, data: bytes, files: ExitStack) -> IO[bytes] | None:
    for mark, opener in _PACKINGS.items():
        if re.match(mark, data):
            return files.enter_context(opener(io.BytesIO(data)))  # type: ignore[no-any-return]
    if not data.startswith(b"PK\x03\x04"):
        return None
    archive = files.enter_context(zipfile.ZipFile(io.BytesIO(data)))
    if sum(member.file_size for member in archive.infolist()) > expansion_limit(len(data)):
        raise too_large(source, len(data))
    names = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
    if not _WORKBOOK_PARTS.isdisjoint(names):
        return None
    if len(names) != 1:
        raise SignalError(
            f"{source}: the archive holds {len(names)} files. Extract the one to read."
        )
    return files.enter_context(archive.open(names[0]))


def _all_of(source: str, file: IO[bytes], size: int) -> bytes:
    content = io.BytesIO()
    while content.write(file.read(_BLOCK)):
        if content.tell() > expansion_limit(size):
            raise too_large(source, size)
    return content.getvalue()


def journals_of(database: Path) -> list[Path]:
    """The files in which SQLite keeps changes that a crash left it no time to settle."""
    beside = [Path(f"{database.resolve()}-{ending}") for ending in ("wal", "journal")]
    return [each for each in beside if each.is_file() and each.stat().st_size]
