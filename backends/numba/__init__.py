"""NumPy's folds as loops that Numba compiles, if it is installed and the job is long.

Only cells that select are looped. Their folds give the same values in any grouping, so no result
depends on whether its loop was ready.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.kernels import Loopable, Recipe

from ..kernels import broadcast_to
from . import loops
from .compiling import Lazy, is_possible, on_floats
from .loops import Loop

State = Any
Fold = Callable[[], State]

FEWEST = 2**11
"""Below this many values, calling a loop costs more than it saves."""
_LONG = 2**15
"""A call on fewer values may be one step of a control loop, which must not pause."""
_NARROW = {(8, False): 32, (8, True): 4, (4, False): 4096, (4, True): 32}
"""Up to these widths, doubling on whole vectors of samples beats a loop. By the bytes of a float,
and by whether the state has several arrays."""
_FLOATS = np.dtype(np.float32), np.dtype(np.float64)


class Loops:
    """Four kernels. If they `wait`, they may pause to compile."""

    def __init__(self, waits: bool) -> None:
        self.waits = waits

    def sliding(self, portable: Fold, cell: Loopable, state: State, width: int) -> State:
        def looped(loop: Loop) -> State:
            *batch, length = state[0].shape
            # The batch rows are one long signal. The runs that straddle two are cut off.
            out = _results(cell, state, (*batch, length if batch else length - width + 1))
            loop(_flat(state), _flat(out), _new(state, (width,)), width)
            return tuple([x[..., : length - width + 1] for x in out])

        if width <= _NARROW.get((state[0].itemsize, len(state) > 1), 1):
            return portable()
        return self._fold("sliding", cell, state, looped, portable)

    def suffix(self, portable: Fold, cell: Loopable, state: State, last: State) -> State:
        def looped(loop: Loop) -> State:
            *batch, length = state[0].shape
            count = length - (last is None)
            out = _results(cell, state, (*batch, count + 1))
            for own, x in zip(out, last or state, strict=True):
                own[..., -1] = x[..., -1]
            loop(_flat(state), _flat(out), length, count)
            return out

        return self._fold("suffix", cell, state, looped, portable)

    def windows(
        self, portable: Fold, cell: Loopable, state: State, edges: tuple[Any, Any, int]
    ) -> State:
        def looped(loop: Loop) -> State:
            (*batch, length), (first, stop, origin) = state[0].shape, edges
            count = max(first.shape[-1], stop.shape[-1])
            shape = (count,) if first.ndim == stop.ndim == 1 else (*batch, count)
            rows = [
                _plain(broadcast_to(x, shape), np.intp).reshape(-1, count) for x in (first, stop)
            ]
            out, stacks = _results(cell, state, (*batch, count)), _new(state, (length,))
            is_done = loop(_flat(state), _flat(out), stacks, cell.neutral, *rows, origin)
            return out if is_done else None

        return self._fold("windows", cell, state, looped, portable)

    def positions(
        self,
        portable: Callable[..., HostArray],
        times: HostArray,
        now: HostArray,
        offset: float,
        side: str,
        origin: int,
    ) -> HostArray:
        def looped(loop: Loop) -> HostArray:
            out = np.empty(len(now), np.intp)
            loop(_plain(times, np.float64), _plain(now, np.float64), offset, origin, out)
            return out

        wait, twin = (
            self.waits and len(now) >= _LONG,
            partial(portable, times, now, offset, side, origin),
        )
        if len(now) < FEWEST or not is_possible(wait):
            return twin()
        return search(side).run(looped, twin, wait)

    def _fold(
        self,
        name: str,
        cell: Loopable,
        state: State,
        looped: Callable[[Loop], State],
        portable: Fold,
    ) -> State:
        some, recipe = state[0], cell.recipe
        wait = self.waits and some.size >= _LONG
        if some.size < FEWEST or recipe is None or not is_possible(wait):
            return portable()
        is_uniform = all([x.shape == some.shape and x.dtype == some.dtype for x in state])
        if some.dtype not in _FLOATS or not is_uniform:
            return portable()
        return fold(name, recipe, len(state), some.dtype).run(looped, portable, wait)


@cache
def fold(name: str, recipe: Recipe, size: int, dtype: Any) -> Lazy:
    def build(numba: Any) -> tuple[Loop, Any]:
        types, number = numba.types, numba.from_dtype(dtype)
        read = types.UniTuple(types.Array(number, 1, "C", readonly=True), size)
        written, edges = types.UniTuple(number[::1], size), _readonly(numba, types.intp, 2)
        more = {
            "suffix": [types.intp],
            "sliding": [written],
            "windows": [written, types.UniTuple(types.float64, size), edges, edges],
        }
        loop = getattr(loops, name)(*on_floats(numba, recipe, size))
        return loop, (read, written, *more[name], types.intp)

    return Lazy(f"{name} of {recipe[0].__name__}", build)


@cache
def search(side: str) -> Lazy:
    return Lazy("positions", partial(_build_search, side))


def _build_search(side: str, numba: Any) -> tuple[Loop, Any]:
    times = _readonly(numba, numba.float64, 1)
    signature = times, times, numba.float64, numba.intp, numba.intp[::1]
    return loops.positions(side == "right"), signature


def _readonly(numba: Any, number: Any, axes: int) -> Any:
    return numba.types.Array(number, axes, "C", readonly=True)


def _plain(x: HostArray, dtype: Any = None) -> HostArray:
    x = np.ascontiguousarray(x, dtype)
    return x if x.flags.aligned else x.copy()


def _flat(state: State) -> State:
    return tuple([_plain(x).reshape(-1) for x in state])


def _results(cell: Loopable, state: State, shape: tuple[int, ...]) -> State:
    room: Any = cell.room
    fits = room is not None and (room.shape, room.dtype) == (shape, state[-1].dtype)
    return (*_new(state[:-1], shape), room) if fits and room.flags.carray else _new(state, shape)


def _new(state: State, shape: tuple[int, ...]) -> State:
    return tuple([np.empty(shape, x.dtype) for x in state])
