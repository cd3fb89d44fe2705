"""`Planner`, against the offline semantics and on small problems with known answers."""

import copy
import logging
import pickle
import random
from contextlib import suppress

import numpy as np
import pytest

import stlx
from stlx import FormulaError, Planner, SignalError, parse
from tests.random_formulas import MODES, random_formula, with_measures
from tests.recurrent.test_against_trace import random_requirement
from tests.recurrent.test_nested import NAMED

HORIZON = 6
BOUNDS = np.full(HORIZON, -1.0), 1.0


def walk(inputs, x):
    return {"x": x + stlx.namespace(inputs).cumulative_sum(inputs, axis=-1)}


def driven(text, steps, x=0.0, noise=0.0, bounds=BOUNDS, simulate=walk, **options):
    """The path of a point that moves by its input."""
    planner, rng, path = (
        Planner(parse(text), simulate, bounds, **options),
        np.random.default_rng(0),
        [x],
    )
    for _ in range(steps):
        path.append(
            path[-1]
            + float(planner.step({"x": path[-1]}, path[-1]).inputs[0])
            + noise * rng.normal()
        )
    return np.array(path)


def as_signals(inputs):
    """Rounded, so that a robustness is often 0."""
    values = np.round(2 * inputs[..., :3]) / 2
    modes = np.array(MODES)[(inputs[..., 3] + 1).astype(int)]
    return {"x": values[..., 0], "y": values[..., 1], "z": values[..., 2], "mode": modes}


def joined(samples, data):
    batch = data["x"].shape[:-1]
    before = {name: np.array([each[name] for each in samples]) for name in data}
    return {
        name: np.concatenate([np.broadcast_to(x, (*batch, len(samples))), data[name]], axis=-1)
        for name, x in before.items()
    }


@pytest.mark.parametrize("seed", range(4))
def test_the_result_is_exact_for_the_past_followed_by_the_plan(seed):
    rng, draw = random.Random(seed), np.random.default_rng(seed)
    for round_ in range(12):
        measured = with_measures(rng, random_formula(rng, 1, unbounded=False), unbounded=False)
        phi = [random_requirement(rng, 0.5, True), parse(rng.choice(NAMED)), measured][round_ % 3]
        if "integral" in str(phi) and ("holds" in str(phi) or "mode" in str(phi)):
            continue  # A sum of flags is mostly NaN, which is an error.
        options = {
            "dt": 0.5,
            "padding": rng.choice(["last", "truncate", *[0.25] * (round_ % 3 != 1)]),
        }
        planner, samples = Planner(phi, as_signals, (-np.ones((3, 4)), 1), budget=12, **options), []
        for _ in range(9):
            samples.append(as_signals(draw.uniform(-1, 1, 4)))
            plan = planner.step(samples[-1])
            whole = joined(samples, plan.data)
            np.testing.assert_allclose(
                plan.robustness, phi.robustness(whole, **options), 0, 1e-9, True, phi
            )
            assert plan.satisfied == phi.satisfied(whole, **options), phi
            np.testing.assert_equal(plan.data, as_signals(plan.inputs))


def test_if_any_run_meets_what_falls_due_then_the_plan_does():
    rng, draw, chances = random.Random(0), np.random.default_rng(0), 0
    for _ in range(300):
        phi, runs = random_formula(rng, 2, unbounded=False, integral=False), []
        if phi.horizon() > 12:
            continue

        def simulate(inputs, runs=runs):
            runs.append(inputs)
            return as_signals(inputs)

        planner, samples = Planner(phi, simulate, (-np.ones((12, 4)), 1), budget=9), []
        for _ in range(2):
            samples.append(as_signals(draw.uniform(-1, 1, 4)))
            runs.clear()
            plan = planner.step(samples[-1])
            holds = phi.satisfied(joined(samples, as_signals(np.concatenate(runs))))
            assert plan.satisfied == holds.any(), phi
            chances += holds.any() and not holds.all()
    assert chances > 40


@pytest.mark.parametrize(
    ("text", "steps"),
    [
        ("eventually[0,25] x > 20", 25),
        ("not always[0,25] x <= 20", 25),
        ("always[24,30] 20 < x < 21", 30),
        ("always[24,inf] 20 < x < 21", 30),
        ("eventually (x > -3 and x > -2 and x > -1 and x > 20)", 25),
        ("eventually[0,25] always[0,3] 20 < x < 21", 28),
        ("eventually (x > 10 and eventually x < -10)", 40),
        ("eventually[0,15] (x > 10 and eventually[0,25] x < -10)", 40),
        ("eventually x > 10 and eventually x < -12", 45),
        ("(x > -1 until[0,20] x > 15) and eventually[0,45] x < -5", 45),
        ("eventually x > 3 and always (x > 3 implies eventually x < -9)", 30),
        ("always[0,40] (eventually[0,18] x > 4 and eventually[0,18] x < -3)", 58),
        ("always (x > 2 implies always[0,9] x > 2) and eventually[0,9] holds(x > 4)", 20),
    ],
)
def test_it_makes_progress_on_what_falls_due_beyond_the_horizon(text, steps):
    assert parse(text).satisfied(driven(text, steps), padding="truncate")


