"""The table of measures: the expressions that read a window of other samples, or a verdict.

Each is a composition of folds and of functions of the present sample. So whatever can run a
temporal operator can run a measure, and needs no account of its meaning.

A window that straddles the present is two `Side`s. Times are in ticks until the last step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple, Protocol

from stlx.arrays import Array
from stlx.semantics.clocks.ticks import in_ticks, ticks_per_second
from stlx.semantics.context import Context
from stlx.semantics.functions import FUNCTIONS
from stlx.semantics.measure_folds import (
    AFTER,
    BEFORE,
    BETWEEN,
    COUNT,
    GREATEST,
    LEAST,
    PICK,
    RUN,
    TOTAL,
    MeasureFold,
)
from stlx.semantics.pointwise import call, weigh
from stlx.semantics.records import Record
from stlx.semantics.safe import safe_divide, safe_softplus

Trace = int
"""A value at each sample, as the composer knows it."""
Takes = Literal["number", "signal", "verdict", "rise", "share"]
"""A "verdict" comes as 1, 0 or NaN, and a "rise" is that of `rise(f)`. A "share" is a verdict too,
but lies between 0 and 1 under a semantics that has a `beta`. A "signal" is followed by one more
operand: NaN where its value is only held, and elsewhere for how many seconds it has been."""

_ROUNDING = 1e-6
"""A share of a window's bound, within which a sum of gaps that are not whole ticks may miss it."""


class Side(NamedTuple):
    """From `near` to `far` away from the present, back or ahead."""

    past: bool
    near: float
    far: float


def sides_of(start: float, end: float) -> list[Side]:
    if end <= 0:
        return [Side(True, abs(end), abs(start))]
    if start >= 0:
        return [Side(False, start, end)]
    return [Side(True, 0.0, -start), Side(False, 0.0, end)]


class Composer(Protocol):
    is_dense: bool

    def each(self, function: Callable[..., Any], *operands: Trace, **options: Any) -> Trace:
        """`function(context, *operands, **options)` at each sample."""

    def fold(
        self, fold: MeasureFold, side: Side, *operands: Trace, padding: Any = "truncate"
    ) -> Trace:
        """Over each sample's window. One between two samples reads the earlier."""

    def gaps(self) -> Trace:
        """Those of `ticks.gaps`."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Measure(Record):
    meaning: Callable[..., Trace]
    """From the composer, the sides of its window if it has one, and its operands."""
    takes: tuple[Takes, ...] = ("number",)
    has_window: bool = True
    is_continuous: bool = False
    """Whether in dense time it changes between the breakpoints."""
    is_signed: bool = True
    """Whether it may be negative."""


_ALL_THE_PAST = Side(True, 0.0, math.inf)
_NEIGHBOUR = Side(True, 1.0, 1.0)


# Measures of samples.


def _mean(c: Composer, sides: list[Side], x: Trace) -> Trace:
    if c.is_dense:
        return _mean_in_time(c, sides, x)
    total, count = _sum(c, TOTAL, sides, x), _sum(c, COUNT, sides, _constant(c, 1.0))
    if sides[0].near == 0:
        return c.each(_quotient, total, count)
    return _or_the_end(c, sides[0], x, c.each(_quotient_or_zero, total, count))


def _rms(c: Composer, sides: list[Side], x: Trace) -> Trace:
    return c.each(_root, _mean(c, sides, c.each(_square, x)))


def _extreme(folds: dict[bool, MeasureFold], c: Composer, sides: list[Side], x: Trace) -> Trace:
    values = [c.fold(folds[side.past], side, x, padding="last") for side in sides]
    if len(values) > 1:
        return c.each(_across, *values, fold=folds[True])
    return _or_the_end(c, sides[0], x, values[0]) if sides[0].past else values[0]


def _rises(c: Composer, sides: list[Side], rise: Trace) -> Trace:
    count, (past, near, far) = _sum(c, TOTAL, sides, rise), sides[0]
    if c.is_dense or near == 0 or far == math.inf:
        return count
    # A rise does not last, so a window between two samples holds none.
    reached = c.fold(BETWEEN[past], Side(past, 0.0, far), _gaps(c))
    return c.each(_if_reached, count, reached, near=near)


def _latch(c: Composer, x: Trace, verdict: Trace) -> Trace:
    is_marked, value = c.each(_unless_false, verdict), c.each(_chosen, verdict, x, x)
    return c.fold(PICK[True], _ALL_THE_PAST, is_marked, value)


def _where(c: Composer, verdict: Trace, chosen: Trace, otherwise: Trace) -> Trace:
    return c.each(_chosen, verdict, chosen, otherwise)


def held_at(c: Composer, offset: float, x: Trace) -> Trace:
    """A shift of a measure, which in dense time may differ between an instant and its stretch."""
    (side,) = sides_of(offset, offset)
    value = _held(c, side.past, side.near, x)
    return _or_the_end(c, side, x, value) if side.past else value


def _sum(c: Composer, folds: dict[bool, MeasureFold], sides: list[Side], x: Trace) -> Trace:
    sums = [c.fold(folds[side.past], side, x) for side in sides]
    return c.each(_sum_of_sides, *sums, x) if len(sums) > 1 else sums[0]


def _held(c: Composer, past: bool, away: float, x: Trace) -> Trace:
    """The value that holds so far away; after the end, the last. Of one time, the newest counts."""
    if away == 0:
        return x
    return c.fold(PICK[past], Side(past, away, away), _constant(c, past), x, padding="last")


def _or_the_end(c: Composer, side: Side, x: Trace, value: Trace) -> Trace:
    """`value`; or `x` at an end of the signal, where the window lies wholly beyond that."""
    if side.near == 0:
        return value
    count = c.fold(COUNT[side.past], side, _constant(c, 1.0))
    end = c.fold(PICK[side.past], Side(side.past, 0.0, side.near), _constant(c, 0.0), x)
    return c.each(_chosen, count, value, end)


def _constant(c: Composer, value: float) -> Trace:
    return c.each(_full, value=float(value))


# Measures of time.


def _gaps(c: Composer) -> Trace:
    """The first sample's is 0."""
    if c.is_dense:
        return c.gaps()
    has_earlier = c.fold(BEFORE, _NEIGHBOUR, _constant(c, 1.0))
    return c.each(_chosen, has_earlier, c.gaps(), _constant(c, 0.0))


