"""How far ahead a formula looks."""

from typing import Any

import numpy as np

from stlx.backend import load
from stlx.evaluation.plan import plan
from stlx.evaluation.program import Program, program_of
from stlx.evaluation.sources import find_params
from stlx.evaluation.task import Task
from stlx.evaluation.timing import even_clock, static
from stlx.semantics.cells import Exact
from stlx.semantics.intervals import checked_bounds
from stlx.semantics.scene import Scene
from stlx.syntax.formulas import Formula


def horizon(formula: Formula, dt: Any, params: Any) -> float:
    """With a bound for each batch row, the farthest that any row looks."""
    step_size, program = even_clock(dt).step, program_of(formula, False)
    ahead: list[Any] = []
    for index, step in enumerate(program.steps):
        own: Any = 0.0
        for operand in step.operands:
            own = np.maximum(own, ahead[operand])
        if step.temporal:
            low, high = (step_size,) * 2 if step.one_sample else bounds(formula, index, params)
            own = np.maximum(own - low, 0.0) if step.past else own + high
        ahead.append(own)
    return float(np.max(ahead[-1], initial=0.0))


def bounds(formula: Formula, index: int, params: Any) -> tuple[Any, Any]:
    """The interval of a step of the formula's program, on the host."""
    program = program_of(formula, False)
    step = program.steps[index]
    if step.fixed is not None:
        return step.fixed
    scene = Scene(load("numpy"), np.float64, None, (), 1, None, even_clock(1), None, Exact())
    low, high = (_value(formula, program, scene, each, params) for each in step.bounds)
    on_host = checked_bounds(scene, low, high, step.text).on_host
    assert on_host is not None
    return on_host


def _value(formula: Formula, program: Program, scene: Scene, index: int, params: Any) -> Any:
    jobs = plan(program, scene, index, range(1))
    steps = [program.steps[job.step] for job in jobs]
    given = find_params(params, [step.name for step in steps if step.kind == "param"])
    held: Any = formula._held
    values = {}
    for step in steps:
        if step.kind in ("param", "held"):
            value = given[step.name] if step.kind == "param" else held[step.name].array
            value = static(value, step.name).astype(np.float64)
            values[step.name] = value[..., None] if step.dim is None else value[..., None, :]
    functions = {key: held[key].function for key in program.applied}
    task = Task(program, scene, "robustness", np.float64, {}, values, values, functions)
    return task.execute(jobs, {})[0]
