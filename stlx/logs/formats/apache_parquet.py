"""Parquet files."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from stlx.errors import SignalError, missing_extra
from stlx.logs.formats.unpacking import expansion_limit, too_large
from stlx.logs.options import ReadOptions
from stlx.logs.table.cells import padded
from stlx.logs.table.table import NumpyArray, Table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False, kw_only=True)
class ParquetTable(Table, kind="log table of Parquet"):
    originals: list[Any]
    """For each column, what spells its cells: an array, or the `Series` that it was made from."""
    zones: dict[int, str]
    """The time zone in which an array of datetimes is spelt."""

    def _to_plain(self) -> Any:
        originals = [x if isinstance(x, np.ndarray) else _text(x) for x in self.originals]
        return {**super()._to_plain(), "originals": originals}

    def place(self, row: int) -> str:
        return f"row {row + 1:,}"

    def cells(self, rows: NumpyArray, columns: Sequence[int]) -> list[NumpyArray]:
        return [_text(self._series(rows, column)) for column in columns]

    def _series(self, rows: NumpyArray, column: int) -> "pd.Series[Any]":
        import pandas as pd

        series: pd.Series[Any] = pd.Series(self.originals[column].take(rows))
        if column in self.zones:
            series = series.dt.tz_localize("UTC").dt.tz_convert(self.zones[column])
        return series


def spellings(frame: "pd.DataFrame", columns: Sequence[NumpyArray]) -> dict[str, Any]:
    """The fields `originals` and `zones`. Most columns spell themselves, and need no copy."""
    import pandas as pd
    import pyarrow as pa

    originals, zones = list[Any](), {}
    for at, ((_, series), column) in enumerate(zip(frame.items(), columns, strict=True)):
        kind = series.dtype
        if isinstance(kind, pd.DatetimeTZDtype):
            zones[at] = pa.timestamp("s", kind.tz).tz
        is_whole = isinstance(kind, pd.Int64Dtype | pd.UInt64Dtype) and column.dtype.kind in "iu"
        is_same = isinstance(kind, np.dtype) and kind == column.dtype
        spells_itself = is_whole or is_same or at in zones or column.dtype == object
        originals.append(column if spells_itself else series)
    return {"originals": originals, "zones": zones}


def read_parquet(source: str, data: bytes, options: ReadOptions) -> Table:
    try:
        import pandas as pd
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
    spelt = spellings(frame, columns)
    return ParquetTable(source, names, units, options.decimal, columns, zoned=zoned, **spelt)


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
    return str(values.dtype).startswith("period[")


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
    # Writers that do not mark a column as text store its UTF-8 as plain bytes.
    texts = [
        x.decode(errors="backslashreplace") if type(x) is bytes else str(x) for x in series.array
    ]
    cells = np.array(texts, dtype=object)
    return np.where(series.isna(), "", cells)
