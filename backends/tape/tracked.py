"""The array wrapper, and the recording of one operation."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any, NoReturn
from weakref import WeakValueDictionary

import numpy as np

from stlx.errors import BackendError

Array = Any
Pullback = Callable[[Array], Any]
Pullbacks = Sequence[Pullback | None]

# Tapes and nodes are numbered as they are made: an inner tape comes after an outer one, and a
# result after its operands. `next` on a count is atomic, so threads may share it.
_clock = itertools.count()

_LARGE = 2**12
_snapshots: WeakValueDictionary[int, Any] = WeakValueDictionary()

_OPERANDS = (float, int, complex, list, tuple)
_USE_NAMESPACE = "Write it with the array API functions of `stlx.namespace(x)`."
_STAY_WRAPPED = (
    "Keep the value as it is and use `stlx.namespace(x)` on it (its `stack` joins several); "
    "`stlx.value_and_grad` returns a plain value afterwards."
)
NO_WRITING = "Make a new array instead: `a = a + b` for `a += b`, or `where`, `concat`, `stack`."


def refuse(what: str, fix: str = _USE_NAMESPACE) -> NoReturn:
    raise BackendError(f"{what} would lose the gradient of an array being differentiated. {fix}")


class Tape:
    """One call of `value_and_grad`. Once it is closed, its wrappers act as their values."""

    __slots__ = ("is_open", "level", "xp")

    def __init__(self, xp: Any) -> None:
        self.xp = xp
        self.level = next(_clock)
        self.is_open = True


class TapeNode:
    """A value's place in the graph. It lacks the value, which lives only if a pullback needs it."""

    __slots__ = ("dtype", "edges", "order", "shape")

    def __init__(self, value: Array, edges: list[tuple["TapeNode", Pullback]]) -> None:
        self.shape = value.shape
        self.dtype = value.dtype
        self.edges = edges
        self.order = next(_clock)


def primal(x: Array) -> Array:
    """The plain array under any number of wrappers. No gradient flows through it."""
    while type(x) is Tracked:
        x = x._value
    return x


def live(x: Array) -> Array:
    """`x` without the wrappers of calls that have returned."""
    while type(x) is Tracked and not x._tape.is_open:
        x = x._value
    return x


def is_nested(values: Iterable[Any]) -> bool:
    """Whether more than one call is differentiating `values`."""
    wrappers = [x for x in values if type(x) is Tracked]
    return any(x._tape is not wrappers[0]._tape or type(x._value) is Tracked for x in wrappers)


def device_of(x: Any) -> Any:
    return getattr(primal(x), "device", "cpu")  # The scalars of NumPy 2.0 name none.


def any_tracked(values: Iterable[Any]) -> bool:
    """Whether a wrapper is among `values`, or in their lists and tuples."""
    for value in values:
        kind = type(value)
        if kind is Tracked or ((kind is list or kind is tuple) and any_tracked(value)):
            return True
    return False


def snapshot(x: Any) -> Any:
    """An operand as it is now, for a pullback to keep. Its owner may write to it later."""
    kind = type(x)
    if kind in (list, tuple):
        return kind(map(snapshot, x))
    if kind is np.ndarray and x.size >= _LARGE:
        # A loop that meets one large array many times keeps one copy of it.
        known = _snapshots.get(id(x))
        if known is None or known.dtype != x.dtype or not np.array_equal(known, x):
            known = _snapshots[id(x)] = x.copy(order="K")
        return known
    if kind is Tracked or not hasattr(x, "shape"):
        return x
    return x.copy() if hasattr(x, "copy") else x.__array_namespace__().asarray(x, copy=True)


def primitive(
    forward: Callable[..., Array], derivative: Callable[..., Pullbacks], *operands: Any
) -> Array:
    """`forward(*operands)`, recorded as one operation.

    `forward` sees plain arrays only. `derivative(result, *operands)` returns one pullback for each
    leading operand, or None where it has no gradient. A pullback maps the result's cotangent to
    the operand's and must not modify it; broadcast axes are summed and the dtype is restored
    afterwards. Only what the pullbacks of tracked operands close over stays in memory.

    In a nested call, `derivative` and its pullbacks see the outer call's wrappers, so writing them
    with the tape's namespace gives higher derivatives too.

    >>> def cube(x):
    ...     return primitive(lambda x: x**3, lambda _, x: [lambda g: g * 3 * x**2], x)
    """
    tape = None
    for x in operands:
        if type(x) is Tracked and (tape is None or x._tape.level > tape.level):
            tape = x._tape
    if tape is None:
        return forward(*operands)
    # To the innermost tape an outer wrapper is a constant, which keeps perturbations apart.
    inner = [x._value if type(x) is Tracked and x._tape is tape else live(x) for x in operands]
    result = primitive(forward, derivative, *inner)
    if not tape.is_open:
        return result
    edges = []
    for x, pullback in zip(operands, derivative(result, *inner), strict=False):
        if type(x) is Tracked and x._tape is tape and pullback is not None:
            edges.append((x._node, pullback))
    return Tracked(result, tape, TapeNode(result, edges))


