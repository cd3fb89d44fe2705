"""`probability`."""

from dataclasses import replace
from typing import Any

import numpy as np

from stlx.backend import choose
from stlx.chance import binomial, rare
from stlx.chance.noise import Noise, checked_shape
from stlx.chance.recorded import of_recorded_runs
from stlx.chance.result import Probability, verdict_of
from stlx.chance.trials import Trials
from stlx.errors import FormulaError, SignalError
from stlx.evaluation.inputs.options import check_count, check_flag, check_method
from stlx.simulation.progress import Progress, keeping_the_best
from stlx.simulation.simulator import Simulator
from stlx.syntax.formulas import Formula, as_formula

_METHODS = ("sample", "rare")
_BUDGET = 100_000


def probability(
    phi: Formula,
    data: Any,
    confidence: float = 0.95,
    *,
    noise: Any = None,
    at_least: float | None = None,
    method: str = "sample",
    budget: int | None = None,
    batched: bool = True,
    seed: int = 0,
    progress: bool | None = None,
    dt: float | None = None,
    times: Any = None,
    params: Any = None,
    padding: str | float = "last",
    lengths: Any = None,
    dense: bool | None = None,
) -> Probability:
    """The chance that `phi` is satisfied, from independent runs or from a simulator.

    A run that gives NaN fails, with a warning. Ctrl-C, or an error from the simulator, is raised
    with the estimate so far as its `.best`. It needs the extra `chance`.

    Args:
        phi: The requirement.
        data: A batch of independent runs, or a list of logs or frames. Or else a simulator: a
            function from standard normal noise of shape `(N, *noise)` to a batch of `N` runs.
        confidence: That of the interval, the verdict and the margin.
        noise: The shape of the noise of one run. It is of the framework that `stlx.use` names.
        at_least: A claim about the chance, to decide. A simulator stops once it is decided.
        method: `"sample"` counts the runs that hold. `"rare"` follows the robustness down to
            failures that are too rare for that, and its interval is approximate.
        budget: The most runs to simulate. The default is 100,000.
        batched: If False, the simulator takes the noise of one run, and gives that run.
        seed: The same seed gives the same result.
        progress: Whether to show a bar. By default a terminal gets one, if the work is long.
        dt: As for `satisfied`, and so are `times`, `params`, `padding`, `lengths` and `dense`.

    Returns:
        An object with the estimate `.value` and `.failure`, which is `1 - value`; the interval
        `.low` and `.high`; `.verdict`; the count of `.simulations`; the data of the `.worst` run;
        and `.margin(share)`, a robustness that this share of all runs reach.

    >>> stlx.probability(stlx.parse("always x < 5"), np.zeros((10, 3)), at_least=0.9).verdict
    'unknown'
    >>> walk = lambda z: np.cumsum(z, axis=1)
    >>> stlx.probability(stlx.parse("always x < 5"), walk, noise=3, at_least=0.9).verdict
    'holds'
    """
    phi, confidence = as_formula(phi), binomial.checked_share("confidence", confidence)
    if at_least is not None:
        at_least = binomial.checked_share("at_least", at_least)
    check_method(method, _METHODS)
    if not phi.signals:
        raise FormulaError(f"`{phi}` reads no signal, so nothing is left to chance.")
    binomial.special()  # A missing extra is reported before any work.
    options = {"dt": dt, "times": times, "params": params, "padding": padding}
    options |= {"lengths": lengths, "dense": dense}
    simulator = Simulator(phi, data, options, batched)

    if not callable(data):
        _refuse_for_recorded_runs(noise, method, budget, batched)
        found = of_recorded_runs(simulator, data, confidence)
        verdict = None if at_least is None else verdict_of(found.low, found.high, at_least)
        return replace(found, verdict=verdict, _at_least=at_least)

    shape, budget = checked_shape(noise), _BUDGET if budget is None else budget
    simulator.check_arguments()
    check_count("budget", budget, least=rare.LEAST_BUDGET if method == "rare" else 1)
    check_count("seed", seed, least=0)
    check_flag("progress", progress or False)
    backend, device = choose([])
    source = Noise(shape, np.random.default_rng(seed), backend, backend.default_float(), device)
    bar = Progress("probability", int(budget), progress)
    return _simulated(Trials(simulator, source, int(budget), confidence, bar), method, at_least)


def _simulated(trials: Trials, method: str, at_least: float | None) -> Probability:
    levels = rare.SubsetSimulation(trials, at_least) if method == "rare" else None

    def result() -> Probability:
        found = trials.result(at_least) if levels is None else levels.result()
        return replace(found, _could_stop=at_least is not None)

    with keeping_the_best(lambda: result() if trials.tally.runs else None, trials.show):
        if levels is None:
            trials.sample(at_least)
        else:
            levels.run()
    trials.tally.warn_of_nan()
    return result()


def _refuse_for_recorded_runs(noise: Any, method: str, budget: Any, batched: Any) -> None:
    for option, is_given in [
        ("noise", noise is not None),
        ('method="rare"', method == "rare"),
        ("budget", budget is not None),
        ("batched", batched is not True),
    ]:
        if is_given:
            raise SignalError(
                f"`{option}` is for a simulator, but these runs are given. Leave it out, or pass "
                "the function that makes runs from noise."
            )
