"""Text tables: CSV, TSV and columns separated by spaces."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, cast

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from stlx.errors import SignalError
from stlx.logs.cells import MISSING, decimal_marks, number
from stlx.logs.dates import is_date_or_clock
from stlx.logs.layout import Layout, find_layout, split
from stlx.logs.names import time_rank
from stlx.logs.records import Records, find_records
from stlx.logs.source import to_utf8
from stlx.logs.table import Array, Table
from stlx.threads import in_parallel

# The longer head is for files whose data starts after hundreds of lines of settings.
_HEAD_LINES = (100, 3000)
_ROWS_AT_ONCE = 2**16
# Fixed-width bytes spare the making of a Python string for each date.
_SHORT_TEXT = "S40"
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
        return self.parse([column], {column: object})[0]

    def parse(self, columns: list[int], as_text: dict[int, object]) -> list[Array]:
        """One pass of pandas' C parser. What it cannot read as numbers comes back as text."""
        # Where the mark is unproved, cells with the less likely one stay text until they are read.
        decimal = self.decimal or ("," if self.separator == ";" else ".")
        options: dict[str, Any] = {
            "dtype": as_text,
            "na_values": {column: MISSING for column in columns if column not in as_text},
        }

        def read(span: tuple[int, int]) -> pd.DataFrame:
            return pd.read_csv(  # type: ignore[no-any-return]
                cast(Any, _Span(self.records.body, *span)),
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

        starts = self.records.starts
        spans = pairwise([*starts[:-1:_ROWS_AT_ONCE].tolist(), int(starts[-1])])
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frames = in_parallel(read, list(spans))
        except (ValueError, OverflowError) as error:
            if isinstance(error, OverflowError) and len(as_text) < len(columns):
                return self.parse(columns, dict.fromkeys(columns, object))
            raise SignalError(f"{self.source}: cannot read the rows: {error}") from error
        if sum(map(len, frames)) != len(self.records.lines):
            raise SignalError(f"{self.source}: cannot tell the rows apart. Check its quotes.")
        arrays = {c: _joined([frame[c].to_numpy() for frame in frames]) for c in columns}
        for column in columns:
            if as_text.get(column) == _SHORT_TEXT:
                arrays[column] = _trimmed(arrays[column].astype(_SHORT_TEXT, copy=False))
        again = [c for c in columns if as_text.get(c) is not object and _lost_text(arrays[c])]
        if again:
            arrays.update(zip(again, self.parse(again, dict.fromkeys(again, object)), strict=True))
        return list(arrays.values())


class _Span:
    """Part of `body` as a stream. Pandas would decode a `BytesIO`, only to encode it again."""

    def __init__(self, body: bytes, start: int, stop: int) -> None:
        self._body, self._start, self._stop = body, start, stop

    def read(self, size: int) -> bytes:
        start, self._start = self._start, min(self._start + size, self._stop)
        return self._body[start : self._start]

    __iter__ = None  # Pandas knows a stream by this attribute, and does not use it.


class _Columns(Sequence[Array]):
    """A table's columns. Those of `first` are parsed at once, and the others if one is read."""

    def __init__(self, table: DelimitedTable, first: set[int], as_text: dict[int, object]) -> None:
        self._table, self._as_text = table, as_text
        self._parsed: dict[int, Array] = {}
        self._parse(sorted(first))

    def _parse(self, columns: list[int]) -> None:
        as_text = {column: self._as_text[column] for column in columns if column in self._as_text}
        self._parsed.update(zip(columns, self._table.parse(columns, as_text), strict=True))

    def __len__(self) -> int:
        return len(self._table.names)

    def __getitem__(self, column: Any) -> Any:
        if range(len(self))[column] not in self._parsed:
            self._parse([each for each in range(len(self)) if each not in self._parsed])
        return self._parsed[column]


def _joined(parts: list[Array]) -> Array:
    """Parts that are not all numbers, nor all of one type, make a column of mixed objects."""
    kinds = {part.dtype.kind for part in parts}
    is_mixed = len(kinds) > 1 and kinds != {"i", "f"}
    return np.concatenate(parts, dtype=object if is_mixed else None)


def _trimmed(cells: Array) -> Array:
    return cells.astype(f"S{max(np.strings.str_len(cells).max(), 1)}")


def _lost_text(cells: Array) -> bool:
    """Whether pandas cut a cell short, or turned only a part of a column into numbers."""
    if cells.dtype == object:
        return infer_dtype(cells, skipna=False) != "string"
    return bool(cells.dtype == _SHORT_TEXT)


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
    as_text, first = _text_columns(layout, width), set(range(width))
    if wanted is not None:
        filled = {
            c for row in layout.sample[:5] for c, cell in enumerate(row) if cell not in MISSING
        }
        table.numeric = {c for c in filled & first if c not in as_text}
        first = {c for c in first if c == 0 or c not in table.numeric or time_rank(table.names[c])}
        first.update(column for name in wanted for column in table.named(name))
    table.columns = _Columns(table, first, as_text)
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


def _text_columns(layout: Layout, width: int) -> dict[int, object]:
    """The columns to keep as text, to spare them a second pass: dates, long epochs and words."""
    dtypes: dict[int, object] = {}
    for column, name in enumerate(layout.names[:width]):
        cells = [row[column] for row in layout.sample[:20] if column < len(row)]
        is_epoch = time_rank(name) and any(map(_TOO_LONG_FOR_A_FLOAT.fullmatch, cells))
        if is_epoch or any(is_date_or_clock(cell[:100]) for cell in cells):
            dtypes[column] = _SHORT_TEXT
        elif any(number(cell, ".") is None and number(cell, ",") is None for cell in cells):
            dtypes[column] = object
    return dtypes
