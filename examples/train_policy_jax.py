"""Train a policy to steer round an obstacle and park, by differentiating through `jax.lax.scan`.

The requirement is stepped beside the dynamics. Its last value is the robustness of the whole run.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from _common import Array, Arrays, options, progress, save
from jax.example_libraries import optimizers

import stlx

DT, SAMPLES = 0.2, 40
CALM = np.zeros(SAMPLES)
CENTRE = np.array([-2.0, 0.3])
"""Runs start within 0.5 of it."""
OBSTACLE, GOAL = ((0.0, -0.2), 0.7), ((2.0, 0.0), 0.3)

p = stlx.signal("p", dim=2)
PARKS = stlx.eventually(stlx.historically(stlx.inside_ball(p, *GOAL), (0, 1)))
PHI = stlx.always(~stlx.inside_ball(p, *OBSTACLE)) & PARKS


def roll_out(
    weights: Arrays, starts: Array, cell: stlx.Recurrent, gusts: Array = CALM
) -> tuple[Array, Array]:
    """The robustness and the path of each run. The first axis of the `gusts` is time."""

    def step(carry: tuple, gust: Array) -> tuple:
        position, velocity, state = carry
        state, robustness = cell.step(state, {"p": position})
        seen = jnp.concatenate([position, velocity], axis=-1)
        push = jnp.tanh(jnp.tanh(seen @ weights["w1"] + weights["b1"]) @ weights["w2"])
        after = position + DT * velocity, velocity + DT * (push + gust), state
        return after, (robustness, position)

    start = starts, jnp.zeros_like(starts), cell.init({"p": starts})
    _, (so_far, path) = jax.lax.scan(step, start, gusts)
    return so_far[-1], path.swapaxes(0, 1)


def random_starts(key: Array, count: int) -> Array:
    return CENTRE + jax.random.uniform(key, (count, 2), minval=-0.5, maxval=0.5)


def descend(loss: Callable, weights: Arrays, key: Array, steps: int, rate: float) -> Arrays:
    """Adam on `loss(weights, key)`, with a new key at each step."""
    begin, update, weights_of = optimizers.adam(lambda step: rate * (1 - step / steps))

    @jax.jit
    def improve(adam: Array, step: int) -> Array:
        gradient = jax.grad(loss)(weights_of(adam), jax.random.fold_in(key, step))
        return update(step, optimizers.clip_grads(gradient, 1.0), adam)

    adam = begin(weights)
    for step in progress(steps, "training"):
        adam = improve(adam, step)
    return weights_of(adam)


def train(seed: int, steps: int = 600) -> Arrays:
    cell = stlx.Recurrent(PHI, dt=DT, semantics=stlx.LogSumExp(20))

    def loss(weights: Arrays, key: Array) -> Array:
        return -roll_out(weights, random_starts(key, 64), cell)[0].mean()

    first, second = jax.random.split(jax.random.key(seed))
    w1 = 0.5 * jax.random.normal(first, (4, 32))
    weights = {"w1": w1, "b1": jnp.zeros(32), "w2": jnp.zeros((32, 2))}
    return descend(loss, weights, second, steps, rate=0.02)


def judge(weights: Arrays) -> tuple[Array, Array]:
    """By exact robustness, from starts that it was not trained on."""
    return roll_out(weights, random_starts(jax.random.key(999), 500), stlx.Recurrent(PHI, dt=DT))


def main() -> None:
    chosen = options(__file__, __doc__, seed=True)
    robustness, paths = map(np.asarray, judge(train(chosen.seed)))
    outcome = f"{np.mean(robustness > 0):.1%} of {len(paths)} new starts satisfy the requirement"
    print(f"{outcome}; the least robustness is {robustness.min():+.3f}")
    figure, axes = plt.subplots(figsize=(8, 3.8), layout="constrained")
    axes.add_patch(plt.Circle(*OBSTACLE, color="tab:red", alpha=0.3, label="avoid"))
    axes.add_patch(plt.Circle(*GOAL, color="tab:green", alpha=0.3, label="park for 1 s"))
    axes.plot(*paths[:40].T, color="tab:blue", linewidth=0.6)
    axes.plot(*paths[:40, 0].T, ".", color="tab:blue", label="starts")
    axes.set(aspect="equal", title=outcome)
    axes.legend(loc="lower right")
    save(figure, chosen.out)


if __name__ == "__main__":
    main()
