"""Check that every row has the header's cells. Pandas would pad a short row in silence."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from stlx.logs.layout import COMMENT, Layout
from stlx.logs.table import Array, line_error, quoted


@dataclass(frozen=True)
class Records:
    """The rows of data alone. Row `i` is `body[starts[i]:starts[i + 1]]`, on line `lines[i]`."""

    body: bytes
    starts: Array
    lines: Array
    warnings: list[str]


def find_records(source: str, body: bytes, layout: Layout, width: int) -> Records:
    """Drop blank lines and comments, and refuse rows that do not have `width` cells."""
    if layout.separator == " ":
        body = _single_spaced(body)
    starts = np.append(0, np.flatnonzero(np.frombuffer(body, np.uint8) == ord("\n")) + 1)
    count, first_line = len(starts) - 1, layout.lines_above_data + 1
    dropped, continued = np.zeros(count, bool), np.zeros(count, bool)
    warnings = []

    def text(index: int) -> str:
        return body[starts[index] : starts[index + 1]].decode()

    last = next((i for i in reversed(range(count)) if text(i).strip("\n\t ,;|`")), -1)
    dropped[last + 1 :] = True
    for index in _unusual_lines(body, layout, width, count):
        if continued[index] or dropped[index]:
            continue
        line = text(index)
        if COMMENT.match(line) or (width > 1 and not line.strip("\n\t ,;|")):
            dropped[index] = True
            continue
        try:
            cells, spanned = _record(map(text, range(index, count)), layout.separator)
        except csv.Error as error:
            reason = f"a quote is not closed, or a cell is too long, in {quoted(line.strip())}."
            raise line_error(source, first_line + index, reason) from error
        continued[index + 1 : index + spanned] = True
        dropped[index : index + spanned] = False
        if 0 < index == last and len(cells) < width:
            dropped[index] = True
            warnings.append(
                f"{source}: left out the last line ({first_line + index:,}), which has only "
                f"{len(cells)} of {width} cells: {quoted(line.strip())}."
            )
        elif len(cells) < width or any(cell.strip() for cell in cells[width:]):
            raise line_error(
                source,
                first_line + index,
                f"the row has {len(cells)} cell(s) but the header has {width}: "
                f"{quoted(line.strip())}. Give it one cell for each name, empty if need be, "
                "and put quotes around cells that hold the separator.",
            )
    if dropped.any():
        edges = starts[np.flatnonzero(np.diff(~dropped, prepend=False, append=False))]
        body = b"".join(memoryview(body)[start:end] for start, end in edges.reshape(-1, 2))
        starts = np.append(0, np.cumsum(np.diff(starts) * ~dropped))
    rows = np.flatnonzero(~(dropped | continued))
    return Records(body, np.append(starts[rows], len(body)), rows + first_line, warnings)


def _unusual_lines(body: bytes, layout: Layout, width: int, count: int) -> list[int]:
    """The lines that need a closer look, judged from their punctuation alone for speed."""
    separator = layout.separator.encode()
    others = bytes(set(range(256)) - set(separator + b'\n"#'))
    # Two quotes with no separator between them enclose an ordinary cell.
    skeleton = body.translate(None, others).replace(b'""', b"")
    usual = separator * (width - 1)
    if skeleton == (usual + b"\n") * count:
        return []
    return [index for index, line in enumerate(skeleton.split(b"\n")[:-1]) if line != usual]


def _record(lines: Iterator[str], separator: str) -> tuple[list[str], int]:
    """The cells of the record that starts with the first of these lines, and how many it spans."""
    first = next(lines)
    cells = next(csv.reader([first], delimiter=separator, skipinitialspace=True))
    if not cells or not cells[-1].endswith("\n"):
        return cells or [""], 1
    # Strict, so that a stray quote cannot swallow the rows up to the next one.
    rest = chain([first], lines)
    reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
    return next(reader), reader.line_num


def _single_spaced(body: bytes) -> bytes:
    codes = np.frombuffer(body.replace(b"\t", b" "), np.uint8)
    repeated = (codes == ord(" ")) & (np.roll(codes, 1) == ord(" "))
    spaced: bytes = b"\n" + codes[~repeated].tobytes()
    return spaced.replace(b"\n ", b"\n").replace(b" \n", b"\n")[1:]
