"""Problems for a planner in closed loop, with other dynamics, units and operators."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import drive_among_obstacles as robot
import numpy as np

import stlx

Array = Any


@dataclass(frozen=True)
class ControlTask:
    phi: stlx.Formula
    simulate: Callable[[Array, Array], dict[str, Array]]
    bounds: tuple[Array, Array]
    dt: float
    steps: int
    start: Array
    measured: Callable[[Array], dict[str, Array]]
    plant: Callable[[Array, Array, np.random.Generator], Array]
    judge: stlx.Formula | None = None
    """What the finished run must meet, if the end of the run cuts some windows of `phi` short."""
    options: dict[str, Any] = field(default_factory=dict)

    def run(
        self, control: Callable[[dict[str, Array], Array], Array], seed: int
    ) -> dict[str, Array]:
        """`control` gives the next input, from the sample and the state."""
        state, rng, samples = np.array(self.start, float), np.random.default_rng(seed), []
        for _ in range(self.steps):
            samples.append(self.measured(state))
            state = self.plant(state, np.asarray(control(samples[-1], state)), rng)
        samples.append(self.measured(state))
        return {name: np.array([each[name] for each in samples]) for name in samples[0]}

    def planned(self, seed: int, **options: Any) -> dict[str, Array]:
        options = {"dt": self.dt, "seed": seed} | self.options | options
        planner = stlx.Planner(self.phi, self.simulate, self.bounds, **options)
        return self.run(lambda sample, state: planner.step(sample, state).inputs[0], seed)

    def is_met(self, data: dict[str, Array]) -> bool:
        return bool((self.phi if self.judge is None else self.judge).satisfied(data, dt=self.dt))


ERRAND = ControlTask(
    robot.PHI, robot.simulate, robot.BOUNDS, robot.DT, 70, np.zeros(4), robot.measured, robot.plant
)
ESCAPE = replace(
    ERRAND, start=[3.2, 0, 0, 0], judge=stlx.always(robot.is_clear, (0.6, np.inf)) & robot.ERRAND
)
"""It starts within an obstacle, which it cannot leave in less than two steps."""

_visits = [stlx.eventually(stlx.inside_ball(robot.p, (x, 0), 0.7), (0, 12)) for x in (0, 3)]
_clear = stlx.norm(robot.p - (1.5, 0)) > 0.4
PATROL = replace(
    ERRAND,
    phi=stlx.always(stlx.all_of([*_visits, _clear])),
    steps=200,
    judge=stlx.always(stlx.all_of(_visits), (0, 28)) & stlx.always(_clear),
)


def _heated(element: Array, air: Array, watts: Array) -> tuple[Array, Array]:
    """Ten seconds of an oven, whose element is slow to warm and to cool."""
    flow = 25 * (element - air)
    return element + 10 * (watts - flow) / 900, air + 10 * (flow - 6 * (air - 20)) / 3000


def _oven(watts: Array, state: Array) -> dict[str, Array]:
    temperatures = [(state[0] + 0 * watts[:, 0], state[1] + 0 * watts[:, 0])]
    for step in range(watts.shape[1]):
        temperatures.append(_heated(*temperatures[-1], watts[:, step]))
    return {"air": np.stack([air for _, air in temperatures[1:]], axis=1)}


OVEN = ControlTask(
    stlx.parse(
        "eventually[0,10min] always[0,3min] (176 < air < 184)"
        " and always (air < 188 and rate(air) < 0.55) and eventually[20min,21min] air < 100"
    ),
    _oven,
    (np.zeros(20), 3000),
    10.0,
    130,
    [20, 20],
    lambda state: {"air": state[1]},
    # The true element is a twentieth weaker than the model's.
    lambda state, watts, rng: np.array(_heated(*state, 0.95 * watts)) + rng.normal(0, 0.1, 2),
)


def _leader(time: Array) -> Array:
    """Its speed in km/h, which the follower is told in advance."""
    return 70 + 35 * np.sin(time / 4)


def _following(pedal: Array, state: Array) -> dict[str, Array]:
    speed = state[1] + 0.5 * 3.6 * np.cumsum(pedal, axis=-1)
    closing = speed - _leader(state[2] + 0.5 * np.arange(1, pedal.shape[-1] + 1))
    return {"gap": state[0] - 0.5 / 3.6 * np.cumsum(closing, axis=-1), "speed": speed}


def _follower(state: Array, pedal: Array, rng: np.random.Generator) -> Array:
    after = _following(pedal[None] + rng.normal(0, 0.1), state)
    return np.array([after["gap"][0], after["speed"][0], state[2] + 0.5])


_KEEPS_UP = "gap > 60 implies eventually[0,6] gap < 50"
_IS_SAFE = "always (gap > 0.3 * speed and 0 < speed < 110 and mean[-5,0](speed) < 100)"
CRUISE = ControlTask(
    stlx.parse(f"{_IS_SAFE} and always ({_KEEPS_UP})"),
    _following,
    (np.full(16, -4.0), 2.0),
    0.5,
    120,
    [40, 70, 0],
    lambda state: {"gap": state[0], "speed": state[1]},
    _follower,
    stlx.parse(f"{_IS_SAFE} and always[0,54] ({_KEEPS_UP})"),
    {"cost": lambda pedal, data: (pedal**2).sum(axis=1)},
)


def _flight(thrust: Array, state: Array) -> dict[str, Array]:
    """A drone in millimetres."""
    velocity = state[3:] + 0.1 * np.cumsum(thrust, axis=-2)
    return {"at": state[:3] + 0.1 * np.cumsum(velocity, axis=-2), "velocity": velocity}


def _drone(state: Array, thrust: Array, rng: np.random.Generator) -> Array:
    after = _flight(thrust[None] + rng.normal(0, 100, 3), state)
    return np.append(after["at"], after["velocity"])


_at, _velocity = stlx.signals("at velocity", dim=3)
_key, _shelf, _home = (
    stlx.inside_ball(_at, place, 300)
    for place in [(-2000, 2000, 1500), (4000, 0, 2000), (0, 0, 500)]
)
DRONE = ControlTask(
    stlx.until(_at[0] < 1000, _key)
    & stlx.eventually(_shelf & stlx.eventually(_home))
    & stlx.always((_at >= (-3000, -3000, 200)) & (_at <= (5000, 3000, 2500)))
    & stlx.always(stlx.norm(_velocity) < 2000),
    _flight,
    (np.full((20, 3), -3000.0), 3000.0),
    0.1,
    200,
    [0, 0, 500, 0, 0, 0],
    lambda state: {"at": state[:3], "velocity": state[3:]},
    _drone,
)


def _filled(valve: Array, state: Array) -> dict[str, Array]:
    """A tank in litres, by the minute. A pump feeds it, and a user draws on it for 5 in each 40."""
    minutes = state[1] + np.arange(1, valve.shape[-1] + 1)
    level = state[0] + np.cumsum(valve - np.where(minutes % 40 >= 35, 90, 5), axis=-1)
    return {"level": level, "pumping": (valve > 2) * 1.0, "drawn": (minutes % 40 >= 35) * 1.0}


def _tank(state: Array, valve: Array, rng: np.random.Generator) -> Array:
    after = _filled(valve[None], state)
    return np.array([after["level"][0] + rng.normal(0, 2), state[1] + 1, after["pumping"][0]])


TANK = ControlTask(
    stlx.parse(
        "always (100 < level < 800 and (drawn implies not pumping)"
        " and (fall(pumping) implies always[0,2] not pumping))"
    ),
    _filled,
    (np.zeros(24), 50),
    1.0,
    130,
    [300, 0, 0],
    lambda state: {"level": state[0], "pumping": state[2], "drawn": float(state[1] % 40 >= 35)},
    _tank,
)


def _swung(state: list[Array], push: Array) -> list[Array]:
    """A quarter of a second of a crane's trolley, and of its load on 6 m of rope."""
    place, speed, angle, turning = state
    speed, turning = speed + push / 4, turning - (9.81 * np.sin(angle) + push * np.cos(angle)) / 24
    return [place + speed / 4, speed, angle + turning / 4, turning]


def _load(state: Array) -> dict[str, Array]:
    return {"load": state[0] + 6 * np.sin(state[2]), "sway": np.degrees(state[2])}


def _crane(pushes: Array, state: Array) -> dict[str, Array]:
    states = [[each + 0 * pushes[:, 0] for each in state]]
    for step in range(pushes.shape[1]):
        states.append(_swung(states[-1], pushes[:, step]))
    return _load(np.stack(states[1:], axis=-1))


CRANE = ControlTask(
    stlx.parse(
        "always (abs(sway) < 8 and load < 21)"
        " and eventually[0,25] always[0,4] (abs(load - 20) < 0.3 and abs(sway) < 2)"
    ),
    _crane,
    (np.full(32, -1.0), 1.0),
    0.25,
    120,
    [0, 0, 0, 0],
    _load,
    lambda state, push, rng: np.array(_swung(list(state), push + rng.normal(0, 0.03))),
)

LOOPS = {
    "errand": ERRAND,
    "errand, from within an obstacle": ESCAPE,
    "patrol": PATROL,
    "oven": OVEN,
    "cruise control": CRUISE,
    "drone": DRONE,
    "tank": TANK,
    "crane": CRANE,
}
