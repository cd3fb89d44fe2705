"""Failures whose chance is near 1e-7 and is known exactly: formula, simulator, noise and chance."""

import math

import numpy as np


def tail(deviations: float) -> float:
    return math.erfc(deviations / math.sqrt(2)) / 2


def _steady(**signals: np.ndarray) -> dict[str, np.ndarray]:
    return {name: x[:, None] * np.ones(2) for name, x in signals.items()}


EVENTS = {
    "the end of a walk": (
        "eventually[99,99] x < 52",
        lambda z: np.cumsum(z, axis=1),
        100,
        tail(5.2),
    ),
    "any of 50 samples": ("always x < 5.9", lambda z: z, 50, 1 - (1 - tail(5.9)) ** 50),
    "either side": ("abs(x) < 5.3", lambda z: _steady(x=z[:, 0]), 1, 2 * tail(5.3)),
    "out of a ball": (
        "x < 50",
        lambda z: _steady(x=np.sum(z**2, axis=1)),
        10,
        math.exp(-25) * sum(25**k / math.factorial(k) for k in range(5)),
    ),
    "two things at once": (
        "a < 3.4 or b < 340",
        lambda z: _steady(a=z[:, 0], b=100 * z[:, 1]),
        2,
        tail(3.4) ** 2,
    ),
    "whole numbers": ("x <= 20", lambda z: _steady(x=np.floor(4 * z[:, 0])), 4, tail(21 / 4)),
    "three ways, in other units": (
        "a < 5200 and b < 0.055 and c < 5.3",
        lambda z: _steady(a=1000 * z[:, 0], b=z[:, 1] / 100, c=z[:, 2]),
        3,
        tail(5.2) + tail(5.5) + tail(5.3),
    ),
    "two ways, under eventually": (
        "eventually always (a < 5200 and b < 0.055)",
        lambda z: _steady(a=1000 * z[:, 0], b=z[:, 1] / 100),
        2,
        tail(5.2) + tail(5.5),
    ),
    "two ways, one with a long tail": (
        "always (a < exp(5.2) and b < 5.5)",
        lambda z: _steady(a=np.exp(z[:, 0]), b=z[:, 1]),
        2,
        tail(5.2) + tail(5.5),
    ),
}
