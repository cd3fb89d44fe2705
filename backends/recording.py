"""Array code run once on stand-ins, which write down each NumPy call as a line of Python.

A stand-in refuses to show its values, so the lines are right for any values of the same shapes.
They hold only generated names: every function and constant is looked up, and none is spelt out.
"""

import operator
from collections.abc import Callable
from functools import partial, partialmethod
from types import ModuleType
from typing import Any, NoReturn

import numpy as np

from stlx.script import Script

from .kernels import broadcast_to

_STATIC = ("finfo", "result_type", "isdtype")
_DIRECT: dict[str, Any] = {
    "broadcast_to": broadcast_to,
    "max": partial(np.maximum.reduce, axis=None),
    "min": partial(np.minimum.reduce, axis=None),
    "sum": partial(np.add.reduce, axis=None),
}
"""What NumPy's own would call, after several calls in Python."""


class Unrecordable(Exception):
    """What is done next depends on values."""


class Recording:
    """It is also the device of its stand-ins, so each replay makes anew what is made on that."""

    def __init__(self, count: int) -> None:
        self.parameters = [f"x{at}" for at in range(count)]
        self.script = Script(*self.parameters)
        self.known: dict[str, Any] = {}

    def call(self, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        value = function(*_values(args), **{key: _values(x) for key, x in options.items()})
        spelt = [*map(self.spelt, args), *[f"{k}={self.spelt(x)}" for k, x in options.items()]]
        name = f"v{len(self.script.lines)}"
        self.script.write(f"{name} = {self.spelt(function)}({', '.join(spelt)})")
        return StandIn(self, name, value)

    def returning(self, result: str) -> Callable[..., Any]:
        self.script.write(f"return {result}")
        return self.script.compiled(**self.known)

    def spelt(self, x: Any) -> str:
        if type(x) is StandIn:
            return x.name
        if type(x) in (list, tuple) and recording_of(x):
            return f"({''.join([self.spelt(each) + ', ' for each in x])})"
        name = f"k{len(self.known)}"
        self.known[name] = _values(x)
        return name


def _values(x: Any) -> Any:
    if type(x) in (list, tuple):
        return type(x)(map(_values, x))
    return x.value if type(x) is StandIn else None if type(x) is Recording else x


def recording_of(x: Any) -> Recording | None:
    if type(x) in (list, tuple):
        return next(filter(None, map(recording_of, x)), None)
    return x.device if type(x) is StandIn else x if type(x) is Recording else None


class Recorded:
    """A function whose calls are written down. What comes of constants alone is a constant."""

    def __init__(self, native: Callable[..., Any]) -> None:
        self.native = native

    def __call__(self, *args: Any, **options: Any) -> Any:
        recording = recording_of((args, *options.values()))
        if recording is None:
            return self.native(*args, **options)
        result = recording.call(self.native, *args, **options)
        return tuple(result) if type(result.value) in (list, tuple) else result

    def __getattr__(self, name: str) -> "Recorded":
        return Recorded(getattr(self.native, name))  # As for `add.at`.


class _Namespace:
    def __init__(self, native: Any) -> None:
        self._native = native

    def __getattr__(self, name: str) -> Any:
        member = _DIRECT.get(name) or getattr(self._native, name)
        if isinstance(member, ModuleType):
            return _Namespace(member)
        is_static = name in _STATIC or isinstance(member, type) or not callable(member)
        return member if is_static else Recorded(member)


NAMESPACE = _Namespace(np)


class StandIn:
    __array_ufunc__ = None  # So NumPy's operators leave it to those here.

    def __init__(self, recording: Recording, name: str, value: Any) -> None:
        self.device, self.name, self.value = recording, name, value

    shape = property(lambda self: np.shape(self.value))
    ndim = property(lambda self: np.ndim(self.value))
    size = property(lambda self: np.size(self.value))
    dtype = property(lambda self: np.result_type(self.value))

    def __array_namespace__(self, *, api_version: str | None = None) -> Any:
        return NAMESPACE

    def _apply(self, function: Callable[..., Any], *others: Any) -> Any:
        if any([hasattr(type(other), "__wrapped__") for other in others]):
            return NotImplemented  # The tape goes first.
        return self.device.call(function, self, *others)

    def _reflect(self, function: Callable[..., Any], other: Any) -> Any:
        return self.device.call(function, other, self)

    def _refuse(self, *args: Any, **options: Any) -> NoReturn:
        raise Unrecordable

    def __iter__(self) -> Any:
        return (self._apply(operator.getitem, at) for at in range(len(self.value)))

    __bool__ = __float__ = __int__ = __index__ = __array__ = __dlpack__ = _refuse


_BINARY = "add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or"
_OTHERS = "lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert", "iadd", "getitem", "setitem"
for _name in (*_BINARY, *_OTHERS):
    _function = getattr(operator, f"__{_name}__")
    setattr(StandIn, f"__{_name}__", partialmethod(StandIn._apply, _function))
    if _name in _BINARY:
        setattr(StandIn, f"__r{_name}__", partialmethod(StandIn._reflect, _function))
