"""Arithmetic on signals, parameters and constants: either side of a comparison."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from stlx.errors import FormulaError, TruthValueError
from stlx.semantics.functions import FUNCTIONS, Function
from stlx.semantics.operators import OPERATORS
from stlx.syntax.formulas import Formula
from stlx.syntax.node import Node, brief, digest
from stlx.syntax.printer import Layout, Text

ANY_SIZE = -1
"""The `dim` of a vector whose size the data decides, as for `pos[0]` in text."""


def _binary(function: str, *, reflected: bool = False) -> Callable[[Expression, Any], Expression]:
    def method(self: Expression, other: Any) -> Expression:
        return call(function, other, self) if reflected else call(function, self, other)

    return method


def _comparison(relation: str) -> Callable[[Expression, Any], Formula]:
    def method(self: Expression, other: Any) -> Formula:
        return compare(relation, self, other)

    return method


class Expression(Node):
    """A number or a vector at each sample. Comparing two gives a [`Formula`][stlx.Formula].

    Expressions have `+ - * / **`, `abs`, and indexing for a vector's components.

    >>> x, y = stlx.signals("x y")
    >>> abs(x - y) < 2
    abs(x - y) < 2
    """

    dim: int | None
    # Makes `array < expression` ask the expression, not loop over the array.
    __array_ufunc__ = None
    __hash__ = None  # type: ignore[assignment]

    __add__, __radd__ = _binary("+"), _binary("+", reflected=True)
    __sub__, __rsub__ = _binary("-"), _binary("-", reflected=True)
    __mul__, __rmul__ = _binary("*"), _binary("*", reflected=True)
    __truediv__, __rtruediv__ = _binary("/"), _binary("/", reflected=True)
    __pow__, __rpow__ = _binary("^"), _binary("^", reflected=True)
    __gt__, __ge__ = _comparison(">"), _comparison(">=")
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __eq__, __ne__ = _comparison("=="), _comparison("!=")  # type: ignore[assignment]

    def __init__(self) -> None:
        raise FormulaError("An expression starts from stlx.signal(name) or stlx.param(name).")

    def __pos__(self) -> Expression:
        return self

    def __neg__(self) -> Expression:
        return number(-self.value) if isinstance(self, Number) else call("neg", self)

    def __abs__(self) -> Expression:
        return call("abs", self)

    def __getitem__(self, index: int) -> Expression:
        vector = self
        if isinstance(self, Signal | Param) and self.dim is None:
            vector = type(self)(self.name, ANY_SIZE)
        if vector.dim is None:
            raise FormulaError(f"`{brief(self)}` is a scalar and has no components.")
        if not isinstance(index, numbers.Integral):
            raise FormulaError(f"A component's index is one integer, as in pos[0], not {index!r}.")
        size = math.inf if vector.dim == ANY_SIZE else vector.dim
        if not -size <= index < size:
            raise FormulaError(f"`{brief(self)}` has {size} components, so none is number {index}.")
        return Component(vector, int(index if vector.dim == ANY_SIZE else index % vector.dim))

    def __iter__(self) -> Iterator[Expression]:
        if self.dim is None or self.dim == ANY_SIZE:
            raise TruthValueError(
                f"`{brief(self)}` cannot be unpacked. Give a vector its size with dim=, "
                "or make several signals with stlx.signals('x y')."
            )
        return (self[index] for index in range(self.dim))

    def __bool__(self, *_: object) -> NoReturn:
        raise TruthValueError(
            f"`{brief(self)}` is a number at each sample, not a formula. Compare it, and put "
            "each comparison in parentheses around &, | and ~: (x > 0) & (y < 1)."
        )

    __and__ = __rand__ = __or__ = __ror__ = __invert__ = __bool__


@dataclass(frozen=True, eq=False, repr=False)
class Signal(Expression, kind="signal"):
    name: str
    dim: int | None = None

    def _layout(self, notation: Text) -> Layout:
        return notation.signal(self.name)


@dataclass(frozen=True, eq=False, repr=False)
class Param(Expression, kind="param"):
    name: str
    dim: int | None = None

    def _layout(self, notation: Text) -> Layout:
        return notation.param(self.name)


@dataclass(frozen=True, eq=False, repr=False)
class Number(Expression, kind="number"):
    value: float
    dim = None

    @property
    def constant(self) -> float:
        return self.value

    def _layout(self, notation: Text) -> Layout:
        return notation.number(self.value)


@dataclass(frozen=True, eq=False, repr=False)
class Vector(Expression, kind="vector"):
    values: tuple[float, ...]
    dim: int

    def _layout(self, notation: Text) -> Layout:
        return notation.vector(self.values)


@dataclass(frozen=True, eq=False, repr=False)
class Held(Expression, kind="held"):
    """A framework's array: it compares by identity, and is read at each evaluation."""

    array: Any
    dim: int | None

    def _key(self, labels: list[Any]) -> str:
        return digest("Held", id(self.array), self.dim)

    def _layout(self, notation: Text) -> Layout:
        return notation.held(self.array)


