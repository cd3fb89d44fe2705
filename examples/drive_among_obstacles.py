"""Drive an errand among moving obstacles, and plan again after each noisy step.

The robot looks 5 s ahead, and the errand may take 16 s. It saves an animation of each plan.
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from _common import Array, Arrays, options
from matplotlib.animation import FuncAnimation, PillowWriter

import stlx

DT, HORIZON, STEPS, NOISE = 0.2, 25, 70, 0.02
BOUNDS = np.tile([0.0, -1.5], (HORIZON, 1)), np.array([2.0, 1.5])
"""Of the speed, and of the rate of turn."""
RADII = {"a": 0.8, "b": 0.7}
STOPS = (5.0, -1.0), (6.0, 4.0)

p = stlx.signal("p", dim=2)
is_clear = stlx.all_of([stlx.norm(p - stlx.signal(n, dim=2)) > r for n, r in RADII.items()])
first, second = (stlx.inside_ball(p, stop, 0.5) for stop in STOPS)
ERRAND = stlx.eventually(first & stlx.eventually(second, (0, 8)), (0, 8))
PHI = stlx.always(is_clear) & ERRAND


def obstacles(xp: Any, time: Array) -> Arrays:
    return {
        "a": xp.stack([3 + 0 * time, 2 * xp.sin(0.6 * time)], axis=-1),
        "b": xp.stack([4.5 + 1.5 * xp.cos(0.5 * time), 2.5 + 0 * time], axis=-1),
    }


def simulate(inputs: Array, state: Array) -> Arrays:
    """A unicycle, which turns and then moves. Its `state` is x, y, the heading and the time."""
    xp = stlx.namespace(inputs)
    heading = state[2] + DT * xp.cumulative_sum(inputs[..., 1], axis=-1)
    velocity = inputs[..., :1] * xp.stack([xp.cos(heading), xp.sin(heading)], axis=-1)
    times = state[3] + DT * xp.arange(1, inputs.shape[-2] + 1, dtype=inputs.dtype)
    return {"p": state[:2] + DT * xp.cumulative_sum(velocity, axis=-2), **obstacles(xp, times)}


def measured(state: Array) -> Arrays:
    return {"p": state[:2], **obstacles(np, state[3])}


def plant(state: Array, command: Array, rng: np.random.Generator) -> Array:
    place = simulate(command[None], state)["p"][0]
    pose = np.append(place, state[2] + DT * command[1]) + rng.normal(0, NOISE, 3)
    return np.append(pose, state[3] + DT)


def drive(seed: int = 0) -> list[tuple[Arrays, Any]]:
    """Each sample, with the plan that was made from it, up to the second stop."""
    planner = stlx.Planner(PHI, simulate, BOUNDS, dt=DT, seed=seed)
    state, rng, history = np.zeros(4), np.random.default_rng(seed), []
    for _ in range(STEPS):
        sample = measured(state)
        plan = planner.step(sample, state)
        state = plant(state, plan.inputs[0], rng)
        history.append((sample, plan))
        if second.satisfied({"p": [sample["p"]]}):
            break
    return history


def animation(history: list[tuple[Arrays, Any]]) -> FuncAnimation:
    figure, axes = plt.subplots(figsize=(4.5, 4.2))
    axes.set(aspect="equal", xlim=(-1, 8), ylim=(-3, 5.5))
    for stop in STOPS:
        axes.add_patch(plt.Circle(stop, 0.5, color="tab:green", alpha=0.3, linewidth=0))
    discs = {name: plt.Circle((0, 0), radius, color="gray") for name, radius in RADII.items()}
    for disc in discs.values():
        axes.add_patch(disc)
    (driven,), (planned,) = axes.plot([], [], label="driven"), axes.plot([], [], ":", label="plan")
    axes.legend(loc="upper left")
    path = np.array([sample["p"] for sample, _ in history])

    def draw(step: int) -> None:
        sample, plan = history[step]
        for name, disc in discs.items():
            disc.set_center(sample[name])
        driven.set_data(*path[: step + 1].T)
        planned.set_data(*plan.data["p"].T)
        axes.set_title(f"{step * DT:.1f} s: robustness {plan.robustness:+.2f} with this plan")

    return FuncAnimation(figure, draw, len(history))


def main() -> None:
    chosen = options(__file__, __doc__, seed=True, suffix=".gif")
    history = drive(chosen.seed)
    driven = {name: np.array([sample[name] for sample, _ in history]) for name in PHI.signals}
    print(f"The drive has robustness {PHI.robustness(driven, dt=DT):+.3f}.")
    chosen.out.parent.mkdir(parents=True, exist_ok=True)
    animation(history).save(chosen.out, PillowWriter(fps=round(2 / DT)), dpi=80)
    print(f"Saved {chosen.out}")


if __name__ == "__main__":
    main()
