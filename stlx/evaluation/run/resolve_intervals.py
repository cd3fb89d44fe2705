"""Working out beforehand the intervals whose bounds are parameters, where those are known."""

from dataclasses import replace

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.program.steps import Program, Step, TemporalStep
from stlx.evaluation.run.compute import Evaluation
from stlx.semantics.clocks.edges import Bounds, Extent, FixedInterval
from stlx.semantics.temporal import has_soft_edges


def bounds_of(evaluation: Evaluation, step: TemporalStep) -> Extent:
    return evaluation.bounds(step, evaluation.of_bounds(step), are_needed=True)


def bounds_on_host(evaluation: Evaluation, step: TemporalStep) -> tuple[HostArray, HostArray]:
    """The low and the high end of the step's interval, for each batch row that has its own."""
    bounds = bounds_of(evaluation, step)
    if isinstance(bounds, FixedInterval):
        return np.array([bounds.low]), np.array([bounds.high])
    assert isinstance(bounds, Bounds)
    assert bounds.on_host is not None
    return bounds.on_host


def with_fixed_intervals(evaluation: Evaluation) -> Program:
    """Its program, in which each interval is fixed if it can be, and else planned narrowly."""
    if not evaluation.program.has_bounds:
        return evaluation.program
    steps = [_fixed(evaluation, step) for step in evaluation.program.steps]
    return replace(evaluation.program, steps=steps)


def _fixed(evaluation: Evaluation, step: Step) -> Step:
    context = evaluation.context
    if not isinstance(step, TemporalStep) or not step.bounds:
        return step
    if has_soft_edges(step.operator, evaluation.context_of(step)):
        return step
    lows, highs = bounds_on_host(evaluation, step)
    low, high = (float(lows.min()), float(highs.max())) if lows.size else (0.0, 0.0)
    widest = FixedInterval(low, high, evaluation.precision)
    if (lows == low).all() and (highs == high).all():
        return replace(step, interval=widest, bounds=())
    return replace(step, interval=context.clock.covering(widest))