@dataclass(frozen=True, eq=False, repr=False)
class Component(Expression, kind="component"):
    vector: Expression
    index: int
    dim = None

    def _layout(self, notation: Text) -> Layout:
        return notation.component(self.vector, self.index)


@dataclass(frozen=True, eq=False, repr=False)
class Call(Expression, kind="call"):
    """An arithmetic operator or a built-in function."""

    function: Function
    operands: tuple[Expression, ...]
    dim: int | None

    def _depth(self) -> int:
        first = self.operands[0]
        if isinstance(first, Call) and {self.function.word, first.function.word} <= {"+", "-"}:
            return max(first.depth, self.operands[1].depth + 1)  # A long sum is not nested.
        return super()._depth()

    def _layout(self, notation: Text) -> Layout:
        return notation.function(self.function, self.operands)


@dataclass(frozen=True, eq=False, repr=False)
class Apply(Expression, kind="apply"):
    function: Callable[..., Any]
    operands: tuple[Expression, ...]
    dim: int | None

    def _key(self, labels: list[Any]) -> str:
        # Each look-up of a method makes a new object, so a method is known by its two parts.
        owner = getattr(self.function, "__self__", None)
        function = getattr(self.function, "__func__", self.function)
        return digest("Apply", id(owner), id(function), [e.key for e in self.operands], self.dim)

    def _layout(self, notation: Text) -> Layout:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return notation.applied(name, self.operands)


def number(value: Any) -> Number:
    try:
        value = float(value)
    except OverflowError:
        raise FormulaError("A number in the formula is too large for a float.") from None
    if math.isnan(value):
        raise FormulaError("A number in the formula is NaN, which compares with nothing.")
    return Number(value + 0.0)  # -0.0 and 0.0 are one number.


def as_expression(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if type(value).__module__.startswith(("numpy", "pandas", "polars")):
        value = getattr(value, "tolist", getattr(value, "to_list", lambda: value))()
    if isinstance(value, numbers.Real):
        return number(value)
    if isinstance(value, list | tuple):
        if not value or not all(isinstance(each, numbers.Real) for each in value):
            raise _misshapen("A constant that is not a flat list of numbers")
        return Vector(tuple(number(each).value for each in value), len(value))
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        if len(value.shape) > 1:
            raise _misshapen(f"An array of shape {tuple(value.shape)}")
        return Held(value, int(value.shape[0]) if value.shape else None)
    found = f"the formula `{brief(value)}`" if isinstance(value, Node) else repr(value)[:80]
    raise FormulaError(f"Expected a signal, a parameter, a number or an array, but got {found}.")


def common_dim(operands: tuple[Expression, ...]) -> int | None:
    """The size of the vector that `operands` make together; None when all are scalars."""
    vectors = [each for each in operands if each.dim is not None]
    if not vectors:
        return None
    constants = [each for each in vectors if isinstance(each, Vector | Held)]
    if len(constants) == len(vectors):
        raise _misshapen(f"An array of shape ({constants[0].dim},) beside a scalar")
    sizes = {each.dim for each in vectors} - {ANY_SIZE}
    if len(sizes) > 1:
        described = " and ".join(f"`{brief(each)}` of size {each.dim}" for each in vectors)
        if constants:
            raise _misshapen(f"The pair {described}")
        raise FormulaError(f"Vectors of different sizes cannot be combined: {described}.")
    return sizes.pop() if sizes else ANY_SIZE


def call(word: str, *operands: Any) -> Expression:
    expressions = tuple(map(as_expression, operands))
    return Call(FUNCTIONS[word], expressions, common_dim(expressions))


def compare(word: str, left: Any, right: Any) -> Formula:
    sides = as_expression(left), as_expression(right)
    if sides[0].dim is not None or sides[1].dim is not None:
        common_dim(sides)
        for side in sides:
            scalar(side, "Each side of a comparison")
    return Formula(OPERATORS[word], sides)


def folded(node: Node) -> Node:
    """Arithmetic on numbers as its result, so that `[0, 1h + 30min]` is a fixed interval."""
    values = [each.constant for each in node.children]
    if not isinstance(node, Call) or None in values:
        return node
    return number(node.function.compute(np, *map(np.float64, values)))


def scalar(value: Any, role: str) -> Expression:
    """`value` as an expression that is one number at each sample."""
    expression = as_expression(value)
    if common_dim((expression,)) is not None:
        raise FormulaError(
            f"{role} must be a scalar, but `{brief(expression)}` is a vector. "
            "Take a component such as pos[0], or use norm, inside_box or inside_ball."
        )
    return expression


def _misshapen(what: str) -> FormulaError:
    return FormulaError(
        f"{what} cannot stand in a formula: a constant is 0-d, or of shape (dim,) beside a "
        "vector. Values for each batch row go in `params` (stlx.param), and values that vary with "
        "time go in `data` (stlx.signal)."
    )
