"""The gradient hazards of the smooth semantics and of distances, each behind a name.

Masking a result does not stop a NaN gradient, since zero times NaN is NaN. So these mask what
goes in.
"""

from typing import Any

from stlx.arrays import Array, Namespace


def safe_sqrt(xp: Namespace, x: Array) -> Array:
    """`sqrt`, whose gradient at 0 is 0, as a distance's should be."""
    zero = x == 0
    return xp.where(zero, 0.0, xp.sqrt(xp.where(zero, 1.0, x)))


def safe_log(xp: Namespace, x: Array) -> Array:
    """`log(x)` for positive `x`, and 0 elsewhere."""
    return xp.log(xp.where(x > 0, x, 1.0))


def safe_divide(xp: Namespace, x: Array, count: Array) -> Array:
    """`x / count`, where a count of 0 stands for 1."""
    return x / xp.where(count > 0, count, 1.0)


def safe_softplus(xp: Namespace, x: Array) -> Array:
    """`log(1 + exp(x))`, exact in both tails and smooth at 0."""
    return xp.where(x > 0, x, 0.0) + xp.log1p(xp.exp(xp.where(x > 0, -x, x)))


def safe_weight(xp: Namespace, beta: Any, gap: Array) -> tuple[Array, Array]:
    """`exp(beta * gap)` and `gap`, both 0 where the gap is not finite: that entry drops out."""
    finite = xp.isfinite(gap)
    gap = xp.where(finite, gap, 0.0)
    return xp.where(finite, xp.exp(beta * gap), 0.0), gap
