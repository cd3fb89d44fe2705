"""Subset simulation, for failures that are too rare to be sampled.

The least robust tenth of the runs set a level. Markov chains on their noise then fill the set of
all runs below it, of which a tenth set the next. The chance of failure is the shares' product.
"""

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.chance import binomial
from stlx.chance.result import Probability, verdict_of
from stlx.chance.trials import Trials
from stlx.chance.ways_to_fail import ways_to_fail
from stlx.errors import collecting_warnings, warn
from stlx.evaluation.static import static
from stlx.syntax.formulas import Formula
from stlx.syntax.node import brief

LEAST_BUDGET = 1000
_STEPS = 10
"""The length of a chain. One run in so many is kept at each level."""
_LEVELS = 10
"""How many the budget is split among, unless it is large."""
_FEWEST_CHAINS, _MOST_CHAINS = 20, 1000
_MOST_VALUES = 2**24
"""In the noise of a level."""
_LEAST_CHANCE = 1e-100
"""Its square must not underflow."""
_ACCEPTANCE = 0.4
"""The share of moves that a chain should take. Fewer would stall it, and more are too short."""


@dataclass
class _Level:
    """Runs that are spread over a set of noise as the noise itself is."""

    z: HostArray
    scores: HostArray
    """For each run, the robustness and then that of each way to fail; all `-inf` if it fails."""
    ancestors: HostArray
    """The independent run from which each descends."""
    chance: float = 1.0
    """That of the set."""
    limits: HostArray | float = math.inf
    """A run is in the set if any of its scores is within its limit."""

    @property
    def has_failed(self) -> HostArray:
        return np.asarray(self.scores[:, 0] == -math.inf)

    def next_limits(self) -> HostArray | None:
        """Those of about a tenth of the runs, or None if all tie.

        Half of them are the least robust, and the ways to fail share the other half.
        """
        scores = np.where(self.scores <= self.limits, self.scores, math.inf).T
        ranks = np.stack([np.searchsorted(np.sort(each), each, "right") for each in scores])
        ranks[1:] *= len(ranks) - 1
        distinct, counts = np.unique(ranks.min(axis=0), return_counts=True)
        if len(distinct) == 1:
            return None
        shares = np.cumsum(counts[:-1]) / len(self.z)
        last = distinct[np.argmin(np.abs(np.log(shares * _STEPS)))]
        return np.asarray(np.max(scores, axis=1, where=ranks <= last, initial=-math.inf))


@dataclass
class _Estimate:
    """A chance, as a sum of what descends from each independent run.

    The runs of a chain are far from independent, as are the levels, but those parts nearly are.
    """

    total: float = 0.0
    squares: float = 0.0
    passes: int = 0

    def plus(self, level: _Level, counts: HostArray) -> "_Estimate":
        parts = np.bincount(level.ancestors[counts]) * level.chance / len(level.z)
        return _Estimate(self.total + parts.sum(), self.squares + parts @ parts, self.passes + 1)

    @property
    def value(self) -> float:
        return float(self.total / self.passes)

    def interval(self, confidence: float) -> tuple[float, float]:
        """Student's, of the logarithm."""
        ancestors = self.total**2 / self.squares  # How many equal parts would vary as much.
        quantile = binomial.special().stdtrit(max(ancestors - 1, 1), (1 + confidence) / 2)
        factor = math.exp(min(quantile / math.sqrt(ancestors), 700))
        return self.value / factor, min(self.value * factor, 1.0)


