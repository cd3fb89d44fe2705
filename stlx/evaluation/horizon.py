"""How far ahead a formula looks."""

from functools import reduce
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.program.steps import ShiftStep, TemporalStep
from stlx.evaluation.run.resolve_intervals import bounds_on_host
from stlx.evaluation.run.without_signals import on_host
from stlx.evaluation.times.clock import even_clock
from stlx.syntax.formulas import Formula


def horizon(formula: Formula, dt: Any, params: Any) -> float:
    """With a bound for each batch row, the farthest that any of them looks."""
    step_size = even_clock(dt).step
    evaluation = on_host(formula, params, bounds_only=True)
    horizons: list[HostArray] = []
    # A shift back stops at the first sample, which still looks as far ahead as it did. So each
    # step also has how far it looks from a sample that is far from the first.
    reaches: list[HostArray] = []
    for step in evaluation.program.steps:
        below = [horizons[operand] for operand in step.operands]
        reach = [reaches[operand] for operand in step.operands]
        if isinstance(step, TemporalStep):
            operator, (low, high) = step.operator, bounds_on_host(evaluation, step)
            # A measure looks at the next sample only to tell whether the signal goes on.
            unit = step_size * (not step.measure) if operator.one_sample else 1.0
            # How far ahead it reads each operand. A lead-in reads the present sample.
            # So may a measure, which reads the first sample for a window before the start.
            back = 0.0 * low if step.measure else -low
            aheads = [unit * (back if operator.past else high)] * len(below)
            if operator.lead_in is not None:
                aheads[0] = np.maximum(aheads[0], 0.0)
            below = reach = [own + ahead for own, ahead in zip(below, aheads, strict=True)]
        if isinstance(step, ShiftStep):
            reach = [reach[0] + step.offset]
        reaches.append(reduce(np.maximum, reach, np.zeros(1)))
        horizons.append(reduce(np.maximum, below, reaches[-1]))
    return float(np.max(horizons[-1], initial=0.0))
