"""`optimize` with `noise`: inputs that meet the requirement with a given chance.

A search on a few draws of the noise finds the valley, and one on many draws refines that. Both fit
their own draws, so other noise decides how far the cost may fall, and yet other noise is the test.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.chance import binomial
from stlx.chance.noise import Noise, checked_shape
from stlx.chance.trials import Trials
from stlx.errors import SignalError
from stlx.search import black_box_method, gradient_method
from stlx.search.problem import Problem
from stlx.search.result import SearchResult
from stlx.search.runs import Finished, Method, Runs
from stlx.search.scenarios import Scenarios
from stlx.simulation.batch_axes import detached
from stlx.simulation.progress import Progress, keeping_the_best
from stlx.simulation.simulator import Known, Simulator

BUDGET, UNBATCHED_BUDGET = 1_000_000, 20_000
_CONFIDENCE, _PROBE_CONFIDENCE = 0.95, 0.9999
"""A probe stops early only where it is plain how it would end."""
_TEST_SHARE, _PROBE_SHARE, _SEARCH_SHARE = 5, 25, 4
"""One run in so many goes to the last test; to each probe; and, of what is left, to a search."""
_TEST_FAILURES, _LEAST_TEST = 2000, 40_000
"""A test of a plan sees about this many failures, and has this many runs, if the budget allows."""
_DEVIATIONS = 3.5
"""By so many of the tests' standard errors, a plan aims above what it must show."""
_FEW_DRAWS, _FAILING_DRAWS = 16, 40
"""How many draws the first search has, and how many of the later ones' draws may fail."""
_MOST_VALUES = 2**22
"""In the draws of a search."""
_HALVINGS = 7
_NO_BAR = Progress("", 1, False)


@dataclass
class _WithMargin(Simulator):
    margin: float

    def robustness(self, data: Any) -> Array:
        return super().robustness(data) - self.margin

    def verdicts(self, data: Any, robustness: HostArray) -> HostArray:
        return robustness >= 0


