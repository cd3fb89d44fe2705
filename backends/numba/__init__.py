"""NumPy's folds as loops that Numba compiles, if it is installed and the job is long.

Only cells that select are looped. Their folds give the same values in any grouping, so no result
depends on whether its loop was ready.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from stlx.adapter import Backend, Recipe
from stlx.arrays import HostArray

from . import loops
from .compiling import Lazy, is_possible, on_floats
from .loops import Loop

State = Any
"""An override may not narrow `Array` to NumPy's."""

FEWEST = 2**11
"""Below this many values, calling a loop costs more than it saves."""
_LONG = 2**15
"""A call on fewer values may be one step of a control loop, which must not pause."""
_NARROW = {(8, False): 32, (8, True): 4, (4, False): 4096, (4, True): 32}
"""Up to these widths, doubling on whole vectors of samples beats a loop. By the bytes of a float,
and by whether the state has several arrays."""
_FLOATS = np.dtype(np.float32), np.dtype(np.float64)


class Looping(Backend):
    waits = True
    """Whether it may pause to compile."""

    def sliding(
        self, portable: Callable[[], State], recipe: Recipe | None, state: State, width: int
    ) -> State:
        def looped(loop: Loop) -> State:
            # The batch rows are one long signal. The runs that straddle two are cut off.
            out = _new(state, state[0].shape)
            loop(_flat(state), _flat(out), width)
            return tuple([x[..., : x.shape[-1] - width + 1] for x in out])

        if width <= _NARROW.get((state[0].itemsize, len(state) > 1), 0):
            return portable()
        return self._fold("sliding", recipe, state, looped, portable)

    def suffix(
        self, portable: Callable[[], State], recipe: Recipe | None, state: State, last: State
    ) -> State:
        def looped(loop: Loop) -> State:
            *batch, length = state[0].shape
            count = length - (last is None)
            out = _new(state, (*batch, count + 1))
            for own, x in zip(out, last or state, strict=True):
                own[..., -1] = x[..., -1]
            loop(_flat(state), _flat(out), length, count)
            return out

        return self._fold("suffix", recipe, state, looped, portable)

    def windows(
        self,
        portable: Callable[[], State],
        recipe: Recipe | None,
        state: State,
        neutral: tuple[float, ...],
        edges: tuple[Any, Any, int],
    ) -> State:
        def looped(loop: Loop) -> State:
            *batch, length = state[0].shape
            first, stop, origin = edges
            count = max(first.shape[-1], stop.shape[-1])
            shape = (count,) if first.ndim == stop.ndim == 1 else (*batch, count)
            rows = [
                _plain(np.broadcast_to(x, shape), np.intp).reshape(-1, count) for x in edges[:2]
            ]
            out = _new(state, (*batch, count))
            is_done = loop(_flat(state), _flat(out), _new(state, length), neutral, *rows, origin)
            return out if is_done else None

        return self._fold("windows", recipe, state, looped, portable)

    def positions(
        self,
        portable: Callable[[], HostArray],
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

        wait = self.waits and len(now) >= _LONG
        if len(now) < FEWEST or not is_possible(wait):
            return portable()
        return search(side).run(looped, portable, wait)

    def _fold(
        self,
        name: str,
        recipe: Recipe | None,
        state: State,
        looped: Callable[[Loop], State],
        portable: Callable[[], State],
    ) -> State:
        some = state[0]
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
            "sliding": [],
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


def _new(state: State, shape: Any) -> State:
    return tuple([np.empty(shape, x.dtype) for x in state])
