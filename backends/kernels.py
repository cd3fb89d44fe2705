"""Faster primitives in NumPy, for every backend whose arrays are in the host's memory.

A differentiable one returns its result and a pullback, so that autodiff sees one operation in
place of dozens. It returns None for values that it cannot handle, which the portable code can.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stlx.adapter import Backend, Function
from stlx.arrays import Array, HostArray
from stlx.kernels import Kernels
from stlx.semantics.scalars import is_ordinary

State = tuple[HostArray, ...]
Pullback = Callable[[HostArray], State]
Kernel = Callable[..., tuple[HostArray, Pullback] | None]

_RADIX = 4
_SHORT = 1024

# glibc returns freed memory to the system, to be faulted in again page by page, until it has seen
# a larger block freed. That would take longer than the work on each temporary array.
np.empty(2**24, np.uint8)


class Fusing(Backend):
    """A backend that can run the differentiable kernels."""

    def fuse(self, kernel: Kernel, portable: Function, *arrays: Array) -> Array:
        found = kernel(*arrays)
        return portable(*arrays) if found is None else found[0]

    def with_smooth_kernels(self, kernels: Kernels) -> Kernels:
        return replace(
            kernels,
            logaddexp=partial(self._smoothly, _logaddexp),
            logsumexp=partial(self._smoothly, _logsumexp),
            sliding_logsumexp=partial(self._smoothly, _sliding_logsumexp),
        )

    def _smoothly(
        self, kernel: Kernel, portable: Function, *arrays: Array, **options: Any
    ) -> Array:
        if self.is_compiling() or not is_ordinary(options["beta"]):
            return portable(*arrays)
        return self.fuse(partial(kernel, **options), portable, *arrays)


def in_place_of_portable(function: Function) -> Function:
    """A kernel that never declines."""
    return lambda portable, *arrays, **options: function(*arrays, **options)


def backwards(portable: Function, x: Array) -> Array:
    return x[..., ::-1]


def broadcast_to(x: Any, shape: tuple[int, ...]) -> HostArray:
    """NumPy's own makes this same call, after checks that take longer."""
    return np.nditer((x,), ["multi_index", "zerosize_ok"], itershape=shape, order="C").itviews[0]


def _peak(x: HostArray, beta: float) -> HostArray:
    return (np.maximum if beta > 0 else np.minimum).reduce(x, axis=-1, keepdims=True)


def _logaddexp(x: HostArray, y: HostArray, *, beta: float) -> tuple[HostArray, Pullback] | None:
    lead = (x - y) * beta
    lesser = np.exp(-np.abs(lead))
    if math.isnan(np.add.reduce(lesser, axis=None)):
        return None

    def pullback(g: HostArray) -> State:
        share = g / (1 + lesser)
        return share * np.maximum(lesser, lead >= 0), share * np.maximum(lesser, lead <= 0)

    return (np.maximum if beta > 0 else np.minimum)(x, y) + np.log1p(lesser) / beta, pullback


def _logsumexp(x: HostArray, *, beta: float) -> tuple[HostArray, Pullback] | None:
    peak = _peak(x, beta)
    weights = np.exp((x - peak) * beta)
    total = np.add.reduce(weights, axis=-1, keepdims=True)
    if math.isnan(np.add.reduce(total, axis=None)):  # As it is for an infinite peak.
        return None
    return peak + np.log(total) / beta, lambda g: (weights * (g / total),)


def _sliding_logsumexp(
    x: HostArray, *, width: int, beta: float
) -> tuple[HostArray, Pullback] | None:
    """Sums of weights measured from each batch row's peak, unless a window's would underflow."""
    peak = _peak(x, beta)
    for dtype, least in (np.float32, 1e-20), (np.float64, 1e-250):
        if x.itemsize > np.dtype(dtype).itemsize:
            continue
        weights = np.exp(np.subtract(x, peak, dtype=dtype) * beta)
        totals = _sliding_sum(weights, width)
        if np.minimum.reduce(totals, axis=None, initial=1) > least:
            break
    else:
        return None

    def pullback(g: HostArray) -> State:
        shares = np.zeros((*x.shape[:-1], x.shape[-1] + width - 1), weights.dtype)
        np.divide(g, totals, out=shares[..., width - 1 : x.shape[-1]])
        return ((weights * _sliding_sum(shares, width)).astype(x.dtype, copy=False),)

    return (peak + np.log(totals) / beta).astype(x.dtype, copy=False), pullback


