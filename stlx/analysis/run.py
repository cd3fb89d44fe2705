"""One formula on one signal, evaluated so that its subformulas can be looked at on the host."""

from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stlx.analysis.timeline import Timeline
from stlx.analysis.wording import choices
from stlx.backend import Array
from stlx.errors import SignalError
from stlx.evaluation.evaluate import prepare
from stlx.evaluation.plan import Job, mirrored, plan
from stlx.evaluation.program import program_of
from stlx.evaluation.sources import own_times
from stlx.evaluation.task import Piece, Task
from stlx.semantics.cells import Exact
from stlx.semantics.windows import Window
from stlx.syntax.formulas import Formula, as_formula, subformulas

_OPTIONS = ("dt", "times", "params", "semantics", "padding")
_MOST_KEPT = 2**24
"""How many values of subformulas are kept. The others are computed again when they are wanted."""


class View(NamedTuple):
    """A subformula at one sample, and what it read there."""

    value: float
    operands: list[Piece]
    window: range
    """The samples in its window, the nearest first. Without a window, its own sample."""
    padded: bool
    """Whether padding follows them."""
    terms: Piece | None
    """What the window folds: for an integral, the weighted operand."""


class Run:
    def __init__(
        self,
        formula: Formula,
        data: Any,
        options: Mapping[str, Any],
        label: Callable[[int], str] | None = None,
    ) -> None:
        """`label` spells the time of a sample. A log brings its own."""
        options = {name: value for name, value in options.items() if value is not None}
        for name in options.keys() - _OPTIONS:
            advice = choices(name, _OPTIONS, "options")
            raise SignalError(f"One signal is looked at, with no option {name!r}. {advice}")
        self.formula = as_formula(formula)
        self.task = prepare(formula, "robustness", data, **options)
        self.scene = scene = self.task.scene
        if scene.batch:
            raise SignalError(
                f"One signal is looked at, but the data and parameters make a batch of shape "
                f"{scene.batch}. Pick one row of each, as in x[0]. Time is the last axis."
            )
        if scene.backend.name == "dask":
            raise SignalError("A Dask array is lazy. Call .compute() on the part of interest.")
        times = options.get("times")
        if times is None and "dt" not in options:
            times = own_times(data)
            if isinstance(data, Mapping) and times is not None:
                label = label or getattr(data, "label", None)
        self.timeline = Timeline(scene.clock.step if times is None else 1.0, times, label)
        self.is_exact = isinstance(scene.semantics, Exact)

    def host(self, x: Array) -> Array:
        on_host = self.scene.backend.to_host(x)
        if on_host is None:
            raise SignalError(
                "The values are being traced, and so cannot be looked at. Call this outside jit, "
                "vmap, grad and compile."
            )
        return on_host

    def task_of(self, node: Formula, boolean: bool) -> Task:
        """For verdicts, a task whose values are positive where `node` holds, and never 0."""
        scene = replace(self.scene, semantics=Exact(), beta=None) if boolean else self.scene
        program = program_of(node, boolean)
        return replace(
            self.task,
            program=program,
            scene=scene,
            result="trace",
            signals={name: self.task.signals[name] for name in program.signals},
            params={name: self.task.params[name] for name in program.params},
        )

    def trace(self, node: Formula) -> Array:
        return self.host(self.scene.backend.execute(self.task_of(node, False)))

    def verdicts(self, node: Formula, rows: range) -> Array:
        """Positive at the `rows` where `node` holds, negative where not, and NaN if unknown."""
        task = self.task_of(node, True)
        jobs = plan(task.program, task.scene, len(task.program.steps) - 1, rows)
        return self.host(execute(task, jobs, {})[0][jobs[-1].step].values)

    def view(self, node: Formula, row: int) -> View:
        """The robustness of a subformula at a sample that the formula's robustness reads."""
        positions = self.task.program.positions
        operands = [positions[each.key] for each in subformulas(node)]
        return self._view(self.task, positions[node.key], operands, row, self._kept)

    def verdict_view(self, node: Formula) -> View:
        """The verdict of a windowed operator at the first sample, and those of its operand."""
        task = self.task_of(node, True)
        steps = task.program.steps
        return self._view(task, len(steps) - 1, list(steps[-1].operands), 0, {})

    def _view(
        self, task: Task, index: int, operands: list[int], row: int, known: dict[int, Piece]
    ) -> View:
        step, here = task.program.steps[index], range(row, row + 1)
        folded = step.operands[:1] if step.temporal else ()
        if folded and operands[0] not in known:  # An integral's terms would stand in for it.
            known = {each: piece for each, piece in known.items() if each not in folded}
        jobs = plan(task.program, task.scene, index, here, known)
        pieces, window = execute(task, jobs, known, {*operands, *folded})

        def on_host(each: int) -> Piece:
            return Piece(self.host(pieces[each].values), pieces[each].rows)

        value, read = float(on_host(index).values[0]), [on_host(each) for each in operands]
        if window is None or not step.temporal:  # The window may be an operand's.
            return View(value, read, here, False, None)
        ranges = window.ranges()
        rows = range(self.host(ranges.first).item(), self.host(ranges.stop).item())
        padded = window.scene.padding is not None and self.host(ranges.pads).item() > 0
        rows = mirrored(rows, self.scene.length)[::-1] if step.past else rows
        return View(value, read, rows, padded, on_host(folded[0]))

    @cached_property
    def _kept(self) -> dict[int, Piece]:
        program = self.task.program
        jobs = plan(program, self.scene, len(program.steps) - 1, range(1))
        keep, room = set(), _MOST_KEPT
        for job in reversed(jobs):
            if program.steps[job.step].kind == "formula" and len(job.rows) <= room:
                keep.add(job.step)
                room -= len(job.rows)
        return execute(self.task, jobs, {}, keep)[0]


def values_on(piece: Piece, rows: range) -> Array:
    """The values of `piece` on `rows`, which may run backwards."""
    if not rows:
        return piece.values[:0]
    low, high = sorted((rows[0] - piece.rows.start, rows[-1] - piece.rows.start))
    return piece.values[low : high + 1][:: rows.step]


def execute(
    task: Task, jobs: list[Job], known: dict[int, Piece], keep: Container[int] = ()
) -> tuple[dict[int, Piece], Window | None]:
    """The last piece and window, with the pieces in `keep`, which the executor would drop."""
    pieces = dict(known)
    jobs = [job._replace(last_use=tuple(i for i in job.last_use if i not in keep)) for job in jobs]
    with np.errstate(all="ignore"):  # Infinities and NaN are ordinary values.
        return pieces, task.advance(jobs, pieces)
