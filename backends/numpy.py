"""NumPy: cache-sized blocks, its own running extremes, and gradients from the tape."""

from typing import Any

import array_api_compat.numpy
import numpy as np

from stlx.backend import Array
from stlx.errors import BackendError

from .taped import Untaped


class NumPy(Untaped):
    name = "numpy"
    is_host = True
    block_size = 2**15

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
        if x.ndim == 0:
            return x[()]
        return x if x.base is None else x.copy()

    def suffix_extreme(self, x: Array, largest: bool) -> Array:
        return (np.maximum if largest else np.minimum).accumulate(x[..., ::-1], axis=-1)[..., ::-1]


BACKEND = NumPy(np, array_api_compat.numpy)
