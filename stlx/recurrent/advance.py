"""One sample's way through a plan.

Each step is computed on its newest samples, as if the signal ended now. The oldest of those values
is final, and joins the history of the steps that read it. A young stream has values from before
its start among them. Those are made from its own first sample, and no result reads them.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from stlx.arrays import Array, State
from stlx.evaluation.program.steps import (
    ClockStep,
    LogicStep,
    ParameterStep,
    Pointwise,
    ShiftStep,
    SignalStep,
    TemporalStep,
)
from stlx.evaluation.run.compute import Evaluation
from stlx.recurrent.plan import RecurrentPlan
from stlx.semantics.cells import Cell
from stlx.semantics.folds import choose, cut
from stlx.semantics.lead_in import held_back, on_the_way
from stlx.semantics.temporal import Direction, empty_value, is_extreme
from stlx.semantics.windows import Window

COUNT, RESET = "\0count", "\0reset"


def slot_key(name: str) -> str:
    return f"\0{name}"


def advance(plan: RecurrentPlan, evaluation: Evaluation) -> tuple[Array, ...]:
    """The value, the count of samples and the slots. The old ones come among the signals."""
    return _Advance(plan, evaluation).run()


class _Advance:
    def __init__(self, plan: RecurrentPlan, evaluation: Evaluation) -> None:
        self.plan, self.evaluation, self.given = plan, evaluation, evaluation.signals
        self.context, self.xp = evaluation.context, evaluation.context.xp
        self.now = self.given[COUNT][..., None]
        """The index of this sample in each stream, unless that is past the plan's `oldest`."""
        if RESET in self.given:
            self.now = self.xp.where(self.given[RESET][..., None], 0, self.now)
        self.is_first = self.now == 0
        self.slots: dict[str, Array] = {}
        self.values: list[Any] = []
        self.histories = {base: self._history(base) for base in plan.histories}

    def run(self) -> tuple[Array, ...]:
        plan = self.plan
        for index in range(len(plan.steps)):
            self.values.append(self._step(index))
        # It may be a slot too. As a view it is seen to be shared, and is copied.
        value = self.evaluation.finish(self._at_the_delay(plan.program.root)[...])
        count = self.xp.clip(self.now[..., 0] + 1, None, plan.oldest)
        return value, count, *[self.slots[name] for name in plan.slots]

    def _step(self, index: int) -> Any:
        step, span = self.plan.steps[index], self.plan.spans[index]
        if isinstance(step, SignalStep):
            return self._signal(step, span)
        if isinstance(step, ParameterStep):
            return self.evaluation.parameters[step.name]
        if isinstance(step, TemporalStep):
            return self._temporal(index, step)
        if isinstance(step, ShiftStep):
            return self._shift(index, step)
        if isinstance(step, ClockStep):
            return self.evaluation.of_the_clock(step, range(span))
        assert isinstance(step, Pointwise)
        operands = [self._operand(index, at) for at in range(len(step.operands))]
        values = self.evaluation.pointwise(step, operands)
        is_atom = isinstance(step, LogicStep) and not step.selects
        return self.context.spread(values, span) if is_atom else values

    # What is remembered.

    def _pushed(self, name: str, new: Array, filler: Array | None = None) -> Array:
        """A slot that has taken in `new`. A new stream has `filler` before that, or `new` again."""
        old, filler = self.given[slot_key(name)], new if filler is None else filler
        is_first = self.is_first if old.ndim == self.is_first.ndim else self.is_first[..., None]
        portable = partial(_pushed, self.xp)
        self.slots[name] = self.context.backend.kernels.pushed(portable, old, new, is_first, filler)
        return self.slots[name]

    def _recalled(self, name: str, cell: Cell) -> State:
        olds = [self.given[slot_key(f"{name} {at}")] for at in range(len(cell.neutral))]
        return choose(self.xp, self.is_first, self._neutral(cell), tuple(olds))

    def _keep(self, name: str, carry: State) -> None:
        for at, x in enumerate(carry):
            self.slots[f"{name} {at}"] = x

    def _neutral(self, cell: Cell) -> State:
        return tuple([self.context.full(x) for x in cell.neutral])

    def _rows(self, count: int) -> Array:
        """The index in each stream of its newest samples. It is negative before the start."""
        return self.now + self.context.index(range(1 - count, 1))

    # Signals.

    def _history(self, base: str) -> Array:
        """Its time is the last axis, for a vector too."""
        x, name = self.given[base][..., None], f"signal {base}"
        return self._pushed(name, x) if name in self.plan.slots else x

    def _signal(self, step: SignalStep, span: int) -> Array:
        history = self.histories[step.name]
        values = history[..., history.shape[-1] - span :]
        return values if step.dim is None else self.xp.matrix_transpose(values)

    def _shift(self, index: int, step: ShiftStep) -> Array:
        count, span = self.plan.reads[index], self.plan.spans[index]
        shifter = step.shifter(replace(self.context, length=count))
        shifter.first = self.xp.clip(count - 1 - self.now, 0, None)
        return shifter.trace(range(count - span, count), range(count), self._operand(index, 0))

    # Operands.

    def _operand(self, index: int, at: int, filler: Array | None = None) -> Any:
        """On as many of the newest samples as the step reads."""
        plan, name = self.plan, f"operand {index} {at}"
        operand, reads = plan.steps[index].operands[at], plan.reads[index]
        below, values, span = plan.steps[operand], self.values[operand], plan.spans[operand]
        if name in plan.slots:
            final = self._pushed(name, values[..., :1], filler)
            return final if span == 1 else self.xp.concat([final, values[..., 1:]], axis=-1)
        is_connective = not isinstance(plan.steps[index], TemporalStep)
        if index in plan.overall and is_connective and f"first {operand}" in plan.slots:
            return self._at_the_first_sample(operand)
        if below.timeless or span == reads:
            return values
        return values[..., span - reads :] if below.dim is None else values[..., span - reads :, :]

    def _at_the_delay(self, index: int) -> Array:
        """A step's newest final value, or that at the first sample while it has none."""
        values, delay = self.values[index], self.plan.delays[index]
        if delay == 0:
            return values  # type: ignore[no-any-return]
        return self.xp.take_along_axis(values, self.xp.clip(delay - self.now, 0, None), axis=-1)

    def _at_the_first_sample(self, index: int) -> Array:
        name, is_open = f"first {index}", self.now <= self.plan.delays[index]
        old = self.given[slot_key(name)]
        self.slots[name] = self.xp.where(is_open, self._at_the_delay(index), old)
        return self.slots[name]

    # Temporal operators.

    def _temporal(self, index: int, step: TemporalStep) -> Array:
        reads = range(self.plan.reads[index])
        direction = self.evaluation.direction(step, len(reads))
        if step.operator.past:
            return self._past(index, step, direction)
        operands = [self._operand(index, at) for at in range(len(step.operands))]
        if step.is_unbounded:
            return self._unbounded_future(index, direction, operands)
        return direction.trace(reads, reads, step.interval, operands).values

    def _past(self, index: int, step: TemporalStep, direction: Direction) -> Array:
        context, cell = direction.context, step.operator.cell(direction.context)
        count, span = self.plan.reads[index], self.plan.spans[index]
        if span == 1 and len(step.operands) == 1 and is_extreme(step.operator):
            # An infinity drops out of a max or a min, so it can stand before the start.
            operands = [self._operand(index, 0, empty_value(context, cell))]
        else:
            operands = [self._operand(index, at) for at in range(len(step.operands))]
            # Looking back, a young stream is a batch row that ends early.
            context.lengths = self.xp.clip(self.now + 1, None, count + step.is_unbounded)
        carry = None
        if step.is_unbounded:
            carry = self._recalled(f"carry {index}", cell)
            leaving = direction.summary(range(1), [x[..., :1] for x in operands])
            self._keep(f"carry {index}", cell.combine(leaving, carry))
        samples = range(count - span, count)
        return direction.trace(samples, range(count), step.interval, operands, carry).values

    def _unbounded_future(self, index: int, direction: Direction, operands: list[Array]) -> Array:
        """Its value at the first sample, whose window opens at the sample `first`."""
        xp, context, operator = self.xp, direction.context, direction.operator
        cell, first = operator.cell(context), self.plan.windows[index].first
        rows = self._rows(context.length)
        values = self._so_far(f"carry {index}", cell, operands, rows >= first)
        if first == 0:
            return values
        is_empty = self.now < first
        if context.padding is None:
            values = xp.where(is_empty, empty_value(context, cell), values)
        else:
            window = Window(context, range(1), range(context.length))
            padding = cell.lift(*[window.padding(x) for x in operands])
            values = xp.where(is_empty, cell.lower(padding), values)
        if operator.lead_in is None:
            return values
        start, stop = on_the_way(0, first, None)
        inside = (rows >= start) & (rows < stop)
        way = self._so_far(f"lead-in {index}", operator.lead_in(context), operands[:1], inside)
        return held_back(
            operator, context, way, values, is_empty if context.padding is None else None
        )

    def _so_far(self, name: str, cell: Cell, operands: list[Array], inside: Array) -> Array:
        """The fold of the samples that are `inside`. Its carry has those that are final."""
        states = choose(self.xp, inside, cell.lift(*operands), self._neutral(cell))
        state = cell.combine(self._recalled(name, cell), cut(states, 0, 1))
        self._keep(name, state)
        if (count := inside.shape[-1]) > 1:
            state = cell.combine(state, cell.total(cut(states, 1, count)))
        return cell.lower(state)


def _pushed(xp: Any, old: Array, new: Array, is_first: Array, filler: Array) -> Array:
    return xp.concat([xp.where(is_first, filler, old[..., 1:]), new], axis=-1)  # type: ignore[no-any-return]
