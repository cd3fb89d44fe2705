"""The table of arithmetic functions. None of them is ever smoothed."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, cast

import numpy as np

from stlx.arrays import Array
from stlx.semantics import spans
from stlx.semantics.safe import safe_sqrt
from stlx.semantics.spans import choice, rising


@dataclass(frozen=True, eq=False, repr=False)
class Function:
    word: str
    """What it is stored as. Unless it has `names`, it is also printed and parsed as this."""
    rule: Callable[..., spans.Rule]
    """Its range and its slopes, from the range of each operand."""
    regular: Callable[..., Any] | None = None
    """Where its derivative is finite: from the namespace, an operand's place, and the operands."""
    arity: int | None = 1
    """None for two operands or more."""
    meaning: Callable[..., Array] | None = None
    """From the namespace and the operands. By default, the array API's function of that word."""
    names: str = ""
    floor: tuple[int, float] | None = None
    """If finite operands can make it NaN: the place of one, and a floor for it that is safe."""
    is_flag: bool = False
    """Whether it gives 1, 0 or NaN, and is called as a formula."""

    def compute(self, xp: Any, *operands: Any) -> Array:
        if self.meaning is not None:
            return self.meaning(xp, *operands)
        return cast(Array, getattr(xp, self.word)(*operands))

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


def _if_finite(xp: Any, at: int, *operands: Any) -> Any:
    return _finite(operands[at])


def _product_is_regular(xp: Any, at: int, x: Any, y: Any) -> Any:
    return _finite(x if at else y)


def _quotient_is_regular(xp: Any, at: int, x: Any, y: Any) -> Any:
    return _finite(x / y / y) if at else abs(y) > 0


def _power_is_regular(xp: Any, at: int, x: Any, y: Any) -> Any:
    return _finite(x**y) & (x > 0) if at else _finite(y * x ** (y - 1))


def _angle_is_regular(xp: Any, at: int, y: Any, x: Any) -> Any:
    return _finite((y if at else x) / (x * x + y * y))


def _norm(xp: Any, vector: Array) -> Array:
    return safe_sqrt(xp, xp.sum(vector * vector, axis=-1))


def _hypot(xp: Any, *sides: Array) -> Array:
    return safe_sqrt(xp, reduce(operator.add, [x * x for x in sides]))


def _dot(xp: Any, x: Array, y: Array) -> Array:
    return cast(Array, xp.sum(x * y, axis=-1))


def _stack(xp: Any, *components: Array) -> Array:
    return cast(Array, xp.stack(tuple(xp.broadcast_arrays(*components)), axis=-1))


def _remainder(xp: Any, x: Any, y: Any) -> Any:
    """By name, so that an adapter can mend its framework's `%`."""
    return xp.remainder(x, y)


def _remainder_is_regular(xp: Any, at: int, x: Any, y: Any) -> Any:
    return _finite(x / y) if at else _finite(x)


def _missing(xp: Any, x: Array) -> Array:
    return cast(Array, xp.where(x == x, 0.0, xp.ones_like(x)))


def _bit(xp: Any, x: Array, index: Any) -> Array:
    """Below 0, of the two's complement. It is NaN if `x` is not whole, or may have been rounded."""
    is_whole = (xp.floor(x) == x) & (abs(x) + 1 > abs(x))
    weight = xp.round(2.0**index)
    return cast(Array, xp.where(is_whole, xp.remainder(xp.floor(x / weight), 2.0), math.nan))


_TABLE = [
    Function("+", spans.total, None, 2, lambda xp, x, y: x + y),
    Function("-", spans.difference, None, 2, lambda xp, x, y: x - y),
    Function("*", spans.product, _product_is_regular, 2, lambda xp, x, y: x * y),
    Function("/", spans.quotient, _quotient_is_regular, 2, lambda xp, x, y: x / y, floor=(1, 1)),
    Function("^", spans.power, _power_is_regular, 2, lambda xp, x, y: x**y, floor=(0, 0)),
    Function("%", spans.unknown, _remainder_is_regular, 2, _remainder, floor=(1, 1)),
    Function("neg", spans.negative, meaning=lambda xp, x: -x, names="-"),
    Function("abs", spans.size, lambda xp, at, x: abs(x) > 0),  # At 0, JAX's own gradient is 1.
    Function("sqrt", rising(np.sqrt, 0), lambda xp, at, x: x > 0, meaning=safe_sqrt, floor=(0, 0)),
    Function("exp", rising(np.exp), lambda xp, at, x: _finite(xp.exp(x))),
    Function("log", rising(np.log, 0), lambda xp, at, x: _finite(1 / x), floor=(0, 1e-9)),
    Function("sin", spans.wave, _if_finite),
    Function("cos", spans.wave, _if_finite),
    Function("tan", spans.tangent, _if_finite),
    Function("tanh", rising(np.tanh), _if_finite),
    Function("asin", spans.arc(np.arcsin, 1), lambda xp, at, x: abs(x) < 1),
    Function("acos", spans.arc(np.arccos, -1), lambda xp, at, x: abs(x) < 1),
    Function("atan", rising(np.arctan), _if_finite),
    Function("sign", spans.sign),
    Function("floor", spans.staircase(np.floor)),
    Function("ceil", spans.staircase(np.ceil)),
    Function("missing", spans.unknown, meaning=_missing, is_flag=True),
    Function("bit", spans.unknown, arity=2, meaning=_bit, is_flag=True),
    Function("atan2", spans.angle, _angle_is_regular, arity=2),
    Function("min", choice(min), None, None, lambda xp, *xs: reduce(xp.minimum, xs), "min minimum"),
    Function("max", choice(max), None, None, lambda xp, *xs: reduce(xp.maximum, xs), "max maximum"),
    Function("norm", spans.length, _if_finite, meaning=_norm),
    Function("hypot", spans.length, _if_finite, arity=None, meaning=_hypot, names="norm"),
    Function("dot", spans.inner_product, _product_is_regular, 2, _dot, names="@"),
    Function("stack", spans.components, None, None, _stack, names=","),
]

FUNCTIONS = {function.word: function for function in _TABLE}


def _named(word: str) -> Function:
    return FUNCTIONS[word]
