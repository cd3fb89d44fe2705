"""How early `bounds()` settles a verdict, and that it is never early by mistake."""

import math
import random

import numpy as np
import pytest

import stlx
from stlx import Monitor, parse
from tests.random_formulas import random_data, random_formula, random_interval, random_times

INF = math.inf


@pytest.mark.parametrize(
    ("text", "samples", "expected"),
    [
        ("always eventually[0,1] x > 0", [1, -2, -3], [(-INF, INF), (-INF, 1), (-INF, -2)]),
        ("eventually x > 0", [-2, 3], [(-2, INF), (3, INF)]),
        ("not always[1,2] x > 0", [9, 2, 1], [(-INF, INF), (-2, INF), (-1, -1)]),
        ("x > 0 or eventually[0,9] x < 0", [4, -5], [(4, INF), (5, INF)]),
        ("always[0,9] x > 0", [1, math.nan], [(-INF, 1), (math.nan, math.nan)]),
        (
            "p > 0 until[2,3] q > 0",
            [{"p": p, "q": q} for p, q in [(3, -5), (2, -5), (4, -1), (4, 1)]],
            [(-INF, 3), (-INF, 2), (-1, 2), (1, 1)],
        ),
    ],
)
def test_bounds(text, samples, expected):
    monitor = Monitor(parse(text))
    assert monitor.bounds() == (-INF, INF)
    for sample, interval in zip(samples, expected, strict=True):
        monitor.update(sample)
        np.testing.assert_array_equal(monitor.bounds(), interval)


def test_bounds_allow_for_a_window_that_falls_between_samples():
    monitor = Monitor(parse("p > 0 until_exclusive[1,1] q > 0"))
    monitor.update({"p": 1, "q": 3}, 0)
    assert monitor.bounds() == (-INF, 3)
    assert monitor.update({"p": 0, "q": 0}, 2) == [(0, 3)]


@pytest.mark.parametrize(
    ("text", "padding", "on_steps", "on_times"),
    [
        ("always once x > 0", "last", (2, 2), (2, 2)),
        ("always once x > 0", -5, (2, 2), (2, 2)),
        ("eventually historically x > 3", "last", (-1, -1), (-1, -1)),
        ("always[0,5] once[0,5] x > 0", "last", (2, 2), (2, 2)),
        ("always[0,6] once[0,5] x > 0", "last", (-INF, 2), (-INF, 2)),
        ("always eventually[0,3] once x > 0", "truncate", (2, INF), (2, INF)),
        ("always (x < 0 implies once x > 1)", "last", (1, 2), (1, 2)),
        ("x > 0 until[0,4] historically x > 3", "last", (-1, -1), (-1, -1)),
        ("next once x > 0", 1, (1, INF), (1, INF)),
        ("next once x > 0", "truncate", (-INF, INF), (-INF, INF)),
        ("integral[0,3] once x > 0", "last", (8, INF), (2, INF)),
        ("integral[0,3] once x > 0", -1, (-1, INF), (-INF, INF)),
        ("eventually false", "last", (-INF, -INF), (-INF, -INF)),
    ],
)
def test_what_is_known_of_samples_to_come(text, padding, on_steps, on_times):
    for time, expected in (None, on_steps), (0.0, on_times):
        monitor = Monitor(parse(text), padding=padding)
        monitor.update({"x": 2}, time)
        assert monitor.bounds() == expected


def test_the_past_below_the_future_holds_the_value_wherever_the_stream_ends():
    for seed in range(150):
        rng = random.Random(seed)
        phi = random_formula(rng, rng.choice((1, 2)), future=False)
        for _ in range(rng.choice((1, 2))):
            other, interval = (
                random_formula(rng, 1, future=False),
                random_interval(rng, unbounded=False),
            )
            phi = rng.choice(
                [
                    *(
                        each(phi, interval)
                        for each in (stlx.always, stlx.eventually, stlx.integral)
                    ),
                    stlx.next(stlx.once(phi, interval)),
                    stlx.until(other, ~phi, interval, rng.random() < 0.5),
                ]
            )
        data, times = random_data(rng, 10), rng.choice((None, random_times(rng, 10)))
        padding = rng.choice(("last", "truncate", -0.75, 2.0))
        monitor = Monitor(phi, padding=padding)
        for count in range(1, 11):
            so_far = {name: x[:count] for name, x in data.items()}
            clock = None if times is None else times[:count]
            monitor.update(
                {n: x[-1] for n, x in so_far.items()}, None if clock is None else clock[-1]
            )
            value = phi.robustness(so_far, times=clock, padding=padding)
            low, high = monitor.bounds()
            assert math.isnan(value) or low - 1e-9 <= value <= high + 1e-9, f"{seed}: {phi}"
