"""The two sides of a value that cannot be known: the least that it may be, and the greatest.

A side is passed from a formula to its operands by their slopes, so a negation turns it round. At a
comparison that reads a NaN, the low side is `-inf` and the high side is `inf`.
"""

import math

from stlx.arrays import Array
from stlx.semantics.context import Context
from stlx.semantics.pointwise import Value, weigh

FormulaSide = int | None
"""None is the plain value, which is NaN if it reads one."""

LOW, HIGH = -1, 1
MET = 0
"""The value where both sides agree, and NaN elsewhere. Of a verdict, it is three-valued logic."""


def filled(context: Context, f: Array, *, side: int) -> Array:
    return context.xp.where(f == f, f, side * math.inf)


def met(context: Context, low: Array, high: Array) -> Array:
    return context.xp.where(low == high, low, math.nan)


def met_verdict(context: Context, low: Array, high: Array) -> Array:
    """Only the signs have to agree."""
    return context.xp.where(low > 0, low, context.xp.where(high < 0, high, math.nan))


def weighed(context: Context, same: Array, opposite: Array, weight: Value, *, side: int) -> Array:
    """A term of a sum, from both sides of its operand. No value counts under a weight of 0.

    With a `side` of 0, a NaN stays one.
    """
    xp, weights = context.xp, context.array(weight)
    operand = xp.where(weights > 0, same, xp.where(weights < 0, opposite, 0.0))
    term = weigh(context, operand, weight)
    return filled(context, term, side=side) if side else term
