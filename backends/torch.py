"""PyTorch."""

from typing import Any

import array_api_compat.torch
import numpy as np
import torch

from stlx.backend import Array, Backend, Loss
from stlx.errors import BackendError

from . import torch_namespace


class Torch(Backend):
    name = "torch"

    def find_device(self, device: Any) -> Any:
        try:
            return None if device is None else torch.empty(0, device=device).device
        except (RuntimeError, AssertionError, TypeError, ImportError) as error:
            reason = str(error).partition("\n")[0]
            raise BackendError(f"torch cannot use the device {device!r}: {reason}") from error

    def default_float(self) -> Any:
        return torch.get_default_dtype()

    def floating(self, dtype: Any) -> Any:
        return dtype if dtype.is_floating_point else torch.get_default_dtype()

    def is_half(self, dtype: Any) -> bool:
        return dtype != torch.float32 and dtype != torch.float64  # type: ignore[no-any-return]

    def asarray(self, x: Array, dtype: Any = None, device: Any = None) -> Array:
        if isinstance(x, torch.Tensor):
            return x.to(device=device, dtype=dtype)
        if isinstance(x, np.ndarray) and not self.is_compiling():
            # torch takes no negative strides, foreign byte order or long double.
            plain = np.float64 if x.dtype.itemsize > 8 else x.dtype.newbyteorder("=")
            return torch.from_numpy(np.array(x, plain, order="C")).to(
                device=device or torch.get_default_device(), dtype=dtype
            )
        return torch.as_tensor(x, dtype=dtype, device=device)

    def to_host(self, x: Array) -> Array | None:
        if self.is_compiling() or x.is_meta:
            return None
        try:
            # Through a list, since the wrappers of `torch.func` have no storage to view.
            x = x.detach().cpu()
            return x.float().numpy() if x.dtype == torch.bfloat16 else x.numpy()
        except RuntimeError:
            return None

    def unshared(self, x: Array) -> Array:
        return x.clone()

    def execute(self, task: Any) -> Array:
        return task.run()

    def is_compiling(self) -> bool:
        return torch.compiler.is_compiling()

    def tracks(self, x: Array) -> bool:
        return bool(x.requires_grad)

    def stop_gradient(self, x: Array) -> Array:
        return x.detach()

    def value_and_grad(self, f: Loss, arrays: list[Array]) -> tuple[Array, list[Array]]:
        gradients, value = torch.func.grad_and_value(f)(arrays)
        return value, list(gradients)

    def wait(self, x: Array) -> None:
        if x.device.type not in ("cpu", "meta"):
            torch.accelerator.synchronize(x.device)

    def suffix_extreme(self, x: Array, largest: bool) -> Array:
        return (torch.cummax if largest else torch.cummin)(x.flip(-1), -1)[0].flip(-1)


BACKEND = Torch(torch_namespace)
BACKEND.namespace = array_api_compat.torch
