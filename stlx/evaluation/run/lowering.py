"""A program as graphs for the compiled loop: one for each scan, and one for the rest.

Every meaning comes from its record, run on nodes. What is written here is only where windows lie,
and what stands beyond the ends of the signal. Arithmetic that the loop lacks is left to NumPy.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

from stlx import dataflow
from stlx.dataflow import (
    ByEdges,
    ByTimes,
    Fold,
    Machine,
    Node,
    NotCompiled,
    Scan,
    State,
    padded,
    shifted,
    with_one_zero,
)
from stlx.evaluation.program import steps
from stlx.evaluation.program.steps import Program, ShiftStep, TemporalStep
from stlx.evaluation.run.compute import Evaluation
from stlx.evaluation.run.plan import Demand, Plan
from stlx.semantics.cells import Cell
from stlx.semantics.clocks import UNIT_STEP, Clock, Dense, Even
from stlx.semantics.clocks.edges import Offsets
from stlx.semantics.context import Padding
from stlx.semantics.lead_in import held_back, on_the_way
from stlx.semantics.records import Temporal

TIMES, EVEN_STEPS = "times", "even steps"
"""The keys of an uneven clock's arrays. That of a step which NumPy computes is its place."""

_WIDEST_SLID_ALONE = 64
"""A wider window of a single sample is folded once, and not at every sample within it."""
_MOST_OPERANDS = 64

Place = Offsets | ByTimes | ByEdges


class EarlyScan(NamedTuple):
    """A scan that runs before the rest, and whose values become the array `key`."""

    key: Hashable
    scan: Scan
    cell: Cell
    samples: range
    beyond: range
    """The samples of which only the total is wanted. For a single sample, that is its value."""
    pads: bool


def places_of(program: Program, clock: Clock) -> dict[int, Place]:
    """Where the windows of each temporal step lie, in its own direction."""
    every = enumerate(program.steps)
    return {k: _place(k, step, clock) for k, step in every if isinstance(step, TemporalStep)}


def _place(index: int, step: TemporalStep, clock: Clock) -> Place:
    operator, interval, is_dense = step.operator, step.interval, isinstance(clock, Dense)
    if step.bounds:
        raise NotCompiled("bounds that differ between batch rows")
    if operator.exclusive and is_dense:
        raise NotCompiled("an exclusive operator in dense time")
    counts_samples = operator.one_sample and not (is_dense and operator.by_limits)
    if counts_samples or (interval.low == 0 and step.is_unbounded):
        return UNIT_STEP.offsets(interval)
    if isinstance(clock, Even):
        return (clock.mirrored() if operator.past else clock).offsets(interval)
    if step.is_unbounded or (operator.lead_in is not None and interval.low > 0):
        raise NotCompiled("a lead-in, or a late scan, on uneven times")
    if isinstance(clock, Dense):
        return ByEdges(("first", index), ("stop", index))
    slack = clock.tolerance(None, interval.high, interval.precision)
    return ByTimes(TIMES, *clock.widened(interval), interval.high - slack, EVEN_STEPS)


