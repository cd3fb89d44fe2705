"""The value of a temporal operator, from its record.

A past operator runs on the signal reversed. `Direction` does that, so that clocks, windows and
cells only ever look ahead.
"""

from stlx.arrays import Array, State
from stlx.errors import FormulaError
from stlx.semantics.cells import Cell
from stlx.semantics.clocks import UNIT_STEP, Dense
from stlx.semantics.clocks.dense import Limits, shared_interval
from stlx.semantics.clocks.edges import Bounds, Extent, FixedInterval, Offsets, from_the_end
from stlx.semantics.clocks.soft import soft_edges
from stlx.semantics.context import Context
from stlx.semantics.exponential import LogSumExp, LogSumExpCell
from stlx.semantics.lead_in import held_back
from stlx.semantics.records import Temporal
from stlx.semantics.soft_windows import soft_fold
from stlx.semantics.windows import Folded, Gathered, Operands, Sliced, Window

ONE_SAMPLE = FixedInterval(1.0, 1.0)
"""The interval of `next` and `previous`, on a clock that counts samples."""


def check_semantics(operator: Temporal, context: Context) -> None:
    if operator.smooth is None and not context.is_exact:
        raise FormulaError(
            f"`{operator.word}` has no smooth form. Leave out `semantics`, to get the exact one."
        )


def is_extreme(operator: Temporal) -> bool:
    """Whether it is a max or a min, to which it makes no difference how long a value lasts."""
    picks_one = operator.selects and operator.widening in (1, -1)
    return picks_one and len(operator.slopes) == 1 + (operator.lead_in is not None)


def is_associative(operator: Temporal, context: Context) -> bool:
    """Whether its window may be folded in parts."""
    return context.is_exact or not callable(operator.smooth)


def has_soft_edges(operator: Temporal, context: Context) -> bool:
    """Whether its value has a gradient by the bounds of its interval."""
    if not isinstance(context.semantics, LogSumExp) or operator.lead_in is not None:
        return False
    return type(operator.cell(context)) is LogSumExpCell


