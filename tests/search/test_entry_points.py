"""What `optimize` and `falsify` promise of any problem, and what they refuse."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.optimize import minimize

import stlx
from stlx import falsify, optimize, parse
from tests import reference
from tests.search.walking import BOUNDS, METHODS, PHI, Watched, walk


@METHODS
@pytest.mark.sweep_on_jax
def test_it_finds_the_best_on_every_backend(fw, method):
    simulate, bounds = Watched(), (fw.array(BOUNDS[0]), 1.0)
    plan = optimize(PHI, simulate, bounds, method=method)
    inputs = fw.host(plan.inputs)
    assert (plan.satisfied, type(plan.robustness)) == (True, float)
    assert 0.49 < plan.robustness <= 0.5
    assert plan.robustness == pytest.approx(reference.trace(PHI, walk(inputs))[0], abs=1e-12)
    fw.assert_close(plan.data["x"], walk(inputs)["x"])
    assert plan.simulations == len(simulate.seen)
    assert plan.robustness == pytest.approx(PHI.robustness(walk(np.array(simulate.seen))).max())


@METHODS
@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("budget", [1, 2, 7, 60, 333])
def test_the_budget_and_the_bounds_are_kept_and_a_seed_repeats(method, batched, budget):
    low, high = np.linspace(-1, 0.1, 8)[:, None], np.linspace(0.1, 0.1, 8)[:, None]
    results = []
    for seed in 3, 3, 4:
        simulate = Watched(batched=batched)
        options = {"method": method, "batched": batched, "budget": budget, "seed": seed}
        plan = optimize(PHI, simulate, (low, high), **options)
        seen = np.array(simulate.seen)
        assert 0 < plan.simulations == len(seen) <= budget
        assert ((low <= seen) & (seen <= high)).all()
        assert (plan.satisfied, plan.robustness) == (False, PHI.robustness(walk(plan.inputs)))
        results.append(seen.tolist())
    assert results[0] == results[1]
    assert results[0] != results[2] or budget < 3


def test_a_seed_repeats_whether_or_not_the_formula_has_run_before():
    phi = parse(str(PHI))
    first, again = [optimize(phi, walk, BOUNDS, budget=900).inputs.tolist() for _ in range(2)]
    assert first == again


@METHODS
@pytest.mark.parametrize(
    "text", ["always x > 9", "x > 1 and x < 0.5", "eventually x > 0 and false"]
)
def test_what_cannot_be_met_gives_the_best_found(method, text):
    plan = optimize(parse(text), walk, BOUNDS, method=method, budget=1500)
    best = {"always": -8, "x": -0.25, "eventually": -math.inf}[text.split()[0]]
    assert (plan.satisfied, plan.robustness) == (False, pytest.approx(best, abs=0.01))


@METHODS
def test_no_unit_changes_what_is_tried(method):
    """Powers of two scale without rounding, so the runs are the same to the last bit."""
    x, v = stlx.signals("x v")

    def found(of_input, of_x, of_v, of_formula):
        phi = stlx.eventually(x / of_x > 3) & stlx.always(abs(v / of_v) < 1.5)

        def simulate(u):
            speed = np.cumsum(u[..., 0] / of_input, axis=1)
            return {"v": of_v * speed, "x": of_x * np.cumsum(speed, axis=1)}

        bounds = of_input * BOUNDS[0], of_input
        plan = optimize(stlx.scale(phi, of_formula), simulate, bounds, method=method, budget=900)
        return [plan.robustness / of_formula, plan.simulations, *plan.inputs.ravel() / of_input]

    for units in (2**20, 1, 1, 1), (1, 2**-12, 2**9, 1), (1, 1, 1, 2**-20), (1, 1, 1, 2**20):
        np.testing.assert_allclose(found(*units), found(1, 1, 1, 1), atol=1e-6)


@METHODS
def test_falsify_stops_at_the_first_violation_and_otherwise_gives_the_nearest(method):
    simulate, phi = Watched(batched=False), parse("not always[3,7] 1 < x < 1.5")
    bug = falsify(phi, simulate, BOUNDS, method=method, batched=False)
    verdicts = phi.satisfied(walk(np.array(simulate.seen))).tolist()
    assert verdicts == [True] * (bug.simulations - 1) + [False]
    assert (bug.satisfied, bug.inputs.tolist()) == (False, simulate.seen[-1].tolist())
    nearest = falsify(parse("always x < 9"), walk, BOUNDS, method=method, budget=800)
    assert (nearest.satisfied, nearest.robustness) == (True, pytest.approx(1))


def test_a_robustness_of_zero_goes_by_the_verdict():
    bug = falsify(parse("always x < 8"), walk, BOUNDS)
    assert (bug.robustness, bug.satisfied, bug.simulations < 200) == (0, False, True)
    none = falsify(parse("always x <= 8"), walk, BOUNDS)
    assert (none.robustness, none.satisfied, none.simulations) == (0, True, 1000)


@pytest.mark.parametrize(("method", "excess"), [("gradient", 0.01), ("search", 0.1)])
def test_the_cheapest_with_a_margin_is_that_of_a_quadratic_program(method, excess):
    phi, weights = parse("always[3,3] x > 2 and always[7,7] x < 0"), np.linspace(1, 2, 8)

    def cost(u, data):
        return np.sum(weights * u[..., 0] ** 2, axis=-1) + 0.01 * np.sum(data["x"] ** 2, axis=-1)

    limits = {"type": "ineq", "fun": lambda u: [u[:4].sum() - 2.25, -u.sum() - 0.25]}
    best = minimize(lambda u: cost(u[:, None], walk(u[:, None])), np.zeros(8), constraints=limits)
    plan = optimize(phi, walk, BOUNDS, cost=cost, margin=0.25, method=method)
    assert plan.robustness >= 0.25
    assert best.fun - 1e-6 < cost(plan.inputs, plan.data) < best.fun * (1 + excess)


def test_a_margin_alone_is_enough_and_a_cost_alone_must_satisfy():
    enough = optimize(PHI, walk, BOUNDS, margin=0.1)
    assert enough.robustness >= 0.1
    assert enough.simulations < optimize(PHI, walk, BOUNDS).simulations / 2
    bounds = torch.tensor(BOUNDS[0]), 1
    cheap = optimize(PHI, walk, bounds, cost=lambda u, _: (u**2).sum(dim=(1, 2)))
    assert (cheap.satisfied, 0 < cheap.robustness < 0.01) == (True, True)
    short = optimize(PHI, walk, BOUNDS, margin=0.9, cost=lambda u, _: u[:, 0, 0], budget=3000)
    assert short.robustness == pytest.approx(0.5, abs=0.02)


@METHODS
def test_the_result_is_never_worse_than_the_start(method):
    start = np.array([0.7, 0.9, 0.9, -1, -1, -1, -0.3, 0.1])[:, None]
    for budget in 1, 40:
        plan = optimize(PHI, walk, (-1, 1), start=start, method=method, budget=budget)
        assert plan.robustness >= PHI.robustness(walk(start))
    assert falsify(~PHI, walk, (-1, 1), start=start, method=method).simulations == 1


@pytest.mark.parametrize("kind", ["frame", "timed"])
def test_one_run_may_bring_its_own_times(kind):
    def simulate(speed):
        times = np.linspace(0, 10, 5 + int(20 * speed))
        if kind == "timed":
            return {"x": stlx.timed(times, speed * times)}
        return pd.DataFrame({"x": speed * times}, pd.to_timedelta(times, "s"))

    bug = falsify(parse("not eventually[9.9,10] 6.1 < x < 6.2"), simulate, (0, 1), batched=False)
    assert (bug.satisfied, bug.inputs.shape) == (False, ())
    assert 0.61 < bug.inputs < 0.65


def test_the_gradient_method_takes_timed_signals_text_parameters_and_padding():
    phi = parse('eventually[0,9] always[0,2] (x > $low and x < 3 and mode == "on")')
    times = np.arange(8) / 2

    def simulate(u):
        return {"x": stlx.timed(times, walk(u)["x"]), "mode": stlx.timed([0, 1], ["off", "on"])}

    options = {"params": {"low": 2}, "padding": -math.inf}
    plan = optimize(phi, simulate, BOUNDS, **options)
    assert 0.49 < plan.robustness == phi.robustness(plan.data, **options)


BATCH_OF_8 = {"method": "search", "margin": -99}
"""The search ends after its first batch, which a value for each row would fit."""


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": (0, math.inf)}, r"\[0, inf\], not finite"),
        ({"bounds": ([0, math.nan], 1)}, r"at index 1 are \[nan, 1\], not finite"),
        ({"bounds": ([[0, 2]], 1)}, r"at index 0, 1 are \[2, 1\], reversed"),
        ({"bounds": (-1e308, 1e308)}, "too far apart"),
        ({"bounds": (np.zeros(3), np.ones(2))}, "broadcast to one shape"),
        ({"bounds": [(0, 1)] * 3}, r"a pair, \(low, high\)"),
        ({"bounds": (np.zeros(0), 1)}, "no inputs"),
        ({"bounds": ("a", 1)}, "real numbers"),
        ({"start": 2}, r"`start` is 2 at index 0, 0, outside"),
        ({"simulate": lambda u: {"X": u[..., 0]}}, "must return each signal.*Did you mean 'X'"),
        ({"simulate": lambda u: {"x": u[0, :, 0]}}, r"batch shape \(\).*batched=False"),
        ({"simulate": lambda u: {"x": u}}, r"batch shape \(\d+, 8\).*\(N, T\)"),
        ({"simulate": lambda u: {"x": u[..., 0].T}}, r"batch shape \(8,\)"),
        ({"simulate": lambda u: u.T, "batched": False}, r"one run, but.*\(1,\)"),
        ({"simulate": lambda u: None}, "returned None"),
        ({"simulate": BOUNDS}, "a function"),
        ({"cost": lambda u, data: np.sum(u)}, r"one number for each run.*shape \(\)"),
        ({"cost": 1}, "`cost` is a function"),
        ({"margin": math.nan}, "`margin`"),
        ({"method": "gradeint"}, "Did you mean 'gradient'"),
        ({"budget": 0}, "`budget`"),
        ({"budget": 2.5}, "`budget`"),
        ({"seed": -1}, "`seed`"),
        ({"batched": "no"}, "`batched`"),
        ({"dt": 0, "simulate": print}, "`dt`"),
        ({"phi": parse("x > $c"), "simulate": print}, "'c' has no value"),
        ({"phi": parse("x > $c"), "params": {"c": [[1], [2]]}, "budget": 1}, "parameter one value"),
        ({"phi": parse("x > $c"), "params": {"c": [1] * 8}} | BATCH_OF_8, "parameter one value"),
        ({"times": np.arange(64).reshape(8, 8)} | BATCH_OF_8, "`times`, so give it one axis"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(stlx.SignalError, match=message):
        optimize(**{"phi": PHI, "simulate": walk, "bounds": BOUNDS} | change)


def test_a_doubt_is_voiced_once_and_ordinary_use_raises_none():
    with pytest.warns(stlx.StlxWarning, match="units of time") as caught:
        optimize(parse("eventually[0,2s] x > 0"), walk, BOUNDS, budget=300)
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        optimize(PHI, walk, BOUNDS, budget=300)
