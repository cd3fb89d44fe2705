"""Which way exact robustness moves as a parameter grows, whatever the signals are."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import assert_never

from stlx.semantics import spans as rules
from stlx.semantics.clocks import Clock, Uneven
from stlx.semantics.clocks.edges import FixedInterval
from stlx.semantics.context import Padding
from stlx.semantics.measures import MEASURES
from stlx.semantics.records import Comparison, Connective, Junction, Operator, Temporal
from stlx.semantics.spans import Rule, Slope, Span, hull, times
from stlx.syntax import expressions as e
from stlx.syntax.formulas import Formula
from stlx.syntax.node import Node, brief, walk
from stlx.syntax.operators import all_of


@dataclass
class Trend:
    """How a node depends on the parameters under study."""

    span: Span = field(default_factory=Span)
    slopes: dict[str, int | str] = field(default_factory=dict)
    """For each one that it reads: 1, -1, or the reason why it may not be monotone."""
    may_jump: bool = False
    """Whether it may have a pole or a jump, other than where a window gains a sample."""


def trend_of(
    formula: Formula,
    spans: Mapping[str, Span],
    studied: Collection[str],
    clock: Clock,
    padding: Padding,
) -> Trend:
    """The trend of the robustness while every parameter stays within its span."""
    trends: dict[str, Trend] = {}
    for node in walk(formula):
        if isinstance(node, e.Param):
            trends[node.key] = Trend(
                spans[node.name], {node.name: 1} if node.name in studied else {}
            )
            continue
        # A temporal operator answers for its interval's two bounds.
        operands = [*_operands(node), *_bounds(node)]
        below = [trends[operand.key] for operand in operands]
        rule = _rule(node, [trend.span for trend in below], padding)
        trend = trends[node.key] = Trend(rule.span)
        for index, (slope, operand) in enumerate(zip(rule.slopes, below, strict=True)):
            trend.may_jump |= operand.may_jump or (index in rule.jumps and bool(operand.slopes))
            for name, inner in operand.slopes.items():
                _add(trend.slopes, name, inner, slope, node)
        if _bounds(node):
            start, end = below[-2:]
            for name in start.slopes | end.slopes:
                moves = name in start.slopes, name in end.slopes
                flaw = _why_not_nested(node.operator, start.span, end.span, moves, clock, padding)
                if flaw and not isinstance(trend.slopes[name], str):
                    trend.slopes[name] = f"the window of `{brief(node)}` {flaw}"
    return trends[formula.key]


def _bounds(node: Node) -> tuple[Node, ...]:
    return node.interval.children if isinstance(node, Formula) and node.interval else ()


def _operands(node: Node) -> list[Node]:
    return [child for child in node.children if child is not getattr(node, "interval", None)]


def _add(slopes: dict[str, int | str], name: str, inner: int | str, outer: Slope, at: Node) -> None:
    if isinstance(slopes.get(name), str):
        return
    if isinstance(inner, str):
        slopes[name] = inner
    elif outer is None:
        slopes[name] = f"`{brief(at)}` may rise or fall with it over this range"
    elif slopes.setdefault(name, inner * outer) != inner * outer:
        slopes[name] = f"one part of `{brief(at)}` rises with it and another falls"


def _rule(node: Node, spans: list[Span], padding: Padding) -> Rule:
    match node:
        case e.Number(value):
            return Rule(Span(value, value), [])
        case e.Vector(values):
            return Rule(hull(*values), [])
        case e.Component() | e.Shift():
            return Rule(spans[0], [1])
        case e.Measured(word):
            measure = MEASURES[word]
            # A verdict jumps where its formula turns.
            jumps = tuple([at for at, takes in enumerate(measure.takes) if takes != "number"])
            return Rule(Span() if measure.is_signed else Span(0.0), list(measure.slopes), jumps)
        case e.Call(function):
            return function.rule(*spans)
        case Formula(operator):
            return _rule_of_operator(operator, spans, padding)
    return rules.unknown(*spans)


def _rule_of_operator(operator: Operator, spans: list[Span], padding: Padding) -> Rule:
    match operator:
        case Comparison():
            difference = rules.difference(*spans[:: -1 if operator.swapped else 1])
            rule = Rule(difference.span, [-1, 1] if operator.swapped else [1, -1])
            for function in operator.then:
                outer = function.rule(rule.span)
                rule = Rule(outer.span, [times(outer.slopes[0], slope) for slope in rule.slopes])
            return rule
        case Connective(weighted=True):
            return rules.product(*spans)
        case Connective(of_verdicts=True):
            return Rule(Span(), list(operator.slopes), jumps=(0,))
        case Connective(counted=True):
            return Rule(Span(), [1] * len(spans))
        case Connective():
            is_negation = operator.slopes == (-1,)
            return rules.negative(*spans) if is_negation else Rule(Span(), list(operator.slopes))
        case Junction():
            return Rule(Span(), [1] * len(spans))
        case Temporal():
            return _rule_of_window(operator, spans, padding)
        case _:
            assert_never(operator)


def _rule_of_window(operator: Temporal, spans: list[Span], padding: Padding) -> Rule:
    """The spans are those of its operands, its weight and its bounds."""
    slopes, entries = list(operator.slopes), spans[0]
    if operator.weighted:
        product = rules.product(spans[0], spans[1])
        slopes, entries = [times(slopes[0], slope) for slope in product.slopes], product.span
    if operator.widening == "adds":
        wider = hull(*entries, padding if isinstance(padding, float) else 0.0).sign
    else:
        wider = operator.widening
    # Only a max, a min or a sum is known to be continuous.
    is_continuous = operator.selects or operator.widening == "adds"
    jumps = () if is_continuous else tuple(range(len(slopes)))
    return Rule(
        Span(), slopes if operator.one_sample else [*slopes, times(wider, -1), wider], jumps
    )


def _why_not_nested(
    operator: Temporal,
    start: Span,
    end: Span,
    moves: tuple[bool, bool],
    clock: Clock,
    padding: Padding,
) -> str | None:
    """Why a wider interval may lack a value that a narrower one holds, if it may."""
    past = operator.past
    if end.high == math.inf and moves[0] and not past:
        harmless: list[Padding] = [None, 0.0]
        if isinstance(operator.widening, int):
            harmless = [None, "last", -operator.widening * math.inf]
        if padding not in harmless:
            return "holds the padding only once it starts after the last sample; give it an end"
    if start.high <= 0 or end.low == math.inf or _holds_a_sample(start.high, end.low, clock):
        return None
    # A window between two samples reads the earlier one, which is just beyond a past window's
    # end and just before a future one's start. Only that bound can move to take it in.
    if not moves[0] and (past or (start.low == start.high and _holds_a_sample(*start, clock))):
        return None
    if start.high > end.low:
        return "may start after its end, and then moves with its start; narrow the range"
    if not moves[1] and not past:
        return None
    return "may fall between two samples, and then reads the earlier one; narrow the range"


def _holds_a_sample(low: float, high: float, clock: Clock) -> bool:
    return low <= high and low < math.inf and clock.holds_a_sample(FixedInterval(low, high))


def time_bounds(formula: Formula, clock: Clock) -> tuple[set[str], set[str]]:
    """The parameters in intervals, and those of them that matter only at the samples' times."""
    nodes = walk(formula)
    bounds = [bound for node in nodes for bound in _bounds(node)]
    outside = walk(formula, _operands)
    if isinstance(clock, Uneven):  # Below another operator, each sample has its own offsets.
        temporal = [n for n in nodes if isinstance(n, Formula) and isinstance(n.operator, Temporal)]
        below = [operand for node in temporal for operand in node.operands]
        measured = [node for node in nodes if isinstance(node, e.Measured)]
        below += [x for node in measured for x in node.operands if isinstance(x, Formula)]
        outside += walk(all_of(below)) if below else []
    inside = [node for bound in bounds for node in walk(bound)]
    return _names(inside), _names(bounds) - _names(outside)


def _names(nodes: Collection[Node]) -> set[str]:
    return {node.name for node in nodes if isinstance(node, e.Param)}
