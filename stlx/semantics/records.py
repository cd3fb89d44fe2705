"""The four kinds of operator. A record holds all that any tool knows of its operator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from stlx.arrays import Array
from stlx.semantics.cells import Cell
from stlx.semantics.context import Context
from stlx.semantics.functions import Function
from stlx.semantics.spans import Slope

CellOf = Callable[[Context], Cell]


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    word: str
    """What it is printed, parsed and stored as."""
    keywords: str = ""
    """The spellings that text reserves for it. A new operator has none, so no name is lost."""
    latex: str = ""
    slopes: tuple[Slope, ...] = ()
    """How its value moves as that of each operand rises."""
    roles: tuple[str, ...] = ()
    """What a picture calls each operand."""

    @property
    def aggregates(self) -> bool:
        """Whether it folds a window into a value that no one sample decides, as a sum does."""
        return False

    def __repr__(self) -> str:
        return self.word


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Record):
    """It makes a formula of two numbers. Its robustness is a function of their difference."""

    then: tuple[Function, ...] = ()
    """The functions that are applied to the difference, in turn."""
    strict: bool
    """Whether it is false at a robustness of 0."""

    @property
    def swapped(self) -> bool:
        """Whether the difference is the right side less the left."""
        return self.slopes[0] == -1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Connective(Record):
    """It reads the present sample. It is fixed, or selects an operand times its slope, unless it
    is `weighted` or `of_verdicts`. Those, and one that is `counted`, are written as calls."""

    meaning: Callable[..., Array]
    """From the context, the robustness of each operand, and its weight if it has one."""
    weighted: bool = False
    """Whether it takes a positive weight, which leaves its operand's verdict as it is."""
    of_verdicts: bool = False
    """Whether it reads its operand's verdict, under any semantics, in place of the robustness."""

    counted: bool = False
    """Whether it takes a `count`, and any number of operands, each of which has its one slope."""

    @property
    def selects(self) -> bool:
        return len(self.slopes) > 0 and not (self.weighted or self.of_verdicts)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Junction(Record):
    """A cell across any number of operands, at the present sample. It rises with each."""

    cell: CellOf


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Temporal(Record):
    """A cell along a window of one or two operands.

    No default claims anything, so a tool that needs more takes a slower way or refuses.
    """

    cell: CellOf
    past: bool = False
    """Whether it looks back. Its cell then meets the samples from the newest to the oldest."""
    one_sample: bool = False
    """Whether its window is the neighbouring sample, and so it takes no interval."""
    by_limits: bool = True
    """Whether in dense time that neighbour is the moment just after or just before."""
    lead_in: CellOf | None = None
    """If it also reads its first operand from now until the window opens: the cell that folds
    those samples, and that joins them to the window's value. They can only hold that value back."""
    exclusive: bool = False
    """Whether it leaves its first operand unread at the window's last sample."""
    weighted: bool = False
    """Whether its operand is first multiplied by a weight."""
    selects: bool = False
    """Whether its exact value is always one that it read, or that of an empty window. Then one
    sample decides it, and it maps verdicts to verdicts. Otherwise it holds where it is positive."""
    widening: Slope | Literal["adds"] = None
    """How its value moves as the window takes in a sample. A sum "adds" that sample."""
    smooth: Literal["cell"] | Callable[..., Array] | None = None
    """What a smooth semantics folds: the "cell", or a function of the window and the operands if
    it is then not associative. With None, a smooth semantics is refused."""

    @property
    def aggregates(self) -> bool:
        return not self.selects


Operator = Comparison | Connective | Junction | Temporal
