"""The tight loops, written as LLVM from the instruction set, for the interpreter to call.

Written so, they are always vectorised and compile in a fraction of the time. Addresses are plain
integers. Where its operands are `clean`, which is free of NaN, a max is one machine instruction.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .instructions import (
    LANES_IN_BYTES,
    InstructionSet,
    Pattern,
    arity_of,
    combining,
    only_selects,
)

INSTRUCTIONS = InstructionSet()

INT = ir.IntType(64)
_COMPARED = 12
"""How many times are compared with one vector of moments."""
_COMPARISONS = {"equal": "==", "less": "<", "less_equal": "<="}
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}


class _Writer:
    """Writes operations on floats of one type, one at a time or in vectors."""

    def __init__(self, builder: Any, scalar: Any, is_vector: bool, is_clean: bool = False) -> None:
        self.builder, self.is_clean = builder, is_clean
        self.size = 8 if isinstance(scalar, ir.DoubleType) else 4
        self.lanes = LANES_IN_BYTES // self.size if is_vector else 1
        self.type = ir.VectorType(scalar, self.lanes) if is_vector else scalar

    def at(self, address: Any, index: Any, step: Any = None) -> Any:
        step = INT(self.size * self.lanes) if step is None else step
        start = self.builder.inttoptr(address, ir.IntType(8).as_pointer())
        place = self.builder.gep(start, [self.builder.mul(index, step)])
        return self.builder.bitcast(place, self.type.as_pointer())

    def load(self, *place: Any) -> Any:
        return self.builder.load(self.at(*place), align=1)

    def store(self, value: Any, *place: Any) -> None:
        self.builder.store(value, self.at(*place), align=1)

    def number(self, value: float) -> Any:
        return self.type([value] * self.lanes if self.lanes > 1 else value)

    def spread(self, x: Any) -> Any:
        kind, places = [ir.VectorType(each, self.lanes) for each in (x.type, ir.IntType(32))]
        first = self.builder.insert_element(kind(None), x, INT(0))
        return self.builder.shuffle_vector(first, first, places(None))

    def tree(self, tree: Any, leaf: Callable[[Any], Any]) -> Any:
        if not isinstance(tree, tuple):
            return leaf(tree)
        return self._operation(tree[0], *[self.tree(each, leaf) for each in tree[1:]])

    def pattern(self, pattern: Pattern, operands: list[Any]) -> Any:
        unread = iter(operands)
        return self.tree(pattern, lambda _: next(unread))

    def combine(self, trees: list[Any], is_swapped: int, a: list[Any], b: list[Any]) -> list[Any]:
        def leaf(at: int | float) -> Any:
            return (
                self.number(at) if isinstance(at, float) else (b + a if is_swapped else a + b)[at]
            )

        return [self.tree(tree, leaf) for tree in trees]

    def _operation(self, name: str, x: Any, y: Any = None, z: Any = None) -> Any:
        builder = self.builder
        if name in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[name])(x, y)
        if name in ("maximum", "minimum"):
            picked = builder.select(builder.fcmp_ordered("><"[name == "minimum"], x, y), x, y)
            if self.is_clean:
                return picked
            # Given `x` itself, LLVM joins the two choices into a branch that cannot be predicted.
            return builder.select(
                self.is_nan(x), x if self.lanes > 1 else builder.fadd(x, x), picked
            )
        if name == "plus_zero":
            return builder.fadd(x, self.number(0.0))
        if name == "negative":
            return builder.fneg(x)
        if name in ("abs", "sqrt"):
            suffix = f"v{self.lanes}" * (self.lanes > 1) + f"f{8 * self.size}"
            word = f"llvm.{'fabs' if name == 'abs' else name}.{suffix}"
            kind = ir.FunctionType(self.type, [self.type])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, word), [x])
        if name == "where":
            return builder.select(self._is_true(x), y, z)
        return builder.select(self._condition(name, x, y), self.number(1.0), self.number(0.0))

    def _condition(self, name: str, x: Any, y: Any) -> Any:
        builder = self.builder
        if name in _COMPARISONS:
            return builder.fcmp_ordered(_COMPARISONS[name], x, y)
        if name == "not_equal":
            return builder.fcmp_unordered("!=", x, y)
        if name == "logical_not":
            return builder.fcmp_ordered("==", x, self.number(0.0))
        join = builder.and_ if name == "logical_and" else builder.or_
        return join(self._is_true(x), self._is_true(y))

    def _is_true(self, x: Any) -> Any:
        return self.builder.fcmp_unordered("!=", x, self.number(0.0))

    def is_nan(self, x: Any) -> Any:
        return self.builder.fcmp_unordered("uno", x, x)

    def vectors_in(self, count: Any) -> Any:
        return self.builder.udiv(self.builder.add(count, INT(self.lanes - 1)), INT(self.lanes))


def _cases(builder: Any, flags: Sequence[Any], cases: Sequence[tuple[int, ...]]) -> Iterator[Any]:
    """A branch for each case, which is a value of each flag. All but the first flag are 0 or 1."""
    key = flags[0]
    for flag in flags[1:]:
        key = builder.add(builder.add(key, key), flag)
    after = builder.append_basic_block()
    switch = builder.switch(key, after)
    for case in cases:
        block = builder.append_basic_block()
        switch.add_case(INT(sum(x << k for k, x in enumerate(reversed(case)))), block)
        builder.position_at_end(block)
        yield case
        builder.branch(after)
    builder.position_at_end(after)


def _cell_cases(builder: Any, scalar: Any, *how: Any) -> Iterator[tuple[_Writer, Any, int]]:
    """For each cell, whether it is clean, and whether its operands are swapped."""
    cells = INSTRUCTIONS.cells
    cases = list(product(range(len(cells)), (0, 1), (0, 1)))
    for cell, is_clean, is_swapped in _cases(builder, how, cases):
        writer, trees = _Writer(builder, scalar, False, bool(is_clean)), combining(cells[cell])
        yield writer, partial(writer.combine, trees, is_swapped), len(trees)


def _integers(builder: Any, address: Any, *indices: Any) -> list[Any]:
    start = builder.inttoptr(address, INT.as_pointer())
    return [builder.load(builder.gep(start, [INT(k) if type(k) is int else k])) for k in indices]


# Each pass takes a builder, the type of a float, and its own arguments, which are all integers.


def _run_pattern(
    builder: Any, scalar: Any, which: Any, is_clean: Any, sources: Any, target: Any, count: Any
) -> None:
    """`sources` is a table with each operand's address and its step for each vector, in turn."""
    patterns = INSTRUCTIONS.patterns
    cases = [(k, 0) for k in range(len(patterns))]
    cases += [(k, 1) for k, pattern in enumerate(patterns) if only_selects(pattern)]
    for k, clean in _cases(builder, [which, is_clean], cases):
        writer = _Writer(builder, scalar, True, clean)
        table = _integers(builder, sources, *range(2 * arity_of(patterns[k])))
        with cgutils.for_range(builder, writer.vectors_in(count)) as loop:
            pairs = zip(table[::2], table[1::2], strict=True)
            operands = [writer.load(address, loop.index, step) for address, step in pairs]
            writer.store(writer.pattern(patterns[k], operands), target, loop.index)


