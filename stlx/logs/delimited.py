"""Text tables: CSV, TSV and columns separated by spaces."""

import io
import re
import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from stlx.errors import SignalError
from stlx.logs.cells import MISSING, decimal_marks, number
from stlx.logs.layout import Layout, find_layout, split
from stlx.logs.names import time_rank
from stlx.logs.records import Records, find_records
from stlx.logs.source import to_utf8
from stlx.logs.table import Array, Table

# The longer head is for files whose data starts after hundreds of lines of settings.
_HEAD_LINES = (100, 3000)
_TOO_LONG_FOR_A_FLOAT = re.compile(r"(?=.{17})\d{6,}[.,]\d+")


@dataclass(eq=False, kw_only=True)
class DelimitedTable(Table):
    separator: str
    records: Records

    def place(self, row: int) -> str:
        return f"line {self.records.lines[row]:,}"

    def cell(self, row: int, column: int) -> str:
        start, end = self.records.starts[row : row + 2]
        cells = split(self.records.body[start:end].decode(), self.separator)
        return cells[column] if column < len(cells) else ""

    def text(self, column: int) -> Array:
        return self.parse([column], {column})[0]

    def parse(self, columns: list[int], as_text: set[int]) -> list[Array]:
        """One pass of pandas' C parser. What it cannot read as numbers comes back as text."""
        # Where the mark is unproved, cells with the less likely one stay text until they are read.
        decimal = self.decimal or ("," if self.separator == ";" else ".")
        options: dict[str, Any] = {
            "dtype": dict.fromkeys(as_text, object),
            "na_values": {column: MISSING for column in columns if column not in as_text},
        }
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    io.BytesIO(self.records.body),
                    sep=self.separator,
                    decimal=decimal,
                    header=None,
                    names=range(len(self.names)),
                    usecols=columns,
                    index_col=False,
                    keep_default_na=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    **options,
                )
        except (ValueError, OverflowError) as error:
            if isinstance(error, OverflowError) and not as_text.issuperset(columns):
                return self.parse(columns, set(columns))
            raise SignalError(f"{self.source}: cannot read the rows: {error}") from error
        if len(frame) != len(self.records.lines):
            raise SignalError(f"{self.source}: cannot tell the rows apart. Check its quotes.")
        arrays = {column: frame[column].to_numpy() for column in columns}
        mixed = [
            column
            for column, array in arrays.items()
            if array.dtype == object and column not in as_text
            if infer_dtype(array, skipna=False) != "string"
        ]
        if mixed:
            arrays.update(zip(mixed, self.parse(mixed, set(mixed)), strict=True))
        return list(arrays.values())


def read_delimited(source: str, data: bytes, encoding: str | None, decimal: str | None) -> Table:
    data, guesses = to_utf8(source, data, encoding)
    layout = _sniff(source, data)
    width = 1 + max(
        column
        for column, name in enumerate(layout.names)
        if name or any(any(row[column : column + 1]) for row in layout.sample)
    )
    body = data[_offset_of_line(data, layout.lines_above_data) :]
    records = find_records(source, body, layout, width)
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
    table.columns = table.parse(list(range(width)), _text_columns(layout, width))
    return table


def _offset_of_line(data: bytes, line: int) -> int:
    offset = 0
    for _ in range(line):
        offset = data.find(b"\n", offset) + 1 or len(data)
    return offset


def _sniff(source: str, data: bytes) -> Layout:
    def layout_of(lines: int) -> Layout:
        return find_layout(source, data[: _offset_of_line(data, lines)].decode().split("\n")[:-1])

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


def _text_columns(layout: Layout, width: int) -> set[int]:
    """The columns to keep as text, to spare them a second pass: words, dates and long epochs."""
    words, epochs = set(), []
    for column in range(width):
        cells = [row[column] for row in layout.sample[:20] if column < len(row)]
        if any(number(cell, ".") is None and number(cell, ",") is None for cell in cells):
            words.add(column)
        elif any(map(_TOO_LONG_FOR_A_FLOAT.fullmatch, cells)):
            epochs.append(column)
    return words | {c for c in epochs if c == epochs[0] or time_rank(layout.names[c])}
