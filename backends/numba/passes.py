"""The tight loops, written as LLVM from the instruction set, for the interpreter to call.

Written so, they are always vectorised and compile in a fraction of the time. Addresses are plain
integers. Where its operands are `clean`, which is free of NaN, a max is one machine instruction.
"""

from collections.abc import Iterator
from functools import partial, reduce
from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .instructions import LANES_IN_BYTES, InstructionSet, arity_of, combining, only_selects
from .llvm import INT, Writer, cases, integers, looping

INSTRUCTIONS = InstructionSet()

_COMPARED = 12
"""How many times are compared with one vector of moments."""


def _cell_cases(builder: Any, scalar: Any, *how: Any) -> Iterator[tuple[Writer, Any, Any]]:
    """For each cell, whether it is clean, and if `how` has that too, whether it looks back."""
    cells = INSTRUCTIONS.cells
    each = list(product(range(len(cells)), *[(0, 1)] * (len(how) - 1)))
    for which, is_clean, *past in cases(builder, how, each):
        writer, cell = Writer(builder, scalar, False, bool(is_clean)), cells[which]
        yield writer, partial(writer.combine, combining(cell), any(past)), cell.neutral


# Each pass takes a builder, the type of a float, and its own arguments, which are all integers.


def _run_pattern(
    builder: Any, scalar: Any, which: Any, is_clean: Any, sources: Any, target: Any, count: Any
) -> None:
    """`sources` is a table with each operand's address and its step for each vector, in turn."""
    patterns = INSTRUCTIONS.patterns
    each = [(k, 0) for k in range(len(patterns))]
    each += [(k, 1) for k, pattern in enumerate(patterns) if only_selects(pattern)]
    for k, clean in cases(builder, [which, is_clean], each):
        writer = Writer(builder, scalar, True, clean)
        table = integers(builder, sources, *range(2 * arity_of(patterns[k])))
        with cgutils.for_range(builder, writer.vectors_in(count)) as loop:
            pairs = zip(table[::2], table[1::2], strict=True)
            operands = [writer.load(address, loop.index, step) for address, step in pairs]
            writer.store(writer.pattern(patterns[k], operands), target, loop.index)


def _scan(
    builder: Any, scalar: Any, cell: Any, is_clean: Any, table: Any, count: Any, rows: Any
) -> None:
    """Combine each sample with the state so far, and write that, in each of so many batch rows.

    For each part of the state, the `table` has the address and the step of the samples, those of
    the results, and the address of the state to start from. Then come the bytes from one batch row
    to the next: of the samples, and of the other two.
    """
    *entries, read, written = integers(builder, table, *range(12))
    parts = [entries[:5], entries[5:]]
    for writer, combine, neutral in _cell_cases(builder, scalar, cell, is_clean):
        own = parts[: len(neutral)]
        with cgutils.for_range(builder, rows) as row:
            before, done = builder.mul(row.index, read), builder.mul(row.index, written)
            state = [writer.load(part[4], row.index, written) for part in own]
            sources = [(builder.add(part[0], before), part[1]) for part in own]
            targets = [(builder.add(part[2], done), part[3]) for part in own]
            _write_scan(writer, combine, state, sources, targets, count)


def _write_scan(
    writer: Writer, combine: Any, state: list[Any], sources: Any, targets: Any, count: Any
) -> None:
    """Each source and each target is an address and a step."""
    builder = writer.builder
    kept = [cgutils.alloca_once_value(builder, x) for x in state]
    with cgutils.for_range(builder, count) as loop:
        sample = [writer.load(address, loop.index, step) for address, step in sources]
        for k, x in enumerate(combine(sample, [builder.load(x) for x in kept])):
            builder.store(x, kept[k])
            writer.store(x, targets[k][0], loop.index, targets[k][1])


def _two_stacks(
    builder: Any,
    scalar: Any,
    cell: Any,
    is_clean: Any,
    past: Any,
    table: Any,
    start: Any,
    stop: Any,
) -> None:
    """The fold of each window from `start` to `stop`, whose edges never go back.

    For each part of the state, the `table` has the address and the step of the samples, and the
    addresses of a stack and of the results. Then come those of the first samples and of the stops,
    and their step. If that is 0, they are the same offsets from each sample.
    """
    entries = integers(builder, table, *range(11))
    for writer, combine, neutral in _cell_cases(builder, scalar, cell, is_clean, past):
        stacks = _TwoStacks(
            writer, combine, [entries[:4], entries[4:8]][: len(neutral)], entries[8:]
        )
        done = cgutils.alloca_once_value(builder, start)
        with looping(builder) as go_on_if:
            now = builder.load(done)
            go_on_if(builder.icmp_signed("<", now, stop))
            first, middle = stacks.edge(0, now), stacks.edge(1, now)
            builder.store(builder.add(now, INT(1)), done)
            with builder.if_else(builder.icmp_signed("<", first, middle), True) as (full, empty):
                with full:
                    stacks.skip_those_that_start_before(middle, done, stop)
                    stacks.fold(first, middle, now, builder.load(done))
                with empty:
                    stacks.store([writer.number(x) for x in neutral], now)


