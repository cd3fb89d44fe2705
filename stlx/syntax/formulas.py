"""Formulas: each is an operator's record, with its operands and its interval."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NoReturn, cast

from stlx.errors import FormulaError, TruthValueError
from stlx.semantics.cells import Semantics
from stlx.semantics.operators import AND, AT_LEAST, HOLDS, IMPLIES, NOT, OR, PREVIOUS, SCALE
from stlx.semantics.records import Comparison, Junction, Operator
from stlx.syntax.node import MAX_TEXT, Node, brief, digest, walk
from stlx.syntax.printer import Bracketed, Layout, Printable, Text

_PRIME, _BASE = 2**127 - 1, 0x2545F4914F6CDD1D9E3779B97F4A7C15


@dataclass(frozen=True, eq=False, repr=False)
class Interval(Node, kind="interval"):
    """`[low, high]`, closed. A bound is a number, or an expression of parameters."""

    low: Node
    high: Node

    @property
    def fixed(self) -> tuple[float, float] | None:
        """The two bounds, if both are numbers."""
        low, high = self.low.constant, self.high.constant
        return None if low is None or high is None else (low, high)

    @property
    def is_forever(self) -> bool:
        return self.fixed == (0, math.inf)

    def _depth(self) -> int:
        return 0

    def _layout(self, notation: Text) -> Layout:
        return notation.interval(self.low, self.high)


@dataclass(frozen=True, eq=False, repr=False)
class Formula(Node, kind="formula"):
    """An STL requirement: immutable, hashable, and compared by structure.

    Build one from comparisons with `~`, `&`, `|` and the temporal operators, or with
    [`parse`][stlx.parse].

    >>> x = stlx.signal("x")
    >>> stlx.always((x > 0) & (x < 1), (0, 5))
    always[0,5] (x > 0 and x < 1)
    """

    operator: Operator
    written_operands: tuple[Any, ...] = ()
    interval: Interval | None = None
    weight: Node | None = None
    written: str = ""  # The word of the composition that made it. Not in its key.

    __array_ufunc__ = None
    _held: ClassVar[dict[str, Any]]  # Its arrays and functions by key, once it has a program.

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
        return Formula(NOT, (self,))

    def __and__(self, other: Formula) -> Formula:
        return Formula(AND, (self, as_formula(other)))

    def __rand__(self, other: Any) -> Formula:
        return as_formula(other) & self

    def __or__(self, other: Formula) -> Formula:
        return Formula(OR, (self, as_formula(other)))

    def __ror__(self, other: Any) -> Formula:
        return as_formula(other) | self

    def implies(self, other: Formula) -> Formula:
        """`max(-self, other)`."""
        return Formula(IMPLIES, (self, as_formula(other)))

    def iff(self, other: Formula) -> Formula:
        """The `and` of both implications."""
        return self.implies(other) & other.implies(self)

    @cached_property
    def signals(self) -> frozenset[str]:
        """The names of the signals that the formula reads."""
        return frozenset(node.name for node in walk(self) if node._kind == "signal")

    @cached_property
    def params(self) -> frozenset[str]:
        """The names of its parameters."""
        return frozenset(node.name for node in walk(self) if node._kind == "param")

    def horizon(self, dt: float = 1.0, params: Mapping[str, Any] | None = None) -> float:
        """How far ahead the formula looks, in time units. `next` looks `dt` ahead.

        >>> stlx.parse("always[0,5] eventually[1,2] x > 0").horizon()
        7.0
        """
        return float(_evaluate(self, "horizon", None, dt, None, params))

    def bind(self, params: Mapping[str, Any]) -> Formula:
        """The formula with those of its parameters that `params` has as numbers.

        >>> stlx.parse("always[0,$b] x < $limit").bind({"b": 2, "limit": 0.5})
        always[0,2] x < 0.5
        """
        return cast(Formula, _evaluate(self, "bind", None, None, None, params))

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
        dense: bool | None = None,
    ) -> Any:
        """The margin at the first sample, of shape `(...)`: positive if the formula holds.

        Args:
            data: A mapping from name to array, a pandas or Polars frame, or a bare array when
                there is one signal. Time is the last axis (for a vector, the one before it).
                Leading axes are a batch, and broadcast. A [`timed`][stlx.timed] signal brings its
                own times.
            dt: The step between samples. The default is 1, unless `data` has times of its own.
            times: Instead of `dt`: a non-decreasing array of numbers or datetimes, one such array
                for each batch row, or the name of the entry of `data` that holds them.
            params: A mapping from name to a number, or to an array with a value for each
                batch row.
            semantics: `Exact()` (the default), `LogSumExp`, `Softmax`, `AGM` or `GMSR`.
            padding: An operand's robustness after the last sample: `"last"`, `"truncate"`
                or a number.
            lengths: The number of samples that count in each batch row.
            dense: Whether each signal holds its value between samples, and windows run over all
                of that time. By default, only if the formula reads a timed signal.

        >>> float(stlx.parse("eventually[0,2] s > 0").robustness([1, 1, 2, 3]))
        2.0
        """
        options = params, semantics, padding, lengths, dense
        return _evaluate(self, "robustness", data, dt, times, *options)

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
        dense: bool | None = None,
    ) -> Any:
        """The robustness at every sample, of shape `(..., T)`. Arguments as for `robustness`.

        >>> stlx.parse("eventually[0,2] s > 0").trace([1, 1, 1, 2, 3, 1])
        array([1., 2., 3., 3., 3., 1.])
        """
        options = params, semantics, padding, lengths, dense
        return _evaluate(self, "trace", data, dt, times, *options)

    def satisfied(
        self,
        data: Any,
        *,
        dt: float | None = None,
        times: Any = None,
        params: Any = None,
        padding: str | float = "last",
        lengths: Any = None,
        dense: bool | None = None,
    ) -> Any:
        """The Boolean verdict at the first sample, of shape `(...)`; False if it reads a NaN.

        >>> bool(stlx.parse("x >= 0").satisfied([0])), bool(stlx.parse("x > 0").satisfied([0]))
        (True, False)
        """
        return _evaluate(self, "satisfied", data, dt, times, params, None, padding, lengths, dense)

    def bounds(
        self,
        data: Any,
        *,
        dt: float | None = None,
        times: Any = None,
        params: Any = None,
        padding: str | float = "last",
        lengths: Any = None,
        dense: bool | None = None,
    ) -> tuple[Any, Any]:
        """`(low, high)` around the robustness, if a comparison that reads a NaN may have any value.

        Where no NaN is read, both are the robustness. Arguments as for `satisfied`.

        >>> low, high = stlx.parse("always x < 5").bounds([np.nan, 7])
        >>> float(low), float(high)
        (-inf, -2.0)
        """
        options = params, None, padding, lengths, dense
        return cast(tuple[Any, Any], _evaluate(self, "bounds", data, dt, times, *options))

    @cached_property
    def operands(self) -> tuple[Any, ...]:
        # A comparison's are its two sides, and any other's are formulas. Equal formulas may have
        # been bracketed in other ways, so an `and` within an `and` gives its own operands.
        if not isinstance(self.operator, Junction):
            return self.written_operands
        if sum(count for _, count in self._joined) > MAX_TEXT:  # Sharing can make it exponential.
            return tuple(operand for operand, _ in self._joined)
        operands, waiting = [], [self]
        while waiting:
            if self._joins(node := waiting.pop()):
                waiting += node.written_operands[::-1]
            else:
                operands.append(node)
        return tuple(operands)

    @cached_property
    def _joined(self) -> tuple[tuple[Formula, int], ...]:
        """A junction's operands, with those of its own kind opened, and how often each occurs."""

        def opened(node: Formula) -> tuple[Formula, ...]:
            return node.written_operands if node.operator is self.operator else ()

        nodes, counts = walk(self, opened), Counter({self: 1})
        for node in reversed(nodes):
            for operand in opened(node):
                counts[operand] += counts[node]
        return tuple((node, counts[node]) for node in nodes if not opened(node))

    def _joins(self, operand: Formula) -> bool:
        """An `and` in an `and` is one node with it. It stays as built, so `f & g` costs O(1)."""
        return isinstance(self.operator, Junction) and operand.operator is self.operator

    def _depth(self) -> int:
        if isinstance(self.operator, Comparison):
            return 0
        return max([0, *[each.depth + (not self._joins(each)) for each in self.written_operands]])

    def _key(self, labels: list[Any]) -> str:
        operator = self.operator
        if isinstance(operator, Comparison):  # `a < b` is `b > a`, and `a == b` is `b == a`.
            sides = [each.key for each in self.written_operands][:: -1 if operator.swapped else 1]
            return digest(operator.then, operator.strict, sorted(sides) if operator.then else sides)
        if not isinstance(operator, Junction):
            return super()._key(labels[:-1])
        # A polynomial in the keys of the joined operands does not depend on their grouping.
        total, shift = 0, 1
        for each in self.written_operands:
            value, scale = each._polynomial if self._joins(each) else (int(each.key, 16), _BASE)
            total, shift = (total * scale + value) % _PRIME, shift * scale % _PRIME
        vars(self)["_polynomial"] = total, shift
        return digest(operator, total)

    def _layout(self, notation: Text) -> Layout:
        operator, operands, interval = self.operator, self.written_operands, self.interval
        if operator is AND and len(operands) == 2:  # It may have been written as one word.
            f, g = operands
            if f.operator is IMPLIES and g.operator is IMPLIES and f.operands == g.operands[::-1]:
                return notation.iff(*f.operands)
            if is_edge(self):
                word, operands = ("fall", f.operands) if f.operator is NOT else ("rise", (f,))
                return notation.called(notation.symbol(word), operands)
        if (member := _membership(operands[0] if operator is NOT else self)) is not None:
            return notation.member(*member, is_negated=operator is NOT)
        if self.written and interval is None and operator is not HOLDS:
            until = operands[0]
            sides = [each.operands[0] for each in until.operands] if operator is NOT else None
            return notation.composed(self.written, sides or until.operands, _shown(until.interval))
        if operator is HOLDS and (flag := _flag(operands[0])) is not None:
            if flag._is_flag:
                return flag._layout(notation)
            operands = (flag,)
        if operator is AT_LEAST and self.weight is not None:
            return notation.operator(operator, (self.weight, *operands), None)
        if operator is SCALE and self.weight is not None:
            return notation.operator(operator, (*operands, self.weight), None)
        if self.weight is not None:
            weight = None if self.weight.constant == 1 else self.weight
            return notation.weighted(operator, _bracketed(operands[0]), interval, weight)
        return notation.operator(operator, operands, _shown(interval))


