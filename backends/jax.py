"""JAX."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import fields, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stlx.adapter import Backend, Function, Loss
from stlx.arrays import Array, HostArray
from stlx.errors import BackendError
from stlx.kernels import Kernels

_CONFIG: Any = jax.config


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

    def has_float64(self, device: Any) -> bool:
        return bool(self.default_float() == np.float64)

    def from_host_dtype(self, dtype: Any) -> Any:
        plain = np.float64 if dtype.itemsize > 8 else dtype.newbyteorder("=")
        return jax.dtypes.canonicalize_dtype(plain)

    def asarray(self, x: Array, dtype: Any = None, device: Any = None) -> Array:
        if isinstance(x, jax.Array):
            x = x if dtype is None or (x.dtype == dtype and not x.weak_type) else x.astype(dtype)
        else:
            x = np.array(x, dtype)  # JAX may share it, and read it after the caller has moved on.
            with jax.ensure_compile_time_eval():  # So that a constant is not mistaken for a tracer.
                x = jnp.asarray(x)
        return x if device is None else jax.device_put(x, device)

    def to_host(self, x: Array) -> HostArray | None:
        if isinstance(x, jax.core.Tracer):
            return None
        return np.asarray(x, np.float32 if x.dtype == jnp.bfloat16 else None)

    def beside(self, arrays: list[Any], device: Any) -> AbstractContextManager[Any]:
        return _beside(arrays, device)

    def scope(self, x: Array) -> Hashable | None:
        return self.name, _CONFIG.jax_default_device

    def unshared(self, x: Any) -> Array:
        return jnp.copy(x)  # An input may be donated afterwards.

    def can_recompute(self, arrays: list[Array]) -> bool:
        return True

    def execute(self, run: Function, evaluation: Any) -> Array:
        """As one compiled call, since JAX compiles each new operation even when it is eager."""
        with _beside(list(evaluation.arrays().values()), evaluation.context.device):
            if evaluation.is_repeatable:
                return self._compiled(run, evaluation)
            return super().execute(partial(_on_any_mesh, run), evaluation)

    def _compiled(self, run: Function, evaluation: Any) -> Array:
        context, program = evaluation.context, evaluation.program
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


def _stack(portable: Function, signals: tuple[Any, ...], axis: int) -> Array:
    """If they are cut from one array, XLA then reads that, and compiles no kernel for each."""
    return jnp.moveaxis(jnp.stack(signals, axis), axis, 0)


def _in_parts(portable: Function, f: Function, index: Any, size: int, arrays: list[Array]) -> Array:
    """As one loop, so that the program does not grow with the number of parts."""
    count = len(index)
    if count <= size:
        return f(index, *arrays)
    parts = jnp.pad(index, (0, -count % size), "edge").reshape(-1, size)
    results = jax.lax.map(jax.checkpoint(lambda part: f(part, *arrays)), parts)
    return results.reshape(-1, *results.shape[2:])[:count]  # type: ignore[no-any-return]


@contextmanager
def _beside(arrays: list[Any], device: Any) -> Iterator[None]:
    """The operators rely on broadcasting, and mask NaNs of their own making."""
    for x in arrays:
        is_placed = isinstance(x, jax.Array) and not isinstance(x, jax.core.Tracer) and x.committed
        if device is None and is_placed and len(x.devices()) == 1:
            (device,) = x.devices()
    with ExitStack() as settings:
        if device is not None:
            settings.enter_context(jax.default_device(device))
        if _CONFIG.jax_numpy_rank_promotion != "allow":
            settings.enter_context(jax.numpy_rank_promotion("allow"))
        if _CONFIG.jax_debug_nans or _CONFIG.jax_debug_infs:
            settings.enter_context(jax.debug_nans(False))
            settings.enter_context(jax.debug_infs(False))
        yield


def _with_arrays(run: Function, bare: Any, arrays: Any) -> Array:
    return _on_any_mesh(run, bare.with_arrays(arrays, bare.context.batch))


def _on_any_mesh(run: Function, evaluation: Any) -> Array:
    """On an explicit mesh each new array would need a sharding, so XLA is left to find those."""
    arrays, sharding = evaluation.arrays(), _sharding_of_the_batch(evaluation)
    if sharding is None:
        return run(evaluation)
    numbers = {which: x for which, x in arrays.items() if isinstance(x, float)}

    def run_on(given: Any) -> Array:
        own = evaluation.with_arrays(given | numbers, evaluation.context.batch)
        return run(replace(own, on_host=evaluation.on_host))

    given = {which: x for which, x in arrays.items() if which not in numbers}
    return jax.sharding.auto_axes(run_on, out_sharding=sharding)(given)  # type: ignore[no-any-return]


def _sharding_of_the_batch(evaluation: Any) -> Any:
    """None unless some array is sharded on an explicit mesh."""
    rank, mesh = len(evaluation.context.batch), None
    spec = [None] * rank
    for which, x in evaluation.arrays().items():
        sharding = getattr(getattr(x, "aval", None), "sharding", None)
        if sharding is None or not any(sharding.spec):
            continue
        is_a_sample = evaluation.result in ("step", "block") and which[0] == "signal"
        axes = rank if is_a_sample else x.ndim + evaluation.time_axis(which)
        for at, name in enumerate(tuple(sharding.spec)[:axes], rank - axes):
            spec[at] = spec[at] or name
        mesh = sharding.mesh if isinstance(x, jax.core.Tracer) else x.sharding.mesh
    return mesh and jax.NamedSharding(mesh, jax.sharding.PartitionSpec(*spec))  # type: ignore[no-untyped-call]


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
BACKEND.kernels = Kernels(stack=_stack, in_parts=_in_parts)
