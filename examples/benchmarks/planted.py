"""Random formulas of each shape, planted as the labels of random walks."""

from collections.abc import Callable

import numpy as np

import stlx

SAMPLES = 50
SHAPES = {
    "always": "always[{a},{b}] x > {c}",
    "eventually": "eventually[{a},{b}] y < {c}",
    "rate": "always[{a},{b}] rate(x) < {c}",
    "band": "always[{a},{b}] (x > -{c} and x < {c})",
    "a visit to a band": "eventually[{a},{b}] (x > {d} and x < {c})",
    "eventually always": "eventually[{a},{b}] always[0,{w}] x > {c}",
    "always eventually": "always[{a},{b}] eventually[0,{w}] y > {c}",
    "response": "always (x > {d} implies eventually[0,{w}] y > {c})",
    "until": "x < 3 + {d} until[0,{b}] y > {c}",
    "flag": "always (on implies eventually[0,{w}] x > {c})",
    "mode": 'always[{a},{b}] (mode == "B" implies y < {c})',
    "and": "always[{a},{b}] x > -{d} and eventually[{w},{b}] y > {c}",
    "or": "eventually[{a},{b}] x > 2 + {d} or always[{w},{b}] y < {c}",
    "three": "(always[0,{a}] x > -{d} and eventually[{a},{b}] y > {c}) or eventually x > 6 + {d}",
}


def walks(rng: np.random.Generator, count: int) -> dict[str, np.ndarray]:
    x, y = np.cumsum(rng.normal(size=(2, count, SAMPLES)), axis=-1)
    switches = np.cumsum(rng.random((2, count, SAMPLES)) < 0.08, axis=-1)
    modes = np.array(["A", "B", "C"])[switches[1] % 3]
    return {"x": x, "y": y, "on": switches[0] % 2 == 1, "mode": modes}


def planted(shape: str, rng: np.random.Generator) -> stlx.Formula:
    """Its numbers are drawn until 30% to 70% of walks satisfy it."""
    trial = walks(rng, 500)
    while True:
        start = rng.integers(1, 25)
        times = {"a": start, "b": start + rng.integers(8, 25), "w": rng.integers(2, 9)}
        levels = {"c": round(rng.uniform(-9, 9), 2), "d": round(rng.uniform(0.5, 4), 2)}
        phi = stlx.parse(SHAPES[shape].format(**times, **levels))
        if 0.3 < phi.satisfied(trial).mean() < 0.7:
            return phi


def recovered(shape: str, seed: int, report: Callable[..., object] = lambda *_: None) -> float:
    """The accuracy on fresh walks of what is learnt from 1,000, with 5% of the labels flipped."""
    rng = np.random.default_rng([seed, list(SHAPES).index(shape)])
    phi, seen, fresh = planted(shape, rng), walks(rng, 1000), walks(rng, 4000)
    found = stlx.learn(seen, phi.satisfied(seen) ^ (rng.random(1000) < 0.05)).formula
    report(phi, found)
    return float(np.mean(found.satisfied(fresh) == phi.satisfied(fresh)))
