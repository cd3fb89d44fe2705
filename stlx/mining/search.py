"""The two searches of `mine`. Each ends on the edge of the set where the formula holds."""

from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.mining.space import Space

_OVERSHOOT = 1.5
"""Times the step that would reach zero on a plane. So a start sees both sides as it closes in."""


class Found(NamedTuple):
    points: HostArray
    crossed: HostArray
    """The batch rows at whose point the formula holds, while it fails right beside it."""
    touched: HostArray
    """Those whose robustness is zero at their point, with no change of verdict in range."""
    inward: HostArray
    """For each column, the direction in which the formula holds."""


def by_bisection(space: Space) -> Found:
    """Along the diagonal from the corner of the box where it is easiest to hold to the hardest."""
    easiest = np.where(space.slopes > 0, space.high, space.low)
    hardest = np.where(space.slopes > 0, space.low, space.high)
    ever, throughout = space.holds(easiest), space.holds(hardest)
    crossed = ever & ~throughout
    inside, outside = _bisect(space, easiest, hardest, crossed)
    points = _pick(crossed, inside, _pick(throughout, hardest, easiest))
    touched = np.zeros_like(crossed)
    if not crossed.all():
        # An end of the range is the answer if the verdict changes just beyond it.
        outward = np.where(throughout[..., None], -space.slopes, space.slopes) * ~space.in_bound
        reach = np.sqrt(np.finfo(space.dtype).eps) * (np.abs(space.low) + np.abs(space.high))
        flips = space.holds(points + outward * reach) != throughout
        touched = ~crossed & flips & (space.robustness(points) == 0)
    crossed = crossed & _is_zero(space, inside, outside, np.inf)
    return Found(points, crossed, touched, np.broadcast_to(space.slopes, points.shape))


def by_descent(space: Space, starts: int, steps: int, tolerance: float | None) -> Found:
    """Each start descends on the size of the robustness; bisection closes its last crossing."""
    width = space.high - space.low
    batch_axes = [1] * (space.low.ndim - 1)

    def scattered(turn: int) -> HostArray:
        unit = _even_cover(starts, width.shape[-1], turn).reshape(starts, *batch_axes, -1)
        return _clipped(space, space.low + unit * width)

    points = scattered(0)
    size = _typical_size(space.robustness(points))
    inside, outside = _Nearest(points), _Nearest(points)
    schedule = zip(np.geomspace(3, 3000, steps), np.geomspace(0.25, 0.005, steps), strict=True)
    for turn, (sharpness, radius) in enumerate(schedule, 1):
        robustness, holds = space.robustness(points), space.holds(points)
        inside.offer(points, robustness, holds)
        outside.offer(points, robustness, ~holds)
        # In units of the box, so that no parameter's own unit matters.
        beta = np.minimum(sharpness / np.where(size > 0, size, 1), np.finfo(space.dtype).max / 2)
        slope = space.gradient(points, beta).astype(np.float64) * width
        steepness = np.linalg.norm(slope, axis=-1)
        length = np.minimum(_OVERSHOOT * np.abs(robustness) / steepness, radius)
        step = (np.where(holds, -length, length) / steepness)[..., None] * slope * width
        moved = _clipped(space, points + step)
        stuck = np.isnan(moved).any(axis=-1) | np.all(moved == points, axis=-1)
        points = _pick(stuck, scattered(turn), moved)

    share = float(np.finfo(space.dtype).eps) ** (2 / 3)
    zero = size * share if tolerance is None else tolerance
    within, without = inside.distance.min(axis=0), outside.distance.min(axis=0)
    saw_both = (within < np.inf) & (without < np.inf)
    crossed: Any = np.broadcast_to(saw_both, points.shape[:-1])
    held, failed = _bisect(space, inside.or_best(), outside.or_best(), crossed)
    crossed = crossed & _is_zero(space, held, failed, zero)
    first = np.argmax(crossed, axis=0)
    crossed = crossed.any(axis=0)
    held, failed = _of(held, first), _of(failed, first)

    if tolerance is None and not crossed.all():  # Or a wide range would make anything small.
        closest = _pick(within <= without, inside.best(), outside.best())
        zero = np.minimum(zero, _rounding(space, closest, share))
    nearest = _pick((within <= zero) | (within <= without), inside.best(), outside.best())
    touched = ~crossed & (np.minimum(within, without) <= zero) & (size > 0) & ~space.in_bound.any()
    inward = np.where(space.slopes != 0, space.slopes, np.sign(held - failed))
    return Found(_pick(crossed, held, nearest), crossed, touched, inward)


def at_time_zero(space: Space, found: Found) -> Found:
    """Time bounds of 0, where the formula holds even then. Nothing could be tighter."""
    if not np.all(space.on_samples & (space.slopes > 0)):
        return found
    at_once = np.all(space.low == 0, axis=-1) & space.holds(space.low)
    points = _pick(at_once, space.low, found.points)
    return found._replace(points=points, touched=found.touched | at_once)


def tightened(space: Space, found: Found) -> Found:
    """Each monotone parameter in turn, as far as it can go while the formula holds."""
    if len(space.slopes) == 1:
        return found
    points, crossed = found.points, found.crossed
    for column in np.flatnonzero(space.slopes):
        end = points.copy()
        end[..., column] = (space.low if space.slopes[column] > 0 else space.high)[..., column]
        points = _pick(crossed & space.holds(end), end, points)
        points, failed = _bisect(space, points, end, crossed)
        crossed = crossed & ~np.isnan(space.robustness(failed))
    return found._replace(points=points, crossed=crossed)


