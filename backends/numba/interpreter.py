"""The one compiled loop: it runs a list of instructions on one cache-sized block after another.

For each block it first goes through the list backwards, to find the samples that each instruction
must give, and then forwards, to compute those in scratch rows. Numba compiles this.
"""

from typing import Any, NamedTuple

from .edges import Pair, find_edges, never_go_back
from .folds import note_scan, note_stack
from .instructions import (
    ADDRESS,
    ADDS,
    BATCH,
    BY_EDGES,
    BY_OFFSETS,
    DONE,
    ENDS,
    LANES_IN_BYTES,
    LOAD,
    MAP,
    NONE,
    NUMBER,
    OPERANDS,
    PAD,
    REFUSED,
    RESULTS,
    ROWS,
    SCAN,
    SPARE,
    START,
    STEP,
    STOP,
    STORE,
    STRIDES,
    WINDOWS,
)
from .intrinsics import (
    add,
    address_of,
    bytes_of,
    compiled,
    copy,
    has_nan,
    kept_apart,
    pointer,
    run_pattern,
    scan,
    shared,
    two_stacks,
)
from .sums import add_windows

_HALOS_PER_BLOCK = 4
_FAR = 2**62
_PATIENCE = 2**19
"""In looks at a counter, which come to a few tenths of a millisecond."""


class Workspace(NamedTuple):
    """Where the instructions run. It is small, since Numba hands on each field by itself."""

    row: int
    end: int
    """The length of that batch row."""
    table: int
    """The address of a few spare integers, before the scratch rows."""
    stride: int
    """The bytes from one scratch row to the next."""


