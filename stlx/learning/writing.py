"""From a rule to its formula, in the signals' own units and with round numbers."""

import math
from typing import NamedTuple

from stlx.learning.channels import Channels
from stlx.learning.clauses import SignedChannel, formula_of, negation_of
from stlx.learning.labelled import LabelledRuns
from stlx.learning.lines import along_a_monotone
from stlx.learning.rounding import roundest
from stlx.learning.rules import LearntRule, Term
from stlx.syntax.expressions import Expression
from stlx.syntax.formulas import Formula
from stlx.syntax.parser import parse
from stlx.syntax.terms import param

_LEVEL_REACH, _TIME_REACH = 0.25, 0.1
"""How far rounding may move a threshold, in spreads, and a time, as a share of its window."""


class _Number(NamedTuple):
    value: float
    reach: float
    slope: int = 0
    """Which way a threshold helps the formula to hold, if it is a free one."""
    step: float = 0.0
    """That of the clock, for a time."""


def written(rule: LearntRule, channels: Channels, runs: LabelledRuns) -> Formula:
    template = _Template(channels)
    phi, *others = map(template.term, rule.terms)
    for is_and, other in zip(rule.are_ands, others, strict=True):
        phi = phi & other if is_and else phi | other
    values = {name: number.value for name, number in template.numbers.items()}
    for name, (value, reach, slope, _) in template.numbers.items():
        if slope and not channels.is_exact:  # The runs' own samples may want another threshold.
            span = value - 8 * reach, value + 8 * reach
            moved = values | {name: along_a_monotone(runs, phi, values, name, span, slope)}
            values = min(values, moved, key=lambda each: runs.loss(phi, each))
    least = runs.loss(phi, values)
    for name, (_, reach, _, step) in template.numbers.items():

        def is_as_good(number: float, name: str = name) -> bool:
            return runs.loss(phi, values | {name: number}) <= least

        span = values[name] - reach, values[name] + reach
        values[name] = roundest(values[name], span, is_as_good, step, slight=reach / 10)
    return parse(str(phi.bind(values)))


class _Template:
    """It writes each number as a parameter."""

    def __init__(self, channels: Channels) -> None:
        self.channels, self.numbers = channels, dict[str, _Number]()

    def term(self, term: Term) -> Formula:
        clause, cut = term
        times, length = self.channels.times, clause.end - clause.start
        start = self._time(times[clause.start], length) if clause.start else 0
        end = self._time(times[clause.end], length) if clause.end < len(times) - 1 else math.inf
        delay = self._time(clause.delay * times[1], clause.delay) if clause.delay else None
        guard = clause.guard and self._comparison(clause.guard, clause.level, 0.2, 0)
        shape = guard, (start, end), delay, clause.is_until
        if not cut.is_negated:
            return formula_of(self._comparison(clause.free, cut.threshold, cut.spread, 1), *shape)
        if clause.is_until:
            return ~formula_of(self._comparison(clause.free, cut.threshold, cut.spread, -1), *shape)
        opposite = SignedChannel(clause.free.channel, -clause.free.sign)
        return negation_of(self._comparison(opposite, -cut.threshold, cut.spread, 1), *shape[:-1])

    def _comparison(self, side: SignedChannel, level: float, spread: float, helps: int) -> Formula:
        """`helps` is 1 if the formula holds more often where this does, and -1 if less."""
        channel = self.channels.each[side.channel]
        if isinstance(channel.term, Formula):
            assert channel.opposite is not None
            return channel.term if side.sign > 0 else channel.opposite
        value = channel.in_own_units(side.sign * level)
        nearby = channel.in_own_units(side.sign * level + _LEVEL_REACH * spread)
        reach = nearby - value
        threshold = self._named(_Number(value, reach, -side.sign * helps))
        return channel.term > threshold if side.sign > 0 else channel.term < threshold

    def _time(self, time: float, window: int) -> Expression:
        """It belongs to a `window` of so many samples."""
        step = float(self.channels.times[1])
        reach = max(_TIME_REACH * window, 0.4) * step
        return self._named(_Number(float(f"{time:.12g}"), reach, step=step))

    def _named(self, number: _Number) -> Expression:
        name = f"p{len(self.numbers)}"
        self.numbers[name] = number
        return param(name)
