"""Whether a verdict leans on the padding after the last sample."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from stlx.arrays import HostArray
from stlx.evaluation.program.steps import LogicStep, Program, Step, TemporalStep
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.plan import make_plan, whole_plan
from stlx.explaining.run import Run, computed
from stlx.semantics.operators import ALWAYS, AND, OR
from stlx.semantics.pointwise import junction
from stlx.semantics.spans import corners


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
    evaluation, side = run.evaluation_of(node, verdict=True), -1 if holds else +1
    if not _meets_the_end(evaluation, samples):
        return False
    if _pads_within_a_measure(evaluation, samples):
        return True
    if any(set(each.slopes) not in ({1}, {-1}) for each in evaluation.program.operators):
        return True  # No one padding value is known to be the worst.
    program, root = _pushed(evaluation.program, side)
    plan = make_plan(program, evaluation.context, root, samples)
    verdicts = computed(replace(evaluation, program=program), plan)[root].values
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


def _pushed(program: Program, side: int) -> tuple[Program, int]:
    """A program whose windows are padded so as to push its root towards `side`, and that root.

    A padding value is not negated by a `not` above it, so each step is there for both sides.
    """
    steps: list[Step] = list(program.steps)
    places = {(index, way): index for index in range(len(steps)) for way in (-1, 1)}
    for index, step in enumerate(program.steps):
        if not isinstance(step, TemporalStep | LogicStep) or step.measure:
            continue
        for way in -1, 1:
            own, start = step, len(steps)
            slopes = step.slopes if isinstance(step, LogicStep) else step.operator.slopes
            if isinstance(step, TemporalStep):
                own = replace(step, padding=way * (slopes[0] or 0) * math.inf)
            choices = [zip(step.operands, each, strict=True) for each in corners(slopes, way)]
            for operands in {tuple(places[pair] for pair in choice) for choice in choices}:
                steps.append(replace(own, operands=operands))
            if len(steps) > start + 1:  # A weight has either sign, so both ends are tried.
                extreme = partial(junction, operator=OR if way > 0 else AND, counts=(1, 1))
                steps.append(LogicStep(extreme, (1, 1), operands=(start, start + 1)))
            places[index, way] = len(steps) - 1
    return replace(program, steps=steps), places[program.root, side]
