"""Windows that are differentiable in their bounds, under `LogSumExp`.

A sample outside the interval by `d <= edge` enters the sum with weight `1 - d / edge`. The
samples inside are folded as usual, so only the few at the edges are gathered.
"""

import math

from stlx.backend import Array
from stlx.semantics.cells import Cell
from stlx.semantics.clocks import Uneven
from stlx.semantics.exponential import LogSumExpCell
from stlx.semantics.intervals import Bounds, samples_inside
from stlx.semantics.safe import safe_log
from stlx.semantics.scene import Scene
from stlx.semantics.uneven import Elapsed
from stlx.semantics.windows import Window


class SoftEdges(Window):
    def __init__(
        self, scene: Scene, rows: range, reads: range, bounds: Bounds, edge: float | None
    ) -> None:
        self.scene, self.rows, self.reads, self.bounds = scene, rows, reads, bounds
        self.edge, clock = scene.clock.step if edge is None else float(edge), scene.clock
        self._since = Elapsed(scene, clock) if isinstance(clock, Uneven) else self._steps_since

    def _steps_since(self, row: Array, index: Array) -> Array:
        return self.scene.floats(index - row) * self.scene.clock.step

    def fold(self, cell: Cell, *operands: Array) -> Array:
        assert isinstance(cell, LogSumExpCell)
        scene, xp, (f,), n = self.scene, self.scene.xp, operands, len(self.rows)
        low, high, row = self.bounds.low, self.bounds.high, scene.index(self.rows)
        inside = samples_inside(scene, self.rows, self.reads, self.bounds)

        # The entries of each sum lie along a new first axis.
        width = min(scene.clock.most_within(self.edge), scene.length)
        away = xp.reshape(scene.index(range(width)), (width, *[1] * (len(scene.batch) + 1)))
        before, after = (
            scene.spread(inside.first, n) - 1 - away,
            scene.spread(inside.stop, n) + away,
        )
        index = xp.concat([before, after])
        distance = xp.concat([low - self._since(row, before), self._since(row, after) - high])
        weights, enters = self._ramp(distance, xp.where(xp.isinf(high), low, high))
        exists = (index >= row) & (index < scene.end)
        weights = xp.where(exists & enters, weights, 0.0)

        # With nothing in reach, a window between two samples reads the earlier one.
        nothing = (inside.stop <= inside.first) & (inside.first < scene.end)
        nothing = nothing & ~xp.any(weights > 0, axis=0)
        earlier = index == (inside.stop if scene.clock.past else inside.first - 1)
        weights = xp.where(nothing & earlier & exists, 1.0, weights)

        values = [scene.gather_each(f, index - self.reads.start), inside.fold(cell, f)[None, ...]]
        all_weights = [weights, scene.full(1.0, (1, *scene.batch, n))]
        if scene.padding is not None:
            # The padding value takes over from the last sample as the start passes it.
            late = (low - self._since(row, scene.end - 1 + 0 * row)) / self.edge
            late = xp.where(inside.first < scene.end, 0.0, xp.where(late < 1, late, 1.0))
            values.append(scene.spread(self.padding(f), n)[None, ...])
            all_weights.append(scene.spread(late, n)[None, ...])
        return _weighted(scene, cell, xp.concat(values), xp.concat(all_weights))

    def _ramp(self, distance: Array, bound: Array) -> tuple[Array, Array]:
        """The weights, and which enter. At the foot of the ramp the slope is that of widening."""
        scene, xp = self.scene, self.scene.xp
        constant = scene.backend.stop_gradient
        slack = scene.clock.tolerance(xp, constant(bound) + self.edge, scene.precision) / self.edge
        weights = 1 - xp.where(xp.isfinite(distance), distance, 2 * self.edge) / self.edge
        at_foot = xp.abs(weights) <= slack
        return xp.where(at_foot, weights - constant(weights), weights), at_foot | (weights > 0)


def _weighted(scene: Scene, cell: LogSumExpCell, values: Array, weights: Array) -> Array:
    """The weighted LogSumExp along the first axis. A weight of 0 still gets its gradient."""
    xp, reduce = scene.xp, scene.xp.max if cell.exact.largest else scene.xp.min
    peak = reduce(xp.where(weights > 0, scene.backend.stop_gradient(values), *cell.neutral), axis=0)
    finite = xp.isfinite(values - peak)
    exponent = cell.beta * xp.where(finite, values - peak, 0.0)
    # Only an entry of weight 0 can be past the peak, and its gradient must stay finite.
    limit = math.log(xp.finfo(scene.dtype).max) / 3
    terms = xp.where(finite, weights * xp.exp(xp.where(exponent < limit, exponent, limit)), 0.0)
    return peak + safe_log(xp, xp.sum(terms, axis=0)) / cell.beta
