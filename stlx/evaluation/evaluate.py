"""`robustness`, `trace`, `satisfied` and `bounds`: read the arguments, choose a way, and run."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stlx.arrays import Array
from stlx.backend import compiler, owner
from stlx.errors import StlxError, collecting_warnings
from stlx.evaluation.bind import bind
from stlx.evaluation.horizon import horizon
from stlx.evaluation.inputs.call import read_call
from stlx.evaluation.inputs.dask_frames import has_dask_columns
from stlx.evaluation.inputs.timed_signals import Timed
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.program.sides import on_side
from stlx.evaluation.run.aligning import at_aligned_times, on_one_clock
from stlx.evaluation.run.blocks import run_in_blocks
from stlx.evaluation.run.choose import Way, choose, is_long_on_numpy, values_to_compile
from stlx.evaluation.run.compiled import run_compiled
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.exact_gradient import with_the_exact_gradient
from stlx.evaluation.run.in_groups import in_groups
from stlx.evaluation.run.plan import whole_plan
from stlx.semantics.sides import HIGH, LOW
from stlx.syntax.formulas import Formula


def evaluate(formula: Formula, result: Any, data: Any, dt: Any, times: Any, *more: Any) -> Any:
    """What the method of `Formula` that is named `result` gives."""
    if result == "horizon":
        return horizon(formula, dt, *more)
    if result == "bind":
        return bind(formula, *more)
    if result == "bounds":
        return _bounds(formula, data, dt, times, *more)
    reader = compiler()
    if reader is not None and (times is not None or more[-1] or _needs_the_host(formula, data)):
        return reader.eagerly(_evaluated)(formula, result, data, dt, times, *more)
    if reader is None and has_dask_columns(data):
        with suppress(StlxError):  # What Dask cannot do in chunks is done in memory.
            return _evaluated(formula, result, data, dt, times, *more, is_lazy=True)
    return _evaluated(formula, result, data, dt, times, *more)


def _bounds(formula: Formula, *arguments: Any) -> tuple[Array, Array]:
    def of(side: int) -> Any:
        return evaluate(on_side(formula, side), "robustness", *arguments)

    if compiler() is not None:
        return of(LOW), of(HIGH)
    robustness = evaluate(formula, "robustness", *arguments)
    backend, on_host = owner(robustness), robustness
    if backend is not None:  # What is lazy or traced does not show whether it read a NaN.
        on_host = None if backend.name == "dask" else backend.to_host(robustness)
    if on_host is not None and not np.isnan(on_host).any():
        return robustness, robustness * 1  # Two arrays, so that to change one leaves the other.
    with collecting_warnings():  # The first evaluation has issued them.
        return of(LOW), of(HIGH)


def _needs_the_host(formula: Formula, data: Any) -> bool:
    """Times and text are read by NumPy, which a compiler must leave alone."""
    signals = data.values() if isinstance(data, Mapping) else [data]
    return len(program_of(formula).texts) > 0 or any([type(x) is Timed for x in signals])


def _evaluated(formula: Formula, result: Any, *arguments: Any, **options: Any) -> Array:
    inputs = read_call(formula, result, *arguments, **options)
    if inputs.alignment is None and inputs.program.signals:  # The backend follows their device.
        return execute(on_one_clock(inputs))
    with inputs.beside():
        evaluation = on_one_clock(inputs)
        values = execute(evaluation)
        return at_aligned_times(evaluation, inputs, values) if result == "trace" else values


def execute(evaluation: Evaluation) -> Array:
    run = _compiled if is_long_on_numpy(evaluation) else _by_arrays(evaluation, choose(evaluation))
    return evaluation.context.backend.execute(run, evaluation)


def _compiled(evaluation: Evaluation) -> Array:
    context, job = evaluation.context, partial(run_compiled, evaluation)
    portable, size = partial(_with_one_zero, evaluation), partial(values_to_compile, evaluation)
    return context.backend.kernels.compiled(portable, job=job, dtype=context.dtype, size=size)


def _with_one_zero(evaluation: Evaluation) -> Array:
    """Which of 0 and -0 a max gives depends on the grouping. So all give 0, as the loop does."""
    way = choose(evaluation)
    values = _by_arrays(evaluation, way)(evaluation)
    if evaluation.result == "satisfied" or not evaluation.program.has_folds:
        return values
    if way.method == "blocks":  # They add it as they copy.
        return values
    if evaluation.functions:  # This may be the very array that one of them returned.
        return values + 0.0
    values += 0.0
    return values


def _by_arrays(evaluation: Evaluation, way: Way) -> Callable[[Evaluation], Array]:
    run = partial(_run, way)
    return partial(evaluation.context.backend.kernels.replayed, run) if way.is_replayed else run


def _run(way: Way, evaluation: Evaluation) -> Array:
    """Dask's adapter never calls this: it makes a task of each call of the schedule."""
    if way.group_size:
        evaluation = replace(evaluation, program=in_groups(evaluation, way.group_size))
    plan = whole_plan(evaluation.program, evaluation.context, evaluation.samples)
    if way.method == "blocks":
        values = run_in_blocks(evaluation, plan)
    elif way.method == "exact gradient":
        values = with_the_exact_gradient(evaluation, plan)
    else:
        values = evaluation.values(plan, {}).values
    return evaluation.finish(values)
