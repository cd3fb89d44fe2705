"""`optimize` with `noise`, on problems whose chances and least costs are known exactly."""

import math
import pickle
import warnings

import numpy as np
import pytest
from scipy import stats

import stlx
from stlx import optimize, parse
from tests.search.walking import BOUNDS, PHI, walk

ARRIVES = parse("eventually[7,7] x > 3")
SPREAD = 0.3 * math.sqrt(8)
EVERY_METHOD = pytest.mark.parametrize("method", ["gradient", "search", "sample"])


def windy(u, z):
    return walk(u + 0.3 * z)


def effort(u, data):
    return stlx.namespace(u).sum(u[..., 0] ** 2, axis=-1)


def planned(phi=ARRIVES, simulate=windy, bounds=BOUNDS, **options):
    return optimize(phi, simulate, bounds, **{"noise": (8, 1), "cost": effort} | options)


def chance_of(plan, margin=0):
    return stats.norm.cdf((float(plan.inputs.sum()) - 3 - margin) / SPREAD)


@EVERY_METHOD
@pytest.mark.parametrize("chance", [0.95, pytest.param(0.5, marks=pytest.mark.sweep)])
def test_a_plan_has_its_chance_at_little_more_than_the_least_cost(method, chance):
    with warnings.catch_warnings(action="error"):
        plan = planned(chance=chance, method=method, budget=300_000)
    least = (3 + stats.norm.ppf(chance) * SPREAD) ** 2 / 8
    assert chance < chance_of(plan) < chance + 0.1 * math.sqrt(1 - chance)
    assert effort(plan.inputs, None) < 1.12 * least
    assert (plan.satisfied, plan.probability.verdict) == (True, "holds")
    assert plan.probability.value == pytest.approx(chance_of(plan), abs=0.01)
    np.testing.assert_allclose(plan.data["x"], walk(plan.inputs)["x"])
    assert plan.robustness == ARRIVES.robustness(plan.data)


@pytest.mark.sweep
def test_it_has_the_chance_on_nineteen_seeds_of_twenty():
    plans = [planned(seed=seed, budget=50_000) for seed in range(20)]
    assert sum(chance_of(plan) >= 0.95 and plan.satisfied for plan in plans) >= 19
    assert max(map(chance_of, plans)) < 0.99


@pytest.mark.parametrize("batched", [True, False])
def test_the_test_has_noise_of_its_own_and_all_is_within_the_budget(batched):
    seen = []

    def simulate(u, z):
        assert u.shape == z.shape
        assert np.abs(u).max() <= 1
        seen.extend(np.reshape(z, (-1, 8))[:, 0].tolist())
        return windy(u, z)

    plan = planned(simulate=simulate, batched=batched, method="search", budget=2000, chance=0.9)
    assert plan.simulations == len(seen) <= 2000
    *before, tested, _ = np.split(seen, np.array([-400, 0]) - (2 if batched else 1))
    assert plan.probability.simulations == len(set(tested) - set(*before)) == 400
    assert plan.satisfied
    assert chance_of(plan) > 0.9


def test_gradients_through_one_run_at_a_time():
    plan = planned(batched=False, budget=1500, chance=0.8)
    assert plan.satisfied
    assert 0.8 < chance_of(plan) < 0.999


def test_a_chance_that_is_out_of_reach_is_not_satisfied():
    plan = planned(bounds=(BOUNDS[0], 0.5), budget=50_000)
    assert (plan.satisfied, plan.robustness > 0) == (False, True)
    assert plan.probability.low < chance_of(plan) < plan.probability.high < 0.95
    assert plan.inputs.min() > 0.49


def test_a_margin_is_kept_with_that_chance():
    assert 0.95 < chance_of(planned(margin=1, budget=100_000), margin=1) < 0.98


def test_with_no_cost_it_seeks_the_safest():
    plan = planned(PHI, lambda u, z: walk(u + 0.1 * z), cost=None, budget=100_000)
    assert plan.satisfied
    assert plan.probability.value > 0.98


def test_flags_alone():
    plan = planned(parse("eventually[7,7] holds(x > 3)"), method="search", budget=200_000)
    assert 0.95 < chance_of(plan) < 0.975


def test_a_cheap_way_that_is_too_narrow_is_given_up():
    phi = parse("abs(x - 1) < 0.17 or x > 3")  # The first holds in 91% of runs at best.
    options = {"noise": 2, "cost": lambda u, data: u, "method": "search", "budget": 100_000}
    plan = optimize(phi, lambda u, z: u[:, None] + 0.1 * z, (0, 5), **options)
    assert plan.satisfied
    assert 3.164 < plan.inputs < 3.22


@pytest.mark.sweep_on_jax
def test_on_each_backend(fw):
    if fw.name == "strict":
        pytest.skip("it has no gradients")
    like = fw.array(BOUNDS[0])

    def simulate(u, z):
        assert (type(z), z.dtype) == (type(like), like.dtype)
        return windy(u, z)

    plan = planned(simulate=simulate, bounds=(like, 1), budget=20_000, chance=0.9)
    assert plan.satisfied
    assert 0.9 < chance_of(plan) < 0.98
    assert fw.host(plan.inputs).shape == (8, 1)


def test_the_same_seed_gives_the_same_plan_which_pickles():
    first, again, other = (planned(method="sample", budget=5000, seed=k) for k in (0, 0, 1))
    again = pickle.loads(pickle.dumps(again))
    assert first.inputs.tolist() == again.inputs.tolist() != other.inputs.tolist()
    assert str(first.probability) == str(again.probability)


def test_runs_that_give_nan_fail():
    def fragile(u, z):
        return windy(u, np.where(z[:, :1] > 2.5, math.nan, z))

    with pytest.warns(stlx.StlxWarning, match="gave NaN, and count as failures"):
        plan = planned(simulate=fragile, method="sample", budget=100_000)
    assert plan.satisfied
    assert plan.probability.high < 1 - stats.norm.sf(2.5)


def test_an_interruption_keeps_the_latest_inputs(capsys):
    calls = iter(range(3))

    def simulate(u, z):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return windy(u, z)

    with pytest.raises(KeyboardInterrupt) as caught:
        planned(simulate=simulate, progress=True)
    best = caught.value.best
    assert (best.inputs.shape, best.satisfied, best.probability) == ((8, 1), False, None)
    assert capsys.readouterr().err.endswith("of at most 1,000,000 runs, searching\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": None, "chance": 0.9}, "`noise` is the shape"),
        ({"chance": 95}, "`chance`.*0.95 for 95%"),
        ({"budget": 300}, "chance of 0.95 takes a `budget` of at least 360"),
        ({"chance": 1 - 1e-7}, r"chance of 0\.9999999 takes a `budget` of at least 184,"),
        ({"cost": lambda u, data: 0.0}, "`cost` gives one number for each run"),
        ({"cost": lambda u, data: u[:, 0, 0] * math.nan, "budget": 999}, "`cost` gave NaN"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(stlx.SignalError, match=message):
        planned(**options)


def test_a_planner_refuses_noise():
    with pytest.raises(stlx.SignalError, match="no `noise` or `chance`"):
        stlx.Planner(PHI, windy, BOUNDS, noise=(8, 1))
