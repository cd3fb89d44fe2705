"""An exact gradient that keeps one index for each result, and no intermediate array.

Above its predicates, an exact formula only negates and selects. So it can run in plain NumPy on
values whose lowest bits say which sample they are. Autodiff sees one operation, whose
pullback sends each cotangent to that sample.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stlx.adapter import Backend
from stlx.arrays import Array, HostArray
from stlx.backend import load
from stlx.evaluation.program.steps import MemberStep
from stlx.evaluation.run.compute import Chunk, Chunks, Evaluation
from stlx.evaluation.run.plan import Plan
from stlx.semantics.context import Context

Run = Callable[[HostArray], HostArray]

_MOST_BITS = 28  # What float64 has to spare beside a float32, with one left for rounding.
_HUGE, _TINY = 2.0**1000, 2.0**-1000


def with_the_exact_gradient(evaluation: Evaluation, plan: Plan) -> Array:
    context, xp, steps = evaluation.context, evaluation.context.xp, evaluation.program.steps
    below = {demand.step for demand in plan if not steps[demand.step].selects}
    for demand in reversed(plan):  # A `holds` or a `scale` counts as a predicate, with all in it.
        below.update(steps[demand.step].operands if demand.step in below else ())
    for demand in plan:  # A group that was taken apart is no array, but each of its members is.
        if isinstance(step := steps[demand.step], MemberStep) and step.operands[0] in below:
            below.add(demand.step)
    above = [demand for demand in plan if demand.step not in below]
    read = below.intersection([k for demand in above for k in steps[demand.step].operands])
    predicates: Chunks = {}
    evaluation.compute([demand for demand in plan if demand.step in below], predicates, read)
    above = [
        demand._replace(last_use=tuple([k for k in demand.last_use if k not in below]))
        for demand in above
    ]
    parts = [_in_rows(context, steps[k].group, chunk.values) for k, chunk in predicates.items()]
    table = xp.concat(parts, axis=-1) if len(parts) > 1 else parts[0]
    places = {step: chunk.samples for step, chunk in predicates.items()}
    bare = replace(evaluation, signals={}, parameters={})

    def portable(table: Array, context: Context = context) -> Array:
        chunks = _from_table(bare, context, places, table)
        return replace(bare, context=context).values(above, chunks).values

    lengths = None if context.lengths is None else context.backend.to_host(context.lengths)
    is_hidden = (lengths is None) != (context.lengths is None)
    if is_hidden or table.shape[-1] >= 2**_MOST_BITS or table.dtype.itemsize > 8:
        return evaluation.values(above, predicates).values

    def on_numpy(padding: Any, backend: Backend, values: Array) -> Array:
        layout = backend, np.float64, None, context.batch, context.length, lengths
        return portable(values, Context(*layout, context.clock, padding, context.semantics))

    paddings = [context.padding, context.padding]
    if isinstance(context.padding, float):  # It must not seem to have a label.
        rounded = np.float64(np.dtype(f"f{table.dtype.itemsize}").type(context.padding))
        paddings[0] = float((rounded.view(np.int64) & ~_mask(table)).view(np.float64))
    runs = [context.backend.on_host(partial(on_numpy, each), load("numpy")) for each in paddings]
    return context.backend.fuse(partial(_select, runs[0], runs[1]), portable, table)


def _in_rows(context: Context, group: tuple[int, ...], values: Array) -> Array:
    """A group's traces one after another, in each batch row."""
    if not group:
        return values
    xp, members, n = context.xp, math.prod(group), values.shape[-1]
    flat = xp.reshape(values, (members, *context.batch, n))
    return xp.reshape(xp.moveaxis(flat, 0, -2), (*context.batch, members * n))


def _from_table(
    evaluation: Evaluation, context: Context, places: dict[int, range], table: Array
) -> Chunks:
    xp, batch, chunks, at = context.xp, context.batch, {}, 0
    for step, samples in places.items():
        group, n = evaluation.program.steps[step].group, len(samples)
        values = table[..., at : at + math.prod(group) * n]
        if group:
            members = xp.moveaxis(xp.reshape(values, (*batch, math.prod(group), n)), -2, 0)
            values = xp.reshape(members, (*group, *batch, n))
        chunks[step], at = Chunk(values, samples), at + math.prod(group) * n
    return chunks


def _mask(table: Any) -> int:
    """The bits that hold a label."""
    return int(2 ** int(table.shape[-1]).bit_length() - 1)


def _select(
    run_labelled: Run, run_plain: Run, table: HostArray
) -> tuple[HostArray, Callable[[HostArray], tuple[HostArray]]] | None:
    """The result and its pullback. None if the labels have disturbed a float64 comparison."""
    shape, dtype, mask = table.shape, table.dtype, _mask(table)
    # A label would turn an infinity into NaN, and a zero into a denormal, which may be flushed.
    labelled = table.astype(np.float64, order="C")
    if np.count_nonzero(np.isinf(table)):
        np.clip(labelled, -_HUGE, _HUGE, out=labelled)
    labelled += _TINY
    bits, is_single = labelled.view(np.int64), dtype == np.float32
    if not is_single:
        bits &= ~mask
    bits |= np.arange(1, shape[-1] + 1)

    chosen = run_labelled(labelled)
    exact = (chosen if is_single else run_plain(table)).astype(dtype, order="C")
    label = chosen.view(np.int64) & mask
    label[np.isnan(chosen)] = 0
    if len(shape) > 1:  # It now counts through the whole table from 1, and 0 is still no sample.
        label += np.sign(label) * np.arange(0, table.size, shape[-1]).reshape(*shape[:-1], 1)
    negated = labelled.take(label - 1) != chosen
    if not is_single:
        picked = table.take(label - 1)
        if np.count_nonzero(label[np.where(negated, -picked, picked) != exact]):
            return None

    def pullback(g: HostArray) -> tuple[HostArray]:
        total = np.zeros(1 + math.prod(shape), dtype)
        np.add.at(total, label.ravel(), np.where(negated, -g, g).ravel())
        return (total[1:].reshape(shape),)

    return exact, pullback
