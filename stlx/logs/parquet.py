"""Parquet files."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stlx.errors import SignalError, missing_extra
from stlx.logs.table import Array, Table


@dataclass(eq=False, kw_only=True)
class ParquetTable(Table):
    frame: pd.DataFrame

    def place(self, row: int) -> str:
        return f"row {row + 1:,}"

    def cell(self, row: int, column: int) -> str:
        series = self.frame.iloc[:, column]
        return "" if series.iloc[row : row + 1].isna().all() else str(series.iloc[row])

    def text(self, column: int) -> Array:
        return _text(self.frame.iloc[:, column])


def read_parquet(source: str, data: bytes, decimal: str | None) -> Table:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError as error:
        raise missing_extra("Reading Parquet", "cli") from error
    try:
        arrow = pq.ParquetFile(pa.BufferReader(data)).read()
        # As floats, integers beside a null would lose their nanoseconds.
        frame = arrow.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
        if any(frame.index.names) or frame.index.dtype.kind in "mM":
            frame = frame.reset_index(allow_duplicates=True)
        columns = [_array(series) for _, series in frame.items()]
    except Exception as error:  # Damaged metadata surfaces as nearly any kind of error.
        raise SignalError(f"{source}: cannot read the Parquet file: {error}") from error
    if frame.empty:
        raise SignalError(f"{source}: there are no rows of data.")
    names = [str(name).strip() for name in frame.columns]
    return ParquetTable(source, names, [""] * len(names), decimal, columns, frame=frame)


def _array(series: "pd.Series[Any]") -> Array:
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert(None)
    if series.dtype.kind not in "biufmM":
        return _text(series)
    if series.dtype.kind in "biu" and series.hasnans:
        return series.to_numpy(np.float64, na_value=np.nan)
    return series.to_numpy()


def _text(series: "pd.Series[Any]") -> Array:
    return np.where(series.isna(), "", np.array(list(map(str, series.array)), dtype=object))
