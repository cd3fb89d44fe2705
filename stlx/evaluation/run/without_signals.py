"""An evaluation with no signals yet, on NumPy in float64: for monitors, and to read intervals."""

from typing import Any

import numpy as np

from stlx.backend import load
from stlx.evaluation.host_arrays import precision_of
from stlx.evaluation.inputs.lookup import find_params
from stlx.evaluation.inputs.options import check_positive
from stlx.evaluation.inputs.shapes import per_row
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.static import static
from stlx.semantics.cells import Exact
from stlx.semantics.clocks import UNIT_STEP
from stlx.semantics.context import Context
from stlx.syntax.formulas import Formula


def on_host(
    formula: Formula, params: Any, *, verdict: bool = False, bounds_only: bool = False
) -> Evaluation:
    """It copies the parameters, or with `bounds_only` just those that intervals read."""
    program, held = program_of(formula, verdict), formula._held
    dims = program.params | program.held
    names = program.in_bounds if bounds_only else list(dims)
    given = find_params(params, [name for name in names if name in program.params])
    given |= {key: held[key] for key in names if key in program.held}
    parameters: dict[str, Any] = {}
    for name, value in given.items():
        label = name if name in program.params else "an array"
        numbers = static(value, label).astype(np.float64)
        parameters[name] = per_row(numbers, f"`{label}`", dims[name], ())[0]
    for name in set(program.scales) & parameters.keys():
        check_positive("The weight of `scale`", parameters[name])
    precision = max([0.0, *map(precision_of, given.values())])
    backend = load("numpy").prompt
    context = Context(backend, np.float64, None, (), 1, None, UNIT_STEP, None, Exact())
    functions = {key: held[key] for key in program.applied}
    return Evaluation(program, context, "trace", np.float64, precision, {}, parameters, functions)
