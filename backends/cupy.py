"""CuPy: device placement, and gradients from the tape."""

from typing import Any

import array_api_compat.cupy
import cupy
import numpy as np

from stlx.backend import Array
from stlx.errors import BackendError

from .taped import Untaped


class CuPy(Untaped):
    name = "cupy"

    def find_device(self, device: Any) -> Any:
        # Importing CuPy succeeds without a GPU. Only the first call to the driver fails.
        try:
            count = cupy.cuda.runtime.getDeviceCount()
        except RuntimeError as error:
            raise BackendError(
                f"CuPy finds no GPU ({error}). Check the driver with nvidia-smi, or use another "
                "backend: stlx.use('numpy')."
            ) from error
        if device is None and count:
            return None
        index = str(getattr(device, "id", device)).removeprefix("cuda").removeprefix(":") or "0"
        if not index.isdecimal() or int(index) >= count:
            raise BackendError(
                f"CuPy has no device {device!r}: it finds {count} GPUs, numbered from 0."
            )
        return cupy.cuda.Device(int(index))

    def from_host_dtype(self, dtype: Any) -> Any:
        return np.dtype(np.float64) if dtype.itemsize > 8 else dtype.newbyteorder("=")

    def asarray(self, x: Array, dtype: Any = None, device: Any = None) -> Array:
        with _entered(device):
            return cupy.asarray(x, dtype)

    def to_host(self, x: Array) -> Array:
        return cupy.asnumpy(x)

    def unshared(self, x: Array) -> Array:
        return x if x.base is None else x.copy()

    def execute(self, task: Any) -> Array:
        with _entered(task.scene.device):
            return task.run()

    def value_and_grad(self, f: Any, arrays: list[Array]) -> tuple[Array, list[Array]]:
        with _entered(arrays[0].device if arrays else None):
            return super().value_and_grad(f, arrays)

    def wait(self, x: Array) -> None:
        x.device.synchronize()


def _entered(device: Any) -> Any:
    """CuPy makes arrays on the current device, whatever `device=` says."""
    return cupy.cuda.Device(None if device is None else device.id)


BACKEND = CuPy(array_api_compat.cupy, array_api_compat.cupy)
