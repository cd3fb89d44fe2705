"""Whether a verdict leans on the padding after the last sample."""

import math
from collections import defaultdict
from dataclasses import replace

from stlx.analysis.run import Run, execute
from stlx.backend import Array
from stlx.evaluation.plan import Job
from stlx.evaluation.program import Step
from stlx.evaluation.task import Piece, Task
from stlx.semantics import operators
from stlx.syntax.formulas import Always
from stlx.syntax.intervals import FOREVER


def leans_on_padding(run: Run, holds: bool, violated: Array) -> bool:
    """Whether other values after the last sample could turn the verdict.

    `violated` is from `failures`.
    """
    node, rows = run.formula, range(1)
    if isinstance(node, Always) and node.interval.key == FOREVER.key:
        # The usual requirement on a long log, of which only the last rows can meet padding.
        node, length = node.operand, run.scene.length
        task, tail = run.task_of(node, True), 1
        while tail < length and _meets_the_end(task, task.jobs(range(length - tail))):
            tail *= 8
        rows = range(max(length - tail, 0), length)
        if violated[: rows.start].any():
            return False
    task, side = run.task_of(node, True), -1 if holds else +1
    jobs = task.jobs(rows)
    if not _meets_the_end(task, jobs):
        return False
    return not run.host(_pushed(task, jobs, side)).min() * side < 0


def _meets_the_end(task: Task, jobs: list[Job]) -> bool:
    """Whether a window that can hold padding reads the last sample."""
    steps = (task.program.steps[job.step] for job in jobs if job.reads.stop == task.scene.length)
    return any(step.temporal and not step.past and step.fixed != (0, math.inf) for step in steps)


def _pushed(task: Task, jobs: list[Job], side: int) -> Array:
    """The verdicts when every window is padded so as to push them towards the sign `side`."""
    steps = task.program.steps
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
                results.append(execute(tasks[own], [job], operands)[0][job.step].values)
            values = results[0]
            if len(results) > 1:
                values = (xp.maximum if own > 0 else xp.minimum)(*results)
            pieces[job.step][own] = Piece(values, job.rows)
        for each in job.last_use:
            del pieces[each]
    return pieces[jobs[-1].step][side].values


def _operand_sides(step: Step, side: int) -> list[list[int]]:
    """Which way to push each operand to push the step towards `side`. A weight has either sign."""
    same = [side] * len(step.operands + step.bounds)
    flipped = [-side, *same[1:]]
    if step.function in (operators.negation, operators.implies):
        return [flipped]
    return [same, flipped] if step.function is operators.weighted else [same]
