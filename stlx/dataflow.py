"""A formula as a graph of operations on whole signals, for the compiled loop to run in blocks.

Each meaning is run once on nodes, which note what is done to them. A node has a value at every
sample that is asked of it. It stands for one batch row, and for all alike.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial, partialmethod, reduce
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np

from stlx.adapter import Backend
from stlx.arrays import HostArray

RADIX = 4
"""How many runs of samples are combined in one pass."""
WIDEST_DOUBLED = {1: 4**6, 2: 4**4}
"""By the arrays in a cell's state. Wider windows take fewer passes by two stacks."""


class NotCompiled(Exception):
    """The compiled loop lacks an operation, or would round it differently."""


class Node:
    __slots__ = ("detail", "operands", "operation")

    def __init__(self, operation: str, *operands: Any, detail: Any = None) -> None:
        self.operation, self.detail = operation, detail
        self.operands = [x if type(x) is Node else number(x) for x in operands]

    def _apply(self, operation: str, *others: Any) -> "Node":
        return Node(operation, self, *others)

    def _reflect(self, operation: str, other: Any) -> "Node":
        return Node(operation, other, self)

    __neg__ = partialmethod(_apply, "negative")
    __abs__ = partialmethod(_apply, "abs")
    __add__ = partialmethod(_apply, "add")
    __radd__ = partialmethod(_reflect, "add")
    __sub__ = partialmethod(_apply, "subtract")
    __rsub__ = partialmethod(_reflect, "subtract")
    __mul__ = partialmethod(_apply, "multiply")
    __rmul__ = partialmethod(_reflect, "multiply")
    __truediv__ = partialmethod(_apply, "divide")
    __rtruediv__ = partialmethod(_reflect, "divide")
    __eq__ = partialmethod(_apply, "equal")
    __ne__ = partialmethod(_apply, "not_equal")
    __lt__ = partialmethod(_apply, "less")
    __le__ = partialmethod(_apply, "less_equal")
    __gt__ = partialmethod(_reflect, "less")
    __ge__ = partialmethod(_reflect, "less_equal")
    __and__ = partialmethod(_apply, "logical_and")
    __or__ = partialmethod(_apply, "logical_or")
    __invert__ = partialmethod(_apply, "logical_not")
    __hash__ = object.__hash__

    def __pow__(self, exponent: Any) -> "Node":
        if not (isinstance(exponent, float) and exponent == 2):
            raise NotCompiled("a power")
        return Node("multiply", self, self)

    def __bool__(self) -> NoReturn:
        raise NotCompiled("a branch on a value")


class _Namespace:
    """Those functions of the array API whose result IEEE 754 fixes to the last bit."""

    finfo = np.finfo

    def full(self, shape: Any, value: float, **placement: Any) -> Node:
        return number(value)

    def __getattr__(self, name: str) -> Callable[..., Node]:
        if name not in ("abs", "sqrt", "maximum", "minimum", "where"):
            raise NotCompiled(name)
        return partial(Node, name)


BACKEND = Backend(_Namespace())
"""A context or a cell on this backend works on nodes."""

State = tuple[Node, ...]


def number(value: float) -> Node:
    return Node("number", detail=float(value))


def array(key: Hashable) -> Node:
    """The array that a run is given under this key."""
    return Node("array", detail=key)


def with_one_zero(x: Node) -> Node:
    """`x + 0`, which makes 0 of -0."""
    return Node("plus_zero", x)


def shifted(x: Node, offset: int) -> Node:
    """`x` that many samples later."""
    return Node("shift", x, detail=offset) if offset else x


def padded(x: Node, filler: float | None = None, skips: tuple[int, int] = (0, 0)) -> Node:
    """`x` within the signal, and beyond either end the `filler`, or else the nearest sample.

    The filler also replaces as many of the first and of the last samples as `skips` says.
    """
    return Node("pad", x, *[] if filler is None else [filler], detail=skips)


class ByOffsets(NamedTuple):
    """Windows from `first` samples later up to `stop` samples later."""

    first: int
    stop: int


