"""The encoding that a text file shows by its first bytes."""

import codecs
import re

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def marked_encoding(data: bytes) -> str | None:
    """By a byte-order mark, or by the zero bytes of ASCII letters in UTF-16."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if re.match(rb"[^\0]\0[^\0]", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"\0[^\0].[^\0]", data) else None
