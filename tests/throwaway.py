"""Temporal operators that stlx does not have. Each is one record, and has a brute force."""

import math
from contextlib import contextmanager
from dataclasses import replace

from stlx.semantics.cells import Cell, Parallel, Sum
from stlx.semantics.operators import OPERATORS, define
from stlx.semantics.records import Temporal
from tests import reference


class Release(Cell):
    """The max of `f` so far, and the worst `max(g(u), f up to u)`."""

    neutral = (-math.inf, math.inf)
    idempotent = True

    def __init__(self, backend, inclusive):
        super().__init__(backend)
        self.inclusive = inclusive

    def lift(self, f, g):
        return f, self.xp.maximum(f, g) if self.inclusive else g

    def combine(self, earlier, later):
        freed_later = self.xp.maximum(earlier[0], later[1])
        return self.xp.maximum(earlier[0], later[0]), self.xp.minimum(earlier[1], freed_later)


class Drawdown(Cell):
    """The max, the min, and the greatest fall from a sample to a later one. Order matters to it."""

    neutral = (-math.inf, math.inf, 0.0)

    def lift(self, f):
        return f, f, self.xp.zeros_like(f)

    def combine(self, earlier, later):
        xp = self.xp
        fall = xp.maximum(xp.maximum(earlier[2], later[2]), earlier[0] - later[1])
        return xp.maximum(earlier[0], later[0]), xp.minimum(earlier[1], later[1]), fall

    def repeat(self, state, count):
        return state


class Mean(Parallel):
    def lift(self, f):
        return f, self.xp.ones_like(f)

    def lower(self, state):
        return state[0] / self.xp.where(state[1] > 0, state[1], 1.0)


RELEASE = Temporal(
    word="lets",
    cell=lambda context: Release(context.backend, inclusive=True),
    slopes=(1, 1),
    lead_in=lambda context: context.max,
    selects=True,
    widening=-1,
)
EXCLUSIVE = replace(
    RELEASE,
    word="lets_exclusive",
    cell=lambda context: Release(context.backend, inclusive=False),
    exclusive=True,
)
DRAWDOWN = Temporal(word="drawdown", cell=lambda context: Drawdown(context.backend), slopes=(None,))
MEAN = Temporal(
    word="average",
    cell=lambda context: Mean(context.backend, Sum(context.backend), Sum(context.backend)),
    slopes=(1,),
    smooth="cell",
)
FUTURE = [RELEASE, EXCLUSIVE, DRAWDOWN, MEAN]
RECORDS = [*FUTURE, *[replace(each, word=f"past_{each.word}", past=True) for each in FUTURE]]


def _window(ref, phi, t):
    """The nearest sample first."""
    return ref.behind(t, phi.interval)[::-1] if phi.operator.past else ref.ahead(t, phi.interval)


def _release(ref, phi, t):
    f, g = map(ref.trace, phi.operands)
    way = -1 if phi.operator.past else 1
    end = 0 if phi.operator.exclusive else way
    return ref.min(
        [
            ref.max([goal, *ref.read(f, range(t, u + end, way))])
            for u in _window(ref, phi, t)
            for goal in ref.read(g, [u])
        ]
    )


def _drawdown(ref, phi, t):
    values = ref.read(ref.trace(phi.operands[0]), _window(ref, phi, t))
    return ref.max([0.0, *[x - y for k, x in enumerate(values) for y in values[k + 1 :]]])


def _mean(ref, phi, t):
    values = ref.read(ref.trace(phi.operands[0]), _window(ref, phi, t))
    return sum(values) / max(len(values), 1)


@contextmanager
def defined():
    define(*RECORDS)
    for record, brute_force in zip(
        RECORDS, [_release, _release, _drawdown, _mean] * 2, strict=True
    ):
        reference.OTHERS[record.word] = brute_force
        if brute_force is not _release:
            reference.BY_SIGN.add(record.word)
    try:
        yield
    finally:
        for record in RECORDS:
            del OPERATORS[record.word]
