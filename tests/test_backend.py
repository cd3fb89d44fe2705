"""Choosing a backend, and moving data to it."""

import sys

import jax
import numpy as np
import pytest
import torch

import stlx

PHI = stlx.parse("always x > y")


def test_use_restores_the_earlier_backend():
    stlx.use("torch")
    with pytest.raises(KeyError), stlx.use("jax"):
        raise KeyError(stlx.current_backend())
    assert stlx.current_backend() == "torch"


def test_the_backends_here():
    assert stlx.available_backends()[:3] == ["numpy", "torch", "jax"]


@pytest.mark.parametrize(
    ("name", "kind"), [("numpy", np.ndarray), ("torch", torch.Tensor), ("jax", jax.Array)]
)
def test_host_data_moves_to_the_named_backend(name, kind):
    stlx.use(name)
    assert isinstance(PHI.trace({"x": [1, 2], "y": np.zeros(2)}), kind)
    assert isinstance(stlx.asarray([1, 2]), kind)
    value, gradient = stlx.value_and_grad(PHI.robustness)({"x": [1, 2], "y": np.zeros(2)})
    assert isinstance(gradient["x"], kind)
    assert (value, gradient["x"].tolist(), gradient["y"].tolist()) == (1, [1, 0], [-1, 0])


def test_host_data_takes_the_dtype_of_the_framework_beside_it():
    assert PHI.trace({"x": torch.ones(2), "y": np.zeros(2)}).dtype == torch.float32
    assert PHI.trace({"x": torch.ones(2), "y": torch.ones(2).double()}).dtype == torch.float64
    assert PHI.trace({"x": np.ones(2, np.float32), "y": np.zeros(2)}).dtype == np.float64
    limit = {"params": {"c": torch.tensor(0.5, dtype=torch.float64)}}
    assert stlx.parse("x > $c").trace(np.ones(2, np.float32), **limit).dtype == torch.float64
    assert stlx.parse("x > $c").trace(torch.ones(2), **limit).dtype == torch.float32


@pytest.mark.parametrize("name", ["numpy", "jax"])
def test_a_named_backend_refuses_another_framework(name):
    with stlx.use(name), pytest.raises(stlx.BackendError, match=f"torch array.*'{name}'"):
        PHI.robustness({"x": torch.ones(2), "y": [0, 0]})


def test_a_gradient_reaches_what_a_function_closes_over(fw):
    x = fw.array(np.linspace(1, 2, 10**5))

    def margin(w):
        return stlx.eventually(stlx.apply(lambda x: w * x, stlx.signal("x")) > 0).robustness(x)

    fw.assert_close(stlx.grad(margin)(fw.array(3.0)), 2.0)


def test_a_function_that_ignores_its_argument_has_no_gradient(fw):
    value, gradient = stlx.value_and_grad(lambda x: 3)(fw.array([1.0, 2.0]))
    assert float(value) == 3
    fw.assert_close(gradient, [0, 0])


def test_importing_and_evaluating_loads_no_framework(python):
    python("""
        import sys, stlx
        assert stlx.grad(stlx.parse("G x > 0").robustness)([2, 1]).tolist() == [0, 1]
        heavy = {"torch", "jax", "cupy", "dask", "pandas", "matplotlib"}
        assert not heavy & set(sys.modules), heavy & set(sys.modules)
    """)


def test_the_advice_for_cupy_has_both_cuda_versions_and_the_toolkit(monkeypatch):
    monkeypatch.setitem(sys.modules, "stlx_backends.cupy", None)
    with pytest.raises(stlx.BackendError, match=r"cuda12x\[ctk\].*cuda13x\[ctk\].*stlx\[cupy\]"):
        stlx.use("cupy")


def test_a_missing_framework_gives_the_install_command(python):
    printed = python("""
        import sys, stlx
        sys.modules.update(torch=None, jax=None, cupy=None)
        print(stlx.available_backends())
        try:
            stlx.use("torch")
        except stlx.BackendError as error:
            print(error, stlx.current_backend())
    """)
    assert printed.startswith("['numpy']")
    assert 'pip install ".[torch]"' in printed
    assert printed.endswith("auto\n")
