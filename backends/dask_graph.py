"""The graph of one Dask evaluation.

It has a stage for each unbounded operator and one for the formula. A stage computes all that lies
between it and the stages below in one task for each chunk, from the overlap that its plan reads.
An unbounded window is cut off at its chunk, and continued by the joined cells of those beyond.
"""

import math
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from stlx.backend import Array
from stlx.evaluation.blocks import carries
from stlx.evaluation.plan import Job, mirrored, plan
from stlx.evaluation.task import Task
from stlx.semantics.clocks import Uneven

from . import dask_chunk
from .dask_chunk import Order, time_axis
from .dask_recipe import Recipe, is_unbounded, make_recipe

Key = tuple[Any, ...]
Part = tuple[int, ...]
"""The position of a chunk along each batch axis."""


class _Layer(NamedTuple):
    """Values in chunks: those between two neighbouring `edges` of time are under one key."""

    name: str
    edges: list[int]
    axis: int = -1
    counts: tuple[int, ...] | None = None
    """Of an input, how many chunks each of its own batch axes has. One chunk is broadcast."""

    def key(self, part: Part, at: int) -> Key:
        if self.counts is not None:
            own = zip(part[len(part) - len(self.counts) :], self.counts, strict=True)
            part = tuple([index if count > 1 else 0 for index, count in own])
        return self.name, *part, at, *[0] * (-1 - self.axis)


def lazy_result(task: Task) -> Array:
    return _Graph(task).result()


class _Graph:
    def __init__(self, task: Task) -> None:
        self.task, self.scene, self.recipe = task, task.scene, make_recipe(task)
        self.token = uuid.uuid4().hex
        self.tasks: dict[Any, Any] = {}
        self.inputs: list[Array] = []
        *self.batch_edges, self.edges = _grid(task)
        self.parts = list(product(*[range(len(edges) - 1) for edges in self.batch_edges]))
        self.rows = self._add_rows()
        signals = {name: self._add_signal(name) for name in task.signals}
        steps = enumerate(task.program.steps)
        self.layers = {index: signals[step.name] for index, step in steps if step.kind == "signal"}
        clock = self.scene.clock
        self.times = self._add_input(clock.times, -1) if isinstance(clock, Uneven) else None

    def result(self) -> Array:
        task, steps = self.task, self.recipe.task.program.steps
        *below, root = plan(self.recipe.outline, self.scene, len(steps) - 1, task.rows)
        for job in below:
            if is_unbounded(steps[job.step]):
                self.layers[job.step] = self._add_stage(job, dask_chunk.values)
        layer = self._add_stage(root, dask_chunk.result)
        edges = [*self.batch_edges, layer.edges]
        if task.result != "trace":
            edges.pop()
            for part in self.parts:
                self.tasks[layer.name, *part] = self.tasks.pop(layer.key(part, 0))
        graph = HighLevelGraph.from_collections(layer.name, self.tasks, self.inputs)
        dtype = bool if task.result == "satisfied" else task.dtype
        meta, chunks = np.empty((0,) * len(edges), dtype), tuple(map(_sizes, edges))
        return dask.array.Array(graph, layer.name, chunks, meta=meta)  # type: ignore[no-untyped-call]

    def _add(self, what: str, value: Any) -> Key:
        key = f"stlx-{what}-{self.token}", len(self.tasks)
        self.tasks[key] = value
        return key

    def _on_grid(self, x: Array, axis: int) -> Array:
        """`x`, whose time is on `axis`, cut where the grid is. A vector is never cut."""
        shape = x.shape[: x.ndim + axis + 1]
        grid = [*self.batch_edges, self.edges][-len(shape) :]
        chunks = [(1,) if n == 1 else _sizes(edges) for n, edges in zip(shape, grid, strict=True)]
        chunks += [(size,) for size in x.shape[len(shape) :]]
        if isinstance(x, dask.array.Array):
            return x.rechunk(tuple(chunks))  # type: ignore[no-untyped-call]
        return dask.array.from_array(x, tuple(chunks), name=False)  # type: ignore[no-untyped-call]

    def _add_input(self, x: Array, axis: int) -> _Layer:
        x = self._on_grid(x, axis)
        self.inputs.append(x)
        return _Layer(x.name, self.edges, axis, x.numblocks[:axis])

    def _add_signal(self, name: str) -> _Layer:
        x, lengths = self.task.signals[name], self.scene.lengths
        axis = -1 if self.task.program.signals[name] is None else -2
        if self.task.functions and lengths is not None:
            # A user's function must not see what fills a short row, so it gets the first sample.
            index = dask.array.arange(self.scene.length, chunks=(_sizes(self.edges),))
            x, real = self._on_grid(x, axis), index < self._on_grid(lengths, -1)
            real, first = (real, x[..., :1]) if axis == -1 else (real[..., None], x[..., :1, :])
            x = np.where(real, x, first)
        return self._add_input(x, axis)

    def _add_rows(self) -> dict[Part, Key]:
        groups = _per_row(self.task)
        layers = [[self._add_input(*pair) for pair in group.values()] for group in groups]
        names, rows = [list(group) for group in groups], {}
        for part in self.parts:
            own = zip(self.batch_edges, part, strict=True)
            batch = tuple([edges[at + 1] - edges[at] for edges, at in own])
            keys = [[layer.key(part, 0) for layer in group] for group in layers]
            rows[part] = self._add("rows", (partial(dask_chunk.rows_of, batch, names), keys))
        return rows

    def _add_stage(self, job: Job, function: Callable[..., Array]) -> _Layer:
        recipe, index = self.recipe, job.step
        step = recipe.task.program.steps[index]
        layer = _Layer(f"stlx-{function.__name__}-{uuid.uuid4().hex}", _cut(job.rows, self.edges))
        spans = [range(*pair) for pair in pairwise(layer.edges)]
        tails: dict[int, dict[Part, Key]] = {}
        # Where each span's windows are cut off, counted in the operator's own direction.
        ends: list[int | None] = [None] * len(spans)
        if step.fixed is not None and is_unbounded(step):
            ahead, for_cells = [self._facing(span, step.past) for span in spans], recipe
            stops = [span.stop for span in ahead]
            if not carries(step, self.scene):
                # Uneven times and a late start: read up to the start of the last row's window.
                low, clock = step.fixed[0], self.scene.clock
                clock = clock.mirrored() if step.past else clock
                stops = [clock.reads(span, low, low, self.scene.length).stop for span in ahead]
                for_cells = recipe.with_bounds(index, (0.0, math.inf), (0.0, math.inf))
                recipe = recipe.with_bounds(index, step.fixed, (low, low))
            else:
                ends = list(stops)
            by_row = self._add_tails(for_cells, index, stops)
            tails = {at: by_row[stop] for at, stop in enumerate(stops) if stop in by_row}
        shared = self._add("recipe", recipe)
        for at, span in enumerate(spans):
            order = self._order(recipe, index, span, ends[at])
            for part in self.parts:
                tail = [tails[at][part]] if at in tails else []
                call = partial(function, order), shared, *self._inputs(order, part), *tail
                self.tasks[layer.key(part, at)] = call
        return layer

    def _add_tails(self, recipe: Recipe, index: int, rows: list[int]) -> dict[int, dict[Part, Key]]:
        """The fold from each of `rows` to the far end. The cells are independent of each other."""
        length, past = self.scene.length, recipe.task.program.steps[index].past
        shared, join = self._add("recipe", recipe), partial(dask_chunk.joined, index)
        grid = [length - edge for edge in self.edges] if past else self.edges
        tails: dict[int, dict[Part, Key]] = {}
        cuts = _cut(range(min(rows), length), [*grid, *rows])
        for start, stop in reversed(list(pairwise(cuts))):
            span = self._facing(range(start, stop), past)
            order, tails[start] = self._order(recipe, index, span, stop), {}
            for part in self.parts:
                call = partial(dask_chunk.own_cell, order), shared, *self._inputs(order, part)
                key = self._add("cell", call)
                if stop < length:
                    key = self._add("join", (join, shared, self.rows[part], key, tails[stop][part]))
                tails[start][part] = key
        return tails

    def _facing(self, rows: range, past: bool) -> range:
        return mirrored(rows, self.scene.length) if past else rows

    def _order(self, recipe: Recipe, index: int, rows: range, tail_row: int | None) -> Order:
        known: dict[int, range] = {}
        timed = []
        for job in plan(recipe.outline, self.scene, index, rows, self.layers, tail_row):
            step = recipe.outline.steps[job.step]
            timed += [job.rows, job.reads] if step.temporal else []
            for each in step.operands:
                if each in self.layers:
                    known[each] = _hull([job.reads, known.get(each, job.reads)])
        return Order(index, rows, known, _hull(timed) if timed and self.times else range(0))

    def _inputs(self, order: Order, part: Part) -> tuple[Key, list[list[Key]], list[Key]]:
        known = [self._read(self.layers[each], part, span) for each, span in order.known.items()]
        times = self._read(self.times, part, order.times) if self.times and order.times else []
        return self.rows[part], known, times

    def _read(self, layer: _Layer, part: Part, span: range) -> list[Key]:
        """The keys that hold the samples `span`. Of a neighbour, only the overlap travels."""
        edges, keys = layer.edges, []
        for at in range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop)):
            key, (start, stop) = layer.key(part, at), edges[at : at + 2]
            if span.start > start or span.stop < stop:
                inside = range(max(span.start, start) - start, min(span.stop, stop) - start)
                key = self._add("overlap", (partial(dask_chunk.samples, inside, layer.axis), key))
            keys.append(key)
        return keys


