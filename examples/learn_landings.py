"""Learn what tells a drone's good landings from its bad ones, and draw the formula on the runs."""

import re
from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
from _common import Array, Arrays, options, save

import stlx

DT, SAMPLES = 0.5, 41
TIMES = DT * np.arange(SAMPLES)


def landings(count: int, seed: int) -> tuple[Arrays, Array]:
    """Some sink early and some are blown aside. The labels say only that a landing had a fault."""
    rng = np.random.default_rng(seed)
    sinks, drifts = rng.random((2, count, 1)) < 0.25
    wobble = np.cumsum(rng.normal(0, 0.08, (2, count, SAMPLES)), axis=-1)
    descent = rng.normal(20, 1.5, (count, 1)) * (1 - TIMES / TIMES[-1]) ** 1.3
    dip = 8 * np.exp(-(((TIMES - rng.uniform(5, 8, (count, 1))) / 1.5) ** 2))
    gust = 3 / (1 + np.exp(rng.uniform(10, 16, (count, 1)) - TIMES))
    start = rng.normal(0, 2, (count, 1)) * np.exp(-TIMES / 5)
    runs = {
        "height": descent + wobble[0] - sinks * dip,
        "offset": start + wobble[1] + drifts * gust,
    }
    noisy = {name: x + rng.normal(0, 0.35, x.shape) for name, x in runs.items()}
    return noisy, ~(sinks | drifts)[:, 0]


def regions_of(phi: stlx.Formula) -> Iterator[tuple[str, str, float, float, float]]:
    """From its text: each comparison's term, sign and threshold, and the times that it reads."""
    for clause in re.split(r" (?:and|or) (?=\(*(?:always|eventually))", str(phi)):
        windows = re.findall(r"(?:always|eventually|until)(?:\[(.*?),(.*?)\])?", clause)
        start = float(windows[0][0] or 0)
        end = min(sum(float(high or "inf") for _, high in windows), TIMES[-1])
        for term, sign, threshold in re.findall(r"(rate\(\w+\)|\w+) ([<>]) ([-.\de]+)", clause):
            yield term, sign, float(threshold), start, end


def main() -> None:
    chosen = options(__file__, __doc__, seed=True)
    (runs, good), (fresh, truth) = landings(300, chosen.seed), landings(2000, chosen.seed + 1)
    found = stlx.learn(runs, good, dt=DT)
    accuracy = np.mean(found.formula.satisfied(fresh, dt=DT) == truth)
    print(
        f"{found.formula}\nis right on {found.accuracy:.1%} of its runs, and {accuracy:.1%} of new"
    )
    regions = list(regions_of(found.formula))
    figure = plt.figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, len(regions), squeeze=False)[0]
    for axes, (term, sign, threshold, start, end) in zip(panels, regions, strict=True):
        values = stlx.parse(f"{term} > 0").trace(runs, dt=DT)
        for label, rows, color in ("bad", ~good, "tab:red"), ("good", good, "tab:blue"):
            lines = axes.plot(TIMES, values[rows][:30].T, color=color, linewidth=0.6, alpha=0.7)
            lines[0].set_label(label)
        axes.set(xlabel="time", ylabel=term, ylim=axes.get_ylim())
        edge, label = axes.get_ylim()[sign == ">"], f"{term} {sign} {threshold:g}"
        axes.fill_between((start, end), threshold, edge, color="tab:green", alpha=0.2, label=label)
        axes.legend(fontsize="small")
    figure.suptitle(str(found.formula), fontsize="medium")
    save(figure, chosen.out)


if __name__ == "__main__":
    main()
