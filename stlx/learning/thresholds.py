"""The best threshold for a clause's robustness: for one clause exactly, and for thousands roughly.

A `worth` says for each run how much is gained if the clause holds there, and is negative where it
should not. A run that is near the threshold counts as partly on each side, so wide margins win.
One whose robustness is NaN counts as wrong.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.learning.clauses import Clause, Part

_REACH = 3.2
"""The greatest standard score. Those are compressed, so this is about 12 spreads."""
_ROUGH_BINS, _FINE_BINS = 64, 256
_BLOCK = 2**17


def softness_for(runs: float) -> float:
    """How near counts as near, in spreads. Few runs leave a threshold less sure.

    With many, only a handful are near it, so that margins never outweigh errors.
    """
    return min(1.4 / math.sqrt(runs), 10 / runs)


class Scale(NamedTuple):
    """The middle and the spread of each row of robustness, so that no unit matters."""

    centre: HostArray
    spread: HostArray

    @classmethod
    def of(cls, ordered: HostArray) -> "Scale":
        """Of rows in rising order."""
        first = np.sum(ordered == -math.inf, axis=-1, keepdims=True)
        count = np.sum(np.isfinite(ordered), axis=-1, keepdims=True)
        places = first + np.round((count - 1) * np.array([0, 0.1, 0.5, 0.9, 1])).astype(int)
        values = np.take_along_axis(ordered, np.clip(places, 0, ordered.shape[-1] - 1), axis=-1)
        least, low, centre, high, most = np.split(np.where(count > 0, values, 0), 5, axis=-1)
        spread = np.where(high > low, high - low, most - least) / 2.5
        # A channel's spread is 1, so what is far less may be the rounding of float32.
        return cls(centre, np.maximum(spread, 1e-5))

    def scores(self, values: HostArray) -> HostArray:
        return np.asarray(
            np.clip(np.arcsinh((values - self.centre) / self.spread), -_REACH, _REACH)
        )


def _binned(scores: HostArray, bins: int) -> HostArray:
    """NaN has one more bin to itself."""
    places = (scores + _REACH) * ((bins - 1) / (2 * _REACH)) + 0.5
    return np.asarray(np.fmin(places, bins).astype(np.min_scalar_type(bins)))


def soft_verdicts(margins: HostArray, softness: float) -> HostArray:
    return np.asarray((1 + np.tanh(margins / (2 * softness))) / 2)


@lru_cache(maxsize=8)
def _kernel(bins: int, softness: float) -> tuple[HostArray, HostArray]:
    """The scores between the bins, and how far a run in each bin counts as above each of those."""
    centres = np.linspace(-_REACH, _REACH, bins)
    cuts = (centres[1:] + centres[:-1]) / 2
    return cuts, soft_verdicts(centres[:, None] - cuts, softness)


class Cut(NamedTuple):
    threshold: float
    is_negated: bool
    verdicts: HostArray
    """On each run: a row of exact ones, and a row of soft ones."""
    spread: float


class Sorted:
    """The robustness of one clause, with what every search for its threshold needs."""

    def __init__(self, values: HostArray, is_flag: bool) -> None:
        self.values = values = values.astype(np.float64)
        self.is_known, order = ~np.isnan(values), np.argsort(values)
        self.scale, self.order = Scale.of(values[order]), order[: self.is_known.sum()]
        ordered = values[self.order]
        self.spread = float(self.scale.spread[0])
        self.scores = self.scale.scores(values)
        finite = ordered[np.isfinite(ordered)]
        ends = (finite[0], finite[-1]) if len(finite) else (0.0, 0.0)
        ordered = np.clip(ordered, ends[0] - self.scale.spread, ends[1] + self.scale.spread)
        (steps,) = np.nonzero(np.diff(ordered) > 0)
        self.thresholds = (ordered[steps] + ordered[steps + 1]) / 2
        if is_flag or not len(steps):
            self.thresholds = np.zeros(1) if is_flag else ends[1] + 2 * self.scale.spread
        self.below = np.searchsorted(ordered, self.thresholds)
        """How many runs lie below each threshold."""

    def best_cut(self, worth: HostArray, softness: float) -> Cut:
        """`worth` has a row for the exact verdicts, and one for the soft."""
        worth = worth * self.is_known
        rising = np.concatenate([[0], np.cumsum(worth[0, self.order])])
        cuts, kernel = _kernel(_FINE_BINS, softness)
        soft = np.bincount(_binned(self.scores, _FINE_BINS), worth[1], _FINE_BINS + 1)[:-1] @ kernel
        scores = self.scale.scores(self.thresholds)
        exact = rising[-1] - rising[self.below]
        gains = exact + np.interp(scores, cuts, soft)
        # No margin is worth an error where a threshold makes none.
        for sign in 1, -1:
            gains += sign * (sign * exact >= np.maximum(sign * worth[0], 0).sum() - 1e-12)
        is_negated = bool(worth.sum() - gains.min() > gains.max())
        best = np.argmin(gains) if is_negated else np.argmax(gains)
        threshold = float(self.thresholds[best])
        softly = soft_verdicts(self.scores - scores[best], softness)
        verdicts = np.stack([np.where(self.is_known, self.values > threshold, math.nan), softly])
        return Cut(threshold, is_negated, 1 - verdicts if is_negated else verdicts, self.spread)


class ClauseGrid:
    """Many clauses, each with its robustness on some runs in one byte."""

    def __init__(self) -> None:
        self.clauses: list[Clause] = []
        self._blocks: list[HostArray] = []

    def add(self, parts: Iterable[Part]) -> None:
        clauses, values = zip(*parts, strict=True)
        self.clauses += [clause for each in clauses for clause in each]
        joined = np.concatenate(values)
        bins = _binned(Scale.of(np.sort(joined, axis=1)).scores(joined), _ROUGH_BINS)
        self._blocks += np.array_split(bins, math.ceil(bins.size / _BLOCK))

    def gains(self, worth: HostArray, softness: float) -> HostArray:
        """For each clause, the most that it or its negation gains at any threshold."""
        kernel = _kernel(_ROUGH_BINS, max(softness, _REACH / _ROUGH_BINS / 2))[1]
        # Most runs of a class may be decided by other clauses, and are skipped.
        greatest = np.where(worth > 0, worth.max(), -worth.min())
        (runs,) = np.nonzero(np.abs(worth) > 0.01 * np.abs(greatest))
        repeated, found = np.tile(worth[runs], max(map(len, self._blocks))), []
        for block in self._blocks:
            bins, width = block[:, runs], _ROUGH_BINS + 1
            places = bins + width * np.arange(len(block))[:, None]
            sums = np.bincount(places.ravel(), repeated[: places.size], len(block) * width)
            known = sums.reshape(-1, width)[:, :-1]
            gains = kernel.T @ known.T
            best = np.maximum(gains.max(axis=0), known.sum(axis=1) - gains.min(axis=0))
            if (is_nan := bins == _ROUGH_BINS).any():
                best += is_nan @ np.minimum(worth[runs], 0)
            found.append(best)
        return np.concatenate(found)
