"""The shape, dtype and device that all arrays of one evaluation share."""

import math
from dataclasses import dataclass
from typing import Any

from stlx.adapter import Backend
from stlx.arrays import Array, Namespace


@dataclass(slots=True)
class Layout:
    """The trace of a formula on `n` samples is an array of shape `(*batch, n)`."""

    backend: Backend
    dtype: Any
    device: Any
    batch: tuple[int, ...]
    length: int
    lengths: Array | None
    """Each batch row's own length, of shape `(..., 1)`."""

    @property
    def xp(self) -> Namespace:
        return self.backend.xp

    @property
    def end(self) -> Array | int:
        """The index after each batch row's last sample."""
        return self.length if self.lengths is None else self.lengths

    def full(self, value: float, shape: tuple[int, ...] = (1,)) -> Array:
        if 1e38 < abs(value) < math.inf and abs(value) > self.xp.finfo(self.dtype).max:
            value = math.copysign(math.inf, value)
        return self.xp.full(shape, value, dtype=self.dtype, device=self.device)

    def placed(self, x: Any, dtype: Any = None) -> Array:
        return self.backend.asarray(x, dtype, self.device)

    def array(self, x: Array | float) -> Array:
        return self.full(x) if isinstance(x, float) else x

    def index(self, samples: range) -> Array:
        return self.xp.arange(samples.start, samples.stop, device=self.device)

    def floats(self, x: Array) -> Array:
        return self.xp.astype(x, self.dtype)

    def spread(self, x: Array, n: int) -> Array:
        """`x` on every batch row and on `n` samples."""
        shape = (*self.batch, n)
        return x if x.ndim == len(shape) and x.shape == shape else self.xp.broadcast_to(x, shape)

    def gather(self, x: Array, index: Array) -> Array:
        """The samples of `x` at `index`, which is clipped to those that there are."""
        if index.ndim == 1:
            return self.backend.kernels.take_clipped(self._take_clipped, x, index)
        index = self.xp.clip(index, 0, x.shape[-1] - 1)
        return self.xp.take_along_axis(x, self.spread(index, index.shape[-1]), axis=-1)

    def _take_clipped(self, x: Array, index: Array) -> Array:
        return self.xp.take(x, self.xp.clip(index, 0, x.shape[-1] - 1), axis=x.ndim - 1)

    def lookup(self, table: Array, index: Array) -> Array:
        """The entries of a 1-D `table` at a clipped `index` of any shape."""
        xp = self.xp
        return xp.reshape(self.gather(table, xp.reshape(index, (-1,))), index.shape)

    def gather_each(self, x: Array, index: Array) -> Array:
        """`gather` for each entry along the first axis of `index`, which has all batch axes."""
        xp, count, n = self.xp, index.shape[0], index.shape[-1]
        flat = xp.reshape(xp.moveaxis(index, 0, -2), (*index.shape[1:-1], count * n))
        if math.prod(flat.shape[:-1]) == 1:
            flat = xp.reshape(flat, (count * n,))
        return xp.moveaxis(xp.reshape(self.gather(x, flat), (*self.batch, count, n)), -2, 0)
