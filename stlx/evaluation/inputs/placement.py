"""Putting the arrays of one call on one backend, device and dtype, and checking their shapes."""

from contextlib import AbstractContextManager
from typing import Any, cast

import numpy as np

from stlx.adapter import Backend
from stlx.arrays import Array, HostArray
from stlx.backend import choose, owner
from stlx.errors import SignalError
from stlx.evaluation.inputs.lookup import host_numbers
from stlx.evaluation.times.clock import precision_of
from stlx.semantics.scalars import as_float
from stlx.syntax.expressions import ANY_SIZE

Shape = tuple[int, ...]
Labelled = list[tuple[str, Any]]

_NUMBERS = (float, int)


class Placement:
    """Where a call runs. `dtype` is that of its result, and `working` what it computes in."""

    def __init__(self, signals: Labelled, others: Labelled, lengths: Any) -> None:
        owners = [(label, owner(x)) for label, x in signals + others]
        self.backend, self.device = choose([*owners, ("`lengths`", owner(lengths))])
        backend, xp = self.backend, self.backend.xp
        self._values: dict[str, Any] = {}
        native: Labelled = []
        for (label, x), (_, source) in zip(signals + others, owners, strict=True):
            if source is None:
                is_number = type(x) in _NUMBERS
                self._values[label] = as_float(x) if is_number else _numbers(backend, x, label)
            else:
                self._values[label] = x
                native += [] if source.is_host else [(label, x)]
                if source.is_complex(x.dtype):
                    raise SignalError(f"{label} is complex. Give its real part or its magnitude.")

        # A framework's signals decide, or else its other arrays, or else the host's signals.
        labels = dict(signals)
        deciding = [pair for pair in native if pair[0] in labels]
        if native:
            devices = [backend.device_of(x) for _, x in deciding or native[:1]]
            self.device = devices[0]
            if any([device != self.device for device in devices]):
                places = ", ".join([f"{n} on {backend.device_of(x)}" for n, x in deciding])
                raise SignalError(f"The signals are on different devices: {places}. Move them.")
        if deciding:
            dtypes = [backend.floating(x.dtype) for _, x in deciding]
        else:
            dtypes = [x.dtype for _, x in native if backend.floating(x.dtype) == x.dtype]
            dtypes = dtypes or [self._host_dtype(label, x) for label, x in signals]
        self.dtype = dtypes[0] if dtypes else backend.default_float()
        for dtype in dtypes:
            if dtype != self.dtype:  # Two kinds of half precision have no common type of their own.
                self.dtype = xp.result_type(
                    self._at_least_single(self.dtype), self._at_least_single(dtype)
                )
        self.working = self._at_least_single(self.dtype)
        # float32 rounds integers past 2**24, and a count or a timestamp is soon there.
        if self.working == xp.float32:
            are_wide = [_is_wide_integers(self._values[label]) for label, _ in signals]
            if True in are_wide and backend.has_float64(self.device):
                self.working = xp.float64
        self._native = [x for _, x in deciding or native]

    def _at_least_single(self, dtype: Any) -> Any:
        return self.backend.xp.float32 if self.backend.is_half(dtype) else dtype

    def _host_dtype(self, label: str, given: Any) -> Any:
        if isinstance(given, (list, tuple, *_NUMBERS)):
            return self.backend.default_float()
        return self.backend.floating(self.native_dtype(self._values[label]))

    def beside(self) -> AbstractContextManager[Any]:
        """What is made within this lies where the call runs."""
        return self.backend.beside(self._native, self.device)

    def array(self, label: str) -> Array:
        return self.backend.asarray(self._values[label], self.working, self.device)

    def own_dtype(self, label: str) -> Any:
        """The one that it came in."""
        x = self._values[label]
        return self.backend.default_float() if type(x) is float else self.native_dtype(x)

    def native_dtype(self, x: Any) -> Any:
        if type(x) is np.ndarray and self.backend.is_host and x.dtype.isnative:
            return x.dtype
        is_host = not self.backend.is_compiling() and isinstance(x, np.ndarray | np.generic)
        return on_device(self.backend, self.device, x.dtype) if is_host else x.dtype

    def on_host(self, label: str) -> HostArray | None:
        """Its values, if they came from the host and no compiler has made them its own."""
        x = self._values[label]
        is_plain = type(x) in (float, np.ndarray) and not self.backend.is_compiling()
        return np.asarray(x) if is_plain else None

    def per_row(self, label: str, dim: int | None, batch: Shape) -> tuple[Array, Shape]:
        # Shaped before it is placed: after that, a compiler would take a constant for a tracer.
        x = self._values[label]
        if type(x) in _NUMBERS and dim is None:
            x, shape = [x], cast(Shape, ())
        else:
            x, shape = per_row(np.asarray(x) if type(x) in _NUMBERS else x, label, dim, batch)
        return self.backend.asarray(x, self.working, self.device), shape

    def precision(self, labelled: Labelled) -> float:
        """The coarsest relative rounding that these values have been through."""
        own = [precision_of(self._values[label]) for label, _ in labelled]
        return max([float(self.backend.xp.finfo(self.working).eps), *own])


def on_device(backend: Backend, device: Any, dtype: Any) -> Any:
    """What host data of this dtype becomes."""
    own = backend.from_host_dtype(dtype)
    is_lacking = own == backend.xp.float64 and not backend.has_float64(device)
    return backend.xp.float32 if is_lacking else own


def _is_wide_integers(x: Any) -> bool:
    if type(x) is np.ndarray:  # NumPy is slow to spell a dtype.
        return x.dtype.kind in "iu" and x.itemsize > 2
    return type(x) is not float and str(x.dtype).endswith(("int32", "int64"))


def _numbers(backend: Backend, x: Any, label: str) -> Array:
    """A compiler has made host data its own already, and cannot be asked what it holds."""
    return backend.asarray(x) if backend.is_compiling() else host_numbers(x, label)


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