class Direction:
    """One operator in one context. Its arguments and results run forwards in time."""

    def __init__(self, operator: Temporal, context: Context) -> None:
        clock = context.clock
        if operator.one_sample:
            clock = (
                Limits(clock.breakpoints, clock.slack, clock.host)
                if type(clock) is Dense and operator.by_limits
                else UNIT_STEP
            )
        if operator.past:  # Nothing happened before the first sample, so there is no padding.
            context = context.on(clock.mirrored(), None, None)
        elif operator.one_sample:
            context = context.on(clock, context.padding, context.lengths)
        self.operator, self.context = operator, context

    def facing(self, samples: range) -> range:
        """The same samples, counted in the operator's direction; or back again."""
        return from_the_end(samples, self.context.length) if self.operator.past else samples

    def _turned(self, x: Array) -> Array:
        return self.context.backend.kernels.reversed(self._flipped, x) if self.operator.past else x

    def _flipped(self, x: Array) -> Array:
        return self.context.xp.flip(x, axis=-1)

    def reads(self, samples: range, interval: FixedInterval, carried: int = 0) -> range:
        """The samples of its operands that it needs, if a carry stands for the farthest ones."""
        context, samples = self.context, self.facing(samples)
        reads = context.clock.reads(samples, interval, context.length)
        # A batch row that ends early pads with its own last sample, which may precede the window.
        from_now = self.operator.lead_in is not None or context.lengths is not None
        start = samples.start if from_now else reads.start
        return self.facing(range(start, min(reads.stop, context.length - carried)))

    def window(self, samples: range, reads: range, bounds: Extent) -> Sliced | Gathered:
        """It counts samples in the operator's direction."""
        context, samples, reads = self.context, self.facing(samples), self.facing(reads)
        edges = context.clock.edges(context, samples, reads, bounds)
        if isinstance(edges, Offsets):
            return Sliced(context, samples, reads, edges)
        return Gathered(context, samples, reads, edges, self.operator.exclusive)

    def trace(
        self,
        samples: range,
        reads: range,
        bounds: Extent,
        operands: Operands,
        carry: State | None = None,
    ) -> Folded:
        """Its values on `samples`, from operands on `reads`, and a `carry` for all beyond those."""
        operator, context = self.operator, self.context
        operands = [self._turned(x) for x in operands]
        if isinstance(bounds, Bounds) and has_soft_edges(operator, context):
            values, carry = self._softly(samples, reads, bounds, operands[0]), None
        elif callable(operator.smooth) and not context.is_exact:
            window = self.window(samples, reads, bounds).gathered()
            values, carry = operator.smooth(window, *operands), None
        else:
            cell = operator.cell(context)
            edges = self.window(samples, reads, bounds)
            if operator.exclusive and type(context.clock) is Dense:
                values, carry = self._fold_densely(cell, edges, bounds, operands, carry)
            else:
                values, carry = self._fold(cell, edges, operands, carry)
        if isinstance(bounds, Bounds) and bounds.unknown is not None:
            values = context.xp.where(bounds.unknown, float("nan"), values)
        return Folded(self._turned(values), carry)

    def summary(self, samples: range, operands: Operands) -> State:
        """The state of its cell over `samples`, as a part of an unbounded window."""
        cell = self.operator.cell(self.context)
        window = Window(self.context, self.facing(samples), self.facing(samples))
        operands = [self._turned(x) for x in operands]
        if self.operator.exclusive and type(self.context.clock) is Dense:
            operands = self._within_stretches(window, operands)
        operands = self._without_the_last(window, operands)
        return cell.total(window.filled(cell, cell.lift(*operands)))

    def _fold(
        self, cell: Cell, window: Sliced | Gathered, operands: Operands, carry: State | None
    ) -> Folded:
        operator, context = self.operator, self.context
        ends_with_the_signal = context.padding is None or window.unbounded
        own = self._without_the_last(window, operands) if ends_with_the_signal else operands
        values, carry = window.fold(cell, own, carry)
        lead_in = None if operator.lead_in is None else window.lead_in()
        if operator.lead_in is not None and lead_in is not None:
            way, is_empty = lead_in.fold(operator.lead_in(context), operands[:1]).values, None
            if context.padding is None:
                edges = window.gathered().edges
                is_empty = edges.first >= edges.stop
            values = held_back(operator, context, way, values, is_empty)
        return Folded(values, carry)

    def _fold_densely(
        self,
        cell: Cell,
        window: Sliced | Gathered,
        bounds: Extent,
        operands: Operands,
        carry: State | None,
    ) -> Folded:
        """An exclusive operator, which reaches only the present without its first operand."""
        context, (low, high, _) = self.context, shared_interval(bounds)
        assert type(context.clock) is Dense
        assert self.operator.lead_in is not None
        values, carry = self._fold(cell, window, self._within_stretches(window, operands), carry)
        if low > context.clock.slack:
            return Folded(values, carry)
        now = operands[1][..., : len(window.samples)]
        if high <= context.clock.slack:
            return Folded(now)
        unread = context.full(self.operator.lead_in(context).neutral[0])
        both = cell.combine(cell.lift(unread, now), cell.lift(unread, values))
        return Folded(cell.lower(both), carry)

    def _within_stretches(self, window: Window, operands: Operands) -> Operands:
        """The way to any moment of an open stretch passes through that stretch."""
        context, (f, g) = self.context, operands
        assert self.operator.lead_in is not None
        is_stretch = context.index(window.reads) & 1 == 1
        return [f, context.xp.where(is_stretch, self.operator.lead_in(context).of(f, g), g)]

    def _without_the_last(self, window: Window, operands: Operands) -> Operands:
        """An exclusive operator never reads its first operand at the last sample, NaN or not."""
        operator, context = self.operator, self.context
        meets_an_end = context.lengths is not None or window.reads.stop == context.length
        if not (operator.exclusive and meets_an_end):
            return operands
        assert operator.lead_in is not None
        f, harmless = operands[0], operator.lead_in(context).neutral[0]
        if context.lengths is None:
            f = context.xp.concat(
                [f[..., :-1], context.full(harmless, (*f.shape[:-1], 1))], axis=-1
            )
        else:
            f = context.xp.where(context.index(window.reads) < context.lengths - 1, f, harmless)
        return [f, *operands[1:]]

    def _softly(self, samples: range, reads: range, bounds: Bounds, f: Array) -> Array:
        context, cell = self.context, self.operator.cell(self.context)
        assert isinstance(context.semantics, LogSumExp)
        assert isinstance(cell, LogSumExpCell)
        assert not isinstance(context.clock, Dense)
        samples, reads = self.facing(samples), self.facing(reads)
        edges = soft_edges(context.clock, context, samples, reads, bounds, context.semantics.edge)
        return soft_fold(Window(context, samples, reads), edges, cell, f)


def empty_value(context: Context, cell: Cell) -> Array:
    """That of a window with no sample in it."""
    return cell.lower(tuple([context.full(x) for x in cell.neutral]))
