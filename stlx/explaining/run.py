"""One formula on one signal, evaluated so that its subformulas can be looked at on the host."""

import copy
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import Array, HostArray
from stlx.errors import SignalError, suggestion
from stlx.evaluation.evaluate import execute
from stlx.evaluation.inputs.call import read_call
from stlx.evaluation.program.flatten import program_for
from stlx.evaluation.program.shifts import above_shifts
from stlx.evaluation.program.sides import on_side
from stlx.evaluation.program.steps import TemporalStep
from stlx.evaluation.run.aligning import at_aligned_times, on_one_clock
from stlx.evaluation.run.compute import Chunk, Chunks, Evaluation
from stlx.evaluation.run.plan import Plan, make_plan, whole_plan
from stlx.evaluation.run.resolve_intervals import bounds_on_host
from stlx.evaluation.times.breakpoints import Need
from stlx.evaluation.times.clock import even_clock
from stlx.explaining.timeline import DenseSampleTimes, SampleTimes
from stlx.semantics.cells import Exact
from stlx.semantics.clocks import Dense
from stlx.semantics.operators import HOLDS
from stlx.semantics.sides import MET, FormulaSide
from stlx.semantics.spans import Slope
from stlx.syntax.expressions import Measured, Rate, Shift, compares_text
from stlx.syntax.formulas import Formula, as_formula, subformulas
from stlx.syntax.node import Node, walk

_OPTIONS = ("dt", "times", "params", "semantics", "padding", "dense")
_MOST_KEPT = 2**24
"""How many values of subformulas are kept. The others are computed again when they are wanted."""


class View(NamedTuple):
    """A subformula at one sample, and what it read there."""

    value: float
    operands: list[Chunk]
    window: range
    """The samples in its window, the nearest first. Without a window, its own sample."""
    padded: bool
    """Whether padding follows them."""
    terms: list[Chunk]
    """What the window folds: for an integral, the weighted operand."""


