"""A formula planned for a stream: its constants, its inputs, and the pace of every other step."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stlx.backend import Array, load
from stlx.errors import FormulaError, SignalError
from stlx.evaluation.apply import applied
from stlx.evaluation.inputs import per_row
from stlx.evaluation.program import Program, Step, program_of
from stlx.evaluation.sources import find_params
from stlx.evaluation.timing import precision_of, static
from stlx.semantics import operators
from stlx.semantics.cells import Exact
from stlx.semantics.clocks import DOUBLE, Even
from stlx.semantics.intervals import checked_bounds
from stlx.semantics.scene import Padding, Scene
from stlx.syntax.formulas import Formula
from stlx.syntax.node import brief, walk


@dataclass
class Stage:
    """Steps that reach each sample together, and so wait for the same future operators.

    The first stage keeps up with the stream. Each other one starts from a future operator, its
    `source`, or where the values of different stages meet: those wait in its `queues`.
    """

    source: int | None = None
    queues: dict[int, int] = field(default_factory=dict)
    """The number of the queue for each step that comes from another stage."""
    steps: list[int] = field(default_factory=list)
    """A future operator is here to take its operands; its values start another stage."""


def looks_ahead(step: Step) -> bool:
    return step.temporal and not step.past


def is_endless(step: Step) -> bool:
    return looks_ahead(step) and step.fixed is not None and step.fixed[1] == math.inf


def _alone(step: Step) -> Program:
    slots = range(len(step.operands))
    return Program([*(Step("formula") for _ in slots), replace(step, operands=tuple(slots))])


def _scene(clock: Even, padding: Padding) -> Scene:
    return Scene(load("numpy"), np.float64, None, (), 1, None, clock, padding, Exact())


class Circuit:
    """All that never changes while a monitor runs."""

    def __init__(
        self, formula: Formula, clock: Even, params: Any, padding: Padding, boolean: bool
    ) -> None:
        original = program_of(formula, boolean)
        self.steps, self.signals = list(original.steps), original.signals
        self.root, self.clock = len(self.steps) - 1, clock
        self.scene = _scene(clock, padding)
        self._held: Any = formula._held

        self.constants: dict[int, Any] = {}
        self.precision = DOUBLE
        """The relative rounding of the bounds that are parameters."""
        self.learnt: set[int] = set()
        """The steps that have such bounds."""
        with np.errstate(all="ignore"):
            self._settle(find_params(params, original.params))
        self._refuse_endless(formula, original)
        self.programs = {k: _alone(step) for k, step in enumerate(self.steps) if step.temporal}
        """Each temporal step as a program of its own, for the offline evaluator."""

        self.sources = {k: step.name for k, step in enumerate(self.steps) if step.kind == "signal"}
        self.inputs: list[int] = []
        """The steps that come with a sample: signals, and what `preparation` makes of them."""
        self.preparation: list[int] = []
        """Vectors and users' functions, which may fail, and so run before anything is stored."""
        self.stages, self.queues = [Stage()], 0
        self._schedule()

    def __deepcopy__(self, memo: Any) -> "Circuit":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "scene": self.scene.padding}  # A scene holds a module.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, scene=_scene(state["clock"], state["scene"]))

    def compute(self, index: int, operands: list[Any], scene: Scene | None = None) -> Any:
        """A step that has no window. A junction's state goes in and comes out as its one value."""
        step, scene = self.steps[index], scene or self.scene
        if step.kind == "apply":
            vectors = [self.steps[each].dim is not None for each in step.operands]
            function = self._held[step.name].function
            return applied(scene, step, function, operands, vectors, np.float64)
        if operands and self.steps[step.operands[0]].kind == "state":
            operands = [(operands[0],), *operands[1:]]
        value = step.function(scene, *operands)
        return value[0] if step.kind == "state" else value

    def _settle(self, params: dict[str, Any]) -> None:
        """Work out what does not vary with time, the bounds of intervals included."""
        for index, step in enumerate(self.steps):
            if step.kind in ("param", "held"):
                is_param = step.kind == "param"
                given = params[step.name] if is_param else self._held[step.name].array
                value = self._parameter(given, step.name if is_param else "an array", step.dim)
            elif step.timeless:
                value = self.compute(index, [self.constants[each] for each in step.operands])
            elif step.bounds:
                low, high = (self.constants[each] for each in step.bounds)
                ends: Any = checked_bounds(self.scene, low, high, step.text).on_host
                self.steps[index] = replace(step, bounds=(), fixed=(ends[0].item(), ends[1].item()))
                self.learnt.add(index)
            if step.timeless:
                self.constants[index] = value if step.dim else float(np.asarray(value).item())

    def _parameter(self, given: Any, name: str, dim: int | None) -> Array:
        self.precision = max(self.precision, precision_of(given))
        value, batch = per_row(static(given, name).astype(np.float64), f"`{name}`", dim, ())
        if batch:
            raise SignalError(
                f"`{name}` has a value for each row of a batch {batch}, but a monitor follows one "
                "stream. Give it one value, and make a monitor for each row."
            )
        return value

    def _refuse_endless(self, formula: Formula, original: Program) -> None:
        for index, step in enumerate(self.steps):
            is_extreme = step.function in (operators.always, operators.eventually)
            if is_endless(step) and not (index == self.root and is_extreme):
                places = ((original.positions.get(node.key, -1), node) for node in walk(formula))
                node = min((p for p in places if p[0] >= index), key=lambda p: p[0])[1]
                word = type(node).__name__.lower()
                raise FormulaError(
                    f"The `{word}` in `{brief(node)}` is unbounded, so its value is never final "
                    f"while a stream runs. Give it an interval, as in {word}[0,10]. Only an "
                    "outermost `always` or `eventually` may go without."
                )

    def _schedule(self) -> None:
        pace: dict[int, int] = {}
        meetings: dict[frozenset[int], int] = {}
        prepared = self._prepared()
        for index, step in enumerate(self.steps):
            if step.timeless or index in prepared:
                continue
            operands = [each for each in step.operands if each not in self.constants]
            for each in operands:
                if each not in pace:
                    pace[each] = 0
                    self.inputs.append(each)
            paces = frozenset(pace[each] for each in operands)
            own = max(paces, default=0)
            if len(paces) > 1:
                own = meetings.setdefault(paces, len(self.stages))
                if own == len(self.stages):
                    self.stages.append(Stage())
                for each in operands:
                    if each not in self.stages[own].queues:
                        self.stages[own].queues[each] = self.queues
                        self.queues += 1
            self.stages[own].steps.append(index)
            pace[index] = len(self.stages) if looks_ahead(step) else own
            if looks_ahead(step):
                self.stages.append(Stage(index))

    def _prepared(self) -> set[int]:
        """The signals and the steps of `preparation`."""
        steps, found = self.steps, set[int]()
        for index in range(self.root, -1, -1):
            step = steps[index]
            on_vectors = any(steps[each].dim is not None for each in step.operands)
            if index in found or on_vectors or step.kind in ("signal", "apply"):
                found.update((index, *step.operands))
        found -= self.constants.keys()
        self.preparation = sorted(index for index in found if steps[index].kind != "signal")
        return found
