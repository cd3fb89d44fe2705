"""Unbounded future operators within one another, as one cell whose state has a fixed size.

At each sample, every such operator is a min-max function of its operands now, and of the operators
at the next sample. So what a formula still owes is one of a few **debts**: sets of operators that
must hold from the next sample on. A run of samples is a matrix of how well it turns each debt into
each other, and matrices multiply with max for the sum and min for the product.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

from stlx.arrays import Array, State
from stlx.semantics.cells import Cell
from stlx.semantics.context import Context

Move = tuple[int, int]
"""From one debt to another. The first debt is the whole formula."""
Ways = tuple[tuple[int, ...], ...]
"""The max, over these, of the min of the operands at those places."""


@dataclass(frozen=True)
class Debts:
    """Called with a context, it gives the cell."""

    moves: tuple[tuple[Move, Ways], ...]
    """What one sample does."""
    may_stay_open: tuple[int, ...]
    """The debts that hold if the signal ends, as that of an `always` does."""
    settled: int | None
    """The debt of nothing, if a run can reach it."""

    def __call__(self, context: Context) -> "Nested":
        return Nested(context, self)

    @cached_property
    def free(self) -> set[Move]:
        """The debts that any sample may put off. Their entries are infinite, and are not kept."""
        return {move for move, ways in self.moves if move[0] == move[1] and () in ways}

    @cached_property
    def entries(self) -> list[Move]:
        """The moves that some run can make, which are all that a state keeps."""
        found = {move for move, _ in self.moves}
        found |= {(debt, debt) for move in found for debt in move}
        while more := {(a, c) for a, b in found for middle, c in found if b == middle} - found:
            found |= more
        return sorted(found - self.free) or sorted(found)


class Nested(Cell):
    def __init__(self, context: Context, debts: Debts) -> None:
        super().__init__(context.backend)
        self.debts = debts
        self.neutral = tuple([math.inf if a == b else -math.inf for a, b in debts.entries])

    def _full(self, like: Array, value: float) -> Array:
        return self.xp.zeros_like(like) + value

    def _best(self, like: Array, ways: list[list[Array]]) -> Array:
        worst = [reduce(self.xp.minimum, x) if x else self._full(like, math.inf) for x in ways]
        return reduce(self.xp.maximum, worst) if worst else self._full(like, -math.inf)

    def lift(self, *samples: Array) -> State:
        moves = dict(self.debts.moves)
        every = [moves.get(move, ()) for move in self.debts.entries]
        return tuple(
            [self._best(samples[0], [[samples[k] for k in way] for way in ways]) for ways in every]
        )

    def _matrix(self, state: State) -> dict[Move, list[Array]]:
        """An infinite entry is the min of nothing."""
        matrix: dict[Move, list[Array]] = {move: [] for move in self.debts.free}
        for move, x in zip(self.debts.entries, state, strict=True):
            matrix[move] = [x]
        return matrix

    def combine(self, earlier: State, later: State) -> State:
        first, second, product = self._matrix(earlier), self._matrix(later), []
        for start, end in self.debts.entries:
            between = [b for a, b in first if a == start and (b, end) in second]
            product.append(
                self._best(later[0], [first[start, b] + second[b, end] for b in between])
            )
        return tuple(product)

    def repeat(self, state: State, count: Array) -> State:
        """With no `next`, a sample that is repeated adds nothing."""
        return state

    def lower(self, state: State) -> Array:
        return self._towards(state, self.debts.may_stay_open)

    def bounds(self, low: State, high: State) -> tuple[Array, Array]:
        """Whatever follows, only a debt of nothing is sure to hold, and any may."""
        sure = () if self.debts.settled is None else (self.debts.settled,)
        return self._towards(low, sure), self._towards(high, None)

    def _towards(self, state: State, ends: tuple[int, ...] | None) -> Array:
        row = [(b, x) for (a, b), x in self._matrix(state).items() if a == 0]
        return self._best(state[0], [x for b, x in row if ends is None or b in ends])
