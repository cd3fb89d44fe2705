"""The table of derivative rules.

A rule takes the tape's namespace, a function's result and its arguments, and returns pullbacks as
`primitive` describes. `g` is the result's cotangent. Two arrays meet in a function of the
namespace, not an operator, since a plain array may refuse a wrapped one on its right.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from .indexing import take_along_axis_rule, take_rule
from .tracked import Array, Pullbacks, device_of, primal, primitive

Rule = Callable[..., Pullbacks]
Axes = int | tuple[int, ...] | None

# Slopes of elementwise functions, apart by what they need so that only that is kept.
_SLOPE_FROM_ARGUMENT: dict[str, Callable[[Any, Array], Array]] = {
    "abs": lambda xp, x: xp.sign(x),
    "square": lambda xp, x: 2 * x,
    "expm1": lambda xp, x: xp.exp(x),
    "log": lambda xp, x: 1 / x,
    "log1p": lambda xp, x: 1 / (1 + x),
    "log2": lambda xp, x: 1 / (x * math.log(2)),
    "log10": lambda xp, x: 1 / (x * math.log(10)),
    "sin": lambda xp, x: xp.cos(x),
    "cos": lambda xp, x: -xp.sin(x),
    "asin": lambda xp, x: 1 / xp.sqrt((1 - x) * (1 + x)),
    "acos": lambda xp, x: -1 / xp.sqrt((1 - x) * (1 + x)),
    "atan": lambda xp, x: 1 / (1 + x * x),
    "sinh": lambda xp, x: xp.cosh(x),
    "cosh": lambda xp, x: xp.sinh(x),
    "asinh": lambda xp, x: 1 / xp.sqrt(x * x + 1),
    "acosh": lambda xp, x: 1 / xp.sqrt((x - 1) * (x + 1)),
    "atanh": lambda xp, x: 1 / ((1 - x) * (1 + x)),
}
_SLOPE_FROM_RESULT: dict[str, Callable[[Any, Array], Array]] = {
    "exp": lambda xp, y: y,
    "sqrt": lambda xp, y: 0.5 / y,
    "reciprocal": lambda xp, y: -y * y,
    "tan": lambda xp, y: 1 + y * y,
    "tanh": lambda xp, y: 1 - y * y,
}


def _from_argument(slope: Callable[[Any, Array], Array]) -> Rule:
    return lambda xp, _, x: [lambda g: xp.multiply(g, slope(xp, x))]


def _from_result(slope: Callable[[Any, Array], Array]) -> Rule:
    return lambda xp, y, _: [lambda g: xp.multiply(g, slope(xp, y))]


def _unchanged(g: Array) -> Array:
    return g


def _pow(xp: Any, result: Array, x: Array, y: Array) -> Pullbacks:
    if isinstance(y, (int, float)):
        return [lambda g: xp.multiply(g, y * x ** (y - 1)) if y else xp.zeros_like(g)]
    x, y = (xp.asarray(v, dtype=result.dtype, device=device_of(result)) for v in (x, y))

    # The masks give the limits at x = 0, in place of 0 * inf.
    def to_base(g: Array) -> Array:
        base = xp.where((x == 0) & (y == 0), 1.0, x)
        return xp.multiply(g, xp.multiply(y, xp.pow(base, y - 1)))

    def to_exponent(g: Array) -> Array:
        return xp.multiply(g, xp.multiply(result, xp.log(xp.where(x == 0, 1.0, x))))

    return [to_base, to_exponent]


def _logaddexp(xp: Any, _: Array, x: Array, y: Array) -> Pullbacks:
    # Not exp(x - result): for large arguments the result has rounded their difference away.
    return [
        lambda g: xp.multiply(g, _sigmoid(xp, xp.subtract(x, y))),
        lambda g: xp.multiply(g, _sigmoid(xp, xp.subtract(y, x))),
    ]


def _sigmoid(xp: Any, gap: Array) -> Array:
    """1 / (1 + exp(-gap)), where the NaN between equal infinities is a tie."""
    return primitive(
        lambda gap: 1 / (1 + xp.exp(-gap)),
        lambda y, _: [lambda g: xp.multiply(g, y * (1 - y))],
        xp.where(xp.isnan(gap), 0.0, gap),
    )


def _atan2(xp: Any, _: Array, y: Array, x: Array) -> Pullbacks:
    def over_squared_radius(g: Array, side: Array) -> Array:
        radius = nonzero_or_one(xp, xp.hypot(x, y))
        return xp.multiply(g, xp.divide(side, radius) / radius)

    return [lambda g: over_squared_radius(g, x), lambda g: over_squared_radius(-g, y)]


def _hypot(xp: Any, radius: Array, x: Array, y: Array) -> Pullbacks:
    def pullback(side: Array, g: Array) -> Array:
        return xp.multiply(g, xp.divide(side, nonzero_or_one(xp, radius)))

    return [partial(pullback, x), partial(pullback, y)]


def nonzero_or_one(xp: Any, x: Array) -> Array:
    return xp.where(x == 0, 1.0, x)


def _pair_extreme(xp: Any, result: Array, x: Array, y: Array) -> Pullbacks:
    """Of `maximum` and `minimum`. It keeps two masks, and selects since 0 * inf is NaN."""
    result = primal(result)
    from_x = xp.native.equal(result, primal(x))
    from_y = xp.native.equal(result, primal(y))
    shared: list[Array] = []

    def pullback(chosen: Array, g: Array) -> Array:
        if not shared:
            shared.append(xp.where(from_x & from_y, 0.5 * g, g))
        return xp.where(chosen, shared[0], 0.0)

    return [partial(pullback, from_x), partial(pullback, from_y)]


def reduced_axes(axis: Axes, ndim: int) -> tuple[int, ...]:
    if axis is None:
        return tuple(range(ndim))
    axes = axis if isinstance(axis, tuple) else (axis,)
    return tuple(each + ndim if each < 0 else each for each in axes)


def kept_shape(shape: tuple[int, ...], axis: Axes) -> tuple[int, ...]:
    """The shape of a reduction with `keepdims=True`."""
    axes = reduced_axes(axis, len(shape))
    return tuple(1 if each in axes else length for each, length in enumerate(shape))


def _extreme(
    xp: Any, result: Array, x: Array, axis: Axes = None, *, keepdims: bool = False
) -> Pullbacks:
    kept = kept_shape(x.shape, axis)
    chosen = primal(x) == xp.reshape(primal(result), kept)

    def pullback(g: Array) -> Array:
        ties = xp.astype(xp.count_nonzero(chosen, axis=axis, keepdims=True), g.dtype)
        return xp.where(chosen, xp.reshape(g, kept) / ties, 0.0)

    return [pullback]


def _sum(
    xp: Any, _: Array, x: Array, axis: Axes = None, dtype: Any = None, *, keepdims: bool = False
) -> Pullbacks:
    shape = x.shape
    return [lambda g: xp.broadcast_to(xp.reshape(g, kept_shape(shape, axis)), shape)]


def _cumulative_sum(
    xp: Any,
    _: Array,
    x: Array,
    *,
    axis: int | None = None,
    dtype: Any = None,
    include_initial: bool = False,
) -> Pullbacks:
    along = (axis or 0) % max(x.ndim, 1)

    def pullback(g: Array) -> Array:
        if include_initial:
            g = g[*[slice(None)] * along, 1:, ...]
        return xp.flip(xp.cumulative_sum(xp.flip(g, axis=along), axis=along), axis=along)

    return [pullback]


def _matmul(xp: Any, _: Array, x: Array, y: Array) -> Pullbacks:
    x, y = xp.asarray(x), xp.asarray(y)
    x_is_vector, y_is_vector = x.ndim == 1, y.ndim == 1

    def as_matrix(g: Array) -> Array:
        g = g[..., None] if y_is_vector else g
        return g[..., None, :] if x_is_vector else g

    def to_y(g: Array) -> Array:
        product = xp.matmul(x[:, None] if x_is_vector else xp.matrix_transpose(x), as_matrix(g))
        return product[..., 0] if y_is_vector else product

    return [
        lambda g: xp.matmul(as_matrix(g), y[None, :] if y_is_vector else xp.matrix_transpose(y)),
        to_y,
    ]


def _reshaped(xp: Any, x: Array) -> Pullbacks:
    shape = x.shape
    return [lambda g: xp.reshape(g, shape)]


def _permute_dims(xp: Any, _: Array, x: Array, axes: tuple[int, ...]) -> Pullbacks:
    inverse = tuple(sorted(range(x.ndim), key=reduced_axes(tuple(axes), x.ndim).__getitem__))
    return [lambda g: xp.permute_dims(g, inverse)]


def _roll(xp: Any, _: Array, x: Array, shift: Any, axis: Axes = None) -> Pullbacks:
    back = tuple(-each for each in shift) if isinstance(shift, (tuple, list)) else -shift
    return [lambda g: xp.roll(g, back, axis=axis)]


RULES: dict[str, Rule] = {
    **{name: _from_argument(slope) for name, slope in _SLOPE_FROM_ARGUMENT.items()},
    **{name: _from_result(slope) for name, slope in _SLOPE_FROM_RESULT.items()},
    "positive": lambda xp, _, x: [_unchanged],
    "negative": lambda xp, _, x: [xp.negative],
    "add": lambda xp, _, x, y: [_unchanged, _unchanged],
    "subtract": lambda xp, _, x, y: [_unchanged, xp.negative],
    "multiply": lambda xp, _, x, y: [lambda g: xp.multiply(g, y), lambda g: xp.multiply(g, x)],
    "divide": lambda xp, ratio, x, y: [
        lambda g: xp.divide(g, y),
        lambda g: xp.multiply(-g, xp.divide(ratio, y)),
    ],
    "remainder": lambda xp, _, x, y: [_unchanged, lambda g: -g * xp.floor_divide(x, y)],
    "pow": _pow,
    "logaddexp": _logaddexp,
    "atan2": _atan2,
    "hypot": _hypot,
    "maximum": _pair_extreme,
    "minimum": _pair_extreme,
    "where": lambda xp, _, condition, x, y: [
        None,
        lambda g: xp.where(condition, g, 0.0),
        lambda g: xp.where(condition, 0.0, g),
    ],
    "max": _extreme,
    "min": _extreme,
    "sum": _sum,
    "cumulative_sum": _cumulative_sum,
    "matmul": _matmul,
    "broadcast_to": lambda xp, _, x, shape: [_unchanged],
    "reshape": lambda xp, _, x, shape, *, copy=None: _reshaped(xp, x),
    "expand_dims": lambda xp, _, x, axis=0: _reshaped(xp, x),
    "squeeze": lambda xp, _, x, axis=None: _reshaped(xp, x),
    "permute_dims": _permute_dims,
    "matrix_transpose": lambda xp, _, x: [xp.matrix_transpose],
    "moveaxis": lambda xp, _, x, source, destination: [
        lambda g: xp.moveaxis(g, destination, source)
    ],
    "flip": lambda xp, _, x, axis=None: [lambda g: xp.flip(g, axis=axis)],
    "roll": _roll,
    "tril": lambda xp, _, x, k=0: [lambda g: xp.tril(g, k=k)],
    "triu": lambda xp, _, x, k=0: [lambda g: xp.triu(g, k=k)],
    "take": take_rule,
    "take_along_axis": take_along_axis_rule,
}

# Their results are constant almost everywhere, or depend only on shapes and dtypes.
WITHOUT_GRADIENT = frozenset(
    {
        *("equal", "not_equal", "less", "less_equal", "greater", "greater_equal"),
        *("logical_and", "logical_or", "logical_xor", "logical_not", "any", "all"),
        *("isfinite", "isinf", "isnan", "isposinf", "isneginf", "signbit", "sign"),
        *("floor", "ceil", "round", "rint", "trunc", "floor_divide"),
        *("argmax", "argmin", "argsort", "searchsorted", "nonzero", "count_nonzero"),
        *("zeros_like", "ones_like", "empty_like", "finfo", "result_type", "can_cast"),
        *("shape", "ndim", "size", "isclose", "allclose", "array_equal", "iscomplexobj"),
    }
)
