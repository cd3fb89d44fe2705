"""One fold of all batch rows by the loop's own passes, for what goes step by step.

It spares a list of instructions, which costs more than a short fold does. Numba compiles this. A
state is two flat arrays, which are one and the same if the cell has only one part.
"""

from typing import Any

from .edges import Pair, never_go_back, positions
from .instructions import OPERANDS, SPARE
from .intrinsics import (
    address_of,
    bytes_of,
    compiled,
    define_passes,
    has_nan,
    pointer,
    scan,
    two_stacks,
)


def define(table: Any, like: Any) -> None:
    define_passes(address_of(table), like[0])


def suffix(passes: Any, cell: int, state: Any, out: Any, length: int, count: int) -> None:
    """The fold from each of a batch row's first `count` samples to the last entry of `out`."""
    table, size = address_of(passes), bytes_of(out[0][0])
    entries, rows = pointer(table + OPERANDS, 0), len(state[0]) // length
    is_clean = _is_clean(table, state)
    for part in range(2):
        source, target = (address_of(state[part]), size), address_of(out[part])
        note_scan(entries, part, source, target, count - 1, -1, size, target + count * size)
        for row in range(rows if count == length else 0):  # Or else it is one of the samples.
            last = out[part][row * (count + 1) + count]
            is_clean &= int(last == last)
    entries[10], entries[11] = length * size, (count + 1) * size
    scan(table, (cell, is_clean, table + OPERANDS, count, rows))


def windows(
    passes: Any, cell: int, state: Any, out: Any, stacks: Any, first: Any, stop: Any, origin: int
) -> bool:
    """The fold of each window. False if edges go back or leave the state.

    The edges count from `origin`. They have a row for each batch row, or one for all.
    """
    table, size = address_of(passes), bytes_of(out[0][0])
    entries, length, count = pointer(table + OPERANDS, 0), len(stacks[0]), first.shape[1]
    for row in range(len(first)):
        firsts, stops = pointer(address_of(first[row]), 0), pointer(address_of(stop[row]), 0)
        is_within = origin <= firsts[0] and stops[count - 1] <= origin + length
        if not (is_within and never_go_back(firsts, stops, (0, count))):
            return False
    is_clean = _is_clean(table, state)
    for row in range(len(state[0]) // length):
        for part in range(2):
            source = address_of(state[part]) + (row * length - origin) * size, size
            stack = address_of(stacks[part]) - origin * size
            note_stack(entries, part, source, stack, address_of(out[part]) + row * count * size)
        own = row if len(first) > 1 else 0
        entries[8], entries[9], entries[10] = address_of(first[own]), address_of(stop[own]), 8
        two_stacks(table, (cell, is_clean, 0, table + OPERANDS, 0, count))
    return True


def slide(passes: Any, cell: int, state: Any, out: Any, stacks: Any, width: int, past: int) -> None:
    """The fold of each run of `width` samples, from its last to its first if it is `past`."""
    table, size = address_of(passes), bytes_of(out[0][0])
    entries, offsets = pointer(table + OPERANDS, 0), pointer(table + SPARE, 0)
    for part in range(2):
        source = address_of(state[part]), size
        note_stack(entries, part, source, address_of(stacks[part]), address_of(out[part]))
    offsets[0], offsets[1] = 0, width
    entries[8], entries[9], entries[10] = table + SPARE, table + SPARE + 8, 0
    count = len(state[0]) - width + 1
    two_stacks(table, (cell, _is_clean(table, state), past, table + OPERANDS, 0, count))


def search(passes: Any, times: Any, now: Any, offset: float, is_right: int, out: Any) -> None:
    clock, span = (address_of(times), len(times)), (0, len(now))
    positions(address_of(passes), clock, address_of(now), offset, is_right, address_of(out), span)


@compiled
def _is_clean(table: int, state: Any) -> int:
    is_clean = 1
    for part in range(1 if address_of(state[0]) == address_of(state[1]) else 2):
        # A pass may read past its end, so the last samples are looked at one by one.
        x, most = state[part], max(len(state[part]) - 16, 0)
        is_clean &= 1 - has_nan(table, (address_of(x), most))
        for at in range(most, len(x)):
            is_clean &= int(x[at] == x[at])
    return is_clean


@compiled
def note_scan(
    entries: Any, part: int, source: Pair, target: int, at: int, sign: int, size: int, state: int
) -> None:
    """One part of a scan from the sample `at` on, or from there back if `sign` is -1."""
    entries[5 * part], entries[5 * part + 1] = source[0] + at * source[1], sign * source[1]
    entries[5 * part + 2], entries[5 * part + 3] = target + at * size, sign * size
    entries[5 * part + 4] = state


@compiled
def note_stack(entries: Any, part: int, source: Pair, stack: int, target: int) -> None:
    """One part of a fold by two stacks."""
    entries[4 * part], entries[4 * part + 1] = source
    entries[4 * part + 2], entries[4 * part + 3] = stack, target