class Run:
    def __init__(
        self,
        formula: Formula,
        data: Any,
        options: Mapping[str, Any],
        label: Callable[[int], str] | None = None,
        need: Need = "everywhere",
    ) -> None:
        """`label` spells the time of a sample. A log brings its own."""
        options = {name: value for name, value in options.items() if value is not None}
        for name in options.keys() - _OPTIONS:
            advice = suggestion(name, _OPTIONS, "The options are")
            raise SignalError(f"One signal is looked at, with no option {name!r}. {advice}")
        self.formula = as_formula(formula)
        self.side: FormulaSide = None
        """What stands for a NaN in its views and verdicts. Under `MET` all are verdicts."""
        self.blames_responses = False
        """Whether the right side of an `implies` decides a tie, and not the left."""
        self.inputs = inputs = read_call(formula, "robustness", data, **options)
        with inputs.beside():
            self.evaluation, self.start = on_one_clock(inputs, need), 0
        self.context = context = self.evaluation.context
        if context.batch:
            raise SignalError(
                f"One signal is looked at, but the data and parameters make a batch of shape "
                f"{context.batch}. Pick one batch row of each, as in x[0]. Time is the last axis."
            )
        if context.backend.name == "dask":
            raise SignalError("A Dask array is lazy. Call .compute() on the part of interest.")
        if isinstance(data, Mapping) and inputs.times is not None and "times" not in options:
            label = label or getattr(data, "label", None)
        self.timeline = self._timeline(options.get("dt"), label)

    def _timeline(
        self, dt: Any, label: Callable[[int], str] | None
    ) -> SampleTimes | DenseSampleTimes:
        inputs, clock = self.inputs, self.context.clock
        times = inputs.times if inputs.own is None else inputs.own.times
        aligned = SampleTimes(1.0 if dt is None else even_clock(dt).step, times, label)
        if not isinstance(clock, Dense):
            return aligned
        assert inputs.alignment is not None
        return DenseSampleTimes(aligned, inputs.alignment.times, clock)

    def within(self, node: Formula, sample: int) -> "Run":
        """That of a formula in a `holds`, of which this one has only the verdict."""
        run = copy.copy(self)
        run.forget()
        run.formula, run.evaluation, run.start = node, self.evaluation_of(node), sample
        return run

    def forget(self) -> None:
        """Frees the values of subformulas. They are computed again if they are wanted."""
        vars(self).pop("_kept", None)

    def on(self, side: FormulaSide) -> "Run":
        """The same, seen from that side. They share what has been computed."""
        if side == self.side:
            return self
        run = copy.copy(self)
        run.side = side
        return run

    def turned(self, side: int) -> "Run":
        """From that side instead of its own. One with no side reads no NaN, and stays so."""
        return self if self.side is None else self.on(side)

    def below(self, node: Formula, slope: Slope) -> "Run":
        """As an operand of `node` is seen. A sum is explained by its plain terms."""
        if self.side is None or slope is None or node.operator.aggregates:
            return self.on(None)
        return self.on(self.side * slope)

    def samples(self, name: str, at: Any = slice(None)) -> HostArray:
        """A signal's own values, or its text, at some of the samples."""
        inputs, clock = self.inputs, self.context.clock
        values = inputs.texts[name] if name in inputs.texts else self.host(inputs.signals[name])
        if inputs.alignment is None:
            return values[at, ...]
        moments = clock.breakpoints.repeat(2)[:-1] if isinstance(clock, Dense) else None
        if moments is None:
            return values[inputs.alignment.held(name)[at], ...]
        rows = inputs.alignment.held(name, np.atleast_1d(moments[at]))
        return values[rows.reshape(np.shape(moments[at])), ...]

    def interval(self, node: Formula) -> tuple[float, float]:
        evaluation = self.evaluation_of(node)  # Within a `holds`, the formula has only its verdict.
        step = evaluation.program.steps[-1]
        assert isinstance(step, TemporalStep)
        low, high = bounds_on_host(evaluation, step)
        return low.item(), high.item()

    def host(self, x: Array) -> HostArray:
        on_host = self.context.backend.to_host(x)
        if on_host is None:
            raise SignalError(
                "The values are being traced, and so cannot be looked at. Call this outside jit, "
                "vmap, grad and compile."
            )
        return on_host

    def evaluation_of(self, node: Formula, verdict: bool = False) -> Evaluation:
        """Of its trace. A verdict is positive where `node` holds, and never 0."""
        context = replace(self.context, semantics=Exact(), beta=None) if verdict else self.context
        program = program_for(node, verdict, self.inputs.program.reading)
        if self.inputs.alignment is not None:
            program, _ = above_shifts(program)
        return replace(
            self.evaluation,
            program=program,
            context=context,
            result="trace",
            signals={name: self.evaluation.signals[name] for name in program.signals},
        )

    def trace(self, node: Formula) -> HostArray:
        return self.host(execute(self.evaluation_of(node)))

    def trace_at_samples(self) -> HostArray:
        """The formula's, as `Formula.trace` gives it."""
        evaluation = self.evaluation_of(self.formula)
        return self.host(at_aligned_times(evaluation, self.inputs, execute(evaluation)))

    def verdicts(self, node: Formula, samples: range) -> HostArray:
        """Positive at the `samples` where `node` holds, negative where not, and NaN if unknown."""
        return self.values(node, samples, verdict=True)

    def values(self, node: Formula, samples: range, verdict: bool = False) -> HostArray:
        """Its robustness or its verdicts at the `samples`, from this side."""
        evaluation = self.evaluation_of(on_side(node, self.side), verdict)
        program = evaluation.program
        plan = make_plan(program, evaluation.context, program.root, samples)
        return self.host(computed(evaluation, plan)[program.root].values)

    def values_within(self, root: Node, sample: int) -> dict[str, HostArray]:
        """Those of a comparison or an expression and of all its parts, by their keys."""
        program = self.evaluation.program
        places = {node.key: program.places[node.key] for node in walk(root, parts)}
        here = range(sample, sample + 1)
        plan = make_plan(program, self.context, places[root.key], here)
        chunks = computed(self.evaluation, plan, keep=set(places.values()))
        # A part that a shift reads too has been computed on more samples than this one.
        values = {key: chunks[k].on(program.steps[k], here) for key, k in places.items()}
        return {key: self.host(self.context.array(x)) for key, x in values.items()}

    def view(self, node: Formula, sample: int) -> View:
        """The robustness of a subformula at a sample that the formula's robustness reads."""
        view = self._view(self.evaluation, node, sample, self._kept)
        return self._from_this_side(view, node, sample, verdict=self.side == MET)

    def verdict_view(self, node: Formula) -> View:
        """The verdict of an operator that selects at the first sample, and its operands'."""
        evaluation = self.evaluation_of(node, verdict=True)
        return self._from_this_side(self._view(evaluation, node, 0, {}), node, 0, verdict=True)

    def _from_this_side(self, view: View, node: Formula, sample: int, verdict: bool) -> View:
        """All sides have the value that reads no NaN, so only the others are computed."""
        if self.side is None:
            return view

        def known(run: Run, f: Formula, chunk: Chunk) -> Chunk:
            if run.side is None or not np.isnan(chunk.values).any():
                return chunk
            return Chunk(run.values(f, chunk.samples, verdict), chunk.samples)

        own = known(self, node, Chunk(np.array([view.value]), range(sample, sample + 1)))
        operands = [
            known(self.below(node, slope), f, chunk)
            for f, slope, chunk in zip(
                subformulas(node), slopes_of(node), view.operands, strict=False
            )
        ]
        return view._replace(value=float(own.values[0]), operands=operands)

    def _view(self, evaluation: Evaluation, node: Formula, sample: int, known: Chunks) -> View:
        program, here = evaluation.program, range(sample, sample + 1)
        index = program.places[node.key]
        below = () if node.operator is HOLDS else subformulas(node)
        step, operands = program.steps[index], [program.places[f.key] for f in below]
        plan = make_plan(program, evaluation.context, index, here, known)
        chunks = computed(evaluation, plan, known, keep={*operands, *step.needs})

        def on_host(places: Iterable[int]) -> list[Chunk]:
            return [Chunk(self.host(chunks[k].values), chunks[k].samples) for k in places]

        value = float(self.host(chunks[index].values)[0])
        if not isinstance(step, TemporalStep):
            return View(value, on_host(operands), here, False, [])
        direction = evaluation.direction(step)
        window = direction.window(
            here, plan[-1].reads, evaluation.bounds(step, chunks, True)
        ).gathered()
        edges = window.edges
        inside = direction.facing(
            range(self.host(edges.first).item(), self.host(edges.stop).item())
        )
        pads = 0 if edges.pads is None else self.host(edges.pads).item()
        padded = window.context.padding is not None and pads > 0
        nearest_first = inside[::-1] if step.operator.past else inside
        return View(value, on_host(operands), nearest_first, padded, on_host(step.operands))

    @cached_property
    def _kept(self) -> Chunks:
        program = self.evaluation.program
        plan = whole_plan(program, self.context, range(self.start, self.start + 1))
        formulas = {program.places.get(f.key) for f in walk(self.formula, subformulas)}
        keep, room = set(), _MOST_KEPT
        for demand in reversed(plan):
            if demand.step in formulas and len(demand.samples) <= room:
                keep.add(demand.step)
                room -= len(demand.samples)
        return computed(self.evaluation, plan, keep=keep)


def slopes_of(node: Formula) -> tuple[Slope, ...]:
    """For each of its subformulas. Those of a junction or of `at_least` all have one slope."""
    slopes, count = node.operator.slopes or (1,), len(subformulas(node))
    return slopes if len(slopes) == count else slopes[:1] * count


def parts(node: Node) -> tuple[Node, ...]:
    """Those of a comparison or an expression that are read at the same sample, and as numbers."""
    return () if compares_text(node) or isinstance(node, Shift | Rate | Measured) else node.children


def values_on(chunk: Chunk, samples: range) -> HostArray:
    """The values of `chunk` on `samples`, which may run backwards."""
    values: HostArray = chunk.values
    if not samples:
        return values[:0]
    low, high = sorted((samples[0] - chunk.samples.start, samples[-1] - chunk.samples.start))
    return values[low : high + 1][:: samples.step]


@np.errstate(all="ignore")  # Infinities and NaN are ordinary values.
def computed(
    evaluation: Evaluation, plan: Plan, known: Chunks | None = None, keep: Container[int] = ()
) -> Chunks:
    chunks = dict(known or {})
    evaluation.compute(plan, chunks, keep)
    return chunks
