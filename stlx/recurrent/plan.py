"""A formula planned for a recurrent cell: the delay of each step, and the slots of the state."""

from dataclasses import replace
from typing import NamedTuple, cast

from stlx.backend import load
from stlx.errors import FormulaError
from stlx.evaluation.program.flatten import program_for
from stlx.evaluation.program.steps import (
    LogicStep,
    ParameterStep,
    Program,
    Reading,
    ShiftStep,
    SignalStep,
    Step,
    TemporalStep,
)
from stlx.evaluation.program.unbounded_future import (
    for_a_stream,
    is_partial_junction,
    is_unbounded_future,
    overall_steps,
    source_text,
)
from stlx.semantics.cells import Semantics
from stlx.semantics.clocks import UNIT_STEP, Even
from stlx.semantics.clocks.edges import Offsets
from stlx.semantics.context import Context, Padding
from stlx.semantics.exponential import SOFT
from stlx.semantics.records import CellOf
from stlx.semantics.temporal import check_semantics, is_associative
from stlx.syntax.formulas import Formula

_MOST_SAMPLES = 2**24


class Slot(NamedTuple):
    """An array of the state, of shape `(*batch, length)`."""

    length: int
    vector: str | None = None
    """The signal whose components lie along one more axis, before the last."""


class RecurrentPlan:
    """All that is the same at every sample. It holds no arrays."""

    def __init__(
        self,
        formula: Formula,
        clock: Even,
        semantics: Semantics,
        padding: Padding,
        program: Program | None = None,
    ) -> None:
        """A `program` stands in for the formula's own, and is read at its first sample alone."""
        self.formula, self.clock, self.semantics, self.padding = formula, clock, semantics, padding
        is_of_the_first_sample = program is not None
        reading = Reading(is_soft=isinstance(semantics, SOFT), bound=semantics._side)
        program = program or program_for(formula, False, reading)
        layout = load("numpy"), float, None, (), 1, None
        self._context = Context(*layout, clock, padding, semantics, 1.0)
        self._refuse(program)
        # The copy has a cache of its own, for what an adapter compiles.
        self.program = replace(for_a_stream(formula, program, self._context, lambda _: True))
        self.steps = self.program.steps
        self.overall = set(overall_steps(self.program))
        """The steps that have one value: that at the first sample, from the samples so far."""
        self.windows: dict[int, Offsets] = {}
        self.delays: list[int] = []
        """How many of the newest values of each step later samples may still change."""
        for index, step in enumerate(self.steps):
            self.delays.append(self._delay(index, step))
        self.delay = self.delays[-1]
        self.spans = [1] * len(self.steps)
        """On how many of the newest samples each step is computed."""
        self.reads = [1] * len(self.steps)
        """On how many each reads its operands."""
        self.histories: dict[str, int] = {}
        """How many samples are read of each signal, and of each comparison with text."""
        self.slots: dict[str, Slot] = {}
        self.oldest = 1
        """Streams of this many samples and more are all treated alike."""
        self._remembered = _remembered(self.steps)
        for index in reversed(range(len(self.steps))):
            self._demand(index, self.steps[index])
        for base, length in self.histories.items():
            self._remember(f"signal {base}", length, base if program.inputs.get(base) else None)
        if is_of_the_first_sample and not self.overall:
            self.slots[f"first {self.program.root}"] = Slot(1)

    def _refuse(self, program: Program) -> None:
        for operator in program.smoothed:
            check_semantics(operator, self._context)
        for index, step in enumerate(program.steps):
            if not isinstance(step, TemporalStep):
                continue
            if step.bounds:
                raise FormulaError(
                    f"The interval {step.text} of `{step.word}` has a parameter as a bound, but "
                    "the size of a Recurrent's state must be fixed. Write its bounds as numbers."
                )
            if step.is_unbounded and not is_associative(step.operator, self._context_of(step)):
                raise FormulaError(
                    f"The `{step.word}` in `{source_text(self.formula, program, index)}` is "
                    "unbounded, and under a smooth semantics it would need every sample so far. "
                    f"Give it an interval, as in {step.word}[0,10], or use the exact semantics."
                )

    def _context_of(self, step: Step) -> Context:
        return self._context.of_step(step.exact, step.side)

    def _delay(self, index: int, step: Step) -> int:
        ahead = max(self._offsets(step)[0], 0) if isinstance(step, ShiftStep) else 0
        if isinstance(step, TemporalStep):
            clock = UNIT_STEP if step.operator.one_sample else self.clock
            clock = clock.mirrored() if step.operator.past else clock
            self.windows[index] = window = clock.offsets(step.interval)
            ahead = 0 if step.operator.past else window.last or 0
        return 0 if index in self.overall else self._delay_of_operands(step) + ahead

    def _offsets(self, step: ShiftStep) -> tuple[int, ...]:
        """From a sample to each that it reads, the newest first."""
        return cast(tuple[int, ...], step.lookup.places(self.clock, range(1), step.offset).rows)

    def _delay_of_operands(self, step: Step) -> int:
        return max([self.delays[each] for each in step.operands], default=0)

    def _demand(self, index: int, step: Step) -> None:
        """Those that read a step come before it here, so its span is known."""
        if index in self._remembered:
            self.spans[index] = self.delays[index] + 1
        self.reads[index] = self.spans[index]
        if isinstance(step, SignalStep):
            self.histories[step.name] = max(self.histories.get(step.name, 1), self.spans[index])
        elif isinstance(step, ShiftStep):
            self.reads[index] += max(-self._offsets(step)[-1], 0)
        elif isinstance(step, TemporalStep):
            self._demand_a_window(index, step)
        for at, operand in enumerate(step.operands):
            below, reads = self.steps[operand], self.reads[index]
            if (
                is_partial_junction(below)
                and index in self.overall
                and not is_unbounded_future(step)
            ):
                self.overall.add(operand)
            if operand not in self._remembered:
                self.spans[operand] = max(self.spans[operand], reads)
            elif index not in self.overall or is_unbounded_future(step):
                self._remember(f"operand {index} {at}", reads - self.delays[operand])
            elif operand not in self.overall:
                self.slots[f"first {operand}"] = Slot(1)
        self._reach(max(self.reads[index], self.delays[index] + 1))

    def _demand_a_window(self, index: int, step: TemporalStep) -> None:
        operator, (first, last, _) = step.operator, self.windows[index]
        if operator.past:
            self.reads[index] += first if last is None else last
        elif last is None:
            self.reads[index] = self._delay_of_operands(step) + 1
            self._reach(first + self.reads[index])
            if operator.lead_in is not None and first > 0:
                self._carry(f"lead-in {index}", operator.lead_in, step)
        if last is None:
            self._carry(f"carry {index}", operator.cell, step)

    def _carry(self, name: str, cell_of: CellOf, step: TemporalStep) -> None:
        for at in range(len(cell_of(self._context_of(step)).neutral)):
            self.slots[f"{name} {at}"] = Slot(1)

    def _remember(self, name: str, length: int, vector: str | None = None) -> None:
        """The newest of the values comes with each sample, so one value needs no slot."""
        self._reach(length)
        if length > 1:
            self.slots[name] = Slot(length, vector)

    def _reach(self, samples: int) -> None:
        if samples > _MOST_SAMPLES:
            raise FormulaError(
                f"A window or a shift of this formula spans {samples:,} samples, and a Recurrent "
                f"takes at most {_MOST_SAMPLES:,}. Check `dt`; for no bound, write no interval."
            )
        self.oldest = max(self.oldest, samples + 1)


def _remembered(steps: list[Step]) -> set[int]:
    """Robustness is. Arithmetic is computed afresh from the signals, on all that is read of it.

    That would be a whole window beneath a shift, so a number is remembered there too, unless it
    reads a parameter, whose present value counts.
    """
    remembered, reads_a_parameter = set[int](), set[int]()
    for index, step in enumerate(steps):
        if isinstance(step, ParameterStep) or reads_a_parameter.intersection(step.operands):
            reads_a_parameter.add(index)
        if isinstance(step, LogicStep | TemporalStep) and not is_partial_junction(step):
            remembered.add(index)
        elif isinstance(step, ShiftStep) and step.dim is None and index not in reads_a_parameter:
            remembered.update(k for k in step.operands if not isinstance(steps[k], SignalStep))
    return remembered
