"""What a planner seeks, as a program: the formula with a penalty in place of each comparison.

A penalty is at most 0, or under a negation at least 0. So an `or` still takes its best operand, and
an `and` may add its operands up, which leaves none hidden behind the worst. In order of weight:

1. a comparison that is violated, and by how much, against its own usual size;
2. one that holds by less than the errors of prediction so far, or than the `margin`;
3. what is awaited and comes late, and what would be violated but falls due beyond the horizon.

In the past a penalty is 0 or infinite. Where the formula owes all of its operands, an infinite one
is over, and is forgiven.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from stlx.adapter import Backend
from stlx.arrays import Array
from stlx.evaluation.program.flatten import program_for
from stlx.evaluation.program.shifts import part_of
from stlx.evaluation.program.steps import (
    LogicStep,
    ParameterStep,
    Program,
    Reading,
    Step,
    TemporalStep,
    looks_ahead,
)
from stlx.evaluation.program.unbounded_future import is_partial_junction, overall_steps
from stlx.semantics.cells import Cell, Extreme, Semantics, Sum
from stlx.semantics.clocks import UNIT_STEP, Even
from stlx.semantics.context import Context
from stlx.semantics.operators import ALWAYS, AND, EVENTUALLY, IMPLIES, OR
from stlx.semantics.sides import LOW
from stlx.syntax.formulas import Formula, Interval
from stlx.syntax.node import Node, rewrite, walk

SIZES = "\0sizes"
"""For each comparison: its usual size, the `margin`, and the room for one step's error."""

_TOO_CLOSE, _NOT_YET_DUE = 1e-2, 1e-4
"""Their weights, where a violation has 1."""
_URGENCY = 6
"""The power by which weight falls with the time left. It is high, so that one goal leads."""
_STEPS_TO_CORRECT = 4
"""Errors add up over about this many steps before replanning makes up for them."""


class _Weights(NamedTuple):
    lateness: float
    """Of holding at the end of the horizon, and not at its start."""
    depth: float
    """Of the deepest violation."""
    whole: float = 1.0


_DUE = _Weights(lateness=1e-4, depth=4.0)
_CAN_WAIT = _Weights(lateness=0.5, depth=0.5)
"""Arriving sooner must outweigh nearing another goal, or each plan would put the arrival off."""


@dataclass(frozen=True)
class Penalties(Semantics):
    side: int = LOW

    def _on(self, side: int) -> Semantics:
        return Penalties(side)

    def _cell(self, backend: Backend, largest: bool, beta: Any) -> Cell:
        return Sum(backend) if largest == (self.side > 0) else Extreme(backend, largest)


class _Role(NamedTuple):
    """A step, and what those above it make of it."""

    place: int
    side: int = LOW
    is_owed: bool = True
    """Whether no other part of the formula can make up for it."""
    is_guarded: bool = False
    """Whether it is owed only if the other side of an `implies` or an `or` asks for it."""
    is_awaited: bool = False
    """Whether it may hold sooner or later."""
    can_wait: bool = False
    """Whether what awaits it falls due beyond the horizon."""
    waits: int = 0
    """Within how many operators that can wait for ever."""
    is_nested: bool = False
    """Whether it lies within a temporal operator."""

    @property
    def key(self) -> "_Role":
        return self


