"""The gradient method: rounds in which many starts climb a smooth robustness as one batch.

Every size in it is measured from the problem: the steps from how far apart the starts are, and
`beta` from how much a step changes the robustness.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import warn
from stlx.search import guesses
from stlx.search.metric import Metric, measured
from stlx.search.runs import Problem, Runs, Scores
from stlx.search.settling import Evidence
from stlx.search.slopes import check_for_a_gradient, slopes


class Pace(NamedTuple):
    steps: int
    stride: float
    """The first step, in spreads of the starts. Later ones shrink towards nothing."""
    beta: tuple[float, float]
    """The first and the last, for a robustness of typical size 1."""
    guesses: int = 0
    """How many random inputs are tried for each start."""
    decay: int = 1
    """The power by which the steps shrink."""


_CAREFUL = Pace(60, 0.15, (3, 100), 16)
"""It stays in the valley that it starts in, and so finds narrow ways."""
_STEADY = Pace(200, 0.3, (1.5, 30), 48)
"""Its `beta` stays low for long, so that all parts of a formula pull at once."""
_WILD = Pace(120, 1.0, (2, 60), 16, decay=2)
"""Its first steps leap from one valley to another."""
_ROUNDS = _CAREFUL, _STEADY, _WILD
_SAVING = Pace(300, 0.1, (10, 300), decay=2)
_POLISH = Pace(30, 0.01, (100, 1000), decay=2)

_STARTS, _UNBATCHED_STARTS = 64, 4
_MANY_INPUTS = 48
"""Fewer than these take fewer steps."""
_MOST_CYCLES = 3


def budget_of(problem: Problem) -> int:
    starts = _STARTS if problem.is_batched else _UNBATCHED_STARTS
    return starts * _runs_per_start(problem, _MOST_CYCLES) + min(problem.box.size + 1, 1025)


def _runs_per_start(problem: Problem, cycles: int) -> int:
    last = _POLISH.steps + (0 if problem.cost is None else _SAVING.steps)
    return cycles * sum(pace.steps + pace.guesses + 1 for pace in _ROUNDS) + last


def climb(runs: Runs, rng: np.random.Generator) -> None:
    """Rounds at each pace in turn, until the requirement is met and the evidence is settled."""
    climbers, evidence = _Climbers(runs, rng), Evidence(runs)
    for turn, pace in enumerate(itertools.cycle(_ROUNDS)):
        if turn and not climbers.can_afford(pace):
            break
        peaks = climbers.round(pace, climbers.fresh(pace))
        if peaks is None:
            return
        evidence.add(peaks, climbers.points)
        is_met = runs.best_key[0]
        if is_met and (runs.problem.cost is not None or evidence.is_settled(climbers.size)):
            break
    if runs.problem.cost is not None and runs.best_key[0]:
        climbers.round(_SAVING, np.vstack([runs.best_point, climbers.points[1:]]))
    climbers.round(_POLISH, climbers.around(runs.best_point))


class _Climbers:
    metric: Metric | None = None

    def __init__(self, runs: Runs, rng: np.random.Generator) -> None:
        self.runs, self.rng = runs, rng
        # A small budget buys fewer starts, and then shorter rounds.
        most = _STARTS if runs.problem.is_batched else _UNBATCHED_STARTS
        each = _runs_per_start(runs.problem, 1)
        self.count = min(max(runs.left // each, min(runs.left // 40, 4), 1), most)
        few = max(runs.box.size / _MANY_INPUTS, 0.4)
        self.share = min(0.85 * runs.left / (self.count * each), few, 1.0)
        self.points = np.empty((0, runs.box.size))
        self.spread = self.size = 1.0
        """The typical distance between the starts, and the change of robustness over it."""

    def _scaled(self, number: int) -> int:
        return max(int(self.share * number), 2)

    def can_afford(self, pace: Pace) -> bool:
        """With enough left to finish."""
        wanted = pace.steps + pace.guesses + _runs_per_start(self.runs.problem, 0)
        return self.runs.left >= self.count * self._scaled(wanted)

    def fresh(self, pace: Pace) -> HostArray:
        """Starts that are among the best of many guesses, and unlike one another."""
        runs, box, is_first = self.runs, self.runs.box, self.metric is None
        points = guesses.varied(self.rng, box.shape, self.count * self._scaled(pace.guesses))
        points = points[runs.scored(box.inputs(points)).ranking()[: 2 * self.count]]
        if is_first and box.start is not None:
            points = np.vstack([box.points(box.start), points])
        self.metric = self.metric or measured(runs, points[0])
        places, chosen = self.metric.whitened(points), [0]
        distances = np.full(len(points), math.inf)
        while len(chosen) < self.count:
            distances = np.minimum(distances, np.sum((places - places[chosen[-1]]) ** 2, axis=1))
            chosen.append(int(np.argmax(distances)))
        self.spread = math.sqrt(np.mean(np.var(places, axis=0))) or 1.0
        if is_first:  # The first steps soon correct this.
            self.size = abs(runs.best_key[2]) if 0 < abs(runs.best_key[2]) < math.inf else 1.0
        return points[chosen]

    def around(self, point: HostArray) -> HostArray:
        assert self.metric is not None
        noise = self.metric.shaped(self.rng.normal(size=(self.count, len(point))))
        reach = np.linspace(0, _POLISH.stride * self.spread, self.count)[:, None]
        return np.clip(point + reach * noise, 0, 1)

    def round(self, pace: Pace, points: HostArray) -> HostArray | None:
        """Adam from each point. It gives the best merit of each, or None if all is flat."""
        runs, metric, steps = self.runs, self.metric, self._scaled(pace.steps)
        assert metric is not None
        mean, square, pressure = np.zeros((3, *points.shape))
        merits, saving = np.full(len(points), -math.inf), np.zeros(len(points), bool)
        for step, beta in enumerate(np.geomspace(*pace.beta, steps)):
            scores, gradient = slopes(runs, points, float(beta / self.size), saving)
            merits, gradient = np.maximum(merits, scores.merit), metric.shaped(gradient)
            lengths = np.linalg.norm(gradient, axis=1)
            if step == 0 and pace.guesses and not lengths.any():
                self._explain_the_flatness(points)
                return None
            if pace.guesses:
                self._measure(lengths, step / steps)
            saving = self._saving(scores)

            gradient /= np.where(lengths > 0, lengths, 1)[:, None]
            mean += (gradient - mean) * max(0.5, 1 / (step + 1))
            square += (gradient**2 - square) * max(0.03, 1 / (step + 1))
            stride = pace.stride * self.spread * (1.01 - step / steps) ** pace.decay
            move = metric.shaped(stride * mean / (np.sqrt(square) + 1e-9))
            points = metric.projected(points + move, pressure)
            # One that has met a NaN goes back towards the best so far.
            is_lost = (scores.merit == -math.inf) & (lengths == 0)
            points[is_lost] += (runs.best_point - points[is_lost]) / 2
        self.points = points
        return merits

    def _saving(self, scores: Scores) -> HostArray:
        """Each lowers its cost while it has the margin, and wins that back when it has not."""
        return scores.is_valid & (self.runs.problem.cost is not None)

    def _measure(self, lengths: HostArray, progress: float) -> None:
        """By a low quantile, since a limit with a large weight is far steeper than the rest."""
        sloping = lengths[lengths > 1e-6 * lengths.max()]
        if sloping.size:
            size = np.quantile(sloping, 0.25) * self.spread * math.sqrt(self.runs.box.size) / 4
            size = size if progress < 0.3 else min(size, self.size)
            self.size *= (size / self.size) ** (1 if progress == 0 else 0.15)

    def _explain_the_flatness(self, points: HostArray) -> None:
        if self.runs.left >= len(points):
            check_for_a_gradient(self.runs, points, self.rng)
        warn(
            "The robustness has no gradient by the inputs, as that of `holds` or a flag has none. "
            'So this is the best of some random inputs. Pass method="search", or compare numbers.'
        )
