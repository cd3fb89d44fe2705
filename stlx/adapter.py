"""What an adapter gives: autodiff, device placement, and a table of faster kernels."""

import math
import sys
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, TypeVar

import numpy as np

from stlx.arrays import Array, HostArray, Namespace
from stlx.errors import BackendError
from stlx.kernels import Kernels

Function = Callable[..., Array]
Loss = Callable[[list[Array]], Array]

F = TypeVar("F", bound=Callable[..., bool])

NAMES = ("numpy", "torch", "jax", "cupy")
"""The backends that `use` takes. Dask and other libraries are chosen by their arrays alone."""
_HOST_TYPES = (np.ndarray, float, int, list, tuple, np.generic, type(None))
_ARRAY_TYPES = (
    ("torch", "torch", "Tensor"),
    ("jax", "jax", "Array"),
    ("cupy", "cupy", "ndarray"),
    ("dask", "dask.array", "Array"),
)


class Backend:
    """What a framework adds to the array API. The defaults serve any conforming library."""

    name = "array API"
    is_host = False
    """Whether its arrays are NumPy's, which follow any framework beside them."""
    is_taped = False
    kernels = Kernels()
    """What it does faster than the portable code."""

    def __init__(self, xp: Any) -> None:
        self.xp: Namespace = xp
        self.namespace = xp
        """What users get. An adapter may give the semantics a leaner `xp`."""
        self.taped = self
        """Its twin for the arrays that the tape wraps."""
        self.prompt = self
        """Its twin that never pauses to compile, for live streams."""

    def current(self) -> "Backend":
        """Itself, or its taped twin while a gradient is being taken."""
        return self

    def find_device(self, device: Any) -> Any:
        """The device that `use` was given, once it is seen to work."""
        return device

    def device_of(self, x: Any) -> Any:
        return x.device

    def default_float(self) -> Any:
        return self.xp.float64

    def floating(self, dtype: Any) -> Any:
        """`dtype` if it is a float's, and otherwise the default float."""
        return dtype if self.xp.isdtype(dtype, "real floating") else self.default_float()

    def is_complex(self, dtype: Any) -> bool:
        return "complex" in str(dtype)

    def is_half(self, dtype: Any) -> bool:
        return bool(self.xp.finfo(dtype).bits < 32)

    def has_float64(self, device: Any) -> bool:
        return True

    def from_host_dtype(self, dtype: Any) -> Any:
        return getattr(self.xp, dtype.name, self.default_float())

    def asarray(self, x: Any, dtype: Any = None, device: Any = None) -> Array:
        """Host data or one of this framework's arrays, converted without cutting its gradient."""
        return self.xp.asarray(x, dtype=dtype, device=device)

    def to_host(self, x: Any) -> HostArray | None:
        """The values of `x` in NumPy, or None while a compiler or a transform hides them."""
        on_cpu: Any = self.xp.asarray(x, device=self.device_of(self.xp.asarray(0)))
        return np.from_dlpack(on_cpu)

    def static(self, x: Any) -> HostArray | None:
        """The same for what decides the plan, which a tracer may keep unless it is an input."""
        return self.to_host(x)

    def is_remote(self, device: Any) -> bool:
        """Whether to read a value is to wait for the device."""
        return False

    def check_held(self, x: Any) -> None:
        """Refuse an array in a formula, if the transform that is running would miss it."""

    def beside(self, arrays: list[Any], device: Any) -> AbstractContextManager[Any]:
        """Within this, new arrays are made where these are, and no setting hinders an operator."""
        return nullcontext()

    def shares_memory_with_numpy(self, device: Any) -> bool:
        """Whether NumPy can work on arrays of this device, at no cost to a compiler either."""
        return self.is_host

    def fuse(self, kernel: Callable[..., Any], portable: Function, *arrays: Array) -> Array:
        """`portable(*arrays)`, by `kernel` if possible. That gives the result and a pullback."""
        return portable(*arrays)

    def on_host(self, f: Function, numpy: "Backend") -> Callable[..., Any]:
        """`f(numpy, x)` as a function of `x`, for a kernel that always calls it on one shape."""
        return partial(f, numpy)

    def known_size(self, shape: tuple[int, ...]) -> int:
        """How many values that is, but for axes that a compiler may be keeping open."""
        return math.prod([size for size in shape if isinstance(size, int)])

    def scope(self, x: Array) -> Hashable | None:
        """A constant made for `x` may serve later arrays of the same scope, unless that is None."""
        return self.name

    def unshared(self, x: Array) -> Array:
        """`x`, copied if writing to it could change another array."""
        return self.xp.asarray(x, copy=True)

    def execute(self, run: Function, evaluation: Any) -> Array:
        """`run(evaluation)`, which an adapter may compile or distribute."""
        with np.errstate(all="ignore"):  # Infinities and NaN are ordinary values.
            return run(evaluation)

    def is_compiling(self) -> bool:
        """Whether a compiler is reading this Python code, which must then leave caches alone."""
        return False

    def eagerly(self, f: Function) -> Function:
        """`f`, kept from the compiler that is reading this code."""
        return f

    def tracks(self, x: Array) -> bool:
        """Whether what is computed from `x` may be kept for a backward pass."""
        return False

    def stop_gradient(self, x: Array) -> Array:
        return x

    def without_gradients(self) -> AbstractContextManager[Any]:
        """Within this, nothing is kept for a backward pass."""
        return nullcontext()

    def linked(self, x: Array, inputs: list[Array]) -> Array:
        """`x`, with a gradient of 0 by these tracked inputs where it would have none at all."""
        return x

    def as_tracked_as(self, x: Array, inputs: list[Array]) -> Array:
        """A new array, tracked if any of `inputs` is, where that spares a compilation."""
        return x

    def can_recompute(self, arrays: list[Array]) -> bool:
        """Whether a backward pass can compute again what it would otherwise have kept."""
        return False

    def recomputed(self, f: Function, *arrays: Array) -> Array:
        """`f(*arrays)`, of which a backward pass keeps only the arguments."""
        raise NotImplementedError

    def value_and_grad(self, f: Loss, arrays: list[Array]) -> tuple[Array, list[Array]]:
        raise BackendError(f"{self.name} arrays have no gradients here. Use NumPy, torch or JAX.")

    def compile(self, f: Callable[..., Any]) -> Callable[..., Any]:
        """`f`, compiled where that is the usual way to run this framework."""
        return f

    def wait(self, x: Array) -> None:
        """Return once an asynchronous device has computed `x`."""


def run_by_compilers(function: F) -> F:
    """Has `torch.compile` run `function`, and not trace it.

    This is the mark of `torch.compiler.assume_constant_result`, which would take importing torch.
    """
    vars(function)["_dynamo_marked_constant"] = True
    return function


def framework_of(x: Any) -> str | None:
    """The name of the library whose array `x` is; None for host data. It imports no framework."""
    if isinstance(x, _HOST_TYPES):
        return None
    for name, module, kind in _ARRAY_TYPES:
        if module in sys.modules and isinstance(x, getattr(sys.modules[module], kind, ())):
            return name
    if not hasattr(type(x), "__array_namespace__"):
        return None
    # The tape wraps an array of another library, and belongs to that.
    plain = getattr(x, "__wrapped__", None)
    return x.__array_namespace__().__name__ if plain is None else framework_of(plain) or "numpy"
