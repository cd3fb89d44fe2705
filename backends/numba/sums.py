"""The sums of uneven windows, grouped as `Gathered._by_digits` does, so that both round alike.

Numba compiles this. An array is the address of its sample 0, even if it has no such sample.
"""

from typing import Any

import numpy as np

from .edges import Pair
from .instructions import COUNTS, LANES_IN_BYTES, OPERANDS
from .intrinsics import bytes_of, compiled, copy, kept_apart, pointer, run_pattern


@compiled
def add_windows(
    table: int,
    instruction: Any,
    source: Pair,
    rows: tuple[int, int, int, int, int],
    edges: Pair,
    span: tuple[int, int, int],
    like: float,
) -> None:
    """`rows` are the result, two for floats and two for integers, which may be the `edges`.

    The `span` ends with the signal's length. A window is cut to that.
    """
    kept_apart()
    (start, stop, end), size, entries = span, bytes_of(like), pointer(table + OPERANDS, 0)
    firsts, stops, sums = pointer(edges[0], 0), pointer(edges[1], 0), pointer(rows[0], like)
    places, counts = pointer(rows[3], 0), pointer(rows[4], 0)
    oldest, beyond, digits, past = firsts[start], stops[stop - 1], 0, instruction.past
    for now in range(start, stop):
        first, last = max(firsts[now], 0), min(stops[now], end)
        places[now], counts[now] = last if past else first, last - first
        digits |= last - first
    if instruction.which == COUNTS:
        for now in range(start, stop):
            sums[now] = counts[now]
        return
    for now in range(start, stop):
        sums[now] = 0
    level, spare, width = rows[1], rows[2], 1
    copy(table, (level, source[0], source[1], oldest, beyond))
    while width <= digits:
        # A window without this digit adds a zero, since a branch could not be predicted.
        runs, sign, back = pointer(level, like), -1 if past else 1, width * past
        runs[beyond] = 0
        for now in range(start, stop if digits & width else start):
            count = counts[now]
            at = places[now] + sign * (count & (width - 1)) - back
            sums[now] += runs[beyond + ((at - beyond) & -np.int64(count & width > 0))]
        if 2 * width <= digits:
            entries[0], entries[2] = level + oldest * size, level + (oldest + width) * size
            entries[1] = entries[3] = LANES_IN_BYTES
            count = beyond - oldest - 2 * width + 1
            target = spare + oldest * size
            run_pattern(table, (instruction.shortens, 0, table + OPERANDS, target, count))
            level, spare = spare, level
        width *= 2
