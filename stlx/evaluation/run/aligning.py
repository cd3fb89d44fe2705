"""From checked inputs to an evaluation, in which all signals are on one clock.

Most calls are that already. Timed signals are gathered onto the aligned times, and in dense time
any signals are gathered onto the breakpoints. Shifts and rates are then worked out first, by an
evaluation that starts at the earliest sample, and that knows which values are only held.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.errors import FormulaError, SignalError
from stlx.evaluation.inputs.call import Inputs
from stlx.evaluation.inputs.timed_signals import taken
from stlx.evaluation.program.shifts import above_shifts, part_of
from stlx.evaluation.program.steps import Program, ShiftStep, Step, TemporalStep
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.held_signals import HeldSignal, held_inputs, on_breakpoints
from stlx.evaluation.run.own_breakpoints import Parts, has_many_clocks
from stlx.evaluation.run.plan import make_plan
from stlx.evaluation.run.resolve_intervals import bounds_of, with_fixed_intervals
from stlx.evaluation.times.alignment import Alignment
from stlx.evaluation.times.breakpoints import Breakpoints, Need
from stlx.semantics.clocks import Dense, PerRow, Uneven
from stlx.semantics.clocks.edges import Bounds
from stlx.semantics.shifts import OwnSamples
from stlx.semantics.temporal import is_extreme


def on_one_clock(inputs: Inputs, need: Need | None = None) -> Evaluation:
    """With a `need`, every subformula can be read. With none, it may give only the result."""
    evaluation = Evaluation(
        inputs.program,
        inputs.context,
        inputs.result,
        inputs.dtype,
        inputs.precision,
        inputs.signals if inputs.program.signals else {},
        inputs.parameters,
        inputs.functions,
        inputs.on_host,
    )
    if inputs.is_dense:
        _check_for_dense_time(evaluation)
        assert inputs.alignment is not None
        own: Need = "samples" if inputs.result == "trace" else "first"
        return _in_dense_time(evaluation, inputs.alignment, need or own, need is None)
    return evaluation if inputs.alignment is None else _on_samples(evaluation, inputs.alignment)


def at_aligned_times(evaluation: Evaluation, inputs: Inputs, trace: Array) -> Array:
    """A trace as the caller gets it. A dense one has more samples."""
    context = evaluation.context
    if inputs.alignment is None or not isinstance(context.clock, Dense):
        return trace
    return context.gather(trace, context.placed(context.clock.instants(inputs.alignment.times)))


def _on_samples(evaluation: Evaluation, alignment: Alignment) -> Evaluation:
    program, shifts = above_shifts(evaluation.program)
    signals = _gathered(evaluation, program, alignment)
    if shifts:
        whole, _ = alignment.from_the_earliest(alignment.clocks)
        early = _from_the_earliest(
            evaluation, evaluation.program, whole, whole.clock_of(whole.times)
        )
        samples = range(len(whole.times) - len(alignment.times), len(whole.times))
        signals |= {step.key: _values(early, index, samples) for index, step in shifts.items()}
    held_for = _held_for(program, alignment, None)
    return replace(evaluation, program=program, signals=signals, held_for=held_for)


def _in_dense_time(
    evaluation: Evaluation, alignment: Alignment, need: Need, is_only_the_result: bool
) -> Evaluation:
    with np.errstate(all="ignore"):
        evaluation = replace(evaluation, program=with_fixed_intervals(evaluation))
    program, shifts = above_shifts(evaluation.program)
    held = held_inputs(evaluation, program, alignment)
    held |= {step.key: _as_a_held_signal(evaluation, alignment, k) for k, step in shifts.items()}
    breakpoints = Breakpoints(program, alignment, {key: each.times for key, each in held.items()})
    held |= {step.key: held[step.key]._replace(slack=breakpoints.slack) for step in shifts.values()}
    evaluation = replace(evaluation, program=program)
    if is_only_the_result and has_many_clocks(evaluation, held, len(alignment.times)):
        return Parts(evaluation, held, breakpoints, _everywhere).evaluation(need)
    clock = breakpoints.clock(need)
    evaluation.held_for = _held_for(program, alignment, clock)
    return on_breakpoints(evaluation, program, held, clock, may_wait=not is_only_the_result)


def _held_for(program: Program, alignment: Alignment, clock: Any) -> dict[str, HostArray]:
    """In dense time, no stretch is a sample."""
    names = [name for name in program.ages if name in alignment.clocks]
    if not isinstance(clock, Dense):
        return {name: alignment.held_for(name, alignment.times) for name in names}
    found = {name: np.full(clock.length, np.nan) for name in names}
    for name, values in found.items():
        values[::2] = alignment.held_for(name, clock.breakpoints, clock.slack)
    return found


def _everywhere(evaluation: Evaluation) -> Array:
    return _values(evaluation, evaluation.program.root, range(evaluation.context.length))


def _as_a_held_signal(evaluation: Evaluation, alignment: Alignment, index: int) -> HeldSignal:
    """A shift in dense time: the times at which it may change, and its values from then on."""
    step = evaluation.program.steps[index]
    assert isinstance(step, ShiftStep)
    whole, earliest = alignment.from_the_earliest(step.names)
    program = part_of(evaluation.program, index)
    changes = {key: each.times for key, each in held_inputs(evaluation, program, whole).items()}
    breakpoints = Breakpoints(program, whole, changes)
    clock = breakpoints.clock("everywhere")
    early = _from_the_earliest(evaluation, program, whole, clock)
    times = breakpoints.of_the_root()
    values = taken(early.context.backend, _everywhere(early), clock.instants(times), step.dim)
    return HeldSignal(times + earliest, values, clock.slack)


def _from_the_earliest(
    evaluation: Evaluation, program: Program, whole: Alignment, clock: Uneven | Dense
) -> Evaluation:
    def with_own_samples(step: Step) -> Step:
        if not isinstance(step, ShiftStep):
            return step
        rows, own_clock = whole.own_samples(
            step.names, only_the_first=not step.lookup.by_own_samples
        )
        rows = clock.instants(own_clock.times) if isinstance(clock, Dense) else rows
        return replace(step, own=OwnSamples(rows, own_clock))

    program = replace(program, steps=list(map(with_own_samples, program.steps)))
    evaluation = replace(evaluation, held_for=_held_for(program, whole, clock))
    if isinstance(clock, Dense):
        return on_breakpoints(evaluation, program, held_inputs(evaluation, program, whole), clock)
    context = replace(evaluation.context, clock=clock, length=clock.length)
    signals = _gathered(evaluation, program, whole)
    return replace(evaluation, program=program, context=context, signals=signals)


def _values(evaluation: Evaluation, index: int, samples: range) -> Array:
    def run(own: Evaluation) -> Array:
        return own.values(make_plan(own.program, own.context, index, samples), {}).values

    # Dask's graphs are of whole formulas. Its arrays take these few operations lazily as they are.
    backend = evaluation.context.backend
    return run(evaluation) if backend.name == "dask" else backend.execute(run, evaluation)


def _gathered(evaluation: Evaluation, program: Program, alignment: Alignment) -> dict[str, Array]:
    """The inputs that `program` reads, on the aligned times."""
    signals: dict[str, Array] = {}
    known: dict[int, HostArray] = {}  # Signals that have one clock share the search.
    for name, times in alignment.clocks.items():
        for key in filter(program.signals.__contains__, program.keys_of(name)):
            if id(times) not in known:
                known[id(times)] = alignment.held(name)
            x, dim = evaluation.signals[key], program.signals[key]
            signals[key] = taken(evaluation.context.backend, x, known[id(times)], dim)
    return signals


def _check_for_dense_time(evaluation: Evaluation) -> None:
    context, way_round = evaluation.context, "Pass dense=False, which reads only the samples."
    for operator in evaluation.program.operators:
        if not is_extreme(operator):
            raise FormulaError(f"`{operator.word}` is not defined in dense time. {way_round}")
    lacks = {
        f"the smooth semantics {type(context.semantics).__name__}": not context.is_exact,
        "`lengths`": context.lengths is not None,
        "`times` for each batch row": isinstance(context.clock, PerRow),
        "Dask arrays": context.backend.name == "dask",
    }
    for what, is_given in lacks.items():
        if is_given:
            raise SignalError(f"Dense time does not take {what}. {way_round}")
    for step in evaluation.program.steps:
        bounds = bounds_of(evaluation, step) if isinstance(step, TemporalStep) else None
        if not (isinstance(step, TemporalStep) and isinstance(bounds, Bounds)):
            continue
        if bounds.on_host is None or any((x != x.flat[:1]).any() for x in bounds.on_host):
            how = "is being traced" if bounds.on_host is None else "differs between batch rows"
            raise SignalError(
                f"The interval {step.text} {how}, but dense time needs each bound as one plain "
                f"number. {way_round}"
            )
