"""The field's problems with default arguments, on seed 0. `make bench` tries many seeds."""

from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import stlx
from tests import reference


@pytest.fixture
def finding(example, monkeypatch):
    """The benchmark, which holds the floors."""
    monkeypatch.setenv("STLX_NUMBA", "never")  # It sets this, which is then undone.
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "benchmarks")
    return example("finding")


@pytest.mark.parametrize(
    "name",
    [
        "reach",
        "narrow",
        "targets, 50 steps",
        pytest.param("either", marks=pytest.mark.sweep),
        pytest.param("door", marks=pytest.mark.sweep),
        pytest.param("targets, 25 steps", marks=pytest.mark.sweep),
    ],
)
def test_a_plan(finding, name):
    problem = finding.field_problem(name, 0)
    plan = stlx.optimize(problem.phi, problem.simulate, problem.bounds)
    assert np.abs(plan.inputs).max() <= 0.5
    assert plan.robustness == problem.phi.robustness(problem.simulate(plan.inputs[None]))[0]
    assert plan.robustness >= finding.FLOORS[name]


@pytest.mark.parametrize("low_seeds", [{3}, {3, 7}])
def test_the_benchmark_fails_if_two_seeds_of_ten_miss_a_floor(
    finding, monkeypatch, capsys, low_seeds
):
    def planned(problem, seed):
        return SimpleNamespace(robustness=0.1 if seed in low_seeds else 0.5, simulations=1), 2.0

    monkeypatch.setattr(finding, "planned", planned)
    monkeypatch.setattr("sys.argv", ["finding.py", "planning", "--no-peers"])
    fails = pytest.raises(SystemExit, match=r"door: 0\.100, 0\.100")
    with fails if len(low_seeds) > 1 else nullcontext():
        finding.main()
    assert "| door | 0.500 | 0.100 | 2.0 s |" in capsys.readouterr().out


@pytest.mark.sweep
@pytest.mark.parametrize("backend", ["torch", "jax"])
def test_a_plan_on_a_framework(example, backend):
    problem = example("_problems").PLANNING["narrow"]
    with stlx.use(backend):
        assert stlx.optimize(problem.phi, problem.simulate, problem.bounds).robustness >= 0.35


@pytest.mark.parametrize("name", ["CC1", "CC2", "CC3"])
def test_the_chasing_cars(finding, name):
    phi, simulate = finding.CARS[name], finding.chasing_cars
    bug = stlx.falsify(phi, simulate, finding.CARS_BOUNDS, batched=False, dt=0.05)
    assert not phi.satisfied(simulate(bug.inputs), dt=0.05)
    assert bug.simulations <= finding.MOST_CAR_SIMULATIONS


def test_a_small_ball_in_six_dimensions(finding):
    assert finding.finds_a_small_ball(0)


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
        whole = study.TASKS[name] & study.ARRIVES & study.IS_SLOW
        assert whole.robustness(plan, padding=-np.inf) >= 0.05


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
