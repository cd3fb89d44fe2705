"""`Planner` beside a hand-written MPPI, on NumPy and under `jax.jit`.

It prints the tables of "Closed loop" in docs/performance.md, and fails if stlx misses a floor.
"""

import gc
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).parents[1]))

import numpy as np
from loop_problems import ERRAND, LOOPS, PATROL, ControlTask
from timing import readable

import stlx

Array = Any
Control = Callable[[dict[str, Array], Array], Array]

SEEDS = range(20)
FLOORS = {"errand": 19, "errand, from within an obstacle": 19, "patrol": 18}
ROUNDS, ROLLOUTS, SPREAD, SHARPNESS = 3, 256, 0.25, 20


def mppi_round(loop: ControlTask, mean: Array, noise: Array, past: Any, state: Array) -> Array:
    """`past` joins the samples so far to a prediction, and gives the options of `robustness`."""
    xp, (low, high) = stlx.namespace(noise), loop.bounds
    inputs = xp.clip(mean + SPREAD * (high - low) * noise, low, high)
    data, options = past(loop.simulate(inputs, state))
    smooth = loop.phi.robustness(data, dt=loop.dt, semantics=stlx.LogSumExp(10), **options)
    smooth = xp.clip(smooth, -1e9, 1e9)  # A flag is infinite.
    weights = xp.exp(SHARPNESS * (smooth - xp.max(smooth)) / (xp.std(smooth) * 4 + 1e-9))
    return xp.tensordot(weights / xp.sum(weights), inputs, axes=1)


def mppi(loop: ControlTask, seed: int) -> Control:
    rng, samples, plan = np.random.default_rng(seed), [], [sum(loop.bounds) / 2]

    def control(sample: dict[str, Array], state: Array) -> Array:
        samples.append(sample)
        before = {name: np.array([each[name] for each in samples]) for name in loop.phi.signals}

        def past(predicted: dict[str, Array]) -> Any:
            data = {}
            for name, x in before.items():
                ahead = predicted[name]
                batch = ahead.shape[: ahead.ndim - x.ndim]
                data[name] = np.concatenate(
                    [np.broadcast_to(x, batch + x.shape), ahead], len(batch)
                )
            return data, {}

        mean = plan[0]
        for _ in range(ROUNDS):
            mean = mppi_round(loop, mean, rng.normal(size=(ROLLOUTS, *mean.shape)), past, state)
        plan[0] = np.concatenate([mean[1:], mean[-1:]])
        return mean[0]

    return control


def jitted_mppi(loop: ControlTask, seed: int) -> Control:
    """One compiled call for each step. The past lies in a buffer as long as the run."""
    import jax
    import jax.numpy as jnp

    horizon = len(loop.bounds[0])

    @jax.jit
    def step(mean: Array, key: Array, before: Any, count: Array, sample: Any, state: Array) -> Any:
        before = {name: x.at[count].set(sample[name]) for name, x in before.items()}

        def past(predicted: dict[str, Array]) -> Any:
            data = {}
            for name, x in before.items():
                ahead = predicted[name]
                whole = jnp.broadcast_to(x, ahead.shape[:-2] + x.shape)
                data[name] = jax.lax.dynamic_update_slice_in_dim(
                    whole, ahead, count + 1, whole.ndim - 2
                )
            return data, {"lengths": count + 1 + horizon}

        key, *keys = jax.random.split(key, ROUNDS + 1)
        for each in keys:
            noise = jax.random.normal(each, (ROLLOUTS, *mean.shape))
            mean = mppi_round(loop, mean, noise, past, state)
        return mean[0], [jnp.concatenate([mean[1:], mean[-1:]]), key, before, count + 1]

    before = {name: jnp.zeros((loop.steps + horizon, 2)) for name in loop.phi.signals}
    kept = [jnp.asarray(sum(loop.bounds) / 2), jax.random.key(seed), before, jnp.int32(0)]

    def control(sample: dict[str, Array], state: Array) -> Array:
        command, kept[:] = step(*kept, sample, state)
        return np.asarray(command)

    return control


def planner(loop: ControlTask, seed: int) -> Control:
    made = stlx.Planner(loop.phi, loop.simulate, loop.bounds, dt=loop.dt, seed=seed, **loop.options)
    return lambda sample, state: np.asarray(made.step(sample, state).inputs)[0]


def jitted_planner(loop: ControlTask, seed: int) -> Control:
    import jax

    bounds = tuple(map(jax.numpy.asarray, loop.bounds))
    return planner(replace(loop, simulate=jax.jit(loop.simulate), bounds=bounds), seed)


def timed(loop: ControlTask, control: Control, seed: int) -> tuple[bool, list[float]]:
    """Whether the run met its requirement, and the time of each step."""
    durations = []

    def timing(sample: dict[str, Array], state: Array) -> Array:
        start, command = time.perf_counter(), control(sample, state)
        durations.append(time.perf_counter() - start)
        return command

    return loop.is_met(loop.run(timing, seed)), durations


def contest(name: str, loop: ControlTask, ours: Any, theirs: Any, seeds: range) -> int:
    """In turns. A step's time is the mean, without the first five, in which JAX compiles."""
    runs = [[timed(loop, make(loop, seed), seed) for make in (ours, theirs)] for seed in seeds]
    met = [sum(run[who][0] for run in runs) for who in (0, 1)]
    each = [float(np.mean([run[who][1][5:] for run in runs])) for who in (0, 1)]
    cells = [f"{count} of {len(seeds)} | {readable(x)}" for count, x in zip(met, each, strict=True)]
    print(f"| {name} | {' | '.join(cells)} | {each[0] / each[1]:.2g}× |", flush=True)
    return met[0]


def growth() -> None:
    loop = replace(PATROL, steps=1050)
    durations = timed(loop, planner(loop, 0), 0)[1]
    control, sizes = planner(loop, 0), {}
    state, rng = loop.start, np.random.default_rng(0)
    tracemalloc.start()
    for step in range(1001):  # `ControlTask.run` would keep every sample.
        state = loop.plant(state, control(loop.measured(state), state), rng)
        if step in (100, 1000):
            sys._clear_type_cache()  # It keeps up to 4,096 of the names that NumPy looks up.
            gc.collect()
            sizes[step] = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    for step in 100, 1000:
        each = readable(float(np.mean(durations[step - 50 : step + 50])))
        print(f"Around step {step:,} of the patrol: {each}, and {sizes[step] / 1e3:.0f} kB kept.")


def main() -> None:
    print("| problem | `Planner` meets it | a step | MPPI meets it | a step | ratio |")
    print("|---|--:|--:|--:|--:|--:|")
    met = {name: contest(name, loop, planner, mppi, SEEDS) for name, loop in LOOPS.items()}
    for name, loop in ("errand", ERRAND), ("patrol", PATROL):
        contest(f"{name}, on JAX", loop, jitted_planner, jitted_mppi, range(5))
    growth()
    if missed := [name for name, floor in FLOORS.items() if met[name] < floor]:
        sys.exit(f"Below its floor: {', '.join(missed)}")


if __name__ == "__main__":
    main()
