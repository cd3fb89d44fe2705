"""A planning problem for stlpy's SciPy solver."""

import contextlib
import io
from functools import reduce
from operator import and_, or_

import numpy as np
from _problems import PUSH, WEIGHT, Box, Planning

with contextlib.redirect_stdout(io.StringIO()):  # It lists the solvers that need a licence.
    from stlpy.benchmarks.common import inside_rectangle_formula, outside_rectangle_formula
    from stlpy.solvers import ScipyGradientSolver
    from stlpy.STL import LinearPredicate, STLFormula
    from stlpy.systems import DoubleIntegrator

_OUTPUTS = 6  # Position, velocity and input, in the plane.


def _inside(box: Box) -> STLFormula:
    return inside_rectangle_formula(box, 0, 1, _OUTPUTS)


def _outside(box: Box) -> STLFormula:
    return outside_rectangle_formula(box, 0, 1, _OUTPUTS)


def _within(lows: list[float], highs: list[float], first: int = 0) -> STLFormula:
    faces = []
    for row, low, high in zip(WEIGHT * np.eye(_OUTPUTS)[first:], lows, highs, strict=False):
        faces += [LinearPredicate(row, WEIGHT * low), LinearPredicate(-row, -WEIGHT * high)]
    return reduce(and_, faces)


def specification(problem: Planning, has_limits: bool = True) -> STLFormula:
    last, speed = problem.steps, problem.speed
    limits = _within([0, 0, -speed, -speed], [problem.width, 10, speed, speed])
    parts = [
        reduce(and_, [limits] * has_limits + [*map(_outside, problem.obstacles)]).always(0, last)
    ]
    parts += [reduce(or_, map(_inside, boxes)).eventually(0, last) for boxes in problem.goals]
    parts += [_outside(door).until(_inside(key), 0, last) for door, key in problem.doors.items()]
    if problem.stays:
        stay = reduce(or_, [_inside(box).always(0, 5) for box in problem.stays])
        parts.append(stay.eventually(0, last - 5))
    return reduce(and_, parts)


def robustness(problem: Planning, inputs: np.ndarray) -> float:
    """By stlpy's own evaluation."""
    run = problem.simulate(inputs[None])
    outputs = np.concatenate([run["p"][0], run["v"][0], np.zeros((len(inputs) + 1, 2))], axis=1)
    return float(specification(problem).robustness(outputs.T, 0)[0])


def plan(problem: Planning, has_limits: bool) -> float | None:
    """The robustness that it reaches, by its own account; None if it gives up.

    This solver takes no bounds, so those of the inputs join the formula as the limits do. Without
    any of them the problem is an easier one.
    """
    formula, start = specification(problem, has_limits), np.array([*problem.start, 0.0, 0.0])
    if has_limits:
        formula &= _within([-PUSH] * 2, [PUSH] * 2, first=4).always(0, problem.steps - 1)
    arguments = formula, DoubleIntegrator(2), start, problem.steps + 1
    _, inputs, value, _ = ScipyGradientSolver(*arguments, verbose=False).Solve()
    return None if inputs is None else float(value)