class _TwoStacks:
    """Each window that starts before a middle is a suffix up to that and a prefix from it."""

    def __init__(self, writer: Writer, combine: Any, parts: list[Any], edges: list[Any]) -> None:
        self.writer, self.builder, self.combine = writer, writer.builder, combine
        self.parts, self.edges, self.edge_step = parts, edges[:2], edges[2]

    def edge(self, which: int, now: Any) -> Any:
        builder = self.builder
        place = builder.add(self.edges[which], builder.mul(now, self.edge_step))
        slope = builder.zext(builder.icmp_signed("==", self.edge_step, INT(0)), INT)
        return builder.add(integers(builder, place, 0)[0], builder.mul(now, slope))

    def store(self, state: list[Any], now: Any) -> None:
        for part, x in zip(self.parts, state, strict=True):
            self.writer.store(x, part[3], now)

    def skip_those_that_start_before(self, middle: Any, done: Any, stop: Any) -> None:
        builder = self.builder
        for stride in 16, 1:
            with looping(builder) as go_on_if:
                last = builder.add(builder.load(done), INT(stride - 1))
                go_on_if(builder.icmp_signed("<", last, stop))
                go_on_if(builder.icmp_signed("<", self.edge(0, last), middle))
                builder.store(builder.add(last, INT(1)), done)

    def fold(self, first: Any, middle: Any, start: Any, stop: Any) -> None:
        builder, combine = self.builder, self.combine
        self._stack(combine, builder.sub(middle, INT(1)), -1, builder.sub(middle, first))
        beyond = builder.sub(self.edge(1, builder.sub(stop, INT(1))), middle)
        with builder.if_then(builder.icmp_signed(">", beyond, INT(0))):
            self._stack(lambda sample, state: combine(state, sample), middle, 1, beyond)
        with cgutils.for_range(builder, self._join_by_vectors(start, stop), start) as loop:
            opens, closes = self.edge(0, loop.index), builder.sub(self.edge(1, loop.index), INT(1))
            front, back = [
                [self.writer.load(x[2], at) for x in self.parts] for at in (opens, closes)
            ]
            has_back = builder.icmp_signed(">=", closes, middle)
            pairs = zip(combine(front, back), front, strict=True)
            self.store([builder.select(has_back, *pair) for pair in pairs], loop.index)

    def _join_by_vectors(self, start: Any, stop: Any) -> Any:
        """The last windows, if they lie at the same offsets. It gives the sample of the first."""
        builder, size = self.builder, INT(self.writer.size)
        vector = Writer(builder, self.writer.type, True, self.writer.is_clean)
        lanes, is_even = INT(vector.lanes), builder.icmp_signed("==", self.edge_step, INT(0))
        count = builder.sdiv(builder.sub(builder.sub(stop, start), INT(1)), lanes)
        first = builder.sub(stop, builder.mul(builder.select(is_even, count, INT(0)), lanes))
        with builder.if_then(builder.icmp_signed("<", first, stop)):
            edges = self.edge(0, first), builder.sub(self.edge(1, first), INT(1)), first
            opens, closes, results = [
                [builder.add(part[entry], builder.mul(at, size)) for part in self.parts]
                for entry, at in zip((2, 2, 3), edges, strict=True)
            ]
            with cgutils.for_range(builder, count) as loop:
                front, back = [[vector.load(x, loop.index) for x in y] for y in (opens, closes)]
                trees, is_swapped = self.combine.args
                joined = vector.combine(trees, is_swapped, front, back)
                for x, address in zip(joined, results, strict=True):
                    vector.store(x, address, loop.index)
        return first

    def _stack(self, combine: Any, at: Any, sign: int, count: Any) -> None:
        """The fold from the sample `at` to each of `count`, forwards or backwards."""
        builder, writer, size = self.builder, self.writer, INT(self.writer.size)
        state = [writer.load(part[0], at, part[1]) for part in self.parts]
        for part, x in zip(self.parts, state, strict=True):
            writer.store(x, part[2], at)

        def rest(address: Any, step: Any) -> tuple[Any, Any]:
            second = builder.mul(builder.add(at, INT(sign)), step)
            return builder.add(address, second), builder.mul(step, INT(sign))

        sources, stacks = [rest(*x[:2]) for x in self.parts], [rest(x[2], size) for x in self.parts]
        _write_scan(writer, combine, state, sources, stacks, builder.sub(count, INT(1)))


