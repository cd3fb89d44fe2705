"""The clock of a batch in which each batch row has times of its own."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.semantics.clocks.edges import FixedInterval
from stlx.semantics.clocks.uneven import Uneven
from stlx.semantics.layout import Layout


@dataclass(eq=False)
class PerRow(Uneven):
    """Its `times` have the shape `(..., T)`, and what else a batch row has `(..., 1)`."""

    counts: HostArray = field(kw_only=True)
    """How many of each batch row's times are its own."""

    __hash__ = None  # type: ignore[assignment]

    @cached_property
    def step(self) -> HostArray:  # type: ignore[override]
        """The median step of each batch row."""
        return median_steps(-self.times[..., ::-1] if self.past else self.times, self.counts)

    @cached_property
    def _mirror(self) -> "PerRow":
        return replace(self, times=-self.times[..., ::-1], past=True)

    def shared_offsets(self, samples: range, interval: FixedInterval) -> None:
        """Batch rows differ in their windows, so no slice serves them all."""

    def reads(self, samples: range, interval: FixedInterval, length: int) -> range:
        farthest = self.of(samples[-1:]) + self.widened(interval)[1]
        stop = bisect_left(
            range(length), True, key=lambda k: not (self.times[..., k : k + 1] <= farthest).any()
        )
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


def median_steps(times: HostArray, counts: HostArray, stride: int = 1) -> HostArray:
    """Between each batch row's distinct times, going by one step in `stride`; or 1."""
    steps = times[..., 1::stride] - times[..., :-1:stride]
    if not steps.size:
        return np.ones(counts.shape)
    is_a_step = (steps > 0) & (np.arange(1, times.shape[-1], stride) < counts)
    size = np.count_nonzero(is_a_step, axis=-1, keepdims=True)
    if stride > 1 and not size.all():
        return median_steps(times, counts)
    steps = np.sort(np.where(is_a_step, steps, np.inf), axis=-1)
    low, high = [np.take_along_axis(steps, k, -1) for k in ((size - 1) // 2, size // 2)]
    return np.where(size > 0, (low + high) / 2, 1.0)
