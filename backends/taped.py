"""Backends whose framework has no autodiff, and so differentiates on the tape."""

from contextlib import AbstractContextManager
from contextvars import ContextVar
from functools import partial
from typing import Any

from stlx.adapter import Backend, Function, Loss
from stlx.arrays import HostArray

from .kernels import Fusing, Kernel
from .tape.backward import value_and_grad, vjp
from .tape.namespace import namespace_for
from .tape.tracked import Array, Pullback, Tracked, is_nested, live, primal, primitive

_differentiating: ContextVar["Untaped | None"] = ContextVar("differentiating", default=None)


class Untaped(Backend):
    """Any array API library as it is. Its `taped` twin serves the arrays of a gradient."""

    def __init__(self, xp: Any, namespace: Any) -> None:
        super().__init__(xp)
        self.namespace = namespace
        self.taped = Taped(self)

    def current(self) -> Backend:
        # Plain data can meet the tape through a function that `apply` was given.
        return self.taped if _differentiating.get() is self else self

    def value_and_grad(self, f: Loss, arrays: list[Array]) -> tuple[Array, list[Array]]:
        token = _differentiating.set(self)
        try:
            return value_and_grad(f, arrays, self.taped.xp)
        finally:
            _differentiating.reset(token)


class Taped(Fusing):
    is_taped = True

    def __init__(self, plain: Untaped, copies: bool = True) -> None:
        super().__init__(namespace_for(plain.namespace, copies))
        self.plain = plain
        self.name = plain.name
        self.is_host = plain.is_host
        self.kernels = self.with_smooth_kernels(self.kernels)

    def floating(self, dtype: Any) -> Any:
        return self.plain.floating(dtype)

    def is_complex(self, dtype: Any) -> bool:
        return self.plain.is_complex(dtype)

    def is_half(self, dtype: Any) -> bool:
        return self.plain.is_half(dtype)

    def is_remote(self, device: Any) -> bool:
        return self.plain.is_remote(device)

    def beside(self, arrays: list[Any], device: Any) -> AbstractContextManager[Any]:
        return self.plain.beside(arrays, device)

    def device_of(self, x: Array) -> Any:
        return self.plain.device_of(primal(x))

    def asarray(self, x: Array, dtype: Any = None, device: Any = None) -> Array:
        if type(x) is not Tracked:
            return self.plain.asarray(x, dtype, device)
        if (dtype is None or x.dtype == dtype) and (device is None or device == self.device_of(x)):
            return x
        return self.xp.asarray(x, dtype=dtype, device=device)

    def to_host(self, x: Array) -> HostArray | None:
        return self.plain.to_host(primal(x))

    def unshared(self, x: Array) -> Array:
        return x if self.tracks(x) else self.plain.unshared(primal(x))

    def execute(self, run: Function, evaluation: Any) -> Array:
        return self.plain.execute(run, evaluation)

    def fuse(self, kernel: Kernel, portable: Function, *arrays: Array) -> Array:
        # A kernel's pullback has no derivative of its own.
        usable = self.is_host and not is_nested(arrays)
        found = kernel(*map(primal, arrays)) if usable else None
        if found is None:
            return portable(*arrays)
        result, pullback = found
        return primitive(lambda *_: result, lambda *_: _shared(pullback, len(arrays)), *arrays)

    def can_recompute(self, arrays: list[Array]) -> bool:
        return True

    def recomputed(self, f: Function, *arrays: Array) -> Array:
        def derivative(_: Array, *inner: Array) -> list[Pullback]:
            return _shared(lambda g: vjp(self.xp, lambda xs: f(*xs), list(inner))[1](g), len(inner))

        return primitive(
            lambda *plain: live(f(*map(self.stop_gradient, plain))), derivative, *arrays
        )

    def tracks(self, x: Array) -> bool:
        return type(live(x)) is Tracked

    def stop_gradient(self, x: Array) -> Array:
        return primal(x)

    def value_and_grad(self, f: Loss, arrays: list[Array]) -> tuple[Array, list[Array]]:
        return self.plain.value_and_grad(f, arrays)


def _shared(pullback: Pullback, count: int) -> list[Pullback]:
    """One for each operand, from one that gives the cotangents of all."""
    shares: list[Array] = []

    def share(index: int, g: Array) -> Array:
        if not shares:
            shares.extend(pullback(g))
        return shares[index]

    return [partial(share, index) for index in range(count)]
