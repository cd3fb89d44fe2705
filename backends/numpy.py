"""NumPy: cache-sized blocks, its own running extremes, and gradients from the tape."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import array_api_compat.numpy
import numpy as np

from stlx.adapter import Function, Scan
from stlx.arrays import Array, HostArray, State
from stlx.errors import BackendError

from . import kernels, replay
from .numba import Looping
from .tape.tracked import primal, snapshot
from .taped import Untaped


class NumPy(Untaped, kernels.Fusing, Looping):
    name = "numpy"
    is_host = True
    block_size = 2**17

    def __reduce__(self) -> str:
        # A module does not pickle, and a Dask worker has its own.
        return "BACKEND" if self.waits else "PROMPT"

    def find_device(self, device: Any) -> Any:
        if device is not None and str(device) != "cpu":
            raise BackendError(f"NumPy runs on 'cpu', not {device!r}. Use torch, jax or cupy.")
        return None

    def device_of(self, x: Array) -> Any:
        return None

    def floating(self, dtype: Any) -> Any:
        return np.dtype(dtype if np.dtype(dtype).kind == "f" else np.float64)

    def is_complex(self, dtype: Any) -> bool:
        return bool(dtype.kind == "c")

    def is_half(self, dtype: Any) -> bool:
        return bool(dtype == np.float16)

    def from_host_dtype(self, dtype: Any) -> Any:
        return dtype if dtype.isnative else dtype.newbyteorder()

    def asarray(self, x: Any, dtype: Any = None, device: Any = None) -> Array:
        return np.asarray(x, dtype)

    def to_host(self, x: HostArray) -> HostArray:
        return x

    def slab_size(self, device: Any) -> int:
        return kernels.SLAB_SIZE

    def unshared(self, x: Any) -> Any:
        return x if x.base is None else x.copy()

    def execute(self, run: Function, evaluation: Any) -> Array:
        if evaluation.context.backend.is_taped and evaluation.tracked_inputs():
            run = partial(_as_one_operation, run) if replay.is_small(evaluation) else run
        elif self.waits and replay.is_mostly_overhead(evaluation):
            run = partial(replay.replayed_values, run)
        return super().execute(run, evaluation)

    def reversed(self, x: Array) -> Array:
        return x[..., ::-1]

    def take_clipped(self, x: Any, index: Any) -> Any:
        return x.take(index, axis=-1, mode="clip")

    def sliding_extreme(self, portable: Function, x: Any, width: int, largest: bool) -> Array:
        return kernels.sliding_extreme(x, width, largest)

    def suffix_extreme(self, portable: Function, x: Any, largest: bool) -> Array:
        return kernels.suffix_extreme(x, largest)

    def pushed(self, portable: Function, old: Any, new: Any, is_first: Any, filler: Any) -> Array:
        return kernels.pushed(old, new, is_first, filler)

    def scan(self, portable: Scan, state: Any, combine: Any) -> State:
        return kernels.suffix(combine, portable, state)


def _as_one_operation(run: Function, evaluation: Any) -> Array:
    backend, given = evaluation.context.backend, evaluation.arrays()
    tracked = {name: x for name, x in given.items() if backend.tracks(x)}

    def kernel(*arrays: HostArray) -> Any:
        # The caller may write to an array that is not tracked, before the backward pass.
        inputs = {name: snapshot(primal(x)) for name, x in given.items() if name not in tracked}
        inputs = given | inputs | dict(zip(tracked, arrays, strict=True))
        result, pullback = replay.replayed(run, evaluation, inputs, tuple(tracked), BACKEND)
        return result.copy(), pullback

    portable = partial(replay.run_with, run, evaluation, tuple(tracked))
    return backend.fuse(kernel, portable, *tracked.values())  # type: ignore[no-any-return]


_XP = SimpleNamespace(**vars(np) | {"broadcast_to": kernels.broadcast_to})
BACKEND = NumPy(_XP, array_api_compat.numpy)
PROMPT = BACKEND.prompt = NumPy(_XP, array_api_compat.numpy)
PROMPT.waits = False
