"""`optimize` beside stlpy, and `falsify` beside psy-taliro and uniform random search.

It prints the tables of "Finding inputs" in docs/performance.md, and fails if stlx misses a floor.
stlx gets its default arguments. The tests hold the same floors on seed 0 alone.
"""

import argparse
import math
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))
os.environ["STLX_NUMBA"] = "never"

import numpy as np
import plan_regions_optimize as study
from _problems import CARS, CARS_BOUNDS, CARS_DT, PLANNING, Planning, chasing_cars, targets
from other_problems import BUGS, PLANS, Task

import stlx

SEEDS = range(10)
PLANNING_SEEDS = [*SEEDS, *range(100, 130)]
"""Ten seeds are too few to show a rare miss."""
FLOORS = {
    "reach": 0.35,
    "either": 0.45,
    "narrow": 0.35,
    "door": 0.35,
    "targets, 25 steps": 0.45,
    "targets, 50 steps": 0.45,
}
"""The robustness that nine seeds of each ten must reach."""
MOST_CAR_SIMULATIONS = 15
"""On average over the seeds."""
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


def header(*names: str) -> None:
    print()
    row("problem", *names)
    print("|---|" + "--:|" * len(names))


def below_floor(name: str, values: Sequence[float], floor: float) -> Iterator[str]:
    for at in range(0, len(values), 10):
        low = [f"{value:.3f}" for value in values[at : at + 10] if not value >= floor]
        if len(low) > 1:
            yield f"{name}: {', '.join(low)} among ten seeds, where the floor is {floor}"


def planned(problem: Planning | Task, seed: int) -> tuple:
    options = {"dt": getattr(problem, "dt", 1), "seed": seed}
    return timed(partial(stlx.optimize, problem.phi, problem.simulate, problem.bounds, **options))


def by_chance(problem: Planning | Task, count: int) -> str:
    """The best of so many uniform inputs."""
    low, high = np.broadcast_arrays(*problem.bounds)
    inputs = np.random.default_rng(0).uniform(low, high, (count, *low.shape))
    values = problem.phi.robustness(problem.simulate(inputs), dt=getattr(problem, "dt", 1))
    return f"{values.max():.3f}"


def field_problem(name: str, seed: int) -> Planning:
    """Each seed of the targets has a layout of its own."""
    return PLANNING.get(name) or targets(int(name.split()[1]), seed)


def plans_in_a_row(name: str, problems: list, seeds: Sequence[int]) -> tuple[tuple, float]:
    """It prints the row, and gives the plans and their mean time."""
    plans, times = zip(*map(planned, problems, seeds), strict=True)
    values, seconds = [plan.robustness for plan in plans], float(np.mean(times))
    uniform = by_chance(problems[0], plans[0].simulations)
    row(name, f"{np.median(values):.3f}", f"{min(values):.3f}", f"{seconds:.1f} s", uniform)
    return plans, seconds


def planning(with_peers: bool) -> Iterator[str]:
    """Like each part, it prints its tables and yields the floors that are missed."""
    header("median", "worst", "mean time", "uniform")
    solved = {}
    for name, floor in FLOORS.items():
        problems = [field_problem(name, seed) for seed in PLANNING_SEEDS]
        plans, seconds = plans_in_a_row(name, problems, PLANNING_SEEDS)
        solved[name] = problems, plans, seconds
        yield from below_floor(name, [plan.robustness for plan in plans], floor)
    if with_peers:
        header("stlpy", "stlpy with no limits", "its time over ours")
        for name, each in solved.items():
            row(name, *by_stlpy(*each))


def by_stlpy(problems: list[Planning], plans: tuple, our_seconds: float) -> list[str]:
    """Its solver has one fixed seed, so it runs once, on the problem of seed 0."""
    import with_stlpy

    for problem, plan in zip(problems, plans, strict=True):
        np.testing.assert_allclose(plan.robustness, with_stlpy.robustness(problem, plan.inputs))
    attempts = [timed(partial(with_stlpy.plan, problems[0], limits)) for limits in (True, False)]
    cells = [
        f"{'none' if value is None else f'{value:.3f}'} in {seconds:.1f} s"
        for value, seconds in attempts
    ]
    won = [seconds for value, seconds in attempts if value is not None and value > 0]
    return [*cells, f"{min(won) / our_seconds:.1f}×" if won else ""]


