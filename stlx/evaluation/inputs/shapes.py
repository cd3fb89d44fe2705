"""The shapes of a call: its batch, its samples, and what has a value for each batch row."""

from typing import Any

import numpy as np

from stlx.adapter import Backend
from stlx.arrays import ANY_SIZE, Array, HostArray
from stlx.backend import owner
from stlx.errors import SignalError
from stlx.evaluation.host_arrays import host_numbers

Shape = tuple[int, ...]


def signal_shape(signals: dict[str, Array], dims: dict[str, int | None]) -> tuple[Shape, int]:
    """The batch shape and the number of samples."""
    batch: Shape = ()
    first, length = "", -1
    for name, x in signals.items():
        shape, dim = tuple(x.shape), dims.get(name)
        if dim is not None:
            if len(shape) < 2 or dim not in (ANY_SIZE, shape[-1]):
                raise SignalError(
                    f"Signal {name!r} is a vector, so its data must have the shape (..., T, "
                    f"{'size' if dim == ANY_SIZE else dim}), but it has {shape}."
                )
            shape = shape[:-1]
        if not shape or shape[-1] == 0:
            raise SignalError(
                f"Signal {name!r} has shape {tuple(x.shape)}, and so no samples. Time runs along "
                "the last axis; a single value goes in `params`."
            )
        if length < 0:
            first, length, batch = name, shape[-1], shape[:-1]
        elif shape[-1] != length:
            raise SignalError(
                f"Signals must be equally long, but {first!r} has {length} samples and {name!r} "
                f"has {shape[-1]}. Time runs along the last axis (for a vector, the one before)."
            )
        elif shape[:-1] != batch:
            batch = _broadcast(batch, shape[:-1], f"Signal {name!r}")
    return batch, len(range(length)) if signals else length  # A tracer's size becomes an integer.


def per_row(x: Array, label: str, dim: int | None, batch: Shape) -> tuple[Array, Shape]:
    """A value for each batch row with an axis added for time, and the batch shape that it has."""
    shape = tuple(x.shape)
    if dim == ANY_SIZE and not shape:
        x, shape = x[None], (1,)
    if dim is not None:
        if not shape or dim not in (ANY_SIZE, shape[-1]):
            raise SignalError(f"{label} is a vector of size {dim}, but has shape {shape}.")
        shape = shape[:-1]
    common = min(len(shape), len(batch))
    pairs = zip(shape[len(shape) - common :], batch[len(batch) - common :], strict=True)
    fits = [own == size or own == 1 for own, size in pairs]
    # Among more axes than the batch has, a last one of size 1 is more likely meant for time.
    if not all(fits) or (len(shape) > common > 0 and shape[-1] != batch[-1]):
        raise SignalError(
            f"{label} has shape {tuple(x.shape)}, which does not fit the batch shape {batch}. Give "
            "one value, or one for each batch row, with no axis for time; what varies with time "
            "is a signal."
        )
    return (x[..., None] if dim is None else x[..., None, :]), shape


def joint_batch(batch: Shape, shapes: list[tuple[str, Shape]]) -> Shape:
    for label, shape in shapes:
        if shape and shape != batch:
            batch = _broadcast(batch, shape, label)
    return batch


def _broadcast(batch: Shape, shape: Shape, label: str) -> Shape:
    width = max(len(batch), len(shape))
    pairs = list(zip(*[(1,) * (width - len(each)) + each for each in (batch, shape)], strict=True))
    if any([a != b and 1 not in (a, b) for a, b in pairs]):
        raise SignalError(
            f"{label} has the batch shape {shape}, which does not broadcast with {batch}."
        )
    return tuple([b if a == 1 else a for a, b in pairs])


def checked_lengths(
    lengths: Any, backend: Backend, device: Any, length: int
) -> tuple[Array, HostArray | None]:
    """On the device, and on the host unless they are traced."""
    if backend.is_compiling():
        lengths, on_host = backend.asarray(lengths), None
    elif owner(lengths) is None:
        lengths = on_host = host_numbers(lengths, "`lengths`")
        lengths = lengths if lengths.size else lengths.astype(np.int64)
    else:
        on_host = backend.to_host(lengths)
    if "int" not in str(lengths.dtype):
        raise SignalError(f"`lengths` must be integers, but its dtype is {lengths.dtype}.")
    if on_host is not None and on_host.size and not 1 <= on_host.min() <= on_host.max() <= length:
        raise SignalError(
            f"`lengths` must lie between 1 and the {length} samples that the signals have, but "
            f"runs from {on_host.min()} to {on_host.max()}."
        )
    return backend.asarray(lengths, backend.xp.arange(0).dtype, device), on_host
