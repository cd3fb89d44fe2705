"""Choosing how many steps of one shape run at once, from the size of the data."""

import math
from dataclasses import replace
from typing import cast

from stlx.adapter import run_by_compilers
from stlx.evaluation.program.groups.grouping import grouped
from stlx.evaluation.program.steps import ParameterStep, Program, SignalStep
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.plan import Plan, whole_plan
from stlx.semantics.clocks import Dense
from stlx.syntax.expressions import ANY_SIZE

_FEW_STEPS = 10
_WIDEST = 2**22


def in_slabs(evaluation: Evaluation) -> tuple[Evaluation, Plan]:
    """The evaluation with its program in groups that fit the backend's slabs, and its plan."""
    plain, context, samples = evaluation.program, evaluation.context, evaluation.samples
    if len(plain.steps) <= _FEW_STEPS or type(context.clock) is Dense:
        return evaluation, whole_plan(plain, context, samples)
    sizes = _sizes(evaluation)
    program = _grouped(plain, _WIDEST, sizes)
    plan = whole_plan(program, context, samples)
    if program is plain:
        return evaluation, plan
    # A compiler may be keeping the size of the batch open, which a comparison would settle.
    is_compiling = context.backend.is_compiling()
    batch = [] if is_compiling else [size for size in context.batch if isinstance(size, int)]
    values = math.prod(batch) * max([len(demand.samples) for demand in plan])
    room = context.backend.slab_size(context.device) // max(values, 1)
    if room < program.widest:
        program = _grouped(plain, 2 ** (max(room, 1).bit_length() - 1), sizes)
        plan = whole_plan(program, context, samples)
    return replace(evaluation, program=program), plan


def _sizes(evaluation: Evaluation) -> tuple[int, ...]:
    """Those of the vectors whose size the data decides."""
    program = evaluation.program
    signals = [evaluation.signals[name] for name in _unsized(program.signals)]
    parameters = [evaluation.parameters[name] for name in _unsized(program.params)]
    return tuple([len(range(x.shape[-1])) for x in signals + parameters])


def _unsized(dims: dict[str, int | None]) -> list[str]:
    return [name for name, dim in dims.items() if dim == ANY_SIZE]


def _grouped(program: Program, most: int, sizes: tuple[int, ...]) -> Program:
    name = f"at most {most} of {sizes}"
    _attach(program, name, most, sizes)
    return cast(Program, getattr(program.grouped, name) or program)


@run_by_compilers
def _attach(program: Program, name: str, most: int, sizes: tuple[int, ...]) -> bool:
    if not hasattr(program.grouped, name):
        given = iter(sizes)
        known: dict[tuple[type, str], int] = {}
        for kind, dims in (SignalStep, program.signals), (ParameterStep, program.params):
            for each, dim in dims.items():
                known[kind, each] = next(given) if dim == ANY_SIZE else dim or 0
        setattr(program.grouped, name, grouped(program, most, known))
    return True
