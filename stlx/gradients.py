"""One way to take gradients and to place data, on every backend."""

import math
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import numpy as np

from stlx.adapter import NAMES, Backend
from stlx.arrays import Array
from stlx.backend import choose, owner
from stlx.errors import BackendError, SignalError
from stlx.evaluation.host_arrays import host_numbers
from stlx.evaluation.inputs.placement import on_device
from stlx.evaluation.inputs.timed_signals import Timed, values_of


def value_and_grad(f: Callable[..., Any]) -> Callable[..., tuple[Any, Any]]:
    """`f`, returning also the gradient of its scalar result by its first argument.

    That argument is an array, a timed signal or a dict of those, and the gradient has its form.

    >>> phi = stlx.parse("always x > 0")
    >>> value, gradient = stlx.value_and_grad(phi.robustness)(np.array([3.0, 1.0, 2.0]))
    >>> float(value), gradient
    (1.0, array([0., 1., 0.]))
    """
    if not callable(f):
        raise SignalError(f"A gradient is taken of a function, such as phi.robustness, not {f!r}.")

    @wraps(f)
    def both(x: Any, /, *args: Any, **options: Any) -> tuple[Any, Any]:
        leaves = _leaves(x, "The first argument")
        backend, device = choose([(label, owner(leaf)) for label, leaf in leaves])
        beside = [leaf for _, leaf in leaves if owner(leaf) is not None and not backend.is_host]
        device = backend.device_of(beside[0]) if beside else device
        arrays = [_floating(backend, device, leaf, label) for label, leaf in leaves]

        def loss(arrays: list[Array]) -> Any:
            return _scalar(backend, f(_rebuilt(x, arrays[::-1]), *args, **options))

        value, gradients = backend.value_and_grad(loss, arrays)
        return value, _rebuilt(x, gradients[::-1])

    return both


def grad(f: Callable[..., Any]) -> Callable[..., Any]:
    """The gradient of the scalar result of `f` by its first argument, as a function.

    >>> stlx.grad(lambda p: p["a"] * p["b"])({"a": 2.0, "b": 3.0})
    {'a': array(3.), 'b': array(2.)}
    """
    both = value_and_grad(f)
    return wraps(f)(lambda *args, **options: both(*args, **options)[1])


def namespace(x: Any) -> Any:
    """The array API namespace of `x`, with which one loss serves every backend.

    >>> stlx.grad(lambda x: stlx.namespace(x).sum(x**2))([1.0, 2.0])
    array([2., 4.])
    """
    return choose([(label, owner(leaf)) for label, leaf in _leaves(x, "The argument")])[0].namespace


def asarray(x: Any) -> Any:
    """`x` on the current backend and device. Integers and Booleans stay so.

    >>> stlx.asarray([1.0, 2.0])
    array([1., 2.])
    """
    backend, device = choose([("The argument", owner(x))])
    if owner(x) is not None:
        return x if device is None else backend.asarray(x, None, device)
    array = host_numbers(x, "The argument")
    is_plain = array.dtype.kind == "f" and not hasattr(x, "dtype")
    dtype = backend.default_float() if is_plain else on_device(backend, device, array.dtype)
    return backend.asarray(array, dtype, device)


def _leaves(x: Any, label: str) -> list[tuple[str, Any]]:
    if not _is_dict(x):
        return [(label, values_of(x))]
    return [leaf for key, value in x.items() for leaf in _leaves(value, f"Entry {key!r}")]


def _rebuilt(x: Any, remaining: list[Array]) -> Any:
    if not _is_dict(x):
        return Timed(x.times, remaining.pop()) if type(x) is Timed else remaining.pop()
    return {key: _rebuilt(value, remaining) for key, value in x.items()}


def _is_dict(x: Any) -> bool:
    return isinstance(x, Mapping) or (hasattr(x, "items") and not hasattr(x, "shape"))


def _floating(backend: Backend, device: Any, x: Any, label: str) -> Array:
    if owner(x) is not None:
        return backend.asarray(x, backend.floating(x.dtype), backend.device_of(x))
    array = host_numbers(x, label)
    is_typed = hasattr(x, "dtype")
    dtype = on_device(backend, device, array.dtype) if is_typed else backend.default_float()
    return backend.asarray(array, backend.floating(dtype), device)


def _scalar(backend: Backend, value: Any) -> Any:
    source = owner(value)
    if source is not None and source.name != backend.name:
        raise BackendError(
            f"The function returned a {source.name} array for a {backend.name} argument, so no "
            f"gradient joins them. Pass a {source.name} array"
            + (f", or call stlx.use({source.name!r})." if source.name in NAMES else ".")
        )
    shape = tuple(value.shape) if hasattr(value, "shape") else None
    if not isinstance(value, float | int) and (shape is None or math.prod(shape) != 1):
        raise SignalError(
            "A gradient is taken of one number, but the function returned "
            + (f"a {type(value).__name__}." if shape is None else f"shape {shape}.")
            + " For a batch, sum it: stlx.namespace(x).sum(...)."
        )
    if source is None:
        numbers = host_numbers(value, "The function's result")
        value = backend.asarray(numbers.astype(np.result_type(numbers, 0.0)))
    return value[(0,) * len(shape)] if shape else value