class ByTimes(NamedTuple):
    """Windows from `near` to `far` units of time away. One that is empty reads the earlier sample.

    Where a window meets an end of the signal, it takes in one sample from beyond it.
    """

    times: Hashable
    near: float
    far: float
    reach: float
    """A window ahead meets the end if the last sample is less than this away."""
    even_steps: Hashable
    """For each batch row, 0 or else its step. Then it meets the end if it would miss a sample."""


class ByEdges(NamedTuple):
    """Windows whose first samples and stops are given as arrays."""

    first: Hashable
    stop: Hashable


class Fold(NamedTuple):
    cell: Any
    past: bool = False
    """Whether the cell meets the samples from the newest to the oldest."""
    windows: ByOffsets | ByTimes | ByEdges | None = None


def fold(how: Fold, state: Sequence[Node]) -> Node:
    """The state over each window. With no windows it is a scan, from the far end to each sample."""
    return Node("fold", *state, detail=how)


def parts(folded: Node) -> State:
    return tuple([Node("part", folded, detail=k) for k in range(len(folded.operands))])


def sliding(cell: Any, state: Sequence[Node], first: int, last: int, past: bool = False) -> State:
    """The state over the samples from `first` to `last` away, for an idempotent cell."""
    width, sign = last - first + 1, -1 if past else 1
    if width > WIDEST_DOUBLED.get(len(state), width):
        edges = ByOffsets(-last, 1 - first) if past else ByOffsets(first, last + 1)
        return parts(fold(Fold(cell, past, edges), state))
    size = 1
    while size < width:
        longer = min(RADIX * size, width)
        # The last two runs may overlap, which does no harm.
        starts = [*range(0, longer - size, size), longer - size]
        runs = [tuple([shifted(x, sign * start) for x in state]) for start in starts]
        # Of 0 and -0, a max then picks the later in time, as NumPy's does.
        state = combined(cell, runs[::-1] if past and cell.commutative else runs)
        size = longer
    return tuple([shifted(x, sign * first) for x in state])


def added(cell: Any, x: Node, first: int, last: int, past: bool) -> Node:
    """The same for a cell that is `in_one_grouping`: one run for each binary digit of the width."""
    width, sign = last - first + 1, -1 if past else 1
    size, done, total = 1, 0, x
    while done < width:
        if width // size % 2:
            run = shifted(x, sign * (first + done))
            (total,) = cell.combine((total,), (run,)) if done else (run,)
            done += size
        (x,), size = cell.combine((x,), (shifted(x, sign * size),)), 2 * size
    return total


def combined(cell: Any, states: Sequence[State]) -> State:
    """From the right, so that an `until` needs no min of `f` over several of them."""
    return reduce(lambda later, earlier: cell.combine(earlier, later), reversed(states))


# What an adapter gives to run a graph.

Inputs = Mapping[Hashable, tuple[HostArray, int]]
"""Each array, and the sample at which it starts. One with a single sample has it throughout."""
Results = Sequence[HostArray]
"""An array for each node, whose samples lie side by side from the first that is asked for."""


class BatchRows(NamedTuple):
    batch: tuple[int, ...]
    ends: HostArray
    """The length of each batch row, as int64 of a shape that broadcasts to `(*batch, 1)`."""

    @classmethod
    def of(cls, batch: Sequence[int], length: int) -> "BatchRows":
        return cls(tuple(batch), np.array([length], np.int64))

    def empty(self, samples: range, dtype: Any) -> HostArray:
        return np.empty((*self.batch, len(samples)), dtype)


class Loop(Protocol):
    def write(self, results: Results, inputs: Inputs, rows: BatchRows, samples: range) -> None:
        """Its nodes on `samples`. If it would read what an input lacks, it raises `NotCompiled`."""


class Scan(Protocol):
    def write(
        self, results: Results, inputs: Inputs, rows: BatchRows, samples: range, carry: Any
    ) -> None:
        """The same, given the state over all the samples beyond these, or None."""

    def total(self, inputs: Inputs, rows: BatchRows, samples: range, pads: bool = False) -> Any:
        """The state over `samples`, among which one beyond the end counts if it `pads`."""


class Machine(Hashable, Protocol):
    def loop(self, results: Sequence[Node]) -> Loop: ...
    def scan(self, scanned: Node, results: Sequence[Node]) -> Scan:
        """For results that read one scan, and only at their own samples."""
