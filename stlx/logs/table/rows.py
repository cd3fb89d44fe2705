"""Check that every row has the header's cells. Pandas would pad a short row in silence."""

import csv
import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from stlx.logs.table.decoding import positions
from stlx.logs.table.first_lines import is_comment
from stlx.logs.table.header import TableLayout
from stlx.logs.table.table import NumpyArray, RowSpans, line_error, quoted
from stlx.threads import in_parallel

_BLANK = "\r\n\t ,;|"
RUN_TITLE = re.compile(r"(?i)\W*(?:step|run|sweep|segment|channels)\b")


def find_records(source: str, body: bytes, layout: TableLayout, width: int) -> RowSpans:
    """Drop blank lines and comments, and refuse rows that do not have `width` cells."""
    if layout.separator == " ":
        body = _single_spaced(body)
    starts = np.append(0, positions(body, "\n") + 1)[layout.lines_above_data :]
    count = len(starts) - 1
    first_line = layout.lines_above_data + 1
    dropped = np.zeros(count, bool)
    continued = np.zeros(count, bool)
    warnings = [f"{source}: {layout.doubt}"] if layout.doubt else []

    def text(index: int) -> str:
        return body[starts[index] : starts[index + 1]].decode()

    last = next((i for i in reversed(range(count)) if text(i).strip(_BLANK + "`")), -1)
    dropped[last + 1 :] = True
    maybe_comments = np.isin(np.frombuffer(body, np.uint8)[starts[:-1]], list(b"#%/`"))
    unusual = _unusual_lines(body, starts, layout.separator, width)
    for index in sorted({*unusual, *np.flatnonzero(maybe_comments).tolist()}):
        if continued[index] or dropped[index]:
            continue
        line = text(index)
        is_blank = width > 1 and not line.strip(_BLANK)
        if is_blank or is_comment(line, layout.separator, layout.names[:width]):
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
        elif len(cells) < width and RUN_TITLE.match(line):
            raise line_error(source, first_line + index, several_runs(line))
        elif len(cells) < width or any(map(str.strip, cells[width + layout.spare :])):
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
    return RowSpans(body, np.append(starts[rows], len(body)), rows + first_line, warnings)


def several_runs(line: str) -> str:
    return (
        f"{quoted(line.strip())} starts another run, as in an export of stepped runs. Export one "
        "step at a time, or number the runs in a column and give read_groups(by=) / --by NAME."
    )


def _unusual_lines(body: bytes, starts: NumpyArray, separator: str, width: int) -> list[int]:
    """The lines that need a closer look, judged from their punctuation alone for speed."""
    if body.find(b'"', starts[0]) < 0:
        counts = _count_in_lines(body, starts, separator)
        return list(np.flatnonzero(counts != width - 1).tolist())
    others = bytes(set(range(256)) - set(f'{separator}\n"'.encode()))
    # Two quotes with no separator between them enclose an ordinary cell.
    skeleton = body[starts[0] :].translate(None, others).replace(b'""', b"")
    usual = separator.encode() * (width - 1)
    if skeleton == (usual + b"\n") * (len(starts) - 1):
        return []
    return [index for index, line in enumerate(skeleton.split(b"\n")[:-1]) if line != usual]


def _count_in_lines(body: bytes, starts: NumpyArray, character: str) -> NumpyArray:
    """For speed, in blocks that fit the cache and with the narrowest sums that are safe."""
    codes = np.frombuffer(body, np.uint8)
    counts = np.zeros(len(starts) - 1, np.int64)
    block = 2**14

    def count_from(first: int) -> None:
        edges = starts[first : first + block + 1]
        found = (codes[edges[0] : edges[-1]] == ord(character)).view(np.uint8)
        dtype = np.min_scalar_type(np.diff(edges).max())
        counts[first : first + block] = np.add.reduceat(found, edges[:-1] - edges[0], dtype=dtype)

    in_parallel(count_from, range(0, len(counts), block))
    return counts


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
    codes = np.frombuffer(body.translate(bytes.maketrans(b"\t\r", b"  ")), np.uint8)
    repeated = (codes == ord(" ")) & (np.roll(codes, 1) == ord(" "))
    spaced: bytes = b"\n" + codes[~repeated].tobytes()
    return spaced.replace(b"\n ", b"\n").replace(b" \n", b"\n")[1:]
