"""Whether another round of climbs is likely to find a more robust run."""

import math

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.static import static
from stlx.search.runs import Runs

_CLOSE = 0.06
"""Two climbs agree if their robustness is this close, against its typical size."""


class StoppingRule:
    def __init__(self, runs: Runs, patience: int) -> None:
        self.parts, self.runs, self.patience = runs.problem.parts, runs, patience
        self.ceilings = np.full(len(self.parts), -math.inf)
        """The most that each part of an `and` has had at the end of a climb."""
        self.peaks: list[HostArray] = []
        """For each round, the best merit of each climb."""

    def add(self, peaks: HostArray, points: HostArray) -> None:
        """A round that has ended at these points."""
        runs, options = self.runs, self.runs.problem.options
        self.peaks.append(peaks)
        for inputs in runs.calls(runs.bounds.inputs(points)) if self.parts else ():
            data = runs.run(inputs)[1]
            for at, part in enumerate(self.parts):
                values = static(
                    runs.problem.evaluated(part.robustness, data, **options), "robustness"
                )
                self.ceilings[at] = np.fmax.reduce(values, axis=None, initial=self.ceilings[at])

    @property
    def _best(self) -> float:
        return float(max(each.max() for each in self.peaks))

    def is_capped(self, size: float) -> bool:
        """Whether no climb did better on some part, whatever it gave up on the others."""
        return bool(np.any(self.ceilings <= self._best + _CLOSE * size))

    def is_settled(self, size: float) -> bool:
        least = self._best - _CLOSE * size
        agreeing = [int(np.count_nonzero(each >= least)) for each in self.peaks]
        if self.is_capped(size) and sum(agreeing) >= (2 if len(agreeing) > 1 else 4):
            return True
        # The climbs of one round may all have slid into one valley, so each round counts once.
        rounds = np.count_nonzero(agreeing)
        return bool(rounds >= (3 if self.parts else 2) or any(agreeing[: -self.patience]))
