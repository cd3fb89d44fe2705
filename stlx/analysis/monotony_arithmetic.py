"""Interval arithmetic: the values an expression can take, and how it moves with each operand."""

import math
from collections.abc import Callable
from typing import NamedTuple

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


def _image(function: Callable[..., float], *spans: Span) -> Span:
    """Under a function that is monotone in each operand, and so extreme at the corners."""
    with np.errstate(all="ignore"):
        return hull(*np.ravel(function(*np.meshgrid(*spans))).tolist())


def _product(a: Span, b: Span) -> Rule:
    span = hull(*[x * y if x and y else 0.0 for x in a for y in b])
    return Rule(span, [b.sign, a.sign])


def _quotient(a: Span, b: Span) -> Rule:
    if b.has_zero:
        return Rule(Span(), [b.sign, None], jumps=(1,))
    return Rule(_product(a, hull(1 / b.low, 1 / b.high)).span, [b.sign, times(a.sign, -1)])


def _size(a: Span) -> Span:
    return hull(abs(a.low), abs(a.high), *[0.0] * a.has_zero)


def _power(base: Span, exponent: Span) -> Rule:
    n = exponent.low
    if base.low > 0 or (base.low == 0 and n > 0):
        above_one = Span(base.low - 1, base.high - 1).sign
        return Rule(_image(np.power, base, exponent), [exponent.sign, above_one])
    if n == exponent.high and n > 0 and n % 2 == 0:
        return Rule(_image(np.power, _size(base), exponent), [base.sign, None])
    if n == exponent.high and n > 0 and n % 2 == 1:
        return Rule(_image(np.power, base, exponent), [1, None])
    return Rule(Span(), [None, None], jumps=() if n > 0 else (0, 1))


def _on_positives(function: Callable[..., float], a: Span) -> Rule:
    span = _image(function, Span(max(a.low, 0.0), a.high))
    return Rule(span, [1 if a.low >= 0 else None])


def _length(*spans: Span) -> Rule:
    least = max(_size(span).low for span in spans)
    return Rule(Span(least, math.inf), [span.sign for span in spans])


def _choice(choose: Callable[..., float], *spans: Span) -> Rule:
    return Rule(Span(*map(choose, zip(*spans, strict=True))), [1] * len(spans))


RULES: dict[str, Callable[..., Rule]] = {
    "+": lambda a, b: Rule(hull(a.low + b.low, a.high + b.high), [1, 1]),
    "-": lambda a, b: Rule(hull(a.low - b.high, a.high - b.low), [1, -1]),
    "*": _product,
    "/": _quotient,
    "^": _power,
    "neg": lambda a: Rule(Span(-a.high, -a.low), [-1]),
    "abs": lambda a: Rule(_size(a), [a.sign]),
    "sqrt": lambda a: _on_positives(np.sqrt, a),
    "log": lambda a: _on_positives(np.log, a),
    "exp": lambda a: Rule(_image(np.exp, a), [1]),
    "sin": lambda a: Rule(Span(-1.0, 1.0), [None]),
    "cos": lambda a: Rule(Span(-1.0, 1.0), [None]),
    "min": lambda *spans: _choice(min, *spans),
    "max": lambda *spans: _choice(max, *spans),
    "norm": _length,
    "hypot": _length,
}


def margin(relation: str, a: Span, b: Span) -> Rule:
    """The robustness of a comparison."""
    rule = RULES["-"](a, b)
    for function in {"<": ["neg"], "<=": ["neg"], "!=": ["abs"], "==": ["abs", "neg"]}.get(
        relation, []
    ):
        outer = RULES[function](rule.span)
        rule = Rule(outer.span, [times(outer.slopes[0], slope) for slope in rule.slopes])
    return rule
