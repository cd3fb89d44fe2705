"""What `learn` and `fit` give."""

from dataclasses import dataclass, field
from typing import Any

from stlx.arrays import HostArray
from stlx.errors import always_true
from stlx.storage import Storable
from stlx.syntax.formulas import Formula


@dataclass(frozen=True, eq=False)
class Learned(Storable, kind="Learned"):
    """A formula that [`learn`][stlx.learn] or [`fit`][stlx.fit] found."""

    formula: Formula
    """It has no parameters."""
    accuracy: float
    """The share of the given runs whose verdict is their label. Fresh runs may do worse."""
    wrong: HostArray = field(repr=False)
    """The indices of the others."""
    params: dict[str, Any] = field(repr=False)
    """The values that `fit` found."""

    def __bool__(self) -> bool:
        return always_true("The result of learn or fit", "its .accuracy")
