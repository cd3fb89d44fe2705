"""Running a simulator on noise, in batches of a bounded size, until a claim is decided."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from stlx.arrays import HostArray
from stlx.chance import binomial
from stlx.chance.noise import Noise
from stlx.chance.result import Probability, verdict_of
from stlx.chance.tally import Tally
from stlx.simulation.batch_axes import detached, shape_of
from stlx.simulation.progress import Progress
from stlx.simulation.simulator import Simulator

_FIRST_BATCH, _LARGEST_BATCH = 16, 4096
_GROWTH = 4
"""A compiler then sees few sizes of batch."""
_MOST_VALUES = 2**20
"""In the noise of a batch, and in its signals."""


class Trials:
    def __init__(
        self, simulator: Simulator, noise: Noise, budget: int, confidence: float, progress: Progress
    ) -> None:
        self.simulator, self.noise, self.budget, self.progress = simulator, noise, budget, progress
        self.tally = Tally(simulator, confidence)
        self._values = noise.size
        """How many numbers a run takes or gives."""

    @property
    def left(self) -> int:
        return self.budget - self.tally.simulations

    def sample(self, at_least: float | None = None) -> None:
        """Until the budget is spent, or that claim is decided."""
        while self.left and not (at_least is not None and self.is_decided(at_least)):
            count = min(self._batch_size(), self.left)
            self.tally.judged(self._simulated(self.noise.draw(count)), count)
            self.show()

    def is_decided(self, at_least: float) -> bool:
        """This test takes half of the error. The interval at the end of the budget takes half.

        Only one of the two verdicts can be wrong, so they need not share theirs.
        """
        runs, successes = self.tally.runs, self.tally.successes
        error = (1 - self.tally.confidence) / 2
        holds = binomial.proves_above(at_least, successes, runs, error)
        return holds or binomial.proves_above(1 - at_least, runs - successes, runs, error)

    def result(self, at_least: float | None) -> Probability:
        found = self.tally.result()
        if at_least is None:
            return found
        # The interval is the narrower, so it agrees with whatever the early test has decided.
        is_over = not self.left or self.is_decided(at_least)
        verdict = verdict_of(found.low, found.high, at_least) if is_over else "unknown"
        return replace(found, verdict=verdict, _at_least=at_least)

    def batches(self, z: HostArray) -> Iterator[tuple[Any, int]]:
        """The data of each call for this noise, and how many runs it has."""
        while len(z):
            size = self._batch_size()
            some, z = z[:size], z[size:]
            yield self._simulated(some.copy()), len(some)

    def _batch_size(self) -> int:
        """At most half of the runs so far, so that few are run after a claim is decided."""
        if not self.simulator.is_batched:
            return 1
        size = _FIRST_BATCH
        while size * _GROWTH <= min(self.tally.simulations // 2, _LARGEST_BATCH):
            size *= _GROWTH
        return min(size, max(_MOST_VALUES // self._values, 2))

    def _simulated(self, z: HostArray) -> Any:
        with self.noise.backend.without_gradients():
            data = detached(self.simulator.call(self.noise.placed(z)))
        if self.simulator.is_batched and not self.tally.simulations:
            sizes = [math.prod(shape_of(x)) for x in self.simulator.signals(data).values()]
            self._values = max(self._values, sum(sizes) // len(z))
        return data

    def show(self, is_last: bool = False) -> None:
        tally = self.tally
        if tally.runs == tally.simulations:
            found = f"{tally.runs - tally.successes:,} failed"
        else:
            found = f"least robustness {tally.least:<+10.4g}"
        self.progress.show(tally.simulations, found, is_last)
