"""`method="rare"`, against chances that are known in closed form."""

import math
import pickle
import warnings

import numpy as np
import pytest

import stlx
from examples.benchmarks.rare_events import EVENTS, tail
from stlx import parse


def rare(text, simulate=lambda z: z, noise=2, **options):
    return stlx.probability(parse(text), simulate, noise=noise, method="rare", **options)


def pair(z):
    return {"a": z[:, :1] * np.ones(2), "b": z[:, 1:] * np.ones(2)}


@pytest.mark.parametrize("seeds", [1, pytest.param(10, marks=pytest.mark.sweep)])
@pytest.mark.parametrize("name", EVENTS)
def test_it_is_within_a_factor_of_two(name, seeds):
    *problem, chance = EVENTS[name]
    with warnings.catch_warnings(action="error"):
        results = [rare(*problem, seed=seed) for seed in range(seeds)]
    assert np.mean([chance / 2 < found.failure < 2 * chance for found in results]) >= 0.9
    assert np.mean([found.low < 1 - chance < found.high for found in results]) >= 0.8
    for found in results:
        assert found.simulations <= 100_000
        assert 1 - found.low < 5 * (1 - found.high)
        assert not parse(problem[0]).satisfied(found.worst)


def test_a_chance_that_one_less_it_would_lose_and_a_budget_that_buys_a_narrower_interval():
    first, longer = (rare("x < 9", budget=budget) for budget in (250_000, 1_000_000))
    assert (longer.value, longer.failure) == (1, pytest.approx(tail(9), rel=0.35, abs=0))
    assert first.simulations < 250_000 < 750_000 < longer.simulations
    assert "fails with a chance of about 1" in str(pickle.loads(pickle.dumps(longer)))


def test_a_common_failure_is_simply_sampled():
    with warnings.catch_warnings(action="error"):
        found = rare("x < 1", budget=5000)
    plain = stlx.probability(parse("x < 1"), lambda z: z, noise=2, budget=5000)
    assert (found.value, found.low, found.high) == (plain.value, plain.low, plain.high)


@pytest.mark.parametrize(("claim", "verdict"), [(1e-5, "holds"), (1e-9, "violated")])
def test_a_claim(claim, verdict):
    assert rare("x < 5.2", at_least=1 - claim).verdict == verdict


def test_the_margin_comes_from_the_independent_runs():
    assert 5.2 - 1.75 < rare("x < 5.2", confidence=0.999).margin(0.95) < 5.2 - 1.645


@pytest.mark.parametrize(
    ("text", "simulate", "reason", "chance"),
    [
        ("x", lambda z: z < 5.2, "flat", tail(5.2)),
        ("holds(x < 5.2)", lambda z: z, "flat", tail(5.2)),
        ("x < 1", lambda z: np.maximum(z - 5, 0), "flat", tail(6)),
        ("x < 4", lambda z: np.minimum(z, 3), "flat", 0),
        ("x < 8", lambda z: z, "budget ended", tail(8)),
        ("x < 2", np.tanh, "budget ended", 0),
    ],
)
def test_where_no_failure_is_reached_it_gives_only_a_bound(text, simulate, reason, chance):
    with pytest.warns(stlx.StlxWarning, match=f"{reason}.*no estimate"):
        found = rare(text, simulate, at_least=1 - 1e-14)
    assert math.isnan(found.value)
    assert math.isnan(found.failure)
    assert 1 - 1e-4 < found.low < 1 - chance <= found.high == 1
    assert (found.verdict, found.simulations) == ("unknown", 100_000)
    assert "no estimate" in str(found)


def test_flags_that_fail_often_enough_are_sampled():
    with pytest.warns(stlx.StlxWarning, match="flat.*plain sampling"):
        found = rare("holds(x < 3)", confidence=0.999)
    assert found.low < 1 - tail(3) < found.high < found.low + 0.001


def test_a_part_that_cannot_be_followed_is_named():
    with pytest.warns(stlx.StlxWarning, match=r"`always holds\(b < 5\)` is flat.*leaves out"):
        rare("always (a < 5.2 and holds(b < 5))", pair)


def test_one_run_at_a_time_of_any_length():
    def simulate(z):
        return {"a": np.full(2 + (z[1] > 0), z[0]), "b": np.full(2 + (z[1] > 0), z[1] / 100)}

    found = rare("a < 2.5 and b < 0.025", simulate, batched=False, budget=4000)
    assert found.failure == pytest.approx(2 * tail(2.5), rel=0.6)


def test_an_interruption_between_levels_keeps_the_bound():
    count = 0

    def simulate(z):
        nonlocal count
        count += len(z)
        if count > 65_000:
            raise KeyboardInterrupt
        return z

    with pytest.raises(KeyboardInterrupt) as caught:
        rare("x < 8", simulate)
    assert math.isnan(caught.value.best.value)
    assert 1 - 1e-5 < caught.value.best.low < 1 - 1e-7