def _has_nan(builder: Any, scalar: Any, address: Any, count: Any) -> Any:
    """It may also see one that lies just past the end."""
    writer = Writer(builder, scalar, True)
    masks = ir.VectorType(ir.IntType(8 * writer.size), writer.lanes)
    found = cgutils.alloca_once_value(builder, masks(None))
    with cgutils.for_range(builder, writer.vectors_in(count)) as loop:
        is_nan = builder.sext(writer.is_nan(writer.load(address, loop.index)), masks)
        builder.store(builder.or_(builder.load(found), is_nan), found)
    bits = builder.bitcast(builder.load(found), ir.IntType(8 * LANES_IN_BYTES))
    return builder.zext(builder.icmp_unsigned("!=", bits, bits.type(0)), INT)


def _copy(
    builder: Any, scalar: Any, target: Any, source: Any, step: Any, start: Any, stop: Any
) -> None:
    """Unlike the others, it touches nothing past its end."""
    single, vector = Writer(builder, scalar, False), Writer(builder, scalar, True)
    size, lanes = INT(single.size), INT(vector.lanes)
    count = builder.sub(stop, start)
    is_long = builder.icmp_signed(">=", count, lanes)
    with builder.if_else(builder.and_(builder.icmp_signed("==", step, size), is_long)) as branches:
        with branches[0], cgutils.for_range(builder, vector.vectors_in(count)) as loop:
            at = builder.add(start, builder.mul(loop.index, lanes))
            last = builder.sub(stop, lanes)
            at = builder.select(builder.icmp_signed("<", at, last), at, last)
            vector.store(vector.load(source, at, size), target, at, size)
        with branches[1], cgutils.for_range(builder, stop, start) as loop:
            single.store(single.load(source, loop.index, step), target, loop.index)


def _merge(builder: Any, scalar: Any, is_right: Any, table: Any, start: Any, stop: Any) -> Any:
    """`searchsorted` for a vector of sorted moments at a time. It gives the sample where it stops.

    The `table` has the times, their number, the samples' own times, the offset to their moments,
    the result, and a position that none of the moments precedes. Counting comparisons spares
    branches, which jitter would make unpredictable.
    """
    times, size, now, offset, out, first = integers(builder, table, *range(6))
    single, vector = [Writer(builder, ir.DoubleType(), is_vector) for is_vector in (False, True)]
    counts_type, lanes = ir.VectorType(INT, vector.lanes), INT(vector.lanes)
    offsets, eight = vector.spread(builder.bitcast(offset, single.type)), INT(8)
    at, passed = [cgutils.alloca_once_value(builder, x) for x in (start, first)]
    for (side,) in cases(builder, [is_right], [(0,), (1,)]):
        with looping(builder) as go_on_if:
            sample, base = builder.load(at), builder.load(passed)
            go_on_if(builder.icmp_signed("<=", builder.add(sample, lanes), stop))
            go_on_if(builder.icmp_signed("<=", builder.add(base, INT(_COMPARED)), size))
            moments = builder.fadd(vector.load(now, sample, eight), offsets)
            counts = vector.spread(base)
            for k in range(_COMPARED):
                time = vector.spread(single.load(times, builder.add(base, INT(k))))
                precedes = builder.fcmp_ordered("<=" if side else "<", time, moments)
                counts = builder.sub(counts, builder.sext(precedes, counts_type))
            vector.store(builder.bitcast(counts, vector.type), out, sample, eight)
            last = builder.extract_element(counts, INT(vector.lanes - 1))
            is_short = builder.icmp_signed("==", builder.sub(last, base), INT(_COMPARED))
            with builder.if_else(is_short, likely=False) as (then, otherwise):
                with then:  # Only those moments are placed that some time follows.
                    placed = builder.zext(builder.not_(precedes), counts_type)
                    count = reduce(
                        builder.add,
                        [builder.extract_element(placed, INT(k)) for k in range(vector.lanes)],
                    )
                    builder.store(builder.add(sample, count), at)
                with otherwise:
                    builder.store(builder.add(sample, lanes), at)
            builder.store(last, passed)
    return builder.load(at)


PASSES: list[Any] = [_run_pattern, _scan, _two_stacks, _has_nan, _copy, _merge]