def _shown(interval: Interval | None) -> Interval | None:
    return None if interval is None or interval.is_forever else interval


def _flag(formula: Formula) -> Node | None:
    """The signal of a comparison `signal != 0`, or the like of `missing(x)`."""
    is_test = formula.operator.word == "!=" and formula.operands[1].constant == 0
    side = formula.operands[0] if is_test else None
    return side if side is not None and (side._kind == "signal" or side._is_flag) else None


def _membership(formula: Formula) -> tuple[Node, list[Node]] | None:
    """The subject and the values, if it was written with `in`."""
    if formula.written != "in":
        return None
    (tests,) = formula.operands
    tests = tests.operands if tests.operator is OR else (tests,)
    subject = tests[0].children[0]
    if all([x.operator.word == "==" and x.operands[0].key == subject.key for x in tests]):
        return subject, [x.operands[1] for x in tests]
    return None


def bare_flag(node: Node) -> Node:
    """`x` for `holds(x)`, where only a formula can stand."""
    flag = _flag(node.operands[0]) if isinstance(node, Formula) and node.operator is HOLDS else None
    return node if flag is None or flag._is_flag else flag


def seems_an_area(formula: Formula) -> bool:
    """Whether, after `integral`, this might be taken for a comparison of the integral itself."""
    is_comparison = isinstance(formula.operator, Comparison)
    return is_comparison and all([side.constant != 0 for side in formula.operands])


