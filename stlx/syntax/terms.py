"""The public ways to build an expression."""

import numbers
import re
from collections.abc import Callable, Iterable
from typing import Any

from stlx.errors import FormulaError, warn
from stlx.semantics.functions import FUNCTIONS
from stlx.syntax.expressions import (
    Apply,
    Call,
    Expression,
    Param,
    Rate,
    Shift,
    Signal,
    as_expression,
    call,
    common_dim,
    scalar,
    signals_in,
    varies_in_time,
)
from stlx.syntax.intervals import as_offset, has_units
from stlx.syntax.node import Node, brief, noted, walk

_MOST_NESTED = 8
"""Each `rate` reads its operand twice, so nested ones double the work."""
_ALONG_TIME = re.compile(
    "diff|ediff1d|gradient|cum(sum|prod|max|min|ulative_sum)|accumulate|roll|convolve|unwrap"
    "|lfilter|filtfilt|savgol_filter|medfilt"
)
"""Functions of the array libraries that join neighbours along an axis."""


def signal(name: str, dim: int | None = None) -> Expression:
    """A named input: data of shape `(..., T)`, or `(..., T, dim)` for a vector.

    >>> stlx.signal("pos", dim=2)[0] > 1
    pos[0] > 1
    """
    return Signal(_name(name), _size(dim))


def signals(names: str | Iterable[str], dim: int | None = None) -> tuple[Expression, ...]:
    """Several signals, from names split at spaces or commas, or from a list of names.

    >>> stlx.signals("speed gap")
    (speed, gap)
    """
    if isinstance(names, str):
        names = names.replace(",", " ").split()
    elif not isinstance(names, Iterable):
        raise FormulaError(f"signals takes a string such as 'x y' or a list, but got {names!r}.")
    return tuple(signal(name, dim) for name in names)


def param(name: str, dim: int | None = None) -> Expression:
    """A value given by `params=`: one for all, or one for each batch row.

    >>> stlx.signal("x") < stlx.param("eps")
    x < $eps
    """
    return Param(_name(name), _size(dim))


def apply(fn: Callable[..., Any], *exprs: Any, dim: int | None = None) -> Expression:
    """Any differentiable function of samples, such as a network or a distance field.

    `fn` gets one array for each expression, of shape `(..., n)` or `(..., n, size)`, for some
    `n` of the samples. It must treat each sample alone, and return `(..., n)` or `(..., n, 1)`;
    with `dim`, `(..., n, dim)`.

    >>> (stlx.apply(np.tanh, stlx.signal("x")) > 0).trace([0.0, 100.0])
    array([0., 1.])
    """
    if not callable(fn) or not exprs:
        raise FormulaError("apply takes a function and then its arguments: stlx.apply(fn, x, y).")
    operands = tuple(map(as_expression, exprs))
    # Its code is read, and it is never tried out, as it may have side effects.
    names = {getattr(fn, "__name__", ""), *getattr(getattr(fn, "__code__", None), "co_names", ())}
    found = [name for name in names if _ALONG_TIME.fullmatch(str(name))]
    if found and all(each.dim is None for each in operands):
        warn(
            f"The function given to apply uses `{min(found)}`, but it must treat each sample "
            "alone: it gets only some of them at a time. For change over time write stlx.rate(x) "
            "or stlx.shift(x, -1), or compute it beforehand as a signal. If it works along "
            "another axis, give it a vector."
        )
    return Apply(fn, operands, _size(dim))


def shift(e: Any, d: Any) -> Expression:
    """The value that `e` holds at `t + d`; its first or its last value beyond either end.

    `d` is a fixed time, in the units of an interval. In text this is `x[t-1]` or `shift(e, -1)`.

    >>> x = stlx.signal("x")
    >>> (x - stlx.shift(x, -1) > 0).trace([1, 4, 6])
    array([0., 3., 2.])
    """
    operand, offset = as_expression(e), as_offset(d)
    if offset == 0 or not varies_in_time(operand):
        return operand
    return noted(Shift(_not_too_nested(operand), offset, operand.dim), units=has_units(d))


def rate(e: Any) -> Expression:
    """The change of `e` since its last sample at an earlier time, over the time between them.

    It is 0 where there is no earlier sample.

    >>> (stlx.rate(stlx.signal("x")) > 0).trace([1, 4, 6], dt=0.5)
    array([0., 6., 4.])
    """
    operand = with_earlier_samples(as_expression(e), "rate")
    return Rate(operand, operand.dim)


def with_earlier_samples(operand: Expression, word: str) -> Expression:
    """The operand of a word that reads its last sample at an earlier time."""
    if not signals_in(operand):
        lack = (
            "it never changes. Write false" if word == "changed" else f"it has no {word}. Write 0"
        )
        raise FormulaError(f"`{brief(operand)}` reads no signal, so {lack}.")
    return _not_too_nested(operand)


