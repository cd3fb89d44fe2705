"""Putting the arrays of one call on one backend, device and dtype."""

from contextlib import AbstractContextManager
from typing import Any, cast

import numpy as np

from stlx.adapter import Backend
from stlx.arrays import Array, HostArray
from stlx.backend import choose, owner
from stlx.errors import SignalError
from stlx.evaluation.host_arrays import host_numbers, precision_of, warn_if_rounded
from stlx.evaluation.inputs.shapes import Shape, per_row
from stlx.semantics.scalars import as_float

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

    def array(self, label: str, may_wait: bool = True) -> Array:
        """Unless it `may_wait` for a device, only the host's integers are checked."""
        x, backend = self._values[label], self.backend
        if not backend.is_compiling() and _is_wide_integers(x):
            is_at_hand = may_wait and backend.name != "dask" and not backend.is_remote(self.device)
            if isinstance(x, np.ndarray | np.generic) or is_at_hand:
                warn_if_rounded(x if owner(x) is None else backend.to_host(x), label)
        return backend.asarray(x, self.working, self.device)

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

    def keep_positive_and_finite(self, label: str) -> None:
        """A weight from the host that became 0 or inf in the working dtype would turn a verdict."""
        limits = self.backend.xp.finfo(self.working)
        x = np.asarray(self._values[label], np.float64)
        self._values[label] = np.asarray(x.clip(float(limits.smallest_normal), float(limits.max)))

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
    if type(x) is float:
        return False
    if isinstance(dtype := x.dtype, np.dtype):  # NumPy is slow to spell a dtype.
        return dtype.kind in "iu" and dtype.itemsize > 2
    return str(dtype).endswith(("int32", "int64"))


def _numbers(backend: Backend, x: Any, label: str) -> Array:
    """A compiler has made host data its own already, and cannot be asked what it holds."""
    return backend.asarray(x) if backend.is_compiling() else host_numbers(x, label)
