"""The edges of windows on uneven times, by merging.

Numba compiles this. An array is the address of its sample 0, even if it has no such sample.
"""

from typing import Any

import numpy as np

from .instructions import OPERANDS
from .intrinsics import compiled, kept_apart, merge, pointer

Pair = tuple[int, int]
_LEFT: Any = np.int64(0)
_RIGHT: Any = np.int64(1)
"""As plain literals, each would have `positions` compiled for itself."""


@compiled
def _position(times: Any, size: int, moment: float, is_right: int, guess: int) -> int:
    """`searchsorted`, by galloping from a guess."""
    kept_apart()
    low = high = min(max(guess, 0), size)
    step = 1
    while low > 0 and not _precedes(times[low - 1], moment, is_right):
        low, high, step = max(low - step, 0), low, 4 * step
    while high < size and _precedes(times[high], moment, is_right):
        low, high, step = high, min(high + step, size), 4 * step
    while low < high:
        middle = (low + high) >> 1
        if _precedes(times[middle], moment, is_right):
            low = middle + 1
        else:
            high = middle
    return low


@compiled
def _precedes(time: float, moment: float, is_right: int) -> bool:
    return time <= moment if is_right else time < moment


@compiled
def positions(
    table: int, times: Pair, now: int, offset: float, is_right: int, out: int, span: Pair
) -> None:
    """`searchsorted(times, now + offset)` for a sorted `now`. The times come with their number."""
    kept_apart()
    (at, stop), entries = span, pointer(table + OPERANDS, 0)
    entries[0], entries[1], entries[2], entries[4] = times[0], times[1], now, out
    pointer(table + OPERANDS, 0.0)[3] = offset
    count = at
    while at < stop:
        moment = pointer(now, 0.0)[at] + offset
        count = _position(pointer(times[0], 0.0), times[1], moment, is_right, count)
        if count == times[1]:
            break
        pointer(out, 0)[at] = entries[5] = count
        at = merge(table, (is_right, table + OPERANDS, at + 1, stop))
    for later in range(at, stop):
        pointer(out, 0)[later] = count


@compiled
def find_edges(
    table: int, instruction: Any, given: Pair, end: int, edges: Pair, span: Pair
) -> None:
    """For a signal of `end` samples. `given` are its times, and its step if they are even."""
    (start, stop), firsts, stops = span, pointer(edges[0], 0), pointer(edges[1], 0)
    clock, even_step = given[0], pointer(given[1], 0.0)[0]
    times, near, far = pointer(clock, 0.0), instruction.near, instruction.far
    past, is_from_now = instruction.past != 0, near <= 0
    if past or not is_from_now:
        positions(table, (clock, end), clock, -far if past else near, _LEFT, edges[0], span)
    if not past or not is_from_now:
        positions(table, (clock, end), clock, -near if past else far, _RIGHT, edges[1], span)
    if past:
        for now in range(start, stop):
            stops[now] = now + 1 if is_from_now else min(stops[now], now + 1)
            firsts[now] = min(firsts[now], stops[now] - 1)
        return
    last, reach = times[end - 1], instruction.reach
    steps = int(min(far / even_step, end)) if even_step else 0
    if even_step or times[stop - 1] + reach > last:
        for now in range(start, stop):
            stops[now] += int(now + steps >= end if even_step else times[now] + reach > last)
    for now in range(start, stop):
        firsts[now] = now if is_from_now else min(max(firsts[now], now), stops[now] - 1)


@compiled
def never_go_back(firsts: Any, stops: Any, span: Pair) -> bool:
    signs = 0
    for at in range(span[0] + 1, span[1]):
        signs |= (firsts[at] - firsts[at - 1]) | (stops[at] - stops[at - 1])
    return signs >= 0
