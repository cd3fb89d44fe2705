"""A search in which every input meets the same draws of noise, and is judged by a low quantile."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.backend import choose, owner
from stlx.chance.noise import Noise
from stlx.evaluation.static import static
from stlx.search.problem import Problem
from stlx.simulation.batch_axes import copied
from stlx.syntax.formulas import Formula

_MOST_RUNS_AT_ONCE = 8192
_HUGE = 1e30
"""It stands for infinity in a mean."""
_TIE_BREAK = 1e-9


@dataclass(kw_only=True)
class Scenarios(Problem):
    """Its data maps the number of each call to what that gave: a run for each input and draw."""

    plain: Problem
    """It runs one draw for each input."""
    noise: Noise
    draws: HostArray
    share: float
    """That of the runs which may fail."""

    @property
    def most_at_once(self) -> int:
        return max(_MOST_RUNS_AT_ONCE // len(self.draws), 1) if self.is_batched else 1

    @property
    def parts(self) -> list[Formula]:
        return []

    @property
    def _band(self) -> slice:
        """The ranks around the quantile. Their mean is smoother than any one of them."""
        rank = self.share * len(self.draws)
        reach = min(rank, len(self.draws) - rank) / 2
        return slice(math.floor(rank - reach), max(math.ceil(rank + reach), 1))

    def simulated(self, inputs: Array, *more: Array) -> tuple[Any, Array | None]:
        backend, count = choose([("The inputs", owner(inputs))])[0], inputs.shape[0]
        xp, calls, costs = backend.namespace, dict[int, Any](), []
        for draws in self.draws[None] if self.is_batched else self.draws[:, None]:
            beside = xp.broadcast_to(inputs[:, None, ...], (count, len(draws), *inputs.shape[1:]))
            rows = 1 * xp.reshape(beside, (count * len(draws), *inputs.shape[1:]))
            z = self.noise.placed(np.concatenate([draws] * count))
            data, cost = self.plain.simulated(rows, z)
            # The next call may reuse the simulator's buffers.
            is_safe = self.is_batched or backend.tracks(inputs)
            calls[len(calls)] = data if is_safe else copied(data)
            costs.append(cost)
        if self.cost is None:
            return calls, None
        xp, by_input = self._by_input(costs)
        return calls, xp.mean(by_input, axis=1)

    def _by_input(self, values: list[Any]) -> tuple[Any, Array]:
        """Those of each call, with a row for each input, and their namespace."""
        source = owner(values[0])
        if source is None:
            xp, values = np, [static(x, "cost") for x in values]
        else:
            xp = source.namespace
        return xp, xp.reshape(xp.stack(values), (-1, len(self.draws)))

    def robustness_on_host(self, data: Any, count: int) -> HostArray:
        runs = count * len(self.draws) // len(data)
        signed = [self.plain.signed_robustness(each, runs)[0] for each in data.values()]
        ordered = np.sort(np.clip(np.reshape(signed, (count, -1)), -_HUGE, _HUGE), axis=1)
        quantile = ordered[:, self._band].mean(axis=1)
        # Where the robustness is flat, as that of flags is, fewer failures are still better.
        return np.asarray(quantile - _TIE_BREAK * np.abs(quantile) * (ordered < 0).mean(axis=1))

    def verdicts(self, data: Any, robustness: HostArray) -> HostArray:
        return robustness >= 0

    def smooth(self, data: Any, beta: float) -> Array:
        xp, values = self._by_input([self.plain.smooth(each, beta) for each in data.values()])
        ordered = xp.sort(xp.where(xp.isnan(values), -math.inf, values), axis=1)
        return xp.mean(ordered[:, self._band], axis=1)  # type: ignore[no-any-return]

    def signals(self, data: Any) -> dict[str, Any]:
        return self.plain.signals(data[0])

    def why_nan(self, data: Any, robustness: HostArray) -> str:
        return "`cost` gave NaN. Narrow the bounds to where it is defined."
