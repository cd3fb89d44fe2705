"""The choice of a backend. No other module imports an adapter."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import TracebackType
from typing import Any

from stlx.adapter import NAMES, Backend, framework_of
from stlx.errors import BackendError, missing_extra, suggestion

_NO_CUPY = (
    "The cupy backend ({}) needs the build of CuPy for your driver, and only that one: run "
    '`pip install "cupy-cuda12x[ctk]"` for CUDA 12, or `pip install "cupy-cuda13x[ctk]"` for CUDA '
    "13, which is what the extra `stlx[cupy]` installs. nvidia-smi shows the version."
)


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
        if name == "cupy":
            raise BackendError(_NO_CUPY.format(error)) from error
        raise missing_extra(f"The {name} backend ({error})", name) from error
    return adapter.BACKEND  # type: ignore[no-any-return]


def owner(x: Any) -> Backend | None:
    """The backend of a framework's array; None for host data."""
    name = framework_of(x)
    if name is None:
        return None
    if name in NAMES or name == "dask":
        backend = load(name)
    else:
        from stlx_backends.portable import backend_for

        backend = backend_for(x)
    is_wrapped = backend.taped is not backend and hasattr(type(x), "__wrapped__")
    return backend.taped if is_wrapped else backend


def cluster(address: str) -> AbstractContextManager[Any]:
    """A client of the Dask scheduler at that address."""
    try:
        from stlx_backends.cluster import client_at
    except ImportError as error:
        raise missing_extra("A Dask scheduler", "dask") from error
    return client_at(address)  # type: ignore[no-any-return]


def compiler() -> Backend | None:
    """The backend whose compiler is reading this code, whatever the arrays are."""
    reading = "torch._dynamo" in sys.modules and load("torch").is_compiling()
    return load("torch") if reading else None


class _Choice:
    name = "auto"
    device: Any = None


_choice = _Choice()
_threads_on_numpy: list[int] = []
"""Not a context variable, which `torch.compile` could not read in `choose`."""


@contextmanager
def on_numpy() -> Iterator[None]:
    """`use("numpy")` for this thread alone, so that stlx's own work disturbs no other."""
    _threads_on_numpy.append(threading.get_ident())
    try:
        yield
    finally:
        _threads_on_numpy.remove(threading.get_ident())


def choose(owners: Iterable[tuple[str, Backend | None]]) -> tuple[Backend, Any]:
    """The backend for values with these labels and owners, and the device that `use` named."""
    name, device = _choice.name, _choice.device
    if name != "auto" and _threads_on_numpy and threading.get_ident() in _threads_on_numpy:
        name, device = "numpy", None
    chosen, first = None, None
    for label, backend in owners:
        if backend is None or (backend.name == "dask" and name == "numpy"):
            chosen = backend or chosen
            continue
        expected = name if chosen is None else chosen.name
        if expected not in ("auto", backend.name):
            witness = (
                f"{first} is a {expected} array" if first else f"stlx.use({name!r}) is in force"
            )
            remedy = backend.name if backend.name in NAMES else "auto"
            raise BackendError(
                f"{label} is a {backend.name} array, but {witness}. Converting between {expected} "
                f"and {backend.name} would cut the gradient, so convert it yourself"
                + ("." if name == "auto" else f", or call stlx.use({remedy!r}).")
            )
        if chosen is None and name == "auto":
            first = label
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
