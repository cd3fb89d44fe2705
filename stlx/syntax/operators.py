"""The public ways to build a formula."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from stlx.arrays import ANY_SIZE
from stlx.errors import FormulaError, doubt_flag
from stlx.semantics import operators as table
from stlx.semantics.records import Junction, Temporal
from stlx.syntax.expressions import (
    Expression,
    as_expression,
    as_operands,
    common_dim,
    compare,
    component,
    is_a_verdict,
    number,
    scalar,
    varies_in_time,
)
from stlx.syntax.formulas import Formula, as_formula, subformulas
from stlx.syntax.intervals import Bounds, as_interval, has_units
from stlx.syntax.node import brief, noted, walk
from stlx.syntax.terms import norm

_MOST_PAIRS = 100_000

TRUE: Formula = Formula(table.TRUE)
"""The formula that always holds. Its robustness is `+inf`."""

FALSE: Formula = Formula(table.FALSE)
"""The formula that never holds. Its robustness is `-inf`."""


def temporal(
    operator: Temporal, *operands: Formula, interval: Bounds = None, weight: Any = 1
) -> Formula:
    """Any temporal operator, from its record."""
    formula = Formula(
        operator,
        tuple(map(as_formula, operands)),
        None if operator.one_sample else as_interval(interval),
        scalar(weight, "The weight") if operator.weighted else None,
    )
    if operator.widening == "adds":
        _refuse_verdicts(formula)
    is_in_seconds = isinstance(interval, tuple | list) and has_units(*interval)
    return noted(formula, units=True) if is_in_seconds else formula


def _refuse_verdicts(total: Formula) -> None:
    for node in walk(total, subformulas):
        if is_a_verdict(node):
            raise FormulaError(
                f"`{total.operator.word}` cannot add up `{brief(node)}`, since `holds`, a flag and "
                "a comparison with text are infinite. Compare a number, as in brake > 0.5, "
                "or write total_time[a,b](f) for how long it holds."
            )


def variant(word: str, inclusive: bool) -> Any:
    """The record of that word, or that of its exclusive form if it has one and that is wanted."""
    exclusive = table.OPERATORS.get(f"{word}_exclusive")
    doubt_flag("inclusive", inclusive)
    try:
        return table.OPERATORS[word] if exclusive is None or inclusive else exclusive
    except (TypeError, ValueError, RuntimeError):
        found = repr(inclusive)[:80]
        raise FormulaError(f"`inclusive` is True or False, but is {found}.") from None


def all_of(fs: Iterable[Formula]) -> Formula:
    """The `and` of any number of formulas; `TRUE` for none.

    >>> stlx.all_of(s > 0 for s in stlx.signals("x y z"))
    x > 0 and y > 0 and z > 0
    """
    return _join(table.AND, fs, TRUE)


def any_of(fs: Iterable[Formula]) -> Formula:
    """The `or` of any number of formulas; `FALSE` for none.

    >>> stlx.any_of(s > 0 for s in stlx.signals("x y"))
    x > 0 or y > 0
    """
    return _join(table.OR, fs, FALSE)


def at_least(k: Any, fs: Iterable[Formula]) -> Formula:
    """`k` or more of the formulas hold: the `k`-th greatest robustness.

    >>> x = stlx.signal("x")
    >>> stlx.at_least(2, [x > 1, x > 2, x > 3]).trace([0, 5])
    array([-2.,  3.])
    """
    if not isinstance(fs, Iterable) or isinstance(fs, str):
        raise FormulaError("at_least takes a count and one iterable: at_least(2, [f, g, h]).")
    parts, count = tuple(map(as_formula, fs)), k.constant if isinstance(k, Expression) else k
    if not isinstance(count, numbers.Real) or count not in range(1, len(parts) + 1):
        raise FormulaError(
            f"at_least takes a whole number from 1 to that of its formulas, {len(parts)}, but got "
            f"{repr(k)[:80]}."
        )
    if float(count) * (len(parts) + 1 - float(count)) > _MOST_PAIRS:
        raise FormulaError(
            f"at_least {count:g} of {len(parts):,} formulas takes k * (n - k + 1) steps, which is "
            f"more than the limit of {_MOST_PAIRS:,}. Add up where(f, 1, 0) instead."
        )
    return Formula(table.AT_LEAST, parts, weight=number(count))


def eventually(f: Formula, interval: Bounds = None) -> Formula:
    """The max of `f` over `[t+a, t+b]`. Without an interval, over the rest of the signal.

    >>> stlx.eventually(stlx.signal("x") > 0, (0, 1)).trace([1, 3, 2, 0])
    array([3., 3., 2., 0.])
    """
    return temporal(table.EVENTUALLY, f, interval=interval)


def always(f: Formula, interval: Bounds = None) -> Formula:
    """The min of `f` over `[t+a, t+b]`. Without an interval, over the rest of the signal.

    >>> stlx.always(stlx.signal("x") > 0, (0, 1)).trace([1, 3, 2, 0])
    array([1., 2., 0., 0.])
    """
    return temporal(table.ALWAYS, f, interval=interval)


def until(f: Formula, g: Formula, interval: Bounds = None, inclusive: bool = True) -> Formula:
    """The max over `u` in `[t+a, t+b]` of `min(g(u), min of f over [t, u])`.

    When not `inclusive`, `f` need hold over `[t, u)` only.

    >>> x = stlx.signal("x")
    >>> stlx.until(x < 3, x > 3, inclusive=False).trace([1, 1, 7, 7])
    array([2., 2., 4., 4.])
    """
    return temporal(variant("until", inclusive), f, g, interval=interval)


def weak_until(f: Formula, g: Formula, interval: Bounds = None, inclusive: bool = True) -> Formula:
    """`until`, in which `g` need never come: `(f until[a,b] g) or always[0,b] f`.

    >>> x = stlx.signal("x")
    >>> stlx.weak_until(x < 3, x > 9).trace([1, 2, 1])
    array([1., 1., 2.])
    """
    reached = _written("weak_until", until(f, g, interval, inclusive))
    assert reached.interval is not None
    throughout = replace(always(f, (0, reached.interval.high)), written=reached.written)
    return replace(reached | throughout, written=reached.written)


def release(f: Formula, g: Formula, interval: Bounds = None, inclusive: bool = True) -> Formula:
    """`g` must hold unless `f` has released it: `not ((not f) until[a,b] (not g))`.

    >>> x = stlx.signal("x")
    >>> stlx.release(x > 4, x > 0).trace([1, 7, -5])
    array([ 1.,  3., -5.])
    """
    broken = _written("release", until(~as_formula(f), ~as_formula(g), interval, inclusive))
    return replace(~broken, written=broken.written)


def _written(word: str, until: Formula) -> Formula:
    """A part of a composition has its word too, for errors to name."""
    word += until.operator.word.removeprefix("until")
    return noted(replace(until, written=word), units=until._has_units)


def holds(f: Formula | Expression) -> Formula:
    """`+inf` where `f` is satisfied, `-inf` where it is not, and NaN where it reads a NaN.

    It is for a guard whose units must not enter the margin, and has no gradient. Of a signal it is
    a flag: `holds(brake)` is `holds(brake != 0)`.

    >>> brake, speed = stlx.signals("brake speed")
    >>> stlx.holds(brake).implies(speed < 5).trace({"brake": [0, 1], "speed": [20, 8]})
    array([inf, -3.])
    """
    return Formula(table.HOLDS, (f != 0 if isinstance(f, Expression) else as_formula(f),))


def scale(f: Formula, w: Any) -> Formula:
    """The robustness of `f` times a positive number or parameter. The verdict is unchanged.

    >>> stlx.scale(stlx.signal("x") > 0, 20).trace([0.5, -1])
    array([ 10., -20.])
    """
    weight = scalar(w, "The weight")
    is_positive = weight.constant is None or 0 < weight.constant < math.inf
    if varies_in_time(weight) or not is_positive:
        raise FormulaError(
            f"`scale` takes a finite number above 0, or a parameter, but got `{brief(weight)}`. To "
            "turn a formula round, use `not`."
        )
    return Formula(table.SCALE, (as_formula(f),), None, weight)


def integral(f: Formula, interval: Bounds = None, weight: Any = 1) -> Formula:
    """The sum of `weight(u) * f(u)` over `[t+a, t+b]`, with no factor of `dt`.

    The weight is a number or an expression, so one that varies with time is a signal.

    >>> stlx.integral(stlx.signal("x") > 0, (0, 1), weight=0.5).trace([1, 3, 2, 0])
    array([2. , 2.5, 1. , 0. ])
    """
    return temporal(table.INTEGRAL, f, interval=interval, weight=weight)


def once(f: Formula, interval: Bounds = None) -> Formula:
    """The max of `f` over `[t-b, t-a]`; `-inf` where that is before the first sample.

    >>> stlx.once(stlx.signal("x") > 0).trace([1, 3, 2, 0])
    array([1., 3., 3., 3.])
    """
    return temporal(table.ONCE, f, interval=interval)


def historically(f: Formula, interval: Bounds = None) -> Formula:
    """The min of `f` over `[t-b, t-a]`; `+inf` where that is before the first sample.

    >>> stlx.historically(stlx.signal("x") > 0, (0, 1)).trace([1, 3, 2, 0])
    array([1., 1., 2., 0.])
    """
    return temporal(table.HISTORICALLY, f, interval=interval)


def since(f: Formula, g: Formula, interval: Bounds = None, inclusive: bool = True) -> Formula:
    """The max over `u` in `[t-b, t-a]` of `min(g(u), min of f over [u, t])`.

    When not `inclusive`, `f` need hold over `(u, t]` only.

    >>> x = stlx.signal("x")
    >>> stlx.since(x > 0, x > 2).trace([1, 3, 2, 0])
    array([-1.,  1.,  1.,  0.])
    """
    return temporal(variant("since", inclusive), f, g, interval=interval)


def next(f: Formula) -> Formula:
    """`f` one sample ahead.

    >>> stlx.next(stlx.signal("x") > 0).trace([1, 3, 2])
    array([3., 2., 2.])
    """
    return temporal(table.NEXT, f)


def previous(f: Formula) -> Formula:
    """`f` one sample behind; `-inf` at the first sample.

    >>> stlx.previous(stlx.signal("x") > 0).trace([1, 3, 2])
    array([-inf,   1.,   3.])
    """
    return temporal(table.PREVIOUS, f)


def rise(f: Formula) -> Formula:
    """`f` has just become true: `f & ~previous(f)`, so `f` at the first sample.

    >>> stlx.rise(stlx.signal("x") > 0).trace([-1, 3, 2])
    array([-1.,  1., -3.])
    """
    return as_formula(f) & ~previous(f)


def fall(f: Formula) -> Formula:
    """`f` has just become false: `rise(~f)`.

    >>> stlx.fall(stlx.signal("x") > 0).trace([1, -3, -2])
    array([-1.,  1., -3.])
    """
    return rise(~as_formula(f))


def inside_box(pos: Expression, low: Any, high: Any) -> Formula:
    """`low <= pos <= high` in every component: the `and` of the box's faces.

    >>> stlx.inside_box(stlx.signal("p", dim=2), (0, 0), (1, 2))
    p[0] >= 0 and p[0] <= 1 and p[1] >= 0 and p[1] <= 2
    """
    vectors = as_operands((pos, low, high))
    dim = common_dim(vectors)
    if dim == ANY_SIZE:
        raise FormulaError("inside_box needs the size of its vector: stlx.signal('pos', dim=2).")
    axes = ([component(vector, axis) for vector in vectors] for axis in range(dim or 1))
    return all_of((x >= lower) & (x <= upper) for x, lower, upper in axes)


def inside_ball(pos: Expression, center: Any, radius: Any) -> Formula:
    """`norm(pos - center) <= radius`.

    >>> stlx.inside_ball(stlx.signal("p", dim=2), (0, 0), 6).trace([[3, 4]])
    array([1.])
    """
    return compare("<=", norm(as_expression(pos) - center), radius)


def _join(operator: Junction, formulas: Iterable[Formula], empty: Formula) -> Formula:
    if not isinstance(formulas, Iterable) or isinstance(formulas, str):
        raise FormulaError("all_of and any_of take one iterable of formulas: all_of([f, g]).")
    parts = tuple(map(as_formula, formulas))
    if len(parts) > 1:
        return Formula(operator, parts)
    return parts[0] if parts else empty
