"""The compiled loop as kernels of NumPy, if Numba is installed and the job is long.

`compiled` runs a whole formula. The others each run one fold, for what goes step by step, as a
monitor, an explanation and a gradient do. No result depends on whether the loop was ready.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from stlx import dataflow
from stlx.arrays import HostArray
from stlx.dataflow import BatchRows, Loop, Machine
from stlx.kernels import Loopable, Recipe

from ..kernels import broadcast_to
from .compiling import is_possible, lazy

T = TypeVar("T")
State = Any

FEWEST = 2**11
"""Below this many values, calling a fold costs more than it saves."""
FEWEST_SLID = 2**15
"""Fewer values do not repay a list of instructions, so a window slides over them by two stacks."""
NARROWEST_STACKED = {1: 512, 2: 16}
"""By the parts of its state. NumPy's doubling does as well on a narrower window."""
_LONG = 2**15
"""A call on fewer values may be one step of a control loop, which must not pause."""
_FLOATS = np.dtype(np.float32), np.dtype(np.float64)


class CompiledKernels:
    """If they `wait`, they may pause to compile."""

    def __init__(self, waits: bool) -> None:
        self.waits = waits

    def compiled(
        self,
        portable: Callable[[], T],
        job: Callable[[Any], T],
        dtype: Any,
        size: Callable[[], int],
    ) -> T:
        return self._run(portable, job, dtype, size()) if is_possible(self.waits) else portable()

    def sliding(self, portable: Any, cell: Loopable, state: State, width: int) -> State:
        def job(machine: Any) -> State:
            # A past operator's samples are reversed, and passes only go forwards in memory.
            order, (*batch, length) = -1 if state[0].strides[-1] < 0 else 1, state[0].shape
            # The batch rows are one long signal. The runs that straddle two are cut off.
            flat = [x[..., ::order].reshape(-1) for x in state]
            size = len(flat[0])
            samples = range(width - 1, size) if order < 0 else range(size - width + 1)
            results = _new(state, (*batch, length if batch else len(samples)))
            if is_short:
                arrays = map(_flat, (flat, results, _new(state, (size,))))
                machine.fold("slide", machine.known.index(cell), *arrays, width, int(order < 0))
            else:
                inputs = dict[Any, Any]({k: (x, 0) for k, x in enumerate(flat)})
                loop = _sliding(machine, cell.recipe, width, order < 0)
                written = [x.reshape(-1) for x in results]
                loop.write(written, inputs, BatchRows.of((), size), samples)
            return tuple([x[..., : length - width + 1][..., ::order] for x in results])

        is_short = state[0].size < FEWEST_SLID
        if width == 1 or (is_short and width < NARROWEST_STACKED.get(len(state), 0)):
            return portable()
        return self._fold(portable, job, cell, state)

    def suffix(self, portable: Any, cell: Loopable, state: State, last: State) -> State:
        def job(machine: Any) -> State:
            *batch, length = state[0].shape
            count = length - (last is None)
            out = _new(state, (*batch, count + 1))
            for own, x in zip(out, last or state, strict=True):
                own[..., -1] = x[..., -1]
            machine.fold(
                "suffix", machine.known.index(cell), _flat(state), _flat(out), length, count
            )
            return out

        return self._fold(portable, job, cell, state)

    def windows(
        self, portable: Any, cell: Loopable, state: State, edges: tuple[Any, Any, int]
    ) -> State:
        def job(machine: Any) -> State:
            (*batch, length), (first, stop, origin) = state[0].shape, edges
            count = max(first.shape[-1], stop.shape[-1])
            shape = (count,) if first.ndim == stop.ndim == 1 else (*batch, count)
            rows = [_plain(broadcast_to(x, shape), np.int64).reshape(-1, count) for x in edges[:2]]
            out, stacks = _new(state, (*batch, count)), _new(state, (length,))
            arrays = map(_flat, (state, out, stacks))
            is_done = machine.fold("windows", machine.known.index(cell), *arrays, *rows, origin)
            return out if is_done else None

        return self._fold(portable, job, cell, state)

    def positions(
        self,
        portable: Callable[..., HostArray],
        times: HostArray,
        now: HostArray,
        offset: float,
        side: str,
        origin: int,
    ) -> HostArray:
        def job(machine: Any) -> HostArray:
            found = np.empty(len(now), np.int64)
            given = _plain(times, np.float64), _plain(now, np.float64)
            machine.fold("search", *given, offset, side == "right", found)
            return np.add(found, origin, out=found) if origin else found

        twin = partial(portable, times, now, offset, side, origin)
        return self._run(twin, job, _FLOATS[1], len(now))

    def _fold(self, portable: Any, job: Any, cell: Loopable, state: State) -> State:
        some = state[0]
        if some.size < FEWEST or cell.recipe is None:
            return portable()
        is_uniform = all([x.shape == some.shape and x.dtype == some.dtype for x in state])
        return self._run(portable, job, some.dtype, some.size) if is_uniform else portable()

    def _run(self, portable: Callable[[], T], job: Callable[[Any], T], dtype: Any, size: int) -> T:
        wait = self.waits and size >= _LONG
        if size < FEWEST or not is_possible(wait) or dtype not in _FLOATS:
            return portable()
        return lazy(np.dtype(dtype)).run(job, portable, wait)


@lru_cache(maxsize=256)
def _sliding(machine: Machine, recipe: Recipe, width: int, past: bool) -> Loop:
    kind, *arguments = recipe
    cell = kind(dataflow.BACKEND, *arguments)
    state = [dataflow.array(k) for k in range(len(cell.neutral))]
    return machine.loop(dataflow.sliding(cell, state, 0, width - 1, past))


def _plain(x: HostArray, dtype: Any = None) -> HostArray:
    x = np.ascontiguousarray(x, dtype)
    return x if x.flags.aligned else x.copy()


def _flat(state: State) -> State:
    """Its first part and its last."""
    flat = [_plain(x).reshape(-1) for x in state]
    return flat[0], flat[-1]


def _new(state: State, shape: tuple[int, ...]) -> State:
    return tuple([np.empty(shape, x.dtype) for x in state])