class Priorities:
    """With no `horizon` it is the program for the past, which has the same state."""

    def __init__(
        self, formula: Formula, clock: Even, horizon: int = 0, hurries: bool = True
    ) -> None:
        self._plain = plain = program_for(
            rewrite(formula, _with_its_opening), False, Reading(bound=LOW)
        )
        self._clock, self._horizon, self._hurries = clock, horizon, hurries
        self._overall = overall_steps(plain)
        self._looks_ahead: list[bool] = []
        for step in plain.steps:
            reads_ahead = any(self._looks_ahead[k] for k in step.operands)
            self._looks_ahead.append(looks_ahead(step) or reads_ahead)
        self._steps: list[Step] = [replace(step, exact=True) for step in plain.steps]
        self._sizes = self._add(ParameterStep(SIZES, timeless=True))
        self._numbers = itertools.count()
        places: dict[_Role, int] = {}
        root: Any = _Role(plain.root)
        for role in walk(root, self._below):
            operands = [places[each] for each in self._below(role)]
            place = self._joining(role, operands) if operands else self._of_a_comparison(role)
            places[role] = self._forgiven(role, place)
        self.program: Program = part_of(
            replace(plain, steps=self._steps, smoothed=[]), places[root]
        )

    def _add(self, step: Step) -> int:
        self._steps.append(step)
        return len(self._steps) - 1

    def _each(self, function: Callable[..., Any], *operands: int, **options: Any) -> int:
        slopes = (None,) * len(operands)
        return self._add(LogicStep(partial(function, **options), slopes, operands=operands))

    def _needs_all(self, role: _Role) -> bool:
        """Whether it is an `and` or an `always`, once any negation is counted."""
        step = self._plain.steps[role.place]
        if isinstance(step, TemporalStep):
            return step.operator.widening == role.side
        assert isinstance(step, LogicStep)
        operator = step.compute.keywords["operator"]
        return len(step.operands) == 1 or operator in ([AND] if role.side == LOW else [OR, IMPLIES])

    def _below(self, role: _Role) -> list[Any]:
        """A flag, a sum and a measure count as one comparison."""
        step = self._plain.steps[role.place]
        if not step.selects:
            return []
        needs_all, owed = self._needs_all(role), list(step.operands)
        if isinstance(step, LogicStep):
            ahead = [k for k in step.operands if self._looks_ahead[k]]
            owed = owed if needs_all else ahead if len(ahead) == 1 else []
            role = role._replace(is_guarded=role.is_guarded or not needs_all)
            return [
                role._replace(
                    place=k, side=role.side * (slope or 0), is_owed=role.is_owed and k in owed
                )
                for k, slope in zip(step.operands, step.slopes, strict=True)
            ]
        assert isinstance(step, TemporalStep)
        *lead_in, last = [role._replace(place=k, is_nested=True) for k in step.operands]
        if needs_all or step.operator.one_sample:
            return [*[each._replace(is_owed=False) for each in lead_in], last]
        last = last._replace(is_owed=False, is_awaited=role.is_awaited or not step.operator.past)
        if step.operator.past:
            return [*lead_in, last]
        if step.is_unbounded:
            # To meet a goal must be worth more than the response that this calls for.
            waits = last.waits + 1 + (role.is_owed and role.is_guarded)
            return [*lead_in, last._replace(can_wait=True, waits=waits)]
        # The last one more, for the windows that close beyond the horizon.
        return [*lead_in, last, last._replace(can_wait=True)]

    def _of_a_comparison(self, role: _Role) -> int:
        step = self._plain.steps[role.place]
        operator = step.compute.keywords.get("operator") if isinstance(step, LogicStep) else None
        holds_at_zero = getattr(operator, "strict", True) == (role.side != LOW)
        options = {"side": role.side, "holds_at_zero": holds_at_zero, "number": next(self._numbers)}
        if not self._horizon:
            return self._each(_verdict, role.place, **options)
        lateness, depth, _ = _CAN_WAIT if role.can_wait else _DUE
        lateness *= (role.is_awaited and self._hurries) / self._horizon
        whole = max(_NOT_YET_DUE ** (role.waits + 1), 1e-30) if role.waits else 1.0
        weights = _Weights(lateness, depth, whole)
        return self._each(_penalty, role.place, self._sizes, weights=weights, **options)

    def _joining(self, role: _Role, operands: list[int]) -> int:
        step = self._plain.steps[role.place]
        if not isinstance(step, TemporalStep):
            # In a sum, to be late with several would cost more than to miss one.
            return self._add(replace(step, operands=tuple(operands), exact=role.can_wait))
        if role.place in self._overall:
            is_a_nest = role.is_nested or not self._overall.keys().isdisjoint(step.operands)
            return self._fold(role, operands[: len(step.operands)], "truncate", is_a_nest)
        clock = UNIT_STEP if step.operator.one_sample else self._clock
        first, last, _ = clock.offsets(step.interval)
        # What needs all of its window is due as soon as that opens, and anything else as it closes.
        due = 0 if step.operator.past else first if self._needs_all(role) else last or 0
        if not due:
            return self._fold(role, operands[: len(step.operands)], "truncate")
        lead_in = operands[: len(step.operands) - 1]
        # With hopeful padding, an `until` still owes its first operand up to the horizon.
        owed = self._fold(role, operands[: len(step.operands)], 0.0)
        pending = self._fold(role, [*lead_in, operands[-1]], "last", is_exact=True)
        # A window that has yet to start counts for less, and for nothing if no plan can avoid it.
        to_come = _NOT_YET_DUE * role.is_guarded if role.is_owed else 1.0
        options = {"due": due, "horizon": self._horizon, "to_come": to_come}
        return self._each(_with_progress, owed, pending, **options)

    def _fold(self, role: _Role, operands: list[int], padding: Any, is_exact: bool = False) -> int:
        step = self._plain.steps[role.place]
        assert isinstance(step, TemporalStep)
        may_add = self._needs_all(role) and not role.is_awaited and len(operands) == 1
        step = replace(
            step, operands=tuple(operands), exact=is_exact or not may_add, padding=padding
        )
        may_be_empty = step.operator.past or (step.interval.low > 0 and padding == "truncate")
        place = self._add(step)
        return self._each(_no_reward, place, side=role.side) if may_be_empty else place

    def _forgiven(self, role: _Role, place: int) -> int:
        is_in_a_nest = role.is_nested and role.place in self._overall
        if not role.is_owed or is_in_a_nest or is_partial_junction(self._steps[place]):
            return place
        return self._each(_unless_over, place)


