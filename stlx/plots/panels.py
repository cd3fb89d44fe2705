"""The numbers and the words of a plot, for whichever library draws them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.inputs.text import word_of
from stlx.evaluation.program.sides import on_side
from stlx.explaining.reasons import Reason, reasons
from stlx.explaining.run import Run
from stlx.explaining.verdicts import failures, judged, verdict
from stlx.explaining.wording import between, digits, named_text, opened_text, shortened
from stlx.plots.layout import PanelChoice
from stlx.semantics.measures import MEASURES
from stlx.semantics.operators import ALWAYS
from stlx.semantics.sides import MET
from stlx.syntax.expressions import Component, Measured, Signal, has_measures
from stlx.syntax.formulas import Formula, bare_flag
from stlx.syntax.node import Node, walk

LARGEST = 1e300
"""Beyond this, the arithmetic of a plotting library overflows."""
BLUE = "#1f6fb2"
INK = "#33373d"
RED = "#d1342f"
GREEN = "#2e8b57"
GREY = "#8a9099"
PALE = "#c3c8cf"
AMBER = "#e08a1e"
_COLOURS = (BLUE, AMBER, "#7b52ab", "#17a2a8", "#8c564b", "#d65fa8", "#9a9a20", GREY)
_MOST_LEVELS = 4
_MOST_WORDS = 4


class Curve(NamedTuple):
    label: str
    values: HostArray
    colour: str
    as_steps: bool = False
    at_ends: bool = False
    """In dense time, a stretch has the value that a measure comes to at its end."""


@dataclass
class Panel:
    kind: Literal["numbers", "bands", "robustness"]
    """Each curve of "bands" is a row: 1 where it holds, 0 where not, and NaN where unknown."""
    title: str
    curves: list[Curve]
    has_legend: bool = False
    levels: list[float] = field(default_factory=list)
    words: dict[int, str] = field(default_factory=dict)
    """The text that stands at each of some heights."""
    dots: list[tuple[float, float]] = field(default_factory=list)


class Picture:
    def __init__(self, run: Run, bounds: tuple[float, float] | None = None) -> None:
        """`bounds` are those of the robustness, if more is known of them than the run tells."""
        self._name = partial(named_text, names=run.formula._names)
        self._opened = partial(opened_text, names=run.formula._names)
        self._path: list[Reason] = []
        if run.context.is_exact:
            judgement = judged(run)
            self._path = reasons(judgement.run, asides=0).path()
            holds = judgement.holds
            self.heading = f"robustness {between(*bounds or judgement.bounds)}"
            run = judgement.run.turned(MET)
        else:
            holds = verdict(run, 0.0)
            self.heading = f"smooth robustness {digits(float(run.trace(run.formula)[0]))}"
        word = "Unknown" if holds is None else "Holds" if holds else "Violated"
        self.heading = f"{word}: {self.heading}"
        self._run, self.as_steps = run, run.inputs.is_dense
        self.x, self.meaning = run.timeline.axis(run.context.length)
        self.ends = self.x[::2].repeat(2)[1:] if self.as_steps else self.x
        self.violated, self.unknown = failures(run)

        end = self._end = self._path[-1] if self._path and self._path[-1].is_atom else None
        self.deciding = None if end is None else self._position(end)
        self.unknown_means = "reads a NaN" if end and end.undefined else "reads a missing value"
        if end:
            cause, time = self._opened(end.formula, 36), run.timeline.label(*end.when)
            self.heading += f", decided by {cause} at {time}"

        path = [reason.formula for reason in self._path]
        layout = self._layout = PanelChoice(run.formula, path, run.inputs.program.inputs)
        self.omitted = f"not shown: {' and '.join(layout.omitted)}" * bool(layout.omitted)
        self.panels = [*map(self._of_signals, layout.signals)]
        self.panels += map(self._of_a_quantity, layout.quantities)
        self.panels += [self._of_flags(layout.flags)] if layout.flags else []
        self.panels += map(self._of_a_formula, layout.traces)
        self.ends_with_an_always = run.formula.operator is ALWAYS and len(self.panels) > 1

    def _position(self, reason: Reason) -> float:
        return self._run.timeline.position(self.x, *reason.when)

    def _trace(self, node: Formula) -> HostArray:
        return self._run.trace(on_side(node, self._run.side))

    def _of_signals(self, names: list[str]) -> Panel:
        signals, end = [Signal(name, None) for name in names], self._end
        labels = [self._run.formula._names.get(x.key, x.name) for x in signals]
        panel = Panel("numbers", shortened(", ".join(labels), 100), [], len(names) > 1)
        panel.levels = self._levels(signals)
        heights: dict[str, int] = {}
        for name, label, colour in zip(names, labels, _COLOURS, strict=False):
            values, is_text = self._run.samples(name), name in self._run.inputs.texts
            values = _as_heights(values, name, heights) if is_text else values
            if values.ndim > 1:
                return self._of_a_vector(name, values)
            panel.curves.append(
                Curve(shortened(label, 40), values, colour, self.as_steps or is_text)
            )
            if end and name in end.formula.signals:
                panel.dots.append((self._position(end), float(values[end.sample])))
        shown = list(heights)[:: max(len(heights) // _MOST_WORDS, 1)]
        panel.words = {heights[word]: shortened(word, 20) for word in shown}
        return panel

    def _of_a_vector(self, name: str, values: HostArray) -> Panel:
        """Of one too wide to draw whole, such as a laser scan, the parts that the formula names."""
        parts = [node for node in walk(self._run.formula) if isinstance(node, Component)]
        named = {x.index for x in parts if isinstance(x.vector, Signal) and x.vector.name == name}
        size = values.shape[1]
        shown = sorted(named) if named and size > len(_COLOURS) else range(size)
        pairs = zip(shown, _COLOURS, strict=False)
        curves = [Curve(f"[{k}]", values[:, k], colour, self.as_steps) for k, colour in pairs]
        return Panel("numbers", shortened(name, 100), curves, has_legend=True)

    def _of_a_quantity(self, node: Node) -> Panel:
        def curve(expression: Any, colour: str, at_ends: bool = False) -> Curve:
            label, values = self._name(expression, 40), self._trace(expression > 0)
            return Curve(label, values, colour, self.as_steps and not at_ends, at_ends)

        curves = [curve(node, BLUE, at_ends=self.as_steps and has_measures(node))]
        if isinstance(node, Measured) and _has_the_unit_of_its_operand(node):
            curves.insert(0, curve(node.operands[0], PALE))
        return Panel("numbers", self._name(node, 100), curves, levels=self._levels([node]))

    def _levels(self, shown: Sequence[Node]) -> list[float]:
        return [each for each in self._layout.levels(shown) if abs(each) < LARGEST][:_MOST_LEVELS]

    def _of_flags(self, flags: list[Formula]) -> Panel:
        def label(flag: Formula) -> str:
            is_plain = bare_flag(flag) is flag and flag.key not in self._run.formula._names
            is_a_test = is_plain and not flag.operands[0].operands[0]._is_flag
            return self._name(flag.operands[0] if is_a_test else bare_flag(flag), 24)

        return Panel("bands", "flags", [self._band(flag, label(flag)) for flag in flags])

    def _band(self, node: Formula, label: str) -> Curve:
        return Curve(label, (np.sign(self._trace(node)) + 1) / 2, BLUE, as_steps=True)

    def _of_a_formula(self, node: Formula) -> Panel:
        title = (self._opened if node is self._run.formula else self._name)(node, 100)
        if node in self._layout.verdicts:
            return Panel("bands", title, [self._band(node, "true")])
        curve = Curve("robustness", self._trace(node), INK, self.as_steps)
        dots = [(self._position(each), each.value) for each in self._path if each.formula == node]
        return Panel("robustness", title, [curve], dots=dots)


def lone_points(values: HostArray) -> HostArray:
    """Those with a gap on either side, which a line alone would not show."""
    gaps = np.pad(~(np.abs(values) < LARGEST), 1, constant_values=True)
    return np.asarray(gaps[:-2] & gaps[2:] & ~gaps[1:-1])


def _has_the_unit_of_its_operand(measure: Measured) -> bool:
    return MEASURES[measure.word].takes[0] == "number" and measure.word != "area"


def _as_heights(cells: HostArray, name: str, heights: dict[str, int]) -> HostArray:
    """Each text gets the next of the `heights` where it first occurs."""
    words = {cell: word_of(cell, name) for cell in dict.fromkeys(cells.tolist())}
    for word in filter(None, words.values()):
        heights.setdefault(word, len(heights))
    return np.array([heights.get(words[cell] or "", np.nan) for cell in cells.tolist()], float)
