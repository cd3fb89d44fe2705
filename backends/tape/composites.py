"""Array API functions written with others, whose derivatives they inherit."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from operator import itemgetter
from typing import Any

import array_api_compat as compat

from .indexing import rearranged
from .linear_algebra import cross, solve
from .rules import Axes, kept_shape, nonzero_or_one, reduced_axes
from .tracked import Array, Pullbacks, Tracked, device_of, primal, primitive


def _along(x: Array, axis: int, index: int | slice) -> Array:
    return x[*[slice(None)] * range(x.ndim)[axis], index, ...]


def as_arrays(xp: Any, values: Sequence[Any]) -> list[Array]:
    """Numbers and lists take the dtype and device of the first array beside them."""
    arrays = [xp.asarray(value) for value in values if hasattr(value, "dtype")]
    if len(arrays) == len(values):
        return arrays
    like = next((x for x in arrays if xp.isdtype(x.dtype, "real floating")), None)
    options = {} if like is None else {"dtype": like.dtype, "device": device_of(like)}
    return [xp.asarray(x) if hasattr(x, "dtype") else xp.asarray(x, **options) for x in values]


def _asarray(
    xp: Any, x: Any, dtype: Any = None, *, device: Any = None, copy: bool | None = None
) -> Array:
    if type(x) is not Tracked:
        x = xp.stack(x)
    if device is not None and device != (origin := device_of(x)):
        x = primitive(
            lambda x: compat.to_device(x, device),
            lambda *_: [lambda g: xp.asarray(g, device=origin)],
            x,
        )
    return x if dtype is None else xp.astype(x, dtype)


def _astype(xp: Any, x: Array, dtype: Any, *, copy: bool = True, device: Any = None) -> Array:
    if device is not None:
        x = xp.asarray(x, device=device)
    if dtype == x.dtype:
        return x
    result = xp.astype(primal(x), dtype)
    if xp.isdtype(result.dtype, ("integral", "bool")):
        return result
    return primitive(lambda _: result, lambda *_: [lambda g: g], x)


def _full(xp: Any, shape: Any, fill_value: Array, dtype: Any = None, device: Any = None) -> Array:
    shape = (shape,) if isinstance(shape, int) else shape
    return xp.broadcast_to(xp.asarray(fill_value, dtype=dtype, device=device), shape)


def _full_like(xp: Any, x: Array, fill_value: Any, dtype: Any = None, device: Any = None) -> Array:
    dtype = x.dtype if dtype is None else dtype
    device = device_of(x) if device is None else device
    return xp.full(x.shape, fill_value, dtype=dtype, device=device)


def _concat(xp: Any, arrays: Sequence[Array], axis: int | None = 0) -> Array:
    arrays = as_arrays(xp, arrays)
    if axis is None:
        return _concat(xp, [xp.reshape(x, (-1,)) for x in arrays])

    def sections(result: Array, *parts: Array) -> Pullbacks:
        before = [slice(None)] * (axis % result.ndim)
        ends = accumulate([part.shape[axis] for part in parts], initial=0)
        return [itemgetter((*before, slice(start, stop), ...)) for start, stop in pairwise(ends)]

    return primitive(lambda *x: xp.native.concat(x, axis=axis), sections, *arrays)


def _stack(xp: Any, arrays: Sequence[Array], axis: int = 0) -> Array:
    return primitive(
        lambda *x: xp.native.stack(x, axis=axis),
        lambda _, *x: [partial(_along, axis=axis, index=index) for index in range(len(x))],
        *as_arrays(xp, arrays),
    )


def _broadcast_arrays(xp: Any, *arrays: Array) -> list[Array]:
    shape = xp.broadcast_arrays(*map(primal, arrays))[0].shape
    return [x if x.shape == shape else xp.broadcast_to(x, shape) for x in as_arrays(xp, arrays)]


def _clip(xp: Any, x: Array, min: Any = None, max: Any = None) -> Array:
    x = x if min is None else xp.maximum(x, min)
    return x if max is None else xp.minimum(x, max)


def _count(x: Array, axis: Axes) -> int:
    return int(math.prod(x.shape[each] for each in reduced_axes(axis, x.ndim)))


def _mean(
    xp: Any, x: Array, axis: Axes = None, dtype: Any = None, *, keepdims: bool = False
) -> Array:
    return xp.sum(x, axis=axis, dtype=dtype, keepdims=keepdims) / _count(x, axis)


def _var(
    xp: Any, x: Array, axis: Axes = None, *, correction: float = 0, keepdims: bool = False
) -> Array:
    squares = xp.square(x - xp.mean(x, axis=axis, keepdims=True))
    return xp.sum(squares, axis=axis, keepdims=keepdims) / max(_count(x, axis) - correction, 0)


def _std(
    xp: Any, x: Array, axis: Axes = None, *, correction: float = 0, keepdims: bool = False
) -> Array:
    return _root(xp, xp.var(x, axis=axis, correction=correction, keepdims=keepdims), 2)


def _root(xp: Any, x: Array, degree: float) -> Array:
    """With gradient 0 at 0."""
    return xp.where(x == 0, 0.0, nonzero_or_one(xp, x) ** (1 / degree))


def _vector_norm(
    xp: Any, x: Array, *, axis: Axes = None, keepdims: bool = False, ord: float = 2
) -> Array:
    if ord == 0:
        return xp.linalg.vector_norm(primal(x), axis=axis, keepdims=keepdims, ord=0)
    if math.isinf(ord):
        return (xp.max if ord > 0 else xp.min)(abs(x), axis=axis, keepdims=keepdims)
    if ord == 2:
        powers = xp.square(x)
    elif ord > 0:
        powers = _root(xp, abs(x), 1 / ord)
    else:
        powers = abs(x) ** ord
    return _root(xp, xp.sum(powers, axis=axis, keepdims=keepdims), ord)


def _prod(
    xp: Any, x: Array, axis: Axes = None, dtype: Any = None, *, keepdims: bool = False
) -> Array:
    """By halves, since dividing the product by each factor fails at zeros."""
    axes = reduced_axes(axis, x.ndim)
    x = xp.asarray(x, dtype=dtype)
    if x.size == 0:
        return xp.sum(x, axis=axis, keepdims=keepdims) + 1
    shape = kept_shape(x.shape, axis)
    for each in axes:
        while (length := x.shape[each]) > 1:
            half = length // 2
            pairs = _along(x, each, slice(half)) * _along(x, each, slice(half, 2 * half))
            x = xp.concat([pairs, _along(x, each, slice(2 * half, None))], axis=each)
    return xp.reshape(x, shape) if keepdims else xp.squeeze(x, axis=axes)


def _cumulative_prod(
    xp: Any, x: Array, *, axis: int | None = None, dtype: Any = None, include_initial: bool = False
) -> Array:
    x = xp.asarray(x, dtype=dtype)
    axis = axis or 0
    if include_initial:
        ones = xp.ones(kept_shape(x.shape, axis), dtype=x.dtype, device=device_of(x))
        x = xp.concat([ones, x], axis=axis)
    step = 1
    while step < x.shape[axis]:
        later = _along(x, axis, slice(step, None)) * _along(x, axis, slice(-step))
        x = xp.concat([_along(x, axis, slice(step)), later], axis=axis)
        step *= 2
    return x


def _diff(
    xp: Any, x: Array, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None
) -> Array:
    if prepend is not None or append is not None:
        edge = kept_shape(x.shape, axis)
        parts = as_arrays(xp, [part for part in (prepend, x, append) if part is not None])
        x = xp.concat([p if p.ndim else xp.broadcast_to(p, edge) for p in parts], axis=axis)
    for _ in range(n):
        x = _along(x, axis, slice(1, None)) - _along(x, axis, slice(-1))
    return x


def _vecdot(xp: Any, x: Array, y: Array, *, axis: int = -1) -> Array:
    x, y = (xp.moveaxis(each, axis, -1) for each in as_arrays(xp, [x, y]))
    return xp.matmul(x[..., None, :], y[..., None])[..., 0, 0]


def _sort(
    xp: Any, x: Array, axis: int = -1, *, descending: bool = False, stable: bool = True
) -> Array:
    return xp.take_along_axis(x, xp.argsort(x, axis=axis, descending=descending), axis=axis)


COMPOSITES: dict[str, Callable[..., Any]] = {
    "asarray": _asarray,
    "astype": _astype,
    "full": _full,
    "full_like": _full_like,
    "concat": _concat,
    "stack": _stack,
    "unstack": lambda xp, x, *, axis=0: tuple(_along(x, axis, i) for i in range(x.shape[axis])),
    "broadcast_arrays": _broadcast_arrays,
    "real": lambda xp, x: x,
    "clip": _clip,
    "mean": _mean,
    "var": _var,
    "std": _std,
    "prod": _prod,
    "cumulative_prod": _cumulative_prod,
    "diff": _diff,
    "vecdot": _vecdot,
    "sort": _sort,
    "tile": partial(rearranged, "tile"),
    "repeat": lambda xp, x, repeats, axis=None: rearranged("repeat", xp, x, repeats, axis=axis),
    "linalg.vector_norm": _vector_norm,
    "linalg.cross": cross,
    "linalg.solve": solve,
    "linalg.vecdot": _vecdot,
    "linalg.matmul": lambda xp, x, y: xp.matmul(x, y),
    "linalg.matrix_transpose": lambda xp, x: xp.matrix_transpose(x),
    "linalg.outer": lambda xp, x, y: xp.multiply(x[:, None], y),
}
