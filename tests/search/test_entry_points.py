"""What `optimize` and `falsify` promise of any problem, and what they refuse."""

import math
import pickle
import random
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.optimize import minimize

import stlx
from stlx import falsify, optimize, parse
from stlx.search.scale_at_leaves import scaled_at_leaves
from tests import reference
from tests.random_formulas import random_data, random_formula, random_modes, with_new_words

PHI = parse("eventually[0,4] x > 2 and always x < 3 and eventually[6,7] x < 0")
BOUNDS = np.full((8, 1), -1.0), 1.0
METHODS = pytest.mark.parametrize("method", ["gradient", "search"])


def walk(u):
    return {"x": stlx.namespace(u).cumulative_sum(u[..., 0], axis=-1)}


class Watched:
    """A simulator that lists the inputs of each run."""

    def __init__(self, simulate=walk, batched=True):
        self.simulate, self.batched, self.seen = simulate, batched, []

    def __call__(self, u):
        backend = stlx.backend.owner(u)
        values = np.array(u if backend is None else backend.to_host(backend.stop_gradient(u)))
        self.seen += list(values) if self.batched else [values]
        return self.simulate(u)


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


def test_jax_may_compile_the_simulator():
    import jax

    with stlx.use("jax"):
        plan = optimize(parse("eventually x > 2 and always x < 3"), jax.jit(walk), BOUNDS)
    assert isinstance(plan.inputs, jax.Array)
    assert plan.robustness > 0.49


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


def test_float32_inputs_stay_within_bounds_that_it_cannot_hold():
    simulate = Watched()
    with stlx.use("torch"):
        plan = optimize(parse("eventually x > 0"), simulate, ([[-0.1]] * 3, 0.1), method="search")
    assert plan.inputs.dtype == torch.float32
    assert 0.09999 < np.abs(np.array(simulate.seen, float)).max() <= 0.1


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
@pytest.mark.parametrize("bound", [0.8, 0.7, 1.0, 1 + 1e-12, 2 - 1e-12, 1e-6, 1e5])
def test_each_dtype_reaches_its_last_number_within_a_bound(dtype, bound):
    zeros = torch.zeros(2, dtype=dtype)
    for sign, bounds in (1, (zeros, bound)), (-1, (-bound, zeros)):
        bug = falsify(parse("always x == 0"), lambda u: u, bounds, budget=40)
        last = (sign * bug.inputs).max()
        assert last.dtype == dtype
        assert last.item() <= bound < torch.nextafter(last, last + math.inf).item()


@pytest.mark.parametrize("dtype", ["float16", "float32"])
def test_a_number_takes_the_dtype_of_the_other_bound(dtype):
    bug = falsify(parse("always x < 0.79"), lambda u: u, (np.zeros(2, dtype), 0.8))
    assert bug.inputs.dtype == dtype
    assert 0.79 < float(bug.inputs.max()) <= 0.8


def test_inputs_that_are_all_fixed_have_one_run():
    plan = optimize(parse("eventually x > 3"), walk, (np.full((8, 1), 0.5), 0.5))
    assert (plan.robustness, plan.simulations) == (1, 1)


def test_a_list_of_two_ranges_is_doubted():
    phi, ranges = parse("always x < 9"), [(0, 1), (2, 5)]
    with pytest.warns(stlx.StlxWarning, match=r"np\.transpose\(bounds\).*tuple\(bounds\)"):
        assert falsify(phi, lambda u: u, ranges, budget=9).inputs[0] <= 2
    with warnings.catch_warnings(action="error"):
        falsify(phi, lambda u: u, tuple(ranges), budget=9)
        assert falsify(phi, lambda u: u, tuple(np.transpose(ranges)), budget=9).inputs[0] <= 1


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


def test_moving_the_weights_down_keeps_the_exact_robustness():
    for seed in range(60):
        rng = random.Random(seed)
        phi = stlx.scale(with_new_words(rng, random_formula(rng, integral=False)), stlx.param("w"))
        data, params = random_data(rng, 9) | {"mode": random_modes(rng, 9)}, {"w": 3}
        moved = scaled_at_leaves(phi)
        expected = reference.trace(phi, data, params=params)
        np.testing.assert_allclose(moved.trace(data, params=params), expected, err_msg=str(phi))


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


@METHODS
def test_a_run_that_gives_nan_is_counted_skipped_and_warned_of(method):
    def simulate(u):
        return {"x": np.where(u[:, :1, 0] < 0, math.nan, walk(u)["x"])}

    watched = Watched(simulate)
    with pytest.warns(stlx.StlxWarning, match="runs gave NaN") as caught:
        bug = falsify(parse("always x > -9"), watched, BOUNDS, method=method, budget=900)
    count = sum(u[0, 0] < 0 for u in watched.seen)
    assert [str(each.message).split()[0] for each in caught] == [str(count)]
    assert (bug.satisfied, bug.robustness) == (True, pytest.approx(2, abs=0.2))
    with pytest.warns(stlx.StlxWarning, match="9 of 9 runs"):
        none = optimize(PHI, lambda u: math.nan * u[..., 0], BOUNDS, method=method, budget=9)
    assert (math.isnan(none.robustness), none.satisfied) == (True, False)


@METHODS
@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("calls", [0, 6])
def test_an_interruption_keeps_the_best_so_far(method, kind, calls):
    remaining, watched = [calls], Watched()

    def simulate(u):
        remaining[0] -= 1
        if remaining[0] < 0:
            raise kind
        return watched(u)

    with pytest.raises(kind) as caught:
        optimize(PHI, simulate, BOUNDS, method=method)
    best = caught.value.best
    assert (
        best.robustness == PHI.robustness(walk(np.array(watched.seen))).max() if calls else not best
    )


