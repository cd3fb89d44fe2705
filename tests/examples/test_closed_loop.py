"""The problems of the benchmark of closed loops, on one seed."""

import sys
from pathlib import Path

import pytest


@pytest.fixture
def loops(example, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "benchmarks")
    return example("loop_problems").LOOPS


@pytest.mark.parametrize(
    "name",
    ["errand", "errand, from within an obstacle", pytest.param("patrol", marks=pytest.mark.sweep)],
)
def test_the_planner_meets_its_requirement(loops, name):
    assert loops[name].is_met(loops[name].planned(seed=0))


def test_the_drive_saves_an_animation(example, monkeypatch, tmp_path):
    from PIL import Image

    study = example("drive_among_obstacles")
    monkeypatch.setattr(study, "STEPS", 3)
    monkeypatch.setattr(sys, "argv", ["drive", "--out", str(tmp_path / "drive.gif")])
    study.main()
    with Image.open(tmp_path / "drive.gif") as picture:
        assert picture.n_frames == 3