def _operator(name: str, *, reflected: bool = False) -> Callable[["Tracked", Any], Any]:
    def operator(self: "Tracked", other: Any) -> Any:
        # Anything else gets its own turn: `threshold < signal` builds a predicate.
        if not (isinstance(other, _OPERANDS) or hasattr(other, "dtype")):
            return NotImplemented
        function = getattr(self._tape.xp, name)
        return function(other, self) if reflected else function(self, other)

    return operator


def _operators(name: str) -> tuple[Callable[["Tracked", Any], Any], ...]:
    return _operator(name), _operator(name, reflected=True)


def _method(name: str) -> Callable[..., Any]:
    return lambda self, *args, **options: self._tape.xp.call_numpy(name, (self, *args), options)


def _conversion(method: str, what: str) -> Callable[..., Any]:
    def convert(self: "Tracked", *args: Any, **options: Any) -> Any:
        value = live(self)
        if type(value) is Tracked:
            refuse(what, _STAY_WRAPPED)
        return getattr(value, method)(*args, **options)

    return convert


class Tracked:
    """An array whose operations are recorded. It is immutable: `x += y` rebinds `x`."""

    __slots__ = ("_node", "_tape", "_value")

    def __init__(self, value: Array, tape: Tape, node: TapeNode) -> None:
        self._value = value
        self._tape = tape
        self._node = node

    __wrapped__ = property(attrgetter("_value"))
    shape = property(attrgetter("_node.shape"))
    dtype = property(attrgetter("_node.dtype"))

    @property
    def ndim(self) -> int:
        return len(self._node.shape)

    @property
    def size(self) -> int:
        return math.prod(self._node.shape)

    @property
    def device(self) -> Any:
        return device_of(self)

    @property
    def mT(self) -> Array:
        return self._tape.xp.matrix_transpose(self)

    def __array_namespace__(self, *, api_version: str | None = None) -> Any:
        return self._tape.xp

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        return self._tape.xp.call_numpy(name, args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if args and type(args[0]) is Tracked and (first := live(args[0])) is not args[0]:
            return function(first, *args[1:], **options)
        name = f"{function.__module__}.{function.__name__}".removeprefix("numpy.")
        return self._tape.xp.call_numpy(name, args, options)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a 0-d array has no length")
        return int(self.shape[0])

    def __iter__(self) -> Iterator[Array]:
        return (self[index, ...] for index in range(len(self)))

    def __getitem__(self, key: Any) -> Array:
        return self._tape.xp.getitem(self, key)

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        refuse("Item assignment", NO_WRITING)

    def __bool__(self) -> bool:
        return bool(primal(self))

    def __repr__(self) -> str:
        return f"Tracked({self._value!r})"

    def __format__(self, spec: str) -> str:
        if not spec:
            return repr(self)
        return format(primal(self) if self.shape else float(primal(self)), spec)

    def __neg__(self) -> Array:
        return self._tape.xp.negative(self)

    def __abs__(self) -> Array:
        return self._tape.xp.abs(self)

    def __pos__(self) -> Array:
        return self

    def __deepcopy__(self, memo: Any = None) -> Array:
        # A copy of the graph would be one that no backward pass reaches.
        return self

    def astype(self, dtype: Any, *, copy: bool = True) -> Array:
        return self._tape.xp.astype(self, dtype)

    def to_device(self, device: Any, /) -> Array:
        return self._tape.xp.asarray(self, device=device)

    def reshape(self, *shape: Any, **options: Any) -> Array:
        return _method("reshape")(self, shape[0] if len(shape) == 1 else shape, **options)

    def transpose(self, *axes: Any) -> Array:
        return _method("transpose")(self, axes[0] if len(axes) == 1 else axes or None)

    T = property(transpose)
    __copy__ = __deepcopy__
    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("subtract")
    __mul__, __rmul__ = _operators("multiply")
    __truediv__, __rtruediv__ = _operators("divide")
    __floordiv__, __rfloordiv__ = _operators("floor_divide")
    __mod__, __rmod__ = _operators("remainder")
    __pow__, __rpow__ = _operators("pow")
    __matmul__, __rmatmul__ = _operators("matmul")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")

    __array__ = _conversion("__array__", "`np.asarray(x)` or `np.array(x)`")
    __reduce_ex__ = _conversion("__reduce_ex__", "Pickling")
    __dlpack__ = _conversion("__dlpack__", "`from_dlpack(x)`")
    __float__ = _conversion("__float__", "`float(x)`, which `math` and item assignment call too,")
    __int__ = _conversion("__int__", "`int(x)`")
    item = _conversion("item", "`x.item()`")
    tolist = _conversion("tolist", "`x.tolist()`")

    sum, prod, mean, var, std = map(_method, ["sum", "prod", "mean", "var", "std"])
    min, max, argmin, argmax = map(_method, ["min", "max", "argmin", "argmax"])
    any, all, nonzero, argsort = map(_method, ["any", "all", "nonzero", "argsort"])
    cumsum, cumprod, clip, round = map(_method, ["cumsum", "cumprod", "clip", "round"])
    ravel, flatten, squeeze, swapaxes = map(_method, ["ravel", "ravel", "squeeze", "swapaxes"])
    copy, dot, take, repeat = map(_method, ["copy", "dot", "take", "repeat"])
    # These have no rule, and so raise the error that names them.
    fill, put, view, sort = map(_method, ["fill", "put", "view", "ndarray.sort"])
