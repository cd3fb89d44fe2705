"""The array API namespace of tracked arrays: a framework's own, with derivatives."""

import inspect
from collections.abc import Callable
from functools import cache, partial
from operator import attrgetter, getitem
from types import ModuleType
from typing import Any

from .composites import COMPOSITES
from .indexing import getitem_rule
from .numpy_calls import KEYWORD_SYNONYMS, NUMPY_CALLS, SYNONYMS
from .rules import RULES, WITHOUT_GRADIENT
from .tracked import (
    NO_WRITING,
    Array,
    Tracked,
    any_tracked,
    device_of,
    primal,
    primitive,
    refuse,
    snapshot,
)

Function = Callable[..., Any]
Options = dict[str, Any]


class TapeNamespace:
    """Its functions take any mix of tracked arrays, plain arrays and numbers."""

    def __init__(
        self,
        native: Any,
        copies: bool = True,
        root: "TapeNamespace | None" = None,
        prefix: str = "",
    ) -> None:
        """A pullback keeps `copies` of its operands, which it need not where nobody writes."""
        self.native, self.copies = native, copies
        self._getitem_rule = partial(getitem_rule, self)
        self._root = root or self
        self._prefix = prefix

    def __repr__(self) -> str:
        return f"<stlx's differentiable {self.native.__name__}>"

    def __getattr__(self, name: str) -> Any:
        if name == "native":  # Only on a half-built instance, such as `copy` makes.
            raise AttributeError(name)
        member = getattr(self.native, name)
        if name.startswith("_"):
            return member
        if isinstance(member, ModuleType):
            member = TapeNamespace(member, self.copies, self._root, f"{self._prefix}{name}.")
        elif name in WITHOUT_GRADIENT:
            member = _without_gradient(name, member)
        elif callable(member) and not isinstance(member, type):
            member = _with_gradient(self._root, self._prefix + name, member)
        setattr(self, name, member)
        return member

    def getitem(self, x: Array, key: Any) -> Array:
        return primitive(getitem, self._getitem_rule, x, snapshot(key) if self.copies else key)

    def call_numpy(self, name: str, args: tuple[Any, ...], options: Options) -> Any:
        """What `np.<name>(*args, **options)` means for tracked arguments."""
        name = SYNONYMS.get(name, name)
        options = {
            KEYWORD_SYNONYMS.get(key, key): value
            for key, value in options.items()
            if key != "out" or value is not None
        }
        if name in NUMPY_CALLS:
            return _composed(self, name, NUMPY_CALLS[name], args, options)
        if name not in RULES and name not in COMPOSITES and name not in WITHOUT_GRADIENT:
            refuse(f"`{name}`, which has no derivative rule,")
        return attrgetter(name)(self)(*args, **options)


namespace_for = cache(TapeNamespace)


def _without_gradient(name: str, native: Function) -> Function:
    def call(*args: Any, **options: Any) -> Any:
        if options:
            if any_tracked([options.get("out")]):
                refuse(f"`{name}` with `out=`", NO_WRITING)
            options = {key: primal(value) for key, value in options.items()}
        return native(*map(primal, args), **options)

    return call


def _with_gradient(xp: TapeNamespace, name: str, native: Function) -> Function:
    if name in RULES:
        tracked = _recorded(xp, name, native)
    elif name in COMPOSITES:
        tracked = partial(_composed, xp, name, COMPOSITES[name])
    else:
        tracked = partial(xp.call_numpy, name)

    def call(*args: Any, **options: Any) -> Any:
        if any_tracked(args) or (options and any_tracked(options.values())):
            return tracked(args, options)
        return native(*args, **options)

    return call


def _composed(xp: TapeNamespace, name: str, function: Function, args: Any, options: Options) -> Any:
    _check_arguments(name, function, 1 + len(args), options)
    return function(xp, *args, **options)


def _recorded(xp: TapeNamespace, name: str, native: Function) -> Function:
    rule = RULES[name]
    derivative = partial(rule, xp)
    most = _parameters(rule)[0] - 2
    # CuPy's versions of these want arrays, not numbers.
    wants_arrays = name in ("maximum", "minimum")
    keeps_operands = xp.copies and name not in ("add", "subtract", "maximum", "minimum")

    def record(args: Any, options: Options) -> Array:
        if keeps_operands:
            args, options = snapshot(args), {key: snapshot(x) for key, x in options.items()}
        if options or len(args) > most:
            _check_arguments(name, rule, 2 + len(args), options)
            if any_tracked(options.values()):
                refuse(f"`{name}` with an array given by keyword", "Give it by position.")
            return primitive(partial(native, **options), partial(derivative, **options), *args)
        if wants_arrays and not (type(args[0]) is type(args[1]) is Tracked):
            args = _numbers_as_arrays(xp, *args)
        return primitive(native, derivative, *args)

    return record


def _numbers_as_arrays(xp: TapeNamespace, x: Any, y: Any) -> tuple[Array, Array]:
    if type(x) in (int, float):
        x = xp.asarray(x, dtype=y.dtype, device=device_of(y))
    elif type(y) in (int, float):
        y = xp.asarray(y, dtype=x.dtype, device=device_of(x))
    return x, y


@cache
def _parameters(function: Function) -> tuple[float, frozenset[str]]:
    """How many arguments `function` takes by position, and the names of all."""
    spec = inspect.getfullargspec(function)
    most = float("inf") if spec.varargs else len(spec.args)
    return most, frozenset(spec.args + spec.kwonlyargs)


def _check_arguments(name: str, function: Function, count: int, options: Options) -> None:
    most, names = _parameters(function)
    for key in options:
        if key not in names:
            refuse(f"`{name}` with `{key}=`", NO_WRITING if key == "out" else "Leave it out.")
    if count > most:
        refuse(f"`{name}` with so many arguments", "Give options by keyword, and no `out`.")
