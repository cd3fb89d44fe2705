"""A program with its checked inputs, and the one loop that computes a plan."""

import math
from collections import ChainMap
from collections.abc import Callable, Container, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from stlx.adapter import Backend
from stlx.arrays import Array, HostArray, State
from stlx.evaluation.program import steps
from stlx.evaluation.program.steps import (
    ApplyStep,
    LogicStep,
    ParameterStep,
    Result,
    SignalStep,
    TemporalStep,
)
from stlx.evaluation.run.apply import applied
from stlx.evaluation.run.plan import Demand, Plan, make_plan, whole_plan
from stlx.semantics import groups
from stlx.semantics.clocks import ticks
from stlx.semantics.clocks.edges import Extent, Intervals, checked_bounds
from stlx.semantics.context import Context, Padding
from stlx.semantics.temporal import Direction, is_associative
from stlx.semantics.windows import Folded

Input = tuple[str, str]
"""An array of an evaluation, as its kind and its name."""


class Chunk(NamedTuple):
    """The values of a step on some samples."""

    values: Any
    samples: range

    def on(self, step: steps.Step, samples: range) -> Any:
        values, own = self
        if step.timeless or (own.start == samples.start and own.stop == samples.stop):
            return values
        start, stop = samples.start - own.start, samples.stop - own.start
        return values[..., start:stop] if step.dim is None else values[..., start:stop, :]


Chunks = dict[int, Chunk]
"""By the place of the step."""


class OnDemand(NamedTuple):
    """A signal that is made anew for each step that reads it, as all would not fit in memory."""

    shape: tuple[int, ...]
    on: Callable[[range], Array]