class SubsetSimulation:
    def __init__(self, trials: Trials, at_least: float | None) -> None:
        self.trials, self.at_least, self.rng = trials, at_least, trials.noise.rng
        self.ways: dict[Formula, Formula] = {}
        self.failures = _Estimate()
        """From the passes that have ended."""
        self.deepest = _Estimate()
        """The chance of the last level, which is more than that of failure."""
        self.is_flat = False
        self.flat_ways: list[Formula] = []
        self._stride = 1.0

    def run(self) -> None:
        """A budget beyond one pass through the levels buys more passes, and not larger levels."""
        trials = self.trials
        self.ways = ways_to_fail(trials)
        most = min(max(_MOST_VALUES // (trials.noise.size * _STEPS), _FEWEST_CHAINS), _MOST_CHAINS)
        chains = min(trials.left // (_LEVELS * _STEPS), most)
        while True:
            before = trials.left
            level = self._descended(chains)
            if level.chance == 1 or not (level.has_failed.any() or self.failures.total):
                break
            self.failures = self.failures.plus(level, level.has_failed)
            # The next pass may need a level more.
            is_last = trials.left < before - trials.left + len(level.z)
            if is_last or self.result().verdict in ("holds", "violated"):
                break
        if not self.failures.total:
            trials.sample(self.at_least)  # Failure is common, or there is no way down to it.
            self._explain()
        elif self.flat_ways:
            warn(
                f"The robustness of `{brief(self.flat_ways[0])}` is flat, so the estimate leaves "
                "out the rare failures of that part. If it can fail, compare a number that says "
                "how near that is."
            )

    def _descended(self, chains: int) -> _Level:
        """The first level of which about a tenth fails, or the last that could be reached."""
        z = self.trials.noise.draw(chains * _STEPS)
        level, self._stride = _Level(z, self._scores(z, True), np.arange(len(z))), 0.6
        while True:
            limits = level.next_limits()
            passing = level.scores[~level.has_failed]
            self.is_flat = len(passing) > 0 and (limits is None or (passing == passing[0]).all())
            if level.chance == 1:
                self.flat_ways = list(compress(self.ways, (passing == passing[:1]).all(axis=0)[1:]))
            if limits is None or (limits == -math.inf).all():
                return level
            is_below = np.asarray((level.scores <= limits).any(axis=1))
            self.deepest = _Estimate().plus(level, is_below)
            if self.trials.left < len(z) or level.chance < _LEAST_CHANCE:
                return level
            level = self._filled(level, is_below, limits)

    def _filled(self, level: _Level, is_below: HostArray, limits: HostArray) -> _Level:
        """The next, in the arrays of this one. A move keeps the noise standard normal."""
        chains = len(level.z) // _STEPS
        seeds = np.resize(self.rng.permutation(np.flatnonzero(is_below)), chains)
        z, scores = level.z[seeds], level.scores[seeds]
        ancestors = np.tile(level.ancestors[seeds], _STEPS)
        filled = _Level(level.z, level.scores, ancestors, level.chance * is_below.mean(), limits)
        for step in range(_STEPS):
            fresh = self.trials.noise.draw(chains)
            moved = math.sqrt(1 - self._stride**2) * z + self._stride * fresh
            found = self._scores(moved, False)
            is_taken = (found <= limits).any(axis=1)
            z[is_taken], scores[is_taken] = moved[is_taken], found[is_taken]
            self._stride = min(self._stride * math.exp(is_taken.mean() - _ACCEPTANCE), 1.0)
            rows = slice(step * chains, (step + 1) * chains)
            filled.z[rows], filled.scores[rows] = z, scores
        return filled

    def _scores(self, z: HostArray, are_independent: bool) -> HostArray:
        trials, found = self.trials, []
        for data, count in trials.batches(z):
            scores = trials.tally.judged(data, count, are_independent)[:, None]
            if list(self.ways.values()) != [trials.simulator.phi]:
                scores = np.where(scores > -math.inf, self._guiding(data, count), scores)
            found.append(scores)
            trials.show()
        return np.concatenate(found)

    def _guiding(self, data: Any, count: int) -> HostArray:
        options = self.trials.simulator.options
        with collecting_warnings():  # The whole formula has given them.
            values = [way.robustness(data, **options) for way in self.ways.values()]
        ways = np.stack([np.broadcast_to(static(x, "robustness"), count) for x in values], axis=1)
        ways = np.where(np.isnan(ways), math.inf, np.maximum(ways, 0))
        return ways if len(values) == 1 else np.column_stack([ways.min(axis=1), ways])

    def result(self) -> Probability:
        sampled, tally = self.trials.result(self.at_least), self.trials.tally
        if self.failures.total:
            failure, (least, most) = self.failures.value, self.failures.interval(tally.confidence)
        elif sampled.failure:
            return sampled
        else:
            failure, least, most = math.nan, 0.0, 1 - sampled.low
            if self.deepest.total:
                most = min(most, self.deepest.interval(tally.confidence)[1])
        low, high = 1 - most, 1 - least
        return replace(
            sampled,
            value=1 - failure,
            low=low,
            high=high,
            failure=failure,
            verdict=None if self.at_least is None else verdict_of(low, high, self.at_least),
            _failure_bounds=(least, most),
        )

    def _explain(self) -> None:
        tally = self.trials.tally
        has_seen = tally.successes < tally.runs
        outcome = "This is plain sampling." if has_seen else "There is no estimate, only a bound."
        if self.is_flat:
            warn(
                "The robustness is flat, as that of flags or of a signal at its limit is, so it "
                f"does not lead to the failures. {outcome} Compare a number that says how near a "
                "failure is."
            )
        elif not has_seen:
            warn(
                f"The budget ended before a failure was reached; the least robustness was "
                f"{tally.least:.4g}. {outcome} Raise `budget`, if the formula can fail at all."
            )
