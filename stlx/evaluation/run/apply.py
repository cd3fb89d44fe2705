"""Calling a user's function on samples, and checking what comes back."""

from collections.abc import Callable
from typing import Any

from stlx.adapter import NAMES, framework_of
from stlx.arrays import Array
from stlx.errors import BackendError, SignalError
from stlx.evaluation.program.steps import ApplyStep
from stlx.semantics.layout import Layout


def applied(
    layout: Layout, step: ApplyStep, function: Callable[..., Any], operands: list[Any], dtype: Any
) -> Array:
    xp, backend = layout.xp, layout.backend
    arrays = [(layout.array(x), vector) for x, vector in zip(operands, step.vectors, strict=True)]
    n = max([x.shape[-2 if vector else -1] for x, vector in arrays])
    shape, arguments = (*layout.batch, n), []
    for x, vector in arrays:
        x = xp.broadcast_to(x, (*shape, x.shape[-1]) if vector else shape)
        arguments.append(x if x.dtype == dtype else xp.astype(x, dtype))
    result = function(*arguments)

    source = framework_of(result)
    if source not in (None, backend.name):
        raise BackendError(
            f"`{step.text}` returned a {source} array for {backend.name} data. Give the data "
            f"as {source} arrays" + (f", or call stlx.use({source!r})." if source in NAMES else ".")
        )
    wanted = shape if step.dim is None else (*shape, step.dim)
    found = tuple(result.shape) if hasattr(result, "shape") else None
    if found != wanted and (step.dim is not None or found != (*shape, 1)):
        raise SignalError(
            f"`{step.text}` must return one value for each sample, an array of shape {wanted}, "
            f"but returned {type(result).__name__ if found is None else found}. Work along the "
            "last axis for a vector, and give apply a dim= if the result is a vector."
        )
    if "complex" in str(result.dtype):
        raise SignalError(f"`{step.text}` is complex. Return its real part or its magnitude.")
    result = result if found == wanted else result[..., 0]
    return layout.placed(result, layout.dtype)
