"""The field's problems with default arguments. The sweep holds each floor on nine seeds of ten."""

import numpy as np
import pytest

import stlx
from tests import reference

FLOORS = {"reach": 0.35, "narrow": 0.35, "door": 0.35, "either": 0.45, 25: 0.45, 50: 0.45}


def planned(example, name, seed):
    problems = example("_problems")
    problem = problems.PLANNING.get(name) or problems.targets(name, seed)
    plan = stlx.optimize(problem.phi, problem.simulate, problem.bounds, seed=seed)
    assert np.abs(plan.inputs).max() <= 0.5
    assert plan.robustness == problem.phi.robustness(problem.simulate(plan.inputs[None]))[0]
    return plan.robustness


@pytest.mark.parametrize("name", ["reach", "narrow", 50])
def test_a_plan(example, name):
    assert planned(example, name, 0) >= FLOORS[name]


@pytest.mark.sweep
@pytest.mark.parametrize("name", FLOORS)
def test_plans_on_ten_seeds(example, name):
    assert sum(planned(example, name, seed) >= FLOORS[name] for seed in range(10)) >= 9


@pytest.mark.sweep
@pytest.mark.parametrize("backend", ["torch", "jax"])
def test_a_plan_on_a_framework(example, backend):
    problem = example("_problems").PLANNING["narrow"]
    with stlx.use(backend):
        assert stlx.optimize(problem.phi, problem.simulate, problem.bounds).robustness >= 0.35


@pytest.mark.parametrize("name", ["CC1", "CC2", "CC3"])
def test_the_chasing_cars_on_ten_seeds(example, name):
    cars = example("_problems")
    problem = cars.CARS[name], cars.chasing_cars, cars.CARS_BOUNDS
    bugs = [stlx.falsify(*problem, batched=False, dt=0.05, seed=seed) for seed in range(10)]
    assert not any(problem[0].satisfied(problem[1](bug.inputs), dt=0.05) for bug in bugs)
    assert np.mean([bug.simulations for bug in bugs]) <= 15


def test_a_small_ball_in_six_dimensions_on_ten_seeds():
    for seed in range(10):
        centre = np.random.default_rng(seed).uniform(0.1, 0.9, 6)

        def distance(x, centre=centre):
            return np.linalg.norm(x - centre, axis=-1, keepdims=True)

        bug = stlx.falsify(stlx.parse("d > 0.01"), distance, (np.zeros(6), 1), seed=seed)
        assert np.linalg.norm(bug.inputs - centre) <= 0.01


def check_study(study, name, plan):
    assert reference.trace(study.TASKS[name], plan, padding=-np.inf)[0] >= 0.05
    assert np.linalg.norm(plan["u"], axis=1).max() <= 0.75 + 1e-9
    np.testing.assert_allclose(plan["x"][[0, -1]], [[-1, -1], [1, 1]], atol=0.02)


@pytest.mark.sweep
def test_the_papers_plans_by_default(example, default_run):
    study = example("plan_regions_optimize")
    (solved,) = default_run(study, "solve")
    assert len(solved) == 4
    for (name, _), plan in solved:
        check_study(study, name, plan)


@pytest.mark.sweep
def test_the_papers_tightest_plan_on_ten_seeds(example):
    """Most climbs start its second stay one sample too late, and so reach only 0.037."""
    study = example("plan_regions_optimize")
    phi = study.TASKS["phi1"] & study.ARRIVES & study.IS_SLOW
    plans = [study.solve("phi1", seed) for seed in range(10)]
    assert sum(phi.robustness(plan, padding=-np.inf) >= 0.05 for plan in plans) >= 9


@pytest.mark.parametrize(
    ("script", "said"),
    [
        pytest.param("plan_door", "satisfied=True", marks=pytest.mark.sweep),
        ("falsify_cars", "satisfied=False"),
    ],
)
def test_a_script_saves_its_figure(example, default_run, capsys, tmp_path, script, said):
    default_run(example(script))
    assert said in capsys.readouterr().out
    assert (tmp_path / "out" / f"{script}.png").exists()
