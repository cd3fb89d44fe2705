"""The manual's picture of a door and a lamp, read on samples and in dense time."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import stlx

PHI = stlx.parse("always (door > 0.5 implies always[1,5] lamp > 0.5)")
LOG = {"time": [0, 0.5, 4, 6, 12], "door": [1, 0, 0, 0, 0], "lamp": [0, 0, 1, 1, 1]}

figure, grid = plt.subplots(2, 2, figsize=(9.5, 3.6), sharex=True, layout="constrained")
figure.suptitle(str(PHI), fontsize=11)
for panels, dense in zip(grid.T, (False, True), strict=True):
    robustness = PHI.robustness(LOG, times="time", dense=dense)
    verdict = "holds" if robustness > 0 else "is violated"
    panels[0].set_title(f"dense={dense}: it {verdict}, with {robustness:+g}", fontsize=10)
    for axes, name in zip(panels, ("door", "lamp"), strict=True):
        style = {"drawstyle": "steps-post", "linestyle": "-" if dense else "none"}
        axes.plot(LOG["time"], LOG[name], marker="o", color="tab:blue", **style)
        axes.set(ylabel=name, ylim=(-0.25, 1.25), yticks=[0, 1])
        axes.spines[["top", "right"]].set_visible(False)
    lamp = panels[1]
    lamp.axvspan(1, 5, color="tab:blue", alpha=0.12, linewidth=0)
    lamp.text(1.15, 1.0, "window", fontsize=9, va="center")
    lamp.set_xlabel("time")
grid[1, 1].plot([1, 4], [0, 0], color="tab:red", linewidth=3)
grid[1, 1].text(2.5, 0.12, "off", color="tab:red", fontsize=9, ha="center")
path = Path(sys.argv[1] if sys.argv[1:] else "out/door.png")
path.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(path, dpi=100)
