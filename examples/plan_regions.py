"""Plan a path through some regions and around others, with a limit on speed.

The states and controls of a point with x' = u are optimised together, and each requirement is a
penalty on its robustness. `psi1` and `psi2` ask for an integral where `phi1` and `phi2` ask for a
stay, which spreads the gradient over more samples and gives smoother controls.

Case study 1 of Leung, Aréchiga and Pavone's stlcg paper, with its settings.
"""

import matplotlib.pyplot as plt
import numpy as np
from _common import Array, Arrays, compiled, on_host, options, progress, relu, save
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

import stlx
from stlx import always, eventually, integral

DT, STATES, MARGIN = 0.1, 50, 0.05
START, GOAL = -1.0, 1.0  # In both coordinates.
BOXES = {
    "B1": ((-1.0, -0.2), (-0.7, 0.5)),
    "B2": ((0.0, -1.0), (0.9, -0.5)),
    "B3": ((0.2, 0.8), (0.7, 1.2)),
}
DISC = (0.0, 0.0), 0.4

x, u = stlx.signals("x u", dim=2)
b1, b2, b3 = [stlx.inside_box(x, low, high) for low, high in BOXES.values()]
avoids_disc = always(~stlx.inside_ball(x, *DISC))
speed_limit = always(stlx.norm(u) <= 0.8)


def stays(region: stlx.Formula) -> stlx.Formula:
    return eventually(always(region, (0, 5)))  # No `dt` is passed, so windows count samples.


def dwells(region: stlx.Formula) -> stlx.Formula:
    return eventually(integral(region, (0, 5), weight=1 / DT))


TASKS = {
    "phi1": stays(b2) & stays(b3) & avoids_disc,
    "phi2": stays(b1) & always(~b3) & avoids_disc,
    "psi1": dwells(b2) & dwells(b3) & avoids_disc,
    "psi2": dwells(b1) & ~integral(b3, weight=1 / DT) & avoids_disc,
}


def solve(name: str, steps: int = 5000) -> Arrays:
    def loss(plan: Arrays) -> Array:
        xp, states, controls = stlx.namespace(plan), plan["x"], plan["u"]
        dynamics = xp.sum((states[1:] - states[:-1] - DT * controls) ** 2)
        ends = xp.sum((states[0] - START) ** 2 + (states[-1] - GOAL) ** 2)
        task = relu(MARGIN - TASKS[name].robustness(states))
        speed = relu(MARGIN - speed_limit.robustness(controls))
        return dynamics + ends + 0.3 * task + 0.3 * speed

    @compiled
    def improve(plan: Arrays) -> Arrays:
        gradient = stlx.grad(loss)(plan)
        return {key: plan[key] - 0.05 * gradient[key] for key in plan}

    line = np.linspace((START, START), (GOAL, GOAL), STATES)
    plan = {"x": stlx.asarray(line), "u": stlx.asarray(np.diff(line, axis=0) / DT)}
    for _ in progress(steps, name):
        plan = improve(plan)
    return {key: on_host(value) for key, value in plan.items()}


def outcome(name: str, plan: Arrays) -> dict[str, float]:
    states, controls = plan["x"], plan["u"]
    return {
        # With this padding, a stay that the end of the plan cuts short does not count.
        "robustness": float(TASKS[name].robustness(states, padding=-np.inf)),
        "speed margin": float(speed_limit.robustness(controls)),
        "control changes": np.sum(np.diff(controls, axis=0) ** 2),
        "dynamics error": np.abs(np.diff(states, axis=0) - DT * controls).max(),
    }


def draw(plans: dict[str, Arrays]) -> Figure:
    figure, grid = plt.subplots(2, 2, figsize=(9, 7), height_ratios=(2.4, 1), layout="constrained")
    titles = "Stay in B2 and B3, avoid C", "Stay in B1, avoid B3 and C"
    colors = {"B1": ("gray", "green"), "B2": ("green", "gray"), "B3": ("green", "red")}
    for task, (plane, speeds) in enumerate(grid.T):
        for box, (low, high) in BOXES.items():
            size = np.subtract(high, low)
            plane.add_patch(Rectangle(low, *size, color=colors[box][task], alpha=0.15, lw=0))
            plane.text(*(low + size * (0.5, 0.7)), box, ha="center", va="center")
        plane.add_patch(Circle(*DISC, color="red", alpha=0.15, lw=0))
        plane.text(*DISC[0], "C", ha="center", va="center")
        for name, kind in (f"phi{task + 1}", "always"), (f"psi{task + 1}", "integral"):
            plane.plot(*plans[name]["x"].T, ".-", lw=1, label=f"{name}: {kind}")
            speeds.plot(DT * np.arange(STATES - 1), np.linalg.norm(plans[name]["u"], axis=1))
        plane.set(title=titles[task], aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.3))
        plane.legend(loc="upper left")
        speeds.axhline(0.8, color="red", ls="--", lw=1, label="limit")
        speeds.set(xlabel="time", ylabel="speed", ylim=(0, 0.9))
        speeds.legend(loc="lower right")
    return figure


def main() -> None:
    out = options(__file__, __doc__, backend=True).out
    plans = {name: solve(name) for name in TASKS}
    for name, plan in plans.items():
        print(f"{name}:", ", ".join(f"{k} {v:.4f}" for k, v in outcome(name, plan).items()))
    save(draw(plans), out)


if __name__ == "__main__":
    main()