def _not_too_nested(operand: Expression) -> Expression:
    levels: dict[str, int] = {}
    node: Node
    for node in walk(operand):
        below = max([levels[child.key] for child in node.children], default=0)
        levels[node.key] = below + isinstance(node, Shift | Rate)
    if levels[operand.key] >= _MOST_NESTED:
        raise FormulaError(
            f"`shift` and `rate` are nested deeper than the limit of {_MOST_NESTED}. Compute the "
            "inner ones beforehand, as a signal."
        )
    return operand


def norm(e: Any, *more: Any) -> Expression:
    """The Euclidean length of one vector, or of several scalars. Its gradient at 0 is 0.

    >>> (stlx.norm(stlx.signal("v", dim=2)) > 0).trace([[3, 4]])
    array([5.])
    """
    if more:
        return call("hypot", *[scalar(x, "Each of norm's arguments") for x in (e, *more)])
    vector = as_expression(e)
    if common_dim((vector,)) is None:
        return abs(vector)
    return Call(FUNCTIONS["norm"], (vector,), None)


def sqrt(e: Any) -> Expression:
    """The square root. Its gradient at 0 is 0.

    >>> stlx.sqrt(stlx.signal("x"))
    sqrt(x)
    """
    return call("sqrt", e)


def exp(e: Any) -> Expression:
    """The exponential.

    >>> stlx.exp(-stlx.signal("x"))
    exp(-x)
    """
    return call("exp", e)


def log(e: Any) -> Expression:
    """The natural logarithm.

    >>> stlx.log(stlx.signal("x"))
    log(x)
    """
    return call("log", e)


def sin(e: Any) -> Expression:
    """The sine of an angle in radians.

    >>> stlx.sin(stlx.signal("x"))
    sin(x)
    """
    return call("sin", e)


def cos(e: Any) -> Expression:
    """The cosine of an angle in radians.

    >>> stlx.cos(stlx.signal("x"))
    cos(x)
    """
    return call("cos", e)


def tan(e: Any) -> Expression:
    """The tangent of an angle in radians.

    >>> stlx.tan(stlx.signal("x"))
    tan(x)
    """
    return call("tan", e)


def tanh(e: Any) -> Expression:
    """The hyperbolic tangent.

    >>> stlx.tanh(stlx.signal("x"))
    tanh(x)
    """
    return call("tanh", e)


def asin(e: Any) -> Expression:
    """The angle in radians whose sine is `e`. Its gradient at -1 and 1 is 0.

    >>> stlx.asin(stlx.signal("x"))
    asin(x)
    """
    return call("asin", e)


def acos(e: Any) -> Expression:
    """The angle in radians whose cosine is `e`. Its gradient at -1 and 1 is 0.

    >>> stlx.acos(stlx.signal("x"))
    acos(x)
    """
    return call("acos", e)


def atan(e: Any) -> Expression:
    """The angle in radians whose tangent is `e`.

    >>> stlx.atan(stlx.signal("x"))
    atan(x)
    """
    return call("atan", e)


def floor(e: Any) -> Expression:
    """The greatest whole number that is not above `e`. Its gradient is 0.

    >>> (stlx.floor(stlx.signal("x")) > 0).trace([-0.5, 1.5])
    array([-1.,  1.])
    """
    return call("floor", e)


def ceil(e: Any) -> Expression:
    """The least whole number that is not below `e`. Its gradient is 0.

    >>> stlx.ceil(stlx.signal("x"))
    ceil(x)
    """
    return call("ceil", e)


def sign(e: Any) -> Expression:
    """-1, 0 or 1, as `e` is negative, zero or positive. Its gradient is 0.

    >>> (stlx.sign(stlx.signal("x")) > 0).trace([-3, 0, 2])
    array([-1.,  0.,  1.])
    """
    return call("sign", e)


def atan2(y: Any, x: Any) -> Expression:
    """The angle of the point `(x, y)`, from `-pi` to `pi`. Its gradient at the origin is 0.

    >>> stlx.atan2(*stlx.signals("y x"))
    atan2(y, x)
    """
    return call("atan2", y, x)


def minimum(a: Any, b: Any, *more: Any) -> Expression:
    """The least of its arguments at each sample. It is arithmetic, so never smoothed.

    >>> stlx.minimum(stlx.signal("x"), 1)
    min(x, 1)
    """
    return call("min", a, b, *more)


def maximum(a: Any, b: Any, *more: Any) -> Expression:
    """The greatest of its arguments at each sample. It is arithmetic, so never smoothed.

    >>> stlx.maximum(stlx.signal("x"), 0)
    max(x, 0)
    """
    return call("max", a, b, *more)


def _name(name: object) -> str:
    if not isinstance(name, str) or not name:
        raise FormulaError(f"A name must be a string that is not empty, but got {name!r}.")
    return str(name)


def _size(dim: object) -> int | None:
    if dim is None:
        return None
    if not isinstance(dim, numbers.Integral) or int(dim) < 1:
        raise FormulaError(f"dim is the size of a vector, an integer from 1 up, but got {dim!r}.")
    return int(dim)
