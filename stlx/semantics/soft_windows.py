"""`LogSumExp` over a window with soft edges.

The samples inside are folded as usual, so only the few at the edges are gathered.
"""

import math
from dataclasses import replace

from stlx.arrays import Array
from stlx.semantics.clocks.soft import SoftEdges
from stlx.semantics.context import Context
from stlx.semantics.exponential import LogSumExpCell
from stlx.semantics.safe import safe_log
from stlx.semantics.windows import Gathered, Window

_LEAST_WEIGHT = 0.03
"""An entry that is about to enter has no more slope than it will have at this weight."""


def soft_fold(window: Window, edges: SoftEdges, cell: LogSumExpCell, f: Array) -> Array:
    context, xp, n = window.context, window.context.xp, len(window.samples)
    inside = Gathered(replace(context, padding=None), window.samples, window.reads, edges.inside)
    values = [context.gather_each(f, edges.nearby - window.reads.start)]
    weights = [edges.weights]
    values.append(inside.fold(cell, [f]).values[None, ...])
    weights.append(context.full(1.0, (1, *context.batch, n)))
    if context.padding is not None:
        values.append(context.spread(window.padding(f), n)[None, ...])
        weights.append(context.spread(edges.late, n)[None, ...])
    return _weighted(context, cell, xp.concat(values), xp.concat(weights))


def _weighted(context: Context, cell: LogSumExpCell, values: Array, weights: Array) -> Array:
    """The weighted LogSumExp along the first axis. A weight of 0 still gets its gradient."""
    xp = context.xp
    extreme = xp.max if cell.exact.largest else xp.min
    counted = xp.where(weights > 0, context.backend.stop_gradient(values), *cell.neutral)
    peak = extreme(counted, axis=0)
    finite = xp.isfinite(values - peak)
    exponent = cell.beta * xp.where(finite, values - peak, 0.0)
    # Only an entry of weight 0 can be past the peak. Its true slope grows with exp(exponent), but
    # lasts only until its weight is the inverse of that, so it gets the slope of a little later.
    limit = -math.log(_LEAST_WEIGHT)
    terms = xp.where(finite, weights * xp.exp(xp.where(exponent < limit, exponent, limit)), 0.0)
    return peak + safe_log(xp, xp.sum(terms, axis=0)) / cell.beta
