"""`optimize` and `falsify`."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from stlx.errors import FormulaError, SignalError
from stlx.evaluation.inputs.options import check_count, check_flag, check_method
from stlx.evaluation.program.flatten import program_of
from stlx.search import black_box_method, gradient_method, sampling_method, under_noise
from stlx.search.bounds import InputBounds
from stlx.search.problem import Problem
from stlx.search.result import SearchResult
from stlx.search.runs import Finished, Runs
from stlx.semantics.scalars import as_float, is_number
from stlx.simulation.progress import Progress, keeping_the_best
from stlx.syntax.formulas import Formula, as_formula

_METHODS = {
    "gradient": gradient_method.climb,
    "search": black_box_method.evolve,
    "sample": sampling_method.sample,
}
_BUDGETS = {"search": 1000, "sample": 10_000}


def optimize(
    phi: Formula,
    simulate: Callable[..., Any],
    bounds: tuple[Any, Any],
    *,
    method: str = "gradient",
    budget: int | None = None,
    batched: bool = True,
    cost: Callable[[Any, Any], Any] | None = None,
    margin: float | None = None,
    noise: Any = None,
    chance: float | None = None,
    start: Any = None,
    seed: int = 0,
    progress: bool | None = None,
    dt: float | None = None,
    times: Any = None,
    params: Any = None,
    padding: str | float = "last",
) -> SearchResult:
    """The inputs whose run meets `phi` most robustly, or most cheaply.

    Finding none that meets it is no error: the result is then the best run, and is not
    `satisfied`. Runs that give NaN are skipped, and it is a `SignalError` if all do. Ctrl-C, or an
    error from `simulate`, is raised with the best so far as its `.best`. The best input is
    simulated again, within the budget, and a simulator that proves noisy gets a warning.

    Args:
        phi: The requirement.
        simulate: From inputs of shape `(N, *shape)` to `data` with a batch of `N`.
        bounds: `(low, high)`, finite, which broadcast to `shape`. If that has two axes or more, the
            first is time. `simulate` gets their framework, and never an input outside them.
        method: `"gradient"` differentiates through `simulate`. `"search"` only calls it, as
            seldom as it can. `"sample"` only calls it too, on a few large batches.
        budget: The most runs to simulate. By default 1,000 for `"search"`, 10,000 for `"sample"`,
            and what its recipe needs for `"gradient"`.
        batched: If False, `simulate` takes one input to one run, which may bring its own times.
        cost: From the inputs and the data to one number for each run. The result is then the
            cheapest run that has the `margin`, or with no margin that is satisfied.
        margin: The robustness that is enough. With no `cost`, the first run that has it ends
            the search.
        noise: The shape of the standard normal noise of one run. `simulate(inputs, z)` then gets
            a row of it for each row of inputs, and the budget is 1,000,000 by default.
        chance: With `noise`, how likely the requirement must be to hold. The default is 0.95.
        start: A first guess. Without `noise`, the result is never worse.
        seed: The same seed gives the same result.
        progress: Whether to show a bar. By default a terminal gets one, if the work is long.
        dt: As for `robustness`, and so are `times`, `params` and `padding`.

    Returns:
        An object with `.inputs`, `.data`, their exact `.robustness`, `.satisfied` and
        `.simulations`. With `noise`, `.data` is the run with none, `.probability` is measured on
        noise that the search never saw, and `.satisfied` is whether its `.low` reaches `chance`.

    >>> phi = stlx.parse("eventually x > 2 and always x < 3")
    >>> plan = stlx.optimize(phi, lambda u: np.cumsum(u, axis=1), (np.zeros(5), 1))
    >>> plan.satisfied, round(plan.robustness, 2)
    (True, 0.5)
    """
    options = {"dt": dt, "times": times, "params": params, "padding": padding}
    problem = Problem(
        as_formula(phi), simulate, options, batched, InputBounds(bounds, start), 1, cost, margin
    )
    if noise is None and chance is None:
        return _search(problem, method, budget, seed, progress)
    check_arguments(problem, method, budget, seed, progress)
    budget = budget or (under_noise.BUDGET if batched else under_noise.UNBATCHED_BUDGET)
    chance = 0.95 if chance is None else chance
    return under_noise.UnderNoise(
        problem, _METHODS[method], noise, chance, int(budget), seed, progress
    ).result()


def falsify(
    phi: Formula,
    simulate: Callable[[Any], Any],
    bounds: tuple[Any, Any],
    *,
    method: str = "search",
    budget: int | None = None,
    batched: bool = True,
    start: Any = None,
    seed: int = 0,
    progress: bool | None = None,
    dt: float | None = None,
    times: Any = None,
    params: Any = None,
    padding: str | float = "last",
) -> SearchResult:
    """Inputs whose run violates `phi`. It stops at the first run that is not `satisfied`.

    If it finds none, the result is the least robust run. The arguments and the result are those of
    [`optimize`][stlx.optimize].

    >>> phi = stlx.parse("always x < 4.5")
    >>> bug = stlx.falsify(phi, np.cumsum, (np.zeros((5, 1)), 1), batched=False)
    >>> bug.satisfied, bug.data.tolist()
    (False, [1.0, 2.0, 3.0, 4.0, 5.0])
    """
    options = {"dt": dt, "times": times, "params": params, "padding": padding}
    problem = Problem(as_formula(phi), simulate, options, batched, InputBounds(bounds, start), -1)
    return _search(problem, method, budget, seed, progress)


def _search(problem: Problem, method: Any, budget: Any, seed: Any, progress: Any) -> SearchResult:
    check_arguments(problem, method, budget, seed, progress)
    if budget is None:
        budget = _BUDGETS.get(method) or gradient_method.budget_of(problem)
    label = "optimize" if problem.sign > 0 else "falsify"
    runs = Runs(problem, int(budget), Progress(label, int(budget), progress))
    return searched(runs, method, np.random.default_rng(seed))


def searched(
    runs: Runs,
    method: str,
    rng: np.random.Generator,
    completed: Callable[[SearchResult], SearchResult] = lambda found: found,
) -> SearchResult:
    def best() -> SearchResult | None:
        found = runs.best
        return None if found is None else completed(found)

    with keeping_the_best(best, runs.show):
        with suppress(Finished):
            # Sampling has the start in its first batch.
            if runs.bounds.start is not None and method != "sample":
                runs.scored(runs.bounds.start)
            _METHODS[method](runs, rng)
        return completed(runs.finish())


def check_arguments(problem: Problem, method: Any, budget: Any, seed: Any, progress: Any) -> None:
    """All that can be known before a simulation, which may be long."""
    cost, margin = problem.cost, problem.margin
    if cost is not None and not callable(cost):
        raise SignalError("`cost` is a function, as in lambda inputs, data: (inputs**2).sum(1).")
    if margin is not None and not (is_number(margin) and math.isfinite(as_float(margin))):
        raise SignalError(f"`margin` is one finite number, but is {repr(margin)[:80]}.")
    problem.check_arguments()
    check_method(method, _METHODS)
    check_count("budget", 1 if budget is None else budget, least=1)
    check_count("seed", seed, least=0)
    check_flag("progress", progress or False)
    for operator in program_of(problem.phi).smoothed if method == "gradient" else ():
        if operator.smooth is None:
            raise FormulaError(f'`{operator.word}` has no smooth form. Pass method="search".')
