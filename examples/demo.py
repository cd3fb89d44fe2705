"""Check a trajectory against a requirement, then repair it by gradient descent, on NumPy alone.

A robot must stop at a charger for a second, and keep out of a hazard on the way to its goal.
"""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Circle, Rectangle

import stlx

DT = 0.1
CHARGER = (1.0, 2.4), (2.0, 3.2)
HAZARD = (3.4, 2.1), 0.8

pos = stlx.signal("pos", dim=2)
charges = stlx.eventually(stlx.always(stlx.inside_box(pos, *CHARGER), (0, 1)), (0, 3))
stays_safe = stlx.always(~stlx.inside_ball(pos, *HAZARD))
requirement = charges & stays_safe


def repair(path: Any, steps: int = 400, margin: float = 0.1) -> Any:
    """A smooth path with the same two ends that meets the requirement."""

    def loss(path: Any, beta: float) -> Any:
        xp = stlx.namespace(path)
        robustness = requirement.robustness(path, dt=DT, semantics=stlx.LogSumExp(beta))
        bends = path[2:] - 2 * path[1:-1] + path[:-2]
        return xp.clip(margin - robustness, 0, None) ** 2 + xp.sum(bends**2)

    path, velocity = path.copy(), np.zeros_like(path)
    for beta in np.geomspace(10, 100, steps):  # Soft at first, so that many samples feel the pull.
        velocity = 0.95 * velocity - 0.03 * stlx.grad(loss)(path, beta)
        path[1:-1] += velocity[1:-1]
    return path


def draw(before: Any, after: Any, out: Path) -> None:
    figure, axes = plt.subplots(figsize=(7, 4.6), layout="constrained")
    low, high = np.array(CHARGER)
    axes.add_patch(Rectangle(low, *(high - low), color="tab:green", alpha=0.2, lw=0))
    axes.add_patch(Circle(*HAZARD, color="tab:red", alpha=0.2, lw=0))
    axes.text(1.5, 3.25, "charger: stay for 1 s", color="darkgreen", ha="center", va="bottom")
    axes.text(3.5, 1.65, "hazard", color="darkred", ha="center")
    for name, path, color in ("before", before, "gray"), ("after", after, "tab:blue"):
        label = f"{name}: robustness {requirement.robustness(path, dt=DT):+.2f}"
        axes.plot(*path.T, ".-", color=color, label=label)
    for name, point in ("start", before[0]), ("goal", before[-1]):
        axes.annotate(name, point, (7, -10), textcoords="offset points")
    axes.set(aspect="equal", xlabel="x", ylabel="y", title="A path repaired by gradient descent")
    axes.margins(0.1)
    axes.legend(loc="lower right")
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/demo.png"), help="the picture")
    out = parser.parse_args().out

    print(f"Requirement: {requirement}")
    before = np.linspace((0.0, 0.0), (5.0, 3.5), 61)
    after = repair(before)
    for name, path in ("Before", before), ("After", after):
        verdict = "satisfied" if requirement.satisfied(path, dt=DT) else "violated"
        print(f"{name + ':':7} robustness {requirement.robustness(path, dt=DT):+.3f}, {verdict}")
    draw(before, after, out)
    print(f"Saved {out}")


if __name__ == "__main__":
    main()
