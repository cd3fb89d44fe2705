"""The search by sampling: a few large batches, each drawn around the best of the one before."""

import itertools
import math

import numpy as np

from stlx.arrays import HostArray
from stlx.search import guesses
from stlx.search.problem import MOST_AT_ONCE
from stlx.search.runs import Runs

_FEWEST_ROUNDS = 3
_PARENTS = 8
_SMALLEST_MOVE = 0.01
"""As a share of the bounds."""


def sample(runs: Runs, rng: np.random.Generator) -> None:
    """Until the budget is spent. All batches have one size, so a compiler sees one shape."""
    bounds = runs.bounds
    count = min(math.ceil(runs.budget / _FEWEST_ROUNDS), MOST_AT_ONCE)
    parents = runs.best_point[None] if bounds.start is None else bounds.points(bounds.start)
    for turn in itertools.count():
        shape = guesses.in_time(bounds.axes, rng)
        points = _around(rng, parents, count, shape)
        if turn % _FEWEST_ROUNDS == 0:  # The best so far may lie in the wrong valley.
            points[count - count // 2 :] = _afresh(rng, parents[0], count // 2, shape)
        if turn == 0:
            points[0] = parents[0]
        elif count > 1:
            points[-1] = parents.mean(axis=0)
        before = runs.best_key
        ranking = runs.scored(bounds.inputs(points)).ranking()
        parents = points[ranking[:_PARENTS]]
        if runs.best_key == before:
            parents = np.vstack([runs.best_point, parents[:-1]])


def _around(
    rng: np.random.Generator, parents: HostArray, count: int, shape: tuple[int, int]
) -> HostArray:
    """Each is a parent with two stretches of time pushed up or down. Better parents have more."""
    samples, channels = shape
    points: HostArray = parents[(len(parents) * rng.random(count) ** 2).astype(int)]
    ends = np.sort(rng.uniform(-0.25 * samples, 1.25 * samples, (count, 1, 2, 2)), axis=-1)
    first, last = np.clip(ends.astype(int), 0, samples - 1).transpose(3, 0, 1, 2)
    now = np.arange(samples)[:, None]
    pushes = rng.normal(size=(count, 2, channels)) * _SMALLEST_MOVE ** rng.random((count, 1, 1))
    points += (((now >= first) & (now <= last)).astype(float) @ pushes).reshape(count, -1)
    return np.clip(points, 0, 1, out=points)


def _afresh(
    rng: np.random.Generator, best: HostArray, count: int, shape: tuple[int, int]
) -> HostArray:
    """Three constant pieces, which are often at the bounds. Half keep the start of the `best`."""
    samples, channels = shape
    levels = np.clip(rng.uniform(-0.25, 1.25, (count, 3, channels)), 0, 1)
    # A level near the middle, as of a steering angle, would otherwise be rare.
    levels = np.where(rng.random(levels.shape) < 0.3, 0.5 + (levels - 0.5) / 8, levels)
    now, rows = np.arange(samples), np.arange(count)[:, None]
    kept = np.where(rows % 2, rng.integers(samples, size=(count, 1)), 0)
    switches = kept + (samples - kept) * rng.random((2, count, 1)) ** 2
    fresh = levels[rows, (now > switches).sum(axis=0)]
    return np.where((now < kept)[..., None], best.reshape(shape), fresh).reshape(count, best.size)
