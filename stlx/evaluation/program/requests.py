"""The values that a program needs a step for, and the values that each of those needs in turn."""

import math
from typing import Any, NamedTuple

from stlx.errors import FormulaError
from stlx.semantics.measures import MEASURES, Takes
from stlx.semantics.records import Comparison, Connective, Junction, Temporal
from stlx.semantics.sides import HIGH, LOW, MET, FormulaSide
from stlx.semantics.spans import Slope
from stlx.syntax import expressions as e
from stlx.syntax.formulas import Formula
from stlx.syntax.operators import rise

_INSTALMENT = 16
"""A junction takes its operands this many at a time, so that 10,000 are never in memory."""


class Request(NamedTuple):
    node: Any
    verdict: bool = False
    instalment: int | None = None
    """Of a junction, how many instalments come before this one. None is the last."""
    exact: bool = False
    text: str | None = None
    """Of a signal, or of a shift of one: the text that it is compared with."""
    side: FormulaSide = None
    """A number has none, or else `MET`: the verdicts that its measures read are three-valued."""
    is_smooth_bound: bool = False
    """Whether the sides are those of a smooth semantics, and not of missing values."""

    @property
    def key(self) -> tuple[Any, ...]:
        return self.node.key, self.verdict, self.instalment, self.exact, self.text, self.side

    def operands(self, is_soft: bool) -> list["Request"]:
        node = self.node
        if isinstance(node, e.Measured):
            pairs = zip(MEASURES[node.word].takes, node.operands, strict=True)
            return [self._of_a_measure(is_soft, takes, operand) for takes, operand in pairs]
        if not isinstance(node, Formula):
            return [self._number(is_soft, child, self.text) for child in node.children]
        if self.side == MET:
            return [self._replace(side=LOW), self._replace(side=HIGH)]
        if isinstance(node.operator, Comparison):
            left, right = node.operands
            if isinstance(right, e.Quoted):
                return [Request(left, text=right.text)]
            return [self._number(is_soft, left), self._number(is_soft, right)]
        if isinstance(node.operator, Junction):
            before, joined = self.part_of_junction()
            earlier = [self._replace(instalment=before - 1)] if before else []
            return earlier + [self._formula(operand, 1) for operand, _ in joined]
        if self.is_sign_of_robustness():
            return [self._replace(verdict=False), Request(e.number(0))]
        is_counted = isinstance(node.operator, Connective) and node.operator.counted
        numbers = [] if node.weight is None or is_counted else [node.weight]
        if node.interval is not None and node.interval.fixed is None:
            numbers += node.interval.children
        return self._formulas() + [self._number(is_soft, each) for each in numbers]

    def _formulas(self) -> list["Request"]:
        operator, operands = self.node.operator, self.node.operands
        if isinstance(operator, Connective) and operator.counted:
            return [self._formula(each, operator.slopes[0]) for each in operands]
        if isinstance(operator, Connective) and operator.of_verdicts and not self.verdict:
            return self._replace(verdict=True, exact=True)._formulas()
        if self.reads_both_sides():
            return [self._formula(operands[0], 1), self._formula(operands[0], -1)]
        if isinstance(operator, Temporal) and operator.weighted:
            return [self._formula(operands[0], self._sign_of_the_weight() or 1)]
        return list(map(self._formula, operands, operator.slopes))

    def _formula(self, operand: Formula, slope: Slope) -> "Request":
        side = None if self.side is None else MET if slope is None else self.side * slope
        if self.is_smooth_bound and (self.exact or isinstance(operand.operator, Comparison)):
            side = None  # Nothing in it is smoothed, so one value serves both sides.
        elif self.is_smooth_bound and side == MET:
            raise FormulaError(
                f"`{self.node.operator.word}` neither rises nor falls with its operand, so it has "
                "no smooth bound. Leave out `bound`."
            )
        return self._replace(node=operand, instalment=None, side=side)

    def _number(self, is_soft: bool, operand: Any, text: str | None = None) -> "Request":
        # A shift or a rate may be worked out beforehand, once for all sides.
        is_plain = self.side is None or isinstance(operand, e.Shift | e.Rate)
        is_plain |= self.is_smooth_bound
        side = None if is_plain or not e.has_measures(operand) else MET
        # Only `total_time` makes a number depend on the semantics.
        return Request(operand, exact=self.exact and is_soft, text=text, side=side)

    def _of_a_measure(self, is_soft: bool, takes: Takes, operand: Any) -> "Request":
        if takes in ("number", "signal"):
            return self._number(is_soft, operand)
        if takes == "share" and is_soft and not self.exact:
            return Request(operand, side=self.side)
        read = rise(operand) if takes == "rise" else operand
        return Request(read, verdict=True, exact=True, side=self.side)

    def part_of_junction(self) -> tuple[int, tuple[tuple[Formula, int], ...]]:
        joined = self.node._joined
        number = (len(joined) - 1) // _INSTALMENT if self.instalment is None else self.instalment
        return number, joined[number * _INSTALMENT : (number + 1) * _INSTALMENT]

    def is_sign_of_robustness(self) -> bool:
        """Only an operator that selects can take verdicts for its operands."""
        return self.verdict and bool(self.node.operator.aggregates)

    def reads_both_sides(self) -> bool:
        """The weight of a sum may have either sign."""
        operator = self.node.operator
        is_a_sum = isinstance(operator, Temporal) and operator.weighted
        return is_a_sum and self.side is not None and not self._sign_of_the_weight()

    def _sign_of_the_weight(self) -> int:
        """0 unless the formula itself shows it."""
        weight = self.node.weight.constant or 0
        return int(weight > 0) - int(weight < 0) if math.isfinite(weight) else 0
