"""What `probability` gives."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from stlx.arrays import HostArray
from stlx.chance import binomial
from stlx.errors import always_true
from stlx.storage import Storable

Verdict = Literal["holds", "violated", "unknown"]

_CLAIMS = {"holds": "holds", "violated": "is violated", "unknown": "is undecided"}


@dataclass(frozen=True, eq=False, repr=False)
class Probability(Storable, kind="Probability"):
    """The chance that a formula is satisfied, as [`probability`][stlx.probability] found it."""

    value: float
    """The estimate. It is NaN if `method="rare"` came upon no failure."""
    low: float
    high: float
    """The chance lies between these two, at the confidence that was asked for."""
    failure: float
    """`1 - value`, with all its digits."""
    simulations: int
    worst: Any
    """The `data` of the least robust run."""

    _confidence: float
    _runs: int
    """How many runs were independent. `method="rare"` steers the others."""
    _lowest: HostArray
    """The least robustness of those, in rising order."""
    _first: HostArray
    """That of the first of them, in rising order, unless `_lowest` has all."""
    _at_least: float | None = None
    _could_stop: bool = False
    """Whether the count of runs depended on how they went."""
    _failure_bounds: tuple[float, float] | None = None
    """`1 - high` and `1 - low`, if they are approximate."""

    verdict: Verdict | None = None
    """Of the claim `at_least`: `"holds"`, `"violated"` or `"unknown"`. None with no claim."""

    def margin(self, share: float = 0.95) -> float:
        """A robustness that this share of all runs reach, at the result's confidence.

        That holds whatever their distribution. It is `-inf` if there are too few runs to say.

        >>> runs = np.arange(100.0).reshape(100, 1)
        >>> found = stlx.probability(stlx.parse("x > -1"), runs)
        >>> found.margin(0.95), found.margin(0.99)
        (2.0, -inf)
        """
        share, error = binomial.checked_share("share", share), 1 - self._confidence
        below = binomial.most_failures(share, self._runs, error, self._could_stop)
        ordered = self._lowest
        if below >= len(ordered):
            ordered = self._first
            below = binomial.most_failures(share, len(ordered), error, self._could_stop)
        return float(ordered[below]) if below >= 0 else -math.inf

    def __repr__(self) -> str:
        sentence = f"{self._finding()}, at {_percent(self._confidence)} confidence."
        if self._at_least is None or self.verdict is None:
            return sentence
        claim = f"{100 * self._at_least:.15g}%"
        return f"{sentence} The claim of at least {claim} {_CLAIMS[self.verdict]}."

    def _finding(self) -> str:
        if self._failure_bounds is None:
            held = f"{round(self.value * self._runs):,} of {self._runs:,}"
            return (
                f"The formula held in {held} run{'s' * (self._runs != 1)}, so its chance is from "
                f"{_percent(self.low)} to {_percent(self.high)}"
            )
        runs = f"{self.simulations:,} runs"
        least, most = self._failure_bounds
        if math.isnan(self.failure):
            return (
                f"No failure was reached in {runs}, so there is no estimate, but the chance of one "
                f"is below about {most:.2g}"
            )
        return (
            f"By {runs}, the formula fails with a chance of about {self.failure:.2g}: roughly "
            f"from {least:.2g} to {most:.2g}"
        )

    def __bool__(self) -> bool:
        return always_true("The result of probability", 'its .low, or .verdict == "holds"')


def verdict_of(low: float, high: float, at_least: float) -> Verdict:
    return "holds" if low >= at_least else "violated" if high < at_least else "unknown"


def _percent(share: float) -> str:
    """With three digits of its distance from 0 or 1, so that it is never rounded to either."""
    distance = min(share, 1 - share)
    places = -math.floor(math.log10(distance)) if distance > 0 else 0
    return f"{round(100 * share, places):.15g}%"
