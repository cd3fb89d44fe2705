"""The best value of one parameter, while the others stay as they are."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.learning.labelled import LabelledRuns
from stlx.syntax.formulas import Formula

_MOST_HALVINGS = 60
_POINTS, _ZOOMS = 25, 3


def along_a_monotone(
    runs: LabelledRuns,
    phi: Formula,
    values: Mapping[str, Any],
    name: str,
    span: tuple[float, float],
    slope: int,
) -> float:
    """The middle of the best gap between the values at which each run's verdict turns.

    All runs are bisected at once, until the two ends of that gap are known well enough.
    """
    hardest, easiest = span[::slope]

    def holds(shares: HostArray) -> HostArray:
        return runs.verdicts(phi, {**values, name: hardest + shares * (easiest - hardest)}, name)

    count = len(runs.labels)
    ever, throughout = holds(np.ones(count)), holds(np.zeros(count))
    turns = ever & ~throughout
    worth = np.where(runs.labels, runs.weights, -runs.weights)[turns]
    fails, width = np.zeros(count), 1.0
    for halving in range(_MOST_HALVINGS if turns.any() else 0):
        width /= 2
        fails = np.where(holds(fails + width), fails, fails + width)
        # Runs that still share a bracket may tie for good.
        apart = np.diff(np.unique(fails[turns]))
        if apart.size and width < np.median(apart) / 2 ** (10 - halving // 8):
            break
    turning, of_runs = np.unique(fails[turns] + width / 2, return_inverse=True)
    gains = np.round(np.concatenate([[0], np.cumsum(np.bincount(of_runs, worth))]), 12)
    ends = np.concatenate([[0], turning, [1]])
    best = np.lexsort((np.diff(ends), gains))[-1]
    return float(hardest + (ends[best] + ends[best + 1]) / 2 * (easiest - hardest))


def by_scanning(
    loss: Callable[[float], float],
    value: float,
    span: tuple[float, float],
    snapped: Callable[[HostArray], HostArray],
) -> float:
    """The middle of the best stretch of a grid, which is made finer around it if that is short."""
    losses, (low, high) = {value: loss(value)}, span
    for _ in range(_ZOOMS):
        for point in np.clip(snapped(np.linspace(low, high, _POINTS)), *span).tolist():
            if point not in losses:
                losses[point] = loss(point)
        points, found = np.transpose(sorted(losses.items()))
        is_best = np.concatenate([[False], found == found.min(), [False]])
        firsts, stops = np.flatnonzero(np.diff(is_best)).reshape(-1, 2).T
        widest = np.argmax(points[stops - 1] - points[firsts])
        stretch = points[firsts[widest] : stops[widest]]
        value = float(stretch[np.argmin(np.abs(stretch - (stretch[0] + stretch[-1]) / 2))])
        if len(stretch) > 3:
            break
        low, high = points[max(firsts[widest] - 1, 0)], points[min(stops[widest], len(points) - 1)]
    return value
