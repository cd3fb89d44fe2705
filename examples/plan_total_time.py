"""Plan a path that spends 5 s in all in a region, never stays over 3 s, and ends at home.

`total_time` has a gradient under a smooth semantics, so a planner can follow it. `duration` has
none, so the limit on a stay is written as `eventually`.
"""

import matplotlib.pyplot as plt
import numpy as np
from _common import Array, Arrays, options, save

import stlx

DT, STEPS, TOP_SPEED = 0.25, 48, 1.5
CENTRE, RADIUS = (3.0, 2.0), 1.0

p = stlx.signal("p", dim=2)
inside = stlx.inside_ball(p, CENTRE, RADIUS)
time_inside = stlx.total_time(inside, (0, 12))
PHI = (
    (time_inside >= 5)
    & stlx.always(stlx.eventually(~inside, (0, 3)))
    & stlx.always(stlx.inside_ball(p, (0, 0), 0.5), (12, 12))
)


def simulate(velocities: Array) -> Arrays:
    xp = stlx.namespace(velocities)
    return {"p": xp.cumulative_sum(DT * velocities, axis=-2, include_initial=True)}


def plan(seed: int = 0) -> Arrays:
    bounds = np.full((STEPS, 2), -TOP_SPEED), TOP_SPEED
    found = stlx.optimize(PHI, simulate, bounds, dt=DT, seed=seed)
    print(found)
    return found.data


def main() -> None:
    chosen = options(__file__, __doc__, seed=True)
    data = plan(chosen.seed)
    figure, (above, along) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    above.add_patch(plt.Circle(CENTRE, RADIUS, color="tab:green", alpha=0.3, linewidth=0))
    above.plot(*data["p"].T, ".-")
    above.set(aspect="equal", title=f"{(time_inside > 0).robustness(data, dt=DT):g} s inside")
    curves = {"in all": stlx.total_time(inside, (-12, 0)), "this stay": stlx.duration(inside)}
    for label, measure in curves.items():
        along.plot(np.arange(STEPS + 1) * DT, (measure > 0).trace(data, dt=DT), label=label)
    along.set(xlabel="time [s]", ylabel="time inside [s]")
    along.legend()
    save(figure, chosen.out)


if __name__ == "__main__":
    main()
