"""From a path to lines of UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from pathlib import Path

import numpy as np

from stlx.errors import SignalError
from stlx.logs.table import Array, line_error
from stlx.logs.threads import in_parallel
from stlx.syntax.encodings import marked_encoding

_NAME_THE_ENCODING = "give its encoding, such as encoding='cp1251' / --encoding cp1251"


def read_bytes(source: str) -> bytes:
    """The file's content, unpacked if it is compressed."""
    try:
        data = Path(source).read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SignalError(f"{source}: cannot read the file: {reason}.") from error
    try:
        return _unpack(data)
    except Exception as error:  # Each decompressor has its own family of errors.
        raise SignalError(f"{source}: cannot unpack the file: {error}.") from error


def _unpack(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        return gzip.decompress(data)
    if re.match(rb"BZh\d1AY&SY", data):
        return bz2.decompress(data)
    if data.startswith(b"\xfd7zXZ"):
        return lzma.decompress(data)
    if not data.startswith(b"PK\x03\x04"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
        if "xl/workbook.xml" in names or "content.xml" in names:
            raise ValueError("it is a spreadsheet workbook; save the sheet as CSV")
        if len(names) != 1:
            raise ValueError(f"the archive holds {len(names)} files; extract the one to read")
        return archive.read(names[0])


def to_utf8(source: str, data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text, with every line ended by a line feed, and a warning if the encoding is a guess."""
    encoding = marked_encoding(data) or encoding
    warnings = []
    try:
        if encoding or not data.isascii():
            data = data.decode(encoding or "utf-8").encode()
    except (LookupError, ValueError) as error:
        if encoding:
            raise SignalError(
                f"{source}: cannot read the file as {encoding} ({error}). "
                f"If it is not damaged, {_NAME_THE_ENCODING}."
            ) from error
        # Digits are the same in every code page, so a wrong guess garbles names, never values.
        data = data.decode("cp1252", errors="replace").encode()
        warnings.append(
            f"{source} is not UTF-8 and was read as Windows-1252. "
            f"If its names look wrong, {_NAME_THE_ENCODING}."
        )
    # Loggers that lose power leave zeros at the end; DOS tools leave Ctrl-Z.
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    data = _without_lone_returns(data if data.endswith(b"\n") else data + b"\n")
    if (zero := data.find(b"\0")) >= 0:
        raise line_error(
            source,
            data.count(b"\n", 0, zero) + 1,
            "a zero byte, so this is not a text table or a Parquet file. Export it as CSV or, "
            f"if it is text, {_NAME_THE_ENCODING}.",
        )
    return data, warnings


def positions(data: bytes, character: str) -> Array:
    """Every offset of an ASCII character, found in blocks that fit the cache."""
    codes = np.frombuffer(data, np.uint8)
    block = 2**20

    def within(start: int) -> Array:
        return np.flatnonzero(codes[start : start + block] == ord(character)) + start

    return np.concatenate(in_parallel(within, range(0, len(codes) + 1, block)))


def _without_lone_returns(data: bytes) -> bytes:
    if b"\r" not in data or (np.frombuffer(data, np.uint8)[positions(data, "\r") + 1] == 10).all():
        return data
    # Python's csv module ends lines with \r\r\n in a file opened as text on Windows.
    return re.sub(rb"\r{0,2}\n|\r", b"\n", data)
