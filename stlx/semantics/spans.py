"""Interval arithmetic: the values an expression can take, and how it moves with each operand."""

import math
from collections.abc import Callable, Sequence
from itertools import product as every_choice
from typing import Any, NamedTuple

import numpy as np

Slope = int | None
"""1 where a value never falls as another grows, -1 where it never rises, None where it may."""


class Span(NamedTuple):
    low: float = -math.inf
    high: float = math.inf

    @property
    def sign(self) -> Slope:
        return 1 if self.low >= 0 else -1 if self.high <= 0 else None

    @property
    def has_zero(self) -> bool:
        return self.low <= 0 <= self.high


class Rule(NamedTuple):
    span: Span
    slopes: list[Slope]
    """For each operand."""
    jumps: tuple[int, ...] = ()
    """The operands in which it may not be continuous."""


def hull(*values: float) -> Span:
    return Span() if any(map(math.isnan, values)) else Span(min(values), max(values))


def times(a: Slope, b: Slope) -> Slope:
    return None if a is None or b is None else a * b


def corners(slopes: Sequence[Slope], side: int) -> list[tuple[int, ...]]:
    """The ends of the operands, -1 or 1 for each, among which a value is extreme towards `side`."""
    return list(every_choice(*[(-1, 1) if slope is None else (side * slope,) for slope in slopes]))


def _image(function: Callable[..., Any], *spans: Span) -> Span:
    """Under a function that is monotone in each operand."""
    with np.errstate(all="ignore"):
        return hull(*np.ravel(function(*np.meshgrid(*spans))).tolist())


def unknown(*spans: Span) -> Rule:
    return Rule(Span(), [None] * len(spans), jumps=tuple(range(len(spans))))


def total(a: Span, b: Span) -> Rule:
    return Rule(hull(a.low + b.low, a.high + b.high), [1, 1])


def difference(a: Span, b: Span) -> Rule:
    return Rule(hull(a.low - b.high, a.high - b.low), [1, -1])


def negative(a: Span) -> Rule:
    return Rule(Span(-a.high, -a.low), [-1])


def product(a: Span, b: Span) -> Rule:
    span = hull(*[x * y if x and y else 0.0 for x in a for y in b])
    return Rule(span, [b.sign, a.sign])


def inner_product(a: Span, b: Span) -> Rule:
    terms = product(a, b)
    sums = [end and math.copysign(math.inf, end) for end in terms.span]  # Of any number of terms.
    return terms._replace(span=hull(0.0, *sums))


def components(*spans: Span) -> Rule:
    return Rule(hull(*[end for span in spans for end in span]), [1] * len(spans))


def quotient(a: Span, b: Span) -> Rule:
    if b.has_zero:
        return Rule(Span(), [b.sign, None], jumps=(1,))
    return Rule(product(a, hull(1 / b.low, 1 / b.high)).span, [b.sign, times(a.sign, -1)])


def size(a: Span) -> Rule:
    return Rule(hull(abs(a.low), abs(a.high), *[0.0] * a.has_zero), [a.sign])


def power(base: Span, exponent: Span) -> Rule:
    n = exponent.low
    if base.low > 0 or (base.low == 0 and n > 0):
        above_one = Span(base.low - 1, base.high - 1).sign
        return Rule(_image(np.power, base, exponent), [exponent.sign, above_one])
    if n == exponent.high and n > 0 and n % 2 == 0:
        return Rule(_image(np.power, size(base).span, exponent), [base.sign, None])
    if n == exponent.high and n > 0 and n % 2 == 1:
        return Rule(_image(np.power, base, exponent), [1, None])
    return Rule(Span(), [None, None], jumps=() if n > 0 else (0, 1))


def rising(function: Callable[..., Any], start: float = -math.inf) -> Callable[[Span], Rule]:
    """The rule of a function that rises, and that is NaN below `start`."""

    def rule(a: Span) -> Rule:
        span = _image(function, Span(max(a.low, start), a.high))
        return Rule(span, [1 if a.low >= start else None])

    return rule


def arc(function: Callable[..., Any], slope: int) -> Callable[[Span], Rule]:
    """The rule of a function that is NaN beyond -1 and 1."""

    def rule(a: Span) -> Rule:
        return Rule(
            _image(function, Span(-1.0, 1.0)), [slope if -1 <= a.low <= a.high <= 1 else None]
        )

    return rule


def staircase(function: Callable[..., Any]) -> Callable[[Span], Rule]:
    return lambda a: Rule(_image(function, a), [1], jumps=(0,))


def wave(a: Span) -> Rule:
    return Rule(Span(-1.0, 1.0), [None])


def tangent(a: Span) -> Rule:
    has_no_pole = a.high - a.low < math.pi and math.cos(a.low) * math.cos(a.high) > 0
    return rising(np.tan)(a) if has_no_pole else unknown(a)


def sign(a: Span) -> Rule:
    return Rule(_image(np.sign, a), [1], jumps=(0,) if a.has_zero else ())


def angle(y: Span, x: Span) -> Rule:
    span = Span(-math.pi, math.pi)
    if y.has_zero and x.low <= 0:  # It jumps across the negative half of the x axis.
        return unknown(y, x)._replace(span=span)
    return Rule(span, [x.sign, times(y.sign, -1)])


def length(*spans: Span) -> Rule:
    least = max(size(span).span.low for span in spans)
    return Rule(Span(least, math.inf), [span.sign for span in spans])


def choice(choose: Callable[..., float]) -> Callable[..., Rule]:
    """The rule of `min` or `max`."""
    return lambda *spans: Rule(Span(*map(choose, zip(*spans, strict=True))), [1] * len(spans))
