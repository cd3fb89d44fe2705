"""A formula planned for a stream: its constants, its inputs, and the pace of every other step.

A shift or a rate is an input of the steps above it, and its operand has a plan of its own.
"""

from collections.abc import Container, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import FormulaError, SignalError
from stlx.evaluation.program.shifts import above_shifts, part_of
from stlx.evaluation.program.steps import (
    ApplyStep,
    ClockStep,
    ParameterStep,
    Pointwise,
    Program,
    SignalStep,
    Step,
    TemporalStep,
    looks_ahead,
)
from stlx.evaluation.program.unbounded_future import for_a_stream, overall_steps
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.resolve_intervals import with_fixed_intervals
from stlx.evaluation.run.without_signals import on_host
from stlx.semantics.clocks import UNIT_STEP, Even
from stlx.semantics.context import Padding
from stlx.syntax.expressions import Held, Param
from stlx.syntax.formulas import Formula
from stlx.syntax.node import Node, rewrite

V = TypeVar("V")


@dataclass
class Pace:
    """Steps that reach each sample together, since they wait for the same future operators.

    The first keeps up with the stream. Each other one starts from a future operator, its `source`,
    or where values of different paces meet, and then those wait in its `queues`.
    """

    source: int | None = None
    queues: dict[int, int] = field(default_factory=dict)
    """The number of the queue for each step that comes from another pace."""
    steps: list[int] = field(default_factory=list)
    """A future operator is here to take its operands. Its values start another pace."""
    is_overall: bool = False
    """Whether it waits for an unbounded operator. Its queues then keep their first value alone."""


class Flow(Protocol[V]):
    """What passes through the steps: blocks of samples, one sample's code, or bounds."""

    values: dict[int, V]

    def entering(self, pace: Pace) -> AbstractContextManager[dict[int, V]]:
        """Note the values of its source, and give those that leave its queues."""

    def pointwise(self, index: int, step: Pointwise, operands: list[V]) -> None: ...

    def temporal(self, index: int, step: TemporalStep, operands: list[V]) -> None: ...


class PacedSteps:
    """The steps of a program, down to the signals and the outermost shifts."""

    def __init__(self, whole: Evaluation, overall: Container[int] = ()) -> None:
        self.program, shifts = above_shifts(whole.program)
        self.evaluation, self.steps = replace(whole, program=self.program), self.program.steps
        self.constants = _constants(whole)
        self.overall = overall
        """The steps that have one value, at the first sample, and only once the stream ends."""
        self.shifts = [
            (step, PacedSteps(replace(whole, program=part_of(whole.program, *step.operands))))
            for step in shifts.values()
        ]
        steps = enumerate(self.steps)
        self.signals = {k: step.name for k, step in steps if isinstance(step, SignalStep)}
        self.keys: set[str] = set(self.signals.values()) - {step.key for step in shifts.values()}
        """What it reads of a sample, beneath its shifts too."""
        self.keys.update(*[operand.keys for _, operand in self.shifts])
        self.preparation = _may_fail(self.steps)
        """Vectors and users' functions, which may fail, and so run before anything is stored."""
        self.inputs: list[int] = []
        """The steps that come with a sample: signals, and what `preparation` makes of them."""
        self.paces, self.queues = [Pace()], 0
        self._set_paces()

    def inputs_of(self, signals: Mapping[str, HostArray]) -> list[HostArray]:
        values = {index: signals[name] for index, name in self.signals.items()}
        if self.preparation:
            values.update(self.constants)
            with np.errstate(all="ignore"):
                for index in self.preparation:
                    values[index] = _computed(self.evaluation, index, values)
        return [values[index] for index in self.inputs]

    def run(self, flow: Flow[V], paces: Sequence[Pace] | None = None) -> None:
        for pace in paces or self.paces:
            with flow.entering(pace) as queued:
                for index in pace.steps:
                    step = self.steps[index]
                    operands = [queued[k] if k in queued else flow.values[k] for k in step.operands]
                    if isinstance(step, TemporalStep):
                        flow.temporal(index, step, operands)
                    else:
                        assert isinstance(step, Pointwise)
                        flow.pointwise(index, step, operands)

    def _set_paces(self) -> None:
        # A saved monitor lists its windows and its queues in the order in which this makes them.
        pace_of: dict[int, int] = {}
        meetings: dict[frozenset[int], int] = {}
        given = {*self.signals, *self.preparation}
        for index, step in enumerate(self.steps):
            if index in given or step.timeless:
                continue
            operands = [each for each in step.operands if each not in self.constants]
            for each in operands:
                if each not in pace_of:
                    pace_of[each] = 0
                    self.inputs.append(each)
            paces = frozenset(pace_of[each] for each in operands)
            own = max(paces, default=0)
            if len(paces) > 1:
                own = meetings.setdefault(paces, len(self.paces))
                self._meet(own, operands)
            self.paces[own].steps.append(index)
            self.paces[own].is_overall |= any(each in self.overall for each in operands)
            pace_of[index] = len(self.paces) if looks_ahead(step) else own
            if looks_ahead(step):
                self.paces.append(Pace(source=index, is_overall=index in self.overall))
        if self.program.root in given:
            self.inputs.append(self.program.root)

    def _meet(self, pace: int, operands: list[int]) -> None:
        if pace == len(self.paces):
            self.paces.append(Pace())
        for each in operands:
            if each not in self.paces[pace].queues:
                self.paces[pace].queues[each] = self.queues
                self.queues += 1


