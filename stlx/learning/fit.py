"""`fit`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stlx.errors import FormulaError, SignalError, collecting_warnings, warn
from stlx.evaluation.inputs.lookup import as_runs, find_signals, is_list_of_runs
from stlx.evaluation.inputs.options import check_count, check_flag
from stlx.evaluation.inputs.text import texts_among
from stlx.evaluation.inputs.timed_signals import values_of
from stlx.evaluation.program.flatten import program_of
from stlx.learning.labelled import LabelledRuns, checked_labels
from stlx.learning.parameters import ParameterSearch
from stlx.learning.result import Learned
from stlx.mining.space import Space
from stlx.simulation.progress import Progress
from stlx.syntax.formulas import Formula, as_formula


def fit(
    phi: Formula,
    data: Any,
    labels: Any,
    ranges: Mapping[str, tuple[float, float]],
    *,
    dt: float | None = None,
    times: Any = None,
    params: Any = None,
    padding: str | float = "last",
    lengths: Any = None,
    dense: bool | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Learned:
    """One value of each parameter, at which `phi` best tells the runs labelled true from the rest.

    Args:
        phi: A formula whose thresholds or time bounds are parameters.
        data: As for [`learn`][stlx.learn]. A run whose robustness is NaN is an error.
        labels: As for `learn`. With None, the result is the tightest at which every run holds,
            which needs a formula that is monotone in each parameter.
        ranges: `(low, high)` for each parameter to fit.
        params: One value for each of the others.
        dt: As for `satisfied`, and so are `times`, `padding`, `lengths` and `dense`.
        seed: As for `learn`, and so is `progress`.

    Returns:
        What `learn` does, with the values as `.params`.

    >>> phi, runs = stlx.parse("always x < $top"), np.array([[1, 3.7], [2, 2], [6.2, 0], [9, 9]])
    >>> stlx.fit(phi, runs, [1, 1, 0, 0], {"top": (0, 10)})
    Learned(formula=always x < 5, accuracy=1.0)
    >>> stlx.fit(stlx.parse("eventually x >= $peak"), runs, None, {"peak": (0, 10)}).params
    {'peak': 2.0}
    """
    phi = as_formula(phi)
    check_count("seed", seed, least=0)
    check_flag("progress", progress or False)
    if not phi.signals:
        raise FormulaError(f"`{phi}` reads no signal, so it cannot tell runs apart.")
    data = as_runs(data, min(phi.signals))
    options = {"dt": dt, "times": times, "padding": padding, "lengths": lengths, "dense": dense}
    first, program = data[0] if is_list_of_runs(data) else data, program_of(phi)
    with collecting_warnings():  # The result gives them.
        space = Space(phi, first, ranges, options | {"params": params})
    count = _count_of_runs(data, space)
    fixed = phi if params is None else phi.bind(params)
    signals = find_signals(first, program.inputs, program.texts)
    texts = {*program.texts, *texts_among(program, {n: values_of(x) for n, x in signals.items()})}
    wanted = np.ones(count, bool) if labels is None else checked_labels(labels, count)
    runs = LabelledRuns(data, wanted, program.inputs, texts, options)
    parameters = ParameterSearch(fixed, runs, space)

    bar = Progress("fit", 100, progress, counts_runs=False)
    try:
        if labels is None:
            values = parameters.tightest()
        else:
            values = parameters.best(np.random.default_rng(seed), lambda x: bar.show(int(100 * x)))
    finally:
        bar.show(100, is_last=True)
    found = runs.result(fixed.bind(values), values)
    if labels is None and len(found.wrong):
        warn(
            f"{len(found.wrong):,} of {count:,} runs fail even at the loosest end of the ranges, "
            "so this is the tightest for the others. Widen the ranges, or look at those in .wrong."
        )
    elif labels is not None and len(np.unique(runs.verdicts(found.formula, {}))) == 1:
        warn(
            "At its best, the formula gives every run the same verdict, so it tells none apart. "
            "Widen the ranges, and check that the runs which should satisfy it are labelled true."
        )
    return found


def _count_of_runs(data: Any, space: Space) -> int:
    shape = space.context.batch
    if is_list_of_runs(data):
        return len(data)
    if len(shape) != 1 or not shape[0]:
        raise SignalError(
            f"fit takes runs along one batch axis, but the data has the batch shape {shape}. A "
            "signal has the shape (N, T), and a vector (N, T, size). Logs or frames go in a list."
        )
    return shape[0]
