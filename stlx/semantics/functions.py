"""The table of arithmetic functions. None of them is ever smoothed."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

from stlx.arrays import Array
from stlx.semantics import spans
from stlx.semantics.safe import safe_sqrt


@dataclass(frozen=True, eq=False, repr=False)
class Function:
    word: str
    """What it is stored as. Unless it has `names`, it is also printed and parsed as this."""
    compute: Callable[..., Array]
    """From the array namespace and the operands."""
    rule: Callable[..., spans.Rule]
    """Its range and its slopes, from the range of each operand."""
    regular: Callable[..., Any] | None = None
    """Where its derivative is finite: from the namespace, an operand's place, and the operands."""
    arity: int | None = 1
    """None for two operands or more."""
    names: str = ""
    latex: str = ""
    floor: tuple[int, float] | None = None
    """If finite operands can make it NaN: the place of one, and a floor for it that is safe."""

    @property
    def is_infix(self) -> bool:
        return not self.word.isidentifier()

    @property
    def spellings(self) -> list[str]:
        return (self.names or self.word).split()

    def __repr__(self) -> str:
        return self.word

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.word,)


def _finite(x: Any) -> Any:
    """Of an array, or of a Python number."""
    return abs(x) < math.inf


def _where_finite(xp: Any, at: int, *operands: Any) -> Any:
    return _finite(operands[at])


def _quotient_is_regular(xp: Any, at: int, x: Any, y: Any) -> Any:
    return _finite(x / y / y) if at else abs(y) > 0


def _power_is_regular(xp: Any, at: int, x: Any, y: Any) -> Any:
    return _finite(x**y) & (x > 0) if at else _finite(y * x ** (y - 1))


def _angle_is_regular(xp: Any, at: int, y: Any, x: Any) -> Any:
    return _finite((y if at else x) / (x * x + y * y))


_TABLE = [
    Function("+", lambda xp, x, y: x + y, spans.total, arity=2),
    Function("-", lambda xp, x, y: x - y, spans.difference, arity=2),
    Function(
        "*",
        lambda xp, x, y: x * y,
        spans.product,
        lambda xp, at, x, y: _finite(x if at else y),
        arity=2,
        latex=r"\cdot",
    ),
    Function(
        "/",
        lambda xp, x, y: x / y,
        spans.quotient,
        _quotient_is_regular,
        arity=2,
        floor=(1, 1),
    ),
    Function("^", lambda xp, x, y: x**y, spans.power, _power_is_regular, arity=2, floor=(0, 0)),
    Function("neg", lambda xp, x: -x, spans.negative, names="-"),
    # At 0 its gradient is 0, where that of JAX's own is 1.
    Function("abs", lambda xp, x: xp.abs(x), spans.size, lambda xp, at, x: abs(x) > 0),
    Function(
        "sqrt",
        safe_sqrt,
        partial(spans.rising_on_positives, "sqrt"),
        lambda xp, at, x: x > 0,
        floor=(0, 0),
    ),
    Function(
        "exp",
        lambda xp, x: xp.exp(x),
        partial(spans.rising, "exp"),
        lambda xp, at, x: _finite(xp.exp(x)),
        latex=r"\exp",
    ),
    Function(
        "log",
        lambda xp, x: xp.log(x),
        partial(spans.rising_on_positives, "log"),
        lambda xp, at, x: _finite(1 / x),
        latex=r"\log",
        floor=(0, 1e-9),
    ),
    Function("sin", lambda xp, x: xp.sin(x), spans.wave, _where_finite, latex=r"\sin"),
    Function("cos", lambda xp, x: xp.cos(x), spans.wave, _where_finite, latex=r"\cos"),
    Function("tan", lambda xp, x: xp.tan(x), spans.tangent, _where_finite, latex=r"\tan"),
    Function(
        "tanh",
        lambda xp, x: xp.tanh(x),
        partial(spans.rising, "tanh"),
        _where_finite,
        latex=r"\tanh",
    ),
    Function("sign", lambda xp, x: xp.sign(x), spans.sign),
    Function("atan2", lambda xp, y, x: xp.atan2(y, x), spans.angle, _angle_is_regular, arity=2),
    Function(
        "min",
        lambda xp, *xs: reduce(xp.minimum, xs),
        partial(spans.choice, min),
        arity=None,
        names="min minimum",
        latex=r"\min",
    ),
    Function(
        "max",
        lambda xp, *xs: reduce(xp.maximum, xs),
        partial(spans.choice, max),
        arity=None,
        names="max maximum",
        latex=r"\max",
    ),
    Function(
        "norm", lambda xp, v: safe_sqrt(xp, xp.sum(v * v, axis=-1)), spans.length, _where_finite
    ),
    Function(
        "hypot",
        lambda xp, *xs: safe_sqrt(xp, reduce(operator.add, [x * x for x in xs])),
        spans.length,
        _where_finite,
        arity=None,
        names="norm",
    ),
]

FUNCTIONS = {function.word: function for function in _TABLE}


def _named(word: str) -> Function:
    return FUNCTIONS[word]