class UnderNoise:
    def __init__(
        self,
        problem: Problem,
        method: Method,
        noise: Any,
        chance: Any,
        budget: int,
        seed: int,
        progress: bool | None,
    ) -> None:
        self.chance, self.method = binomial.checked_share("chance", chance), method
        place = problem.bounds.place
        self.rng, self.seed = np.random.default_rng(seed), seed
        self.noise = Noise(checked_shape(noise), self.rng, place.backend, place.dtype, place.device)
        self.problem = replace(problem, simulate=self._counting(problem.simulate))
        self.count, self.bar = 0, Progress("optimize", budget, progress)
        self.stage = "searching"
        self.plan = problem.bounds.start
        """The latest inputs, as a batch of one."""

        enough = max(math.ceil(_TEST_FAILURES / (1 - self.chance)), _LEAST_TEST)
        self.test_runs = min(enough, budget // _TEST_SHARE)
        self.probe_runs = min(enough, max(budget // _PROBE_SHARE, 1))
        self.search_budget = budget - self.test_runs - 2  # Two runs have no noise.
        self.aim = self._aim(budget)

    def _aim(self, budget: int) -> float:
        """The share of failures at which a plan that passes a probe will pass the last test too."""
        error = (1 - _CONFIDENCE) / 2
        allowed = binomial.most_failures(self.chance, self.test_runs, error)
        needed = max(_TEST_SHARE * math.ceil(math.log(error) / math.log(self.chance)), 100)
        if budget < needed:
            raise SignalError(
                f"To show a chance of {self.chance} takes a `budget` of at least {needed:,}, "
                f"but it is {budget:,}. Raise that, or ask for a lower `chance`."
            )
        # It solves aim + spread * sqrt(aim) = the share that the test allows.
        spread = _DEVIATIONS * math.sqrt(self.chance * (1 / self.test_runs + 1 / self.probe_runs))
        return (math.sqrt(spread**2 / 4 + (allowed + 0.5) / self.test_runs) - spread / 2) ** 2

    @property
    def left(self) -> int:
        return self.search_budget - self.count

    def _counting(self, simulate: Callable[..., Any]) -> Callable[..., Any]:
        def counted(inputs: Any, z: Any) -> Any:
            self.count += z.shape[0] if self.problem.is_batched else 1
            self.show()
            return simulate(inputs, z)

        return counted

    def show(self, is_last: bool = False) -> None:
        self.bar.show(self.count, f"{self.stage:<9}", is_last)

    def result(self) -> SearchResult:
        with keeping_the_best(self._untested, self.show):
            self.plan = plan = self._safest() if self.problem.cost is None else self._cheapest()
            self.stage = "testing"
            test = Trials(self._simulator(plan), self.noise, self.test_runs, _CONFIDENCE, _NO_BAR)
            test.sample()
            test.tally.warn_of_nan()
            found = test.result(self.chance)
            data, robustness = self._without_noise(test.simulator)
        inputs, is_shown = self.problem.bounds.placed(plan[0, ...]), found.low >= self.chance
        return SearchResult(inputs, data, robustness, is_shown, self.count, found)

    def _untested(self) -> SearchResult | None:
        if self.plan is None:
            return None
        inputs = self.problem.bounds.placed(self.plan[0, ...])
        return SearchResult(inputs, None, math.nan, False, self.count)

    def _without_noise(self, simulator: Simulator) -> tuple[Any, float]:
        count = 2 if simulator.is_batched else 1  # `squeeze` would drop a batch of one.
        with self.noise.backend.without_gradients():
            data = detached(simulator.call(self.noise.placed(np.zeros((count, *self.noise.shape)))))
        return simulator.one_run(data, 0), float(simulator.robustness_on_host(data, count)[0])

    def _safest(self) -> HostArray:
        self._explored(saves=False)
        return self._refined(self.aim, saves=False)

    def _cheapest(self) -> HostArray:
        """It seeks a plan on each side of the aim, and then the last that passes between them."""
        self._explored(saves=True)
        first = self._refined(self.aim, saves=True)
        if self._passes(first):
            return self._bolder_than(first)
        safer = self._refined(self.aim / 6, saves=True)
        if self._passes(safer):
            return self._between(safer, first)
        safest = self._safest()  # The cheap valley may be too narrow.
        if not self._passes(safest):
            return safest
        cheaper = self._refined(self.aim, saves=True)
        if self._passes(cheaper):
            return self._between(cheaper, first)
        return self._between(safest, cheaper)

    def _bolder_than(self, passing: HostArray) -> HostArray:
        share = self.aim
        for _ in range(2):
            share = min(2.5 * share, (1 + share) / 2)
            bolder = self._refined(share, saves=True)
            if not self._passes(bolder):
                return self._between(passing, bolder)
            passing = bolder
        return passing

    def _between(self, passing: HostArray, failing: HostArray) -> HostArray:
        for _ in range(_HALVINGS):
            middle = (passing + failing) / 2
            passing, failing = (middle, failing) if self._passes(middle) else (passing, middle)
        return passing

    def _passes(self, plan: HostArray) -> bool:
        """All probes have the same noise, so a safer plan never does worse by luck."""
        if self.left < self.probe_runs:
            return False
        self.stage, simulator = "probing", self._simulator(plan)
        if self.problem.margin is not None:
            simulator = _WithMargin(**vars(simulator), margin=self.problem.margin)
        noise = replace(self.noise, rng=np.random.default_rng([self.seed, 1]))
        probe = Trials(simulator, noise, self.probe_runs, _PROBE_CONFIDENCE, _NO_BAR)
        probe.sample(1 - self.aim)
        return probe.tally.successes >= (1 - self.aim) * probe.tally.runs

    def _simulator(self, plan: HostArray) -> Simulator:
        """From noise to the runs of this plan."""
        problem = self.problem

        def simulate(z: Any) -> Any:
            inputs = np.repeat(plan, z.shape[0], axis=0) if problem.is_batched else plan[0, ...]
            return problem.simulate(problem.bounds.placed(inputs), z)

        return Simulator(
            problem.phi, simulate, problem.options, problem.is_batched, known=problem.known
        )

    def _explored(self, saves: bool) -> HostArray:
        budget = self.left // _SEARCH_SHARE
        draws = min(budget // (2000 if self._has_gradients else 500), _FEW_DRAWS)
        return self._searched(self.method, self._runs(budget, draws, self.aim, saves))

    def _refined(self, share: float, saves: bool) -> HostArray:
        budget = self.left // _SEARCH_SHARE
        steps = 150 if self._has_gradients else min(200 + 40 * self.problem.bounds.size, 2000)
        draws = min(max(budget // steps, _FEW_DRAWS), math.ceil(_FAILING_DRAWS / self.aim))
        if not self._has_gradients:
            return self._searched(black_box_method.refine, self._runs(budget, draws, share, saves))
        survey = self._runs(budget // 10, 2, share, saves)

        def refine(runs: Runs, rng: np.random.Generator) -> None:
            gradient_method.refine(runs, survey, rng)

        return self._searched(refine, self._runs(budget - budget // 10, draws, share, saves))

    @property
    def _has_gradients(self) -> bool:
        return self.method is gradient_method.climb

    def _runs(self, budget: int, draws: int, share: float, saves: bool) -> Runs:
        """Its budget is in inputs. The draws come in opposite pairs, so that they lean no way."""
        draws = min(draws, budget, _MOST_VALUES // self.noise.size)
        half = self.noise.draw(max(draws // 2, 1))
        plain = self.problem if saves else replace(self.problem, cost=None, margin=None)
        scenarios = Scenarios(
            **{name: getattr(plain, name) for name in Problem.__dataclass_fields__},
            plain=plain,
            noise=self.noise,
            draws=np.concatenate([half, -half]),
            share=share,
        )
        # Its simulator is noisy by design, so no run is repeated to find that out.
        scenarios.known = Known(has_repeated=True, warnings=plain.known.warnings)
        inputs = max(budget // len(scenarios.draws), 1)
        return Runs(scenarios, inputs, _NO_BAR)

    def _searched(self, method: Method, runs: Runs) -> HostArray:
        self.stage = "searching"
        try:
            with suppress(Finished):
                if self.plan is not None:
                    runs.scored(self.plan)
                method(runs, self.rng)
        finally:
            if runs.best_inputs is not None:
                self.plan = runs.best_inputs[None]
        runs.check_for_a_best()
        assert self.plan is not None
        return self.plan
