"""The search of `fit`. Mining says which parameters are monotone, and which are time bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import FormulaError, SignalError
from stlx.learning.labelled import LabelledRuns
from stlx.learning.lines import along_a_monotone, by_scanning
from stlx.learning.rounding import roundest
from stlx.mining.space import Space
from stlx.semantics.clocks import Even
from stlx.syntax.formulas import Formula

_GUESSES, _STARTS = 48, 6
"""How many random points are tried for each parameter, and how many of the best descend."""
_KICKS = 12
_MOST_SWEEPS = 6
_SLIGHT = 0.005
"""A margin below this share of a value, and of its range, is given up to make it round."""
_TIGHTNESS = 1e-7
"""The share of its size by which the tightest value may be loosened to be round."""

Point = HostArray
"""A value for each scalar parameter, and for each component of a vector."""


class ParameterSearch:
    def __init__(self, phi: Formula, runs: LabelledRuns, space: Space) -> None:
        self.phi, self.runs, self.space = phi, runs, space
        low, high = (x.reshape(-1, x.shape[-1]).astype(float) for x in (space.low, space.high))
        if (low != low[0]).any() or (high != high[0]).any():
            raise SignalError("All runs share each parameter, so each end of a range is one value.")
        self.low, self.high = low[0], high[0]
        clock = space.context.clock
        self.steps = space.on_samples * (clock.step if isinstance(clock, Even) else 0.0)
        """For a time bound that matters only at the samples of an even clock, its step."""
        runs.check_for_nan(phi, self.named((self.low + self.high) / 2))

    def named(self, point: Point) -> dict[str, Any]:
        return {name: point[at].tolist() for name, at in self.space.columns.items()}

    def _loss(self, point: Point) -> float:
        return self.runs.loss(self.phi, self.named(point))

    def _no_worse(self, point: Point, column: int, least: float) -> Callable[[float], bool]:
        return lambda value: self._loss(_with(point, column, value)) <= least

    def _snapped(self, values: HostArray, steps: Any) -> HostArray:
        on_samples = np.round(values / np.where(steps > 0, steps, 1)) * steps
        return np.where(steps > 0, on_samples, values)

    def best(self, rng: np.random.Generator, advance: Callable[[float], None]) -> dict[str, Any]:
        """Descents along each parameter in turn: from random points, then from near the best."""
        low, high = self.low, self.high

        def inside(points: HostArray) -> HostArray:
            return np.asarray(np.clip(self._snapped(points, self.steps), low, high))

        guesses = inside(rng.uniform(low, high, (_GUESSES * len(low), len(low))))
        starts = sorted(guesses, key=self._loss)[:_STARTS]
        best, least = starts[0], np.inf
        turns = 1 if len(low) == 1 else _STARTS + _KICKS
        for turn in range(turns):
            # Two parameters may have to move together, which no step along one of them finds.
            kick = rng.normal(size=len(low)) * (high - low) * 0.3 ** rng.uniform(1, 3)
            point = self._descended(starts[turn] if turn < _STARTS else inside(best + kick))
            if (loss := self._loss(point)) < least:
                best, least = point, loss
            advance(turn / turns)
            if least == 0:
                break
        for column, step in enumerate(self.steps):
            value, span = float(best[column]), (low[column], high[column])
            slight = _SLIGHT * min(abs(value), high[column] - low[column])
            best[column] = roundest(value, span, self._no_worse(best, column, least), step, slight)
        return self.named(best)

    def _descended(self, point: Point) -> Point:
        """The thresholds go first, since a window cannot be judged at a poor one."""
        least = np.inf
        for _ in range(_MOST_SWEEPS):
            for column in np.argsort(self.space.in_bound, kind="stable"):
                moved = _with(point, column, self._best_along(point, column))
                point = min(moved, point, key=self._loss)
            if (loss := self._loss(point)) >= least:
                break
            least = loss
        return point

    def _best_along(self, point: Point, column: int) -> float:
        span, slope = (self.low[column], self.high[column]), self.space.slopes[column]
        scalars = {at: name for name, at in self.space.columns.items() if isinstance(at, int)}
        if slope and column in scalars and not self.space.in_bound[column]:
            values = self.named(point)
            return along_a_monotone(self.runs, self.phi, values, scalars[column], span, slope)
        return by_scanning(
            lambda value: self._loss(_with(point, column, value)),
            float(point[column]),
            span,
            lambda values: self._snapped(values, self.steps[column]),
        )

    def tightest(self) -> dict[str, Any]:
        """Along the diagonal from the loosest corner, and then each parameter in turn."""
        for name, slope in self.space.trend.slopes.items():
            if isinstance(slope, str):
                raise FormulaError(
                    f"With labels=None, the formula must be monotone in {name!r}, but {slope}. "
                    "Give it a value in `params`, or give labels."
                )
        slopes = self.space.slopes
        point = np.where(slopes > 0, self.high, self.low)
        hardest, least = np.where(slopes > 0, self.low, self.high), self._loss(point)
        if not self.runs.verdicts(self.phi, self.named(point)).any():
            raise SignalError("No run holds even at the loosest end of the ranges. Widen them.")
        point = self._edge(point, hardest, least)
        for column, step in enumerate(self.steps):
            point = self._edge(point, _with(point, column, hardest[column]), least)
            value, low, high = float(point[column]), self.low[column], self.high[column]
            holds = self._no_worse(point, column, least)
            if step:  # Every bound up to the next sample reads the same ones.
                nearest = round(value / step) * step
                samples = np.clip([nearest, nearest + slopes[column] * step], low, high).tolist()
                value = next(filter(holds, samples), value)
            reach = max(_TIGHTNESS * abs(value), 2e-9 * min(high - low, 1))
            span = max(value - reach, low), min(value + reach, high)
            point[column] = roundest(value, span, holds)
        return self.named(point)

    def _edge(self, inside: Point, outside: Point, least: float) -> Point:
        """The last point on the way at which no more runs fail."""
        if self._loss(outside) <= least:
            return outside.copy()
        for _ in range(100):
            middle = (inside + outside) / 2
            if np.array_equal(middle, inside) or np.array_equal(middle, outside):
                break
            inside, outside = (middle, outside) if self._loss(middle) <= least else (inside, middle)
        return inside


def _with(point: Point, column: int, value: float) -> Point:
    moved = point.copy()
    moved[column] = value
    return moved
