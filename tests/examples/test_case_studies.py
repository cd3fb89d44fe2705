"""Each case study's stated outcome, under exact semantics.

The tests marked `sweep` run each script as it is by default, and the last study over many seeds.
"""

import jax
import numpy as np
import pytest
import torch

import stlx

SEEDS = pytest.mark.parametrize("seed", [1, 2])
BUMPS = pytest.mark.parametrize("script", ["fit_bump", "fit_bump_jax"])


def check_plans(study, plans):
    outcomes = {name: study.outcome(name, plan) for name, plan in plans.items()}
    for name, outcome in outcomes.items():
        assert outcome["robustness"] > 0.04
        assert outcome["speed margin"] > 0
        assert outcome["dynamics error"] < 0.02
        np.testing.assert_allclose(plans[name]["x"][[0, -1]], [[-1, -1], [1, 1]], atol=0.02)
    for task in "12":
        assert (
            outcomes[f"psi{task}"]["control changes"]
            < outcomes[f"phi{task}"]["control changes"] / 2
        )


def test_plans_hold_and_integrals_are_smoother(example):
    study = example("plan_regions")
    with stlx.use("jax"):
        plans = {name: study.solve(name) for name in study.TASKS}
    check_plans(study, plans)


@pytest.mark.sweep
def test_plan_regions_by_default(example, default_run):
    study = example("plan_regions")
    (solved,) = default_run(study, "solve")
    check_plans(study, {name: plan for (name,), plan in solved})


@pytest.mark.parametrize("name", ["phi1", "psi2"])
def test_every_backend_takes_the_same_planning_steps(example, name):
    study, states = example("plan_regions"), []
    for backend in "numpy", "torch", "jax":
        with stlx.use(backend):
            states.append(study.solve(name, steps=30)["x"])
    # The straight line is full of ties, at which each backend may split the gradient its own way.
    assert np.ptp(states, axis=0).max() < 0.05 < np.abs(np.diff(states[0], 2, axis=0)).sum()


def check_order(outcome, in_order):
    assert (outcome.pop("A before B") > 0) == in_order
    assert min(outcome.values()) > 0


@pytest.mark.parametrize(
    ("backend", "task", "place", "in_order"),
    [
        ("torch", "paper's until", "B aside", True),
        ("numpy", "ordered until", "B aside", True),
        ("numpy", "paper's until", "B on the way", False),
        ("jax", "ordered until", "B on the way", True),
    ],
)
def test_only_the_ordered_until_forces_the_order(example, backend, task, place, in_order):
    study = example("plan_until")
    guess = study.roll_out(study.FIRST_GUESS)
    assert study.in_a.satisfied(guess[-1:])
    assert not study.avoids_c.satisfied(guess)
    with stlx.use(backend):
        controls = study.solve(task, place, steps=300)
    check_order(study.outcome(task, place, controls), in_order)


@pytest.mark.sweep
def test_plan_until_by_default(example, default_run):
    study = example("plan_until")
    (solved,) = default_run(study, "solve")
    assert len(solved) == 4
    for case, controls in solved:
        check_order(study.outcome(*case, controls), case != ("paper's until", "B on the way"))


def check_mined(study, values, damping, found, levels, start):
    error = np.abs(values - 1)
    expected = {"eps1": error[:, 50:].max(axis=1), "eps2": values.max(axis=1)}
    for eps, slack in zip(found, [1.001 * study.RATE, 1e-9, 1e-9], strict=True):
        for name in expected:
            np.testing.assert_allclose(eps[name], expected[name], rtol=0, atol=slack)
    clear = np.abs(damping - 1) > 0.15
    assert (study.overshoots(found[-1]) == (damping < 1))[clear].all()

    solvable = np.ptp(values[:, 50:], axis=1) < 0.1
    spread = np.abs(values[:, 50:] - levels[:, None]).max(axis=1)
    np.testing.assert_allclose(spread, np.where(solvable, 0.05, np.nan))
    settled = 101 - np.argmax(error[:, ::-1] >= 0.05, axis=1)
    np.testing.assert_array_equal(start, np.where(settled <= 100, settled, np.nan))