def _duration(c: Composer, verdict: Trace) -> Trace:
    goes_on = verdict
    if not c.is_dense:  # The gap to a sample counts only if it held at the sample before too.
        goes_on = c.each(_both, verdict, c.fold(BEFORE, _NEIGHBOUR, verdict))
    terms = c.each(_piece, goes_on, _gaps(c))
    return c.each(_in_seconds, c.fold(RUN, _ALL_THE_PAST, goes_on, terms))


def _age(c: Composer, x: Trace, held_for: Trace) -> Trace:
    is_stale = c.each(_is_stale, x, held_for)
    terms = c.each(_chosen, is_stale, _gaps(c), c.each(_in_ticks, held_for))
    return c.each(_in_seconds, c.fold(RUN, _ALL_THE_PAST, is_stale, terms))


def _area(c: Composer, sides: list[Side], x: Trace) -> Trace:
    return c.each(_in_seconds, c.each(_added, *[_side_area(c, side, x) for side in sides]))


def _mean_in_time(c: Composer, sides: list[Side], x: Trace) -> Trace:
    area = c.each(_added, *[_side_area(c, side, x) for side in sides])
    width = c.each(_added, *[_width(c, side) for side in sides])
    past, near, _ = sides[0]
    instant = held_at(c, -near if past else near, x)
    return c.each(_quotient_or_instant, area, width, instant, near=near)


def _side_area(c: Composer, side: Side, x: Trace) -> Trace:
    """The whole stretches between its samples, and a piece at each edge that misses a sample.

    In dense time the samples may reach past an edge, and then that piece is negative.
    """
    (past, near, far), gaps = side, _gaps(c)
    held = x if c.is_dense else c.fold(BEFORE, _NEIGHBOUR, x)
    parts = [c.fold(BETWEEN[past], side, c.each(_piece, held, gaps))]
    width, beyond = _width(c, side), _constant(c, 0.0)
    if far < math.inf:
        beyond = c.each(_beyond, _far_edge(c, side), _reached(c, side), width)
        parts.append(c.each(_piece, _held(c, past, far, x), beyond))
    if near > 0:
        before = c.each(_rest, width, beyond, c.fold(BETWEEN[past], side, gaps))
        parts.append(c.each(_piece, held_at(c, -near if past else near, x), before))
    return c.each(_added, *parts)


def _width(c: Composer, side: Side) -> Trace:
    return c.each(_less, _far_edge(c, side), near=side.near)


def _reached(c: Composer, side: Side) -> Trace:
    """The time to the farthest sample that is no further away than the window."""
    return c.fold(BETWEEN[side.past], side._replace(near=0.0), _gaps(c))


def _far_edge(c: Composer, side: Side) -> Trace:
    """The time to it, where the window is cut to the signal."""
    past, _, far = side
    if far == math.inf:
        return _reached(c, side)
    if c.is_dense:
        is_within = c.fold(COUNT[past], Side(past, far, far), _constant(c, 1.0))
        return c.each(_chosen, is_within, c.each(_ticks, duration=far), _reached(c, side))
    gaps = _gaps(c) if past else c.fold(AFTER, _NEIGHBOUR, _gaps(c), padding=0.0)
    to_the_next_beyond = c.fold(TOTAL[past], Side(past, 0.0, far), gaps)
    return c.each(_across, to_the_next_beyond, c.each(_ticks, duration=far), fold=LEAST[past])


# Functions of the present sample.


def as_trace(context: Context, x: Any) -> Array:
    return context.array(x)


def truth(context: Context, verdict: Array) -> Array:
    xp = context.xp
    otherwise = xp.where(verdict <= 0, context.full(0.0), context.full(math.nan))
    return xp.where(verdict > 0, context.full(1.0), otherwise)


