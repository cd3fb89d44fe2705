"""NumPy: its own running extremes, compiled loops, and gradients from the tape."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import array_api_compat.numpy
import numpy as np

from stlx.adapter import Function
from stlx.arrays import Array, HostArray
from stlx.errors import BackendError
from stlx.kernels import Kernels

from . import kernels, replay
from .numba import CompiledKernels
from .tape.tracked import primal, snapshot
from .taped import Untaped


class NumPy(Untaped, kernels.Fusing):
    name = "numpy"
    is_host = True

    def __init__(self, waits: bool) -> None:
        """`waits` is whether it may pause to compile."""
        super().__init__(_XP, array_api_compat.numpy)
        self.waits, loops = waits, CompiledKernels(waits)
        own = Kernels(
            reversed=kernels.backwards,
            take_clipped=_take_clipped,
            pushed=kernels.in_place_of_portable(kernels.pushed),
            sliding_extreme=kernels.in_place_of_portable(kernels.sliding_extreme),
            suffix_extreme=kernels.in_place_of_portable(kernels.suffix_extreme),
            scan=kernels.scan,
            compiled=loops.compiled,
            sliding=loops.sliding,
            suffix=loops.suffix,
            windows=loops.windows,
            positions=loops.positions,
            replayed=replay.replayed_values,
        )
        self.kernels = self.with_smooth_kernels(own)
        self.taped.kernels = replace(self.taped.kernels, replayed=_as_one_operation)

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

    def unshared(self, x: Any) -> Any:
        return x if x.base is None else x.copy()


def _take_clipped(portable: Function, x: HostArray, index: HostArray) -> HostArray:
    return x.take(index, axis=-1, mode="clip")


def _as_one_operation(run: Function, evaluation: Any) -> Array:
    backend, given = evaluation.context.backend, evaluation.arrays()
    tracked = {name: x for name, x in given.items() if backend.tracks(x)}
    if not tracked:
        return replay.replayed_values(run, evaluation)

    def kernel(*arrays: HostArray) -> Any:
        # The caller may write to an array that is not tracked, before the backward pass.
        inputs = {name: snapshot(primal(x)) for name, x in given.items() if name not in tracked}
        inputs = given | inputs | dict(zip(tracked, arrays, strict=True))
        result, pullback = replay.replayed(run, evaluation, inputs, tuple(tracked), BACKEND)
        return result.copy(), pullback

    portable = partial(replay.run_with, run, evaluation, tuple(tracked))
    return backend.fuse(kernel, portable, *tracked.values())  # type: ignore[no-any-return]


_XP = SimpleNamespace(**vars(np) | {"broadcast_to": kernels.broadcast_to})
BACKEND = NumPy(waits=True)
PROMPT = BACKEND.prompt = NumPy(waits=False)
