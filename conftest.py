"""Shared by the tests and by the examples in docstrings."""

import gc
import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import stlx
from tests.frameworks import framework

os.environ.setdefault("JAX_ENABLE_X64", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("STLX_NUMBA", "never")  # Or what a test runs would depend on those before.
# Graphs that an earlier run left on disk would spare torch a part of the work under test.
os.environ.setdefault("TORCHINDUCTOR_AUTOGRAD_CACHE", "0")
os.environ.setdefault("TORCHINDUCTOR_FX_GRAPH_CACHE", "0")


@pytest.fixture(params=["numpy", "strict", "torch", "jax", "cupy", "cuda"])
def fw(request, monkeypatch):
    """Each array library in turn. torch keeps to its own operations, and hands NumPy no small job.

    `tests/ways.py` forces each way to run, that one too.
    """
    if request.param != "numpy":
        monkeypatch.setattr("stlx.evaluation.run.choose.MOST_VALUES_REPLAYED", 0)
    return framework(request.param)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem) or item.path.parent.name == "examples":
            item.add_marker(pytest.mark.filterwarnings("error::stlx.StlxWarning"))
        is_jax = getattr(item, "callspec", None) and item.callspec.params.get("fw") == "jax"
        if is_jax and item.get_closest_marker("sweep_on_jax"):
            item.add_marker("sweep")


def pytest_collection_finish():
    """Full passes of the collector walk every framework and compiled program, so make them rare."""
    gc.freeze()
    gc.set_threshold(*gc.get_threshold()[:2], 200)


@pytest.fixture(autouse=True)
def _clean_slate(doctest_namespace):
    doctest_namespace.update(stlx=stlx, np=np)
    with stlx.use("auto"):
        yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def python(tmp_path):
    """Runs code in a fresh interpreter, outside the checkout, and returns what it printed."""

    def run(code, **environment):
        done = subprocess.run(
            [sys.executable, "-c", textwrap.dedent(code)],
            capture_output=True,
            text=True,
            cwd=tmp_path,
            env={**os.environ, **environment},
        )
        assert done.returncode == 0, done.stderr[-3000:]
        return done.stdout

    return run