class StreamPlan(PacedSteps):
    """All that never changes while a monitor runs."""

    def __init__(
        self,
        formula: Formula,
        dt: Even | None,
        params: Any,
        padding: Padding,
        verdict: bool = False,
        precision: float = 0.0,
    ) -> None:
        """`precision` is that of parameters which have been saved as plain floats."""
        self.formula, self.clock, self.has_dt = formula, dt or UNIT_STEP, dt is not None
        whole = on_host(formula, params, verdict=verdict)
        whole.context = replace(whole.context, clock=self.clock, padding=padding)
        whole.precision = max(whole.precision, precision)
        _require_one_stream(whole)
        with np.errstate(all="ignore"):
            whole.program = with_fixed_intervals(whole)
        whole.program = for_a_stream(formula, whole.program, whole.context, _keeps_only_a_carry)
        overall = overall_steps(whole.program)
        self.clocked = {x.key: x.name for x in whole.program.steps if isinstance(x, ClockStep)}
        """What the stream adds to each sample, by its key as a signal. See `ClockStep`."""
        whole.program = _with_clocks_as_signals(whole.program)
        super().__init__(whole, overall)
        self._whole, self._rehearsed = whole, _may_fail(whole.program.steps)

    def rehearse(self, signals: Mapping[str, HostArray]) -> None:
        """Try what may fail above or beneath a shift, with each shift's operand in its place."""
        if not self._rehearsed:
            return
        steps = self._whole.program.steps
        given = {
            k: signals.get(x.name, ()) for k, x in enumerate(steps) if isinstance(x, SignalStep)
        }
        count = min([len(x) for x in given.values() if len(x)], default=0)
        values = self.constants | {k: x[-count:] for k, x in given.items() if len(x)}
        for index in self._rehearsed:
            step = steps[index]
            if not values.keys() >= set(step.operands):  # It reads a signal that is yet to come.
                continue
            if isinstance(step, Pointwise):
                values[index] = _computed(self._whole, index, values)
            else:
                values[index] = values[step.operands[0]]

    def saved(self) -> dict[str, Any]:
        def as_read(node: Node) -> Node:
            """An array in the formula may have changed since the monitor read it."""
            return Param(node.key, node.dim) if isinstance(node, Held) else node

        parameters = self.evaluation.parameters.items()
        return {
            "formula": rewrite(self.formula, as_read),
            "dt": (self.clock.step, self.clock.precision) if self.has_dt else None,
            "params": {name: np.asarray(x)[0].tolist() for name, x in parameters},
            "padding": self.evaluation.context.padding,
            "precision": self.evaluation.precision,
        }

    @classmethod
    def loaded(cls, saved: dict[str, Any]) -> "StreamPlan":
        options: dict[str, Any] = saved | {"dt": saved["dt"] and Even(*saved["dt"])}
        return cls(**options)


def _with_clocks_as_signals(program: Program) -> Program:
    keys = [step.key for step in program.steps if isinstance(step, ClockStep)]
    if not keys:
        return program
    steps: list[Step] = [
        SignalStep(x.key) if isinstance(x, ClockStep) else x for x in program.steps
    ]
    return replace(program, steps=steps, signals=program.signals | dict.fromkeys(keys))


def _computed(evaluation: Evaluation, index: int, values: dict[int, Any]) -> Any:
    step = evaluation.program.steps[index]
    if isinstance(step, ParameterStep):
        return evaluation.parameters[step.name]
    assert isinstance(step, Pointwise)
    return evaluation.pointwise(step, [values[each] for each in step.operands])


@np.errstate(all="ignore")
def _constants(evaluation: Evaluation) -> dict[int, Any]:
    constants: dict[int, Any] = {}
    for index, step in enumerate(evaluation.program.steps):
        if step.timeless:
            value = _computed(evaluation, index, constants)
            constants[index] = value if step.dim else float(np.asarray(value).item())
    return constants


def _may_fail(steps: list[Step]) -> list[int]:
    """The steps on vectors, users' functions, and what those are computed from."""
    found = set[int]()
    for index, step in reversed(list(enumerate(steps))):
        on_vectors = any(steps[each].dim is not None for each in step.operands)
        if index in found or on_vectors or isinstance(step, ApplyStep):
            found.update((index, *step.operands))
        if index in found and step.measure:
            raise FormulaError(
                f"A monitor does not take `{step.measure}` within `apply`, or beside a vector. "
                "Write that part with scalars, as in norm(x - latch(x, f), y - latch(y, f))."
            )
    return sorted(k for k in found if not (steps[k].timeless or isinstance(steps[k], SignalStep)))


def _keeps_only_a_carry(step: TemporalStep) -> bool:
    return step.selects and len(step.operands) == 1


def _require_one_stream(evaluation: Evaluation) -> None:
    for name, value in evaluation.parameters.items():
        if batch := value.shape[: evaluation.time_axis(("parameter", name))]:
            raise SignalError(
                f"`{name}` has a value for each row of a batch {batch}, but a monitor follows one "
                "stream. Give it one value, and make a monitor for each batch row."
            )
