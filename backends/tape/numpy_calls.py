"""NumPy's own names and signatures, in terms of the array API."""

from collections.abc import Callable, Sequence
from typing import Any

from .composites import as_arrays
from .linear_algebra import cross, einsum
from .rules import Axes
from .tracked import Array, refuse

SYNONYMS = {
    "absolute": "abs",
    "fabs": "abs",
    "power": "pow",
    "concatenate": "concat",
    "amax": "max",
    "amin": "min",
    "around": "round",
    "rint": "round",
    "array": "asarray",
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
KEYWORD_SYNONYMS = {"ddof": "correction", "a_min": "min", "a_max": "max", "newshape": "shape"}


def _ravel(xp: Any, x: Array) -> Array:
    return xp.reshape(xp.asarray(x), (-1,))


def _at_least(xp: Any, x: Array, ndim: int) -> Array:
    return xp.reshape(x, (1,) * (ndim - x.ndim) + x.shape)


def _hstack(xp: Any, arrays: Sequence[Array]) -> Array:
    arrays = [_at_least(xp, x, 1) for x in as_arrays(xp, arrays)]
    return xp.concat(arrays, axis=min(arrays[0].ndim - 1, 1))


def _column_stack(xp: Any, arrays: Sequence[Array]) -> Array:
    columns = [xp.reshape(x, (-1, 1)) if x.ndim < 2 else x for x in as_arrays(xp, arrays)]
    return xp.concat(columns, axis=1)


def _transpose(xp: Any, x: Array, axes: Sequence[int] | None = None) -> Array:
    return xp.permute_dims(x, tuple(reversed(range(x.ndim)) if axes is None else axes))


def _swapaxes(xp: Any, x: Array, axis1: int, axis2: int) -> Array:
    axes = list(range(x.ndim))
    axes[axis1], axes[axis2] = axes[axis2], axes[axis1]
    return xp.permute_dims(x, tuple(axes))


def _squeeze(xp: Any, x: Array, axis: Axes = None) -> Array:
    ones = tuple(each for each, length in enumerate(x.shape) if length == 1)
    return xp.squeeze(x, axis=ones if axis is None else axis)


def _dot(xp: Any, x: Array, y: Array) -> Array:
    x, y = as_arrays(xp, [x, y])
    if x.ndim == 0 or y.ndim == 0:
        return xp.multiply(x, y)
    if x.ndim > 1 and y.ndim > 2:
        refuse("`dot` with a stack of matrices on its right", "Use `@`.")
    return xp.matmul(x, y)


def _norm(xp: Any, x: Array, ord: Any = None, axis: Axes = None, keepdims: bool = False) -> Array:
    of_matrix = x.ndim > 1 if axis is None else isinstance(axis, tuple) and len(axis) > 1
    if ord is None or ord == "fro":
        ord = 2
    elif of_matrix:
        refuse(f"The matrix norm `linalg.norm(x, ord={ord!r})`", "Give one `axis`, or no `ord`.")
    return xp.linalg.vector_norm(x, ord=ord, axis=axis, keepdims=keepdims)


def _interp(
    namespace: Any, x: Array, xp: Array, fp: Array, left: Any = None, right: Any = None
) -> Array:
    """NumPy calls the knots `xp`. At a knot the slope is that of the piece which starts there."""
    x, knots, values = (namespace.asarray(each) for each in (x, xp, fp))
    if knots.ndim != 1 or knots.shape != values.shape or not knots.size:
        raise ValueError("`interp` takes knots and values of one axis and of the same length.")
    after = namespace.searchsorted(knots, x, side="right")
    start, stop = (namespace.clip(at, 0, knots.size - 1) for at in (after - 1, after))
    is_inside = start < stop
    width = namespace.where(is_inside, knots[stop] - knots[start], 1)
    along = namespace.where(is_inside | (x != x), x - knots[start], 0) / width
    result = values[start] + along * (values[stop] - values[start])
    result = result if left is None else namespace.where(x < knots[0], left, result)
    return result if right is None else namespace.where(x > knots[-1], right, result)


def _cumulative(name: str) -> Callable[..., Array]:
    return lambda xp, x, axis=None, dtype=None: getattr(xp, name)(
        _ravel(xp, x) if axis is None else x, axis=axis or 0, dtype=dtype
    )


def _reduction(name: str) -> Callable[..., Array]:
    return lambda xp, x, axis=None, *, keepdims=False: getattr(xp, name)(
        x, axis=axis, keepdims=keepdims
    )


def _take(xp: Any, x: Array, indices: Any, axis: int | None = None) -> Array:
    if axis is None:
        return _ravel(xp, x)[indices]
    if axis in (0, -x.ndim) and x.ndim == 1:
        return x[indices]
    return xp.take(x, indices, axis=axis)


NUMPY_CALLS: dict[str, Callable[..., Any]] = {
    "copy": lambda xp, x: x,
    "ravel": _ravel,
    "reshape": lambda xp, x, shape: xp.reshape(x, (shape,) if isinstance(shape, int) else shape),
    "squeeze": _squeeze,
    "transpose": _transpose,
    "swapaxes": _swapaxes,
    "atleast_1d": lambda xp, x: _at_least(xp, x, 1),
    "atleast_2d": lambda xp, x: _at_least(xp, x, 2),
    "vstack": lambda xp, arrays: xp.concat([_at_least(xp, x, 2) for x in as_arrays(xp, arrays)]),
    "hstack": _hstack,
    "column_stack": _column_stack,
    "append": lambda xp, x, values, axis=None: xp.concat([x, values], axis=axis),
    "take": _take,
    "take_along_axis": lambda xp, x, indices, axis=-1: xp.take_along_axis(
        _ravel(xp, x) if axis is None else x, indices, axis=axis or 0
    ),
    "dot": _dot,
    "einsum": einsum,
    "cross": cross,
    "interp": _interp,
    "outer": lambda xp, x, y: xp.linalg.outer(_ravel(xp, x), _ravel(xp, y)),
    "linalg.norm": _norm,
    "cumsum": _cumulative("cumulative_sum"),
    "cumprod": _cumulative("cumulative_prod"),
    "sum": lambda xp, x, axis=None, dtype=None, *, keepdims=False: xp.sum(
        x, axis=axis, dtype=dtype, keepdims=keepdims
    ),
    **{name: _reduction(name) for name in ("max", "min", "argmax", "argmin", "any", "all")},
}