@dataclass(slots=True)
class Evaluation:
    program: steps.Program
    context: Context
    result: Result
    dtype: Any
    """Of the inputs and the result. The context's is wider for half precision."""
    precision: float
    """The relative rounding of the parameters."""
    signals: dict[str, Array]
    parameters: dict[str, Array]
    functions: dict[str, Callable[..., Any]]
    on_host: tuple[Backend, dict[str, Array]] | None = None
    """NumPy's backend and the parameters that intervals read, if all those came from the host."""
    held_for: dict[str, HostArray] = field(default_factory=dict)
    """What `Alignment.held_for` gives for the signals that `age` reads, where values are held."""

    @property
    def samples(self) -> range:
        """Those that the result is of."""
        return range(self.context.length if self.result == "trace" else 1)

    @property
    def is_repeatable(self) -> bool:
        """Whether what it does can be kept under its options, and run again on other arrays.

        A user's function may have changed by then, and the values of bounds are checked and
        shape the plan. Uneven times are no key for a cache.
        """
        is_fixed = not self.functions and not self.program.has_bounds and not self.held_for
        return is_fixed and isinstance(self.context.clock, Hashable)

    def most_values(self) -> int:
        """About how many its largest step has."""
        program, context = self.program, self.context
        sizes = [math.prod(x.shape) for x in self.signals.values()]  # A vector has more.
        values, windows = max([math.prod(context.batch) * context.length, *sizes]), 1
        # An operator that is not associative has a value for each sample of each window.
        pairwise = [each for each in program.operators if not is_associative(each, context)]
        for demand in whole_plan(program, context, self.samples) if pairwise else ():
            step = program.steps[demand.step]
            if isinstance(step, TemporalStep) and step.operator in pairwise:
                windows = max(windows, len(demand.samples))
        return values * windows

    def values(self, plan: Plan, known: Mapping[int, Chunk], carry: State | None = None) -> Folded:
        """Those of the plan's last step, to which `carry` belongs."""
        chunks, last = dict(known), plan[-1]
        self.compute(plan[:-1], chunks)
        step = self.program.steps[last.step]
        if isinstance(step, TemporalStep):
            return self._temporal(step, last, chunks, carry)
        return Folded(self._step(last, chunks))

    def compute(self, plan: Plan, chunks: Chunks, keep: Container[int] = ()) -> None:
        """Add each step of the plan to `chunks`, and drop those that nothing will read again."""
        for demand in plan:
            chunks[demand.step] = Chunk(self._step(demand, chunks), demand.samples)
            for each in demand.last_use:
                if each not in keep:
                    del chunks[each]

    def _step(self, demand: Demand, chunks: Chunks) -> Any:
        step = self.program.steps[demand.step]
        if isinstance(step, SignalStep):
            return self._signal(step, demand.samples)
        if isinstance(step, ParameterStep):
            return self.parameters[step.name]
        if isinstance(step, TemporalStep):
            return self._temporal(step, demand, chunks, None).values
        if isinstance(step, steps.ShiftStep):
            (x,) = self.operands(demand, chunks)
            return step.shifter(self.context).trace(demand.samples, demand.reads, x)
        if isinstance(step, steps.ClockStep):
            return self.of_the_clock(step, demand.samples)
        if isinstance(step, steps.TableStep):
            return self._table(demand.step, step)
        if isinstance(step, steps.MemberStep):
            members, samples = chunks[step.operands[0]]
            return Chunk(members[step.at], samples).on(step, demand.samples)
        values = self.pointwise(step, self.operands(demand, chunks))
        is_atom = isinstance(step, LogicStep) and not step.selects
        return self.context_of(step).spread(values, len(demand.samples)) if is_atom else values

    def of_the_clock(self, step: steps.ClockStep, samples: range) -> Array:
        context = self.context
        values: Any = 0.0
        if step.name is None:
            per_second = ticks.ticks_per_second(context.xp, context.dtype, context.clock)
            values = ticks.gaps(context.clock, samples, per_second)
        elif step.name in self.held_for:
            values = self.held_for[step.name][samples.start : samples.stop]
        is_one = isinstance(values, float)
        placed = context.full(values) if is_one else context.placed(values, context.dtype)
        return context.spread(placed, len(samples))

    def _table(self, index: int, step: steps.TableStep) -> Array:
        """It stays on the device for the next call, where the framework allows that."""
        context, given = self.context, [*self.signals.values(), *self.parameters.values()]
        scope = context.backend.scope(given[0]) if given else None
        kept: dict[int, Array] = {}
        if scope is not None:
            key = scope, context.dtype, str(context.device), len(context.batch)
            kept = self.program.remember(key, dict)
        if index not in kept and step.is_index:
            kept[index] = context.placed(step.values)
        elif index not in kept:
            kept[index] = groups.constants(context, step.values, step.dim)
        return kept[index]

    def context_of(self, step: steps.Step) -> Context:
        context = self.context.of_group(step.group) if step.group else self.context
        return context.of_step(step.exact, step.side)

    def _temporal(
        self, step: TemporalStep, demand: Demand, chunks: Chunks, carry: State | None
    ) -> Folded:
        bounds, operands = self.bounds(step, chunks), self.operands(demand, chunks)
        direction = self.direction(step)
        return direction.trace(demand.samples, demand.reads, bounds, operands, carry)

    def operands(self, demand: Demand, chunks: Chunks) -> list[Any]:
        every = self.program.steps
        return [chunks[k].on(every[k], demand.reads) for k in every[demand.step].operands]

    def pointwise(self, step: steps.Pointwise, operands: list[Any]) -> Any:
        if isinstance(step, ApplyStep):
            return applied(self.context, step, self.functions[step.key], operands, self.dtype)
        return step.compute(self.context_of(step), *operands)

    def bounds(self, step: TemporalStep, chunks: Chunks, are_needed: bool = False) -> Extent:
        """A device is waited for only if their values `are_needed`."""
        if step.intervals:
            return Intervals(step.intervals, (*step.group, *[1] * len(self.context.batch), 1))
        if not step.bounds:
            return step.interval
        context, ends = self.context, [chunks[each].values for each in step.bounds]
        # A smooth until must know how many pairs of samples there are.
        are_needed = are_needed or not is_associative(step.operator, self.context_of(step))
        known: list[Any] = [None, None]
        if not context.backend.is_remote(context.device) or are_needed:
            known = [x if isinstance(x, float) else context.backend.to_host(x) for x in ends]
        if self.on_host is not None and any([x is None for x in known]):
            numpy, parameters = self.on_host
            host = replace(context, backend=numpy, dtype=float, device=None)
            chunks = replace(self, context=host, signals={}, parameters=parameters).of_bounds(step)
            known = [chunks[each].values for each in step.bounds]
        return checked_bounds(context, ends, known, self.precision, step.text)

    def of_bounds(self, step: TemporalStep) -> Chunks:
        """The values of the steps that give its interval's ends."""
        chunks: Chunks = {}
        for index in step.bounds:
            self.compute(make_plan(self.program, self.context, index, range(1), chunks), chunks)
        return chunks

    def direction(self, step: TemporalStep, length: int | None = None) -> Direction:
        """On a signal of another `length`, if one is given."""
        context = self.context_of(step)
        if length is not None:
            context = context.on(context.clock, context.padding, None)
            context.length = length
        if (padding := self.padding_of(step)) is not context.padding:
            context = replace(context, padding=padding)
        return Direction(step.operator, context)

    def padding_of(self, step: TemporalStep) -> Padding:
        if step.padding is not None:
            return None if step.padding == "truncate" else step.padding
        is_a_tie = step.verdict and self.context.padding == 0
        return -math.inf if is_a_tie else self.context.padding  # A verdict is never 0.

    def _signal(self, step: SignalStep, samples: range) -> Array:
        context = self.context
        given: Any = self.signals[step.name]
        if type(given) is OnDemand:
            return given.on(samples)
        whole = Chunk(given, range(context.length))
        values: Array = whole.on(step, samples)
        if context.lengths is None:
            return values
        # What fills a short batch row must reach no gradient, so a real sample takes its place.
        is_real = context.index(samples) < context.lengths
        is_real = is_real if step.dim is None else is_real[..., None]
        return context.xp.where(is_real, values, whole.on(step, range(1)))

    def tracked_inputs(self) -> list[Array]:
        inputs = [*self.signals.values(), *self.parameters.values()]
        return [x for x in inputs if self.context.backend.tracks(x)]

    def finish(self, values: Array, start: int = 0) -> Array:
        """The formula's values from sample `start` on, as the caller gets them."""
        context, xp = self.context, self.context.xp
        first = (..., 0) if context.batch else 0
        if self.result == "satisfied":
            return values[first] > 0
        if self.result == "trace" and context.lengths is not None:
            index = context.index(range(start, start + values.shape[-1]))
            values = xp.where(index < context.lengths, values, 0.0)
        if not context.backend.tracks(values):
            # A result that read only padding has a gradient too, which is zero.
            for x in self.tracked_inputs()[:1]:
                values = values + xp.sum(x[..., :0])
        if self.program.may_leave_unread(context.padding):
            values = context.backend.linked(values, self.tracked_inputs())
        if values.dtype != self.dtype:
            values = xp.astype(values, self.dtype)
        if any([values is signal for signal in self.signals.values()]):
            values = values[...]  # As a view it is seen to be shared.
        values = context.backend.unshared(values)
        return values if self.result == "trace" else values[first]

    # Compilers, cache blocks and Dask each take an evaluation's arrays out, and put others in.

    def arrays(self) -> dict[Input, Any]:
        """All that may differ between batch rows. `beta` may be a plain number."""
        arrays = {("signal", name): x for name, x in self.signals.items()}
        for name, x in self.parameters.items():
            arrays["parameter", name] = x
        for name, option in ("lengths", self.context.lengths), ("beta", self.context.beta):
            if option is not None:
                arrays["option", name] = option
        return arrays

    def time_axis(self, which: Input) -> int:
        (kind, name), program = which, self.program
        if kind == "option":
            return -1
        dims = program.signals if kind == "signal" else ChainMap(program.held, program.params)
        return -1 if dims.get(name) is None else -2

    def with_arrays(self, arrays: Mapping[Input, Any], batch: tuple[int, ...]) -> "Evaluation":
        context, semantics = self.context, self.context.semantics
        if context.beta is not None:  # Cells read the context's, so the semantics need hold none.
            semantics = replace(semantics, beta=1.0)  # type: ignore[type-var]
        lengths, beta = arrays.get(("option", "lengths")), arrays.get(("option", "beta"))
        return replace(
            self,
            context=replace(context, batch=batch, lengths=lengths, beta=beta, semantics=semantics),
            signals={name: x for (kind, name), x in arrays.items() if kind == "signal"},
            parameters={name: x for (kind, name), x in arrays.items() if kind == "parameter"},
            on_host=None,
        )