def share(context: Context, robustness: Array) -> Array:
    """`sigmoid(beta * robustness)`, whose gradient is kept far into both tails."""
    scaled = weigh(context, robustness, context.beta)
    return context.xp.exp(-safe_softplus(context.xp, -scaled))


def _full(context: Context, *, value: float) -> Array:
    return context.full(value)


def _chosen(context: Context, condition: Array, chosen: Array, otherwise: Array) -> Array:
    """By whether `condition` is positive; NaN if that is."""
    xp = context.xp
    return xp.where(condition > 0, chosen, xp.where(condition <= 0, otherwise, math.nan))


def _unless_false(context: Context, verdict: Array) -> Array:
    return context.xp.where(verdict == 0, verdict, 1.0)


def _both(context: Context, verdict: Array, before: Array) -> Array:
    xp = context.xp
    return xp.where(verdict > 0, xp.maximum(before, context.full(0.0)), verdict)


def _is_stale(context: Context, x: Array, held_for: Array) -> Array:
    is_fresh = (x == x) & (held_for == held_for)
    return context.xp.where(is_fresh, context.full(0.0), context.full(1.0))


def _across(context: Context, *operands: Array, fold: MeasureFold) -> Array:
    return fold.cell(context).of(*operands)


def _added(context: Context, first: Array, *others: Array) -> Array:
    return sum(others, first)


def _sum_of_sides(context: Context, back: Array, ahead: Array, now: Array) -> Array:
    """Both hold the present sample. An infinite one may count twice."""
    return back + (ahead - context.xp.where(abs(now) < math.inf, now, 0.0))


def _square(context: Context, x: Array) -> Array:
    return call(context, x, x, function=FUNCTIONS["*"])


def _root(context: Context, x: Array) -> Array:
    """A negative piece may leave a mean of squares a rounding below 0."""
    return call(context, context.xp.where(x < 0, 0.0, x), function=FUNCTIONS["sqrt"])


def _quotient(context: Context, total: Array, count: Array) -> Array:
    return total / count


def _quotient_or_zero(context: Context, total: Array, count: Array) -> Array:
    return safe_divide(context.xp, total, count)


def _quotient_or_instant(
    context: Context, area: Array, width: Array, instant: Array, *, near: float
) -> Array:
    xp, noise = context.xp, 64 * float(context.xp.finfo(context.dtype).eps)
    lasts = width > noise * _ticks(context, duration=near)
    return xp.where(lasts, area / xp.where(lasts, width, 1.0), instant)


def _piece(context: Context, x: Array, width: Array) -> Array:
    """An infinite value adds nothing in no time."""
    return context.xp.where((abs(x) == math.inf) & (width <= 0), 0.0, x) * width


def _beyond(context: Context, edge: Array, reached: Array, width: Array) -> Array:
    return context.xp.minimum(edge - reached, width)


def _rest(context: Context, width: Array, beyond: Array, between: Array) -> Array:
    return width - beyond - between


def _less(context: Context, edge: Array, *, near: float) -> Array:
    return context.xp.maximum(edge - _ticks(context, duration=near), context.full(0.0))


def _if_reached(context: Context, count: Array, reached: Array, *, near: float) -> Array:
    is_reached = reached >= _ticks(context, duration=near) * (1 - _ROUNDING)
    return context.xp.where(is_reached, count, 0.0)


def _per_second(context: Context) -> float:
    return ticks_per_second(context.xp, context.dtype, context.clock)


def _ticks(context: Context, *, duration: float) -> Array:
    return context.full(in_ticks(duration, _per_second(context)))


def _in_ticks(context: Context, seconds: Array) -> Array:
    return seconds * _per_second(context)


def _in_seconds(context: Context, ticks: Array) -> Array:
    return ticks / context.full(_per_second(context))


_rising = partial(Measure, slopes=(1,))
_of_time = partial(Measure, slopes=(1,), is_continuous=True, is_signed=False)
_TABLE = [
    _rising("mean", meaning=_mean, is_continuous=True),
    Measure("rms", slopes=(None,), meaning=_rms, is_continuous=True, is_signed=False),
    _rising("max", meaning=partial(_extreme, GREATEST)),
    _rising("min", meaning=partial(_extreme, LEAST)),
    _rising("area", meaning=_area, is_continuous=True),
    _of_time("total_time", meaning=_area, takes=("share",)),
    Measure("rises", slopes=(None,), meaning=_rises, takes=("rise",), is_signed=False),
    _of_time("duration", meaning=_duration, takes=("verdict",), has_window=False),
    _of_time("age", meaning=_age, takes=("signal",), has_window=False),
    Measure(
        "latch", slopes=(1, None), meaning=_latch, takes=("number", "verdict"), has_window=False
    ),
    Measure(
        "where",
        slopes=(None, 1, 1),
        meaning=_where,
        takes=("verdict", "number", "number"),
        has_window=False,
    ),
]
MEASURES = {measure.word: measure for measure in _TABLE}
