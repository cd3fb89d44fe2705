"""Arithmetic on signals, parameters and constants: either side of a comparison."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from stlx.arrays import ANY_SIZE
from stlx.errors import FormulaError, TruthValueError
from stlx.semantics.functions import FUNCTIONS, Function
from stlx.semantics.operators import AND, HOLDS, OPERATORS, OR
from stlx.syntax.formulas import Formula, bare_flag
from stlx.syntax.held import may_hide_from_equinox, warn_if_computed
from stlx.syntax.node import Node, brief, digest, walk
from stlx.syntax.printer import Layout, Text
from stlx.syntax.vectors import indices_of, lines_of


def _binary(function: str, *, reflected: bool = False) -> Callable[[Expression, Any], Expression]:
    def method(self: Expression, other: Any) -> Expression:
        return call(function, other, self) if reflected else call(function, self, other)

    return method


def _product(*, reflected: bool) -> Callable[[Expression, Any], Expression]:
    def method(self: Expression, other: Any) -> Expression:
        lines = lines_of(other, rows=reflected)
        products = [_dot(self, as_expression(line), reflected) for line in lines or [other]]
        return products[0] if lines is None else stacked(products)

    return method


def _comparison(relation: str) -> Callable[[Expression, Any], Formula]:
    def method(self: Expression, other: Any) -> Formula:
        return compare(relation, self, other)

    return method


class Expression(Node):
    """A number or a vector at each sample. Comparing two gives a [`Formula`][stlx.Formula].

    Expressions have `+ - * / % **` and `abs`. A vector also has `@`, and an index, a slice or a
    list of indices for its components. A signal may be compared with text, by `==` and `!=`.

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
    __mod__, __rmod__ = _binary("%"), _binary("%", reflected=True)
    __pow__, __rpow__ = _binary("^"), _binary("^", reflected=True)
    __matmul__, __rmatmul__ = _product(reflected=False), _product(reflected=True)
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

    def isin(self, *values: Any) -> Formula:
        """A flag: it equals one of these numbers or texts, which may also come as one collection.

        >>> stlx.signal("gear").isin(1, 2).trace([1, 3])
        array([ inf, -inf])
        """
        is_one = len(values) == 1 and isinstance(values[0], Iterable)
        if is_one and not isinstance(values[0], str | Node):
            is_set = isinstance(values[0], set | frozenset)
            values = tuple(sorted(values[0], key=repr) if is_set else values[0])
        if not values:
            raise FormulaError("`isin` needs at least one value, as in gear.isin(1, 2).")
        tests = tuple(compare("==", self, value) for value in values)
        return Formula(HOLDS, (Formula(OR, tests) if len(tests) > 1 else tests[0],), written="in")

    def __getitem__(self, index: int | slice | list[int]) -> Expression:
        vector = _as_vector(self)
        if isinstance(index, slice | list | np.ndarray):
            known = None if vector.dim == ANY_SIZE else vector.dim
            return stacked([vector[each] for each in indices_of(index, known, brief(vector))])
        if not isinstance(index, numbers.Integral):
            raise FormulaError(
                f"An index is one integer, a slice or a list, as in pos[0], pos[0:2] or "
                f"pos[[0, 2]], not {index!r}."
            )
        size = math.inf if vector.dim == ANY_SIZE else vector.dim
        if not -size <= index < size:
            raise FormulaError(f"`{brief(self)}` has {size} components, so none is number {index}.")
        if isinstance(vector, Call) and vector.function.word == "stack":
            return vector.operands[index]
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

    def _hides_an_array(self) -> bool:
        return may_hide_from_equinox(self.array)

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
class Quoted(Node, kind="text"):
    """Text, which a signal may be compared with and nothing else."""

    text: str

    def _layout(self, notation: Text) -> Layout:
        return notation.text(self.text)


@dataclass(frozen=True, eq=False, repr=False)
class Shift(Expression, kind="shift"):
    operand: Expression
    offset: float
    dim: int | None

    def _layout(self, notation: Text) -> Layout:
        if is_sample(self.operand) and not isinstance(self.operand, Shift):
            return notation.shifted(self.operand, self.offset)
        return notation.called(notation.symbol("shift"), (self.operand, Number(self.offset)))


@dataclass(frozen=True, eq=False, repr=False)
class Rate(Expression, kind="rate"):
    operand: Expression
    dim: int | None

    def _layout(self, notation: Text) -> Layout:
        return notation.called(notation.symbol(self._kind), (self.operand,))


class Delta(Rate, kind="delta"):
    pass


class Changed(Rate, kind="changed"):
    """Any number but 0 where its operand has changed."""

    _is_flag = True


@dataclass(frozen=True, eq=False, repr=False)
class Measured(Expression, kind="measure"):
    word: str
    """That of its record in `semantics.measures`."""
    operands: tuple[Node, ...]
    window: tuple[float, float] | None = None

    dim = None

    def _layout(self, notation: Text) -> Layout:
        bounds = None if self.window is None else tuple(map(Number, self.window))
        return notation.measured(self.word, bounds, list(map(bare_flag, self.operands)))


