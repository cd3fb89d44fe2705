"""The forms of a program in groups, which are kept with it."""

from typing import cast

from stlx.adapter import run_by_compilers
from stlx.arrays import ANY_SIZE
from stlx.evaluation.program.groups.grouping import grouped
from stlx.evaluation.program.steps import ParameterStep, Program, SignalStep
from stlx.evaluation.run.compute import Evaluation


def in_groups(evaluation: Evaluation, most: int) -> Program:
    """With at most so many steps in a group. It is the plain program if that gains nothing."""
    program, sizes = evaluation.program, _sizes(evaluation)
    name = f"at most {most} of {sizes}"
    _attach(program, name, most, sizes)
    return cast(Program, getattr(program.grouped, name) or program)


def _sizes(evaluation: Evaluation) -> tuple[int, ...]:
    """Those of the vectors whose size the data decides."""
    program = evaluation.program
    signals = [evaluation.signals[name] for name in _unsized(program.signals)]
    parameters = [evaluation.parameters[name] for name in _unsized(program.params)]
    return tuple([len(range(x.shape[-1])) for x in signals + parameters])


def _unsized(dims: dict[str, int | None]) -> list[str]:
    return [name for name, dim in dims.items() if dim == ANY_SIZE]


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
