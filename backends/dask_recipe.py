"""What all chunks of one Dask evaluation share: the task without its arrays."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stlx.backend import Array, Backend, owner
from stlx.errors import BackendError
from stlx.evaluation.plan import plan
from stlx.evaluation.program import Program, Step
from stlx.evaluation.task import Task
from stlx.semantics.cells import Exact
from stlx.semantics.clocks import Even, Uneven
from stlx.semantics.exponential import LogSumExp
from stlx.semantics.intervals import checked_bounds


@dataclass(frozen=True)
class Recipe:
    task: Task
    """It holds no array and no module, so it is small and pickles."""
    outline: Program
    """The program to plan with: each window has fixed bounds, which cover those of every row."""

    def with_bounds(
        self, index: int, run: tuple[float, float], planned: tuple[float, float]
    ) -> "Recipe":
        """The same, but for the interval of one step."""
        program = with_step(self.task.program, index, fixed=run)
        outline = with_step(self.outline, index, fixed=planned)
        return Recipe(replace(self.task, program=program), outline)


def with_step(program: Program, index: int, **changes: Any) -> Program:
    steps = list(program.steps)
    steps[index] = replace(steps[index], **changes)
    return Program(steps)


def is_unbounded(step: Step) -> bool:
    return step.fixed is not None and step.fixed[1] == math.inf


def make_recipe(task: Task) -> Recipe:
    scene, steps, outline = task.scene, [], []
    for step in task.program.steps:
        own, covering = _settled(task, step) if step.bounds else (step, step)
        if own.from_now and is_unbounded(covering) and not isinstance(scene.semantics, Exact):
            raise BackendError(
                "An unbounded smooth until or since cannot be worked out chunk by chunk. Bound its "
                "interval, use the exact semantics, or .compute() the signals first."
            )
        steps.append(own)
        outline.append(covering)

    clock, semantics = scene.clock, scene.semantics
    if isinstance(clock, Uneven):
        even_start = None if scene.lengths is None else clock.even_start
        clock = PartialClock(None, clock.blur, clock.most)
        vars(clock).update(even_start=even_start)
    if hasattr(scene.beta, "shape"):  # The cells read the scene's beta, which each chunk brings.
        scene = replace(scene, beta=None)
        semantics = replace(semantics, beta=1.0)  # type: ignore[type-var]
    scene = replace(scene, backend=Backend(None), lengths=None, clock=clock, semantics=semantics)
    bare = replace(task, program=Program(steps), scene=scene, signals={}, params={}, held={})
    return Recipe(bare, Program(outline))


def _settled(task: Task, step: Step) -> tuple[Step, Step]:
    """A step whose bounds are parameters: as it is run, and as it is planned."""
    scene, clock = task.scene, task.scene.clock
    if step.softens and isinstance(scene.semantics, LogSumExp):
        raise BackendError(
            f"Under LogSumExp the interval {step.text} has soft edges, which Dask arrays do not "
            "support. Write its bounds as numbers, or .compute() the signals first."
        )
    start, end = [_value(task, index) for index in step.bounds]
    on_host = checked_bounds(scene, start, end, step.text).on_host
    assert on_host is not None
    lows, highs = on_host
    low, high = (float(lows.min()), float(highs.max())) if lows.size else (0.0, 0.0)
    if lows.size and (lows == low).all() and np.isinf(highs).all():
        if isinstance(clock, Even):
            low = clock.offsets(low, high, scene.precision)[0] * clock.step
        else:
            low = max(low - float(clock.tolerance(np, low, scene.precision)) + clock.blur, 0.0)
        step = replace(step, fixed=(low if lows.any() else 0.0, high), bounds=())
        return step, step
    slack = clock.step if isinstance(clock, Even) else 0.0  # Parameters round more coarsely.
    return step, replace(step, fixed=(max(low - slack, 0.0), high + slack))


def _value(task: Task, index: int) -> Any:
    """The value of a step that reads no signal."""
    jobs = plan(task.program, task.scene, index, range(1))
    names = {task.program.steps[job.step].name for job in jobs}

    def in_memory(arrays: dict[str, Array]) -> dict[str, Array]:
        needed = [(name, x, owner(x)) for name, x in arrays.items() if name in names]
        return {name: x if source is None else source.to_host(x) for name, x, source in needed}

    with np.errstate(all="ignore"):
        local = replace(task, params=in_memory(task.params), held=in_memory(task.held))
        return local.execute(jobs, {})[0]


class SomeTimes:
    """The times from sample `origin` on, indexed as if all `length` of them were there."""

    def __init__(self, values: Array, origin: int, length: int) -> None:
        self.values, self.origin, self.length = values, origin, length

    def __getitem__(self, key: int | slice) -> Array:
        if isinstance(key, slice):
            return self.values[key.start - self.origin : key.stop - self.origin]
        return self.values[key - self.origin]

    def searchsorted(self, time: float, side: str = "left") -> int:
        return int(self.values.searchsorted(time, side)) + self.origin

    def mirrored(self) -> "SomeTimes":
        origin = self.length - self.origin - len(self.values)
        return SomeTimes(-self.values[::-1], origin, self.length)


class PartialClock(Uneven):
    """An uneven clock that has only the times which one chunk reads."""

    def mirrored(self) -> Uneven:
        return self._partial_mirror

    def with_times(self, times: SomeTimes) -> "PartialClock":
        clock = PartialClock(times, self.blur, self.most)
        vars(clock).update(even_start=self.even_start)
        return clock

    @cached_property
    def _partial_mirror(self) -> Uneven:
        return PartialClock(self.times.mirrored(), self.blur, self.most, True)
