"""Running a large task a cache-sized block at a time.

A bounded operator needs only a halo around its block. An unbounded one is computed first and
kept, from its far end, with each block handing the state of its cell to the next.

Blocks run on the caller's thread. Each of NumPy's loops is so short that a second thread spends
what it gains on waiting for the interpreter.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from stlx.backend import Array
from stlx.evaluation.plan import Job, mirrored, plan
from stlx.evaluation.program import Step
from stlx.evaluation.task import Piece, Task
from stlx.semantics.cells import Exact
from stlx.semantics.clocks import Even
from stlx.semantics.scene import Scene
from stlx.semantics.windows import Offsets, Tail

_HALOS_PER_BLOCK = 8


def run_in_blocks(task: Task, jobs: list[Job]) -> Array:
    scene = task.scene
    budget = scene.backend.block_size or 0
    if math.prod(scene.batch) * scene.length <= 2 * budget:
        return task.execute(jobs, {})[0]
    span = max([len(job.rows) for job in jobs])
    # A user's function may close over an array with a value for each row.
    if math.prod(scene.batch) * span <= 2 * budget or (task.functions and scene.batch):
        return task.execute(jobs, {})[0]
    result = scene.xp.empty((*scene.batch, len(task.rows)), dtype=scene.dtype)
    for key in _batch_parts(scene.batch, max(budget // span, 1)):
        part = batch_part(task, key)
        if span <= 2 * budget:
            result[key] = part.execute(jobs, {})[0]
        else:
            _run_along_time(part, jobs, budget, result[key])
    return result


def _batch_parts(batch: tuple[int, ...], most: int) -> Iterator[tuple[slice, ...]]:
    """Slices of the batch, each of at most `most` rows."""
    if not batch:
        yield ()
        return
    step = max(most // math.prod(batch[1:]), 1)
    for start in range(0, batch[0], step):
        for rest in _batch_parts(batch[1:], most):
            yield slice(start, min(start + step, batch[0])), *rest


def batch_part(task: Task, key: tuple[slice, ...]) -> Task:
    """The task on some rows of its batch; `key` has a slice for each batch axis."""

    def part(x: Array, dim: int | None = None) -> Array:
        axes = getattr(x, "shape", ())[: -1 if dim is None else -2]
        own = zip(axes, key[len(key) - len(axes) :], strict=True)
        return x[tuple([slice(None) if size == 1 else rows for size, rows in own])] if axes else x

    scene, program = task.scene, task.program
    batch = tuple([rows.stop - rows.start for rows in key])
    return replace(
        task,
        scene=replace(scene, batch=batch, lengths=part(scene.lengths), beta=part(scene.beta)),
        signals={name: part(x, program.signals[name]) for name, x in task.signals.items()},
        params={name: part(x, program.params[name]) for name, x in task.params.items()},
    )


def is_far_sighted(step: Step) -> bool:
    """Whether no halo is enough for it."""
    if step.fixed is None:
        return len(step.bounds) > 0
    return step.fixed[1] == math.inf


def carries(step: Step, scene: Scene) -> bool:
    """Whether its window is unbounded, and can go from block to block as a `Tail`."""
    if step.fixed is None or step.fixed[1] < math.inf:
        return False
    is_monoid = not step.from_now or isinstance(scene.semantics, Exact)
    return is_monoid and (isinstance(scene.clock, Even) or step.fixed[0] == 0)


def _run_along_time(task: Task, jobs: list[Job], budget: int, result: Array) -> None:
    scene, steps = task.scene, task.program.steps
    size = max(budget, _HALOS_PER_BLOCK * _halo(task))
    known: dict[int, Piece] = {}
    kept = {job.step: job for job in jobs if job is jobs[-1] or is_far_sighted(steps[job.step])}
    last_reader = {
        operand: index
        for index, job in kept.items()
        for part in plan(task.program, scene, index, job.rows, kept)
        for operand in part.last_use
    }
    for job in kept.values():
        step, is_root = steps[job.step], job is jobs[-1]
        values = result if is_root else scene.xp.empty((*scene.batch, len(job.rows)), scene.dtype)
        if carries(step, scene):
            _scan(task, job, size, known, values)
        else:
            _slide(task, job, len(job.rows) if is_far_sighted(step) else size, known, values)
        known = {index: piece for index, piece in known.items() if last_reader[index] > job.step}
        known[job.step] = Piece(values, job.rows)


def _slide(task: Task, job: Job, size: int, known: dict[int, Piece], values: Array) -> None:
    for at in range(0, len(job.rows), size):
        jobs = plan(task.program, task.scene, job.step, job.rows[at : at + size], known)
        values[..., at : at + size] = task.execute(jobs, known)[0]


def _halo(task: Task) -> int:
    """About how many samples around a block its bounded windows read."""
    scene, steps = task.scene, task.program.steps
    widths = [step.fixed[1] for step in steps if step.fixed and step.fixed[1] < math.inf]
    rows = range(scene.length // 2, scene.length // 2 + 1)
    return len(scene.clock.reads(rows, 0, max(widths), scene.length)) if widths else 0


def _scan(task: Task, job: Job, size: int, known: dict[int, Piece], values: Array) -> None:
    scene, past = task.scene, task.program.steps[job.step].past
    wanted = mirrored(job.rows, scene.length) if past else job.rows
    tail = Tail(scene.length, None)
    beyond = range(wanted.stop, scene.length, size)  # Of these only the state is needed.
    blocks = [wanted[at : at + size] for at in range(0, len(wanted), size)]
    for rows in reversed(blocks + [range(start, start + 1) for start in beyond]):
        is_wanted = rows.start < wanted.stop
        rows = mirrored(rows, scene.length) if past else rows
        jobs = plan(task.program, scene, job.step, rows, known, tail.row)
        block, window = task.execute(jobs, known, tail)
        assert isinstance(window, Offsets)
        tail = window.head
        if is_wanted:
            values[..., rows.start - job.rows.start : rows.stop - job.rows.start] = block
