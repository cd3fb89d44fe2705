"""Edges that are differentiable in their bounds.

A sample outside the interval by `d <= edge` enters the window with weight `1 - d / edge`.
"""

from typing import Any, NamedTuple

from stlx.arrays import Array
from stlx.semantics.clocks import Even, Uneven
from stlx.semantics.clocks.edges import Bounds, Ranges
from stlx.semantics.layout import Layout


class SoftEdges(NamedTuple):
    inside: Ranges
    """The samples of weight 1."""
    nearby: Array
    """The few samples near either edge, along a new first axis."""
    weights: Array
    late: Array
    """The weight of the padding value."""


def soft_edges(
    clock: Even | Uneven,
    layout: Layout,
    samples: range,
    reads: range,
    bounds: Bounds,
    edge: Any,
) -> SoftEdges:
    xp, constant = layout.xp, layout.backend.stop_gradient
    edge = clock.step if edge is None else float(edge)
    low, high, now = bounds.low, bounds.high, layout.index(samples)
    inside = clock.inside(layout, samples, reads, bounds)
    elapsed = clock.elapsed(layout)

    width = min(clock.most_within(edge), layout.length)
    edge = edge if isinstance(edge, float) else layout.placed(edge, layout.dtype)
    away = xp.reshape(layout.index(range(width)), (width, *[1] * (len(layout.batch) + 1)))
    before = layout.spread(inside.first, len(samples)) - 1 - away
    after = layout.spread(inside.stop, len(samples)) + away
    index = xp.concat([before, after])
    exists = (index >= now) & (index < layout.end)
    distance = xp.concat([low - elapsed(now, before), elapsed(now, after) - high])
    weights = 1 - xp.where(xp.isfinite(distance), distance, 2 * edge) / edge

    # At the foot of the ramp the weight is 0, and its slope is that of widening.
    farthest = constant(xp.where(xp.isinf(high), low, high)) + edge
    at_foot = xp.abs(weights) <= clock.tolerance(xp, farthest, bounds.precision) / edge
    enters = exists & (at_foot | (weights > 0))
    weights = xp.where(enters, xp.where(at_foot, weights - constant(weights), weights), 0.0)

    # With nothing in reach, a window between two samples reads the earlier one.
    is_between = (inside.stop <= inside.first) & (inside.first < layout.end)
    is_empty = is_between & ~xp.any(weights > 0, axis=0)
    is_earlier = index == (inside.stop if clock.past else inside.first - 1)
    weights = xp.where(is_empty & is_earlier & exists, 1.0, weights)

    # The padding value takes over from the last sample as the start passes it.
    late = (low - elapsed(now, 0 * now + (layout.end - 1))) / edge
    late = xp.where(inside.first < layout.end, 0.0, xp.where(late < 1, late, 1.0))
    return SoftEdges(inside, index, weights, late)
