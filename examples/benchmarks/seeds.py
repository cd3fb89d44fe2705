"""Whether the examples that train something reach their stated outcome from many seeds.

It prints a Markdown table, and fails if an outcome is missed more often than is allowed. The tests
hold one seed of each example to the same floors.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

sys.path.append(str(Path(__file__).parents[1]))

import fit_bump
import fit_bump_jax
import gymnasium as gym
import numpy as np
import predict_sequence
import reward_gymnasium
import structure_latent
import torch
import train_policy_jax
from _common import Array, bump_samples


def is_flattened(script: ModuleType, samples: Array, plain: Array, regularised: Array) -> bool:
    """Only the fit with the formula has a flat top, and it still follows the samples."""
    return (
        script.FLAT_TOP.robustness(plain, dt=script.DT) < -0.02
        and script.FLAT_TOP.robustness(regularised, dt=script.DT) > -0.002
        and np.sqrt(np.mean((regularised - samples) ** 2)) < 0.13
    )


def is_settled(plain: tuple[float, float], regularised: tuple[float, float]) -> bool:
    """Far more roll-outs satisfy the formula, at little cost in the short term."""
    (plain_error, plain_share), (error, share) = plain, regularised
    return error < 1.25 * plain_error < 0.15 and share > max(0.8, plain_share + 0.5)


def is_as_meant(outcome: tuple[Array, Array, float]) -> bool:
    """Each latent value decodes to its own level, and new curves get the value meant for them."""
    _, robustness, share = outcome
    return bool(torch.all(robustness > 0)) and share > 0.95


def is_parked(robustness: Array, paths: Array) -> bool:
    """Every run has a margin, and the cell that was stepped beside it agrees with the formula."""
    offline = train_policy_jax.PHI.robustness(np.asarray(paths), dt=train_policy_jax.DT)
    return np.min(robustness) > 0.2 and np.allclose(robustness, offline, rtol=1e-7, atol=1e-6)


def flattens(script: ModuleType, seed: int) -> bool:
    times = script.DT * np.arange(40)
    samples = bump_samples(times, seed)
    fits = [script.fit(times, samples, weight, seed, steps=1500) for weight in (0, 2)]
    return is_flattened(script, samples, *fits)


def settles(seed: int) -> bool:
    models = [predict_sequence.train(weight, seed, steps=500) for weight in (0, 0.1)]
    unseen = predict_sequence.signals(300)
    return is_settled(*[predict_sequence.outcome(model, unseen) for model in models])


def orders_the_modes(seed: int, weight: float = 4, **options: int) -> bool:
    return is_as_meant(structure_latent.outcome(structure_latent.train(weight, seed, **options)))


def mixes_up_the_modes(seed: int) -> bool:
    _, robustness, _ = structure_latent.outcome(structure_latent.train(0, seed, steps=300))
    return bool(robustness.min() < -0.1)


def parks(seed: int) -> bool:
    return is_parked(*train_policy_jax.judge(train_policy_jax.train(seed)))


def stands(seed: int) -> bool:
    envs = reward_gymnasium.Rewarded(gym.make_vec("CartPole-v1", reward_gymnasium.STREAMS))
    holds, _ = reward_gymnasium.judge(reward_gymnasium.learn(envs, seed))
    return holds.mean() > 0.95


class Study(NamedTuple):
    outcome: str
    is_reached: Callable[[int], bool]
    seeds: Sequence[int]
    misses_allowed: int = 0


STUDIES = [
    Study("the formula flattens the bump, on torch", partial(flattens, fit_bump), [1, 2]),
    Study("the formula flattens the bump, on JAX", partial(flattens, fit_bump_jax), [1, 2]),
    Study("long roll-outs satisfy the formula", settles, [1, 2]),
    Study("the formula orders the modes", orders_the_modes, range(20), misses_allowed=1),
    Study("it does so in half the steps", partial(orders_the_modes, steps=500), [1, 2]),
    Study(
        "the plain model does not order them",
        lambda seed: not orders_the_modes(seed, weight=0),
        range(10),
        misses_allowed=5,
    ),
    Study("the plain model is far from their order", mixes_up_the_modes, [1, 2]),
    Study("the policy parks from every start", parks, range(10)),
    Study("the reward teaches the cart where to stand", stands, range(10)),
]


def main() -> None:
    torch.set_num_threads(1)  # More only slow networks this small.
    print("| Outcome | Seeds | Seeds that miss it | Misses allowed |\n|---|---|---|---|")
    too_rare = []
    for outcome, is_reached, seeds, misses_allowed in STUDIES:
        missed = [seed for seed in seeds if not is_reached(seed)]
        listed = ", ".join(map(str, missed)) or "none"
        print(
            f"| {outcome} | {seeds[0]} to {seeds[-1]} | {listed} | {misses_allowed} |", flush=True
        )
        if len(missed) > misses_allowed:
            too_rare.append(outcome)
    if too_rare:
        sys.exit(f"Missed too often: {'; '.join(too_rare)}.")


if __name__ == "__main__":
    main()
