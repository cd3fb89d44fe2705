"""A formula as a flat list of steps, in which equal subformulas appear once. It holds no data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple, TypeVar

from stlx.arrays import HostArray
from stlx.semantics.clocks.edges import FixedInterval
from stlx.semantics.context import Context
from stlx.semantics.records import Temporal
from stlx.semantics.shifts import Lookup, OwnSamples, Shifter
from stlx.semantics.spans import Slope

T = TypeVar("T")

Result = Literal["robustness", "trace", "satisfied", "step", "block"]
"""A "step" and a "block" are those of a recurrent cell, which give several arrays."""


_MOST_REMEMBERED = 64


class Reading(NamedTuple):
    """What of a call decides the steps of its formula."""

    is_dense: bool = False
    is_soft: bool = False
    """Whether the semantics has a `beta`."""
    texts: tuple[str, ...] = ()
    """The signals that only the data shows to hold text."""
    bound: int = 0
    """The side of a semantics that is a bound of the exact one."""


@dataclass(frozen=True, slots=True, kw_only=True)
class _Step:
    operands: tuple[int, ...] = ()
    """The places of earlier steps."""
    dim: int | None = None
    timeless: bool = False
    """Whether it has one value for all samples."""
    selects: bool = False
    """Whether its exact value is one of its operands' values, negated or not, or a constant."""
    group: tuple[int, ...] = ()
    """If it stands for many steps of one shape: the sizes of its axes before the batch's."""
    exact: bool = False
    """Whether `holds` reads it, so that it is exact under any semantics."""
    side: int = 0
    """-1 or 1 if it gives the low or the high side of a formula."""
    measure: str = ""
    """If it is a part of a measure, that one's word. Its value is then a number, and no margin."""
    is_continuous: bool = False
    """Whether in dense time it may change within a stretch. It has the value at that one's end."""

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
    compute: partial[Any]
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

    compute: partial[Any]
    slopes: tuple[Slope, ...]


@dataclass(frozen=True, slots=True)
class TemporalStep(_Step):
    operator: Temporal
    interval: FixedInterval
    """If there are `bounds`, one that covers whatever those may be."""
    bounds: tuple[int, ...] = ()
    """The steps that give the interval's ends, if these are parameters."""
    text: str = ""
    verdict: bool = False
    padding: float | str | None = None
    """What it pads with, whatever the evaluation's padding is."""
    intervals: tuple[FixedInterval, ...] = ()
    """Those of a group's members, if they differ. Then `interval` spans them all."""
    word: str = ""
    """What the user wrote: its operator's word, or that of a composition."""

    @property
    def needs(self) -> tuple[int, ...]:
        return self.operands + self.bounds

    @property
    def is_unbounded(self) -> bool:
        return self.interval.high == math.inf


@dataclass(frozen=True, slots=True)
class ShiftStep(_Step):
    """A `shift`, a `rate`, a `delta` or a `changed`."""

    lookup: Lookup
    offset: float
    names: tuple[str, ...]
    """The signals of its operand, whose samples together are the operand's own."""
    key: str
    """What it is called as a signal, where it has been worked out beforehand."""
    own: OwnSamples | None = None

    def shifter(self, context: Context) -> Shifter:
        return Shifter(self.lookup, self.offset, context, self.dim is not None, self.own)


@dataclass(frozen=True, slots=True)
class ClockStep(_Step):
    """The ticks since the sample before; or for how long the signal `name` has been held."""

    name: str | None = None

    @property
    def key(self) -> str:
        """What it is called as a signal, where it comes with each sample."""
        return "\0gap" if self.name is None else f"\0held {self.name}"


@dataclass(frozen=True, slots=True)
class TableStep(_Step):
    """The constants of a group's members, or indices into a group."""

    values: HostArray
    is_index: bool = False


@dataclass(frozen=True, slots=True)
class MemberStep(_Step):
    """One member of a group that its operand has taken apart."""

    at: int


Pointwise = ArithmeticStep | ApplyStep | LogicStep
_Given = SignalStep | ParameterStep | ClockStep | TableStep
Step = _Given | Pointwise | TemporalStep | ShiftStep | MemberStep


