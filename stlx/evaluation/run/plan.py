"""Which samples of each step are read, so that no others are computed."""

from collections.abc import Container
from typing import NamedTuple

from stlx.evaluation.program.steps import ClockStep, Program, ShiftStep, TemporalStep
from stlx.semantics.clocks import Even
from stlx.semantics.context import Context
from stlx.semantics.temporal import Direction


class Demand(NamedTuple):
    step: int
    samples: range
    """The samples to compute."""
    reads: range
    """The samples of its operands that this takes."""
    last_use: tuple[int, ...]
    """The steps that nothing reads afterwards."""


Plan = list[Demand]


def whole_plan(program: Program, context: Context, samples: range) -> Plan:
    """That of the formula itself, which is kept for the next call."""
    if not isinstance(context.clock, Even) or context.backend.is_compiling():
        return make_plan(program, context, program.root, samples)
    key = (context.clock, context.length, context.lengths is None, samples)
    return program.remember(key, lambda: make_plan(program, context, program.root, samples))


def make_plan(
    program: Program,
    context: Context,
    root: int,
    samples: range,
    known: Container[int] = (),
    root_reads: range | None = None,
) -> Plan:
    """What gives step `root` on `samples`, in order, if the `known` steps need no computing."""
    wanted, plan = {root: samples}, []
    for index in range(root, -1, -1):
        if index not in wanted:
            continue
        step = program.steps[index]
        reads = samples = wanted.pop(index)
        if index == root and root_reads is not None:
            reads = root_reads
        elif isinstance(step, TemporalStep):
            interval = context.clock.covering(step.interval) if step.intervals else step.interval
            reads = Direction(step.operator, context).reads(samples, interval)
        elif isinstance(step, ShiftStep):
            reads = step.shifter(context).reads(samples)
        elif isinstance(step, ClockStep):
            reads = range(max(samples.start - 1, 0), samples.stop)  # Of these it reads the times.
        last_use = []
        for operand in step.needs:
            if operand in wanted:
                wanted[operand] = hull(wanted[operand], reads)
            elif operand not in known:
                wanted[operand] = reads
                last_use.append(operand)
        plan.append(Demand(index, samples, reads, tuple(last_use)))
        if not wanted:
            break
    return plan[::-1]


def hull(a: range, b: range) -> range:
    return range(min(a.start, b.start), max(a.stop, b.stop))
