"""An exact gradient that keeps one index for each result, and no intermediate array.

Above its predicates, an exact formula only negates and selects. So it can run in plain NumPy on
values whose lowest bits say which sample they are. One gather, which is all that autodiff sees,
then gives the result.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.backend import load
from stlx.evaluation.compute import Chunk, Chunks, Evaluation
from stlx.evaluation.plan import Plan
from stlx.semantics.context import Context, Padding

_MOST_BITS = 28  # What float64 has to spare beside a float32, with one left for rounding.
_HUGE, _TINY = 2.0**1000, 2.0**-1000


def only_selects(evaluation: Evaluation) -> bool:
    """Whether a gradient is wanted on the host, of a result that is one predicate's value."""
    program, context = evaluation.program, evaluation.context
    if not context.is_exact or evaluation.result == "satisfied" or program.has_bounds:
        return False
    if not all([each.selects for each in (program.steps[-1], *program.operators)]):
        return False
    if not context.backend.shares_memory_with_numpy(context.device):
        return False
    return len(evaluation.functions) > 0 or len(evaluation.tracked_inputs()) > 0


def run_by_selection(evaluation: Evaluation, plan: Plan) -> Array:
    context, xp, steps = evaluation.context, evaluation.context.xp, evaluation.program.steps
    above = [demand for demand in plan if steps[demand.step].selects]
    predicates: Chunks = {}
    evaluation.compute([demand for demand in plan if not steps[demand.step].selects], predicates)
    parts = [_in_rows(context, steps[k].group, chunk.values) for k, chunk in predicates.items()]
    table = xp.concat(parts, axis=-1) if len(parts) > 1 else parts[0]
    on_host = context.backend.to_host(table) if table.shape[-1] < 2**_MOST_BITS else None
    found = None if on_host is None else _select(evaluation, above, predicates, on_host)
    if found is None:
        return evaluation.values(above, predicates).values
    index, negated, is_sample, exact = found
    values = xp.take_along_axis(table, context.placed(index), axis=-1)
    if negated.any():
        values = values * context.placed(np.where(negated, -1, 1), context.dtype)
    if not is_sample.all():
        values = xp.where(context.placed(is_sample), values, context.placed(exact, context.dtype))
    return values


def _in_rows(context: Context, group: tuple[int, ...], values: Array) -> Array:
    """A group's traces one after another, in each batch row."""
    if not group:
        return values
    xp, members, n = context.xp, math.prod(group), values.shape[-1]
    flat = xp.reshape(values, (members, *context.batch, n))
    return xp.reshape(xp.moveaxis(flat, 0, -2), (*context.batch, members * n))


def _from_rows(rows: HostArray, group: tuple[int, ...], n: int) -> HostArray:
    if not group:
        return rows
    batch = rows.shape[:-1]
    members = np.moveaxis(rows.reshape(*batch, math.prod(group), n), -2, 0)
    return members.reshape(*group, *batch, n)


def _select(
    evaluation: Evaluation, plan: Plan, predicates: Chunks, table: HostArray
) -> tuple[HostArray, HostArray, HostArray, HostArray] | None:
    """For each result: its index in `table`, whether it is negated, whether it is from there at
    all, and its value. None if the labels have disturbed a float64 comparison.
    """
    context, mask = evaluation.context, 2 ** table.shape[-1].bit_length() - 1
    lengths = None if context.lengths is None else context.backend.to_host(context.lengths)
    if (lengths is None) != (context.lengths is None) or table.dtype.itemsize > 8:
        return None
    shape = context.batch, context.length, lengths

    def run(values: HostArray, padding: Padding) -> Any:
        chunks, at = {}, 0
        for step, (_, samples) in predicates.items():
            group, n = evaluation.program.steps[step].group, len(samples)
            stop = at + math.prod(group) * n
            chunks[step], at = Chunk(_from_rows(values[..., at:stop], group, n), samples), stop
        options = context.clock, padding, context.semantics
        host = Context(load("numpy"), np.float64, None, *shape, *options)
        return (
            replace(evaluation, context=host, signals={}, parameters={}).values(plan, chunks).values
        )

    with np.errstate(all="ignore"):
        # A label would turn an infinity into NaN, and a zero into a denormal, which may be flushed.
        labelled = table.astype(np.float64, order="C")
        if np.isinf(table).any():
            np.clip(labelled, -_HUGE, _HUGE, out=labelled)
        labelled += _TINY
        bits, is_single = labelled.view(np.int64), table.dtype == np.float32
        if not is_single:
            bits &= ~mask
        bits |= np.arange(1, table.shape[-1] + 1)
        padding = context.padding
        if isinstance(padding, float):
            plain = np.float64(table.dtype.type(padding)).view(np.int64) & ~mask
            padding = float(plain.view(np.float64))

        chosen = run(labelled, padding)
        exact = chosen.astype(np.float32) if is_single else run(table, context.padding)
        label = chosen.view(np.int64) & mask
        is_sample = (label > 0) & (chosen == chosen)
        index = np.where(is_sample, label - 1, 0)
        flat = index + np.arange(0, table.size, table.shape[-1]).reshape(*context.batch, 1)
        negated = labelled.take(flat) == -chosen
        if not is_single:
            picked = table.take(flat)
            if (is_sample & (np.where(negated, -picked, picked) != exact)).any():
                return None
    return index, negated, is_sample, exact