def _holds(context: Context, robustness: Array, side: int, holds_at_zero: bool) -> Array:
    if side == LOW:
        return robustness >= 0 if holds_at_zero else robustness > 0
    return robustness <= 0 if holds_at_zero else robustness < 0


def _verdict(
    context: Context, robustness: Array, *, side: int, holds_at_zero: bool, number: int
) -> Array:
    holds = _holds(context, robustness, side, holds_at_zero)
    return context.xp.where(holds, context.full(0.0), context.full(side * math.inf))


def _penalty(
    context: Context,
    robustness: Array,
    sizes: Array,
    *,
    side: int,
    holds_at_zero: bool,
    number: int,
    weights: _Weights,
) -> Array:
    xp, (size, margin, room) = context.xp, [sizes[number, at : at + 1] for at in range(3)]
    ahead = context.floats(context.index(range(robustness.shape[-1])))
    enough = margin + room * xp.sqrt(xp.minimum(ahead + 1, context.full(_STEPS_TO_CORRECT)))
    own = robustness if side == LOW else -robustness
    short = 1 - xp.minimum(xp.maximum(own, context.full(0.0)), enough) / enough
    # It levels off, so that a flag, which is infinite, counts as any deep violation does.
    nearness = size / (size - xp.minimum(own, context.full(0.0)))
    violated = 1 + weights.depth * (1 - nearness)
    held = _TOO_CLOSE * short * short
    held = held + weights.lateness * ahead if weights.lateness else held
    holds = _holds(context, robustness, side, holds_at_zero)
    return xp.where(holds, held, violated) * (side * weights.whole)


def _with_progress(
    context: Context, owed: Array, pending: Array, *, due: int, horizon: int, to_come: float
) -> Array:
    """Of a window that falls `due` so many samples on. The sooner that is, the more it counts.

    `to_come` is the weight of one that starts only within the prediction.
    """
    if not horizon:
        return owed
    xp, count = context.xp, owed.shape[-1]
    to_the_end = count - 1 - context.floats(context.index(range(count)))
    beyond = due - to_the_end
    urgency = _NOT_YET_DUE * xp.exp(-_URGENCY * xp.log1p(xp.abs(beyond) / horizon))
    weight = xp.where(to_the_end < horizon, to_come * urgency, urgency)
    return xp.where((beyond > 0) & (weight > 0), owed + weight * pending, owed)


def _no_reward(context: Context, penalty: Array, *, side: int) -> Array:
    """A window that is empty may hold infinitely well, which would hide the rest of a sum."""
    return context.xp.where(penalty == -side * math.inf, 0.0, penalty)


def _with_its_opening(node: Node) -> Node:
    """`always[a,inf] f` is `always[a,a] f` too, and only a bounded window shows how near it is."""
    if not isinstance(node, Formula) or node.operator not in (ALWAYS, EVENTUALLY):
        return node
    if node.interval is None or node.interval.fixed is None:
        return node
    (low, high), start = node.interval.fixed, node.interval.children[0]
    if low == 0 or high < math.inf:
        return node
    opening = replace(node, interval=Interval(start, start))
    return Formula(AND if node.operator is ALWAYS else OR, (opening, node))


def _unless_over(context: Context, penalty: Array) -> Array:
    return context.xp.where(context.xp.isinf(penalty), 0.0, penalty)


def comparisons_of(steps: list[Step]) -> list[int]:
    """The places of their robustness in a plan's steps, in the order of `SIZES`."""
    own = [x for x in steps if isinstance(x, LogicStep) and x.compute.func in (_verdict, _penalty)]
    places = {x.compute.keywords["number"]: x.operands[0] for x in own}
    # One that the formula turned out not to need keeps its number.
    return [places.get(n, own[0].operands[0]) for n in range(max(places, default=-1) + 1)]
