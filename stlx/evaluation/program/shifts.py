"""A program whose shifts and rates come ready-made, as signals.

A shift may read samples from before the formula's first one, where another signal starts late. It
is then worked out beforehand, on a clock that starts earlier.
"""

from dataclasses import replace
from functools import partial

from stlx.evaluation.program.steps import ArithmeticStep, Program, ShiftStep, SignalStep
from stlx.semantics import pointwise

_UNREAD = ArithmeticStep(partial(pointwise.constant, value=0.0), timeless=True)


def above_shifts(program: Program) -> tuple[Program, dict[int, ShiftStep]]:
    """The program on its signals and its outermost shifts, and those shifts.

    Every step keeps its place.
    """
    if not program.has_shifts:
        return program, {}
    steps = list(program.steps)
    needed = {program.root}
    shifts: dict[int, ShiftStep] = {}
    signals: dict[str, int | None] = {}
    for index, step in reversed(list(enumerate(steps))):
        if index not in needed:
            steps[index] = _UNREAD
        elif isinstance(step, ShiftStep):
            shifts[index] = step
            steps[index] = SignalStep(step.key, dim=step.dim)
            signals[step.key] = step.dim
        elif isinstance(step, SignalStep):
            signals[step.name] = program.signals[step.name]
        else:
            needed.update(step.needs)
    return replace(program, steps=steps, signals=signals, has_shifts=False), shifts


def part_of(program: Program, root: int) -> Program:
    """The steps that give the step `root`, as a program of their own. Its intervals are fixed."""
    needed, waiting = {root}, [root]
    while waiting:
        fresh = set(program.steps[waiting.pop()].operands) - needed
        needed |= fresh
        waiting += fresh
    places = {index: place for place, index in enumerate(sorted(needed))}
    own = [program.steps[index] for index in places]
    steps = [replace(step, operands=tuple(places[k] for k in step.operands)) for step in own]
    signals = {x.name: program.signals[x.name] for x in steps if isinstance(x, SignalStep)}
    has_shifts = any(isinstance(step, ShiftStep) for step in steps)
    return replace(program, steps=steps, places={}, signals=signals, has_shifts=has_shifts)