def snapped(space: Space, found: Found) -> Found:
    """Time bounds moved to the nearest sample's time at which the formula holds."""
    points = found.points
    for column in np.flatnonzero(space.on_samples):
        bound = points[..., column].astype(np.float64)
        waiting = found.crossed
        for direction in 0, found.inward[..., column].astype(int):
            trial = points.copy()
            trial[..., column] = space.context.clock.nearest(bound, direction)
            trial = _clipped(space, trial)
            taken = waiting & space.holds(trial)
            points = _pick(taken, trial, points)
            waiting = waiting & ~taken
    return found._replace(points=points)


def confirmed(space: Space, found: Found) -> Found:
    """Points at which a plain call of `satisfied` agrees, nudged inward if it rounds otherwise."""
    points = found.points
    eps = np.finfo(space.dtype).eps
    nudge = found.inward * eps * (np.abs(points) + eps * np.minimum(space.high - space.low, 1))
    for _ in range(np.finfo(space.dtype).nmant // 2):
        fails = found.crossed & ~space.holds(points, plain=True)
        if not fails.any():
            break
        points = _pick(fails, _clipped(space, points + nudge), points)
        nudge = 8 * nudge
    return found._replace(points=points, crossed=found.crossed & ~fails)


def _bisect(
    space: Space, inside: HostArray, outside: HostArray, active: HostArray
) -> tuple[HostArray, HostArray]:
    """Neighbouring floats, between points at which the formula holds and points where it fails."""
    digits = np.finfo(space.dtype)
    for turn in range(digits.nmant + digits.bits + 1):
        # Halving the distance keeps to the line, but is slow to reach a point far nearer to 0.
        middle = inside + (outside - inside) / 2
        middle = middle if turn < digits.nmant else _middle_float(inside, outside)
        active = active & np.any((middle != inside) & (middle != outside), axis=-1)
        if not active.any():
            break
        holds = space.holds(middle)
        inside = _pick(active & holds, middle, inside)
        outside = _pick(active & ~holds, middle, outside)
    return inside, outside


def _middle_float(a: HostArray, b: HostArray) -> HostArray:
    """With as many floats on either side. Subnormal ones count as 0, as they do under XLA."""
    integer = np.dtype(f"i{a.itemsize}")
    skipped = np.finfo(a.dtype).smallest_normal.view(integer) - 1
    i, j = (
        np.sign(x).astype(integer) * np.maximum(np.abs(x).view(integer) - skipped, 0)
        for x in (a, b)
    )
    rank = (i >> 1) + (j >> 1) + (i & j & 1)
    middle = np.sign(rank).astype(a.dtype) * (np.abs(rank) + skipped).view(a.dtype)
    return np.where(rank == i, a, np.where(rank == j, b, middle))


def _rounding(space: Space, points: HostArray, share: float) -> Any:
    """How far robustness moves as the points do by a `share` of themselves; at least that share."""
    moved = [space.robustness(_clipped(space, points * (1 + x))) for x in (share, -share)]
    return np.fmax.reduce(np.abs(moved - space.robustness(points)), initial=share)


def _is_zero(
    space: Space, inside: HostArray, outside: HostArray, tolerance: HostArray | float
) -> HostArray:
    """Whether the change of verdict between neighbours is not due to NaN, a pole or a jump."""
    above, below = space.robustness(inside), space.robustness(outside)
    if space.trend.may_jump:
        return (above <= tolerance) & ~np.isnan(below)
    return ~np.isnan(below) if space.in_bound.any() else np.isfinite(above)


class _Nearest:
    """For each start, the point with the robustness nearest to zero among those offered."""

    def __init__(self, points: HostArray) -> None:
        self.points = points
        self.distance = np.full(points.shape[:-1], np.inf)

    def offer(self, points: HostArray, robustness: HostArray, counts: HostArray) -> None:
        # An infinite robustness still beats having seen nothing.
        distance = np.minimum(np.abs(robustness, dtype=np.float64), np.finfo(np.float64).max)
        better = counts & (distance <= self.distance)
        self.points = _pick(better, points, self.points)
        self.distance = np.where(better, distance, self.distance)

    def best(self) -> Any:
        return _of(self.points, np.argmin(self.distance, axis=0))

    def or_best(self) -> HostArray:
        return _pick(self.distance < np.inf, self.points, self.best())


def _even_cover(count: int, dim: int, turn: int) -> Any:
    """Points of the unit box, others at each turn: multiples of a generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dim + 1))
    multiples = np.arange(turn * count, (turn + 1) * count)[:, None]
    return (0.5 + multiples * ratio ** -np.arange(1, dim + 1)) % 1


def _typical_size(robustness: HostArray) -> HostArray:
    """The median over the starts of each batch row's finite sizes above 0, or 0 if it has none."""
    counts = np.isfinite(robustness) & (robustness != 0)
    sizes = np.sort(np.where(counts, np.abs(robustness, dtype=np.float64), np.inf), axis=0)
    median = _of(sizes[..., None], counts.sum(axis=0) // 2)[..., 0]
    return np.where(counts.any(axis=0), median, 0)


def _pick(chosen: HostArray, these: HostArray, others: HostArray) -> HostArray:
    return np.where(np.asarray(chosen)[..., None], these, others)


def _of(points: HostArray, start: HostArray) -> Any:
    return np.take_along_axis(points, np.asarray(start)[None, ..., None], axis=0)[0]


def _clipped(space: Space, points: HostArray) -> HostArray:
    return np.clip(points, space.low, space.high).astype(space.dtype)