def _bracketed(summed: Formula) -> Printable:
    return Bracketed(summed) if seems_an_area(summed) else summed


def is_edge(formula: Formula) -> bool:
    """Whether it is `f and not previous f`, as `rise` and `fall` are."""
    if formula.operator is not AND or len(formula.written_operands) != 2:
        return False
    f, g = formula.written_operands
    before = g.operands[0] if g.operator is NOT else None
    return before is not None and before.operator is PREVIOUS and before.operands == (f,)


def _evaluate(formula: Formula, result: str, *arguments: Any) -> Any:
    """The one seam from syntax to evaluation, which cannot be imported before this module is."""
    from stlx.evaluation.evaluate import evaluate

    return evaluate(formula, result, *arguments)


def subformulas(formula: Formula) -> tuple[Formula, ...]:
    """The direct operands of `formula`, with nested `and`s or `or`s joined."""
    if isinstance(formula.operator, Junction):
        return tuple(operand for operand, _ in formula._joined)
    return () if isinstance(formula.operator, Comparison) else formula.operands


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    """The parts of an outermost `and`, or else the formula alone."""
    return subformulas(formula) if formula.operator is AND else (formula,)


def as_formula(value: object) -> Formula:
    if isinstance(value, Formula):
        return value
    if isinstance(value, Node):
        fix = f"Compare it, in parentheses beside & and |: ({brief(value)} > 0)."
    elif isinstance(value, str):
        fix = "Read text with stlx.parse."
    else:
        fix = "Compare a stlx.signal with something, or use stlx.TRUE or stlx.FALSE."
    raise FormulaError(f"Expected a formula, but got {repr(value)[:80]}. {fix}")
