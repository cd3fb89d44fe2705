"""The nodes of a formula. What each one means is in `stlx.semantics`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

from stlx.errors import FormulaError, TruthValueError
from stlx.syntax.expressions import (
    Apply,
    Expression,
    Held,
    Param,
    Signal,
    as_expression,
    common_dim,
    scalar,
)
from stlx.syntax.intervals import Interval
from stlx.syntax.node import Node, brief, digest, walk

if TYPE_CHECKING:
    from stlx.semantics.cells import Semantics


class Formula(Node):
    """An STL requirement: immutable, hashable, and compared by structure.

    Build one from comparisons with `~`, `&`, `|` and the temporal operators, or with
    [`parse`][stlx.parse].

    >>> x = stlx.signal("x")
    >>> stlx.always((x > 0) & (x < 1), (0, 5))
    always[0,5] (x > 0 and x < 1)
    """

    __array_ufunc__ = None
    _held: dict[str, Held | Apply]
    """The arrays and functions in it, by key. It is there once the formula has a program."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __bool__(self) -> NoReturn:
        raise TruthValueError(
            f"`{brief(self)}` has no truth value without data. Write f & g, f | g and ~f, not "
            "`and`, `or` and `not`; and (0 < x) & (x < 1), not 0 < x < 1."
        )

    def __invert__(self) -> Formula:
        return Not(self)

    def __and__(self, other: Formula) -> Formula:
        return And((self, as_formula(other)))

    def __or__(self, other: Formula) -> Formula:
        return Or((self, as_formula(other)))

    def implies(self, other: Formula) -> Formula:
        """`max(-self, other)`."""
        return Implies(self, as_formula(other))

    def iff(self, other: Formula) -> Formula:
        """The `and` of both implications."""
        return self.implies(other) & other.implies(self)

    @cached_property
    def signals(self) -> frozenset[str]:
        """The names of the signals that the formula reads."""
        return frozenset(node.name for node in walk(self) if isinstance(node, Signal))

    @cached_property
    def params(self) -> frozenset[str]:
        """The names of its parameters."""
        return frozenset(node.name for node in walk(self) if isinstance(node, Param))

    def horizon(self, dt: float = 1.0, params: Mapping[str, Any] | None = None) -> float:
        """How far ahead the formula looks, in time units. `next` looks `dt` ahead.

        >>> stlx.parse("always[0,5] eventually[1,2] x > 0").horizon()
        7.0
        """
        from stlx.evaluation.horizon import horizon

        return horizon(self, dt, params)

    def robustness(
        self,
        data: Any,
        *,
        dt: float | None = None,
        times: Any = None,
        params: Any = None,
        semantics: Semantics | None = None,
        padding: str | float = "last",
        lengths: Any = None,
    ) -> Any:
        """The margin at the first sample, of shape `(...)`: positive if the formula holds.

        Args:
            data: A mapping from name to array, a pandas or Polars frame, or a bare array when
                there is one signal. Time is the last axis (for a vector, the one before it).
                Leading axes are a batch, and broadcast.
            dt: The step between samples. The default is 1, unless `data` has times of its own.
            times: One non-decreasing array of numbers or datetimes, instead of `dt`.
            params: A mapping from name to a number, or to an array with a value for each row.
            semantics: `Exact()` (the default), `LogSumExp`, `Softmax`, `AGM` or `GMSR`.
            padding: An operand's robustness after the last sample: `"last"`, `"truncate"`
                or a number.
            lengths: The number of samples that count in each row.

        >>> float(stlx.parse("eventually[0,2] s > 0").robustness([1, 1, 2, 3]))
        2.0
        """
        from stlx.evaluation.evaluate import evaluate

        return evaluate(self, "robustness", data, dt, times, params, semantics, padding, lengths)

    def trace(
        self,
        data: Any,
        *,
        dt: float | None = None,
        times: Any = None,
        params: Any = None,
        semantics: Semantics | None = None,
        padding: str | float = "last",
        lengths: Any = None,
    ) -> Any:
        """The robustness at every sample, of shape `(..., T)`. Arguments as for `robustness`.

        >>> stlx.parse("eventually[0,2] s > 0").trace([1, 1, 1, 2, 3, 1])
        array([1., 2., 3., 3., 3., 1.])
        """
        from stlx.evaluation.evaluate import evaluate

        return evaluate(self, "trace", data, dt, times, params, semantics, padding, lengths)

    def satisfied(
        self,
        data: Any,
        *,
        dt: float | None = None,
        times: Any = None,
        params: Any = None,
        padding: str | float = "last",
        lengths: Any = None,
    ) -> Any:
        """The Boolean verdict at the first sample, of shape `(...)`; False if it reads a NaN.

        >>> bool(stlx.parse("x >= 0").satisfied([0])), bool(stlx.parse("x > 0").satisfied([0]))
        (True, False)
        """
        from stlx.evaluation.evaluate import evaluate

        return evaluate(self, "satisfied", data, dt, times, params, None, padding, lengths)

    def _depth(self) -> int:
        return max((c.depth + 1 for c in self.children if isinstance(c, Formula)), default=0)


