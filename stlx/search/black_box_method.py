"""The search of a black box: strong guesses, and CMA-ES from the best, in turns."""

import itertools
import math

import numpy as np

from stlx.arrays import HostArray
from stlx.search import guesses
from stlx.search.runs import Runs

_GUESSES = 48
_BATCH = 8
_COARSEST, _MOST_CORRELATED = 12, 100
"""How many numbers the first evolution moves, and for how many a whole covariance is worth it."""
_OVERSHOOT = 0.15
"""How far past a bound a proposal may lie, before it is clipped. So the bounds do get tried."""


def evolve(runs: Runs, rng: np.random.Generator) -> None:
    """Until the budget is spent. Every other turn refines the best so far, in finer detail."""
    count = max(min(_GUESSES, runs.budget // 4), 2)
    for turn in itertools.count():
        guess = _best_guess(runs, rng, count)
        _adapt(runs, rng, guess if turn else runs.best_point, _COARSEST, 0.3, turn)
        _adapt(runs, rng, runs.best_point, _COARSEST * 4 ** (turn + 1), 0.1, turn)


def refine(runs: Runs, rng: np.random.Generator) -> None:
    """Only near the best so far, until the budget is spent."""
    for turn in itertools.count():
        _adapt(runs, rng, runs.best_point, _COARSEST * 4**turn, 0.03, 0)


def _best_guess(runs: Runs, rng: np.random.Generator, count: int) -> HostArray:
    bounds = runs.bounds
    points = guesses.switching(rng, bounds.axes, count)
    points[2::3] = guesses.varied(rng, bounds.axes, count)[2::3]
    # A few parameters have few corners, and none is worth a second run.
    is_repeated = np.ones(count, bool)
    is_repeated[np.unique(points, axis=0, return_index=True)[1]] = False
    points[is_repeated] = rng.random((is_repeated.sum(), bounds.size))
    keys: list[tuple[bool, float, float]] = []
    for at in range(0, count, _BATCH):
        scores = runs.scored(bounds.inputs(points[at : at + _BATCH]))
        keys += map(scores.key, range(len(scores.merit)))
    return points[keys.index(max(keys))]  # type: ignore[no-any-return]


def _adapt(
    runs: Runs, rng: np.random.Generator, start: HostArray, most: int, spread: float, turn: int
) -> None:
    """One evolution of at most `most` numbers, which move `start`, until it stops improving."""
    from cmaes import CMA, SepCMA

    samples, channels = guesses.in_time(runs.bounds.axes, rng)
    knots = min(max(most // channels, 2), samples)
    size = knots * channels
    start = start.reshape(samples, channels)
    pieces = guesses.knot_of_each(samples, knots)
    mean = np.zeros((knots, channels))
    np.add.at(mean, pieces, start)
    mean /= np.bincount(pieces)[:, None]
    detail = start - guesses.held(mean, samples)
    strategy = (CMA if size <= _MOST_CORRELATED else SepCMA)(
        mean.ravel(),
        spread,
        np.tile([-_OVERSHOOT, 1 + _OVERSHOOT], (size, 1)),
        n_max_resampling=1,
        seed=int(rng.integers(2**31)),
        population_size=(4 + int(3 * math.log(size + 1))) * 2 ** min(turn // 2, 4),
    )
    best, patience = None, 0
    while patience < 6 + size // 2:
        proposals = np.array([strategy.ask() for _ in range(strategy.population_size)])
        points = detail + guesses.held(proposals.reshape(-1, knots, channels), samples)
        scores = runs.scored(runs.bounds.inputs(points.reshape(len(points), -1)))
        ranking = scores.ranking()
        top, bottom = scores.key(ranking[0]), scores.key(ranking[-1])
        if top == bottom or np.ptp(proposals, axis=0).max() < 1e-4:  # It is flat, or has converged.
            return
        # Only the order counts, so the formula's units do not.
        strategy.tell([(proposals[row], place) for place, row in enumerate(ranking)])
        middle = scores.key(ranking[len(ranking) // 2])
        best, patience = (middle, 0) if best is None or middle > best else (best, patience + 1)
