"""A formula as a flat list of steps, in which equal subformulas appear once. It holds no arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from stlx.semantics.clocks.edges import Interval
from stlx.semantics.records import Temporal
from stlx.semantics.spans import Slope

T = TypeVar("T")

_MOST_REMEMBERED = 64


@dataclass(frozen=True, slots=True, kw_only=True)
class _Step:
    operands: tuple[int, ...] = ()
    """The places of earlier steps."""
    dim: int | None = None
    timeless: bool = False
    """Whether it has one value for all samples."""
    selects: bool = False
    """Whether its exact value is one of its operands' values, negated or not, or a constant."""

    @property
    def needs(self) -> tuple[int, ...]:
        return self.operands

    @property
    def is_unbounded(self) -> bool:
        return False


@dataclass(frozen=True, slots=True)
class SignalStep(_Step):
    name: str


@dataclass(frozen=True, slots=True)
class ParameterStep(_Step):
    name: str
    """That of an entry of `params`, or the key of an array that the formula holds."""


@dataclass(frozen=True, slots=True)
class ArithmeticStep(_Step):
    compute: Callable[..., Any]
    """From the context and the operands."""


@dataclass(frozen=True, slots=True)
class ApplyStep(_Step):
    """A user's function, which the evaluation has under `key`."""

    key: str
    text: str
    vectors: tuple[bool, ...]


@dataclass(frozen=True, slots=True)
class LogicStep(_Step):
    """Robustness, or a verdict, from operands at the present sample."""

    compute: Callable[..., Any]
    slopes: tuple[Slope, ...]


@dataclass(frozen=True, slots=True)
class TemporalStep(_Step):
    operator: Temporal
    interval: Interval
    """If there are `bounds`, one that covers whatever those may be."""
    bounds: tuple[int, ...] = ()
    """The steps that give the interval's ends, if these are parameters."""
    text: str = ""
    verdict: bool = False
    padding: float | None = None
    """A value that it pads with, whatever the evaluation's padding is."""

    @property
    def needs(self) -> tuple[int, ...]:
        return self.operands + self.bounds

    @property
    def is_unbounded(self) -> bool:
        return self.interval.high == math.inf


Pointwise = ArithmeticStep | ApplyStep | LogicStep
Step = SignalStep | ParameterStep | Pointwise | TemporalStep


@dataclass(eq=False)
class Program:
    steps: list[Step] = field(default_factory=list)
    """Each comes after its operands, so the last is the formula."""
    places: dict[str, int] = field(default_factory=dict)
    """The step of each node by its key. In a verdict's program, of each whose verdict is read."""
    signals: dict[str, int | None] = field(default_factory=dict)
    """The `dim` of each by its name, as for the next two."""
    params: dict[str, int | None] = field(default_factory=dict)
    held: dict[str, int | None] = field(default_factory=dict)
    applied: list[str] = field(default_factory=list)
    operators: list[Temporal] = field(default_factory=list)
    """Each temporal operator in it, once."""
    has_bounds: bool = False
    """Whether some interval is no pair of plain numbers."""
    in_bounds: list[str] = field(default_factory=list)
    """The parameters that intervals read."""
    cache: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def root(self) -> int:
        return len(self.steps) - 1

    def remember(self, key: Any, make: Callable[[], T]) -> T:
        """A plan, or what an adapter has compiled, if it was made recently; otherwise `make()`."""
        made = self.cache.get(key)
        if made is None:
            if len(self.cache) >= _MOST_REMEMBERED:
                self.cache.clear()
            made = self.cache[key] = make()
        return made

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "cache": {}}
