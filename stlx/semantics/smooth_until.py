"""`until` under a smooth semantics, where it is no monoid: each pair of samples is worked out.

That is O(T) at one time and O(T W) for a trace, done a few samples at a time. A backward pass
computes each such part again, so its memory grows as the signal does.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from stlx.adapter import Backend, Function
from stlx.arrays import Array
from stlx.errors import SignalError
from stlx.semantics.windows import Gathered

MOST_PAIRS = 2**28
MOST_PAIRS_KEPT = 2**25
"""What one sample alone may hold in memory, or a backward pass that cannot compute again."""
_PAIRS_AT_ONCE = 2**20
_TRACED_PADS = 64


def smooth_until(window: Gathered, f: Array, g: Array, inclusive: bool) -> Array:
    context, xp, n = window.context, window.context.xp, len(window.samples)
    backend, reach = context.backend, _reach(window)
    pairs = max(backend.known_size(context.batch) // context.members, 1) * reach
    arrays = [f, g, context.beta] if hasattr(context.beta, "shape") else [f, g]
    kept = any(map(backend.tracks, arrays)) and not backend.can_recompute(arrays)
    limit = MOST_PAIRS_KEPT if kept or pairs > MOST_PAIRS_KEPT else MOST_PAIRS
    if pairs * n > limit:
        raise SignalError(
            f"A smooth until or since over {n:,} times and {reach:,} samples of window compares "
            f"{pairs * n:,} pairs of samples in this batch, and the limit is {limit:,}. Narrow "
            "its interval, split the batch, or use the exact semantics."
        )

    # Each sample's window as offsets from it, counting the padding values that it holds.
    now, edges = context.index(window.samples), window.edges
    start = context.floats(edges.first - now)
    if context.padding is not None and edges.skipped is not None:
        start = start + edges.skipped
    stop = start + context.floats(edges.stop - edges.first)
    if context.padding is not None:
        stop = stop + edges.pads
    start, stop = context.spread(start, n), context.spread(stop, n)

    def by_sample(x: Array, some: Array) -> Array:
        return xp.moveaxis(xp.take(x, some, axis=x.ndim - 1), -1, 0)[..., None]

    def ahead(x: Array, index: Array) -> Array:
        values = context.gather_each(x, index - window.reads.start)
        if context.padding is None:
            return values
        return xp.where(index < context.end, values, window.padding(x))

    # The last offset comes first, so that a suffix scan is the min of `f` up to each offset.
    offset = xp.flip(context.index(range(reach)))
    u = context.floats(offset)

    def part(some: Array, f: Array, g: Array, beta: Any = context.beta) -> Array:
        """The values of the samples `some`, which count from the first, along the first axis."""
        own = replace(context, beta=beta)
        least, best = own.min, own.max
        index = xp.reshape(some + window.samples.start, (-1, *[1] * (len(context.batch) + 1)))
        index = index + offset
        in_reach = u < by_sample(stop, some)
        inside = in_reach & (u >= by_sample(start, some))
        holds = ahead(f, index if inclusive else index - 1)
        holds = xp.where(in_reach if inclusive else in_reach & (u > 0), holds, math.inf)
        held = least.lower(least.suffix(least.lift(holds)))
        reached = xp.where(inside, least.of(ahead(g, index), held), -math.inf)
        return best.lower(best.total(best.lift(reached)))[..., 0]

    at_once = max(_PAIRS_AT_ONCE // (pairs * context.members), 1)
    portable, every = partial(_in_parts, backend), context.index(range(n))
    result = xp.moveaxis(backend.kernels.in_parts(portable, part, every, at_once, arrays), 0, -1)
    return xp.where(stop > reach, math.nan, result)


def _in_parts(backend: Backend, f: Function, index: Array, size: int, arrays: list[Array]) -> Array:
    count = index.shape[0]
    parts = [partial(f, index[at : min(at + size, count)]) for at in range(0, count, size)]
    if len(parts) > 1 and any(map(backend.tracks, arrays)) and backend.can_recompute(arrays):
        return backend.xp.concat([backend.recomputed(part, *arrays) for part in parts])
    return backend.xp.concat([part(*arrays) for part in parts])


def _reach(window: Gathered) -> int:
    """How many offsets to look at. A traced bound that needs more gives NaN."""
    context = window.context
    samples = context.length - window.samples.start + 1
    if context.padding is None or window.edges.pads_once:
        return int(min(window.edges.reach, samples))
    return samples + _TRACED_PADS if window.edges.reach == math.inf else int(window.edges.reach)