def looks_ahead(step: object) -> bool:
    return isinstance(step, TemporalStep) and not step.operator.past


def text_key(name: str, text: str | None) -> str:
    """That of a signal which is 1 where `name` has this text, and 0 elsewhere. Errors show it."""
    return name if text is None else f'{name} == "{text}"'


@dataclass(eq=False)
class Program:
    steps: list[Step] = field(default_factory=list)
    """Each comes after its operands, so the last is the formula."""
    places: dict[str, int] = field(default_factory=dict)
    """The step of each node by its key. In a verdict's program, of each whose verdict is read."""
    inputs: dict[str, int | None] = field(default_factory=dict)
    """The `dim` of each signal of the data by its name, as for the next three."""
    signals: dict[str, int | None] = field(default_factory=dict)
    """What the signal steps read: the inputs that are numbers, and each comparison with text."""
    params: dict[str, int | None] = field(default_factory=dict)
    held: dict[str, int | None] = field(default_factory=dict)
    texts: dict[str, list[str | None]] = field(default_factory=dict)
    """For each input that holds text, the texts that it is compared with. None asks for codes."""
    may_be_text: list[str] = field(default_factory=list)
    """The inputs that are only told apart, and that are read as numbers unless they hold text."""
    pairs: list[tuple[str, str]] = field(default_factory=list)
    """Those of them that are compared with one another."""
    have_margins: list[str] = field(default_factory=list)
    """Those of these whose difference is a robustness, which two texts do not have."""
    reading: Reading = field(default_factory=Reading)
    measures: set[str] = field(default_factory=set)
    """The word of each measure in it. Their folds are not among the `operators`."""
    ages: list[str] = field(default_factory=list)
    """The inputs that `age` reads."""
    scales: list[str] = field(default_factory=list)
    """The parameters that are the weight of a `scale`."""
    applied: list[str] = field(default_factory=list)
    operators: list[Temporal] = field(default_factory=list)
    """Each temporal operator in it, once."""
    smoothed: list[Temporal] = field(default_factory=list)
    """Those of them that a smooth semantics would apply to."""
    has_bounds: bool = False
    """Whether some interval is no pair of plain numbers."""
    has_shifts: bool = False
    skips: bool = False
    """Whether it reads a verdict, or has a window that may hold nothing of an operand."""
    opens_late: bool = False
    """Whether it has a window that may hold only padding."""
    in_bounds: list[str] = field(default_factory=list)
    """The parameters that intervals read."""
    widest: int = 1
    """In groups: at most how many values one of its steps has for each sample."""
    cache: dict[Any, Any] = field(default_factory=dict, init=False)
    grouped: SimpleNamespace = field(default_factory=SimpleNamespace, init=False)
    """Its forms in groups. They are attributes, which `torch.compile` reads only when asked."""

    @property
    def root(self) -> int:
        return len(self.steps) - 1

    @property
    def has_folds(self) -> bool:
        return len(self.operators) + len(self.measures) > 0

    @property
    def may_read_later_samples(self) -> bool:
        """Through a temporal operator, or through a measure whose window lies ahead."""
        folds = [step for step in self.steps if isinstance(step, TemporalStep)]
        return any([not (step.measure and step.operator.past) for step in folds])

    def may_leave_unread(self, padding: object) -> bool:
        """Whether a result may have no gradient at all by some input."""
        return self.has_bounds or self.skips or (self.opens_late and padding != "last")

    def keys_of(self, name: str) -> list[str]:
        """The entries of `signals` that come from this input."""
        return [text_key(name, text) for text in self.texts[name]] if name in self.texts else [name]

    def remember(self, key: Any, make: Callable[[], T]) -> T:
        """A plan, or what an adapter has compiled, if it was made recently; otherwise `make()`."""
        made = self.cache.get(key)
        if made is None:
            if len(self.cache) >= _MOST_REMEMBERED:
                self.cache.clear()
            made = self.cache[key] = make()
        return made

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "cache": {}, "grouped": SimpleNamespace()}
