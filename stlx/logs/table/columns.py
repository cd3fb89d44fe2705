"""Parse the rows of a text table into columns: in parts, in parallel, and only when needed."""

import warnings
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Self, cast

import numpy as np

from stlx.errors import SignalError
from stlx.logs import progress
from stlx.logs.table.cells import MISSING, usual_decimal
from stlx.logs.table.first_lines import split
from stlx.logs.table.table import NumpyArray, RowSpans, Table
from stlx.threads import in_parallel

_ROWS_AT_ONCE = 2**16
# Fixed-width bytes spare the making of a Python string for each date.
SHORT_TEXT = "S40"
ANY_TEXT = "O"


@dataclass(eq=False, kw_only=True)
class DelimitedTable(Table, kind="log table of text"):
    separator: str
    records: RowSpans
    as_text: dict[int, str]
    """The dtype of each column that is kept as text."""
    parsed: dict[int, NumpyArray] = field(default_factory=dict)
    _texts: dict[int, NumpyArray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.columns = _LazyColumns(self)

    def _to_plain(self) -> Any:
        return {**super()._to_plain(), "columns": None, "_texts": {}}

    @classmethod
    def _from_plain(cls, plain: Any) -> Self:
        table = super()._from_plain(plain)
        table.__post_init__()
        return table

    def load(self, columns: list[int]) -> None:
        as_text = {column: self.as_text[column] for column in columns if column in self.as_text}
        self.parsed |= self.parse(columns, as_text)

    def place(self, row: int) -> str:
        return f"line {self.records.lines[row]:,}"

    @property
    def length(self) -> int:
        return len(self.records.lines)

    def cells(self, rows: NumpyArray, columns: Sequence[int]) -> list[NumpyArray]:
        if not columns:
            return []
        body, starts = self.records.body, self.records.starts
        lines = [
            split(body[starts[row] : starts[row + 1]].decode(), self.separator) for row in rows
        ]
        return [np.array(["".join(line[c : c + 1]) for line in lines], object) for c in columns]

    def text(self, column: int) -> NumpyArray:
        if column not in self._texts:
            self._texts[column] = self.parse([column], {column: ANY_TEXT})[column]
        return self._texts[column]

    def parse(self, columns: list[int], as_text: dict[int, str]) -> dict[int, NumpyArray]:
        """One pass of pandas' C parser. What it cannot read as numbers comes back as text."""
        import pandas as pd

        # Where the mark is unproved, cells with the less likely one stay text until they are read.
        decimal = self.decimal or usual_decimal(self.separator)
        options: dict[str, Any] = {
            "dtype": as_text,
            "na_values": {column: MISSING for column in columns if column not in as_text},
            # Only if need be, since it takes pandas off its fastest path.
            "skipinitialspace": self.records.body.find(b" ", self.records.starts[0]) >= 0,
        }
        # Before 3.1, pandas reads about one float in seven a digit off, and tiny ones as 0.
        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"

        def read(span: tuple[int, int]) -> pd.DataFrame:
            progress.report(span[0] / len(self.records.body))
            return pd.read_csv(  # type: ignore[no-any-return]
                cast(Any, _BodyPart(self.records.body, *span)),
                sep=self.separator,
                decimal=decimal,
                header=None,
                names=range(len(self.names)),
                usecols=columns,
                index_col=False,
                keep_default_na=False,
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
                return self.parse(columns, dict.fromkeys(columns, ANY_TEXT))
            raise SignalError(f"{self.source}: cannot read the rows: {error}") from error
        if sum(map(len, frames)) != len(self.records.lines):
            raise SignalError(f"{self.source}: cannot tell the rows apart. Check its quotes.")
        arrays = {c: _joined([frame[c].to_numpy() for frame in frames]) for c in columns}
        for column in columns:
            if as_text.get(column) == SHORT_TEXT:
                arrays[column] = _trimmed(arrays[column].astype(SHORT_TEXT, copy=False))
        again = [c for c in columns if as_text.get(c) != ANY_TEXT and _lost_text(arrays[c])]
        if again:
            arrays |= self.parse(again, dict.fromkeys(again, ANY_TEXT))
        return arrays


class _BodyPart:
    """Part of `body` as a stream. Pandas would decode a `BytesIO`, only to encode it again."""

    def __init__(self, body: bytes, start: int, stop: int) -> None:
        self._body, self._start, self._stop = body, start, stop

    def read(self, size: int) -> bytes:
        start, self._start = self._start, min(self._start + size, self._stop)
        return self._body[start : self._start]

    __iter__ = None  # Pandas knows a stream by this attribute, and does not use it.


class _LazyColumns(Sequence[NumpyArray]):
    """Reading a column that is not loaded yet loads all that are left, in one pass."""

    def __init__(self, table: DelimitedTable) -> None:
        # In a cycle, each file's bytes would stay in memory until the next full collection.
        self._table = weakref.proxy(table)

    def __len__(self) -> int:
        return len(self._table.names)

    def __getitem__(self, column: Any) -> Any:
        table = self._table
        if range(len(self))[column] not in table.parsed:
            table.load([each for each in range(len(self)) if each not in table.parsed])
        return table.parsed[column]


def _joined(parts: list[NumpyArray]) -> NumpyArray:
    """Parts that are not all numbers, nor all of one type, make a column of mixed objects."""
    kinds = {part.dtype.kind for part in parts}
    is_mixed = len(kinds) > 1 and kinds != {"i", "f"}
    return np.concatenate(parts, dtype=object if is_mixed else None)


def _trimmed(cells: NumpyArray) -> NumpyArray:
    return cells.astype(f"S{max(np.strings.str_len(cells).max(), 1)}")


def _lost_text(cells: NumpyArray) -> bool:
    """Whether pandas cut a cell short, or turned only a part of a column into numbers."""
    from pandas.api.types import infer_dtype

    if cells.dtype == object:
        return infer_dtype(cells, skipna=False) != "string"
    return bool(cells.dtype == SHORT_TEXT)
