"""Each case study's stated outcome, under exact semantics.

The tests marked `sweep` run each script as it is by default. `make bench` tries other seeds.
"""

import jax
import numpy as np
import pytest

import stlx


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


@pytest.mark.sweep
@pytest.mark.parametrize("script", ["fit_bump", "fit_bump_jax"])
def test_fit_bump_by_default(example, default_run, seeds, script):
    study = example(script)
    with jax.enable_x64(False):  # JAX's own default, which the suite overrides.
        [(_, samples)], [(_, plain), (_, regularised)] = default_run(study, "bump_samples", "fit")
    assert seeds.is_flattened(study, samples, plain, regularised)


@pytest.mark.sweep
def test_predict_sequence_by_default(example, default_run, seeds):
    (outcomes,) = default_run(example("predict_sequence"), "outcome")
    (_, plain), (_, regularised) = outcomes[:2]  # The figure asks for them again.
    assert seeds.is_settled(plain, regularised)


@pytest.mark.sweep
def test_structure_latent_by_default(example, default_run, seeds):
    study = example("structure_latent")
    ([(_, plain), (_, regularised)],) = default_run(study, "outcome")
    assert seeds.is_as_meant(regularised)
    # The plain model finds the modes too, but their order is a matter of chance.
    np.testing.assert_allclose(sorted(plain[0]), sorted(study.LEVELS), atol=0.05)


@pytest.mark.sweep
def test_the_order_of_the_modes_comes_from_the_formula(seeds):
    """From seed 0 even the plain model happens on the meant order, so this takes the next seed."""
    assert seeds.orders_the_modes(1, steps=500)
    assert seeds.mixes_up_the_modes(1)


def test_the_study_of_many_seeds_fails_on_one_miss_too_many(seeds, monkeypatch, capsys):
    odd = seeds.Study("odd", lambda seed: seed % 2 == 1, range(4), misses_allowed=2)
    monkeypatch.setattr(seeds, "STUDIES", [odd])
    seeds.main()
    assert "| odd | 0 to 3 | 0, 2 | 2 |" in capsys.readouterr().out
    monkeypatch.setattr(seeds, "STUDIES", [odd._replace(misses_allowed=1)])
    with pytest.raises(SystemExit, match="too often: odd"):
        seeds.main()