def other_plans(with_peers: bool) -> Iterator[str]:
    header("median", "worst", "mean time", "uniform")
    for name, task in PLANS.items():
        plans, _ = plans_in_a_row(name, [task] * len(SEEDS), SEEDS)
        if not all(plan.satisfied for plan in plans):
            yield f"{name}: a seed did not satisfy the formula"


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
    is_violated = not task.phi.satisfied(task.simulate(bug.inputs), dt=task.dt)
    return bug.simulations if is_violated else None


def median_and_worst(counts: list[int | None]) -> str:
    """A dash stands for a seed that found nothing."""
    values = [math.inf if count is None else count for count in counts]
    return " / ".join("-" if x == math.inf else f"{x:g}" for x in (np.median(values), max(values)))


def falsifying(with_peers: bool) -> Iterator[str]:
    tasks = {name: Task(phi, chasing_cars, CARS_BOUNDS, CARS_DT) for name, phi in CARS.items()}
    tasks["a ball of radius 0.02 in a cube of 6 inputs"] = BALL
    for name, task in BUGS.items():
        tasks[name] = task._replace(simulate=partial(_one_run, task.simulate))
    tools = {"stlx": simulations_by_stlx, "uniform": partial(_by_name, "uniform")}
    if with_peers:
        tools["psy-taliro, dual annealing"] = partial(_by_name, "DualAnnealing")
        tools["psy-taliro, uniform"] = partial(_by_name, "UniformRandom")
    header(*tools)
    for name, task in tasks.items():
        counts = {tool: [search(task, seed) for seed in SEEDS] for tool, search in tools.items()}
        row(name, *map(median_and_worst, counts.values()))
        ours = counts["stlx"]
        if name in CARS and (None in ours or np.mean(ours) > MOST_CAR_SIMULATIONS):
            yield f"{name}: {ours} simulations, where the mean may be {MOST_CAR_SIMULATIONS}"


def _by_name(optimiser: str, task: Task, seed: int) -> int | None:
    return simulations_by_peer(task, optimiser, seed)


def _one_run(simulate: Callable, inputs: np.ndarray) -> dict[str, np.ndarray]:
    return {name: x[0] for name, x in simulate(inputs[None]).items()}


def finds_a_small_ball(seed: int) -> bool:
    centre = np.random.default_rng(seed).uniform(0.1, 0.9, 6)

    def distance(x: np.ndarray) -> np.ndarray:
        return np.linalg.norm(x - centre, axis=-1, keepdims=True)

    bug = stlx.falsify(stlx.parse("d > 0.01"), distance, (np.zeros(6), 1), seed=seed)
    return bool(distance(bug.inputs)[0] <= 0.01)


def other_floors(with_peers: bool) -> Iterator[str]:
    """These have no table."""
    for seed in SEEDS:
        if not finds_a_small_ball(seed):
            yield f"a ball of radius 0.01: seed {seed} did not find it"
    # Most climbs start this plan's second stay one sample too late, and so reach only 0.037.
    phi = study.TASKS["phi1"] & study.ARRIVES & study.IS_SLOW
    values = [phi.robustness(study.solve("phi1", seed), padding=-np.inf) for seed in SEEDS]
    yield from below_floor("the paper's tightest plan", values, study.MARGIN)


def main() -> None:
    parts = {part.__name__: part for part in (planning, other_plans, falsifying, other_floors)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--no-peers", action="store_true", help="skip stlpy and psy-taliro")
    chosen = parser.parse_args()
    misses = [miss for name in chosen.parts or parts for miss in parts[name](not chosen.no_peers)]
    if misses:
        sys.exit("\n".join(["Floors were missed:", *misses]))


if __name__ == "__main__":
    main()
