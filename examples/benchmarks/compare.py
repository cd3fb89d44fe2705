"""stlx beside its peers: check that the answers agree, then time them in turns.

Prints a Markdown table and saves a chart. `make bench` installs the peers and runs it.
"""

import argparse
from importlib import import_module
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from timing import check, on_one_thread, readable, seconds, times, warm_up, without_numba

GROUPS = {
    "training": "tab:orange",
    "wide": "tab:red",
    "offline": "tab:blue",
    "rolling": "tab:cyan",
    "dense": "tab:purple",
    "online": "tab:green",
    "streams": "tab:brown",
}
COMPILED = {"offline", "rolling", "dense"}
"""These also run on one thread, and without the compiled loop."""
Row = tuple[str, str, str, float]


def chart(rows: list[Row], path: Path) -> None:
    figure, axes = plt.subplots(figsize=(10, 0.3 * len(rows) + 1), layout="constrained")
    ratios = np.array([ratio for *_, ratio in rows])
    colours = [GROUPS[group] for group, *_ in rows]
    bars = axes.barh(range(len(rows)), ratios - 1, left=1, color=colours)
    axes.bar_label(bars, [f" {times(ratio)} {peer} " for _, _, peer, ratio in rows], fontsize=8)
    axes.set_yticks(range(len(rows)), [title for _, title, *_ in rows], fontsize=8)
    axes.set(xscale="log", xlim=(0.03, ratios.max() * 12), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xlabel("the peer's time over stlx's: to the right of 1, stlx is faster")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"some of {', '.join(GROUPS)}; by default all")
    parser.add_argument("--only", default="", help="run the contests whose title holds this text")
    parser.add_argument("--out", type=Path, default=Path("out/speed.png"))
    args = parser.parse_args()
    rows: list[Row] = []
    warm_up()
    print("| work | stlx | peer | its time | ratio | one thread | no `fast` |")
    print("|---|--:|---|--:|--:|--:|--:|")
    for group in args.groups or GROUPS:
        for title, ours, peers in import_module(group).contests():
            if args.only not in title:
                continue
            ways = [ours, on_one_thread(ours), without_numba(ours)] if group in COMPILED else [ours]
            for way, theirs in product(ways, peers.values()):
                check(title, way(), theirs())
            taken = seconds([*ways, *peers.values()])
            own, others = taken[: len(ways)], taken[len(ways) :]
            for peer, other in zip(peers, others, strict=True):
                rows.append((group, title, peer, other / own[0]))
                ratios = [times(other / each) for each in own] + [""] * (3 - len(own))
                cells = f"`{title}`", readable(own[0]), peer, readable(other), *ratios
                print("|", " | ".join(cells), "|", flush=True)
    chart(rows, args.out)


if __name__ == "__main__":
    main()
