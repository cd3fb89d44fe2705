"""`probability` beside sentil on a random walk; and its promises, and a plan's, over many seeds."""

import math
import time
import warnings
from collections.abc import Callable

import numpy as np
import sentil
from rare_events import EVENTS
from scipy import stats
from timing import Rows, print_table, readable, seconds, times

import stlx

STEPS, RUNS = 100, 100_000
SEEDS = range(20)


def walk(z: np.ndarray) -> np.ndarray:
    return np.cumsum(z, axis=1)


def their_walk() -> sentil.StochasticSystem:
    step = sentil.SimExpr.prev(0) + sentil.SimExpr.noise(0)
    start, noise = sentil.SimExpr.constant(0.0), sentil.NoiseModel.gaussian(0, 1)
    return sentil.SimModel(["x"], 1.0, STEPS, [start], [step], [noise]).to_stochastic_system()


def chance_of_passing(limit: float) -> float:
    """That the walk ever does, by carrying the density of those that have not along a fine grid."""
    width = 0.02
    places = limit - width * (np.arange(round((limit + 70) / width)) + 0.5)
    kernel = width * stats.norm.pdf(width * np.arange(-450, 451))
    mass, passed = width * stats.norm.pdf(places), stats.norm.sf(limit)
    for _ in range(STEPS - 1):
        passed += mass @ stats.norm.sf(limit - places)
        mass = np.convolve(mass, kernel, "same")
    return float(passed)


def sampling() -> Rows:
    """sentil's own sampler only adds noise to each sample of a trace, so it gets both jobs."""
    system, flat = their_walk(), sentil.Trace(np.arange(STEPS, dtype=float), {"x": np.zeros(STEPS)})
    lifting = sentil.LiftingRegistry()
    lifting.register("x", sentil.NoiseModel.gaussian(0, 1))
    below = sentil.Formula.parse("always (x < 20)")
    claim = sentil.Formula.parse("P>=0.9 (always (x < 3))")
    for title, ours, theirs, truth in [
        (
            "a walk of 100 steps",
            lambda: stlx.probability(stlx.parse("always x < 20"), walk, noise=STEPS).value,
            lambda: np.mean([below.robustness(system.simulate(k)) > 0 for k in range(RUNS)]),
            1 - chance_of_passing(20),
        ),
        (
            "noise on 100 samples",
            lambda: stlx.probability(stlx.parse("always x < 3"), lambda z: z, noise=STEPS).value,
            lambda: claim.check(flat, lifting, sentil.SmcConfig(RUNS)).probability,
            stats.norm.cdf(3) ** STEPS,
        ),
    ]:
        error = math.sqrt(truth * (1 - truth) / RUNS)
        np.testing.assert_allclose([ours(), theirs()], truth, rtol=0, atol=4 * error)
        own, other = seconds([ours, theirs])
        yield f"10⁵ runs of {title}", f"{readable(own)}, {times(other / own)} sentil"


def rare_walk() -> Rows:
    system, truth = their_walk(), chance_of_passing(52)
    phi, claim = (
        stlx.parse("always x < 52"),
        sentil.Formula.parse("P>=0.9 (always[0,100] (x < 52))"),
    )

    def ours(seed: int) -> float:
        return stlx.probability(phi, walk, noise=STEPS, method="rare", seed=seed).failure

    def theirs(particles: int) -> Callable[[int], float]:
        return lambda seed: (
            claim.check_rare_event(
                system, sentil.RareEventConfig(particles, 0.0, seed)
            ).violation_probability
        )

    for name, estimate, seeds in [
        ("stlx", ours, SEEDS),
        ("sentil with 100 particles", theirs(100), SEEDS),
        ("sentil with its default of 4,096", theirs(4096), range(5)),
    ]:
        start = time.perf_counter()
        ratios = np.array([estimate(seed) for seed in seeds]) / truth
        each = (time.perf_counter() - start) / len(seeds)
        error = np.sqrt(np.mean((ratios - 1) ** 2))
        yield (
            f"a walk that fails with a chance of {truth:.2g}: {name}, {len(seeds)} seeds",
            f"{readable(each)}, root mean square error {error:.0%}",
        )


def rare_events() -> Rows:
    for name, (text, simulate, noise, truth) in EVENTS.items():
        results = [
            stlx.probability(stlx.parse(text), simulate, noise=noise, method="rare", seed=seed)
            for seed in range(100)
        ]
        ratios = np.array([found.failure for found in results]) / truth
        covered = sum(found.low < 1 - truth < found.high for found in results)
        yield (
            f"{name}, 100 seeds",
            f"{ratios.min():.2f} to {ratios.max():.2f} of the truth; {covered} intervals hold it",
        )


def early_stop() -> Rows:
    """The claim is the true chance, so that either verdict is wrong for one a hair away."""
    for claim in 0.5, 0.9, 0.99:
        phi = stlx.signal("x") < stats.norm.ppf(claim)
        results = [
            stlx.probability(phi, lambda z: z, noise=2, at_least=claim, seed=seed)
            for seed in range(1000)
        ]
        verdicts = [found.verdict for found in results]
        overstated = sum(found.margin(claim) > 0 for found in results)
        yield (
            f"a claim of {claim}, at that very chance, 1,000 seeds",
            f"{verdicts.count('holds')} hold, {verdicts.count('violated')} are violated; "
            f"{overstated} margins are too high",
        )


def plans() -> Rows:
    p = stlx.signal("p", dim=2)
    problems = {
        "arrive": (
            stlx.parse("eventually[19,19] x > 5"),
            lambda u, z: walk(u[..., 0] + 0.3 * z[..., 0]),
            (-np.ones((20, 1)), 1),
        ),
        "reach and avoid": (
            stlx.eventually(stlx.inside_box(p, (7, 8), (8, 9)))
            & stlx.always(~stlx.inside_box(p, (3, 4), (5, 6))),
            lambda u, z: walk(walk(u + 0.004 * z)),
            (np.full((15, 2), -0.5), 0.5),
        ),
    }
    least = (5 + stats.norm.ppf(0.95) * 0.3 * math.sqrt(20)) ** 2 / 20
    yield "arrive: the least cost for 95%", f"{least:.3g}"
    for name, problem in problems.items():
        for method in "gradient", "search", "sample":
            start = time.perf_counter()
            chances, costs, shown = np.transpose([_planned(*problem, method, k) for k in SEEDS])
            each = (time.perf_counter() - start) / len(SEEDS)
            yield (
                f"{name} with a chance of 95%, by {method}, 20 seeds",
                f"{readable(each)}; {shown.sum():.0f} satisfied; on fresh noise "
                f"{chances.min():.1%} to {chances.max():.1%}; median cost {np.median(costs):.3g}",
            )


def _planned(
    phi: stlx.Formula, simulate: Callable, bounds: tuple, method: str, seed: int
) -> tuple[float, float, bool]:
    def effort(u: np.ndarray, data: np.ndarray) -> np.ndarray:
        return np.sum(u**2, axis=(-2, -1))

    shape = bounds[0].shape
    plan = stlx.optimize(phi, simulate, bounds, method=method, cost=effort, noise=shape, seed=seed)
    fresh = np.random.default_rng([seed, 2]).normal(size=(200_000, *shape))
    chance = phi.satisfied(simulate(plan.inputs, fresh)).mean()
    return chance, effort(plan.inputs, plan.data), plan.satisfied


if __name__ == "__main__":
    warnings.simplefilter("error", stlx.StlxWarning)
    print_table([sampling, rare_walk, rare_events, early_stop, plans])
