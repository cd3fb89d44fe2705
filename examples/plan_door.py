"""Plan a way through two locked doors to a goal, by way of both keys."""

import matplotlib.pyplot as plt
from _common import options, save
from _problems import PLANNING, Box

import stlx

DOOR = PLANNING["door"]


def main() -> None:
    chosen = options(__file__, __doc__, seed=True)
    plan = stlx.optimize(DOOR.phi, DOOR.simulate, DOOR.bounds, seed=chosen.seed)
    print(plan)
    figure, axes = plt.subplots(figsize=(7.5, 5.2), layout="constrained")

    def shade(box: Box, colour: str, label: str = "") -> None:
        left, right, bottom, top = box
        axes.fill_between((left, right), bottom, top, color=colour, alpha=0.35, linewidth=0)
        axes.text((left + right) / 2, top + 0.1, label, ha="center", va="bottom", size="small")

    for box in DOOR.obstacles:
        shade(box, "gray")
    for (door, key), colour in zip(DOOR.doors.items(), ("tab:red", "tab:purple"), strict=True):
        shade(door, colour, "door")
        shade(key, colour, "key")
    shade(DOOR.goals[0][0], "tab:green", "goal")
    axes.plot(*plan.data["p"].T, ".-")
    axes.annotate("start", DOOR.start, (6, -6), textcoords="offset points", size="small")
    axes.set(aspect="equal", xlim=(0, 15), ylim=(0, 10), title=f"Robustness {plan.robustness:.3f}")
    save(figure, chosen.out)


if __name__ == "__main__":
    main()
