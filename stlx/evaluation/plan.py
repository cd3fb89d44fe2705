"""Which samples of each step are read, so that no others are computed."""

from collections.abc import Container
from typing import NamedTuple

from stlx.evaluation.program import Program, Step
from stlx.semantics.clocks import Even
from stlx.semantics.scene import Scene


class Job(NamedTuple):
    step: int
    rows: range
    """The samples to compute."""
    reads: range
    """The samples of its operands that this takes."""
    last_use: tuple[int, ...]
    """The steps that nothing reads afterwards."""


def mirrored(samples: range, length: int) -> range:
    return range(length - samples.stop, length - samples.start)


def cached_plan(program: Program, scene: Scene, rows: range) -> list[Job]:
    root = len(program.steps) - 1
    if not isinstance(scene.clock, Even) or scene.backend.is_compiling():
        return plan(program, scene, root, rows)
    key = (scene.clock, scene.length, scene.lengths is None, rows)
    return program.remember(key, lambda: plan(program, scene, root, rows))


def plan(
    program: Program,
    scene: Scene,
    root: int,
    rows: range,
    known: Container[int] = (),
    tail_row: int | None = None,
) -> list[Job]:
    """The jobs, in order, that give step `root` on `rows`, given the values of the `known` steps.

    With `tail_row`, the root's unbounded window is known from that row on.
    """
    wanted, jobs = {root: rows}, []
    for index in range(root, -1, -1):
        if index not in wanted or (index in known and index != root):
            continue
        step, rows = program.steps[index], wanted[index]
        reads = _reads(step, scene, rows, tail_row if index == root else None)
        last_use = []
        for operand in step.operands + step.bounds:
            if operand in wanted:
                other = wanted[operand]
                wanted[operand] = range(min(other.start, reads.start), max(other.stop, reads.stop))
            else:
                wanted[operand] = reads
                last_use.append(operand)
        jobs.append(Job(index, rows, reads, tuple(last_use)))
    return jobs[::-1]


def _reads(step: Step, scene: Scene, rows: range, tail_row: int | None) -> range:
    if not step.temporal:
        return rows
    clock, length = scene.clock, scene.length
    if step.past:
        clock, rows = clock.mirrored(), mirrored(rows, length)
    if step.one_sample:
        reads = range(min(rows.start + 1, length - 1), min(rows.stop + 1, length))
    elif step.fixed is None:
        reads = range(rows.start, length)
    else:
        reads = clock.reads(rows, step.fixed[0], step.fixed[1], length)
        if tail_row is not None:
            first = clock.offsets(*step.fixed)[0] if isinstance(clock, Even) else 0
            reads = range(reads.start, min(tail_row + first, length))
    # A row that ends early pads with its own last sample, which may come before the window.
    if step.from_now or (scene.lengths is not None and not step.past):
        reads = range(rows.start, reads.stop)
    return mirrored(reads, length) if step.past else reads
