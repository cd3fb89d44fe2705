"""What a Dask worker runs: a stage's three functions, on one chunk of one part of the batch."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import HostArray, State
from stlx.evaluation.host_arrays import host_numbers
from stlx.evaluation.run.blocks import summary_in_blocks, values_in_blocks
from stlx.evaluation.run.compute import Chunk, Evaluation, Input
from stlx.evaluation.run.stages import Carry, Stage
from stlx.semantics.clocks import Uneven


class Order(NamedTuple):
    """What to compute, and which samples come with the order."""

    step: int
    samples: range
    known: dict[int, range]
    """The samples of each signal, and of each earlier stage."""
    times: range
    carried: int


def part_of_batch(
    batch: tuple[int, ...], inputs: list[Input], bare: Evaluation, arrays: list[Any]
) -> Evaluation:
    """`bare` with the values that some batch rows have of their own."""
    own = dict(zip(inputs, map(numbers, arrays), strict=True))
    return bare.with_arrays(bare.arrays() | own, batch)


def overlap(samples: range, axis: int, chunk: Any) -> Any:
    """Part of a chunk, copied so that the rest need not be kept or sent."""
    return chunk[..., samples.start : samples.stop, *[slice(None)] * (-1 - axis)].copy()


@np.errstate(all="ignore")
def summarise(order: Order, *inputs: Any) -> State:
    state = summary_in_blocks(_stage(order, *inputs), order.samples)
    return tuple(np.array(x) for x in state)  # A view would keep its whole block in memory.


@np.errstate(all="ignore")
def combine(step: int, evaluation: Evaluation, near: State, far: State) -> State:
    return Stage(evaluation, step, {}).combine(near, far)


@np.errstate(all="ignore")
def values(order: Order, state: State | None, *inputs: Any) -> Any:
    """Those of the last stage are as the caller gets them."""
    stage, carry = _stage(order, *inputs), None if state is None else Carry(state, order.carried)
    found = values_in_blocks(stage, order.samples, carry)
    if order.step != stage.evaluation.program.root:
        return found
    return np.asarray(stage.evaluation.finish(found, order.samples.start))


def _stage(
    order: Order, evaluation: Evaluation, known: list[list[HostArray]], times: list[HostArray]
) -> Stage:
    context, chunks = evaluation.context, {}
    for (index, samples), parts in zip(order.known.items(), known, strict=True):
        axis = -1 if evaluation.program.steps[index].dim is None else -2
        chunks[index] = Chunk(_concatenated(parts, axis), samples)
    if times and isinstance(context.clock, Uneven):
        clock = replace(context.clock, times=_concatenated(times, -1), start=order.times.start)
        evaluation = replace(evaluation, context=replace(context, clock=clock))
    return Stage(evaluation, order.step, chunks)


def numbers(chunk: Any) -> HostArray:
    return host_numbers(chunk, "A chunk of a Dask array")


def _concatenated(chunks: list[HostArray], axis: int) -> HostArray:
    arrays = [numbers(chunk) for chunk in chunks]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis)
