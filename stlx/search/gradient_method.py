"""The gradient method: rounds in which many starts climb a smooth robustness as one batch.

Every size in it is measured from the problem: the steps from how far apart the starts are, and
`beta` from how much a step changes the robustness.
"""

import copy
import itertools
import math
from typing import NamedTuple, cast

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import warn
from stlx.search import guesses
from stlx.search.gradients import check_for_a_gradient, gradients_at
from stlx.search.metric import Metric, ResponseMetric, responses_at
from stlx.search.problem import Problem
from stlx.search.runs import Runs, Scores
from stlx.search.stopping_rule import StoppingRule


class RoundSchedule(NamedTuple):
    steps: int
    stride: float
    """The first step, in spreads of the starts. Later ones shrink towards nothing."""
    beta: tuple[float, float]
    """The first and the last, for a robustness of typical size 1."""
    guesses: int = 0
    """How many random inputs are tried for each start."""
    decay: int = 1
    """The power by which the steps shrink."""
    ridge: float = 0.3
    """How much the inputs themselves count in the metric."""


_CAREFUL = RoundSchedule(60, 0.15, (3, 100), 16)
"""It stays in the valley that it starts in, and so finds narrow ways."""
_STEADY = RoundSchedule(200, 0.3, (1.5, 30), 48)
"""Its `beta` stays low for long, so that all parts of a formula pull at once."""
_WILD = RoundSchedule(120, 1.0, (2, 60), 16, decay=2, ridge=100)
"""Its first steps leap from one valley to another. Its metric suits limits on the inputs."""
_ROUNDS = _CAREFUL, _STEADY, _WILD
_REFINE = RoundSchedule(60, 0.03, (15, 200))
_SAVING = RoundSchedule(300, 0.1, (10, 300), decay=2)
_POLISH = RoundSchedule(30, 0.01, (100, 1000), decay=2)
_ALONE = RoundSchedule(300, 0.05, (15, 300), 16, decay=2)

_STARTS, _UNBATCHED_STARTS = 64, 4
_MANY_INPUTS = 48
_MOST_CYCLES = 3
_PATIENCE = 4
"""So many rounds with no gain end the search."""


def budget_of(problem: Problem) -> int:
    starts = _STARTS if problem.is_batched else _UNBATCHED_STARTS
    return starts * _runs_per_start(problem, _MOST_CYCLES) + min(problem.bounds.size + 1, 1025)


def _runs_per_start(problem: Problem, cycles: int) -> int:
    last = _REFINE.steps + _POLISH.steps + (0 if problem.cost is None else _SAVING.steps)
    return cycles * sum(schedule.steps + schedule.guesses + 1 for schedule in _ROUNDS) + last


def climb(runs: Runs, rng: np.random.Generator) -> None:
    """Rounds on each schedule in turn, until the requirement is met and no more is to be gained."""
    if not runs.bounds.width.any():  # Every input is fixed, so there is one run and no slope.
        runs.scored(runs.bounds.low[None])
        return
    best, stopping = _Climbers(runs, rng), StoppingRule(runs, round(_PATIENCE * _effort(runs)))
    has_cost = runs.problem.cost is not None
    for turn, schedule in enumerate(itertools.cycle(_ROUNDS)):
        if turn and not best.can_afford(schedule):
            break
        climbers, before = copy.copy(best), runs.best_key
        peaks = climbers.round(schedule, climbers.fresh(schedule))
        if peaks is None:
            return
        stopping.add(peaks, climbers.points)
        if turn == 0 or runs.best_key > before:
            best = climbers
        if runs.best_key[0] and (has_cost or stopping.is_settled(best.size)):
            break
    if not (runs.best_key[0] and (has_cost or stopping.is_capped(best.size))):
        best.round(_REFINE, best.retimed(runs.best_point))
    if runs.best_key[0] and has_cost:
        best.round(_SAVING, np.vstack([runs.best_point, best.points[1:]]))
    best.round(_POLISH, best.around(runs.best_point))


def refine(runs: Runs, survey: Runs, rng: np.random.Generator) -> None:
    """One climb from the best so far. The cheaper runs of the `survey` measure its metric."""
    if not runs.bounds.width.any():
        return
    climbers = _Climbers(survey, rng)
    climbers.fresh(_ALONE)
    climbers.runs, climbers.share = runs, min(runs.left / _ALONE.steps, 1.0)
    climbers.points = runs.best_point[None]
    climbers.round(_ALONE, climbers.points)


def _effort(runs: Runs) -> float:
    """Few inputs have few valleys, and take fewer steps and rounds."""
    return min(max(runs.bounds.size / _MANY_INPUTS, 0.4), 1.0)