@pytest.mark.parametrize(
    ("backend", "seed"),
    [("numpy", 1), ("torch", 2), pytest.param("jax", 3, marks=pytest.mark.sweep)],
)
def test_mined_parameters_agree_and_tell_the_damping(example, backend, seed):
    study = example("cluster_responses")
    values, damping = study.step_responses(30, seed)
    with stlx.use(backend):
        responses = stlx.asarray(values)
        found = [method(responses) for method in study.METHODS.values()]
        levels, start = study.levels(responses), study.settling_times(responses, "gradient")
    check_mined(study, values, damping, found, levels, start)


@pytest.mark.sweep
def test_cluster_responses_by_default(example, default_run):
    study = example("cluster_responses")
    calls = default_run(study, "step_responses", "timed", "levels", "settling_times")
    [(values, damping)], [(answers, _)], [levels], [by_gradient, by_bisection] = [
        [result for _, result in each] for each in calls
    ]
    check_mined(study, values, damping, list(answers.values()), levels, by_gradient)
    np.testing.assert_array_equal(by_bisection, by_gradient)


def check_fits(study, samples, plain, regularised):
    assert study.FLAT_TOP.robustness(plain, dt=0.1) < -0.02
    assert study.FLAT_TOP.robustness(regularised, dt=0.1) > -0.002
    assert np.sqrt(np.mean((regularised - samples) ** 2)) < 0.13


@SEEDS
@BUMPS
@pytest.mark.sweep
def test_the_formula_flattens_the_bump(example, script, seed):
    study, times = example(script), 0.1 * np.arange(40)
    samples = example("_common").bump_samples(times, seed)
    plain, regularised = [study.fit(times, samples, weight, seed, 1500) for weight in (0, 2)]
    check_fits(study, samples, plain, regularised)


@pytest.mark.sweep
@BUMPS
def test_fit_bump_by_default(example, default_run, script):
    study = example(script)
    with jax.enable_x64(False):  # JAX's own default, which the suite overrides.
        [(_, samples)], [(_, plain), (_, regularised)] = default_run(study, "bump_samples", "fit")
    check_fits(study, samples, plain, regularised)


def check_roll_outs(plain, regularised):
    (plain_error, plain_share), (error, share) = plain, regularised
    assert error < 1.25 * plain_error < 0.15
    assert share > max(0.8, plain_share + 0.5)


@pytest.mark.sweep
@SEEDS
def test_long_roll_outs_satisfy_the_formula(example, seed):
    study = example("predict_sequence")
    models = [study.train(weight, seed, steps=500) for weight in (0, 0.1)]
    unseen = study.signals(300)
    check_roll_outs(*[study.outcome(model, unseen) for model in models])


@pytest.mark.sweep
def test_predict_sequence_by_default(example, default_run):
    (outcomes,) = default_run(example("predict_sequence"), "outcome")
    check_roll_outs(*[outcome for _, outcome in outcomes[:2]])  # The figure asks for them again.


@SEEDS
@pytest.mark.sweep
def test_each_latent_value_decodes_to_its_own_mode(example, seed):
    study = example("structure_latent")
    _, robustness, share = study.outcome(study.train(4, seed, steps=500))
    assert torch.all(robustness > 0)
    assert share > 0.95
    assert study.outcome(study.train(0, seed, steps=300))[1].min() < -0.1


def as_meant(outcome):
    _, robustness, share = outcome
    return bool(torch.all(robustness > 0)) and share > 0.95


@pytest.mark.sweep
def test_structure_latent_by_default(example, default_run):
    study = example("structure_latent")
    ([(_, plain), (_, regularised)],) = default_run(study, "outcome")
    assert as_meant(regularised), regularised
    # The plain model finds the modes too, but their order is a matter of chance.
    np.testing.assert_allclose(sorted(plain[0]), sorted(study.LEVELS), atol=0.05)


@pytest.mark.sweep
def test_the_formula_orders_the_modes_for_nearly_every_seed(example):
    study = example("structure_latent")
    outcomes = {seed: study.outcome(study.train(4, seed)) for seed in range(20)}
    failures = {seed: outcome for seed, outcome in outcomes.items() if not as_meant(outcome)}
    assert len(failures) <= 1, failures


@pytest.mark.sweep
def test_the_plain_model_orders_the_modes_only_by_chance(example):
    study = example("structure_latent")
    assert sum(as_meant(study.outcome(study.train(0, seed))) for seed in range(10)) <= 5
