"""The scripts run from end to end, as a user would start them."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

DEMO = Path(__file__).parents[2] / "examples" / "demo.py"


def test_the_demo_repairs_its_path_without_a_framework(tmp_path):
    absent = "import sys; sys.modules.update(dict.fromkeys(['torch', 'jax', 'tqdm', 'pandas']))"
    code = f"{absent}; import runpy; runpy.run_path({str(DEMO)!r}, run_name='__main__')"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    before, after = run.stdout.splitlines()[1:3]
    assert before.startswith("Before: robustness -")
    assert after.endswith("satisfied")
    assert (tmp_path / "out" / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("script", "slow", "arguments"),
    [
        ("plan_regions", "solve", ["--backend", "torch"]),
        ("plan_until", "solve", ["--backend", "numpy"]),
        ("cluster_responses", None, ["--seed", "1"]),
        ("fit_bump", "fit", []),
        ("fit_bump_jax", "fit", []),
        ("predict_sequence", "train", []),
        ("structure_latent", "train", []),
    ],
)
def test_a_case_study_saves_its_figure(
    example, monkeypatch, capsys, tmp_path, script, slow, arguments
):
    study, out = example(script), tmp_path / "new" / "figure.png"
    if slow is None:
        monkeypatch.setattr(study, "COUNTS", [1, 8])
    else:
        monkeypatch.setattr(study, slow, partial(getattr(study, slow), steps=3))
    monkeypatch.setattr(sys, "argv", [script, "--out", str(out), *arguments])
    study.main()
    assert capsys.readouterr().out.endswith(f"Saved {out}\n")
    assert out.read_bytes().startswith(b"\x89PNG")


def test_the_planned_path_spends_its_time_in_the_region(example, monkeypatch, tmp_path):
    study = example("plan_total_time")
    data = study.plan()
    is_inside = np.linalg.norm(data["p"] - study.CENTRE, axis=-1) <= study.RADIUS
    assert is_inside[:-1].sum() * study.DT >= 5
    assert np.convolve(is_inside, np.ones(13)).max() < 13
    monkeypatch.setattr(study, "plan", lambda seed: data)
    monkeypatch.setattr(sys, "argv", ["plan", "--out", str(tmp_path / "figure.png")])
    study.main()
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_the_landings_are_told_apart_by_both_faults(example, default_run, tmp_path):
    study = example("learn_landings")
    ([((phi,), _)],) = default_run(study, "regions_of")
    fresh, truth = study.landings(1000, seed=7)
    assert phi.signals == {"height", "offset"}
    assert np.mean(phi.satisfied(fresh, dt=study.DT) == truth) > 0.97
    assert (tmp_path / "out" / "learn_landings.png").exists()
