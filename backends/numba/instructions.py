"""What the compiled loop can do, as the tables of operators and of functions give it.

A pattern is a tree of operations that runs as one pass. Any pointwise meaning can be made of the
patterns with one operation, and the longer ones only save passes.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np

from stlx import dataflow
from stlx.dataflow import Node, NotCompiled
from stlx.semantics import pointwise
from stlx.semantics.cells import Cell, Exact
from stlx.semantics.clocks import UNIT_STEP
from stlx.semantics.context import Context
from stlx.semantics.functions import FUNCTIONS
from stlx.semantics.operators import OPERATORS
from stlx.semantics.records import Comparison, Connective, Junction, Temporal
from stlx.semantics.shifts import RATE

Pattern = tuple[Any, ...] | None
"""An operation and the pattern of each operand. None is an operand that is read from memory."""

MOST_OPERANDS = 9
MOST_PARTS = 2
"""Of the state of a cell that is scanned."""
LANES_IN_BYTES = 64
"""A pass takes this much at a time, so it may read and write up to that much past its end."""

_ARITIES = {
    1: "negative plus_zero abs sqrt logical_not",
    2: "add subtract multiply divide maximum minimum equal not_equal less less_equal "
    "logical_and logical_or",
    3: "where",
}
_SELECTING = ("maximum", "minimum", "negative", "plus_zero")
_CONTEXT = Context(dataflow.BACKEND, float, None, (), 1, None, UNIT_STEP, None, Exact())

NUMBER, LOAD, STORE, MAP, PAD, SCAN, WINDOWS = range(7)
BY_OFFSETS, BY_TIMES, BY_EDGES = range(3)
NONE = -1
ADDS, COUNTS = -2, -3
"""What WINDOWS has in place of a cell, for one that is `in_one_grouping`."""

INSTRUCTION = np.dtype(
    [
        ("kind", np.int64),
        ("which", np.int64),  # Its number, array, pattern or cell.
        ("arity", np.int64),
        ("operands", np.int64, MOST_OPERANDS),  # Instruction k gives the values 2k and 2k + 1.
        ("offsets", np.int64, MOST_OPERANDS),  # How many samples later each operand is read.
        ("slots", np.int64, 6),  # Its results, its two stacks, and its edges.
        ("target", np.int64),  # The array that a STORE will copy its last result to, or NONE.
        ("selects", np.int64),  # Whether its pattern only selects.
        ("shortens", np.int64),  # The pattern that combines states, for a total or for ADDS.
        ("past", np.int64),
        ("edges", np.int64),  # How its windows are found.
        ("first", np.int64),  # These two are offsets, arrays, or what a PAD skips.
        ("stop", np.int64),
        ("near", np.float64),
        ("far", np.float64),
        ("reach", np.float64),
    ]
)
JOB = np.dtype(
    [
        ("taken", np.int64),  # How many units the threads have taken. A unit is a part of a row.
        ("finished", np.int64),
        ("units", np.int64),
        ("at_once", np.int64),  # How many a thread takes at a time.
        ("parts", np.int64),
        ("part", np.int64),  # How many samples a part has.
        ("block", np.int64),
        ("slots", np.int64),  # How many scratch rows the instructions use.
        ("has_edges", np.int64),  # 1 if its windows may differ between batch rows.
        ("start", np.int64),
        ("stop", np.int64),
        ("pads", np.int64),  # 1 if one sample beyond the end of a row is taken in.
        ("backwards", np.int64),
        ("repairs", np.int64),  # 1 if it stops once a scan agrees with what is in the result.
    ]
)
VALUE = np.dtype([(name, np.int64) for name in ("start", "stop", "address", "step", "clean")])
"""The samples that are wanted, the address of sample 0, and the bytes to the next. A number has a
step of 0 and fills one vector. `clean` is 1 if there is no NaN, and NONE until that is known."""

ADDRESS, STEP, START, STOP, STRIDES = range(5)
"""The columns of the table of arrays. Its first row has the sizes of the batch as its strides, and
its second is the length of each batch row. Then come the results, and then the inputs."""
BATCH, ENDS, RESULTS = 0, 1, 2

OPERANDS, SPARE, ROWS = 64, 240, 256
"""Where a thread's scratch has the operands of the next pass, two spare integers, and its rows.
The addresses of the passes come first."""

DONE, REFUSED = 0, -1
"""What a run gives, unless that is the bytes of scratch that it needs."""


class InstructionSet:
    def __init__(self) -> None:
        self.cells = list({cell.recipe: cell for cell in _cells()}.values())
        patterns: list[Pattern] = [
            (name, *[None] * arity) for arity, names in _ARITIES.items() for name in names.split()
        ]
        for meaning in _meanings(self.cells):
            with suppress(NotCompiled, TypeError, AttributeError):  # It is left to NumPy.
                patterns.append(pattern_of(meaning()))
        # A formula's last pass also makes 0 of -0.
        patterns += [("plus_zero", each) for each in patterns if only_selects(each) and each]
        fitting = [each for each in patterns if each and arity_of(each) <= MOST_OPERANDS]
        self.patterns = sorted(dict.fromkeys(fitting), key=lambda each: -len(repr(each)))
        """The longest come first."""
        self.by_operation: dict[str, list[int]] = {}
        for which, (operation, *_) in enumerate(self.patterns):
            self.by_operation.setdefault(operation, []).append(which)

    def __repr__(self) -> str:
        return repr([self.patterns, [(combining(cell), cell.neutral) for cell in self.cells]])

    def index(self, cell: Cell) -> int:
        for which, each in enumerate(self.cells):
            if each.recipe == cell.recipe:
                return which
        raise NotCompiled(type(cell).__name__)

    def forgets(self, cell: Cell) -> bool:
        """Whether two scans that agree in their last part at one sample do so from there on."""
        size, last = len(cell.neutral), combining(self.cells[self.index(cell)])[-1]
        return not any(size <= leaf < 2 * size - 1 for leaf in _leaves(last))

    def doubling(self, cell: Cell) -> int:
        """The pattern that combines two states."""
        return self.patterns.index(pattern_of(_combined(dataflow.combined, cell, 2, 0)) or ())

    def shortening(self, cell: Cell) -> int:
        """The pattern that combines four states, if any four of a scan's may be."""
        if not cell.commutative or len(cell.neutral) > 1:
            return NONE
        pattern = pattern_of(_combined(dataflow.combined, self.cells[self.index(cell)], 4, 0))
        return self.patterns.index(pattern) if pattern and arity_of(pattern) == 4 else NONE


