"""Adding to a program the steps of which a measure is composed."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

from stlx.evaluation.program.steps import (
    ClockStep,
    LogicStep,
    Program,
    ShiftStep,
    Step,
    TemporalStep,
)
from stlx.semantics import measures
from stlx.semantics.clocks.edges import FixedInterval
from stlx.semantics.measure_folds import MeasureFold
from stlx.semantics.measures import Measure, Side


class Composer:
    """That of `semantics.measures`. A trace is the place of its step, and equal steps are one."""

    def __init__(self, program: Program) -> None:
        self.program, self.is_dense = program, program.reading.is_dense
        self._places: dict[Hashable, int] = {}
        self._word = ""

    def measure(
        self, measure: Measure, window: tuple[float, float] | None, operands: list[int]
    ) -> int:
        sides = [] if window is None else [measures.sides_of(*window)]
        place = measure.meaning(self, *sides, *operands)
        if measure.is_continuous and self.is_dense:
            self.program.steps[place] = replace(self.program.steps[place], is_continuous=True)
        return place

    def begin(self, word: str) -> None:
        """The steps that follow are for this measure."""
        self._word = word
        self.program.measures.add(word)

    def number(self, place: int) -> int:
        """An expression on every batch row and sample, as a fold needs it."""
        return place if self.program.steps[place].measure else self.each(measures.as_trace, place)

    def held_for(self, name: str) -> int:
        if name not in self.program.ages:
            self.program.ages.append(name)
        return self._add(("held for", name), ClockStep(name))

    def gaps(self) -> int:
        return self._add("gaps", ClockStep())

    def each(self, function: Callable[..., Any], *operands: int, **options: Any) -> int:
        step = LogicStep(partial(function, **options), (None,) * len(operands), operands=operands)
        return self._add((function, operands, *options.values()), step)

    def fold(self, fold: MeasureFold, side: Side, *operands: int, padding: Any = "truncate") -> int:
        interval, padding = FixedInterval(side.near, side.far), None if fold.past else padding
        step = TemporalStep(fold, interval, padding=padding, word=self._word, operands=operands)
        return self._add((fold, interval, operands, padding), step)

    def add(self, step: Step) -> int:
        """Any step, which is continuous if it reads one that is. A rate holds its value."""
        steps = self.program.steps
        if self.is_dense and not isinstance(step, ShiftStep):
            step = replace(step, is_continuous=any(steps[k].is_continuous for k in step.operands))
        steps.append(step)
        return self.program.root

    def _add(self, key: Hashable, step: Step) -> int:
        if key not in self._places:
            self._places[key] = self.add(replace(step, measure=self._word))
        return self._places[key]
