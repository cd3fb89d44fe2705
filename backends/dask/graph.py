"""The executor that turns the schedule into a Dask graph.

Each call of a stage's functions becomes one task for each part of the batch. Summaries do not
wait for one another, so only their joining is serial.
"""

from bisect import bisect_left, bisect_right
from dataclasses import replace
from functools import partial, reduce
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from stlx.evaluation.program.steps import ClockStep, ShiftStep, SignalStep, TemporalStep
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.plan import Plan, hull, make_plan
from stlx.evaluation.run.stages import Carry, Executor, Stage, chunks_of, schedule, stages_of
from stlx.semantics.clocks import Uneven

from . import worker

Key = tuple[Any, ...]
Part = tuple[int, ...]
"""The position of a chunk along each batch axis."""
States = dict[Part, Key]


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


class Graph:
    stage: Stage
    """The one that is being scheduled."""

    def __init__(self, evaluation: Evaluation) -> None:
        bare = evaluation.with_arrays({}, evaluation.context.batch)
        # The same call gets the same keys, so a cluster or a cache can share its work.
        self.evaluation, self.token = evaluation, tokenize(bare, evaluation.arrays())
        self.tasks: dict[Any, Any] = {}
        self.inputs: list[Any] = []
        *self.batch_edges, self.edges = _grid(evaluation)
        self.parts = self._add_parts()
        signals = {name: self._add_signal(name) for name in evaluation.signals}
        steps = enumerate(evaluation.program.steps)
        self.layers = {k: signals[step.name] for k, step in steps if isinstance(step, SignalStep)}
        clock = evaluation.context.clock
        self.times = self._add_input(clock.times, -1) if isinstance(clock, Uneven) else None

    def result(self) -> Any:
        evaluation, program = self.evaluation, self.evaluation.program
        plan = make_plan(program, evaluation.context, program.root, evaluation.samples)
        for index, samples, *_ in stages_of(program, plan):
            edges = [*[chunk.start for chunk in chunks_of(samples, self.edges)], samples.stop]
            self.layers[index] = _Layer(f"stlx-values-{index}-{self.token}", edges)
            self.stage = Stage(evaluation, index, self.layers)
            schedule(
                self.stage, Executor(self.summarise, self.combine, self.values), samples, self.edges
            )
        layer = self.layers[program.root]
        grid = [*self.batch_edges, layer.edges]
        if evaluation.result != "trace":
            grid.pop()
            for part in self.parts:
                self.tasks[layer.name, *part] = self.tasks.pop(layer.key(part, 0))
        graph = HighLevelGraph.from_collections(layer.name, self.tasks, self.inputs)
        dtype = bool if evaluation.result == "satisfied" else evaluation.dtype
        meta, chunks = np.empty((0,) * len(grid), dtype), tuple(map(_sizes, grid))
        return dask.array.Array(graph, layer.name, chunks, meta=meta)  # type: ignore[no-untyped-call]

    def summarise(self, chunk: range) -> States:
        order = self._order(self.stage.plan_of_summary(chunk), 0)
        call = partial(worker.summarise, order)
        return {part: self._add("summary", call, *self._reads(order, part)) for part in self.parts}

    def combine(self, near: States, far: States) -> States:
        call, parts = partial(worker.combine, self.stage.index), self.parts.items()
        return {part: self._add("carry", call, key, near[part], far[part]) for part, key in parts}

    def values(self, chunk: range, carry: Carry[States] | None) -> None:
        carried = 0 if carry is None else carry.size
        order = self._order(self.stage.plan_of_values(chunk, carried), carried)
        layer, call = self.layers[order.step], partial(worker.values, order)
        at = bisect_left(layer.edges, chunk.start)
        for part in self.parts:
            state = None if carry is None else carry.state[part]
            self.tasks[layer.key(part, at)] = call, state, *self._reads(order, part)

    def _order(self, plan: Plan, carried: int) -> worker.Order:
        known: dict[int, range] = {}
        timed = []
        for index, samples, reads, _ in plan:
            step = self.evaluation.program.steps[index]
            if self.times and isinstance(step, TemporalStep | ShiftStep | ClockStep):
                timed += [samples, reads]
            for each in self.layers.keys() & step.operands:
                known[each] = hull(reads, known.get(each, reads))
        times = reduce(hull, timed) if timed else range(0)
        return worker.Order(plan[-1].step, plan[-1].samples, known, times, carried)

    def _reads(self, order: worker.Order, part: Part) -> tuple[Key, list[list[Key]], list[Key]]:
        known = [self._read(self.layers[each], part, span) for each, span in order.known.items()]
        times = self._read(self.times, part, order.times) if self.times and order.times else []
        return self.parts[part], known, times

    def _read(self, layer: _Layer, part: Part, span: range) -> list[Key]:
        """The keys that hold the samples `span`. Of a neighbour, only the overlap travels."""
        edges, keys = layer.edges, []
        for at in range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop)):
            key, (start, stop) = layer.key(part, at), edges[at : at + 2]
            if span.start > start or span.stop < stop:
                inside = range(max(span.start, start) - start, min(span.stop, stop) - start)
                key = self._add("overlap", partial(worker.overlap, inside, layer.axis), key)
            keys.append(key)
        return keys

    def _add(self, what: str, *task: Any) -> Key:
        key = f"stlx-{what}-{self.token}", len(self.tasks)
        self.tasks[key] = task if len(task) > 1 else task[0]
        return key

    def _add_parts(self) -> dict[Part, Key]:
        """For each part of the batch, the evaluation with its own parameters and no signals."""
        evaluation, context = self.evaluation, self.evaluation.context
        options = {which: x for which, x in evaluation.arrays().items() if which[0] != "signal"}
        numbers = {which: x for which, x in options.items() if isinstance(x, float)}
        arrays = {which: x for which, x in options.items() if which not in numbers}
        layers = [self._add_input(x, evaluation.time_axis(which)) for which, x in arrays.items()]
        bare = evaluation.with_arrays(numbers, context.batch)
        if isinstance(context.clock, Uneven):  # Each order brings the times that it needs.
            bare.context.clock = replace(context.clock, times=np.empty(0))
        shared, parts = self._add("program", bare), {}
        sizes = list(map(_sizes, self.batch_edges))
        for part in product(*[range(len(each)) for each in sizes]):
            batch = tuple([each[at] for each, at in zip(sizes, part, strict=True)])
            call = partial(worker.part_of_batch, batch, list(arrays))
            parts[part] = self._add("part", call, shared, [layer.key(part, 0) for layer in layers])
        return parts

    def _add_signal(self, name: str) -> _Layer:
        evaluation, context = self.evaluation, self.evaluation.context
        x, axis = evaluation.signals[name], evaluation.time_axis(("signal", name))
        if evaluation.functions and context.lengths is not None:
            # A user's function must not see what fills a short batch row: it gets the first sample.
            index = dask.array.arange(context.length, chunks=(_sizes(self.edges),))
            own = self._on_grid(x, axis).map_blocks(worker.numbers)  # `where` would drop a mask.
            real = index < self._on_grid(context.lengths, -1)
            real, first = (real, own[..., :1]) if axis == -1 else (real[..., None], own[..., :1, :])
            x = np.where(real, own, first)
        return self._add_input(x, axis)

    def _add_input(self, x: Any, axis: int) -> _Layer:
        x = self._on_grid(x, axis)
        self.inputs.append(x)
        return _Layer(x.name, self.edges, axis, x.numblocks[:axis])

    def _on_grid(self, x: Any, axis: int) -> Any:
        """`x`, whose time is on `axis`, cut where the grid is. A vector is never cut."""
        shape = x.shape[: x.ndim + axis + 1]
        grid = [*self.batch_edges, self.edges][-len(shape) :]
        chunks = [(1,) if n == 1 else _sizes(edges) for n, edges in zip(shape, grid, strict=True)]
        chunks += [(size,) for size in x.shape[len(shape) :]]
        if isinstance(x, dask.array.Array):
            return x.rechunk(tuple(chunks))  # type: ignore[no-untyped-call]
        return dask.array.from_array(x, tuple(chunks))  # type: ignore[no-untyped-call]


def _grid(evaluation: Evaluation) -> list[list[int]]:
    """For each batch axis and for time, every edge that some array's chunks have."""
    shape = (*evaluation.context.batch, evaluation.context.length)
    cuts = [{0, size} for size in shape]
    for which, x in evaluation.arrays().items():
        if isinstance(x, dask.array.Array):
            for at, sizes in enumerate(x.chunks[evaluation.time_axis(which) :: -1], 1):
                if sum(sizes) == shape[-at]:
                    cuts[-at].update(accumulate(sizes))
    return [sorted(each) if len(each) > 1 else [0, 0] for each in cuts]


def _sizes(edges: list[int]) -> tuple[int, ...]:
    return tuple([stop - start for start, stop in pairwise(edges)])
