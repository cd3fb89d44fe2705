"""Signals that are read at other times than the present, for `shift` and `rate`.

Each is derived from its input before any step runs. So the steps see only plain signals, and the
planner, the groups and the backends need no account of either word.
"""

from typing import Literal, NamedTuple

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.semantics.clocks import Even, Uneven
from stlx.semantics.context import Context


class Move(NamedTuple):
    """From one time to another at which an expression is read."""

    kind: Literal["shift", "latest", "earlier"]
    """By `offset`; to the expression's latest sample; or to its last one before that."""
    names: tuple[str, ...]
    """The signals of the expression, whose samples together are its own."""
    offset: float = 0.0

    def steps(self, clock: Even) -> int:
        """How many samples it goes ahead, away from the ends of the signal."""
        return -1 if self.kind == "earlier" else clock.steps(self.offset)


class Source(NamedTuple):
    """Where the values of a signal step come from."""

    name: str
    moves: tuple[Move, ...] = ()
    """From the present to the time that is read."""
    text: str | None = None
    """If it is given, the value is 1 where the signal has this text, and 0 elsewhere."""
    is_elapsed: bool = False
    """Whether the value is the time since the earlier sample, or 0 if there is none."""

    @property
    def base(self) -> str:
        """The key of its values before they are moved. Errors show it."""
        return self.name if self.text is None else f'{self.name} == "{self.text}"'

    @property
    def key(self) -> str:
        return f"\0{tuple(self)!r}" if self.moves else self.base

    def ahead(self, clock: Even | None = None) -> float:
        """How far ahead it reads, in time or else in the samples of `clock`."""
        farthest = reach = 0.0
        for move in reversed(self.moves):
            reach = max(reach + (clock.steps(move.offset) if clock else move.offset), 0.0)
            # A shift back stops at the first sample, and there takes nothing from those within it.
            farthest = max(farthest, reach)
        return farthest


def rows_read(clock: Even | Uneven, move: Move, rows: HostArray, length: int) -> HostArray:
    """Where a move takes these samples, if all signals have one clock."""
    if move.kind == "latest":
        return rows
    found = clock.held(rows, move.offset) if move.kind == "shift" else clock.earlier(rows)
    return np.minimum(np.maximum(found, 0), length - 1)


def on_one_clock(context: Context, source: Source, x: Array, is_vector: bool) -> Array:
    """The source's values, from those of its signal."""
    xp, clock = context.xp, context.clock
    assert isinstance(clock, Even | Uneven)
    if source.is_elapsed:
        x, is_vector = _elapsed(context, clock, x[..., 0] if is_vector else x), False
    if context.lengths is not None or (isinstance(clock, Uneven) and clock.times.ndim > 1):
        vector = x.shape[-1:] if is_vector else ()
        x = xp.broadcast_to(x, (*context.batch, context.length, *vector))
    x = xp.moveaxis(x, -1, 0) if is_vector else x
    for move in reversed(source.moves):
        if move.offset > 0 and context.lengths is not None:
            x = _continued(context, context.lengths, x)
        if move.kind != "latest":
            x = _moved(context, clock, move, x)
    return xp.moveaxis(x, 0, -1) if is_vector else x


def _elapsed(context: Context, clock: Even | Uneven, like: Array) -> Array:
    if isinstance(clock, Uneven):
        return context.placed(clock.since_earlier(np.arange(context.length)), context.dtype)
    xp, like = context.xp, context.backend.stop_gradient(like)  # So it is lazy if the signal is.
    steps = xp.full_like(like[..., 1:], clock.step)
    return xp.concat([xp.zeros_like(like[..., :1]), steps], axis=-1)


def _continued(context: Context, lengths: Array, x: Array) -> Array:
    """With each batch row's last value after its own length."""
    xp, index = context.xp, context.index(range(context.length))
    last = xp.sum(xp.where(index == lengths - 1, x, 0.0), axis=-1, keepdims=True)
    return xp.where(index < lengths, x, last)


def _moved(context: Context, clock: Even | Uneven, move: Move, x: Array) -> Array:
    xp, length = context.xp, context.length
    if isinstance(clock, Uneven):
        index = context.placed(rows_read(clock, move, np.arange(length), length))
        if index.ndim == 1:
            return context.gather(x, index)
        return xp.take_along_axis(x, xp.broadcast_to(index, x.shape), axis=-1)
    # On even steps these are slices, which a compiler follows and Dask keeps lazy.
    steps = move.steps(clock)
    count = min(abs(steps), length - 1)
    if count == 0:
        return x
    beyond = xp.broadcast_to(x[..., -1:] if steps > 0 else x[..., :1], (*x.shape[:-1], count))
    parts = [x[..., count:], beyond] if steps > 0 else [beyond, x[..., : length - count]]
    return xp.concat(parts, axis=-1)
