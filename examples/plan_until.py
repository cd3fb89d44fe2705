"""Plan a path that visits A, then settles in B, and never enters C.

The paper's `(eventually in A) until (eventually always in B)` only says that both happen: with B
on the way to A, its path cuts through B first. `(not in B) until in A` does force the order.

Case study 2 of Leung, Aréchiga and Pavone's stlcg paper. It gives no regions, so these are ours.
A change from its settings: the penalty on C has a margin, since steps of a fixed size leave the
path jittering across the point at which the penalty starts.
"""

import matplotlib.pyplot as plt
import numpy as np
from _common import Array, compiled, on_host, options, progress, relu, save
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import stlx
from stlx import always, eventually, until

DT, CONTROLS, START, MARGIN = 0.1, 79, -2.0, 0.1
A, C = ((2.0, 2.0), 0.6), ((-0.6, -0.9), 0.6)
PLACES_OF_B = {"B aside": ((2.0, -1.0), 0.6), "B on the way": ((0.5, 0.6), 0.6)}

x, u = stlx.signals("x u", dim=2)
in_a, avoids_c = stlx.inside_ball(x, *A), always(~stlx.inside_ball(x, *C))
in_b = stlx.inside_ball(x, stlx.param("center", dim=2), stlx.param("radius"))
speed_limit = always(stlx.norm(u) < 4)
TASKS = {
    "paper's until": until(eventually(in_a), eventually(always(in_b))),
    "ordered until": until(~in_b, in_a) & eventually(always(in_b)),
}
# A straight line through C that comes to rest in A, which leaves time to go on to B.
FIRST_GUESS = np.concatenate([np.ones((40, 2)), np.zeros((CONTROLS - 40, 2))])


def region_b(place: str) -> dict[str, Array]:
    center, radius = PLACES_OF_B[place]
    return {"center": np.array(center), "radius": radius}


def roll_out(controls: Array) -> Array:
    xp = stlx.namespace(controls)
    return START + DT * xp.cumulative_sum(controls, axis=0, include_initial=True)


def solve(task: str, place: str, steps: int = 500) -> Array:
    def reward(controls: Array) -> Array:
        states = roll_out(controls)
        return (
            TASKS[task].robustness(states, params=region_b(place))
            + 0.5 * speed_limit.robustness(controls)
            - relu(MARGIN - avoids_c.robustness(states))
        )

    @compiled
    def improve(controls: Array) -> Array:
        return controls + 0.5 * stlx.grad(reward)(controls)

    controls = stlx.asarray(FIRST_GUESS)
    for _ in progress(steps, f"{task}, {place}"):
        controls = improve(controls)
    return on_host(controls)


def outcome(task: str, place: str, controls: Array) -> dict[str, float]:
    states, b = roll_out(stlx.asarray(controls)), region_b(place)
    return {
        "task": float(TASKS[task].robustness(states, params=b)),
        "speed": float(speed_limit.robustness(controls)),
        "avoids C": float(avoids_c.robustness(states)),
        "A before B": float(until(~in_b, in_a).robustness(states, params=b)),
    }


def draw(plans: dict[tuple[str, str], Array]) -> Figure:
    figure, panels = plt.subplots(1, 2, figsize=(9, 5), sharey=True, layout="constrained")
    for axes, (place, b) in zip(panels, PLACES_OF_B.items(), strict=True):
        for name, (center, radius), color in ("A", A, "green"), ("B", b, "blue"), ("C", C, "red"):
            axes.add_patch(Circle(center, radius, color=color, alpha=0.15, lw=0))
            axes.text(center[0] + 0.5, center[1] - 0.7, name, color=color, size="large")
        guess = on_host(roll_out(stlx.asarray(FIRST_GUESS)))
        axes.plot(*guess.T, "--", color="gray", lw=1, label="first guess")
        for task, size in zip(TASKS, (3.5, 1.5), strict=True):  # The paths may coincide.
            states = on_host(roll_out(stlx.asarray(plans[task, place])))
            (line,) = axes.plot(*states.T, lw=size, label=task)
            axes.plot(*states[-1], "*", ms=8 + 3 * size, color=line.get_color())
        axes.set(title=place, aspect="equal", xlim=(-2.3, 3), ylim=(-2.3, 3))
    panels[0].legend(loc="upper left")
    figure.suptitle("Visit A, end in B (star), avoid C")
    return figure


def main() -> None:
    out = options(__file__, __doc__, backend=True).out
    plans = {(task, place): solve(task, place) for place in PLACES_OF_B for task in TASKS}
    print("Robustness, positive where the requirement holds:")
    for (task, place), controls in plans.items():
        margins = outcome(task, place, controls).items()
        print(f"{task}, {place}:".ljust(29), ", ".join(f"{k} {v:+.3f}" for k, v in margins))
    save(draw(plans), out)


if __name__ == "__main__":
    main()