def pattern_of(node: Node) -> Pattern:
    return (node.operation, *map(pattern_of, node.operands)) if node.operands else None


def arity_of(pattern: Pattern) -> int:
    return 1 if pattern is None else sum(map(arity_of, pattern[1:]))


def only_selects(pattern: Pattern) -> bool:
    """Whether it makes no NaN of its own."""
    if pattern is None:
        return True
    return pattern[0] in _SELECTING and all(map(only_selects, pattern[1:]))


def combining(cell: Cell) -> list[Any]:
    """Each part of `combine` as a tree, whose leaves count the earlier parts and then the later."""

    def tree(node: Node) -> Any:
        is_leaf = not node.operands
        return node.detail if is_leaf else (node.operation, *map(tree, node.operands))

    size = len(cell.neutral)
    sides: Any = [dataflow.array(k) for k in range(2 * size)]
    state: Any = cell.combine(tuple(sides[:size]), tuple(sides[size:]))
    return list(map(tree, state))


def _leaves(tree: Any) -> list[Any]:
    return [leaf for each in tree[1:] for leaf in _leaves(each)] if type(tree) is tuple else [tree]


def _cells() -> Iterator[Cell]:
    for operator in OPERATORS.values():
        if isinstance(operator, Temporal | Junction):
            with suppress(NotCompiled, TypeError, AttributeError):
                cell = operator.cell(_CONTEXT)
                if cell.recipe and cell.idempotent and len(cell.neutral) <= MOST_PARTS:
                    combining(cell)
                    yield cell


def _meanings(cells: list[Cell]) -> Iterator[Callable[[], Any]]:
    x: Any = dataflow.array(0)
    for cell in cells:
        for part in range(len(cell.neutral)):
            for count in range(2, dataflow.RADIX + 1):
                yield partial(_combined, dataflow.combined, cell, count, part)
                if cell.commutative:  # A junction combines from the left.
                    yield partial(_combined, _from_the_left, cell, count, part)
    for operator in OPERATORS.values():
        if isinstance(operator, Comparison):
            yield partial(pointwise.margin, _CONTEXT, x, x, operator=operator)
            yield partial(pointwise.verdict, _CONTEXT, x, x, operator=operator)
            yield partial(pointwise.verdict, _CONTEXT, x, 0.0, operator=operator)
        elif isinstance(operator, Connective):
            yield partial(operator.meaning, _CONTEXT, *[x] * len(operator.slopes))
    for function in FUNCTIONS.values():
        yield partial(function.compute, _CONTEXT.xp, *[x] * (function.arity or 2))
    yield partial(RATE.meaning, _CONTEXT.xp, x, x, x)
    # Sums of products are what most arithmetic is made of.
    yield lambda: x * x + x
    yield lambda: x * x - x
    yield lambda: x + x * x
    yield lambda: x - x * x
    yield lambda: x * x + x * x


def _combined(combine: Callable[..., Any], cell: Cell, count: int, part: int) -> Any:
    return combine(cell, [(dataflow.array(0),) * len(cell.neutral)] * count)[part]


def _from_the_left(cell: Cell, states: list[Any]) -> Any:
    return reduce(cell.combine, states)
