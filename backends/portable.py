"""Any array API library that has no adapter. Its gradients come from the tape."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

from array_api_compat import array_namespace

from stlx.adapter import Backend, Function
from stlx.arrays import Array

from .tape.tracked import Tape, TapeNode, Tracked, live, primal
from .taped import Taped, Untaped


def backend_for(x: Array) -> Backend:
    return _backend(array_namespace(primal(x)))


@cache
def _backend(xp: Any) -> Backend:
    backend = Untaped(xp, xp)
    backend.name = xp.__name__
    backend.taped = _Portable(backend)
    return backend


class _Portable(Taped):
    def execute(self, run: Function, evaluation: Any) -> Any:
        backend = _AllWrapped(self.plain)
        arrays = {which: backend.wrapped(x) for which, x in evaluation.arrays().items()}
        evaluation = evaluation.with_arrays(arrays, evaluation.context.batch)
        evaluation.context = replace(evaluation.context, backend=backend)
        evaluation.functions = {key: partial(_call, f) for key, f in evaluation.functions.items()}
        result = super().execute(run, evaluation)
        return tuple(map(live, result)) if type(result) is tuple else live(result)


class _AllWrapped(Taped):
    """The standard lets a plain array refuse a wrapped one on its right, as in `1.0 - tracked`.

    So within an evaluation every float array is wrapped, the constants on a tape that is closed.
    """

    def __init__(self, plain: Untaped) -> None:
        super().__init__(plain)
        namespace: Any = _Namespace(self.xp, self.wrapped)
        self.xp = namespace
        self._constants = Tape(namespace)
        self._constants.is_open = False

    def wrapped(self, x: Any) -> Any:
        if type(x) is Tracked or not hasattr(x, "__array_namespace__"):
            return x
        is_float = self.plain.xp.isdtype(x.dtype, "real floating")
        return Tracked(x, self._constants, TapeNode(x, [])) if is_float else x

    def asarray(self, x: Any, dtype: Any = None, device: Any = None) -> Any:
        return self.wrapped(super().asarray(x, dtype, device))

    def recomputed(self, f: Function, *arrays: Array) -> Any:
        return self.wrapped(super().recomputed(lambda *x: f(*map(self.wrapped, x)), *arrays))

    def scope(self, x: Array) -> None:
        return None  # Its constants belong to one evaluation's tape.

    def stop_gradient(self, x: Array) -> Any:
        return self.wrapped(primal(x))


class _Namespace:
    """One whose results go through `wrapped`."""

    def __init__(self, inner: Any, wrapped: Callable[[Any], Any]) -> None:
        self._inner = inner
        self._wrapped = wrapped

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._inner, name)
        if not callable(member):
            return member
        return lambda *args, **options: self._wrapped(member(*args, **options))


def _call(function: Function, *arguments: Array) -> Array:
    """A user's function sees wrappers only if some argument is being differentiated."""
    bare = [live(x) for x in arguments]
    return function(*(arguments if any(type(x) is Tracked for x in bare) else bare))
