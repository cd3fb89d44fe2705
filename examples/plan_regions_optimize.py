"""The plans of `plan_regions.py` again, each by one call of `stlx.optimize`.

The states follow from the controls here, so the dynamics hold exactly.
"""

import numpy as np
from _common import Array, Arrays, options, save
from plan_regions import DT, GOAL, MARGIN, START, STATES, TASKS, draw, outcome, x

import stlx

ARRIVES = stlx.always(stlx.inside_ball(x, (GOAL, GOAL), MARGIN + 0.02), (STATES - 1, STATES - 1))
IS_SLOW = stlx.always(stlx.norm(stlx.rate(x)) / DT <= 0.8)


def simulate(u: Array) -> Arrays:
    return {"x": START + DT * np.cumulative_sum(u, axis=1, include_initial=True), "u": u}


def effort(u: Array, data: Arrays) -> Array:
    return np.sum(u**2, axis=(1, 2))


def solve(name: str, seed: int) -> Arrays:
    phi, bounds = TASKS[name] & ARRIVES & IS_SLOW, (np.full((STATES - 1, 2), -0.8), 0.8)
    settings = {"cost": effort, "margin": MARGIN, "padding": -np.inf, "seed": seed}
    return stlx.optimize(phi, simulate, bounds, **settings).data


def main() -> None:
    chosen = options(__file__, __doc__, seed=True)
    plans = {name: solve(name, chosen.seed) for name in TASKS}
    for name, plan in plans.items():
        figures = outcome(name, plan) | {"effort": np.sum(plan["u"] ** 2)}
        print(f"{name}:", ", ".join(f"{key} {value:.4f}" for key, value in figures.items()))
    save(draw(plans), chosen.out)


if __name__ == "__main__":
    main()