class _Climbers:
    """A population, and the sizes that it has measured."""

    def __init__(self, runs: Runs, rng: np.random.Generator) -> None:
        self.runs, self.rng = runs, rng
        # A small budget buys fewer starts, and then shorter rounds.
        most = _STARTS if runs.problem.is_batched else _UNBATCHED_STARTS
        each = _runs_per_start(runs.problem, 1)
        self.count = min(max(runs.left // each, min(runs.left // 40, 4), 1), most)
        self.share = min(0.85 * runs.left / (self.count * each), _effort(runs))
        self.points = np.empty((0, runs.bounds.size))
        self.metric, self.gram = Metric(), cast(HostArray | None, None)
        self.spread = self.size = 1.0
        """The typical distance between the starts, and the change of robustness over it."""

    def _scaled(self, number: int) -> int:
        return max(int(self.share * number), 2)

    def can_afford(self, schedule: RoundSchedule) -> bool:
        """With enough left to finish."""
        wanted = schedule.steps + schedule.guesses + _runs_per_start(self.runs.problem, 0)
        return self.runs.left >= self.count * self._scaled(wanted)

    def fresh(self, schedule: RoundSchedule) -> HostArray:
        """Starts that are among the best of many guesses, and unlike one another."""
        runs, bounds, is_first = self.runs, self.runs.bounds, not len(self.points)
        points = guesses.varied(self.rng, bounds.axes, self.count * self._scaled(schedule.guesses))
        scores = runs.scored(bounds.inputs(points))
        points = points[scores.ranking()[: 2 * self.count]]
        if is_first and bounds.start is not None:
            points = np.vstack([bounds.points(bounds.start), points])
        if is_first:
            self.gram = responses_at(runs, points[0])
            sizes = np.abs(scores.merit[np.isfinite(scores.merit) & (scores.merit != 0)])
            self.size = float(np.quantile(sizes, 0.1)) if sizes.size else 1.0  # A first guess.
        self.metric = Metric() if self.gram is None else ResponseMetric(self.gram, schedule.ridge)
        places, chosen = self.metric.whitened(points), [0]
        distances = np.full(len(points), math.inf)
        while len(chosen) < self.count:
            distances = np.minimum(distances, np.sum((places - places[chosen[-1]]) ** 2, axis=1))
            chosen.append(int(np.argmax(distances)))
        self.spread = math.sqrt(np.mean(np.var(places, axis=0))) or 1.0
        return points[chosen]

    def around(self, point: HostArray) -> HostArray:
        noise = self.metric.shaped(self.rng.normal(size=(self.count, len(point))))
        reach = np.linspace(0, _POLISH.stride * self.spread, self.count)[:, None]
        return np.clip(point + reach * noise, 0, 1)

    def retimed(self, point: HostArray) -> HostArray:
        """The next valley is often the same run with a goal met one sample sooner or later."""
        points = self.around(point)
        for row in range(self.count // 4, self.count):
            points[row] = guesses.retimed(self.rng, self.runs.bounds.axes, point)
        return self.metric.projected(points, np.zeros(points.shape))

    def round(self, schedule: RoundSchedule, points: HostArray) -> HostArray | None:
        """Adam from each point. It gives the best merit of each, or None if all is flat."""
        runs, metric, steps = self.runs, self.metric, self._scaled(schedule.steps)
        mean, square, pressure = np.zeros((3, *points.shape))
        merits, saving = np.full(len(points), -math.inf), np.zeros(len(points), bool)
        safe = runs.best_point
        for step, beta in enumerate(np.geomspace(*schedule.beta, steps)):
            scores, gradient = gradients_at(runs, points, float(beta / self.size), saving)
            merits, gradient = np.maximum(merits, scores.merit), metric.shaped(gradient)
            lengths = np.linalg.norm(gradient, axis=1)
            is_all_nan = runs.undefined == runs.count
            if step == 0 and not len(self.points) and not lengths.any() and not is_all_nan:
                self._explain_the_flatness(points)
                return None
            if schedule.guesses:
                self._measure(lengths, step / steps)
            self._doubt_the_cost(scores.cost[saving], lengths[saving])
            saving = self._saving(scores)

            gradient /= np.where(lengths > 0, lengths, 1)[:, None]
            mean += (gradient - mean) * max(0.5, 1 / (step + 1))
            square += (gradient**2 - square) * max(0.03, 1 / (step + 1))
            stride = schedule.stride * self.spread * (1.01 - step / steps) ** schedule.decay
            move = metric.shaped(stride * mean / (np.sqrt(square) + 1e-9))
            is_lost = (scores.merit == -math.inf)[:, None]
            safe = np.where(is_lost, safe, points)
            points = metric.projected(points + move, pressure)
            if is_lost.any():  # After a NaN, half of the inputs go back, and the others try on.
                points = np.where(is_lost & (self.rng.random(points.shape) < 0.5), safe, points)
        self.points = points
        return merits

    def _saving(self, scores: Scores) -> HostArray:
        """Each lowers its cost while it has the margin, and wins that back when it has not."""
        return scores.is_valid & (self.runs.problem.cost is not None)

    def _doubt_the_cost(self, costs: HostArray, lengths: HostArray) -> None:
        """Of those that went down it. A cost that is flat at its least is the same for them all."""
        if not lengths.any() and len(np.unique(costs[np.isfinite(costs)])) > 1:
            self.runs.problem.warn_once(
                "`cost` has no gradient by the inputs, so a far cheaper run may exist. Pass "
                'method="search", or write it with the array functions of stlx.namespace(inputs).'
            )

    def _measure(self, lengths: HostArray, progress: float) -> None:
        """By a low quantile, since a limit with a large weight is far steeper than the rest."""
        sloping = lengths[lengths > 1e-6 * lengths.max()]
        if sloping.size:
            size = np.quantile(sloping, 0.25) * self.spread * math.sqrt(self.runs.bounds.size) / 4
            size = size if progress < 0.3 else min(size, self.size)
            self.size *= (size / self.size) ** (1 if progress == 0 else 0.15)

    def _explain_the_flatness(self, points: HostArray) -> None:
        if self.runs.left >= len(points):
            check_for_a_gradient(self.runs, points, self.rng)
        warn(
            "The robustness has no gradient by the inputs, as that of `holds` or a flag has none. "
            'So this is the best of some random inputs. Pass method="search", or compare numbers.'
        )