# The batch rows are folded as one long signal, which spares NumPy a loop over short ones. The
# runs that straddle two batch rows are cut off at the end.


def _sliding_sum(x: HostArray, width: int) -> HostArray:
    result, level = np.zeros(x.shape, x.dtype), x.reshape(-1)
    sums, done, size = result.reshape(-1)[: max(x.size - width + 1, 0)], 0, 1
    while done < width:
        if width & size:
            sums += level[done : done + len(sums)]
            done += size
        if done < width:
            level, size = level[:-size] + level[size:], 2 * size
    return result[..., : x.shape[-1] - width + 1]


def sliding_extreme(x: HostArray, width: int, largest: bool) -> HostArray:
    if width == 1:
        return x
    if x.strides[-1] < 0:  # A past operator's. NumPy's loops are fast only forwards in memory.
        return sliding_extreme(x[..., ::-1], width, largest)[..., ::-1]
    pick, level, size = np.maximum if largest else np.minimum, x.reshape(-1), 1
    while 2 * size < width:
        level, size = pick(level[:-size], level[size:]), 2 * size
    shift = width - size
    if x.ndim == 1:
        return pick(level[:-shift], level[shift:])
    result = np.empty(x.shape, x.dtype)
    pick(level[:-shift], level[shift:], out=result.reshape(-1)[: max(len(level) - shift, 0)])
    return result[..., : x.shape[-1] - width + 1]


def suffix_extreme(x: HostArray, largest: bool) -> HostArray:
    return (np.maximum if largest else np.minimum).accumulate(x[..., ::-1], axis=-1)[..., ::-1]


def pushed(old: HostArray, new: HostArray, is_first: HostArray, filler: HostArray) -> HostArray:
    """In one pass, and then the few streams that start afresh."""
    # A window with a filler of its own is only reduced, which is fastest along the batch.
    result = np.empty(old.shape, old.dtype, order="C" if filler is new else "F")
    result[..., :-1] = old[..., 1:]
    result[..., -1:] = new
    if np.count_nonzero(is_first):
        fresh = np.nonzero(broadcast_to(is_first, new.shape))[:-1]
        result[..., :-1][fresh] = new[fresh] if filler is new else filler
    return result


def scan(
    portable: Callable[[State], State], state: State, combine: Callable[[State, State], State]
) -> State:
    """A suffix scan on contiguous columns, since NumPy is slow on the portable one's strides."""
    *batch, n = state[0].shape
    if n < 4 * _RADIX or state[0].size < _SHORT:
        return portable(state)
    extra = n % _RADIX
    # The first few samples are left out, so that the others fill whole groups.
    columns = [
        tuple([np.ascontiguousarray(x[..., extra + k :: _RADIX]) for x in state])
        for k in range(_RADIX)
    ]
    for k in reversed(range(_RADIX - 1)):
        columns[k] = combine(columns[k], columns[k + 1])
    later = tuple([x[..., 1:] for x in scan(portable, columns[0], combine)])
    result = tuple([np.empty((*batch, n), x.dtype) for x in state])
    for k, column in enumerate(columns):
        whole = combine(tuple([x[..., :-1] for x in column]), later)
        for out, values, own in zip(result, whole, column, strict=True):
            out[..., extra + k : n - _RADIX : _RADIX] = values
            out[..., n - _RADIX + k] = own[..., -1]
    if extra:
        for out, x in zip(result, state, strict=True):
            out[..., :extra] = x[..., :extra]
        head = portable(tuple([x[..., : extra + 1] for x in result]))
        for out, x in zip(result, head, strict=True):
            out[..., : extra + 1] = x
    return result
