"""Make a requirement the reward of a Gymnasium vector environment, and learn to meet it.

CartPole's own reward is for staying upright anywhere. The requirement also says where.
"""

from typing import Any

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
from _common import Array, options, progress, save

import stlx

DT, STEPS, STREAMS = 0.02, 300, 256
PHI = stlx.parse("historically[0,0.5] (abs(x - 1) < 0.2 and scale(abs(angle) < 0.1, 2))")


class Rewarded(gym.vector.VectorWrapper):
    """Its reward rises with the robustness of each environment's own episode."""

    def __init__(self, envs: gym.vector.VectorEnv) -> None:
        if envs.metadata["autoreset_mode"] != gym.vector.AutoresetMode.NEXT_STEP:
            raise ValueError("This wrapper is for Gymnasium's default, which resets a step later.")
        super().__init__(envs)
        self.cell = stlx.Recurrent(PHI, dt=DT)

    def reset(self, **options: Any) -> tuple[Array, dict]:
        observations, info = self.env.reset(**options)
        sample = signals(observations)
        self.state, _ = self.cell.step(self.cell.init(sample), sample)
        self.ended = np.zeros(self.num_envs, bool)
        return observations, info

    def step(self, actions: Array) -> tuple:
        observations, _, terminated, truncated, info = self.env.step(actions)
        # An episode that ended at the last step starts anew at this one, which ignores the action.
        self.state, value = self.cell.step(self.state, signals(observations), reset=self.ended)
        # A reward below 0 would pay the pole to fall, and so to end its episode.
        rewards = np.where(self.ended, 0.0, np.exp(2 * value))
        self.ended = terminated | truncated
        return observations, rewards, terminated, truncated, info


def signals(observations: Array) -> dict[str, Array]:
    return {"x": observations[..., 0], "angle": observations[..., 2]}


def play(envs: gym.vector.VectorEnv, gains: Array, seed: int) -> tuple[Array, Array]:
    """Each under a linear policy of its own: its mean return, and its observations."""
    seen, total, episodes = [envs.reset(seed=seed)[0]], 0.0, 1
    for _ in range(STEPS):
        actions = np.sum(seen[-1] * gains[..., :4], axis=-1) > gains[..., 4]
        observations, rewards, terminated, truncated, _ = envs.step(actions.astype(int))
        seen.append(observations)
        total, episodes = total + rewards, episodes + (terminated | truncated)
    return total / episodes, np.stack(seen, axis=1)


def learn(envs: gym.vector.VectorEnv, seed: int, rounds: int = 25) -> Array:
    """The cross-entropy method: the next policies are drawn near the best of these."""
    rng, mean, spread = np.random.default_rng(seed), np.zeros(5), np.eye(5)
    for round_ in progress(rounds, "learning"):
        gains = rng.multivariate_normal(mean, spread, STREAMS)
        returns = play(envs, gains, seed + round_)[0]
        best = gains[np.argsort(returns)[-STREAMS // 8 :]]
        mean, spread = best.mean(axis=0), np.cov(best.T) + 0.01 * 0.8**round_ * np.eye(5)
    return mean


def judge(gains: Array) -> tuple[Array, Array]:
    """Whether each of some new runs meets the requirement at its end, and where its cart went."""
    runs = signals(play(gym.make_vec("CartPole-v1", STREAMS), gains, 10_000)[1])
    return PHI.trace(runs, dt=DT)[:, -1] > 0, runs["x"]


def main() -> None:
    chosen = options(__file__, __doc__, seed=True)
    figure, axes = plt.subplots(figsize=(8, 3.8), layout="constrained")
    axes.axhspan(0.8, 1.2, color="tab:green", alpha=0.2, linewidth=0, label="required")
    rewards = {"CartPole's own reward": lambda envs: envs, "the requirement": Rewarded}
    for (name, wrap), colour in zip(rewards.items(), ("gray", "tab:blue"), strict=True):
        holds, x = judge(learn(wrap(gym.make_vec("CartPole-v1", STREAMS)), chosen.seed))
        print(f"With {name}, {holds.mean():.0%} of {STREAMS} new runs meet it at their end")
        lines = axes.plot(DT * np.arange(STEPS + 1), x[:20].T, color=colour, linewidth=0.6)
        lines[0].set_label(f"learnt from {name}")
    axes.set(title=str(PHI), xlabel="time (s)", ylabel="x, the cart's position")
    axes.legend()
    save(figure, chosen.out)


if __name__ == "__main__":
    main()
