"""Shared by the tests and by the examples in docstrings."""

import os

import numpy as np
import pytest

import stlx
from tests.frameworks import framework

os.environ.setdefault("JAX_ENABLE_X64", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(params=["numpy", "strict", "torch", "jax", "cupy", "cuda"])
def fw(request):
    """Each array library in turn."""
    return framework(request.param)


@pytest.fixture(autouse=True)
def _clean_slate(doctest_namespace):
    doctest_namespace.update(stlx=stlx, np=np)
    with stlx.use("auto"):
        yield
