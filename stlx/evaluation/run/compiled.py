"""Running a whole exact evaluation in the compiled loop."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.dataflow import BatchRows, Machine, NotCompiled
from stlx.evaluation.program.steps import ArithmeticStep, Program, SignalStep
from stlx.evaluation.run.blocks import values_in_blocks
from stlx.evaluation.run.choose import Way, is_tied_to_the_batch, may_keep, report
from stlx.evaluation.run.compute import Chunk, Chunks, Evaluation
from stlx.evaluation.run.lowering import EVEN_STEPS, TIMES, Lowering, places_of
from stlx.evaluation.run.plan import Demand, Plan, make_plan, whole_plan
from stlx.evaluation.run.resolve_intervals import with_fixed_intervals
from stlx.evaluation.run.stages import Stage
from stlx.semantics import pointwise
from stlx.semantics.clocks import Even, Uneven

Inputs = dict[Hashable, tuple[HostArray, int]]


def run_compiled(evaluation: Evaluation, machine: Machine) -> Array:
    """It raises `NotCompiled` if the formula must go step by step."""
    context, samples = evaluation.context, evaluation.samples
    lowering, rows = _lowered(evaluation, machine), BatchRows.of(context.batch, context.length)
    if context.lengths is not None:
        rows = BatchRows(context.batch, np.asarray(context.lengths, np.int64))
    inputs = _inputs(evaluation, lowering, rows)
    values: Any = None
    for key, scan, cell, own, beyond, pads in lowering.scans:
        carry: Any = scan.total(inputs, rows, beyond, pads) if beyond else None
        values = rows.empty(own, context.dtype)
        if len(own) > 1:
            scan.write([values], inputs, rows, own, carry)
        else:
            values[...] = cell.lower(carry) + 0.0
        inputs[key] = values, own.start
    if lowering.rest is not None:
        values = rows.empty(samples, context.dtype)
        lowering.rest.write([values], inputs, rows, samples)
    report(evaluation, Way("compiled"))
    return evaluation.finish(values)


def _lowered(evaluation: Evaluation, machine: Machine) -> Lowering:
    """It is kept for the next call whose windows lie alike."""
    context, clock, kept = evaluation.context, evaluation.context.clock, evaluation.program
    if kept.has_bounds:
        evaluation = replace(evaluation, program=with_fixed_intervals(evaluation))
    program, samples = evaluation.program, evaluation.samples
    key: Any = machine, context.length, context.lengths is None, context.padding, samples
    if isinstance(clock, Even) and program is kept:
        key, plan = (key, clock), None
    else:
        plan, places = _plan(evaluation), places_of(program, clock)
        key = key, clock if isinstance(clock, Even) else None, *places.values(), *plan

    def lower() -> Lowering | str:
        own = plan or whole_plan(program, context, samples)
        try:
            return Lowering(evaluation, own, places_of(program, clock), machine)
        except (NotCompiled, TypeError, AttributeError) as error:  # A meaning may need arrays.
            return str(error)

    lowering = kept.remember(key, lower)
    if isinstance(lowering, str):
        raise NotCompiled(lowering)
    return lowering


def _plan(evaluation: Evaluation) -> Plan:
    program, context, samples = evaluation.program, evaluation.context, evaluation.samples
    if len(samples) < context.length:
        return make_plan(program, context, program.root, samples)
    # To plan on uneven times would take a pass over them, and save next to nothing.
    return [Demand(index, samples, samples, ()) for index in range(len(program.steps))]


def _inputs(evaluation: Evaluation, lowering: Lowering, rows: BatchRows) -> Inputs:
    context, program = evaluation.context, evaluation.program
    computed = [each.samples for each in lowering.inputs if not _is_given(program, each.step)]
    computed += [each.samples for each in lowering.edges] * 2
    if not may_keep(context, sum(map(len, [*computed, *[x.samples for x in lowering.scans]]))):
        raise NotCompiled("too many whole traces at once")
    inputs: Inputs = {}
    if isinstance(context.clock, Uneven):
        inputs[TIMES] = np.require(context.clock.times, np.float64, ["C", "A"]), 0
        count, step = context.clock.even_start
        inputs[EVEN_STEPS] = np.where((rows.ends > 1) & (rows.ends <= count), step, 0.0), 0
    for demand in lowering.edges:
        first, stop = _dense_edges(evaluation, demand)
        start = demand.samples.start
        inputs |= {("first", demand.step): (first, start), ("stop", demand.step): (stop, start)}
    known: Chunks = {}
    for demand in lowering.inputs:
        step = program.steps[demand.step]
        if isinstance(step, SignalStep):
            values, start = evaluation.signals[step.name], 0
        else:
            values, start = _by_numpy(evaluation, demand, known), demand.samples.start
            known[demand.step] = Chunk(values, demand.samples)
        if type(values) is not np.ndarray or values.dtype != context.dtype or not values.ndim:
            raise NotCompiled("an array of another kind")
        inputs[demand.step] = values, start
    return inputs


def _dense_edges(evaluation: Evaluation, demand: Demand) -> tuple[HostArray, HostArray]:
    """The first sample and the stop of each window, counted forwards."""
    step: Any = evaluation.program.steps[demand.step]
    direction, end = evaluation.direction(step), evaluation.context.length
    clock: Any = direction.context.clock
    first, last = clock.ends(direction.facing(demand.samples), *step.interval[:2])
    if step.operator.past:
        first, last = end - 1 - last[::-1], end - 1 - first[::-1]
    return first.astype(np.int64, copy=False), (last + 1).astype(np.int64, copy=False)


def _is_given(program: Program, index: int) -> bool:
    """Whether its values take no memory of their own, or next to none."""
    step = program.steps[index]
    if isinstance(step, ArithmeticStep) and step.compute.func is pointwise.component:
        step = program.steps[step.operands[0]]
    return step.timeless or isinstance(step, SignalStep)


def _by_numpy(evaluation: Evaluation, demand: Demand, known: Chunks) -> Any:
    stage = Stage(evaluation, demand.step, known)
    if _is_given(evaluation.program, demand.step) or is_tied_to_the_batch(evaluation):
        return stage.values(demand.samples).values
    return values_in_blocks(stage, demand.samples)
