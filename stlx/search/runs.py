"""A search's one way to the simulator: it counts the runs, scores them, and keeps the best."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.errors import SignalError, warn
from stlx.evaluation.static import static
from stlx.search import noise
from stlx.search.problem import Problem
from stlx.search.result import SearchResult
from stlx.simulation.batch_axes import copied, detached
from stlx.simulation.progress import Progress

_LEAST_BUDGET_TO_SHARE = 10
"""A smaller budget gives up none of its runs to the check for noise."""


class Finished(Exception):
    """The budget is spent, or what was asked for is found."""


class Scores(NamedTuple):
    """Of some runs. A run that gave NaN has the worst of each."""

    merit: HostArray
    """The exact robustness, negated if a violation is sought."""
    cost: HostArray
    is_valid: HostArray
    """Whether it has the margin. Only then does its cost count."""

    def ranking(self) -> HostArray:
        """Their places, the best first."""
        return np.lexsort((-self.merit, np.where(self.is_valid, self.cost, 0), ~self.is_valid))

    def key(self, row: int) -> tuple[bool, float, float]:
        """It is greater for a better run."""
        is_valid = bool(self.is_valid[row])
        return is_valid, -float(self.cost[row]) if is_valid else 0.0, float(self.merit[row])


def joined(parts: list[Scores]) -> Scores:
    return Scores(*map(np.concatenate, zip(*parts, strict=True)))


class _BestRun(NamedTuple):
    inputs: HostArray
    batch: Any
    """All the data of its call, since only later calls may tell which entries have a batch axis."""
    row: int
    cost: float
    robustness: float
    satisfied: bool


class Runs:
    def __init__(self, problem: Problem, budget: int, progress: Progress) -> None:
        self.problem, self.bounds = problem, problem.bounds
        self.budget, self.progress = budget, progress
        self.count = self.undefined = 0
        self.best_key = False, -math.inf, -math.inf
        self.best_point = np.full(self.bounds.size, 0.5)
        self._best: _BestRun | None = None
        """It is never a run that gave NaN, which is neither a plan nor a counterexample."""
        self._known = problem.known
        self._cause_of_nan = ""

    @property
    def left(self) -> int:
        return self.budget - self.count

    @property
    def best(self) -> SearchResult | None:
        if (best := self._best) is None:
            return None
        inputs, data = self.bounds.placed(best.inputs), self.problem.one_run(best.batch, best.row)
        return SearchResult(inputs, data, best.robustness, best.satisfied, self.count)

    @property
    def best_inputs(self) -> HostArray | None:
        return None if self._best is None else self._best.inputs

    def check_for_a_best(self) -> _BestRun:
        if self._best is None:
            raise SignalError(
                f"Every run gave NaN ({self.count:,} in all), so nothing is known of the formula. "
                f"{self._cause_of_nan}"
            )
        return self._best

    def finish(self) -> SearchResult:
        """The result, once a method has ended."""
        best = self.check_for_a_best()
        # A violation is one whatever the noise, and fixed inputs leave no draw to pick.
        is_counterexample = self.problem.sign < 0 and not best.satisfied
        may_be_luck = not is_counterexample and self.bounds.width.any()
        if may_be_luck or self._known.axes.is_unsure(
            best.batch, self.problem.known_axes(best.batch)
        ):
            self._repeat_the_best()
        if self.undefined and not self._known.has_given_nan:
            self._known.has_given_nan = True
            warn(
                f"{self.undefined:,} of {self.count:,} runs gave NaN, and were skipped. Narrow the "
                "bounds to where the simulator, any cost and the formula's arithmetic are defined."
            )
        result = self.best
        assert result is not None
        return result

    def calls(self, inputs: HostArray) -> Iterator[HostArray]:
        """The inputs of each call of the simulator, as far as the budget goes."""
        size = self.problem.most_at_once
        # The check for noise comes as late as it can, so that it changes the search the least.
        reserve = max(2 * self._repeat_size, self.budget // 50)
        for at in range(0, len(inputs), size):
            some = inputs[at : at + size]
            if self.left - len(some) < reserve and self.budget >= _LEAST_BUDGET_TO_SHARE:
                self._repeat_the_best()
            left = self.left
            if left:
                yield some[:left]
            if left < len(some):
                raise Finished

    def scored(self, inputs: HostArray) -> Scores:
        return joined([self.run(some)[0] for some in self.calls(inputs)])

    def run(self, inputs: HostArray) -> tuple[Scores, Any]:
        """One call, and its data."""
        with self.bounds.backend.without_gradients():
            data, cost = self.simulated(self.bounds.placed(inputs))
            data = detached(data)
            return self.judged(inputs, data, cost), data

    def simulated(self, inputs: Array) -> tuple[Any, Array | None]:
        """The data and the cost, which gradients flow through. The inputs have a batch axis."""
        self.count += inputs.shape[0]
        return self.problem.simulated(inputs)

    def judged(self, inputs: HostArray, data: Any, cost: Any) -> Scores:
        problem, count = self.problem, len(inputs)
        robustness = problem.robustness_on_host(data, count)
        costs = np.zeros(count) if cost is None else static(cost, "cost").reshape(count)
        is_defined, holds = ~np.isnan(robustness) & ~np.isnan(costs), robustness > 0
        zero_may_win = self.best_key[2] <= 0 or problem.cost is not None
        if zero_may_win:
            holds = problem.holds(data, robustness)
        if problem.margin is not None:
            is_valid = robustness >= problem.margin
        else:
            is_valid = holds == (problem.sign > 0)
        merit = np.where(is_defined, problem.sign * robustness, -math.inf)
        scores = Scores(merit, np.where(is_defined, costs, math.inf), is_valid & is_defined)
        self.undefined += count - int(is_defined.sum())

        row = next((int(k) for k in scores.ranking() if is_defined[k]), 0)
        is_first = self._best is None
        if is_first or (is_defined[row] and scores.key(row) > self.best_key):
            self.best_key = scores.key(row)
            self.best_point = self.bounds.points(inputs[row][None])[0]
            if is_defined[row]:
                outcome = float(costs[row]), float(robustness[row]), bool(holds[row])
                self._best = _BestRun(inputs[row, ...].copy(), copied(data), row, *outcome)
                problem.keep(row)
            elif not self._cause_of_nan:
                self._cause_of_nan = problem.why_nan(data, robustness)
        self.show()
        is_enough = problem.sign < 0 or problem.margin is not None or self.best_key[2] == math.inf
        if self.best_key[0] and is_enough and problem.cost is None:
            raise Finished
        return scores

    @property
    def _repeat_size(self) -> int:
        """A second size of batch shows the batch axes. It is not 1, which `squeeze` would drop."""
        return 1 if not self.problem.is_batched else 3 if self._known.axes.batch_sizes == {2} else 2

    def _repeat_the_best(self) -> None:
        """Once in a search. The repeats count against the budget, but cannot become the best."""
        if self._best is None or self._known.has_repeated:
            return
        self._known.has_repeated = True
        best, inputs = self._best, np.stack([self._best.inputs] * self._repeat_size)

        def repeats() -> Iterator[list[Any]]:
            for _ in range(min(noise.MOST_REPEATS, self.left // len(inputs))):
                with self.bounds.backend.without_gradients():
                    data, cost = self.simulated(self.bounds.placed(inputs))
                yield copied([*self.problem.signals(data).values(), 0.0 if cost is None else cost])

        signals = self.problem.signals(self.problem.one_run(best.batch, best.row))
        if noise.is_noisy([*signals.values(), best.cost], repeats()):
            warn(noise.WARNING)

    def show(self, is_last: bool = False) -> None:
        if self._best is not None:
            self.progress.show(self.count, f"robustness {self._best.robustness:<+10.4g}", is_last)


Method = Callable[[Runs, np.random.Generator], None]
"""It proposes inputs until it is done, or the runs raise `Finished`."""
