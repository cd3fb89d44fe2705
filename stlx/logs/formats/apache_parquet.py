"""Parquet files."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from stlx.errors import SignalError, missing_extra
from stlx.logs.formats.unpacking import expansion_limit, too_large
from stlx.logs.options import ReadOptions
from stlx.logs.table.cells import padded
from stlx.logs.table.table import NumpyArray, Table


@dataclass(eq=False, kw_only=True)
class ParquetTable(Table):
    frame: pd.DataFrame

    def place(self, row: int) -> str:
        return f"row {row + 1:,}"

    def cells(self, rows: NumpyArray, columns: Sequence[int]) -> list[NumpyArray]:
        return [_text(self.frame.iloc[rows, column]) for column in columns]


def read_parquet(source: str, data: bytes, options: ReadOptions) -> Table:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError as error:
        raise missing_extra("Reading Parquet", "cli") from error

    def exact(kind: Any) -> Any:
        """As floats, integers beside a null would lose their nanoseconds."""
        if getattr(kind, "extension_name", "") == "pandas.period":
            return kind.to_pandas_dtype()
        return {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}.get(kind)

    # Arrow takes periods for plain integers until pandas has shown it one.
    pa.array(pd.PeriodIndex([], freq="D").array)
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        if sum(group.total_byte_size for group in groups) > expansion_limit(len(data)):
            raise too_large(source, len(data))
        frame = _plain(file.read(), pa).to_pandas(types_mapper=exact)
        if any(frame.index.names) or frame.index.dtype.kind in "mM" or _is_periods(frame.index):
            frame = frame.reset_index(allow_duplicates=True)
        columns = [_array(series) for _, series in frame.items()]
    except SignalError:
        raise
    except Exception as error:  # Damaged metadata surfaces as nearly any kind of error.
        raise SignalError(f"{source}: cannot read the Parquet file: {error}") from error
    if frame.empty:
        raise SignalError(f"{source}: there are no rows of data.")
    names = [str(name).strip() for name in frame.columns]
    zoned = {at for at, kind in enumerate(frame.dtypes) if _has_zone(kind)}
    units = [""] * len(names)
    return ParquetTable(source, names, units, options.decimal, columns, zoned=zoned, frame=frame)


def _plain(table: Any, pa: Any) -> Any:
    """With the fields of structs as columns, and times of day as durations, to the nanosecond."""
    metadata = table.schema.metadata
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    for at, field in enumerate(table.schema):
        if field.type == pa.time64("ns"):
            durations = table.column(at).cast(pa.int64()).cast(pa.duration("ns"))
            # Under its own name, pandas would cast it back. Names are stripped later.
            table = table.set_column(at, f"{field.name} ", durations)
    return table.replace_schema_metadata(metadata)


def _is_periods(values: Any) -> bool:
    return isinstance(values.dtype, pd.PeriodDtype)


def _has_zone(kind: Any) -> bool:
    return getattr(getattr(kind, "pyarrow_dtype", kind), "tz", None) is not None


def _array(series: "pd.Series[Any]") -> NumpyArray:
    if _is_periods(series):
        series = series.dt.to_timestamp()
    if _has_zone(series.dtype):
        series = series.dt.tz_convert(None)
    first = next(iter(series.dropna()[:1]), None) if series.dtype.kind == "O" else None
    if isinstance(first, Decimal):  # Its text is kept for a time, which a float would round.
        return series.to_numpy(np.float64, na_value=np.nan)
    if isinstance(first, np.ndarray | list) and np.asarray(first).dtype.kind in "biuf":
        return padded([each if isinstance(each, np.ndarray | list) else () for each in series])
    if series.dtype.kind not in "biufmM":
        return _text(series)
    if series.dtype.kind in "biuf" and series.hasnans and not isinstance(series.dtype, np.dtype):
        return series.to_numpy(np.float64, na_value=np.nan)
    return series.to_numpy(getattr(series.dtype, "numpy_dtype", None))


def _text(series: "pd.Series[Any]") -> NumpyArray:
    cells = np.array(list(map(str, series.array)), dtype=object)
    return np.where(series.isna(), "", cells)
