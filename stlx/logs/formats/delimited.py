"""Text tables: CSV, TSV and columns separated by spaces."""

import io
import re

from stlx.errors import SignalError
from stlx.logs.names import named
from stlx.logs.options import ReadOptions
from stlx.logs.table.cells import MISSING, decimal_marks, possible_marks
from stlx.logs.table.column_names import clock_rank, date_part
from stlx.logs.table.columns import ANY_TEXT, SHORT_TEXT, DelimitedTable
from stlx.logs.table.date_patterns import is_date_or_clock
from stlx.logs.table.header import SEPARATORS, TableLayout, sniff
from stlx.logs.table.rows import find_records
from stlx.logs.table.table import Table

_TOO_LONG_FOR_A_FLOAT = re.compile(r"(?=.{17})\d{6,}[.,]\d+")


def read_delimited(
    source: str, data: bytes, options: ReadOptions, separator: str = "", mark: str = ""
) -> Table:
    """`data` is UTF-8. The separator and the decimal mark are found unless they are given."""
    lines = (line.decode() for line in io.BytesIO(data))
    layout = sniff(source, lines, separator or SEPARATORS)
    names, units = layout.columns()
    width, wanted = len(names), options.columns()
    records = find_records(source, data, layout, width)
    if not len(records.lines):
        raise SignalError(f"{source}: there are no rows of data under the header.")
    table = DelimitedTable(
        source,
        names,
        units,
        mark or options.decimal or _proved_decimal(layout),
        warnings=records.warnings,
        step=layout.step,
        not_signals={column for column in layout.settings if column < width},
        separator=layout.separator,
        records=records,
        as_text=_text_columns(layout, width),
    )
    first = set(range(width))
    if wanted is not None:
        filled = {
            c for row in layout.sample[:5] for c, cell in enumerate(row) if cell not in MISSING
        }
        table.numeric = {c for c in filled & first if c not in table.as_text}
        clocks = {c for c, name in enumerate(names) if clock_rank(name) or date_part(name)}
        first = {0, *clocks, *(first - table.numeric)}
        first.update(column for name in wanted for column in named(table.names, name))
    table.load(sorted(first))
    return table


def _proved_decimal(layout: TableLayout) -> str | None:
    """The mark of the whole file. If there is none, each column has to prove its own."""
    marks = decimal_marks({cell for row in layout.sample[:100] for cell in row})
    return next(iter(marks)) if len(marks) == 1 and layout.separator not in marks else None


def _text_columns(layout: TableLayout, width: int) -> dict[int, str]:
    """The columns to keep as text, to spare them a second pass: dates, long epochs and words."""
    dtypes = {}
    for column, name in enumerate(layout.names[:width]):
        cells = [row[column] for row in layout.sample[:20] if column < len(row)]
        is_epoch = clock_rank(name) and any(map(_TOO_LONG_FOR_A_FLOAT.fullmatch, cells))
        if is_epoch or any(is_date_or_clock(cell[:100]) for cell in cells):
            dtypes[column] = SHORT_TEXT
        elif not all(map(possible_marks, cells)):
            dtypes[column] = ANY_TEXT
    return dtypes
