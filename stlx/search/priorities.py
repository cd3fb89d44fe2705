"""What a planner seeks, as a program: the formula with a penalty in place of each comparison.

A penalty is at most 0, or under a negation at least 0. So an `or` still takes its best operand, and
an `and` may add its operands up, which leaves none hidden behind the worst. In order of weight:

1. a comparison that is violated, and by how much, against its own usual size;
2. one that holds by less than the errors of prediction so far, or than the `margin`;
3. what is awaited and comes late, and what would be violated but falls due beyond the horizon.

In the past a penalty is 0 or infinite. Where the formula owes all of its operands, an infinite one
is over, and is forgiven.
"""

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
)
from stlx.evaluation.program.unbounded_future import is_partial_junction, overall_steps
from stlx.semantics.cells import Cell, Extreme, Semantics, Sum
from stlx.semantics.clocks import UNIT_STEP, Even
from stlx.semantics.context import Context
from stlx.semantics.operators import AND, IMPLIES, OR
from stlx.semantics.sides import LOW
from stlx.syntax.formulas import Formula
from stlx.syntax.node import walk

SIZES = "\0sizes"
"""For each comparison: its usual size, the `margin`, and the room for one step's error."""

_TOO_CLOSE, _LATE, _NOT_YET_DUE = 1e-2, 1e-4, 1e-4
"""The weights, where a violation has 1."""
_DEEPEST = 1e3
_STEPS_TO_CORRECT = 4
"""Errors add up over about this many steps before replanning makes up for them."""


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
    is_awaited: bool = False
    """Whether it may hold sooner or later."""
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
        self._plain = plain = program_for(formula, False, Reading(bound=LOW))
        self._clock, self._horizon, self._hurries = clock, horizon, hurries
        self._overall = overall_steps(plain)
        self._looks_ahead: list[bool] = []
        for step in plain.steps:
            is_future = isinstance(step, TemporalStep) and not step.operator.past
            self._looks_ahead.append(is_future or any(self._looks_ahead[k] for k in step.operands))
        self._steps: list[Step] = [replace(step, exact=True) for step in plain.steps]
        self._sizes = self._add(ParameterStep(SIZES, timeless=True))
        self.comparisons = 0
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
        last = last._replace(is_owed=False)
        if not step.operator.past:
            last = last._replace(is_awaited=True, waits=last.waits + step.is_unbounded)
        return [*lead_in, last]

    def _of_a_comparison(self, role: _Role) -> int:
        step = self._plain.steps[role.place]
        operator = step.compute.keywords.get("operator") if isinstance(step, LogicStep) else None
        holds_at_zero = getattr(operator, "strict", True) == (role.side != LOW)
        options = {"side": role.side, "holds_at_zero": holds_at_zero, "number": self.comparisons}
        self.comparisons += 1
        if not self._horizon:
            return self._each(_verdict, role.place, **options)
        lateness = _LATE * (role.is_awaited and self._hurries) / self._horizon
        weight = max(_NOT_YET_DUE**role.waits, 1e-30)
        return self._each(
            _penalty, role.place, self._sizes, lateness=lateness, weight=weight, **options
        )

    def _joining(self, role: _Role, operands: list[int]) -> int:
        step = replace(self._plain.steps[role.place], operands=tuple(operands))
        if not isinstance(step, TemporalStep):
            return self._add(step)
        operator = step.operator
        may_add = self._needs_all(role) and not role.is_awaited and len(operands) == 1
        is_a_nest = role.is_nested or any(
            k in self._overall for k in self._plain.steps[role.place].operands
        )
        is_cut = not operator.past and role.place not in self._overall
        first, last, _ = (UNIT_STEP if operator.one_sample else self._clock).offsets(step.interval)
        # What needs all of its window is due as soon as that opens, and anything else as it closes.
        due = (first if self._needs_all(role) else last or 0) if is_cut else 0
        is_exact = not may_add or due > 0 or (role.place in self._overall and is_a_nest)
        step = replace(step, exact=is_exact, padding="last" if due else "truncate")
        place = self._add(step)
        if not due:
            return place
        options = {"due": due, "horizon": self._horizon, "may_wait": role.is_owed}
        if len(operands) == 1:
            return self._each(_discounted, place, **options)
        # An `until` owes its first operand now, whenever its second falls due.
        return self._each(_discounted, place, self._add(replace(step, padding=0.0)), **options)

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
    lateness: float,
    weight: float,
) -> Array:
    xp, (size, margin, room) = context.xp, [sizes[number, at : at + 1] for at in range(3)]
    ahead = context.floats(context.index(range(robustness.shape[-1])))
    enough = margin + room * xp.sqrt(xp.minimum(ahead + 1, context.full(_STEPS_TO_CORRECT)))
    own = robustness if side == LOW else -robustness
    short = 1 - xp.minimum(xp.maximum(own, context.full(0.0)), enough) / enough
    violated = 1 - xp.maximum(own, -_DEEPEST * size) / size
    held = _TOO_CLOSE * short * short
    held = held + lateness * ahead if lateness else held
    holds = _holds(context, robustness, side, holds_at_zero)
    return xp.where(holds, held, violated) * (side * weight)


def _discounted(
    context: Context, penalty: Array, *owed_now: Array, due: int, horizon: int, may_wait: bool
) -> Array:
    """Of a window that falls `due` so many samples on. The sooner that is, the more it counts.

    If it `may_wait`, one that starts only within the prediction does not count yet.
    """
    if not horizon:
        return penalty
    xp, count = context.xp, penalty.shape[-1]
    to_the_end = count - 1 - context.floats(context.index(range(count)))
    beyond = due - to_the_end
    is_open, urgency = beyond > 0, xp.square(context.full(horizon) / (horizon + xp.abs(beyond)))
    pending = penalty * xp.where(is_open, _NOT_YET_DUE * urgency, 1.0)
    if may_wait:
        pending = xp.where(is_open & (to_the_end < horizon), 0.0, pending)
    return xp.where(is_open, pending + owed_now[0], pending) if owed_now else pending


def _unless_over(context: Context, penalty: Array) -> Array:
    return context.xp.where(context.xp.isinf(penalty), 0.0, penalty)


def comparisons_of(steps: list[Step]) -> list[int]:
    """The places of their robustness in a plan's steps, in the order of `SIZES`."""
    own = [x for x in steps if isinstance(x, LogicStep) and x.compute.func in (_verdict, _penalty)]
    return [x.operands[0] for x in sorted(own, key=lambda x: x.compute.keywords["number"])]
