"""Text tables: CSV, TSV and columns separated by spaces."""

import io
import re
from itertools import islice

from stlx.errors import SignalError
from stlx.evaluation.time_names import time_rank
from stlx.logs.cells import MISSING, decimal_marks, possible_marks
from stlx.logs.columns import SHORT_TEXT, DelimitedTable, LazyColumns
from stlx.logs.dates import is_date_or_clock
from stlx.logs.layout import Layout, find_layout
from stlx.logs.records import find_records
from stlx.logs.source import to_utf8
from stlx.logs.table import Table, named

# The longer head is for files whose data starts after hundreds of lines of settings.
_HEAD_LINES = (100, 3000)
_TOO_LONG_FOR_A_FLOAT = re.compile(r"(?=.{17})\d{6,}[.,]\d+")


def read_delimited(
    source: str, data: bytes, encoding: str | None, decimal: str | None, wanted: list[str] | None
) -> Table:
    data, guesses = to_utf8(source, data, encoding)
    layout = _sniff(source, data)
    width = 1 + max(
        column
        for column, name in enumerate(layout.names)
        if name or any(any(row[column : column + 1]) for row in layout.sample)
    )
    records = find_records(source, data, layout, width)
    if not len(records.lines):
        raise SignalError(f"{source}: there are no rows of data under the header.")
    table = DelimitedTable(
        source,
        [name or f"column {column + 1}" for column, name in enumerate(layout.names[:width])],
        (layout.units + [""] * width)[:width],
        decimal or _proved_decimal(layout),
        warnings=guesses + records.warnings,
        separator=layout.separator,
        records=records,
    )
    as_text = _text_columns(layout, width)
    first = set(range(width))
    if wanted is not None:
        filled = {
            c for row in layout.sample[:5] for c, cell in enumerate(row) if cell not in MISSING
        }
        table.numeric = {c for c in filled & first if c not in as_text}
        first = {c for c in first if c == 0 or c not in table.numeric or time_rank(table.names[c])}
        first.update(column for name in wanted for column in named(table.names, name))
    table.columns = LazyColumns(table, first, as_text)
    return table


def _sniff(source: str, data: bytes) -> Layout:
    def layout_of(lines: int) -> Layout:
        head = islice(io.BytesIO(data), lines)
        return find_layout(source, [line.decode().removesuffix("\n") for line in head])

    short, long = _HEAD_LINES
    try:
        layout = layout_of(short)
    except SignalError:
        return layout_of(long)
    return layout if any(map(time_rank, layout.names)) else layout_of(long)


def _proved_decimal(layout: Layout) -> str | None:
    """The mark of the whole file. If there is none, each column has to prove its own."""
    marks = decimal_marks({cell for row in layout.sample[:100] for cell in row})
    return next(iter(marks)) if len(marks) == 1 and layout.separator not in marks else None


def _text_columns(layout: Layout, width: int) -> dict[int, object]:
    """The columns to keep as text, to spare them a second pass: dates, long epochs and words."""
    dtypes: dict[int, object] = {}
    for column, name in enumerate(layout.names[:width]):
        cells = [row[column] for row in layout.sample[:20] if column < len(row)]
        is_epoch = time_rank(name) and any(map(_TOO_LONG_FOR_A_FLOAT.fullmatch, cells))
        if is_epoch or any(is_date_or_clock(cell[:100]) for cell in cells):
            dtypes[column] = SHORT_TEXT
        elif not all(map(possible_marks, cells)):
            dtypes[column] = object
    return dtypes
