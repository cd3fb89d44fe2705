"""The compiled loop as kernels of NumPy, if Numba is installed and the job is long.

`compiled` runs a whole formula. The others each run one fold, for what goes step by step, as a
monitor, an explanation and a gradient do. No result depends on whether the loop was ready.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from stlx import dataflow
from stlx.arrays import HostArray
from stlx.dataflow import ByEdges, Fold, Loop, Machine, Node, NotCompiled, Rows, Scan
from stlx.kernels import Loopable, Recipe

from ..kernels import broadcast_to
from .compiling import is_possible, lazy

T = TypeVar("T")
State = Any

FEWEST = 2**12
"""Below this many values, calling the loop costs more than it saves."""
_LONG = 2**15
"""A call on fewer values may be one step of a control loop, which must not pause."""
_FLOATS = np.dtype(np.float32), np.dtype(np.float64)


class Kernels:
    """If they `wait`, they may pause to compile."""

    def __init__(self, waits: bool) -> None:
        self.waits = waits

    def compiled(
        self, portable: Callable[[], T], job: Callable[[Machine], T], dtype: Any, size: int
    ) -> T:
        wait = self.waits and size >= _LONG
        if size < FEWEST or not is_possible(wait) or dtype not in _FLOATS:
            return portable()
        return lazy(np.dtype(dtype)).run(partial(_unless_refused, job), portable, wait)

    def sliding(self, portable: Any, cell: Loopable, state: State, width: int) -> State:
        def job(machine: Machine) -> State:
            # A past operator's samples are reversed, and passes only go forwards in memory.
            order, length = -1 if state[0].strides[-1] < 0 else 1, state[0].shape[-1]
            samples = range(width - 1, length) if order < 0 else range(length - width + 1)
            loop, forwards = (
                _sliding(machine, cell.recipe, width, order < 0),
                [x[..., ::order] for x in state],
            )
            return tuple(
                [x[..., ::order] for x in _values(loop, forwards, samples, _inputs(forwards))]
            )

        return portable() if width == 1 else self._fold(portable, job, cell, state)

    def suffix(self, portable: Any, cell: Loopable, state: State, last: State) -> State:
        def job(machine: Machine) -> State:
            *batch, length = state[0].shape
            count = length - (last is None)
            results = [np.empty((*batch, count + 1), x.dtype) for x in state]
            for own, x in zip(results, last or state, strict=True):
                own[..., -1] = x[..., -1]
            carry, rows = [x[..., -1:] for x in results], Rows.of(batch, length)
            _suffix(machine, cell.recipe).write(results, _inputs(state), rows, range(count), carry)
            return tuple(results)

        return self._fold(portable, job, cell, state)

    def windows(
        self, portable: Any, cell: Loopable, state: State, edges: tuple[Any, Any, int]
    ) -> State:
        def job(machine: Machine) -> State:
            first, stop, origin = edges
            count, inputs = max(first.shape[-1], stop.shape[-1]), _inputs(state, origin)
            for name, x in ("first", first), ("stop", stop):
                inputs[name] = _plain(broadcast_to(x, (*x.shape[:-1], count)), np.int64), 0
            return _values(_windows(machine, cell.recipe), state, range(count), inputs)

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
        def job(machine: Machine) -> HostArray:
            inputs: Any = {"times": (_plain(times, float), 0), "now": (_plain(now, float), 0)}
            found, rows = np.empty(len(now), np.int64), Rows.of((), len(now))
            _positions(machine, offset, side).write([found], inputs, rows, range(len(now)))
            return np.add(found, origin, out=found) if origin else found

        twin = partial(portable, times, now, offset, side, origin)
        return self.compiled(twin, job, np.float64, len(now)) if len(times) > 1 else twin()

    def _fold(self, portable: Any, job: Any, cell: Loopable, state: State) -> State:
        some = state[0]
        if some.size < FEWEST or cell.recipe is None:
            return portable()
        is_uniform = all([x.shape == some.shape and x.dtype == some.dtype for x in state])
        return self.compiled(portable, job, some.dtype, some.size) if is_uniform else portable()


def _unless_refused(job: Callable[[Machine], T], machine: Machine) -> T | None:
    with suppress(NotCompiled):
        return job(machine)
    return None


def _on_nodes(recipe: Recipe) -> tuple[Any, list[Node]]:
    """The cell, and its state as the arrays 0, 1 and so on."""
    kind, *arguments = recipe
    cell = kind(dataflow.BACKEND, *arguments)
    return cell, [dataflow.array(k) for k in range(len(cell.neutral))]


@lru_cache(maxsize=256)
def _sliding(machine: Machine, recipe: Recipe, width: int, past: bool) -> Loop:
    return machine.loop(dataflow.sliding(*_on_nodes(recipe), 0, width - 1, past))


@lru_cache
def _suffix(machine: Machine, recipe: Recipe) -> Scan:
    cell, state = _on_nodes(recipe)
    scan = dataflow.fold(Fold(cell), state)
    return machine.scan(scan, dataflow.parts(scan))


@lru_cache
def _windows(machine: Machine, recipe: Recipe) -> Loop:
    cell, state = _on_nodes(recipe)
    windows = dataflow.fold(Fold(cell, windows=ByEdges("first", "stop")), state)
    return machine.loop(dataflow.parts(windows))


@lru_cache(maxsize=256)
def _positions(machine: Machine, offset: float, side: str) -> Loop:
    return machine.loop([Node("positions", detail=("times", "now", offset, side))])


def _values(loop: Loop, like: State, samples: range, inputs: Any) -> State:
    rows = Rows.of(like[0].shape[:-1], samples.stop)
    results = tuple([rows.empty(samples, x.dtype) for x in like])
    loop.write(results, inputs, rows, samples)
    return results


def _inputs(state: State, start: int = 0) -> dict[Any, tuple[HostArray, int]]:
    return {k: (x, start) for k, x in enumerate(state)}


def _plain(x: HostArray, dtype: Any) -> HostArray:
    x = np.ascontiguousarray(x, dtype)
    return x if x.flags.aligned else x.copy()
