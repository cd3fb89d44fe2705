"""JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stlx.backend import Array, Backend, Loss
from stlx.errors import BackendError


class Jax(Backend):
    name = "jax"

    def find_device(self, device: Any) -> Any:
        if device is None or isinstance(device, jax.Device):
            return device
        platform, _, index = str(device).partition(":")
        try:
            return jax.devices(platform)[int(index or 0)]
        except (RuntimeError, IndexError, ValueError) as error:
            raise BackendError(f"JAX has no device {device!r}. It has {jax.devices()}.") from error

    def device_of(self, x: Array) -> Any:
        return None  # What is made without a device follows the arrays that it meets.

    def default_float(self) -> Any:
        return jax.dtypes.canonicalize_dtype(np.float64)

    def from_host_dtype(self, dtype: Any) -> Any:
        plain = np.float64 if dtype.itemsize > 8 else dtype.newbyteorder("=")
        return jax.dtypes.canonicalize_dtype(plain)

    def asarray(self, x: Array, dtype: Any = None, device: Any = None) -> Array:
        if isinstance(x, jax.Array):
            x = x if dtype is None or (x.dtype == dtype and not x.weak_type) else x.astype(dtype)
        else:
            x = np.asarray(x, dtype)
            with jax.ensure_compile_time_eval():  # So that a constant is not mistaken for a tracer.
                x = jnp.asarray(x)
        return x if device is None else jax.device_put(x, device)

    def to_host(self, x: Array) -> Array | None:
        if isinstance(x, jax.core.Tracer):
            return None
        return np.asarray(x, np.float32 if x.dtype == jnp.bfloat16 else None)

    def unshared(self, x: Array) -> Array:
        return x

    def tracks(self, x: Array) -> bool:
        return isinstance(x, jax.core.Tracer)

    def stop_gradient(self, x: Array) -> Array:
        return jax.lax.stop_gradient(x)

    def value_and_grad(self, f: Loss, arrays: list[Array]) -> tuple[Array, list[Array]]:
        return jax.value_and_grad(f)(arrays)  # type: ignore[no-any-return]

    def compile(self, f: Callable[..., Any]) -> Callable[..., Any]:
        return jax.jit(f)

    def wait(self, x: Array) -> None:
        jax.block_until_ready(x)


BACKEND = Jax(jnp)
