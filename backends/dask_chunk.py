"""What a Dask worker runs: one step on one chunk, in cache-sized blocks."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stlx.backend import Array, State
from stlx.evaluation.blocks import carries
from stlx.evaluation.plan import mirrored, plan
from stlx.evaluation.program import Step
from stlx.evaluation.sources import host_numbers
from stlx.evaluation.task import Piece, Task
from stlx.semantics.cells import Cell
from stlx.semantics.windows import Offsets, Tail, Window

from .dask_recipe import PartialClock, Recipe, SomeTimes, is_unbounded, with_step
from .numpy import BACKEND as NUMPY

_HALOS_PER_BLOCK = 8
_LEAST_BLOCK = 2**12


class Order(NamedTuple):
    """What to compute, and which samples come with the order."""

    step: int
    rows: range
    known: dict[int, range]
    """The samples of each signal, and of each step that was computed earlier."""
    times: range


@dataclass(frozen=True)
class Rows:
    """Some rows of the batch, and the values that each has of its own."""

    batch: tuple[int, ...]
    params: dict[str, Array]
    held: dict[str, Array]
    lengths: Array | None
    beta: Any


def rows_of(batch: tuple[int, ...], names: list[list[str]], arrays: list[list[Any]]) -> Rows:
    """`arrays` has the parameters, the formula's arrays, and the scene's, under these `names`."""
    params, held, scene = [
        {name: _numbers(x) for name, x in zip(*pair, strict=True)}
        for pair in zip(names, arrays, strict=True)
    ]
    return Rows(batch, params, held, scene.get("lengths"), scene.get("beta"))


def samples(span: range, axis: int, chunk: Array) -> Array:
    """Part of a chunk, copied so that the rest need not be kept or sent."""
    return chunk[..., span.start : span.stop, *[slice(None)] * (-1 - axis)].copy()


def values(order: Order, *inputs: Any) -> Array:
    """The step's values. The inputs are those of `_Chunk`."""
    with np.errstate(all="ignore"):
        return _Chunk(order, *inputs).values()


def result(order: Order, *inputs: Any) -> Array:
    """The formula's values, as the caller gets them."""
    with np.errstate(all="ignore"):
        chunk = _Chunk(order, *inputs)
        return np.asarray(chunk.task.finish(chunk.values(), order.rows.start))


def own_cell(order: Order, *inputs: Any) -> Tail:
    """The fold of an unbounded window over this chunk alone."""
    with np.errstate(all="ignore"):
        return _Chunk(order, *inputs).own_cell()


def joined(index: int, recipe: Recipe, rows: Rows, near: Tail, far: Tail) -> Tail:
    """The fold over two neighbouring stretches."""
    if near.state is None or far.state is None:
        return Tail(near.row, far.state if near.state is None else near.state)
    task = _task_on(recipe, rows)
    scene, step = replace(task.scene, lengths=None), task.program.steps[index]
    # Only the operator knows its cell, and it shows that by folding a window.
    spy = _Followed(Offsets(scene, range(1), range(1), 0, 0), None)
    with np.errstate(all="ignore"):
        step.function(spy, *[scene.full(0.0, (*scene.batch, 1)) for _ in step.operands])
        return Tail(near.row, spy.cell.combine(near.state, far.state))


def time_axis(step: Step) -> int:
    return -1 if step.dim is None else -2


def _numbers(chunk: Array) -> Array:
    return host_numbers(chunk, "A chunk of a Dask array")


def _concatenated(chunks: list[Array], axis: int) -> Array:
    arrays = [_numbers(chunk) for chunk in chunks]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis)


def _task_on(recipe: Recipe, rows: Rows) -> Task:
    scene = recipe.task.scene
    beta = scene.beta if rows.beta is None else rows.beta
    scene = replace(scene, backend=NUMPY, batch=rows.batch, lengths=rows.lengths, beta=beta)
    return replace(recipe.task, scene=scene, params=rows.params, held=rows.held)


class _Chunk:
    def __init__(
        self,
        order: Order,
        recipe: Recipe,
        rows: Rows,
        known: list[list[Array]],
        times: list[Array],
        tail: Tail | None = None,
    ) -> None:
        self.order, self.outline, self.tail = order, recipe.outline, tail
        self.task = _task_on(recipe, rows)
        scene, steps = self.task.scene, self.task.program.steps
        self.step = steps[order.step]
        self.known = {
            index: Piece(_concatenated(chunks, time_axis(steps[index])), span)
            for (index, span), chunks in zip(order.known.items(), known, strict=True)
        }
        if isinstance(scene.clock, PartialClock):
            some = _concatenated(times, -1) if times else np.empty(0)
            scene.clock = scene.clock.with_times(SomeTimes(some, order.times.start, scene.length))

    def values(self) -> Array:
        scene, rows, tail = self.task.scene, self.order.rows, self.tail
        blocks = self._blocks()
        if carries(self.step, scene):
            tail = tail or Tail(scene.length, None)
        elif is_unbounded(self.step):
            # The tail starts where the reads of the whole chunk end, so it is one block.
            followed = partial(_call_followed, self.step.function, tail and tail.state)
            self.task.program = with_step(self.task.program, self.order.step, function=followed)
            blocks, tail = [rows], None
        values = np.empty((*scene.batch, len(rows)), scene.dtype)
        for block in blocks:
            at = block.start - rows.start
            values[..., at : at + len(block)], tail = self._run(block, tail)
        return values

    def own_cell(self) -> Tail:
        rows, past = self.order.rows, self.step.past
        tail = Tail((mirrored(rows, self.task.scene.length) if past else rows).stop, None)
        for block in self._blocks():
            tail = self._run(block[-1:] if past else block[:1], tail)[1]
        return tail

    def _blocks(self) -> list[range]:
        """From the far end, where an unbounded window's fold starts."""
        rows, batch = self.order.rows, self.task.scene.batch
        halo = max([len(span) for span in self.order.known.values()], default=0) - len(rows)
        cached = (NUMPY.block_size or 0) // max(math.prod(batch), 1)
        size = max(cached, _LEAST_BLOCK, _HALOS_PER_BLOCK * halo)
        blocks = [rows[at : at + size] for at in range(0, len(rows), size)]
        return blocks if self.step.past else blocks[::-1]

    def _run(self, rows: range, tail: Tail | None) -> tuple[Array, Any]:
        row = None if tail is None else tail.row
        jobs = plan(self.outline, self.task.scene, self.order.step, rows, self.known, row)
        values, window = self.task.execute(jobs, self.known, tail)
        if tail is None:
            return values, None
        assert isinstance(window, Offsets)
        state = window.head.state  # A view, which would keep its whole block in memory.
        return values, Tail(window.head.row, state and tuple([x.copy() for x in state]))


class _Followed:
    """A window, followed by the samples that fold to `state`."""

    def __init__(self, window: Window, state: State | None) -> None:
        self.window, self.state = window, state

    def __getattr__(self, name: str) -> Any:
        return getattr(self.window, name)

    def fold(self, cell: Cell, *operands: Array) -> Array:
        self.cell, later, continued = cell, self.state, copy.copy(cell)
        if later is not None:
            vars(continued).update(lower=lambda state: cell.lower(cell.combine(state, later)))
        return self.window.fold(continued, *operands)


def _call_followed(
    function: Callable[..., Array], state: State | None, window: Window, *operands: Array
) -> Array:
    return function(_Followed(window, state), *operands)
