"""Running the schedule at once, on chunks that are small enough to stay in the cache.

Blocks run on the caller's thread. Each of NumPy's loops is so short that a second thread spends
what it gains on waiting for the interpreter.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray, State
from stlx.evaluation.program.steps import Program
from stlx.evaluation.run.choose import fits_the_cache, longest, rows_per_block, samples_per_block
from stlx.evaluation.run.compute import Chunk, Chunks, Evaluation, Input
from stlx.evaluation.run.plan import Demand, Plan, make_plan
from stlx.evaluation.run.resolve_intervals import with_fixed_intervals
from stlx.evaluation.run.stages import Carry, Executor, Stage, chunks_of, schedule, stages_of
from stlx.semantics.clocks import Even

_MOST_TRACES = 2
"""A step that waits for more whole traces than this is kept in their place."""


def run_in_blocks(evaluation: Evaluation, plan: Plan) -> Array:
    context, span = evaluation.context, longest(plan)
    result = np.empty((*context.batch, len(evaluation.samples)), context.dtype)
    for key in _batch_parts(context.batch, rows_per_block(span)):
        part = _batch_part(evaluation, key)
        if fits_the_cache(span):
            _write(evaluation.program, part.values(plan, {}).values, result[key])
        else:
            _run_stages(replace(part, program=with_fixed_intervals(part)), result[key])
    return result


def _write(program: Program, values: Any, result: HostArray) -> None:
    if program.has_folds:  # Which of 0 and -0 a window gives would depend on the way.
        np.add(values, 0.0, out=result)
    else:
        result[...] = values


def _batch_parts(batch: tuple[int, ...], most: int) -> Iterator[tuple[slice, ...]]:
    """Slices of the batch, each of at most `most` batch rows."""
    if not batch:
        yield ()
        return
    step = max(most // math.prod(batch[1:]), 1)
    for start in range(0, batch[0], step):
        for rest in _batch_parts(batch[1:], most):
            yield slice(start, min(start + step, batch[0])), *rest


def _batch_part(evaluation: Evaluation, key: tuple[slice, ...]) -> Evaluation:
    """`key` has a slice for each batch axis."""

    def cut(which: Input, x: Any) -> Any:
        sizes = np.shape(x)[: evaluation.time_axis(which)]
        own = zip(sizes, key[len(key) - len(sizes) :], strict=True)
        return x[tuple([slice(None) if size == 1 else part for size, part in own])] if sizes else x

    arrays = {which: cut(which, x) for which, x in evaluation.arrays().items()}
    return evaluation.with_arrays(arrays, tuple([part.stop - part.start for part in key]))


def _run_stages(evaluation: Evaluation, result: HostArray) -> None:
    program, context = evaluation.program, evaluation.context
    demands = _kept(program, make_plan(program, context, program.root, evaluation.samples))
    kept = {demand.step for demand in demands}
    last_reader = {
        operand: demand.step
        for demand in demands
        for each in make_plan(program, context, demand.step, demand.samples, kept)
        for operand in program.steps[each.step].needs
    }
    known: Chunks = {}
    for index, samples, *_ in demands:
        out = result if index == program.root else None
        values = values_in_blocks(Stage(evaluation, index, known), samples, out=out)
        known = {each: chunk for each, chunk in known.items() if last_reader[each] > index}
        known[index] = Chunk(values, samples)


def _kept(program: Program, plan: Plan) -> list[Demand]:
    """The stages, and the steps that join many of them, so that few whole traces wait at once."""
    stages, kept = {demand.step for demand in stages_of(program, plan)}, []
    waits_for: dict[int, set[int]] = {}
    for demand in plan:
        traces = set[int]().union(*[waits_for[each] for each in program.steps[demand.step].needs])
        if demand.step in stages or len(traces) > _MOST_TRACES:
            kept.append(demand)
            traces = {demand.step}
        waits_for[demand.step] = traces
    return kept


def values_in_blocks(
    stage: Stage, samples: range, carry: Carry[State] | None = None, out: Any = None
) -> Any:
    """The stage's values on `samples`, in `out` if that is given."""
    is_the_result = out is not None

    def keep(chunk: range, carry: Carry[State] | None) -> State | None:
        nonlocal out
        place = ..., slice(chunk.start - samples.start, chunk.stop - samples.start)
        values, state = stage.values(chunk, carry)
        state = state and tuple([np.array(x) for x in state])  # A view would keep a block.
        if isinstance(values, tuple):  # The state of a junction that has more to come.
            values = np.stack(values)
        if is_the_result:
            _write(stage.evaluation.program, values, out[place])
        elif out is None and chunk == samples:
            out = values
        else:
            out = np.empty((*values.shape[:-1], len(samples)), values.dtype) if out is None else out
            out[place] = values
        return state

    executor = Executor(stage.summarise, stage.combine, keep)
    schedule(stage, executor, samples, _grid(stage, samples), carry)
    return out


def summary_in_blocks(stage: Stage, samples: range) -> State:
    far_first = stage.far_first(chunks_of(samples, _grid(stage, samples)))
    return reduce(lambda far, near: stage.combine(near, far), map(stage.summarise, far_first))


def _grid(stage: Stage, samples: range) -> range:
    context = stage.evaluation.context
    if stage.temporal is not None and not stage.carries:
        return range(0)
    size = samples_per_block(context)
    if stage.carries or len(samples) > size:
        one = samples[len(samples) // 2 :][:1]
        is_a_scan = stage.carries and not stage.known and isinstance(context.clock, Even)
        size = samples_per_block(context, stage.plan_of_values(one, stage.beyond(one)), is_a_scan)
    return range(samples.start % size, context.length, size)
