"""Calling a user's function on samples, and checking what comes back."""

from collections.abc import Callable
from typing import Any

from stlx.backend import Array, owner
from stlx.errors import BackendError, SignalError
from stlx.evaluation.program import Step
from stlx.semantics.arithmetic import as_array
from stlx.semantics.scene import Scene


def applied(
    scene: Scene,
    step: Step,
    function: Callable[..., Any],
    operands: list[Any],
    vectors: list[bool],
    dtype: Any,
) -> Array:
    xp, backend = scene.xp, scene.backend
    arrays = [(as_array(scene, x), vector) for x, vector in zip(operands, vectors, strict=True)]
    n = max([x.shape[-2 if vector else -1] for x, vector in arrays])
    shape, arguments = (*scene.batch, n), []
    for x, vector in arrays:
        x = xp.broadcast_to(x, (*shape, x.shape[-1]) if vector else shape)
        arguments.append(x if x.dtype == dtype else xp.astype(x, dtype))
    result = function(*arguments)

    source = owner(result)
    if source is not None and source.name != backend.name:
        raise BackendError(
            f"`{step.text}` returned a {source.name} array for {backend.name} data. Give the data "
            f"as {source.name} arrays, or call stlx.use({source.name!r})."
        )
    wanted = shape if step.dim is None else (*shape, step.dim)
    found = tuple(result.shape) if hasattr(result, "shape") else None
    if found != wanted and (step.dim is not None or found != (*shape, 1)):
        raise SignalError(
            f"`{step.text}` must return one value for each sample, an array of shape {wanted}, "
            f"but returned {type(result).__name__ if found is None else found}. Work along the "
            "last axis for a vector, and give apply a dim= if the result is a vector."
        )
    return backend.asarray(result if found == wanted else result[..., 0], scene.dtype, scene.device)
