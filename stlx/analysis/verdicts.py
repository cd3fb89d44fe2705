"""What the Boolean semantics says of a run: where it fails, and whether its end matters."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stlx.analysis.run import Run, execute_one, values_on
from stlx.backend import Array
from stlx.evaluation.plan import plan
from stlx.evaluation.program import Step
from stlx.evaluation.task import Piece
from stlx.semantics import operators
from stlx.syntax.formulas import Always, And, Formula, subformulas
from stlx.syntax.operators import all_of


class Failures(NamedTuple):
    """A flag for each sample."""

    violated: Array
    unknown: Array
    """Where a missing value was read."""


def verdict(run: Run, robustness: float) -> bool | None:
    """Whether the formula holds, given its exact robustness; None if it read a missing value."""
    if robustness == 0 or math.isnan(robustness):
        robustness = float(run.verdicts(run.formula, range(1))[0])
    return None if math.isnan(robustness) else robustness > 0


def failures(run: Run) -> Failures:
    """The samples to blame. Each part of an outermost `and` that does not hold adds its own.

    For an `always` they are those of its window at which its operand fails. For anything else,
    those from which it fails itself.
    """
    length = run.scene.length
    found = Failures(np.zeros(length, bool), np.zeros(length, bool))

    def add(rows: range, verdicts: Array) -> None:
        found.violated[rows.start : rows.stop] |= verdicts < 0
        found.unknown[rows.start : rows.stop] |= np.isnan(verdicts)

    parts = subformulas(run.formula) if isinstance(run.formula, And) else (run.formula,)
    for part in parts:
        if isinstance(part, Always):
            view = run.verdict_view(part)
            add(view.window, values_on(view.operands[0], view.window))
    if others := [part for part in parts if not isinstance(part, Always)]:
        verdicts = run.verdicts(all_of(others), range(length))
        if not verdicts[0] > 0:
            add(range(length), verdicts)
    return found


def stretches(flags: Array) -> Array:
    """The first and the last sample of each run of set flags, of shape `(n, 2)`."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges.reshape(-1, 2) - (0, 1)


def leans_on_padding(run: Run, holds: bool, violated: Array) -> bool:
    """Whether other values after the last sample could turn the verdict.

    `violated` is from `failures`.
    """
    node = run.formula
    # One violation that no padding can mend settles an `always`, and takes few samples to find.
    is_candidate = isinstance(node, Always) and violated.any()
    if is_candidate and not _can_turn(run, subformulas(node)[0], int(np.argmax(violated)), +1):
        return False
    return _can_turn(run, node, 0, -1 if holds else +1)


def _can_turn(run: Run, node: Formula, row: int, side: int) -> bool:
    """Whether the verdict takes the sign `side` when every window is padded in favour of that."""
    task = run.task_of(node, True)
    steps = task.program.steps
    if not any(_may_pad(step) for step in steps):
        return False
    jobs = plan(task.program, task.scene, len(steps) - 1, range(row, row + 1))
    tasks = {s: replace(task, scene=replace(task.scene, padding=s * math.inf)) for s in (-1, 1)}

    # A padding value is not negated by a `not` above it, so each step gets the side that it needs.
    sides: dict[int, set[int]] = defaultdict(set, {jobs[-1].step: {side}})
    for job in reversed(jobs):
        step = steps[job.step]
        for own in sides[job.step]:
            for choice in _operand_sides(step, own):
                for operand, wanted in zip(step.operands + step.bounds, choice, strict=True):
                    sides[operand].add(wanted)

    xp = task.scene.xp
    pieces: dict[int, dict[int, Piece]] = defaultdict(dict)
    for job in jobs:
        step = steps[job.step]
        for own in sides[job.step]:
            results = []
            for choice in _operand_sides(step, own):
                pairs = zip(step.operands + step.bounds, choice, strict=True)
                operands = {each: pieces[each][wanted] for each, wanted in pairs}
                results.append(execute_one(tasks[own], job, operands)[0].values)
            values = results[0]
            if len(results) > 1:
                values = (xp.maximum if own > 0 else xp.minimum)(*results)
            pieces[job.step][own] = Piece(values, job.rows)
        for each in job.last_use:
            del pieces[each]
    return not float(run.host(pieces[jobs[-1].step][side].values)[0]) * side < 0


def _may_pad(step: Step) -> bool:
    return step.temporal and not step.past and step.fixed != (0, math.inf)


def _operand_sides(step: Step, side: int) -> list[list[int]]:
    """Which way to push each operand to push the step towards `side`. A weight has either sign."""
    same = [side] * len(step.operands + step.bounds)
    flipped = [-side, *same[1:]]
    if step.function in (operators.negation, operators.implies):
        return [flipped]
    return [same, flipped] if step.function is operators.weighted else [same]
