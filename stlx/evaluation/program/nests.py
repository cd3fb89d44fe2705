"""The debts of unbounded operators within one another, for `semantics.nested`.

Each step's own meaning is run on symbols, which keep it as a max of mins.
"""

import math
from collections.abc import Container, Iterable
from dataclasses import replace
from functools import reduce
from types import SimpleNamespace
from typing import Any

from stlx.adapter import Backend
from stlx.evaluation.program.steps import LogicStep, Program, TemporalStep
from stlx.semantics.cells import Exact
from stlx.semantics.context import Context
from stlx.semantics.nested import Debts, Move
from stlx.semantics.records import Temporal

Literal = tuple[int, int]
"""The place of a step, and 1, or -1 if it is negated."""
Term = tuple[frozenset[Literal], frozenset[Literal]]
"""The min of some operands now, and of some operators at the next sample."""

MOST_DEBTS, _MOST_TERMS = 16, 256
_NONE = frozenset[Literal]()


class NotNested(Exception):
    def __init__(self, index: int, reason: str) -> None:
        self.index, self.reason = index, reason


class _TooMany(Exception):
    pass


class _MaxOfMins:
    def __init__(self, terms: Iterable[Term]) -> None:
        terms = set(terms)
        if len(terms) > _MOST_TERMS:
            raise _TooMany
        # Of two terms on the same operands, the one that owes more is never the max.
        self.terms = [a for a in terms if not any(a[0] == b[0] and a[1] > b[1] for b in terms)]

    def __or__(self, other: "_MaxOfMins") -> "_MaxOfMins":
        return _MaxOfMins(self.terms + other.terms)

    def __and__(self, other: "_MaxOfMins") -> "_MaxOfMins":
        return _MaxOfMins((a[0] | b[0], a[1] | b[1]) for a in self.terms for b in other.terms)

    def __neg__(self) -> "_MaxOfMins":
        result = _TRUE
        for now, later in self.terms:
            either = [_now(k, -sign) for k, sign in now] + [_later(k, -sign) for k, sign in later]
            result &= reduce(_MaxOfMins.__or__, either, _FALSE)
        return result


_TRUE, _FALSE = _MaxOfMins([(_NONE, _NONE)]), _MaxOfMins([])
_SYMBOLS = SimpleNamespace(
    maximum=_MaxOfMins.__or__, minimum=_MaxOfMins.__and__, full=lambda *_, **__: None
)


def _now(index: int, sign: int = 1) -> _MaxOfMins:
    return _MaxOfMins([(frozenset({(index, sign)}), _NONE)])


def _later(index: int, sign: int = 1) -> _MaxOfMins:
    return _MaxOfMins([(_NONE, frozenset({(index, sign)}))])


def as_one_operator(
    program: Program, root: int, overall: Container[int], context: Context
) -> tuple[Temporal, list[Literal]]:
    """That of the step `root` at the first sample, and its operands.

    If `root` is bounded, the place after it stands for whether a sample is within its window.
    """
    try:
        return _Nest(program, root, overall, context).operator()
    except _TooMany:
        reason = (
            f"the operators within one another combine in more than {MOST_DEBTS} ways (write "
            "`always f and always g` for `always (f and g)`)"
        )
        raise NotNested(root, reason) from None


class _Nest:
    def __init__(
        self, program: Program, root: int, overall: Container[int], context: Context
    ) -> None:
        self.steps, self.root, self.overall, self.given = program.steps, root, overall, context
        self.context = replace(context, backend=Backend(_SYMBOLS), semantics=Exact())
        self.holds_at_the_end: dict[int, bool] = {}
        self.values: dict[int, Any] = {}
        needed = {root}
        for index in range(root, -1, -1):
            if index in needed and index in overall:
                needed.update(self.steps[index].operands)
        for index in sorted(needed):
            self.values[index] = self._value(index) if index in overall else _now(index)

    def _value(self, index: int) -> Any:
        step = self.steps[index]
        operands = [self.values[k] for k in step.operands]
        if not isinstance(step, TemporalStep):
            if not (isinstance(step, LogicStep) and step.selects):
                raise NotNested(index, "`holds`, `scale` or a sum stands between two operators")
            return step.compute(self.context, *operands)
        if reason := self._fault_of(index, step):
            raise NotNested(index, reason)
        cell: Any = step.operator.cell(self.context)
        if not step.is_unbounded:  # Beyond its window, each sample counts as none.
            inside, (f,) = _now(index + 1), operands
            operands = [f & inside if cell.neutral[-1] < 0 else f | -inside]
        self.holds_at_the_end[index] = cell.neutral[-1] == math.inf
        rest = [_TRUE if x > 0 else _FALSE for x in cell.neutral[:-1]]
        return cell.lower(cell.combine(cell.lift(*operands), (*rest, _later(index))))

    def _fault_of(self, index: int, step: TemporalStep) -> str:
        operator, word = step.operator, f"`{step.word}`"
        if not operator.selects:
            return f"{word} is no max or min"
        if operator.past or operator.one_sample:
            return f"{word} would need its value at other samples than the first"
        if not (step.exact or self.given.is_exact):
            return "one such operator within another needs the exact semantics"
        if step.interval.low > 0:
            return f"the interval of {word} does not start at 0"
        if not step.is_unbounded and (index != self.root or len(step.operands) > 1):
            return f"the bounded {word} around it would need its value at each sample of a window"
        if not step.is_unbounded and isinstance(self.given.padding, float):
            return f"the bounded {word} around it has a number as padding"
        return ""

    def operator(self) -> tuple[Temporal, list[Literal]]:
        debts = [frozenset({(self.root, 1)})]
        moves: dict[Move, list[frozenset[Literal]]] = {}
        for start, debt in enumerate(debts):  # It grows as more are found.
            owed = [self.values[k] if sign > 0 else -self.values[k] for k, sign in sorted(debt)]
            for now, later in sorted(reduce(_MaxOfMins.__and__, owed, _TRUE).terms, key=_order):
                debts += [] if later in debts else [later]
                moves.setdefault((start, debts.index(later)), []).append(now)
            if len(debts) > MOST_DEBTS:
                raise _TooMany
        literals = sorted({each for ways in moves.values() for way in ways for each in way})

        def places(way: frozenset[Literal]) -> tuple[int, ...]:
            return tuple(map(literals.index, sorted(way)))

        def may_stay_open(debt: frozenset[Literal]) -> bool:
            return all(self.holds_at_the_end[k] == (sign > 0) for k, sign in debt)

        cell = Debts(
            tuple((move, tuple(map(places, ways))) for move, ways in moves.items()),
            tuple(at for at, debt in enumerate(debts) if may_stay_open(debt)),
            debts.index(_NONE) if _NONE in debts else None,
        )
        return Temporal("nest", cell=cell, slopes=(1,) * len(literals), selects=True), literals


def _order(term: Term) -> list[list[Literal]]:
    """A saved monitor relies on it."""
    return [sorted(part) for part in term]
