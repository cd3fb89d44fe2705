"""What a search gives."""

from dataclasses import dataclass, field
from typing import Any

from stlx.chance.result import Probability
from stlx.errors import warn
from stlx.storage import Storable


@dataclass(frozen=True, eq=False)
class SearchResult(Storable, kind="Found"):
    """The best run that [`optimize`][stlx.optimize] or [`falsify`][stlx.falsify] simulated."""

    inputs: Any = field(repr=False)
    """In the shape and the framework of the bounds."""
    data: Any = field(repr=False)
    """What the simulator gave for them, with no batch axis."""
    robustness: float
    """The exact robustness of that run."""
    satisfied: bool
    simulations: int
    """How many runs were simulated in all."""
    probability: Probability | None = None
    """With `noise`: the chance that these inputs satisfy the formula, on noise of its own."""

    def __bool__(self) -> bool:
        warn(
            "The result of a search is always true, whatever it found. Test its `.satisfied`, "
            "which is True for a plan that meets the formula and False for a counterexample."
        )
        return True
