"""The field's benchmarks for planning and for falsification, written for stlx.

The planning problems are those of Kurtz and Lin's stlpy. The chasing cars are a port, by Euler
steps, of a model from the ARCH-COMP falsification category.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import stlx

Box = tuple[float, float, float, float]
"""Left, right, bottom and top."""

PUSH, WEIGHT = 0.5, 20
"""The most that an input may be, and the weight that keeps the limits from setting the margin."""

p, v = stlx.signals("p v", dim=2)


def inside(box: Box) -> stlx.Formula:
    left, right, bottom, top = box
    return stlx.inside_box(p, (left, bottom), (right, top))


@dataclass
class Planning:
    """A point mass in the plane, which starts at rest."""

    steps: int
    start: tuple[float, float]
    obstacles: list[Box]
    goals: list[list[Box]]
    """Of each list, one must be reached."""
    stays: list[Box] = field(default_factory=list)
    """One must be stayed in for five steps."""
    doors: dict[Box, Box] = field(default_factory=dict)
    """Each with its key."""
    speed: float = 1.0
    width: float = 10.0

    @property
    def phi(self) -> stlx.Formula:
        limits = stlx.inside_box(v, -self.speed, self.speed) & inside((0, self.width, 0, 10))
        parts = [stlx.always(stlx.scale(limits, WEIGHT))]
        parts += [stlx.always(~inside(box)) for box in self.obstacles]
        parts += [stlx.eventually(stlx.any_of(map(inside, boxes))) for boxes in self.goals]
        for door, key in self.doors.items():
            parts.append(stlx.until(~inside(door), inside(key), inclusive=False))
        if self.stays:
            stay = stlx.any_of(stlx.always(inside(box), (0, 5)) for box in self.stays)
            parts.append(stlx.eventually(stay, (0, self.steps - 5)))
        return stlx.all_of(parts)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.full((self.steps, 2), -PUSH), np.full((self.steps, 2), PUSH)

    def simulate(self, u: Any) -> dict[str, Any]:
        xp = stlx.namespace(u)
        velocity = xp.cumulative_sum(u, axis=1, include_initial=True)
        moved = xp.cumulative_sum(velocity[:, :-1, :], axis=1, include_initial=True)
        return {"p": xp.add(moved, xp.asarray(self.start, dtype=u.dtype)), "v": velocity}


_BLOCK, _GOAL = (3, 5, 4, 6), (7, 8, 8, 9)
PLANNING = {
    "reach": Planning(10, (1, 2), [_BLOCK], [[_GOAL]]),
    "either": Planning(20, (2, 2), [_BLOCK], [[_GOAL]], stays=[(1, 2, 6, 7), (7, 8, 4.5, 5.5)]),
    "narrow": Planning(
        25,
        (3, 3.6),
        [(2, 5, 4, 6), (5.5, 9, 3.8, 5.7), (4.6, 8, 0.5, 3.5), (2.2, 4.4, 6.4, 11)],
        [[_GOAL, (9.5, 10.5, 1.5, 2.5)]],
    ),
    "door": Planning(
        25,
        (6, 1),
        [
            (8, 15.01, -0.01, 4),
            (8, 15.01, 6, 10.01),
            (3.5, 5, -0.01, 2.5),
            (-0.01, 2.5, 4, 6),
            (3.5, 5, 7.5, 10.01),
        ],
        [[(14.1, 14.9, 4.1, 5.9)]],
        doors={(12.8, 14, 3.99, 6.01): (1, 2, 1, 2), (11.5, 12.7, 3.99, 6.01): (1, 2, 8, 9)},
        speed=2,
        width=15,
    ),
}


def targets(steps: int, layout: int) -> Planning:
    """Random squares. The start, and the centre of one of each pair, are 0.5 from the obstacle."""
    rng = np.random.default_rng(layout)
    while True:
        corner, pairs = rng.uniform(0, 9, 2), rng.uniform(0, 9, (5, 2, 2))
        are_clear = np.abs(pairs + 0.5 - (corner + 1)).max(axis=-1) >= 1.5
        if are_clear.any(axis=1).all() and np.abs((5, 2) - (corner + 1)).max() >= 1.5:
            goals = [[_square(each, 1) for each in pair] for pair in pairs]
            return Planning(steps, (5, 2), [_square(corner, 2)], goals)


def _square(corner: np.ndarray, side: float) -> Box:
    left, bottom = corner.tolist()
    return left, left + side, bottom, bottom + side


CARS_DT, CARS_BOUNDS = 0.05, (np.zeros((20, 2)), np.ones((20, 2)))
CARS = {
    "CC1": stlx.parse("G[0,100] y5 - y4 <= 40"),
    "CC2": stlx.parse("G[0,70] F[0,30] y5 - y4 >= 15"),
    "CC3": stlx.parse("G[0,80] (G[0,20] y2 - y1 <= 20 or F[0,20] y5 - y4 >= 40)"),
}


def chasing_cars(pedals: np.ndarray) -> dict[str, list[float]]:
    """One run of 100 s, from the throttle and the brake of the first car in each 5 s."""
    ahead, speed = [0.0], 0.0
    for throttle, brake in np.repeat(pedals, 100, axis=0).tolist():
        ahead.append(ahead[-1] + CARS_DT * speed)
        speed += CARS_DT * (-throttle - brake * speed)
    cars = [ahead]
    for start in 10.0, 20.0, 30.0, 40.0:
        cars.append(_following(cars[-1], start))
    return {f"y{number}": car for number, car in enumerate(cars, 1)}


def _following(ahead: list[float], y: float) -> list[float]:
    path, speed, mode = [y], 0.0, "keeping"
    for other in ahead[:-1]:
        gap = y - other
        if mode == "keeping":
            mode = "chasing" if gap >= 15 else "braking" if gap <= 5 else mode
        elif mode == "chasing":
            mode = "keeping" if gap <= 10 else mode
        elif gap >= 20:
            mode = "chasing"
        y += CARS_DT * (speed if mode == "keeping" else -speed)
        speed += CARS_DT * {"keeping": 0.0, "chasing": 1.0, "braking": -speed}[mode]
        path.append(y)
    return path
