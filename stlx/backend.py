"""The adapter protocol, and the choice of a backend."""

import sys
from collections.abc import Callable, Iterable
from types import TracebackType
from typing import Any

import numpy as np

from stlx.errors import BackendError, suggestion

Array = Any
State = tuple[Array, ...]
Function = Callable[..., Any]
Loss = Callable[[list[Array]], Array]

NAMES = ("numpy", "torch", "jax", "cupy")


class Backend:
    """What a framework adds to the array API. The defaults serve any conforming library."""

    name = "array API"
    is_host = False
    """Whether its arrays are NumPy's, which follow any framework beside them."""
    is_taped = False
    block_size: int | None = None
    """How many values to work on at once, where staying in the cache pays."""

    def __init__(self, xp: Any) -> None:
        self.xp = xp
        self.namespace = xp
        """What users get. An adapter may give the semantics a leaner `xp`."""

    def current(self) -> "Backend":
        """Itself, or its taped twin while a gradient is being taken."""
        return self

    def find_device(self, device: Any) -> Any:
        """The device that `use` was given, once it is seen to work."""
        return device

    def device_of(self, x: Array) -> Any:
        return x.device

    def default_float(self) -> Any:
        return self.xp.float64

    def floating(self, dtype: Any) -> Any:
        """`dtype` if it is a float's, and otherwise the default float."""
        return dtype if self.xp.isdtype(dtype, "real floating") else self.default_float()

    def is_half(self, dtype: Any) -> bool:
        return bool(self.xp.finfo(dtype).bits < 32)

    def from_host_dtype(self, dtype: Any) -> Any:
        return getattr(self.xp, dtype.name, self.default_float())

    def asarray(self, x: Array, dtype: Any = None, device: Any = None) -> Array:
        """Host data or one of this framework's arrays, converted without cutting its gradient."""
        return self.xp.asarray(x, dtype=dtype, device=device)

    def to_host(self, x: Array) -> Array | None:
        """The values of `x` in NumPy, or None while a compiler or a transform hides them."""
        return np.from_dlpack(self.xp.asarray(x, device=self.xp.asarray(0).device))

    def shares_memory_with_numpy(self, device: Any) -> bool:
        """Whether NumPy can work on arrays of this device, at no cost to a compiler either."""
        return False

    def unshared(self, x: Array) -> Array:
        """`x`, copied if writing to it could change another array."""
        return self.xp.asarray(x, copy=True)

    def execute(self, task: Any) -> Array:
        """The result of a `stlx.evaluation.task.Task`. An adapter may compile or distribute it."""
        with np.errstate(all="ignore"):  # Infinities and NaN are ordinary values.
            return task.run()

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

    def value_and_grad(self, f: Loss, arrays: list[Array]) -> tuple[Array, list[Array]]:
        raise BackendError(f"{self.name} arrays have no gradients here. Use NumPy, torch or JAX.")

    def compile(self, f: Function) -> Function:
        """`f`, compiled where that is the usual way to run this framework."""
        return f

    def wait(self, x: Array) -> None:
        """Return once an asynchronous device has computed `x`."""

    # Primitives along the last axis, which an adapter may have faster forms of. Each is given the
    # portable form, which defines it. `beta` is negative for a soft minimum.

    def sliding_extreme(self, portable: Function, x: Array, width: int, largest: bool) -> Array:
        return portable(x)

    def suffix_extreme(self, portable: Function, x: Array, largest: bool) -> Array:
        return portable(x)

    def suffix(self, portable: Callable[[State], State], state: State, combine: Function) -> State:
        return portable(state)

    def logaddexp(self, portable: Function, x: Array, y: Array, beta: Any) -> Array:
        return portable(x, y)

    def logsumexp(self, portable: Function, x: Array, beta: Any) -> Array:
        return portable(x)

    def sliding_logsumexp(self, portable: Function, x: Array, width: int, beta: Any) -> Array:
        return portable(x)


