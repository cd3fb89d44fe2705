"""The folds of which measures are made. Each runs as a temporal operator does, on plain numbers."""

from dataclasses import dataclass
from typing import Any

from stlx.adapter import Backend
from stlx.arrays import Array, State
from stlx.semantics.cells import Cell, Extreme, Sum
from stlx.semantics.records import CellOf, Temporal


class Total(Sum):
    commutative = in_one_grouping = True


class Count(Total):
    counts = True


class Between(Cell):
    """The sum of all but the oldest sample, and so of the stretches from that to the newest.

    Its state is whether there is a sample, the oldest one, and the sum of the others.
    """

    neutral = (0.0, 0.0, 0.0)

    def __init__(self, backend: Backend, past: bool) -> None:
        super().__init__(backend)
        self.past = past

    def lift(self, *samples: Array) -> State:
        (x,) = samples
        return self.xp.ones_like(x), x, self.xp.zeros_like(x)

    def combine(self, earlier: State, later: State) -> State:
        xp, (older, newer) = self.xp, (later, earlier) if self.past else (earlier, later)
        has_older = older[0] > 0
        return (
            xp.maximum(older[0], newer[0]),
            xp.where(has_older, older[1], newer[1]),
            older[2] + newer[2] + xp.where(has_older, newer[1], 0.0),
        )


class SumOfRun(Cell):
    """The sum back to the nearest sample that ends a run, that one included.

    Its state is 0 if such a sample has been met, and the sum.
    """

    neutral = (1.0, 0.0)

    def combine(self, earlier: State, later: State) -> State:
        has_ended, xp = earlier[0] == 0, self.xp
        return xp.where(has_ended, 0.0, later[0]), earlier[1] + xp.where(has_ended, 0.0, later[1])


class Pick(Cell):
    """The value at the nearest sample that is marked, or else at the farthest sample.

    Its state is 1 if one is marked, 0 if none is, and -1 if there is no sample; and the value.
    """

    neutral = (-1.0, 0.0)
    idempotent = True

    def combine(self, earlier: State, later: State) -> State:
        stays = (earlier[0] > 0) | (later[0] < 0)
        return self.xp.maximum(earlier[0], later[0]), self.xp.where(stays, earlier[1], later[1])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeasureFold(Temporal):
    """It is in no table of operators, since no formula names it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.word,)


_FOLDS: dict[str, MeasureFold] = {}


def _named(word: str) -> MeasureFold:
    return _FOLDS[word]


def _fold(word: str, cell: CellOf, arity: int = 1, **more: Any) -> MeasureFold:
    _FOLDS[word] = MeasureFold(word, cell=cell, slopes=(None,) * arity, smooth="cell", **more)
    return _FOLDS[word]


def _both_ways(word: str, cell: CellOf, arity: int = 1) -> dict[bool, MeasureFold]:
    """By whether it looks back."""
    return {past: _fold(f"{word} {past}", cell, arity, past=past) for past in (False, True)}


TOTAL = _both_ways("total", lambda context: Total(context.backend))
COUNT = _both_ways("count", lambda context: Count(context.backend))
PICK = _both_ways("pick", lambda context: Pick(context.backend), arity=2)
GREATEST = _both_ways("greatest", lambda context: Extreme(context.backend, True))
LEAST = _both_ways("least", lambda context: Extreme(context.backend, False))
BETWEEN = {
    False: _fold("between False", lambda context: Between(context.backend, False)),
    True: _fold("between True", lambda context: Between(context.backend, True), past=True),
}
RUN = _fold("run", lambda context: SumOfRun(context.backend), arity=2, past=True)

_NEIGHBOUR: dict[str, Any] = {"one_sample": True, "selects": True, "widening": 1}
BEFORE = _fold("before", GREATEST[True].cell, past=True, by_limits=False, **_NEIGHBOUR)
"""The sample before, in dense time too; `-inf` at the first."""
AFTER = _fold("after", GREATEST[False].cell, by_limits=False, **_NEIGHBOUR)
