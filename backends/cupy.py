"""CuPy: device placement, and gradients from the tape."""

from importlib import import_module
from types import ModuleType
from typing import Any

import array_api_compat.cupy
import cupy
import numpy as np

from stlx.adapter import Function, Loss
from stlx.arrays import Array
from stlx.errors import BackendError

from .taped import Untaped

_OTHERWISE = "or use another backend: stlx.use('numpy')."


class CuPy(Untaped):
    name = "cupy"

    def find_device(self, device: Any) -> Any:
        count = _count_devices()
        index = str(getattr(device, "id", device)).removeprefix("cuda").removeprefix(":") or "0"
        if device is not None and not (index.isdecimal() and int(index) < count):
            raise BackendError(
                f"CuPy has no device {device!r}. It finds {count} GPU{'s' * (count > 1)}: give a "
                f"number from 0 to {count - 1}, as in 0 or 'cuda:0'."
            )
        found = None if device is None else cupy.cuda.Device(int(index))
        # Kernels are compiled on first use, which takes a toolkit that the driver does not bring.
        try:
            with cupy.cuda.Device(found):
                cupy.arange(1)
        except Exception as error:  # Its compiler's errors share no narrower base.
            raise BackendError(
                f"CuPy finds a GPU but cannot run on it ({error}). Install the CUDA Toolkit that "
                f"this build of CuPy is for, {_OTHERWISE}"
            ) from error
        return found

    def is_remote(self, device: Any) -> bool:
        return True

    def from_host_dtype(self, dtype: Any) -> Any:
        return np.dtype(np.float64) if dtype.itemsize > 8 else dtype.newbyteorder("=")

    # CuPy makes arrays on the current device, whatever `device=` says, and `asarray` moves them
    # there. So all work enters its device. `Device(None)` is the current one.

    def asarray(self, x: Any, dtype: Any = None, device: Any = None) -> Any:
        stays = device is None and isinstance(x, cupy.ndarray)
        with cupy.cuda.Device(x.device if stays else device):
            return cupy.asarray(x, dtype)

    def beside(self, arrays: list[Any], device: Any) -> Any:
        return cupy.cuda.Device(device)

    def execute(self, run: Function, evaluation: Any) -> Array:
        with cupy.cuda.Device(evaluation.context.device):
            return run(evaluation)

    def value_and_grad(self, f: Loss, arrays: list[Array]) -> tuple[Array, list[Array]]:
        with cupy.cuda.Device(self.device_of(arrays[0]) if arrays else None):
            return super().value_and_grad(f, arrays)

    def to_host(self, x: Any) -> Any:
        on_host = cupy.asnumpy(x)
        return on_host.astype(np.float32) if _is_bfloat16(on_host.dtype) else on_host

    def unshared(self, x: Any) -> Any:
        return x if x.base is None else x.copy()

    def wait(self, x: Any) -> None:
        x.device.synchronize()


def _count_devices() -> int:
    # Importing CuPy succeeds without a GPU. Only the first call to the driver fails.
    try:
        count, reason = int(cupy.cuda.runtime.getDeviceCount()), "the driver lists none"
    except RuntimeError as error:
        count, reason = 0, str(error)
    if not count:
        raise BackendError(
            f"CuPy finds no GPU ({reason}). Check the driver with nvidia-smi, {_OTHERWISE}"
        )
    return count


def _clip(x: Any, /, min: Any = None, max: Any = None) -> Any:
    """One kernel. The array API wrapper assigns through masks, and each waits for the GPU."""
    return x.clip(min, max)


def _sign(x: Any, /) -> Any:
    """The wrapper keeps a NaN through a mask too."""
    return cupy.where(cupy.isnan(x), x, cupy.sign(x))


def _remainder(x: Any, y: Any, /) -> Any:
    """CuPy's is `x - floor(x / y) * y`, which rounds, and is NaN for an infinite `y`."""
    rest = cupy.fmod(x, y)
    return cupy.where((rest != 0) & ((rest < 0) != (y < 0)), rest + y, rest)


def _is_bfloat16(dtype: Any) -> bool:
    return bool(np.dtype(dtype).name == "bfloat16")


def _isdtype(dtype: Any, kind: Any) -> bool:
    """CuPy's is NumPy's, which refuses bfloat16. It is of the same kinds as float32."""
    if isinstance(kind, tuple):
        return any(_isdtype(dtype, each) for each in kind)
    if not isinstance(kind, str):
        return bool(np.dtype(dtype) == kind)
    return bool(np.isdtype(np.float32 if _is_bfloat16(dtype) else dtype, kind))


def _finfo(x: Any, /) -> Any:
    """Only the package that defines bfloat16 knows its limits under every NumPy."""
    dtype = x.dtype if isinstance(x, cupy.ndarray) else x
    return import_module("ml_dtypes").finfo(dtype) if _is_bfloat16(dtype) else cupy.finfo(dtype)


_XP = ModuleType(array_api_compat.cupy.__name__)
vars(_XP).update(vars(array_api_compat.cupy), isdtype=_isdtype, finfo=_finfo)
vars(_XP).update(clip=_clip, sign=_sign, remainder=_remainder)
BACKEND = CuPy(_XP, _XP)