def load(name: str) -> Backend:
    """The adapter of that name. Plain `import` statements, since `torch.compile` follows those."""
    try:
        if name == "numpy":
            import stlx_backends.numpy as adapter
        elif name == "torch":
            import stlx_backends.torch as adapter
        elif name == "jax":
            import stlx_backends.jax as adapter
        elif name == "cupy":
            import stlx_backends.cupy as adapter
        else:
            import stlx_backends.dask as adapter
    except ImportError as error:
        from stlx.errors import missing_extra

        raise missing_extra(f"The {name} backend ({error})", name) from error
    return adapter.BACKEND  # type: ignore[no-any-return]


_HOST_TYPES = (np.ndarray, float, int, list, tuple, np.generic)
_ARRAY_TYPES = {"torch": "Tensor", "jax": "Array", "cupy": "ndarray", "dask.array": "Array"}


def owner(x: Any) -> Backend | None:
    """The backend of a framework's array; None for host data. It imports no framework."""
    if isinstance(x, _HOST_TYPES):
        return None
    for module, kind in _ARRAY_TYPES.items():
        if module in sys.modules and isinstance(x, getattr(sys.modules[module], kind, ())):
            return load(module.partition(".")[0])
    if hasattr(type(x), "__array_namespace__"):
        from stlx_backends.taped import backend_for

        return backend_for(x)  # type: ignore[no-any-return]
    return None


def compiler() -> Backend | None:
    """The backend whose compiler is reading this code, whatever the arrays are."""
    reading = "torch._dynamo" in sys.modules and load("torch").is_compiling()
    return load("torch") if reading else None


class _Choice:
    name = "auto"
    device: Any = None


_choice = _Choice()


def choose(owners: Iterable[tuple[str, Backend | None]]) -> tuple[Backend, Any]:
    """The backend for values with these labels and owners, and the device that `use` named."""
    name, device = _choice.name, _choice.device
    chosen, witness = None, f"stlx.use({name!r}) is in force"
    for label, backend in owners:
        if backend is None or (backend.name == "dask" and name == "numpy"):
            chosen = backend or chosen
            continue
        expected = name if chosen is None else chosen.name
        if expected not in ("auto", backend.name):
            raise BackendError(
                f"{label} is a {backend.name} array, but {witness}. Converting between {expected} "
                f"and {backend.name} would cut the gradient, so convert it yourself"
                + ("." if name == "auto" else f", or call stlx.use({backend.name!r}).")
            )
        if chosen is None and name == "auto":
            witness = f"{label} is a {backend.name} array"
        chosen = backend if chosen is None or backend.is_taped else chosen
    chosen = chosen or load("numpy" if name == "auto" else name)
    return chosen.current(), device


class use:
    """Set the backend for the process: `"numpy"`, `"torch"`, `"jax"`, `"cupy"` or `"auto"`.

    Lists, frames and NumPy arrays then move to it, and to `device`. Under `"auto"`, the default,
    the arrays of each call decide. In a `with` statement the earlier backend returns on exit.

    >>> with stlx.use("numpy"):
    ...     stlx.current_backend()
    'numpy'
    """

    def __init__(self, name: str, device: Any = None) -> None:
        known = (*NAMES, "auto")
        if not isinstance(name, str) or name not in known:
            advice = suggestion(str(name), known, "The backends are")
            raise BackendError(f"There is no backend {name!r}. {advice}")
        if name != "auto":
            device = load(name).find_device(device)
        elif device is not None:
            raise BackendError("A device needs a named backend: stlx.use('torch', 'cuda').")
        self._earlier = _choice.name, _choice.device
        _choice.name, _choice.device = name, device

    def __enter__(self) -> None:
        pass

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        _choice.name, _choice.device = self._earlier

    def __repr__(self) -> str:
        return f"<stlx backend {_choice.name!r}>"


def current_backend() -> str:
    """The name that `use` was last given.

    >>> stlx.current_backend()
    'auto'
    """
    return _choice.name


def available_backends() -> list[str]:
    """The backends that work here. Finding out imports their frameworks.

    >>> stlx.available_backends()[0]
    'numpy'
    """
    return [name for name in NAMES if why_unavailable(name) is None]


def why_unavailable(name: str) -> str | None:
    try:
        load(name).find_device(None)
    except BackendError as error:
        return str(error)
    return None