@pytest.mark.parametrize(
    "safe",
    [
        "always x < 1",
        "always[0,30] x < 1",
        "not eventually x >= 1",
        "always (x < 1 and eventually x < 0)",
        "x < 1 until x < -50",
        "always historically[0,8] x < 1",
    ],
)
def test_a_violation_that_is_over_is_forgiven(safe):
    path = driven(f"({safe}) and always[12,20] x > 0 and always[8,8] x < -1", 20, x=3.5)
    assert (path[3:].max() < 1, path[8] < -1, path[12:].min() > 0) == (True, True, True)


def test_a_near_miss_flattens_nothing_and_the_margin_is_kept():
    assert driven("always x > 0", 8, x=1e-3, margin=0.75)[1:].min() >= 0.75


def test_an_alternative_that_has_failed_is_not_forgiven():
    assert driven("(always x < 0) or (always[4,inf] x > 3)", 9, x=0.5)[4:].min() > 3


def test_it_leaves_room_for_the_errors_that_it_has_seen():
    def cost(inputs, data):
        return data["x"].sum(axis=1)

    exact, noisy = (driven("always x > 0", 80, 4.0, noise, cost=cost)[10:] for noise in (0, 0.1))
    assert 0 < exact.min() <= exact.mean() < 0.05
    assert 0 < noisy.min() <= noisy.mean() < 0.6


def test_no_unit_matters():
    def path(unit):
        phi = parse(f"always y < {4 * unit} and eventually[0,12] x > 3 and eventually x < -8")

        def simulate(inputs, x):
            return {"x": (ahead := walk(inputs, x)["x"]), "y": unit * ahead}

        planner, path = Planner(phi, simulate, BOUNDS), [0.0]
        for _ in range(15):
            plan = planner.step({"x": path[-1], "y": unit * path[-1]}, path[-1])
            path.append(plan.data["x"][0])
        return path

    assert path(1) == path(2.0**20) == path(2.0**-20)


def test_if_no_plan_satisfies_it_gives_the_best_and_says_so():
    plan = Planner(parse("eventually[0,3] x > 5"), walk, BOUNDS).step({"x": 0}, 0.0)
    assert (plan.satisfied, plan.robustness, plan.simulations) == (False, -2, 768)


@pytest.mark.parametrize(
    "options",
    [{"method": "gradient"}, {"method": "search"}, {"batched": False, "budget": 90}],
    ids=str,
)
def test_the_options_of_optimize(options):
    text = "eventually[0,8] x > $goal and always x < 6"
    path = driven(text, 8, params={"goal": 5}, **{"budget": 150} | options)
    assert 5 < path.max() < 6


def test_it_starts_from_the_last_plan_moved_on_by_one():
    start = np.linspace(0, 1, HORIZON)
    planner = Planner(parse("always x > -1"), walk, BOUNDS, start=start)
    plans = [planner.step({"x": 0}, 0.0).inputs for _ in range(2)]
    planner.reset()
    plans.append(planner.step({"x": 0}, 0.0).inputs)
    np.testing.assert_allclose(plans, [start, [*start[1:], 1], start])


@pytest.mark.sweep_on_jax
def test_every_backend_and_a_function_of_its_own(fw):
    kind = type(fw.array([0.0]))

    def doubled(x):
        assert isinstance(x, kind)
        return 2 * x

    x = stlx.signal("x")
    for limit in 2 * x, stlx.apply(doubled, x):
        phi = stlx.eventually(x > 3, (0, 5)) & stlx.always(limit < 8)
        planner, now = Planner(phi, walk, (fw.array(BOUNDS[0], "float32"), 1.0), budget=60), 0.0
        for _ in range(3):
            plan = planner.step({"x": fw.array(now, "float32")}, now)
            now = float(fw.host(plan.data["x"])[0])
        assert (plan.satisfied, fw.host(plan.inputs).dtype) == (True, np.float32)


