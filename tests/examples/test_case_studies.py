"""Each case study's stated outcome, under exact semantics."""

import numpy as np
import pytest
import torch

import stlx

SEEDS = pytest.mark.parametrize("seed", [1, 2])


def test_plans_hold_and_integrals_are_smoother(example):
    study = example("plan_regions")
    with stlx.use("jax"):
        plans = {name: study.solve(name) for name in study.TASKS}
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


@pytest.mark.parametrize("name", ["phi1", "psi2"])
def test_every_backend_takes_the_same_planning_steps(example, name):
    study, states = example("plan_regions"), []
    for backend in "numpy", "torch", "jax":
        with stlx.use(backend):
            states.append(study.solve(name, steps=30)["x"])
    # The straight line is full of ties, at which each backend may split the gradient its own way.
    assert np.ptp(states, axis=0).max() < 0.05 < np.abs(np.diff(states[0], 2, axis=0)).sum()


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
    outcome = study.outcome(task, place, controls)
    assert (outcome.pop("A before B") > 0) == in_order
    assert min(outcome.values()) > 0


@pytest.mark.parametrize(("backend", "seed"), [("numpy", 1), ("torch", 2), ("jax", 3)])
def test_mined_parameters_agree_and_tell_the_damping(example, backend, seed):
    study = example("cluster_responses")
    values, damping = study.step_responses(30, seed)
    error = np.abs(values - 1)
    expected = {"eps1": error[:, 50:].max(axis=1), "eps2": values.max(axis=1)}
    with stlx.use(backend):
        responses = stlx.asarray(values)
        found = [method(responses) for method in study.METHODS.values()]
        levels, start = study.levels(responses), study.settling_times(responses, "gradient")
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


@SEEDS
@pytest.mark.parametrize("script", ["fit_bump", "fit_bump_jax"])
def test_the_formula_flattens_the_bump(example, script, seed):
    study, times = example(script), 0.1 * np.arange(40)
    samples = example("_common").bump_samples(times, seed)
    plain, regularised = [study.fit(times, samples, weight, seed, 1500) for weight in (0, 2)]
    assert study.FLAT_TOP.robustness(plain, dt=0.1) < -0.02
    assert study.FLAT_TOP.robustness(regularised, dt=0.1) > -0.002
    assert np.sqrt(np.mean((regularised - samples) ** 2)) < 0.13


@SEEDS
def test_long_roll_outs_satisfy_the_formula(example, seed):
    study = example("predict_sequence")
    models = [study.train(weight, seed, steps=500) for weight in (0, 0.1)]
    unseen = study.signals(300)
    (plain_error, plain_share), (error, share) = [study.outcome(m, unseen) for m in models]
    assert error < 1.25 * plain_error < 0.15
    assert share > max(0.8, plain_share + 0.5)


@SEEDS
def test_each_latent_value_decodes_to_its_own_mode(example, seed):
    study = example("structure_latent")
    _, robustness, share = study.outcome(study.train(4, seed, steps=500))
    assert torch.all(robustness > 0)
    assert share > 0.95
    assert study.outcome(study.train(0, seed, steps=300))[1].min() < -0.1
