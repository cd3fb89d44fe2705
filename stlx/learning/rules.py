"""A rule: clauses at their thresholds, joined by `and` and `or`. And how good one is."""

import math
from typing import NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.learning.clauses import Clause
from stlx.learning.thresholds import Cut

_LEAST_PRICE, _MOST_PRICE = 3.0, 14.0
"""The most is about the log of the count of clauses, which bounds what a fluke can save."""
_TIME_COST = 1.25
"""What a time bound must save in the description of the labels, in nats."""


class Term(NamedTuple):
    clause: Clause
    cut: Cut


class LearntRule(NamedTuple):
    """Each term after the first joins all those before it."""

    terms: tuple[Term, ...]
    are_ands: tuple[bool, ...] = ()

    @property
    def comparisons(self) -> int:
        return sum(term.clause.comparisons for term in self.terms)

    def with_term(self, slot: int, term: Term) -> "LearntRule":
        return self._replace(terms=(*self.terms[:slot], term, *self.terms[slot + 1 :]))

    def without(self, slot: int) -> "LearntRule":
        join = max(slot - 1, 0)
        terms = self.terms[:slot] + self.terms[slot + 1 :]
        return LearntRule(terms, self.are_ands[:join] + self.are_ands[join + 1 :])

    def verdicts(self, slot: int = -1, instead: float = 0.0) -> HostArray:
        """Exact and soft. One term may be fixed `instead`."""
        first, *others = [
            np.full_like(term.cut.verdicts, instead) if at == slot else term.cut.verdicts
            for at, term in enumerate(self.terms)
        ]
        for is_and, other in zip(self.are_ands, others, strict=True):
            first = np.minimum(first, other) if is_and else np.maximum(first, other)
        return first

    def influence(self, slot: int) -> HostArray:
        """How far that term decides each run."""
        return np.asarray(np.nan_to_num(self.verdicts(slot, 1) - self.verdicts(slot, 0)))


class Judge(NamedTuple):
    labels: HostArray
    weights: HostArray
    samples: int

    @property
    def runs(self) -> float:
        """How many runs of equal weight would tell as much."""
        return float(1 / (self.weights @ self.weights))

    @property
    def price(self) -> float:
        """What a comparison must save. More runs offer more flukes to fit."""
        return min(max(math.log(self.runs) ** 2 / 4, _LEAST_PRICE), _MOST_PRICE)

    def worth(self, caution: float = 1.0) -> HostArray:
        """Of holding on each run. To miss a good run counts `caution` times."""
        return np.asarray(self.weights * np.where(self.labels, caution, -1))

    def misfit(self, verdicts: HostArray) -> float:
        """The nats that it takes to say which runs these verdicts get wrong."""
        errors = np.fmin(np.abs(verdicts - self.labels), 1)  # NaN is wrong, whatever the label.
        loss = float(np.mean(errors @ self.weights))
        share = min(max(loss, 1e-12), 0.5)
        entropy = -share * math.log(share) - (1 - share) * math.log1p(-share)
        return self.runs * (entropy + loss - share)

    def cost(self, rule: LearntRule) -> float:
        """The length of a description of the labels by this rule. The least is the best."""
        clauses = [term.clause for term in rule.terms]
        times = sum((x.start > 0) + (x.end < self.samples - 1) + (x.delay > 0) for x in clauses)
        return self.misfit(rule.verdicts()) + self.price * rule.comparisons + _TIME_COST * times
