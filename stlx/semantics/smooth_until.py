"""`until` under a smooth semantics, where it is no monoid: each pair of samples is worked out.

That is O(T) at one time and O(T W) for a trace, done a few rows at a time.
"""

import math

from stlx.backend import Array
from stlx.errors import SignalError
from stlx.semantics.windows import Ranges

MOST_PAIRS = 2**28
MOST_PAIRS_KEPT = 2**25
"""What a backward pass, or one row alone, may hold in memory."""
_PAIRS_AT_ONCE = 2**20
_TRACED_PADS = 64


def smooth_until(window: Ranges, f: Array, g: Array, inclusive: bool) -> Array:
    scene, xp, n = window.scene, window.scene.xp, len(window.rows)
    reach = _reach(window)
    pairs = max(math.prod(scene.batch), 1) * reach
    kept = scene.backend.tracks(f) or scene.backend.tracks(g)
    limit = MOST_PAIRS_KEPT if kept or pairs > MOST_PAIRS_KEPT else MOST_PAIRS
    if pairs * n > limit:
        raise SignalError(
            f"A smooth until or since over {n:,} times and {reach:,} samples of window compares "
            f"{pairs * n:,} pairs of samples in this batch, and the limit is {limit:,}. Narrow "
            "its interval, split the batch, or use the exact semantics."
        )

    # Each row's window as offsets from it, counting the padding values that it holds.
    row, zero = scene.index(window.rows), scene.full(0.0)
    skipped, pads = (zero, zero) if scene.padding is None else (window.skipped, window.pads)
    start = scene.floats(window.first - row) + (zero if skipped is None else skipped)
    stop = start + scene.floats(window.stop - window.first) + pads
    start, stop = scene.spread(start, n), scene.spread(stop, n)

    def by_row(x: Array, rows: slice) -> Array:
        return xp.moveaxis(x[..., rows], -1, 0)[..., None]

    def ahead(x: Array, index: Array) -> Array:
        values = scene.gather_each(x, index - window.reads.start)
        if scene.padding is None:
            return values
        return xp.where(index < scene.end, values, window.padding(x))

    # The last offset comes first, so that a suffix scan is the min of `f` up to each offset.
    offset = xp.flip(scene.index(range(reach)))
    u, least, best, results = scene.floats(offset), scene.min, scene.max, []
    at_once = max(_PAIRS_AT_ONCE // pairs, 1)
    for at in range(0, n, at_once):
        rows = slice(at, min(at + at_once, n))
        index = xp.reshape(row[rows], (-1, *[1] * (len(scene.batch) + 1))) + offset
        in_reach = u < by_row(stop, rows)
        inside = in_reach & (u >= by_row(start, rows))
        holds = ahead(f, index if inclusive else index - 1)
        holds = xp.where(in_reach if inclusive else in_reach & (u > 0), holds, math.inf)
        held = least.lower(least.suffix(least.lift(holds)))
        reached = xp.where(inside, least.of(ahead(g, index), held), -math.inf)
        results.append(best.lower(best.total(best.lift(reached)))[..., 0])
    result = xp.moveaxis(xp.concat(results), 0, -1)
    return xp.where(stop > reach, math.nan, result)


def _reach(window: Ranges) -> int:
    """How many offsets to look at. A traced bound that needs more gives NaN."""
    scene = window.scene
    samples = scene.length - window.rows.start + 1
    if scene.padding is None or scene.clock.timed:
        return int(min(window.reach, samples))
    return samples + _TRACED_PADS if window.reach == math.inf else int(window.reach)
