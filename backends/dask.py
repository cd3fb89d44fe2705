"""Dask: lazy results for arrays in chunks. Inside a chunk, NumPy does the work."""

from dataclasses import replace
from typing import Any

import array_api_compat.dask.array
import dask.array
import numpy as np

from stlx.backend import Array, Backend, Loss
from stlx.errors import BackendError, SignalError
from stlx.evaluation.sources import host_numbers

from .dask_graph import lazy_result
from .numpy import BACKEND as NUMPY


class Dask(Backend):
    name = "dask"

    def __init__(self) -> None:
        super().__init__(np)
        self.namespace = array_api_compat.dask.array

    def device_of(self, x: Array) -> Any:
        return None

    def floating(self, dtype: Any) -> Any:
        return NUMPY.floating(dtype).newbyteorder("=")

    def from_host_dtype(self, dtype: Any) -> Any:
        return NUMPY.from_host_dtype(dtype)

    def asarray(self, x: Array, dtype: Any = None, device: Any = None) -> Array:
        """Host data stays on the host until the chunks of the other arrays are known."""
        if not isinstance(x, dask.array.Array):
            return NUMPY.asarray(x, dtype)
        _check(x)
        return x if dtype is None else x.astype(dtype)  # type: ignore[no-untyped-call]

    def to_host(self, x: Array) -> Array:
        if not isinstance(x, dask.array.Array):
            return x
        return host_numbers(_check(x).compute(), "A Dask array")

    def execute(self, task: Any) -> Array:
        return lazy_result(replace(task, scene=replace(task.scene, backend=NUMPY)))

    def value_and_grad(self, f: Loss, arrays: list[Array]) -> tuple[Array, list[Array]]:
        raise BackendError(
            "Dask arrays have no gradients. Bring the part that you need into memory with "
            ".compute(), and differentiate that."
        )


def _check(x: Array) -> Array:
    if np.isnan(x.shape).any():
        raise SignalError(
            f"A Dask array of shape {x.shape} has chunks of unknown size, so its samples cannot be "
            "lined up. Call .compute_chunk_sizes() on it, or to_dask_array(lengths=True) on its "
            "column."
        )
    if x.dtype.kind not in "fiub":
        raise SignalError(
            f"A Dask array must hold real numbers, but its dtype is {x.dtype}. Convert it with "
            ".astype(float); give datetimes as a NumPy array."
        )
    if not isinstance(x._meta, np.ndarray | np.generic):
        kind = type(x._meta)
        raise BackendError(
            f"The chunks of a Dask array must be NumPy's, but are {kind.__module__}."
            f"{kind.__name__}. Convert them with .map_blocks(...)."
        )
    return x


BACKEND = Dask()
