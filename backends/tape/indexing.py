"""Derivatives of reading entries: the cotangent is added back where they were read."""

import math
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .tracked import Array, Pullbacks, device_of, primal, primitive

_LONG_ROW = 256
"""From this length, a call for each row beats scattering each entry."""


class Patch(NamedTuple):
    """A cotangent that is `values` at `key` and zero elsewhere. The key repeats no entry."""

    key: Any
    values: Array


def densify(xp: Any, patch: Patch, shape: tuple[int, ...]) -> Array:
    key = patch.key

    def forward(values: Array) -> Array:
        dense = xp.native.zeros(shape, dtype=values.dtype, device=device_of(values))
        dense[key] = values
        return dense

    return primitive(forward, lambda *_: [lambda g: g[key]], patch.values)


def getitem_rule(xp: Any, _: Array, x: Array, key: Any) -> Pullbacks:
    shape = x.shape
    parts = key if type(key) is tuple else (key,)
    if all(map(_is_basic, parts)):
        if not any(part is None for part in parts):
            return [lambda g: Patch(key, g)]
        # The array API has no assignment through a new axis.
        kept = tuple(part for part in parts if part is not None)
        read = primal(x)[kept].shape
        return [lambda g: Patch(kept, xp.reshape(g, read))]
    if getattr(key, "dtype", None) == xp.bool:
        return [lambda g: Patch(key, g)]
    return [lambda g: _scatter(xp, g, _positions(xp, shape, g)[key], shape)]


def _is_basic(index: Any) -> bool:
    return index is Ellipsis or index is None or isinstance(index, (slice, Integral))


def rearranged(name: str, xp: Any, x: Array, pattern: Any, **options: Any) -> Array:
    """For a function that only moves entries: do it to their positions, and read those."""
    return xp.reshape(x, (-1,))[getattr(xp, name)(_positions(xp, x.shape, x), pattern, **options)]


def take_rule(xp: Any, _: Array, x: Array, indices: Array, axis: int | None = None) -> Pullbacks:
    shape = x.shape
    is_by_rows = axis == 0 and type(indices) is np.ndarray and indices.ndim == 1
    if is_by_rows and math.prod(shape[1:]) >= _LONG_ROW:
        return [lambda g: _add_rows(xp, g, indices, shape)]
    return [lambda g: _scatter(xp, g, xp.take(_positions(xp, shape, g), indices, axis=axis), shape)]


def _add_rows(xp: Any, rows: Array, indices: Array, shape: tuple[int, ...]) -> Array:
    def forward(rows: Array) -> Array:
        total = xp.native.zeros(shape, dtype=rows.dtype, device=device_of(rows))
        for at, index in enumerate(indices.tolist()):
            total[index, ...] += rows[at, ...]
        return total

    return primitive(forward, lambda *_: [lambda g: xp.take(g, indices, axis=0)], rows)


def take_along_axis_rule(xp: Any, _: Array, x: Array, indices: Array, axis: int = -1) -> Pullbacks:
    shape = x.shape
    axis %= x.ndim

    def pullback(g: Array) -> Array:
        length = shape[axis]
        stride = math.prod(shape[axis + 1 :])
        before = _positions(xp, (*shape[:axis], *[1] * (len(shape) - axis)), g)
        after = _positions(xp, (1, *shape[axis + 1 :]), g)
        steps = xp.astype(indices, before.dtype, copy=False)
        steps = xp.where(steps < 0, steps + length, steps)
        return _scatter(xp, g, before * (length * stride) + after + steps * stride, shape)

    return [pullback]


def _positions(xp: Any, shape: tuple[int, ...], like: Array) -> Array:
    """Each entry's position in the flattened array."""
    return xp.native.reshape(xp.native.arange(math.prod(shape), device=device_of(like)), shape)


def _scatter(xp: Any, values: Array, positions: Array, shape: tuple[int, ...]) -> Array:
    """An array of `shape` whose entries are the sums of the `values` at their flat positions."""
    native = xp.native
    size = math.prod(shape)
    read_shape = values.shape
    flat = native.reshape(positions, (-1,))

    def forward(values: Array) -> Array:
        values = native.reshape(values, (-1,))
        total = native.zeros(size, dtype=values.dtype, device=device_of(values))
        if hasattr(native.add, "at"):
            native.add.at(total, flat, values)
        elif values.shape[0]:
            total = _sum_by_position(native, values, flat, size)
        return native.reshape(total, shape)

    def pullback(g: Array) -> Array:
        return xp.reshape(xp.take(xp.reshape(g, (-1,)), flat), read_shape)

    return primitive(forward, lambda *_: [pullback], values)


def _sum_by_position(xp: Any, values: Array, positions: Array, size: int) -> Array:
    """Scatter-add in the array API alone: sort, then sum each run of one position by doubling."""
    order = xp.argsort(positions)
    positions = xp.take(positions, order)
    sums = xp.take(values, order)
    count = positions.shape[0]
    step = 1
    while step < count and xp.any(same := positions[step:] == positions[:-step]):
        sums[:-step] += xp.where(same, sums[step:], 0.0)
        step *= 2
    wanted = xp.arange(size, device=device_of(positions))
    first = xp.clip(xp.searchsorted(positions, wanted), max=count - 1)
    return xp.where(xp.take(positions, first) == wanted, xp.take(sums, first), 0.0)
