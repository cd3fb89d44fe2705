"""A program whose shifts and rates come ready-made, as signals.

A shift may read samples from before the formula's first one, where another signal starts late. It
is then worked out beforehand, on a clock that starts earlier. Every step keeps its place.
"""

from dataclasses import replace
from functools import partial

from stlx.evaluation.program.steps import ArithmeticStep, Program, ShiftStep, SignalStep
from stlx.semantics import pointwise

_UNREAD = ArithmeticStep(partial(pointwise.constant, value=0.0), timeless=True)


def above_shifts(program: Program, root: int) -> tuple[Program, dict[int, ShiftStep]]:
    """What gives the step `root` from signals and from its outermost shifts; and those shifts."""
    if not program.has_shifts:
        return program, {}
    steps = program.steps[: root + 1]
    needed = {root}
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
