"""The clock of a batch in which each batch row has times of its own."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.semantics.clocks.edges import FixedInterval
from stlx.semantics.clocks.uneven import Uneven
from stlx.semantics.layout import Layout


@dataclass(eq=False)
class PerRow(Uneven):
    """Its `times` have the shape `(..., T)`, and what else a batch row has `(..., 1)`."""

    steps: HostArray = field(kw_only=True)
    """The median step of each batch row."""

    __hash__ = None  # type: ignore[assignment]

    @property
    def step(self) -> HostArray:  # type: ignore[override]
        return self.steps

    def mirrored(self) -> "PerRow":
        return replace(self, times=-self.times[..., ::-1], past=True)

    def shared_offsets(self, samples: range, interval: FixedInterval) -> None:
        """Batch rows differ in their windows, so no slice serves them all."""

    def reads(self, samples: range, interval: FixedInterval, length: int) -> range:
        farthest = self.of(samples[-1:]) + self.widened(interval)[1]
        stop = int(np.max(np.count_nonzero(self.times <= farthest, axis=-1)))
        return range(samples.start, min(stop + self.past, length))

    def nearest(self, durations: HostArray, further: HostArray | int) -> HostArray:
        choices = self.times - self.times[..., :1]
        choices = np.broadcast_to(choices, (*durations.shape, self.length))
        away = np.abs(choices - durations[..., None])
        nearest = np.take_along_axis(choices, away.argmin(axis=-1, keepdims=True), -1)
        earlier = np.where(choices < nearest, choices, choices[..., :1]).max(axis=-1)
        later = np.where(choices > nearest, choices, choices[..., -1:]).min(axis=-1)
        return np.where(further < 0, earlier, np.where(further > 0, later, nearest[..., 0]))

    def _lookup(self, layout: Layout, table: HostArray) -> Callable[[Array], Array]:
        flat = layout.placed(table.ravel(), layout.dtype)
        starts = np.arange(0, table.size, self.length).reshape(*table.shape[:-1], 1)
        offsets = layout.placed(starts)
        return lambda index: layout.lookup(
            flat, layout.xp.clip(index, 0, self.length - 1) + offsets
        )