def test_a_simulator_may_reuse_a_buffer_and_write_to_its_inputs():
    buffer, times = np.empty((512, 8)), np.arange(8.0) ** 2

    def simulate(u):
        np.cumsum(u[..., 0], axis=1, out=buffer[: len(u)])
        u[:] = 7
        return {"x": buffer[: len(u)], "t": times, "level": np.full(8, 2.0), "name": "a run"}

    phi = parse("eventually[0,16] x > level and always x < 3")
    plan = optimize(phi, simulate, BOUNDS, method="search", times="t", budget=200)
    np.testing.assert_array_equal(plan.data["x"], walk(plan.inputs)["x"])
    assert (plan.data["t"].shape, plan.data["level"].shape, plan.data["name"]) == (
        (8,),
        (8,),
        "a run",
    )
    assert phi.robustness(plan.data, times="t") == plan.robustness
    again = pickle.loads(pickle.dumps(plan))
    assert (repr(again), again.inputs.tolist()) == (repr(plan), plan.inputs.tolist())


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


def test_a_network_in_the_simulator_is_left_as_it_was():
    layer = torch.nn.Linear(1, 1)
    plan = optimize(parse("always x > 0"), lambda u: layer(u)[..., 0], (-torch.ones(3, 1), 1))
    assert plan.robustness == pytest.approx((layer.weight.abs() + layer.bias).item())
    assert (layer.weight.grad, plan.data.requires_grad) == (None, False)


NO_GRADIENT = {
    "numpy": [
        lambda u: np.asarray(u)[..., 0],
        lambda u: np.round(u[..., 0], 0),
        lambda u: np.array([[math.sin(each) for each in row[:, 0]] for row in u]),
        lambda u: np.copyto(out := np.zeros(u.shape), u) or out[..., 0],
    ],
    "torch": [lambda u: u.numpy()[..., 0], lambda u: u.detach()[..., 0]],
    "jax": [lambda u: np.asarray(u)[..., 0]],
}


@pytest.mark.parametrize(
    ("backend", "simulate"), [(name, f) for name, each in NO_GRADIENT.items() for f in each]
)
def test_a_simulator_with_no_gradient_is_told_to_search(backend, simulate):
    phi = parse("always x > 0.5")
    with stlx.use(backend):
        with pytest.raises(stlx.BackendError, match=r'no gradient.*method="search"') as caught:
            optimize(phi, simulate, BOUNDS, budget=500)
        assert caught.value.best.simulations > 0
        assert optimize(phi, simulate, BOUNDS, method="search", budget=60).satisfied


@pytest.mark.parametrize(
    "cost",
    [
        lambda u, _: u.detach().square().sum((1, 2)),
        lambda u, _: u.detach().numpy().sum((1, 2)),
        lambda u, _: u.sum((1, 2)).tolist(),
        lambda u, _: (u > 0).sum((1, 2)),
    ],
)
def test_a_cost_with_no_gradient_is_told_to_search(cost):
    with pytest.warns(stlx.StlxWarning, match=r'`cost` has no gradient.*"search"') as caught:
        plan = optimize(PHI, walk, (torch.tensor(BOUNDS[0]), 1), cost=cost, budget=4000)
    assert (len(caught), plan.satisfied) == (1, True)


def test_a_cost_that_is_flat_at_its_least_is_not_doubted():
    def cost(u, data):
        return np.sum(np.maximum(np.abs(u) - 0.9, 0), axis=(1, 2))

    with warnings.catch_warnings(action="error"):
        plan = optimize(PHI, walk, BOUNDS, cost=cost, budget=4000)
    assert (plan.satisfied, np.abs(plan.inputs).max() <= 0.9) == (True, True)


@METHODS
def test_a_simulator_of_one_run_that_fails_on_a_batch_is_told_the_option(method):
    def simulate(u):
        stiffness, damping = u
        return [stiffness, damping]

    with pytest.raises(ValueError, match=r"(?s)unpack.*shape \(\d+, 2\).*batched=False"):
        falsify(PHI, simulate, (np.zeros(2), 1), method=method)
    with pytest.raises(ValueError, match="unpack") as caught:
        falsify(PHI, simulate, (np.zeros(3), 1), method=method, batched=False)
    assert not hasattr(caught.value, "__notes__")


def test_an_error_of_the_cost_is_not_laid_to_the_batch():
    with pytest.raises(ZeroDivisionError) as caught:
        optimize(PHI, walk, BOUNDS, cost=lambda u, data: 1 / 0)
    assert not hasattr(caught.value, "__notes__")


def test_a_flat_formula_is_no_fault_of_the_simulator():
    with pytest.warns(stlx.StlxWarning, match=r'no gradient.*method="search"'):
        assert not optimize(stlx.holds(parse("always x > 5")), walk, BOUNDS).satisfied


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


@pytest.mark.parametrize(
    ("progress", "is_terminal", "is_long", "shows"),
    [(True, 0, 0, 1), (None, 1, 1, 1), (None, 1, 0, 0), (None, 0, 1, 0), (False, 1, 1, 0)],
)
def test_the_bar(progress, is_terminal, is_long, shows, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: bool(is_terminal))
    monkeypatch.setattr("stlx.search.progress._PATIENCE", 0 if is_long else 1e9)
    falsify(parse("always x < 9"), walk, BOUNDS, budget=40, progress=progress)
    shown = capsys.readouterr().err
    assert "40 of at most 40 runs, robustness +1" in shown if shows else not shown
