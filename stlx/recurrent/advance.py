"""The way of one sample through a plan, or of a block of them at once.

Each step is computed on its newest samples, as if the signal ended now. The oldest of those values
is final, one for each new sample, and joins the history of the steps that read it. A young stream
has values from before its start among them. Those are made from its own first sample, and no
result reads them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

from stlx.arrays import Array, State
from stlx.errors import SignalError
from stlx.evaluation.inputs.parameters import Parameters
from stlx.evaluation.inputs.shapes import joint_batch
from stlx.evaluation.program.steps import (
    ClockStep,
    LogicStep,
    ParameterStep,
    Pointwise,
    Result,
    ShiftStep,
    SignalStep,
    TemporalStep,
)
from stlx.evaluation.run.compute import Evaluation
from stlx.recurrent.plan import RecurrentPlan
from stlx.recurrent.samples import PlacedSample
from stlx.semantics.cells import Cell
from stlx.semantics.context import Context
from stlx.semantics.folds import Associative, Swapped, choose, cut, prefix
from stlx.semantics.lead_in import held_back, on_the_way
from stlx.semantics.temporal import Direction, empty_value, is_extreme
from stlx.semantics.windows import Window

COUNT, RESET = "\0count", "\0reset"


def slot_key(name: str) -> str:
    return f"\0{name}"


def named(plan: RecurrentPlan, state: Sequence[Array]) -> dict[str, Array]:
    """The count of samples and the slots, as signals."""
    return dict(zip([COUNT, *map(slot_key, plan.slots)], state, strict=False))


def executed(
    run: Callable[[RecurrentPlan, Evaluation], State],
    plan: RecurrentPlan,
    given: PlacedSample,
    parameters: Parameters,
    state: dict[str, Array],
) -> State:
    """What `run` gives, compiled where that is usual. A plan has one `run` for its blocks."""
    place, batch = given.place, given.batch
    parameters.place(place, batch, reads_a_device=False)
    if joint_batch(batch, parameters.shapes) != batch:
        label, shape = max(parameters.shapes, key=lambda pair: (len(pair[1]), pair[1]))
        raise SignalError(
            f"{label} has the batch shape {shape}, which is more than the streams' {batch}. "
            "Give it one value, or one for each stream."
        )
    layout = place.backend, place.working, place.device, batch, given.length or 1, None
    context = Context(*layout, plan.clock, plan.padding, plan.semantics, parameters.beta)
    functions = {key: plan.formula._held[key] for key in plan.program.applied}
    result: Result = "step" if given.length is None else "block"
    signals = given.arrays | state
    evaluation = Evaluation(
        plan.program, context, result, place.dtype, 0.0, signals, parameters.values, functions
    )
    bound: Any = partial(run, plan)
    return cast(State, place.backend.execute(bound, evaluation))


def one_pass(plan: RecurrentPlan, evaluation: Evaluation) -> State:
    return Advance(plan, evaluation).run()


class Advance:
    """The old slots and the count come among the signals. The context's length is the block's.

    It gives the value after the last sample. With `gives_each` it gives one after each, which is
    right only where none is provisional.
    """

    def __init__(
        self, plan: RecurrentPlan, evaluation: Evaluation, gives_each: bool = False
    ) -> None:
        self.plan, self.evaluation, self.given = plan, evaluation, evaluation.signals
        self.context, self.xp = evaluation.context, evaluation.context.xp
        self.gives_each, self.fresh = gives_each, self.context.length
        self.more = self.fresh - 1
        """By how many samples each step's span is longer than for one sample."""
        self.count = self.given[COUNT][..., None]
        """The index of the first new sample in each stream, unless that is past `oldest`."""
        if RESET in self.given:
            self.count = self.xp.where(self.given[RESET][..., None], 0, self.count)
        self.now = self.count + self.more if self.more else self.count
        """That of the last."""
        self.is_first = self.count == 0
        self.slots: dict[str, Array] = {}
        self.values: list[Any] = []
        self.histories: dict[str, Array] = {}

    def run(self) -> tuple[Array, ...]:
        """The value, the count of samples and the slots."""
        plan = self.plan
        self.histories = {base: self._history(base) for base in plan.histories}
        for index in range(len(plan.steps)):
            self.values.append(self._step(index))
        value = self._result()
        count = self.xp.clip(self.count[..., 0] + self.fresh, None, plan.oldest)
        return value, count, *[self.slots[name] for name in plan.slots]

    def _result(self) -> Array:
        root = self.plan.program.root
        if self.gives_each:
            values = self.context.spread(self.values[root][..., : self.fresh], self.fresh)
            return replace(self.evaluation, result="trace").finish(values[...])
        is_latched = f"first {root}" in self.plan.slots
        value = self._at_the_first_sample(root) if is_latched else self._at_the_delay(root)
        # It may be a slot too. As a view it is seen to be shared, and is copied.
        return self.evaluation.finish(value[...])

    def _step(self, index: int) -> Any:
        step, span = self.plan.steps[index], self.plan.spans[index] + self.more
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
        """A slot's values, and then `new`. A new stream has `filler` before that, or its first."""
        old = self.given[slot_key(name)]
        is_first = self.is_first if old.ndim == self.is_first.ndim else self.is_first[..., None]
        portable = partial(_pushed, self.xp)
        if new.shape[-1] == 1:
            kernel = self.context.backend.kernels.pushed
            self.slots[name] = kernel(
                portable, old, new, is_first, new if filler is None else filler
            )
            return self.slots[name]
        values = portable(old, new, is_first, new[..., :1] if filler is None else filler)
        self.slots[name] = values[..., -old.shape[-1] :]
        return values

    def _carried(
        self, name: str, cell: Cell, order: Associative, new: State
    ) -> tuple[State, State]:
        """A carry before and after it takes in the state `new`, which comes later in `order`."""
        before = self._recalled(name, cell)
        after = order.combine(before, new)
        self._keep(name, after)
        return before, after

    def _recalled(self, name: str, cell: Cell) -> State:
        olds = [self.given[slot_key(f"{name} {at}")] for at in range(len(cell.neutral))]
        return choose(self.xp, self.is_first, self._neutral(cell), tuple(olds))

    def _keep(self, name: str, carry: State) -> None:
        for at, x in enumerate(carry):
            self.slots[f"{name} {at}"] = x if x.shape[-1] == 1 else x[..., -1:]

    def _neutral(self, cell: Cell) -> State:
        return tuple([self.context.full(x) for x in cell.neutral])

    def _rows(self, count: int) -> Array:
        """The index in each stream of its newest samples. It is negative before the start."""
        return self.now + self.context.index(range(1 - count, 1))

    # Signals.

    def _history(self, base: str) -> Array:
        """Its time is the last axis, for a vector too."""
        x, name = self._new_samples(base), f"signal {base}"
        return self._pushed(name, x) if name in self.plan.slots else x

    def _new_samples(self, base: str) -> Array:
        x = self.given[base]
        if self.evaluation.result == "step":
            return x[..., None]
        return x if self.plan.program.signals[base] is None else self.xp.matrix_transpose(x)

    def _signal(self, step: SignalStep, span: int) -> Array:
        history = self.histories[step.name]
        values = history[..., history.shape[-1] - span :]
        return values if step.dim is None else self.xp.matrix_transpose(values)

    def _shift(self, index: int, step: ShiftStep) -> Array:
        count, span = self.plan.reads[index] + self.more, self.plan.spans[index] + self.more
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
            final = self._pushed(name, values[..., : 1 + self.more], filler)
            if span == 1:
                return final
            return self.xp.concat([final, values[..., 1 + self.more :]], axis=-1)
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
            return values[..., -1:] if self.more else values  # type: ignore[no-any-return]
        at = self.xp.clip(delay + self.more - self.now, self.more, None)
        return self.xp.take_along_axis(values, at, axis=-1)

    def _at_the_first_sample(self, index: int) -> Array:
        name, values, delay = f"first {index}", self.values[index], self.plan.delays[index]
        if delay:
            at = self.xp.clip(delay - self.count, 0, None)
            values = self.xp.take_along_axis(values, at, axis=-1)
        old = self.given[slot_key(name)]
        self.slots[name] = self.xp.where(self.count <= delay, values[..., :1], old)
        return self.slots[name]

    # Temporal operators.

    def _temporal(self, index: int, step: TemporalStep) -> Array:
        reads = range(self.plan.reads[index] + self.more)
        direction = self.evaluation.direction(step, len(reads))
        if step.operator.past:
            return self._past(index, step, direction)
        operands = [self._operand(index, at) for at in range(len(step.operands))]
        if step.is_unbounded:
            return self._unbounded_future(index, direction, operands)
        return direction.trace(reads, reads, step.interval, operands).values

    def _past(self, index: int, step: TemporalStep, direction: Direction) -> Array:
        context, cell = direction.context, step.operator.cell(direction.context)
        count, span = context.length, self.plan.spans[index] + self.more
        if span == 1 + self.more and len(step.operands) == 1 and is_extreme(step.operator):
            # An infinity drops out of a max or a min, so it can stand before the start.
            operands = [self._operand(index, 0, empty_value(context, cell))]
        else:
            operands = [self._operand(index, at) for at in range(len(step.operands))]
            # Looking back, a young stream is a batch row that ends early.
            context.lengths = self.xp.clip(self.now + 1, None, count + step.is_unbounded)
        carry = None
        if step.is_unbounded:
            final = 1 + self.more
            leaving = direction.summary(range(final), [x[..., :final] for x in operands])
            carry, _ = self._carried(f"carry {index}", cell, Swapped(cell), leaving)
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
        is_empty = (rows if self.gives_each else self.now) < first
        if context.padding is None:
            values = xp.where(is_empty, empty_value(context, cell), values)
        else:
            window = Window(context, range(1), range(context.length))
            is_own = self.gives_each and context.padding == "last"
            padding = cell.lift(*[x if is_own else window.padding(x) for x in operands])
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
        final = cut(states, 0, 1 + self.more)
        if self.more:
            final = prefix(cell, final) if self.gives_each else cell.total(final)
        _, state = self._carried(name, cell, cell, final)
        if (count := inside.shape[-1]) > 1 + self.more:
            state = cell.combine(state, cell.total(cut(states, 1 + self.more, count)))
        return cell.lower(state)


def _pushed(xp: Any, old: Array, new: Array, is_first: Array, filler: Array) -> Array:
    return xp.concat([xp.where(is_first, filler, old[..., 1:]), new], axis=-1)  # type: ignore[no-any-return]
