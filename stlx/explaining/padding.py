"""Whether a verdict leans on the padding after the last sample."""

import math
from collections.abc import Iterator
from dataclasses import replace

from stlx.arrays import HostArray
from stlx.evaluation.program.sides import on_side
from stlx.evaluation.program.steps import Program, Step, TemporalStep
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.plan import make_plan, whole_plan
from stlx.explaining.run import Run, computed
from stlx.semantics.operators import ALWAYS
from stlx.semantics.sides import HIGH, LOW


def leans_on_padding(run: Run, holds: bool, violated: HostArray) -> bool:
    """Whether other values after the last sample could turn the verdict.

    `violated` is from `failures`.
    """
    node, samples = run.formula, range(1)
    if node.operator is ALWAYS and node.interval is not None and node.interval.is_forever:
        # The usual requirement on a long log, of which only the last samples can meet padding.
        (node,), length = node.operands, run.context.length
        evaluation, count = run.evaluation_of(node, verdict=True), 1
        while count < length and _meets_the_end(evaluation, range(length - count)):
            count *= 8
        samples = range(max(length - count, 0), length)
        if violated[: samples.start].any():
            return False
    evaluation, side = run.evaluation_of(node, verdict=True), LOW if holds else HIGH
    if not _meets_the_end(evaluation, samples):
        return False
    if _pads_within_a_measure(evaluation, samples):
        return True
    if any(set(each.slopes) not in ({1}, {-1}) for each in evaluation.program.operators):
        return True  # No one padding value is known to be the worst.
    program = _pushed(run.evaluation_of(on_side(node, side), verdict=True).program)
    plan = make_plan(program, evaluation.context, program.root, samples)
    verdicts = computed(replace(evaluation, program=program), plan)[program.root].values
    return not run.host(verdicts).min() * side < 0


def _meets_the_end(evaluation: Evaluation, samples: range) -> bool:
    """Whether a window that can hold padding reads the last sample."""
    return next(_padded_steps(evaluation, samples), None) is not None


def _padded_steps(evaluation: Evaluation, samples: range) -> Iterator[int]:
    for demand in whole_plan(evaluation.program, evaluation.context, samples):
        step = evaluation.program.steps[demand.step]
        if not isinstance(step, TemporalStep) or demand.reads.stop < evaluation.context.length:
            continue
        is_forever = step.is_unbounded and step.interval.low == 0 and not step.bounds
        if not (step.operator.past or is_forever or step.measure):
            yield demand.step


def _pads_within_a_measure(evaluation: Evaluation, samples: range) -> bool:
    """A measure need not be monotone in what it reads."""
    padded = set(_padded_steps(evaluation, samples))
    for index, step in enumerate(evaluation.program.steps):
        if padded.intersection(step.operands):
            if step.measure:
                return True
            padded.add(index)
    return False


def _pushed(program: Program) -> Program:
    """A program of one side, with each window padded so as to push it further that way."""

    def pushed(step: Step) -> Step:
        if not isinstance(step, TemporalStep) or not step.side:
            return step
        return replace(step, padding=step.side * (step.operator.slopes[0] or 0) * math.inf)

    return replace(program, steps=list(map(pushed, program.steps)))