@dataclass(frozen=True, eq=False, repr=False)
class Call(Expression, kind="call"):
    """An arithmetic operator or a built-in function."""

    function: Function
    operands: tuple[Expression, ...]
    dim: int | None

    @property
    def _is_flag(self) -> bool:  # type: ignore[override]
        return self.function.is_flag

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
        warn_if_computed(value)
        return Held(value, int(value.shape[0]) if value.shape else None)
    found = f"the formula `{brief(value)}`" if isinstance(value, Formula) else repr(value)[:80]
    raise FormulaError(f"Expected a signal, a parameter, a number or an array, but got {found}.")


def as_operands(values: Iterable[Any]) -> tuple[Expression, ...]:
    """A constant of shape (1,) is a scalar, unless it stands beside a vector that may fit it."""
    operands = tuple(map(as_expression, values))
    if any(each.dim in (1, ANY_SIZE) and not isinstance(each, Vector | Held) for each in operands):
        return operands
    return tuple(component(each, 0) if each.dim == 1 else each for each in operands)


def component(vector: Expression, axis: int) -> Expression:
    """A scalar is each of its own components."""
    if isinstance(vector, Vector):
        return Number(vector.values[axis])
    return vector if vector.dim is None else vector[axis]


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
    expressions = as_operands(operands)
    return Call(FUNCTIONS[word], expressions, common_dim(expressions))


def compare(word: str, left: Any, right: Any) -> Formula:
    if isinstance(left, str | Quoted):
        return _compare_text(word, right, left)
    if isinstance(right, str | Quoted):
        return _compare_text(word, left, right)
    sides = as_operands((left, right))
    if sides[0].dim is None and sides[1].dim is None:
        return Formula(OPERATORS[word], sides)
    return _compare_vectors(word, sides)


def _compare_vectors(word: str, sides: tuple[Expression, ...]) -> Formula:
    """It holds if it does for every component."""
    size, text = common_dim(sides), f" {word} ".join(map(brief, sides))
    if word == "!=":
        raise FormulaError(
            f"`{text}` compares vectors, and could mean some component or every one. For some, "
            "negate `==`; for every one, compare each."
        )
    if size is None or size == ANY_SIZE:
        raise FormulaError(
            f"`{text}` compares each component, so it needs the size of its vector. Give that as "
            "in stlx.signal('pos', dim=2), or compare with a constant such as (1, 2)."
        )
    each = [compare(word, *[component(side, axis) for side in sides]) for axis in range(size)]
    return Formula(AND, tuple(each)) if size > 1 else each[0]


def compares_text(node: Node) -> bool:
    return any(isinstance(child, Quoted) for child in node.children)


def is_a_verdict(node: Node) -> bool:
    """Whether it only holds or fails, so that its robustness is infinite."""
    return getattr(node, "operator", None) is HOLDS or compares_text(node)


def _compare_text(word: str, side: Any, text: str | Quoted) -> Formula:
    quoted = Quoted(str(text)) if isinstance(text, str) else text
    signal = side
    while isinstance(signal, Shift):
        signal = signal.operand
    if word not in ("==", "!=") or not isinstance(signal, Signal) or signal.dim is not None:
        raise FormulaError(
            f"Text is compared with a signal, by == or !=, as in mode == {brief(quoted, 40)}. "
            "A number goes without quotes."
        )
    return Formula(OPERATORS[word], (side, quoted))


def is_sample(node: Node) -> bool:
    """Whether it is a signal or a component, now or at another time, with no arithmetic."""
    while isinstance(node, Shift | Component):
        (node,) = node.children
    return isinstance(node, Signal)


def signals_in(node: Node) -> tuple[str, ...]:
    return tuple(sorted({each.name for each in walk(node) if isinstance(each, Signal)}))


def has_measures(node: Node) -> bool:
    return any(isinstance(each, Measured) for each in walk(node))


def varies_in_time(node: Node) -> bool:
    return any(isinstance(each, Signal | Measured) for each in walk(node))


def stacked(components: list[Expression]) -> Expression:
    return Call(FUNCTIONS["stack"], tuple(components), len(components))


def _as_vector(expression: Expression, dim: int = ANY_SIZE) -> Expression:
    """A name that was given no size is a vector once it is used as one."""
    if expression.dim is not None:
        return expression
    if isinstance(expression, Signal | Param):
        return type(expression)(expression.name, dim)
    if isinstance(expression, Shift | Rate):
        return replace(expression, operand=_as_vector(expression.operand, dim), dim=dim)
    raise FormulaError(f"`{brief(expression)}` is a scalar and has no components.")


def _dot(vector: Expression, other: Expression, on_the_left: bool) -> Expression:
    other = _as_vector(other, vector.dim or ANY_SIZE)
    vector = _as_vector(vector, other.dim or ANY_SIZE)
    if ANY_SIZE not in (vector.dim, other.dim) and vector.dim != other.dim:
        raise FormulaError(
            f"`{brief(vector)}` has {vector.dim} components, but @ would multiply it by "
            f"{other.dim}. In A @ pos, the matrix has a column for each component."
        )
    return Call(FUNCTIONS["dot"], (other, vector) if on_the_left else (vector, other), None)


def folded(node: Node) -> Node:
    """Arithmetic on numbers as its result, so that `[0, 1h + 30min]` is a fixed interval."""
    values = [each.constant for each in node.children]
    if not isinstance(node, Call) or None in values:
        return node
    return number(node.function.compute(np, *map(np.float64, values)))


def scalar(value: Any, role: str) -> Expression:
    """`value` as an expression that is one number at each sample."""
    (expression,) = as_operands([value])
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
