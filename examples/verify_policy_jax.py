"""Bound a trained policy's chance of failure in gusts, and train it again on its worst runs."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import Array, Arrays, options, save
from train_policy_jax import CENTRE, DT, GOAL, OBSTACLE, PHI, SAMPLES, descend, roll_out, train

import stlx

GUSTS = 0.4
"""Their standard deviation, where the policy pushes by at most 1."""
NOISE = 1 + SAMPLES, 2
"""A row for the start, and one for each gust."""
SMOOTH = stlx.Recurrent(PHI, dt=DT, semantics=stlx.LogSumExp(20))


@jax.jit
def in_gusts(weights: Arrays, z: Array) -> tuple[Array, Array]:
    """The smooth robustness and the path of each run."""
    starts = CENTRE + jax.scipy.stats.norm.cdf(z[:, 0]) - 0.5  # Uniform, as in training.
    return roll_out(weights, starts, SMOOTH, GUSTS * z[:, 1:].swapaxes(0, 1))


def verify(weights: Arrays):
    with stlx.use("jax"):
        return stlx.probability(PHI, lambda z: in_gusts(weights, z)[1], noise=NOISE, dt=DT)


def train_on_the_worst(weights: Arrays, seed: int) -> Arrays:
    def loss(weights: Arrays, key: Array) -> Array:
        robustness, _ = in_gusts(weights, jax.random.normal(key, (512, *NOISE)))
        return -stlx.cvar(robustness, 0.05)

    return descend(loss, weights, jax.random.key(seed), steps=300, rate=0.01)


def main() -> None:
    chosen = options(__file__, __doc__, seed=True)
    calm = train(chosen.seed)
    policies = {"trained in calm": calm, "then on cvar": train_on_the_worst(calm, chosen.seed)}
    figure, panels = plt.subplots(
        1, 2, figsize=(9, 2.6), sharex=True, sharey=True, layout="constrained"
    )
    for axes, (name, weights) in zip(panels, policies.items(), strict=True):
        found = verify(weights)
        print(f"{name}: {found}\n99% of runs have a robustness of {found.margin(0.99):+.3f}")
        axes.add_patch(plt.Circle(*OBSTACLE, color="tab:red", alpha=0.3))
        axes.add_patch(plt.Circle(*GOAL, color="tab:green", alpha=0.3))
        _, paths = in_gusts(weights, np.random.default_rng(0).normal(size=(30, *NOISE)))
        axes.plot(*paths.T, color="tab:blue", linewidth=0.4, alpha=0.6)
        axes.plot(*found.worst.T, color="black", label=f"the worst of {found.simulations:,}")
        axes.set(aspect="equal", title=f"{name}: fails in at most {1 - found.low:.3%}")
        axes.legend(loc="lower left", fontsize="small")
    save(figure, chosen.out)


if __name__ == "__main__":
    main()
