"""What is kept of the runs: counts, the worst, and enough robustness values for a margin."""

import math
from array import array
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.chance import binomial
from stlx.chance.result import Probability
from stlx.errors import warn
from stlx.simulation.batch_axes import copied
from stlx.simulation.simulator import BARELY, Simulator

_MOST_KEPT = 10_000


class Tally:
    def __init__(self, simulator: Simulator, confidence: float, kept: int = _MOST_KEPT) -> None:
        self.simulator, self.confidence, self._kept = simulator, confidence, kept
        self.simulations = self.undefined = 0
        self.runs = self.successes = 0
        """Of those that are independent."""
        self.least = math.inf
        self.worst_batch: Any = None
        self.worst_row = 0
        self._lowest, self._first = array("d"), array("d")

    def judged(self, data: Any, count: int, are_independent: bool = True) -> HostArray:
        """The robustness of each run, but `-inf` for each that fails."""
        robustness, undefined = self.simulator.signed_robustness(data, count)
        holds, row = robustness >= 0, int(np.argmin(robustness))
        if robustness[row] < self.least or not self.simulations:
            self.least, self.worst_batch, self.worst_row = robustness[row], copied(data), row
        self.simulations += count
        self.undefined += undefined
        if are_independent:
            self._keep(np.where(robustness == BARELY, 0.0, robustness))
            self.runs, self.successes = self.runs + count, self.successes + int(holds.sum())
        return np.where(holds, robustness, -math.inf)

    def _keep(self, robustness: HostArray) -> None:
        """The lowest serve a margin for a high share. The first are a fair sample for any other."""
        self._first.frombytes(robustness[: self._kept - len(self._first)].tobytes())
        self._lowest.frombytes(robustness.tobytes())
        if len(self._lowest) > 2 * self._kept:
            lowest = np.partition(self._lowest, self._kept)[: self._kept]
            self._lowest = array("d", lowest.tobytes())

    def result(self) -> Probability:
        low, high = binomial.interval(self.successes, self.runs, self.confidence)
        return Probability(
            value=self.successes / self.runs,
            low=low,
            high=high,
            failure=(self.runs - self.successes) / self.runs,
            simulations=self.simulations,
            worst=self.simulator.one_run(self.worst_batch, self.worst_row),
            _confidence=self.confidence,
            _runs=self.runs,
            _lowest=np.sort(self._lowest)[: self._kept].copy(),
            _first=np.sort(self._first if self.runs > self._kept else []),
        )

    def warn_of_nan(self) -> None:
        if self.undefined:
            warn(
                f"{self.undefined:,} of {self.simulations:,} runs gave NaN, and count as failures. "
                "The result's .worst is such a run, unless another has a robustness of -inf."
            )
