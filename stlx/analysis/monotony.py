"""Which way exact robustness moves as a parameter grows, whatever the signals are."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from stlx.analysis.monotony_arithmetic import RULES, Rule, Slope, Span, hull, margin, times
from stlx.semantics.clocks import Clock, Even
from stlx.semantics.scene import Padding
from stlx.syntax import expressions as e
from stlx.syntax import formulas as f
from stlx.syntax.node import Node, brief, walk

Temporal = f.Windowed | f.Reach | f.Integral

_PAST = (f.Once, f.Historically, f.Since)
_WORST = (f.Always, f.Historically)


@dataclass
class Trend:
    """How a node depends on the parameters under study."""

    span: Span = field(default_factory=Span)
    slopes: dict[str, int | str] = field(default_factory=dict)
    """For each one that it reads: 1, -1, or the reason why it may not be monotone."""
    may_jump: bool = False
    """Whether it may have a pole or a jump, other than where a window gains a sample."""


def trend_of(
    formula: f.Formula,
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
        operands = [x for c in node.children for x in _bounds_or_itself(node, c)]
        below = [trends[operand.key] for operand in operands]
        rule = _rule(node, [trend.span for trend in below], padding)
        trend = trends[node.key] = Trend(rule.span)
        for index, (slope, operand) in enumerate(zip(rule.slopes, below, strict=True)):
            trend.may_jump |= operand.may_jump or (index in rule.jumps and bool(operand.slopes))
            for name, inner in operand.slopes.items():
                _add(trend.slopes, name, inner, slope, node)
        if isinstance(node, Temporal):
            start, end = [trends[bound.key] for bound in node.interval.children]
            for name in start.slopes | end.slopes:
                moves = name in start.slopes, name in end.slopes
                flaw = _why_not_nested(node, start.span, end.span, moves, clock, padding)
                if flaw and not isinstance(trend.slopes[name], str):
                    trend.slopes[name] = f"the window of `{brief(node)}` {flaw}"
    return trends[formula.key]


def _bounds_or_itself(parent: Node, child: Node) -> tuple[Node, ...]:
    return child.children if child is getattr(parent, "interval", None) else (child,)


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
        case e.Component():
            return Rule(spans[0], [1])
        case e.Call(function) if function in RULES:
            return RULES[function](*spans)
        case f.Predicate(relation):
            return margin(relation, *spans)
        case f.Not():
            return RULES["neg"](*spans)
        case f.Implies():
            return Rule(Span(), [-1, 1])
        case f.Junction() | f.Next() | f.Previous():
            return Rule(Span(), [1] * len(spans))
        case f.Windowed() | f.Reach():
            wider = -1 if isinstance(node, _WORST) else 1
            return Rule(Span(), [*[1] * (len(spans) - 2), -wider, wider])
        case f.Integral():
            summand = RULES["*"](spans[0], spans[-1])
            added = hull(*summand.span, padding if isinstance(padding, float) else 0.0).sign
            return Rule(Span(), [summand.slopes[0], times(added, -1), added, summand.slopes[1]])
    return Rule(Span(), [None] * len(spans), jumps=tuple(range(len(spans))))


def _why_not_nested(
    node: Temporal,
    start: Span,
    end: Span,
    moves: tuple[bool, bool],
    clock: Clock,
    padding: Padding,
) -> str | None:
    """Why a wider interval may lack a value that a narrower one holds, if it may."""
    past = isinstance(node, _PAST)
    if end.high == math.inf and moves[0] and not past:
        if isinstance(node, f.Integral):
            harmless = padding in (None, 0.0)
        else:
            harmless = padding in (
                None,
                "last",
                math.inf if isinstance(node, _WORST) else -math.inf,
            )
        if not harmless:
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
    if low > high or low == math.inf:
        return False
    if isinstance(clock, Even):
        return clock.offsets(low, high) == clock.mirrored().offsets(low, high)
    return bool(high - low >= np.max(np.diff(clock.times), initial=0))


def time_bounds(formula: f.Formula, clock: Clock) -> tuple[set[str], set[str]]:
    """The parameters in intervals, and those of them that matter only at the samples' times."""
    operators = [node for node in walk(formula) if isinstance(node, Temporal)]
    bounds = [bound for node in operators for bound in node.interval.children]
    outside = walk(formula, _operands)
    if not isinstance(clock, Even):  # Below another operator, each sample has its own offsets.
        shifting = [n for n in walk(formula) if isinstance(n, Temporal | f.Next | f.Previous)]
        below = f.And(tuple(part for n in shifting for part in f.subformulas(n)) or (formula,))
        outside += walk(below)
    inside = [node for bound in bounds for node in walk(bound)]
    return _names(inside), _names(bounds) - _names(outside)


def _operands(node: Node) -> list[Node]:
    return [child for child in node.children if child is not getattr(node, "interval", None)]


def _names(nodes: Collection[Node]) -> set[str]:
    return {node.name for node in nodes if isinstance(node, e.Param)}
