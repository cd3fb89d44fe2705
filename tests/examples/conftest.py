"""The examples are scripts, which import their neighbours by bare name."""

import importlib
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