@dataclass(frozen=True, eq=False, repr=False)
class Truth(Formula):
    value: bool


@dataclass(frozen=True, eq=False, repr=False)
class Predicate(Formula):
    relation: str
    left: Expression
    right: Expression

    def _depth(self) -> int:
        return 0

    def _key(self, labels: list[Any]) -> str:
        sides = [self.left.key, self.right.key]
        if self.relation in ("==", "!="):
            sides.sort()
        elif self.relation in ("<", "<="):
            sides.reverse()
        return digest(self.relation.replace("<", ">"), sides)


@dataclass(frozen=True, eq=False, repr=False)
class Not(Formula):
    operand: Formula


_PRIME, _BASE = 2**127 - 1, 0x2545F4914F6CDD1D9E3779B97F4A7C15


@dataclass(frozen=True, eq=False, repr=False)
class Junction(Formula):
    """An `and` or an `or`. A part of the same kind joins it as one node.

    The parts stay as they were built, so `f & g` costs O(1) however long `f` is. The key is a
    polynomial in the keys of the joined operands, which does not depend on the grouping.
    """

    parts: tuple[Formula, ...]

    def _key(self, labels: list[Any]) -> str:
        total, shift = 0, 1
        for part in self.parts:
            joins = type(part) is type(self)
            value, scale = vars(part)["_polynomial"] if joins else (int(part.key, 16), _BASE)
            total, shift = (total * scale + value) % _PRIME, shift * scale % _PRIME
        vars(self)["_polynomial"] = total, shift
        return digest(type(self).__name__, total)

    def _depth(self) -> int:
        return max(part.depth + (type(part) is not type(self)) for part in self.parts)

    @cached_property
    def operands(self) -> Counter[Formula]:
        """The joined operands in order, and how often each occurs: smooth semantics count them."""
        nodes = walk(self, lambda node: node.parts if type(node) is type(self) else ())
        counts: Counter[Formula] = Counter({self: 1})
        for node in reversed(nodes):
            if type(node) is type(self):
                for part in node.parts:
                    counts[part] += counts[node]
        return Counter({node: counts[node] for node in nodes if type(node) is not type(self)})


class And(Junction):
    pass


class Or(Junction):
    pass


@dataclass(frozen=True, eq=False, repr=False)
class Implies(Formula):
    premise: Formula
    conclusion: Formula


@dataclass(frozen=True, eq=False, repr=False)
class Next(Formula):
    operand: Formula


@dataclass(frozen=True, eq=False, repr=False)
class Previous(Formula):
    operand: Formula


@dataclass(frozen=True, eq=False, repr=False)
class Windowed(Formula):
    """The best or the worst of one operand over an interval."""

    operand: Formula
    interval: Interval


class Eventually(Windowed):
    pass


class Always(Windowed):
    pass


class Once(Windowed):
    pass


class Historically(Windowed):
    pass


@dataclass(frozen=True, eq=False, repr=False)
class Integral(Formula):
    operand: Formula
    interval: Interval
    weight: Expression


@dataclass(frozen=True, eq=False, repr=False)
class Reach(Formula):
    """`left` holds all the way to a sample of the interval at which `right` does."""

    left: Formula
    right: Formula
    interval: Interval
    inclusive: bool


class Until(Reach):
    pass


class Since(Reach):
    pass


def subformulas(formula: Formula) -> tuple[Formula, ...]:
    """The direct operands of `formula`, with nested `and`s or `or`s joined."""
    if isinstance(formula, Junction):
        return tuple(formula.operands)
    return tuple(child for child in formula.children if isinstance(child, Formula))


def compare(relation: str, left: Any, right: Any) -> Formula:
    sides = as_expression(left), as_expression(right)
    if sides[0].dim is not None or sides[1].dim is not None:
        common_dim(sides)
        for side in sides:
            scalar(side, "Each side of a comparison")
    return Predicate(relation, *sides)


def as_formula(value: object) -> Formula:
    if isinstance(value, Formula):
        return value
    if isinstance(value, Expression):
        fix = f"Compare it, in parentheses beside & and |: ({brief(value)} > 0)."
    elif isinstance(value, str):
        fix = "Read text with stlx.parse."
    else:
        fix = "Compare a stlx.signal with something, or use stlx.TRUE or stlx.FALSE."
    raise FormulaError(f"Expected a formula, but got {repr(value)[:80]}. {fix}")
