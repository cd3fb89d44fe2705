"""From bytes to lines of UTF-8."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

import numpy as np

from stlx.errors import SignalError
from stlx.logs.table.table import NumpyArray, line_error
from stlx.syntax.encodings import marked_encoding
from stlx.threads import in_parallel

_NAME_THE_ENCODING = "give its encoding, such as encoding='cp1251' / --encoding cp1251"
ZERO_BYTE = (
    "a zero byte, so this is neither text nor a format that stlx reads. Export it as CSV or, "
    f"if it is text, {_NAME_THE_ENCODING}."
)
# Python's csv module ends lines with \r\r\n in a file opened as text on Windows.
_LINE_END = r"\r{0,2}\n|\r"
# Loggers that lose power leave zeros at the end; DOS tools leave Ctrl-Z.
_FILLER = "\0\x1a"
LONGEST_LINE = 2**24
"""Of a stream, which may never end one."""


def to_utf8(source: str, data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text, with every line ended by a line feed, and a warning if the encoding is a guess."""
    encoding = marked_encoding(data) or encoding
    warnings = []
    if encoding:
        with _as_errors(source, encoding):
            data = data.decode(encoding).encode()
    elif not data.isascii():
        text, is_guess = _unmarked(data)
        data = text.encode()
        if is_guess:
            warnings.append(
                f"{source} is not UTF-8 and was read as Windows-1252. "
                f"If its names look wrong, {_NAME_THE_ENCODING}."
            )
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(_FILLER.encode())
    data = _without_lone_returns(data if data.endswith(b"\n") else data + b"\n")
    if (zero := data.find(b"\0")) >= 0:
        raise line_error(source, data.count(b"\n", 0, zero) + 1, ZERO_BYTE)
    return data, warnings


def arriving_lines(
    source: str, chunks: Iterator[bytes], encoding: str | None
) -> Iterator[list[str]]:
    """The lines that each chunk completes. Only a last one that was not ended lacks a line feed."""
    first = next(chunks, b"")
    encoding = marked_encoding(first) or encoding
    with _as_errors(source, encoding):
        " ".encode(encoding or "latin-1")  # This refuses a codec that is not for text.
        # Latin-1 keeps every byte, until there is a whole line to guess the encoding of.
        decoder = codecs.getincrementaldecoder(encoding or "latin-1")()

    def decoded(line: str) -> str:
        is_known = encoding or line.isascii()
        return (line if is_known else _unmarked(line.encode("latin-1"))[0]).removeprefix("\ufeff")

    pieces, size, after_return = list[str](), 0, False  # Of the line that has yet to end.
    for chunk in chain([first], chunks):
        with _as_errors(source, encoding):
            text = decoder.decode(chunk)
        if not text:
            continue
        # A line is given out at its carriage return, and the rest of its ending comes later.
        new = re.sub(r"\A\r?\n", "", text, count=1) if after_return else text
        *lines, rest = (re.sub(_LINE_END, "\n", new) if "\r" in new else new).split("\n")
        after_return = text.endswith("\r")
        if size + len(lines[0] if lines else rest) > LONGEST_LINE:
            raise SignalError(
                f"The next line is longer than the limit of {LONGEST_LINE:,} characters. Send "
                "each sample on a line of its own."
            )
        if lines:
            lines[0], pieces, size = "".join([*pieces, lines[0]]), [], 0
        pieces.append(rest)
        size += len(rest)
        yield [decoded(line) + "\n" for line in lines]
    if rest := "".join(pieces).rstrip(_FILLER):
        yield [decoded(rest)]


def _unmarked(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    try:
        return data.decode(), False
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess garbles names, never values.
        return data.decode("cp1252", errors="replace"), True


@contextmanager
def _as_errors(source: str, encoding: str | None) -> Iterator[None]:
    try:
        yield
    except (LookupError, ValueError) as error:
        raise SignalError(
            f"{source}: cannot read the file as {encoding} ({error}). "
            f"If it is not damaged, {_NAME_THE_ENCODING}."
        ) from error


def positions(data: bytes, character: str) -> NumpyArray:
    """Every offset of an ASCII character, found in blocks that fit the cache."""
    codes = np.frombuffer(data, np.uint8)
    block = 2**20

    def within(start: int) -> NumpyArray:
        return np.flatnonzero(codes[start : start + block] == ord(character)) + start

    return np.concatenate(in_parallel(within, range(0, len(codes) + 1, block)))


def _without_lone_returns(data: bytes) -> bytes:
    if b"\r" not in data or (np.frombuffer(data, np.uint8)[positions(data, "\r") + 1] == 10).all():
        return data
    return re.sub(_LINE_END.encode(), b"\n", data)
