"""The text of a requirements file, in whatever encoding it was saved."""

import os

from stlx.syntax.encodings import marked_encoding
from stlx.syntax.node import MAX_TEXT

# More bytes than this are more characters than the limit, in any encoding.
_MAX_BYTES = 4 * (MAX_TEXT + 2)


def read_text(path: str | os.PathLike[str]) -> str:
    """Of a file past the limit, just enough to tell that."""
    with open(os.fspath(path), "rb") as file:
        content = file.read(_MAX_BYTES)
    if encoding := marked_encoding(content):
        return content.decode(encoding, "replace").removeprefix("\ufeff")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def with_plain_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
