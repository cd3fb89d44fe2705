"""Signals that hold their values between their own times, gathered onto a dense clock."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from stlx.arrays import Array, HostArray
from stlx.errors import SignalError
from stlx.evaluation.inputs.timed_signals import taken
from stlx.evaluation.program.steps import Program
from stlx.evaluation.run.compute import Evaluation, OnDemand
from stlx.evaluation.times.alignment import Alignment
from stlx.semantics.clocks import Dense
from stlx.semantics.clocks.positions import last_up_to

MOST_VALUES = 200_000_000
"""Of one batch row, in all the signals that are gathered at once."""
_FEW_SIGNALS = 16
"""So few take no more than a multiple of the breakpoints, which have a limit of their own."""
VALUES_GATHERED_FREELY = 2**24


class HeldSignal(NamedTuple):
    times: HostArray
    values: Array
    slack: float
    has_stretches: bool = False
    """Whether it has a value of its own for the stretch after each time, as a formula does."""

    def rows(self, clock: Dense, samples: range) -> HostArray:
        """Which of its values holds at each of these samples."""
        moments = clock.breakpoints[samples.start // 2 : (samples.stop + 1) // 2]
        if self.has_stretches:
            rows = replace(clock, breakpoints=self.times).samples_at(moments)
        else:
            rows = last_up_to(self.times, moments, self.slack, clock.host).repeat(2)
        return rows[samples.start % 2 :][: len(samples)]


def held_inputs(
    evaluation: Evaluation, program: Program, alignment: Alignment
) -> dict[str, HeldSignal]:
    """Those that `program` reads."""
    return {
        key: HeldSignal(times, evaluation.signals[key], alignment.slack)
        for name, times in alignment.clocks.items()
        for key in program.keys_of(name)
        if key in program.signals
    }


def on_breakpoints(
    evaluation: Evaluation,
    program: Program,
    held: Mapping[str, HeldSignal],
    clock: Dense,
    may_wait: bool = False,
) -> Evaluation:
    """If they `may_wait`, many signals are each gathered only when a step reads it."""
    context = replace(evaluation.context, clock=clock, length=clock.length)
    backend, count = context.backend, len(program.signals)
    waits = may_wait and backend.is_host and not backend.is_taped and not context.batch
    waits = waits and count > _FEW_SIGNALS and count * clock.length > VALUES_GATHERED_FREELY
    _check_size(max([len(step.operands) for step in program.steps]) if waits else count, clock)
    known: dict[int, HostArray] = {}  # Signals that have one clock share the search.

    def gathered(key: str) -> Any:
        own, dim = held[key], program.signals[key]
        if waits:
            shape = (clock.length, *own.values.shape[1:])
            return OnDemand(shape, lambda at: taken(backend, own.values, own.rows(clock, at), dim))
        if id(own.times) not in known:
            known[id(own.times)] = own.rows(clock, range(clock.length))
        return taken(backend, own.values, known[id(own.times)], dim)

    signals = {key: gathered(key) for key in program.signals}
    return replace(evaluation, program=program, context=context, signals=signals)


def _check_size(count: int, clock: Dense) -> None:
    if count > _FEW_SIGNALS and count * clock.length > MOST_VALUES:
        raise SignalError(
            f"In dense time this reads {count:,} signals together at {len(clock.breakpoints):,} "
            f"breakpoints, which is more than the limit of {MOST_VALUES:,} values. Compare each "
            "signal by itself and join those with `and` or `or`, or resample them to one clock."
        )