class Lowering:
    def __init__(
        self, evaluation: Evaluation, plan: Plan, places: dict[int, Place], machine: Machine
    ) -> None:
        self._backend = evaluation.context.backend
        self._context = context = replace(evaluation.context, backend=dataflow.BACKEND)
        self._evaluation, self._machine = replace(evaluation, context=context), machine
        self._nodes: dict[int, Any] = {}
        self._by_numpy: set[int] = set()
        self._folded: set[int] = set()
        """The folds, and the steps above them."""
        self.scans: list[EarlyScan] = []
        program = evaluation.program
        for demand in plan:
            step = program.steps[demand.step]
            if isinstance(step, TemporalStep) or self._folded.intersection(step.operands):
                self._folded.add(demand.step)
            if isinstance(step, TemporalStep):
                self._nodes[demand.step] = self._temporal(step, demand, places[demand.step])
            else:
                self._nodes[demand.step] = self._pointwise(demand.step, step)
        root = self._nodes[program.root]
        is_a_scan = root.operation == "array" and self.scans and root.detail == self.scans[-1].key
        result = with_one_zero(root) if program.has_folds else root
        self.rest = None if is_a_scan else machine.loop([result])
        """None if the last scan is the formula."""
        read = {
            operand
            for demand in plan
            if demand.step not in self._by_numpy
            for operand in program.steps[demand.step].operands
        }
        self.inputs = [each for each in plan if each.step in self._by_numpy and each.step in read]
        """The steps that NumPy computes, or that are given."""
        self.edges = [each for each in plan if isinstance(places.get(each.step), ByEdges)]
        """The steps whose windows the clock finds."""
        del self._context, self._evaluation, self._nodes  # This is kept, and they hold the data.

    def _pointwise(self, index: int, step: steps.Step) -> Any:
        operands = [self._nodes[each] for each in step.operands]
        if isinstance(step, steps.LogicStep):
            return self._evaluation.pointwise(step, operands)
        are_scalars = all([self._evaluation.program.steps[k].dim is None for k in step.operands])
        try:
            if step.dim is not None or not are_scalars or len(operands) > _MOST_OPERANDS:
                raise NotCompiled("a vector")
            if isinstance(step, ShiftStep):
                return self._shift(step, operands[0])
            if isinstance(step, steps.ArithmeticStep) and not (step.timeless and operands):
                return self._evaluation.pointwise(step, operands)
        except NotCompiled:
            if index in self._folded:  # NumPy would have to run the folds too.
                raise
        self._by_numpy.add(index)
        return dataflow.array(index)

    def _shift(self, step: ShiftStep, x: Node) -> Any:
        context, lookup = self._context, step.lookup
        if not isinstance(context.clock, Even):
            raise NotCompiled("a shift on uneven times")
        rows, elapsed = lookup.places(context.clock, range(context.length), step.offset)
        x, most = padded(x), context.length
        values = [shifted(x, min(max(int(each), -most), most)) for each in rows]
        if elapsed is not None:  # None has elapsed at the first sample.
            values.append(padded(dataflow.number(float(elapsed)), 0.0, (1, 0)))
        return lookup.meaning(context.xp, *values)

    def _temporal(self, step: TemporalStep, demand: Demand, place: Place) -> Any:
        operator, context = step.operator, self._evaluation.context_of(step)
        cell, operands = operator.cell(context), [self._nodes[each] for each in step.operands]
        padding = None if operator.past else self._evaluation.padding_of(step)
        own = list(operands)
        if operator.exclusive and (padding is None or step.is_unbounded):
            assert operator.lead_in is not None
            harmless = operator.lead_in(context).neutral[0]
            own[0] = padded(own[0], harmless, (1, 0) if operator.past else (0, 1))
        value = self._fold(operator, cell, own, padding, place, demand)
        if operator.lead_in is None or not isinstance(place, Offsets) or place.first == 0:
            return value
        first, stop = on_the_way(0, place.first, None)
        lead_in = operator.lead_in(context)
        way = self._fold(operator, lead_in, operands[:1], None, Offsets(first, stop - 1), demand)
        is_empty = self._is_outside(operator, place.first) if padding is None else None
        return held_back(operator, context, way, value, is_empty)

    def _fold(
        self,
        operator: Temporal,
        cell: Any,
        operands: list[Node],
        padding: Padding,
        place: Place,
        demand: Demand,
    ) -> Any:
        past, length, samples = operator.past, self._context.length, demand.samples
        if cell.in_one_grouping and isinstance(place, Offsets) and place.last is not None:
            ends = min(place.first, length), min(place.last, length)
            (x,) = _with_padding(cell, operands, None)
            return dataflow.added(cell, x, *ends, past)
        is_added_by_edges = cell.in_one_grouping and not isinstance(place, Offsets)
        if not is_added_by_edges and (cell.recipe is None or not cell.idempotent):
            raise NotCompiled(f"`{operator.word}`, whose fold rounds")
        if isinstance(place, Offsets) and place.last is None:
            return self._unbounded(operator, cell, operands, padding, place.first, samples)
        state = _with_padding(cell, operands, padding)
        if not isinstance(place, Offsets):
            return cell.lower(dataflow.parts(dataflow.fold(Fold(cell, past, place), state)))
        # To such a cell, one padding value is as good as many.
        first, last = min(place.first, length), min(place.last or 0, length)
        if len(samples) > 1 or past or last - first < _WIDEST_SLID_ALONE:
            return cell.lower(dataflow.sliding(cell, state, first, last, past))
        window = range(samples.start + first, samples.start + last + 1)
        return self._scan(cell, state, past, window, samples, pads=True)

    def _unbounded(
        self,
        operator: Temporal,
        cell: Any,
        operands: list[Node],
        padding: Padding,
        first: int,
        samples: range,
    ) -> Any:
        context, past = self._context, operator.past
        offset, end = -first if past else first, context.length - 1
        start = min(max(samples.start + offset, 0), end)
        if context.lengths is not None:  # A short batch row reads its own last sample.
            start = min(start, samples.start)
        opening = range(start, min(max(samples[-1] + offset, 0), end) + 1)
        beyond = range(opening.start) if past else range(opening.stop, context.length)
        values = self._scan(cell, cell.lift(*operands), past, beyond, opening)
        if first == 0:
            return values
        # Only a window that opens after the last sample holds padding.
        later = self._away(operator, padded(values), first)
        if padding == "last":
            return later
        state = cell.neutral if padding is None else cell.lift(*[padding] * len(operands))
        empty = cell.lower(tuple([x if type(x) is Node else dataflow.number(x) for x in state]))
        return context.xp.where(self._is_outside(operator, first), empty, later)

    def _scan(
        self, cell: Any, state: State, past: bool, beyond: range, samples: range, pads: bool = False
    ) -> Node:
        key, scan = ("scan", len(self.scans)), dataflow.fold(Fold(cell, past), state)
        results = [with_one_zero(cell.lower(dataflow.parts(scan)))] if len(samples) > 1 else []
        if not results and not pads:
            beyond = range(samples.stop) if past else range(samples.start, beyond.stop)
        kind, *arguments = cell.recipe
        loop, on_arrays = self._machine.scan(scan, results), kind(self._backend, *arguments)
        self.scans.append(EarlyScan(key, loop, on_arrays, samples, beyond, pads))
        return dataflow.array(key)

    def _is_outside(self, operator: Temporal, count: int) -> Any:
        """Whether the signal ends fewer than that many samples away."""
        return self._away(operator, padded(dataflow.number(0.0), 1.0), count)

    def _away(self, operator: Temporal, x: Node, count: int) -> Node:
        count = min(count, self._context.length)
        return shifted(x, -count if operator.past else count)


def _with_padding(cell: Cell, operands: list[Any], padding: Padding) -> Any:
    """The state of each sample, also beyond the ends of the signal."""
    if padding is None:
        state: Any = cell.lift(*operands)
        return tuple(map(padded, state, cell.neutral))
    filler = None if isinstance(padding, str) else padding
    lifted: Any = [padded(x, filler) for x in operands]
    return cell.lift(*lifted)
