"""`optimize` beside stlpy, and `falsify` beside psy-taliro and uniform random search.

It prints Markdown tables with every seed. stlx gets its default arguments.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))
os.environ["STLX_NUMBA"] = "never"

import numpy as np
from _problems import CARS, CARS_BOUNDS, CARS_DT, PLANNING, Planning, chasing_cars, targets
from other_problems import BUGS, PLANS, Task

import stlx

SEEDS, MORE_SEEDS = range(10), range(100, 130)
BUDGET = 1500
CENTRE = np.array([0.31, 0.74, 0.58, 0.22, 0.67, 0.45])
BALL = Task(
    stlx.parse("always distance > 0.02"),
    lambda x: np.linalg.norm(x - CENTRE, axis=-1, keepdims=True),
    (np.zeros(6), 1),
)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def timed(job: Callable[[], object]) -> tuple:
    start = time.perf_counter()
    return job(), time.perf_counter() - start


def listed(values: Iterable[float]) -> str:
    return " ".join(f"{value:.3f}" for value in values)


def planned(problem: Planning | Task, seed: int) -> tuple:
    options = {"dt": getattr(problem, "dt", 1), "seed": seed}
    return timed(partial(stlx.optimize, problem.phi, problem.simulate, problem.bounds, **options))


def by_chance(problem: Planning | Task, count: int) -> str:
    """The best of so many uniform inputs."""
    low, high = np.broadcast_arrays(*problem.bounds)
    inputs = np.random.default_rng(0).uniform(low, high, (count, *low.shape))
    values = problem.phi.robustness(problem.simulate(inputs), dt=getattr(problem, "dt", 1))
    return f"{values.max():.3f}"


def for_each_seed(seeds: range) -> dict[str, list[Planning]]:
    problems = {name: [problem] * len(seeds) for name, problem in PLANNING.items()}
    return problems | {f"targets, {n} steps": [targets(n, s) for s in seeds] for n in (25, 50)}


def planning() -> None:
    """stlpy's solver has one fixed seed, so it runs once, on the problem of seed 0."""
    import with_stlpy

    row(
        "problem",
        "stlx, each seed",
        "mean time",
        "uniform",
        "stlpy",
        "stlpy with no limits",
        "its time over ours",
    )
    print("|---|---|--:|--:|--:|--:|--:|")
    for name, each in for_each_seed(SEEDS).items():
        plans, times = zip(*map(planned, each, SEEDS), strict=True)
        for problem, plan in zip(each, plans, strict=True):
            np.testing.assert_allclose(plan.robustness, with_stlpy.robustness(problem, plan.inputs))
        attempts = [timed(partial(with_stlpy.plan, each[0], limits)) for limits in (True, False)]
        cells = [
            f"{'none' if value is None else f'{value:.3f}'} in {seconds:.1f} s"
            for value, seconds in attempts
        ]
        won = [seconds for value, seconds in attempts if value is not None and value > 0]
        ratio = f"{min(won) / np.mean(times):.1f}×" if won else ""
        found = listed(plan.robustness for plan in plans)
        uniform = by_chance(each[0], plans[0].simulations)
        row(name, found, f"{np.mean(times):.1f} s", uniform, *cells, ratio)


def more_seeds() -> None:
    """Ten seeds are too few to show a rare miss."""
    row("problem", "median", "the three worst")
    print("|---|--:|---|")
    for name, each in for_each_seed(MORE_SEEDS).items():
        values = sorted(plan.robustness for plan, _ in map(planned, each, MORE_SEEDS))
        row(name, f"{np.median(values):.3f}", listed(values[:3]))


class Violated(Exception):
    pass


def simulations_by_peer(task: Task, optimiser: str, seed: int) -> int | None:
    """Every tool gets the same simulator and monitor, and is stopped at its first violation."""
    (low, high), count = np.broadcast_arrays(*task.bounds), 0

    def robustness(inputs: np.ndarray) -> float:
        nonlocal count
        count += 1
        value = float(task.phi.robustness(task.simulate(inputs.reshape(low.shape)), dt=task.dt))
        if value < 0:
            raise Violated
        return value

    with suppress(Violated):
        if optimiser == "uniform":
            for inputs in np.random.default_rng(seed).uniform(low, high, (BUDGET, *low.shape)):
                robustness(inputs)
        else:
            _with_taliro(robustness, low.ravel(), high.ravel(), optimiser, seed)
        return None
    return count


def _with_taliro(
    robustness: Callable, low: np.ndarray, high: np.ndarray, name: str, seed: int
) -> None:
    import staliro.optimizers

    @staliro.costfunc
    def cost(inputs: staliro.Inputs) -> float:
        return robustness(np.array(inputs.sample.values))

    ranges = {f"u{k}": (float(a), float(b)) for k, (a, b) in enumerate(zip(low, high, strict=True))}
    options = staliro.TestOptions(static_inputs=ranges, iterations=BUDGET, seed=seed + 1)
    staliro.test(cost, getattr(staliro.optimizers, name)(), options)


def simulations_by_stlx(task: Task, seed: int) -> int | None:
    options = {"batched": False, "budget": BUDGET, "dt": task.dt, "seed": seed}
    bug = stlx.falsify(task.phi, task.simulate, task.bounds, **options)
    return None if bug.satisfied else bug.simulations


def falsifying() -> None:
    """A dash is a seed that found nothing. It counts as the whole budget in the mean."""
    tasks = {name: Task(phi, chasing_cars, CARS_BOUNDS, CARS_DT) for name, phi in CARS.items()}
    tasks["a ball of radius 0.02 in a cube of 6 inputs"] = BALL
    for name, task in BUGS.items():
        tasks[name] = task._replace(simulate=partial(_one_run, task.simulate))
    tools = {
        "stlx": simulations_by_stlx,
        "psy-taliro, dual annealing": partial(_by_name, "DualAnnealing"),
        "psy-taliro, uniform": partial(_by_name, "UniformRandom"),
        "uniform": partial(_by_name, "uniform"),
    }
    row("problem", "tool", "simulations, each seed", "mean")
    print("|---|---|---|--:|")
    for name, task in tasks.items():
        for at, (tool, search) in enumerate(tools.items()):
            counts = [search(task, seed) for seed in SEEDS]
            mean = f"{np.mean([count or BUDGET for count in counts]):.1f}"
            row("" if at else name, tool, " ".join(str(count or "-") for count in counts), mean)


def _by_name(optimiser: str, task: Task, seed: int) -> int | None:
    return simulations_by_peer(task, optimiser, seed)


def _one_run(simulate: Callable, inputs: np.ndarray) -> dict[str, np.ndarray]:
    return {name: x[0] for name, x in simulate(inputs[None]).items()}


def other_plans() -> None:
    row("problem", "stlx, each seed", "mean time", "uniform")
    print("|---|---|--:|--:|")
    for name, task in PLANS.items():
        plans, times = zip(*[planned(task, seed) for seed in SEEDS], strict=True)
        found = listed(plan.robustness for plan in plans)
        row(name, found, f"{np.mean(times):.1f} s", by_chance(task, plans[0].simulations))


def main() -> None:
    parts = {part.__name__: part for part in (planning, more_seeds, other_plans, falsifying)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    for name in parser.parse_args().parts or parts:
        parts[name]()
        print()


if __name__ == "__main__":
    main()