@pytest.mark.on_jax
def test_jax_compiles_nothing_after_the_first_steps(caplog):
    import jax

    phi = parse("always (eventually[0,18] x > 4 and eventually[0,18] x < -3)")
    planner, x = Planner(phi, jax.jit(walk), (jax.numpy.asarray(BOUNDS[0]), 1.0)), 0.0
    counts = []
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        for _ in range(30):
            x = float(np.asarray(planner.step({"x": x}, x).data["x"])[0])
            counts.append(caplog.text.count("Compiling"))
    assert counts[-1] == counts[2] > 0


def test_no_step_pauses_to_compile_a_loop(monkeypatch):
    waits = []
    monkeypatch.setattr("stlx_backends.numba.is_possible", waits.append)
    driven("always eventually[0,600] x > 50", 2)
    assert waits
    assert not any(waits)


def test_nothing_grows_with_the_past():
    batches = []

    def simulate(inputs, x):
        batches.append(inputs.shape)
        return walk(inputs, x)

    phi = parse("always (x > 1 implies eventually x < 0) and always once[0,5] x > 0")
    planner, sizes = Planner(phi, simulate, BOUNDS, budget=30), []
    for step in range(60):
        planner.step({"x": np.sin(step)}, np.sin(step))
        batches[:] = batches if step else []
        sizes.append(sum(np.size(x) for past in planner._pasts for x in past.state))
    assert (len({*sizes}), {*batches}) == (1, {(10, HORIZON)})


def broken(inputs, x):
    raise ZeroDivisionError("in the simulator")


@pytest.mark.parametrize(
    ("sample", "simulate", "error", "message"),
    [
        ({"x": np.nan}, walk, SignalError, "'x' is missing or NaN"),
        ({"x": None}, walk, SignalError, "x"),
        ({"x": [1, 2]}, walk, SignalError, r"one number, but .* \(2,\)"),
        ({"y": 1}, walk, SignalError, "'x'"),
        ({"x": -9}, broken, ZeroDivisionError, "in the simulator"),
        ({"x": -9}, lambda u, x: {"x": u[:, 1:]}, SignalError, r"each of the 6 .* \(5,\)"),
        ({"x": -9}, lambda u, x: {"x": u * np.nan}, SignalError, "gave NaN in the signal 'x'"),
    ],
)
def test_an_error_leaves_the_planner_as_it_was(sample, simulate, error, message):
    phi = parse("always x > -5 and eventually[0,20] x > 15")
    planner = Planner(phi, lambda inputs, own: own(inputs, 0.0), BOUNDS)
    planner.step({"x": 0}, walk)
    twin = copy.deepcopy(planner)
    with pytest.raises(error, match=message):
        planner.step(sample, simulate)
    ours, right = (vars(each.step({"x": 1}, walk)) for each in (planner, twin))
    np.testing.assert_equal(ours, right)


def test_an_interrupt_brings_the_best_so_far():
    calls = iter([walk, walk])

    def simulate(inputs):
        with suppress(StopIteration):
            return next(calls)(inputs, 0.0)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as raised:
        Planner(parse("eventually x > 9"), simulate, BOUNDS).step({"x": 0})
    assert raised.value.best.robustness == raised.value.best.data["x"].max() - 9


@pytest.mark.parametrize(
    ("text", "bounds", "options", "message"),
    [
        ("x > 0", (0, 1), {}, "its horizon"),
        ("x > 0", BOUNDS, {"times": [0, 1]}, "no `times`"),
        ("x > 0", BOUNDS, {"method": "mppi"}, "no method"),
        ("true", BOUNDS, {}, "reads no signal"),
        ("always[0,$b] x > 0", BOUNDS, {"params": {"b": 2}}, "parameter as a bound"),
        ("always next eventually x > 0", BOUNDS, {}, "is unbounded"),
    ],
)
def test_what_is_refused_before_any_work(text, bounds, options, message):
    with pytest.raises((SignalError, FormulaError), match=message):
        Planner(parse(text), broken, bounds, **options)


def test_a_planner_is_not_pickled():
    with pytest.raises(stlx.StlxError, match="cannot be pickled"):
        pickle.dumps(Planner(parse("x > 0"), walk, BOUNDS))


def test_sampling_serves_optimize_and_falsify():
    phi, bounds = parse("eventually x > 2 and always x < 3"), (np.zeros((8, 1)), 1)
    plan = stlx.optimize(phi, lambda u: walk(u[..., 0], 0), bounds, method="sample")
    bug = stlx.falsify(
        parse("always x < 7.9"), lambda u: walk(u[..., 0], 0), bounds, method="sample"
    )
    assert (plan.robustness, bug.satisfied) == (pytest.approx(0.5, abs=1e-3), False)