def _per_row(task: Task) -> list[dict[str, tuple[Array, int]]]:
    """The parameters, the formula's arrays and the scene's, each with its axis for time."""
    groups: list[dict[str, tuple[Array, int]]] = []
    for kind, arrays in ("param", task.params), ("held", task.held):
        axes = {step.name: time_axis(step) for step in task.program.steps if step.kind == kind}
        groups.append({name: (x, axes[name]) for name, x in arrays.items()})
    scene = {"lengths": task.scene.lengths, "beta": task.scene.beta}
    return [*groups, {name: (x, -1) for name, x in scene.items() if hasattr(x, "shape")}]


def _grid(task: Task) -> list[list[int]]:
    """For each batch axis and for time, every edge that some array's chunks have."""
    shape = (*task.scene.batch, task.scene.length)
    dims, cuts = task.program.signals, [{0, size} for size in shape]
    arrays = [(x, -1 if dims[name] is None else -2) for name, x in task.signals.items()]
    for x, axis in arrays + [pair for group in _per_row(task) for pair in group.values()]:
        if isinstance(x, dask.array.Array):
            for at, sizes in enumerate(x.chunks[axis::-1], 1):
                if sum(sizes) == shape[-at]:
                    cuts[-at].update(accumulate(sizes))
    return [sorted(each) if len(each) > 1 else [0, 0] for each in cuts]


def _cut(rows: range, edges: Iterable[int]) -> list[int]:
    return sorted({rows.start, rows.stop, *[edge for edge in edges if edge in rows]})


def _sizes(edges: list[int]) -> tuple[int, ...]:
    return tuple([stop - start for start, stop in pairwise(edges)])


def _hull(spans: list[range]) -> range:
    return range(min([span.start for span in spans]), max([span.stop for span in spans]))
