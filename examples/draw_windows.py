"""The manual's picture of windows and padding. Which samples a window holds is asked of stlx."""

import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import stlx

X = np.array([3.0, 1.5, 2.5, 3.5, 2.0, 2.75])
UNEVEN = np.array([0, 0.4, 0.9, 3.2, 4.4, 5])


def panel(axes: Any, now: int, low: float, high: float, title: str, **options: Any) -> None:
    times, phi = options.get("times", np.arange(6.0)), stlx.parse(f"integral[{low},{high}] x > 0")
    counts = stlx.grad(lambda x: phi.trace(x, **{**options, "padding": "truncate"})[now])(X)
    pads = int(phi.trace(np.zeros(6), **{**options, "padding": 1})[now])
    axes.axvspan(times[now] + low, times[now] + high, color="tab:blue", alpha=0.15)
    axes.scatter(times, X, c=["tab:blue" if n else "white" for n in counts], edgecolors="0.3")
    padding = options.get("padding", "last")
    if padding != "truncate":
        values = [X[-1] if padding == "last" else padding] * pads
        axes.scatter(times[-1] + 1 + np.arange(pads), values, marker="s", color="tab:orange")
    value = stlx.parse(f"always[{low},{high}] x > 0").trace(X, **options)[now]
    axes.annotate(
        "t", (times[now], 0), (times[now], 0.45), ha="center", arrowprops={"arrowstyle": "-"}
    )
    axes.set_title(f"{title}\nalways[{low},{high}] x > 0 is {value:g} at t", fontsize=9)
    axes.set(xlim=(-0.5, 7.5), ylim=(0, 4))
    axes.spines[["top", "right"]].set_visible(False)


figure, grid = plt.subplots(2, 3, figsize=(9.5, 4.6), sharey=True, layout="constrained")
panel(grid[0, 0], 1, 1, 3, "A window is closed")
panel(grid[0, 1], 0, 0.5, 3.5, "Uneven times", times=UNEVEN)
panel(grid[0, 2], 1, 1, 2, "Between samples: the earlier one", times=UNEVEN)
for axes, padding in zip(grid[1], ["last", "truncate", 1.0], strict=True):
    panel(axes, 4, 1, 3, f"Past the end, padding={padding!r}", padding=padding)
path = Path(sys.argv[1] if sys.argv[1:] else "out/windows.png")
path.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(path, dpi=100)