def _scan(
    builder: Any, scalar: Any, cell: Any, is_clean: Any, is_later: Any, table: Any, count: Any
) -> None:
    """Combine each sample, as the earlier operand unless it `is_later`, with the state so far.

    For each part of the state, the `table` has the address and the step of the samples, those of
    the results, and the address of the state to start from.
    """
    entries = _integers(builder, table, *range(10))
    parts = [entries[:5], entries[5:]]
    kept = [cgutils.alloca_once(builder, scalar) for _ in parts]
    for writer, combine, size in _cell_cases(builder, scalar, cell, is_clean, is_later):
        for k in range(size):
            builder.store(writer.load(parts[k][4], INT(0)), kept[k])
        with cgutils.for_range(builder, count) as loop:
            sample = [writer.load(own[0], loop.index, own[1]) for own in parts[:size]]
            for k, x in enumerate(combine(sample, [builder.load(x) for x in kept[:size]])):
                builder.store(x, kept[k])
                writer.store(x, parts[k][2], loop.index, parts[k][3])


def _join(
    builder: Any, scalar: Any, cell: Any, is_clean: Any, past: Any, table: Any, count: Any
) -> None:
    """Combine each window's fold up to the middle with its fold from there, if it has one.

    The `table` has the addresses of two stacks, two results and both edges, and then the middle.
    """
    *arrays, firsts, stops, middle = _integers(builder, table, *range(7))
    for writer, combine, size in _cell_cases(builder, scalar, cell, is_clean, past):
        with cgutils.for_range(builder, count) as loop:
            (first,), (stop,) = [_integers(builder, x, loop.index) for x in (firsts, stops)]
            last = builder.sub(stop, INT(1))
            front, back = [[writer.load(x, at) for x in arrays[:size]] for at in (first, last)]
            has_back = builder.icmp_signed(">", stop, middle)
            for k, both in enumerate(combine(front, back)):
                writer.store(builder.select(has_back, both, front[k]), arrays[2 + k], loop.index)


def _has_nan(builder: Any, scalar: Any, address: Any, count: Any) -> Any:
    """It may also see one that lies just past the end."""
    writer = _Writer(builder, scalar, True)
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
    single, vector = _Writer(builder, scalar, False), _Writer(builder, scalar, True)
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
    times, size, now, offset, out, first = _integers(builder, table, *range(6))
    single, vector = [_Writer(builder, ir.DoubleType(), is_vector) for is_vector in (False, True)]
    counts_type, lanes = ir.VectorType(INT, vector.lanes), INT(vector.lanes)
    offsets, eight = vector.spread(builder.bitcast(offset, single.type)), INT(8)
    at, passed = [cgutils.alloca_once_value(builder, x) for x in (start, first)]
    for (side,) in _cases(builder, [is_right], [(0,), (1,)]):
        with _while(builder) as go_on_if:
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


@contextmanager
def _while(builder: Any) -> Iterator[Callable[[Any], None]]:
    body, after = builder.append_basic_block(), builder.append_basic_block()

    def go_on_if(condition: Any) -> None:
        rest = builder.append_basic_block()
        builder.cbranch(condition, rest, after)
        builder.position_at_end(rest)

    builder.branch(body)
    builder.position_at_end(body)
    yield go_on_if
    builder.branch(body)
    builder.position_at_end(after)


PASSES: list[Any] = [_run_pattern, _scan, _join, _has_nan, _copy, _merge]