def run(
    passes: Any,
    code: Any,
    numbers: Any,
    arrays: Any,
    jobs: Any,
    carries: Any,
    values: Any,
    scratch: Any,
    waits: bool,
) -> int:
    """Take units until none is left. `carries` has each one's state, before it and then after.

    If it `waits`, it then gives the other threads a moment to finish, which is quicker than to be
    woken by them.
    """
    job, like = jobs[0], numbers[0]
    taken = address_of(jobs)
    finished = taken + 8
    table = (address_of(scratch) + 63) & ~63
    for at in range(OPERANDS // 8):
        pointer(table, 0)[at] = passes[at]
    unit = beyond = widest = 0
    planned = 0, 0, 0
    while True:
        if unit == beyond:
            unit = add(taken, job.at_once)
            beyond = unit + job.at_once
        if unit >= job.units:
            patience = _PATIENCE if waits else 0
            while patience and shared(finished) < job.units:
                patience -= 1
            return DONE
        row = unit // job.parts
        end = pointer(_row_of(arrays, ENDS, row), 0)[0]
        start = job.start + (unit - row * job.parts) * job.part
        stop = min(start + job.part, job.stop, end + job.pads)
        start, size = min(start, end), job.block
        while start < stop:
            count = min(size, stop - start)
            span = (stop - count, stop) if job.backwards else (start, start + count)
            if job.has_edges or planned != (span[0], span[1], end):  # Short rows share one plan.
                widest = _plan(code, values, arrays, Workspace(row, end, table, 0), span)
                planned = span[0], span[1], end
            if widest < 0:
                return REFUSED
            halo = widest - count
            if count < stop - start and _HALOS_PER_BLOCK * halo > 2 * size:
                size = (_HALOS_PER_BLOCK * halo + 63) & ~63
                continue
            # An odd number of cache lines keeps the rows in different sets of the cache.
            block = Workspace(row, end, table, (8 * widest + 3 * LANES_IN_BYTES) & ~63 | 64)
            needed = 2 * ROWS + block.stride * job.slots
            if needed > len(scratch):
                return int(needed)
            nearest = span[0] if job.backwards else span[1] - 1
            result = pointer(_row_of(arrays, RESULTS, row), like)
            before = result[nearest] if job.repairs else like
            carry = address_of(carries) + 2 * unit * bytes_of(like)
            _compute(code, values, arrays, block, address_of(numbers), carry, like)
            if job.repairs and result[nearest] == before:
                break
            start, stop = (start, span[0]) if job.backwards else (span[1], stop)
        unit += 1
        if unit == min(beyond, job.units):
            add(finished, job.at_once - (beyond - unit))


@compiled
def _row_of(arrays: Any, which: int, row: int) -> int:
    """The address of sample 0 of a batch row."""
    address = arrays[which, ADDRESS]
    for axis in range(arrays.shape[1] - 1, STRIDES, -1):
        outer = row // arrays[BATCH, axis]
        address += (row - outer * arrays[BATCH, axis]) * arrays[which, axis]
        row = outer
    return int(address + row * arrays[which, STRIDES])


@compiled
def _lacks(arrays: Any, which: int, start: int, stop: int) -> Any:
    return start < arrays[which, START] or stop > arrays[which, STOP]


@compiled
def _plan(code: Any, values: Any, arrays: Any, block: Workspace, span: Pair) -> int:
    """Note what each instruction must give, and return the most samples that any does."""
    kept_apart()
    end, spare = block.end, block.table + SPARE
    for k in range(len(code)):
        always_runs = code[k].kind == STORE or code[k].kind == SCAN or code[k].kind == NUMBER
        values[2 * k].start, values[2 * k].stop = span if always_runs else (_FAR, -_FAR)
    widest = 0
    for k in range(len(code) - 1, -1, -1):
        instruction, start, stop = code[k], values[2 * k].start, values[2 * k].stop
        if start >= stop or instruction.kind == NUMBER:
            continue
        widest = max(widest, stop - start)
        if instruction.kind == LOAD:
            if _lacks(arrays, instruction.which, start, stop):
                return REFUSED
        elif instruction.kind == PAD and instruction.arity == 1:
            start, stop = min(max(start, 0), end - 1), max(min(stop, end), 1)
        elif instruction.kind == PAD:
            start, stop = max(start, instruction.first), min(stop, end - instruction.stop)
        elif instruction.kind == WINDOWS and instruction.edges == BY_OFFSETS:
            start, stop = start + instruction.first, stop + instruction.stop - 1
        elif instruction.kind == WINDOWS:
            is_given = instruction.edges == BY_EDGES
            if is_given and _lacks(arrays, instruction.first, start, stop):
                return REFUSED
            opening = spare - 8 * start, spare + 8 - 8 * start
            firsts, stops = _edges(instruction, arrays, block, opening, (start, start + 1))
            if is_given and not never_go_back(pointer(firsts, 0), pointer(stops, 0), (start, stop)):
                return REFUSED
            start, last = pointer(firsts, 0)[start], stop - 1
            closing = spare - 8 * last, spare + 8 - 8 * last
            stop = pointer(_edges(instruction, arrays, block, closing, (last, stop))[1], 0)[last]
        widest = max(widest, stop - start)
        for at in range(instruction.arity if start < stop else 0):
            operand, offset = values[instruction.operands[at] & ~1], instruction.offsets[at]
            operand.start = min(operand.start, start + offset)
            operand.stop = max(operand.stop, stop + offset)
    return widest


@compiled
def _compute(
    code: Any, values: Any, arrays: Any, block: Workspace, numbers: int, carry: int, like: float
) -> None:
    kept_apart()
    size, table = bytes_of(like), block.table
    lanes, entries = LANES_IN_BYTES // size, pointer(table + OPERANDS, 0)
    for k in range(len(code)):
        instruction, value = code[k], values[2 * k]
        kind, which, start, stop = instruction.kind, instruction.which, value.start, value.stop
        if start >= stop:
            continue
        result = _slot(instruction, 0, block) - start * size
        if instruction.target != NONE and (kind != MAP or (stop - start) % lanes == 0):
            result = _row_of(arrays, instruction.target, block.row)
        value.address, value.step, value.clean = result, size, NONE
        if instruction.selects and _are_clean(instruction, values, table):
            value.clean = 1
        if kind == NUMBER:
            value.address, value.step = numbers + which * LANES_IN_BYTES, 0
        elif kind == MAP:
            for at in range(instruction.arity):
                address, step = _operand(instruction, at, values)
                entries[2 * at], entries[2 * at + 1] = address + start * step, step * lanes
            is_clean, first = max(value.clean, 0), result + start * size
            run_pattern(table, (which, is_clean, table + OPERANDS, first, stop - start))
        elif kind == LOAD:
            address, step = _row_of(arrays, which, block.row), arrays[which, STEP]
            if step == 0:
                value.address, value.step = result + start * size, 0
                copy(table, (value.address, address, 0, 0, lanes))
            elif step == size and stop + lanes <= arrays[which, STOP]:
                value.address = address  # A pass may read past its end, and the array has that.
            else:
                copy(table, (result, address, step, start, stop))
        elif kind == STORE:
            address, step = _operand(instruction, 0, values)
            result = _row_of(arrays, which, block.row)
            if address != result:
                copy(table, (result, address, step, start, stop))
        elif kind == PAD:
            _pad(instruction, value, values, block)
        else:
            _fold(instruction, k, values, arrays, block, carry, like)


@compiled
def _pad(instruction: Any, value: Any, values: Any, block: Workspace) -> None:
    start, stop, result = value.start, value.stop, value.address
    first, beyond = instruction.first, block.end - instruction.stop
    address, step = _operand(instruction, 0, values)
    if first <= start and stop <= beyond:
        value.address, value.step = address, step
        value.clean = values[instruction.operands[0]].clean
        return
    before, after = address, address + (block.end - 1) * step
    if instruction.arity == 2:
        before = after = values[instruction.operands[1]].address
    copy(block.table, (result, before, 0, start, min(stop, first)))
    copy(block.table, (result, address, step, max(start, first), min(stop, beyond)))
    copy(block.table, (result, after, 0, max(start, beyond), stop))


@compiled
def _fold(
    instruction: Any, k: int, values: Any, arrays: Any, block: Workspace, carry: int, like: float
) -> None:
    """It has an operand and a result for each part of the state. One part stands for both."""
    kept_apart()
    value, other, last = values[2 * k], values[2 * k + 1], instruction.arity - 1
    start, stop, size, table = value.start, value.stop, bytes_of(like), block.table
    state = pointer(carry, like)
    if instruction.kind == SCAN and (state[0] != state[0] or state[1] != state[1]):
        value.clean = NONE
    other.address, other.step, other.clean = value.address, size, value.clean
    if last:  # It is the last part that may go straight to a result.
        value.address = _slot(instruction, 1, block) - start * size
    sources = _operand(instruction, 0, values), _operand(instruction, last, values)
    target, is_clean = (value.address, other.address), max(value.clean, 0)
    lanes, entries = LANES_IN_BYTES // size, pointer(table + OPERANDS, 0)
    if instruction.kind == WINDOWS:
        edges, step, oldest = (table + SPARE, table + SPARE + 8), 0, start + instruction.first
        room = _slot(instruction, 4, block) - 8 * start, _slot(instruction, 5, block) - 8 * start
        if instruction.edges == BY_OFFSETS:
            pointer(edges[0], 0)[0], pointer(edges[1], 0)[0] = instruction.first, instruction.stop
        else:
            edges, step = _edges(instruction, arrays, block, room, (start, stop)), 8
            oldest = pointer(edges[0], 0)[start]
        if instruction.which <= ADDS:
            levels = _slot(instruction, 2, block), _slot(instruction, 3, block)
            rows = (target[0], levels[0] - oldest * size, levels[1] - oldest * size, *room)
            add_windows(table, instruction, sources[0], rows, edges, (start, stop, block.end), like)
            return
        for part in range(2):
            stack = _slot(instruction, 2 + part, block) - oldest * size
            note_stack(entries, part, sources[part], stack, target[part])
        entries[8], entries[9], entries[10] = edges[0], edges[1], step
        cell, past = instruction.which, instruction.past
        two_stacks(table, (cell, is_clean, past, table + OPERANDS, start, stop))
        return
    while instruction.shortens != NONE and stop - start > lanes:
        # Only the last state is wanted, so four quarters of the samples become one.
        (address, step), quarter = sources[0], (stop - start + 3) >> 2
        for at in range(4):
            entries[2 * at] = address + min(start + at * quarter, stop - quarter) * step
            entries[2 * at + 1] = step * lanes
        first = target[0] + start * size
        run_pattern(table, (instruction.shortens, is_clean, table + OPERANDS, first, quarter))
        sources, stop = ((target[0], size), (target[1], size)), start + quarter
    far, near, sign = (start, stop - 1, 1) if instruction.past else (stop - 1, start, -1)
    for part in range(2):
        note_scan(entries, part, sources[part], target[part], far, sign, size, carry + part * size)
    scan(table, (instruction.which, is_clean, table + OPERANDS, stop - start, 1))
    for part in range(2):
        state[part] = pointer(target[part], like)[near]


@compiled
def _slot(instruction: Any, at: int, block: Workspace) -> int:
    return int(block.table + ROWS + instruction.slots[at] * block.stride)


@compiled
def _operand(instruction: Any, at: int, values: Any) -> Pair:
    """Its address and its step."""
    value = values[instruction.operands[at]]
    return value.address + instruction.offsets[at] * value.step, value.step


@compiled
def _edges(instruction: Any, arrays: Any, block: Workspace, room: Pair, span: Pair) -> Pair:
    """The addresses of each window's first sample and of its stop, in `room` unless given."""
    kept_apart()
    row = block.row
    given = _row_of(arrays, instruction.first, row), _row_of(arrays, instruction.stop, row)
    if instruction.edges == BY_EDGES:
        return given
    find_edges(block.table, instruction, given, block.end, room, span)
    return room


@compiled
def _are_clean(instruction: Any, values: Any, table: int) -> int:
    is_clean = 1
    for at in range(instruction.arity):
        operand, span = values[instruction.operands[at]], values[instruction.operands[at] & ~1]
        if span.start >= span.stop:
            continue
        if operand.clean == NONE:
            count = span.stop - span.start if operand.step else 1
            operand.clean = 1 - has_nan(table, (operand.address + span.start * operand.step, count))
        is_clean &= operand.clean
    return is_clean
