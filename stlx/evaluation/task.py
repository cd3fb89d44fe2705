"""The one executor: a program and its checked inputs, run job by job."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from stlx.backend import Array
from stlx.evaluation.apply import applied
from stlx.evaluation.plan import Job, cached_plan, mirrored
from stlx.evaluation.program import Program, Step
from stlx.semantics.cells import Exact
from stlx.semantics.exponential import LogSumExp
from stlx.semantics.intervals import Bounds, checked_bounds, chosen_window, fixed_window
from stlx.semantics.scene import Scene
from stlx.semantics.soft_edges import SoftEdges
from stlx.semantics.windows import Offsets, Tail, Window


class Piece(NamedTuple):
    """The value of a step on some samples."""

    values: Array
    rows: range


@dataclass(slots=True)
class Task:
    program: Program
    scene: Scene
    result: str
    """`"robustness"`, `"trace"` or `"satisfied"`."""
    dtype: Any
    """Of the inputs and the result. The scene's is wider for half precision."""
    signals: dict[str, Array]
    params: dict[str, Array]
    held: dict[str, Array]
    functions: dict[str, Callable[..., Any]]
    origin: int = 0
    """The sample at which `signals` start, for working in pieces."""

    @property
    def rows(self) -> range:
        return range(self.scene.length if self.result == "trace" else 1)

    def jobs(self, rows: range) -> list[Job]:
        return cached_plan(self.program, self.scene, rows)

    def run(self) -> Array:
        jobs = self.jobs(self.rows)
        if self.scene.backend.block_size is not None:
            from stlx.evaluation.blocks import run_in_blocks

            return self.finish(run_in_blocks(self, jobs))
        if self._only_selects():
            from stlx.evaluation.selection import run_by_selection

            return self.finish(run_by_selection(self, jobs))
        return self.finish(self.execute(jobs, {})[0])

    def _only_selects(self) -> bool:
        """Whether a gradient is wanted on the host, of a result that is one predicate's value."""
        scene, backend = self.scene, self.scene.backend
        is_exact = isinstance(scene.semantics, Exact) and self.result != "satisfied"
        if is_exact and self.program.selects and backend.shares_memory_with_numpy(scene.device):
            return len(self.functions) > 0 or any([backend.tracks(x) for x in self._inputs()])
        return False

    def _inputs(self) -> list[Array]:
        return [*self.signals.values(), *self.params.values(), *self.held.values()]

    def finish(self, values: Array, start: int = 0) -> Array:
        """The formula's values from sample `start` on, as the caller gets them."""
        scene, xp = self.scene, self.scene.xp
        first = (..., 0) if scene.batch else 0
        if self.result == "satisfied":
            return values[first] > 0
        if self.result == "trace" and scene.lengths is not None:
            index = scene.index(range(start, start + values.shape[-1]))
            values = xp.where(index < scene.lengths, values, 0.0)
        if not scene.backend.tracks(values):
            # A result that read only padding has a gradient too, which is zero.
            for x in [x for x in self._inputs() if scene.backend.tracks(x)][:1]:
                values = values + xp.sum(x[..., :0])
        if values.dtype != self.dtype:
            values = xp.astype(values, self.dtype)
        if any([values is signal for signal in self.signals.values()]):
            values = values[...]  # As a view it is seen to be shared.
        values = scene.backend.unshared(values)
        return values if self.result == "trace" else values[first]

    def execute(
        self, jobs: list[Job], known: dict[int, Piece], tail: Tail | None = None
    ) -> tuple[Array, Window | None]:
        """The values of the last job, whose window has `tail`, and that window if it has one."""
        pieces = dict(known)
        window = self.advance(jobs, pieces, tail)
        return pieces[jobs[-1].step].values, window

    def advance(
        self, jobs: list[Job], pieces: dict[int, Piece], tail: Tail | None = None
    ) -> Window | None:
        """Add the value of each job to `pieces`, and drop those that nothing will read again."""
        scene, steps, window = self.scene, self.program.steps, None
        for job in jobs:
            step = steps[job.step]
            operands = [_on(steps[each], pieces[each], job.reads) for each in step.operands]
            if step.temporal:
                ends = [pieces[each].values for each in step.bounds]
                bounds = checked_bounds(scene, ends[0], ends[1], step.text) if ends else None
                window = self._window(step, job, bounds, tail if job is jobs[-1] else None)
                values = _over(window, step, operands)
                if bounds is not None and bounds.unknown is not None:
                    values = scene.xp.where(bounds.unknown, math.nan, values)
            elif step.kind == "formula":
                values = scene.spread(step.function(scene, *operands), len(job.rows))
            elif step.kind == "signal":
                values = self._signal(step, job.rows)
            elif step.kind == "param" or step.kind == "held":
                values = (self.params if step.kind == "param" else self.held)[step.name]
            elif step.kind == "apply":
                vectors = [steps[each].dim is not None for each in step.operands]
                function = self.functions[step.name]
                values = applied(scene, step, function, operands, vectors, self.dtype)
            else:
                values = step.function(scene, *operands)
            pieces[job.step] = Piece(values, job.rows)
            for each in job.last_use:
                del pieces[each]
        return window

    def _signal(self, step: Step, rows: range) -> Array:
        scene, data = self.scene, self.signals[step.name]
        count = data.shape[-1 if step.dim is None else -2]
        whole = Piece(data, range(self.origin, self.origin + count))
        values = _on(step, whole, rows)
        if scene.lengths is None:
            return values
        # Whatever fills a short row must reach no gradient, so a real sample takes its place.
        real, first = scene.index(rows) < scene.lengths, _on(step, whole, whole.rows[:1])
        return scene.xp.where(real if step.dim is None else real[..., None], values, first)

    def _window(self, step: Step, job: Job, bounds: Bounds | None, tail: Tail | None) -> Window:
        scene, rows, reads = self.scene, job.rows, job.reads
        if step.past:
            scene = scene.mirrored()
            rows, reads = mirrored(rows, scene.length), mirrored(reads, scene.length)
        elif step.boolean and scene.padding == 0:
            scene = replace(scene, padding=-math.inf)
        if step.one_sample:
            return Offsets(scene, rows, reads, 1, 1)
        if step.fixed is not None:
            return fixed_window(scene, rows, reads, step.fixed[0], step.fixed[1], tail)
        assert bounds is not None
        if step.softens and isinstance(scene.semantics, LogSumExp):
            return SoftEdges(scene, rows, reads, bounds, scene.semantics.edge)
        return chosen_window(scene, rows, reads, bounds)


def _over(window: Window, step: Step, operands: list[Array]) -> Array:
    if not step.past:
        return step.function(window, *operands)
    flip = window.scene.xp.flip
    return flip(step.function(window, *[flip(x, axis=-1) for x in operands]), axis=-1)


def _on(step: Step, piece: Piece, rows: range) -> Array:
    values, own = piece
    if step.timeless or (own.start == rows.start and own.stop == rows.stop):
        return values
    start, stop = rows.start - own.start, rows.stop - own.start
    return values[..., start:stop] if step.dim is None else values[..., start:stop, :]
