"""Made-up problems, on which the defaults of `optimize` and `falsify` were not tuned."""

from typing import Any, NamedTuple

import numpy as np

import stlx
from stlx import always, eventually, inside_ball, parse


class Task(NamedTuple):
    phi: stlx.Formula
    simulate: Any
    bounds: tuple[Any, Any]
    dt: float = 1.0


def _running(x: Any) -> Any:
    return np.cumulative_sum(x, axis=1, include_initial=True)


def unicycle(u: Any) -> dict[str, Any]:
    heading = _running(0.2 * u[..., 1])[:, :-1]
    moves = 0.2 * u[..., :1] * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
    return {"p": _running(moves)}


def pendulum(torque: Any) -> dict[str, Any]:
    """It is too weak to lift itself, and so must swing."""
    angle, speed, heights = 0 * torque[:, 0, 0], 0.0, []
    for k in range(torque.shape[1]):
        speed = speed + 0.25 * (torque[:, k, 0] - np.sin(angle))
        angle = angle + 0.25 * speed
        heights.append(-np.cos(angle))
    return {"height": np.stack(heights, axis=1)}


def two_rooms(watts: Any) -> dict[str, Any]:
    """In kelvin, from a heater in the first."""
    first, second, temperatures = 288.0, 288.0, []
    for k in range(watts.shape[1]):
        flow = 0.15 * (first - second)
        first = first + 0.002 * watts[:, k, 0] - flow - 0.05 * (first - 278)
        second = second + flow - 0.05 * (second - 278) + 0 * first
        temperatures.append((first, second))
    return dict(
        zip("ab", [np.stack(x, axis=1) for x in zip(*temperatures, strict=True)], strict=True)
    )


def robots(u: Any) -> dict[str, Any]:
    """Four, which start on a circle."""
    paths = _running(u) + _CIRCLE
    return {f"r{k}": paths[:, :, k] for k in range(4)}


_CIRCLE = np.array([[2.0, 0], [0, 2], [-2, 0], [0, -2]])
_p, _robots = stlx.signal("p", dim=2), stlx.signals("r0 r1 r2 r3", dim=2)
_PAIRS = [(a, b) for k, a in enumerate(_robots) for b in _robots[:k]]
PLANS = {
    "a unicycle visits A, then B, round a disc (most 0.3)": Task(
        eventually(inside_ball(_p, (3, 2), 0.3) & eventually(inside_ball(_p, (-1, 2), 0.3)))
        & always(~inside_ball(_p, (1, 1.8), 0.8)),
        unicycle,
        (np.tile([0, -1.5], (50, 1)), [1.5, 1.5]),
    ),
    "a weak pendulum swings up and stays (most 0.1)": Task(
        parse("always[14,14.75] height > 0.9"), pendulum, (np.full((60, 1), -0.4), 0.4), 0.25
    ),
    "a heater in watts warms a far room in kelvin": Task(
        parse("always a < 299 and always[20,30] 292 < b < 295 and eventually[38,47] a < 288"),
        two_rooms,
        (np.zeros((48, 1)), 3000),
    ),
    "four robots swap places, 160 inputs (most 0.25)": Task(
        always(stlx.all_of(stlx.norm(a - b) > 1 for a, b in _PAIRS))
        & stlx.all_of(
            always(inside_ball(robot, -start, 0.25), (19, 20))
            for robot, start in zip(_robots, _CIRCLE, strict=True)
        ),
        robots,
        (np.full((20, 4, 2), -0.3), 0.3),
    ),
}


def spring(force: np.ndarray) -> dict[str, np.ndarray]:
    """It is lightly damped, so only a force at its own rhythm moves it far."""
    x, speed, path = np.zeros(len(force)), 0.0, []
    for push in np.repeat(force[..., 0], 5, axis=1).T:
        speed = speed + 0.2 * (push - x - 0.1 * speed)
        x = x + 0.2 * speed
        path.append(x)
    return {"x": np.stack(path, axis=1)}


def cruise(settings: np.ndarray) -> dict[str, np.ndarray]:
    """A car behind one that brakes: its speed, the gap, when and how hard, and its own lag."""
    speed, gap, when, braking, lag = settings.T
    ahead, push, gaps = speed, 0.0, []
    for k in range(150):
        wanted = np.clip(0.3 * (gap - 1.4 * speed - 5) + 0.7 * (ahead - speed), -7, 2)
        push = push + 0.1 * (wanted - push) / lag
        ahead = np.maximum(ahead - 0.1 * braking * (0.1 * k > when), 0)
        speed = np.maximum(speed + 0.1 * push, 0)
        gap = gap + 0.1 * (ahead - speed)
        gaps.append(gap)
    return {"gap": np.stack(gaps, axis=1)}


def tank(valves: np.ndarray) -> dict[str, np.ndarray]:
    return {"level": _running(valves[..., 0] - valves[..., 1])}


BUGS = {
    "a spring resonates": Task(parse("always abs(x) < 7"), spring, (np.full((30, 1), -1), 1), 0.2),
    "a cruise control closes its gap, 5 settings": Task(
        parse("always gap > 0"), cruise, ([10, 30, 0, 1, 0.2], [30, 80, 8, 7, 0.8]), 0.1
    ),
    "a level dwells in one narrow band, then another": Task(
        parse("not (always[8,11] 2.9 < level < 3.3 and always[20,23] -2.3 < level < -1.9)"),
        tank,
        (np.zeros((24, 2)), 1),
    ),
}
