"""The columns of a Dask DataFrame, as Dask arrays."""

import sys
from typing import Any

import numpy as np

from stlx.backend import choose, owner
from stlx.evaluation.inputs.placement import Labelled


def has_dask_columns(data: Any) -> bool:
    if "dask.dataframe" not in sys.modules:
        return False
    return any([_is_lazy(x) for x in (data.values() if isinstance(data, dict) else [data])])


def as_dask_arrays(signals: Labelled, others: Labelled) -> Labelled:
    """Unless a framework or a gradient is at work, which takes the columns into memory."""
    backend = choose([(label, owner(x)) for label, x in signals + others])[0]
    if backend.name not in ("numpy", "dask") or backend.is_taped:
        return signals
    columns = {label: x for label, x in signals if _is_lazy(x) and x.ndim == 1}
    # A plan needs the size of each chunk. One pass counts the rows of all the columns.
    counts = sys.modules["dask"].compute(*[x.map_partitions(len) for x in columns.values()])
    for (label, x), sizes in zip(columns.items(), counts, strict=True):
        if x.dtype.kind in "fiub":
            numbers = x if isinstance(x.dtype, np.dtype) else x.astype(float)  # Its NA becomes NaN.
            columns[label] = numbers.to_dask_array(lengths=tuple(map(int, sizes)))
    return [(label, columns.get(label, x)) for label, x in signals]


def _is_lazy(x: Any) -> bool:
    return hasattr(type(x), "to_dask_array")
