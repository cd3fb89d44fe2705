"""The examples are scripts, which import their neighbours by bare name."""

import importlib
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import torch


@pytest.fixture
def example(monkeypatch):
    """Imports a script by its name."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield importlib.import_module
    torch.set_num_threads(threads)
    plt.close("all")


@pytest.fixture
def seeds(example):
    """The study of many seeds, which holds the floors of each outcome."""
    return example("benchmarks.seeds")


@pytest.fixture
def default_run(monkeypatch, tmp_path):
    """Runs a script with no options, and lists each named function's (arguments, result)."""

    def recorded(study, name):
        function, calls = getattr(study, name), []

        def record(*args, **kwargs):
            calls.append((args, function(*args, **kwargs)))
            return calls[-1][1]

        monkeypatch.setattr(study, name, record)
        return calls

    def run(study, *names):
        calls = [recorded(study, name) for name in names]
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [study.__file__])
        study.main()
        return calls

    return run
