"""The arguments of a search: a simulator, the bounds of its inputs, and what is sought."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.errors import SignalError
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.static import static
from stlx.search.bounds import InputBounds
from stlx.search.scale_at_leaves import scaled_at_leaves
from stlx.semantics.exponential import LogSumExp
from stlx.semantics.operators import AND
from stlx.simulation.simulator import Simulator
from stlx.syntax.formulas import Formula, subformulas

MOST_AT_ONCE = 512


@dataclass
class Problem(Simulator):
    bounds: InputBounds
    sign: int
    """1 to meet the requirement, and -1 to violate it."""
    cost: Callable[[Any, Any], Any] | None = None
    margin: float | None = None

    @property
    def most_at_once(self) -> int:
        """How many inputs one call takes."""
        return MOST_AT_ONCE if self.is_batched else 1

    @cached_property
    def guide(self) -> Formula:
        """The formula that is smoothed. It is never what judges a run."""
        return scaled_at_leaves(self.phi)

    @property
    def parts(self) -> list[Formula]:
        """Those of an `and`, each of which caps the robustness."""
        phi = self.guide
        return [part for part in subformulas(phi) if part.signals and phi.operator is AND]

    def simulated(self, inputs: Array, *more: Array) -> tuple[Any, Array | None]:
        """The data and the cost, which gradients flow through. The inputs have a batch axis."""
        if self.cost is None:
            return self.call(inputs, *more), None
        data = self.call(1 * inputs, *more)  # A copy, since it may write to them.
        cost, count = self.cost(self.given(inputs), data), inputs.shape[0]
        shape = tuple(cost.shape) if hasattr(cost, "shape") else np.shape(cost)
        if shape != ((count,) if self.is_batched else ()) or cost is None:
            raise SignalError(
                f"`cost` gives one number for each run, but for {count} it gave "
                f"{'None' if cost is None else f'the shape {shape}'}. Sum over every axis of the "
                "inputs but the batch's."
            )
        return data, cost

    def smooth(self, data: Any, beta: float) -> Array:
        # Dense time has no smooth form. Its samples are a guide, and the judging is still exact.
        options: dict[str, Any] = self.options | {"semantics": LogSumExp(beta), "dense": False}
        return self.guide.robustness(data, **options)  # type: ignore[no-any-return]

    def keep(self, row: int) -> None:
        """This run of those that were judged last is the best so far."""

    def why_nan(self, data: Any, robustness: HostArray) -> str:
        if not np.isnan(robustness).all():
            return "`cost` gave NaN. Narrow the bounds to where it is defined."
        texts = program_of(self.phi).texts
        for name, x in self.signals(data).items():
            if name not in texts and np.isnan(static(x, name)).any():
                return (
                    f"`simulate` gave NaN in the signal {name!r}. Narrow the bounds to where it is "
                    "defined."
                )
        return (
            "The signals hold no NaN, so it comes of a parameter, or of the formula's arithmetic, "
            "as in sqrt(-1), 0 / 0 or inf - inf."
        )
