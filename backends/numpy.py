"""NumPy: cache-sized blocks, its own running extremes, and gradients from the tape."""

from typing import Any

import array_api_compat.numpy
import numpy as np

from stlx.backend import Array, Function, State
from stlx.errors import BackendError

from . import kernels
from .taped import Untaped


class NumPy(Untaped, kernels.Fusing):
    name = "numpy"
    is_host = True
    block_size = 2**17

    def find_device(self, device: Any) -> Any:
        if device not in (None, "cpu"):
            raise BackendError(f"NumPy runs on 'cpu', not {device!r}. Use torch, jax or cupy.")
        return None

    def device_of(self, x: Array) -> Any:
        return None

    def floating(self, dtype: Any) -> Any:
        return np.dtype(dtype if np.dtype(dtype).kind == "f" else np.float64)

    def is_half(self, dtype: Any) -> bool:
        return bool(dtype == np.float16)

    def from_host_dtype(self, dtype: Any) -> Any:
        return dtype if dtype.isnative else dtype.newbyteorder()

    def asarray(self, x: Array, dtype: Any = None, device: Any = None) -> Array:
        return np.asarray(x, dtype)

    def to_host(self, x: Array) -> Array:
        return x

    def unshared(self, x: Array) -> Array:
        return x if x.base is None else x.copy()

    def sliding_extreme(self, portable: Function, x: Array, width: int, largest: bool) -> Array:
        return kernels.sliding_extreme(x, width, largest) if width > 1 else x

    def suffix_extreme(self, portable: Function, x: Array, largest: bool) -> Array:
        return (np.maximum if largest else np.minimum).accumulate(x[..., ::-1], axis=-1)[..., ::-1]

    def suffix(self, portable: Function, state: State, combine: Function) -> State:
        return kernels.suffix(combine, portable, state)


BACKEND = NumPy(np, array_api_compat.numpy)
