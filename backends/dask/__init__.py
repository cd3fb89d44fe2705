"""Dask: lazy results for arrays in chunks. Inside a chunk, NumPy does the work."""

from dataclasses import replace
from typing import Any, cast

import array_api_compat.dask.array
import dask.array
import numpy as np

from stlx.adapter import Backend, Function, Loss
from stlx.arrays import Array, HostArray
from stlx.errors import BackendError, SignalError
from stlx.evaluation.host_arrays import host_numbers
from stlx.evaluation.program.steps import TemporalStep
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.resolve_intervals import with_fixed_intervals
from stlx.semantics.clocks import PerRow
from stlx.semantics.temporal import has_soft_edges, is_associative

from ..numpy import BACKEND as NUMPY
from .graph import Graph
from .worker import numbers


class Dask(Backend):
    name = "dask"

    def __init__(self) -> None:
        super().__init__(np)
        self.namespace = array_api_compat.dask.array

    def device_of(self, x: Any) -> Any:
        return None

    def floating(self, dtype: Any) -> Any:
        return NUMPY.floating(dtype).newbyteorder("=")

    def from_host_dtype(self, dtype: Any) -> Any:
        return NUMPY.from_host_dtype(dtype)

    def asarray(self, x: Any, dtype: Any = None, device: Any = None) -> Array:
        """Host data stays on the host until the chunks of the other arrays are known."""
        if not isinstance(x, dask.array.Array):
            return NUMPY.asarray(x, dtype)
        lazy = _check(x) if dtype is None else _check(x).astype(dtype)
        if isinstance(lazy._meta, np.ma.MaskedArray) and dtype is not None:
            lazy = lazy.map_blocks(numbers, meta=np.empty(0, dtype))  # `where` would drop a mask.
        return cast(Array, lazy)

    def to_host(self, x: Any) -> HostArray:
        is_lazy = isinstance(x, dask.array.Array)
        return host_numbers(_check(x).compute() if is_lazy else x, "A Dask array")

    def execute(self, run: Function, evaluation: Evaluation) -> Any:
        if isinstance(evaluation.context.clock, PerRow):
            raise BackendError(
                "Dask arrays do not take `times` for each batch row. Evaluate the batch rows one "
                "by one, or .compute() the signals first."
            )
        evaluation = replace(evaluation, context=replace(evaluation.context, backend=NUMPY))
        in_bounds = {
            k: self.to_host(evaluation.parameters[k]) for k in evaluation.program.in_bounds
        }
        with np.errstate(all="ignore"):
            evaluation.program = with_fixed_intervals(
                replace(evaluation, parameters=dict(in_bounds))
            )
        for step in evaluation.program.steps:
            if isinstance(step, TemporalStep):
                _check_in_chunks(step, evaluation)
        return Graph(evaluation).result()

    def value_and_grad(self, f: Loss, arrays: list[Array]) -> tuple[Array, list[Array]]:
        raise BackendError(
            "Dask arrays have no gradients. Bring the part that you need into memory with "
            ".compute(), and differentiate that."
        )


def _check_in_chunks(step: TemporalStep, evaluation: Evaluation) -> None:
    context = evaluation.context_of(step)
    if step.bounds and has_soft_edges(step.operator, context):
        raise BackendError(
            f"Under LogSumExp the interval {step.text} has soft edges, which Dask arrays do not "
            "support. Write its bounds as numbers, or .compute() the signals first."
        )
    if step.is_unbounded and not is_associative(step.operator, context):
        raise BackendError(
            f"An unbounded smooth `{step.word}` cannot be worked out chunk by chunk. "
            "Bound its interval, use the exact semantics, or .compute() the signals first."
        )


def _check(x: Any) -> Any:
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
