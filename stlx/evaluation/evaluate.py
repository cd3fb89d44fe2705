"""`robustness`, `trace` and `satisfied`: prepare the arguments, plan, and run."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from stlx.arrays import Array
from stlx.backend import compiler
from stlx.errors import StlxError
from stlx.evaluation.horizon import horizon
from stlx.evaluation.inputs.call import Call
from stlx.evaluation.inputs.dask_frames import has_dask_columns
from stlx.evaluation.inputs.timed_signals import Timed
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.run.blocks import run_in_blocks
from stlx.evaluation.run.choose import in_slabs
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.exact_gradient import only_selects, run_by_selection
from stlx.syntax.formulas import Formula


def evaluate(formula: Formula, result: Any, data: Any, dt: Any, times: Any, *more: Any) -> Any:
    """What the method of `Formula` that is named `result` gives."""
    if result == "horizon":
        return horizon(formula, dt, *more)
    reader = compiler()
    if reader is not None and (times is not None or more[-1] or _needs_the_host(formula, data)):
        return reader.eagerly(_evaluated)(formula, result, data, dt, times, *more)
    if reader is None and has_dask_columns(data):
        with suppress(StlxError):  # What Dask cannot do in chunks is done in memory.
            return _evaluated(formula, result, data, dt, times, *more, is_lazy=True)
    return _evaluated(formula, result, data, dt, times, *more)


def _needs_the_host(formula: Formula, data: Any) -> bool:
    """Times and text are read by NumPy, which a compiler must leave alone."""
    signals = data.values() if isinstance(data, Mapping) else [data]
    return len(program_of(formula).texts) > 0 or any([type(x) is Timed for x in signals])


def _evaluated(formula: Formula, result: Any, *arguments: Any, **options: Any) -> Array:
    call = Call(formula, result, *arguments, **options)
    with call.place.beside():
        values = execute(call.evaluation)
        return call.at_samples(values) if call.is_dense and result == "trace" else values


def execute(evaluation: Evaluation) -> Array:
    return evaluation.context.backend.execute(_run, evaluation)


def _run(evaluation: Evaluation) -> Array:
    evaluation, plan = in_slabs(evaluation)
    budget = evaluation.context.backend.block_size
    if budget is not None:
        values = run_in_blocks(evaluation, plan, budget)
    elif only_selects(evaluation):
        values = run_by_selection(evaluation, plan)
    else:
        values = evaluation.values(plan, {}).values
    return evaluation.finish(values)
