"""JAX."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stlx.adapter import Backend, Function, Loss
from stlx.arrays import Array, HostArray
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

    def to_host(self, x: Array) -> HostArray | None:
        if isinstance(x, jax.core.Tracer):
            return None
        return np.asarray(x, np.float32 if x.dtype == jnp.bfloat16 else None)

    def stack(self, signals: tuple[Any, ...], axis: int) -> Array:
        """If they are cut from one array, XLA then reads that, and compiles no kernel for each."""
        return jnp.moveaxis(jnp.stack(signals, axis), axis, 0)

    def unshared(self, x: Array) -> Array:
        return x

    def execute(self, run: Function, evaluation: Any) -> Array:
        """As one compiled call, since JAX compiles each new operation even when it is eager."""
        context, program = evaluation.context, evaluation.program
        if not evaluation.is_repeatable:
            return super().execute(run, evaluation)
        bare = evaluation.with_arrays({}, context.batch)
        options = [getattr(bare.context, field.name) for field in fields(context)]
        key = (evaluation.result, evaluation.dtype, *options)
        compiled = program.remember(key, lambda: jax.jit(partial(_with_arrays, run, bare)))
        return compiled(evaluation.arrays())  # type: ignore[no-any-return]

    def tracks(self, x: Array) -> bool:
        return isinstance(x, jax.core.Tracer)

    def stop_gradient(self, x: Array) -> Array:
        return jax.lax.stop_gradient(x)

    def value_and_grad(self, f: Loss, arrays: list[Array]) -> tuple[Array, list[Array]]:
        return jax.value_and_grad(f)(arrays)

    def compile(self, f: Callable[..., Any]) -> Callable[..., Any]:
        return jax.jit(f)

    def wait(self, x: Array) -> None:
        jax.block_until_ready(x)  # type: ignore[no-untyped-call]


def _with_arrays(run: Function, bare: Any, arrays: Any) -> Array:
    return run(bare.with_arrays(arrays, bare.context.batch))


def _reduced(reduce: Function, x: Any, axis: int, keepdims: bool = False) -> Array:
    """JAX's own gradient is NaN where the result is, even if that result has no weight."""

    @jax.custom_jvp
    def extreme(x: Any) -> Any:
        return reduce(x, axis=axis, keepdims=True)

    @extreme.defjvp
    def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
        result = extreme(*primals)
        chosen = primals[0] == result
        ties = jnp.maximum(jnp.sum(chosen, axis, x.dtype, keepdims=True), 1)
        return result, jnp.sum(jnp.where(chosen, tangents[0], 0), axis, keepdims=True) / ties

    return extreme(x) if keepdims else jnp.squeeze(extreme(x), axis)


# Selecting differentiates to less than half the work of JAX's own, which splits a tie evenly.
_SELECTING = {
    "maximum": lambda x, y: jnp.where((x > y) | (x != x), x, y),
    "minimum": lambda x, y: jnp.where((x < y) | (x != x), x, y),
    "max": partial(_reduced, jnp.max),
    "min": partial(_reduced, jnp.min),
}

BACKEND = Jax(SimpleNamespace(**vars(jnp) | _SELECTING))
BACKEND.namespace = jnp
