"""Differentiating through a simulator, and what is said when that cannot be done."""

import math
import warnings

import numpy as np
import pytest
import torch

import stlx
from stlx import optimize, parse
from tests.search.walking import BOUNDS, PHI, walk


def test_jax_may_compile_the_simulator():
    import jax

    with stlx.use("jax"):
        plan = optimize(parse("eventually x > 2 and always x < 3"), jax.jit(walk), BOUNDS)
    assert isinstance(plan.inputs, jax.Array)
    assert plan.robustness > 0.49


def test_a_network_in_the_simulator_is_left_as_it_was():
    layer = torch.nn.Linear(1, 1)
    plan = optimize(parse("always x > 0"), lambda u: layer(u)[..., 0], (-torch.ones(3, 1), 1))
    assert plan.robustness == pytest.approx((layer.weight.abs() + layer.bias).item())
    assert (layer.weight.grad, plan.data.requires_grad) == (None, False)


NO_GRADIENT = {
    "numpy": [
        lambda u: np.asarray(u)[..., 0],
        lambda u: np.round(u[..., 0], 0),
        lambda u: np.array([[math.sin(each) for each in row[:, 0]] for row in u]),
        lambda u: np.copyto(out := np.zeros(u.shape), u) or out[..., 0],
    ],
    "torch": [lambda u: u.numpy()[..., 0], lambda u: u.detach()[..., 0]],
    "jax": [lambda u: np.asarray(u)[..., 0]],
}


@pytest.mark.parametrize(
    ("backend", "simulate"), [(name, f) for name, each in NO_GRADIENT.items() for f in each]
)
def test_a_simulator_with_no_gradient_is_told_to_search(backend, simulate):
    phi = parse("always x > 0.5")
    with stlx.use(backend):
        with pytest.raises(stlx.BackendError, match=r'no gradient.*method="search"') as caught:
            optimize(phi, simulate, BOUNDS, budget=500)
        assert caught.value.best.simulations > 0
        assert optimize(phi, simulate, BOUNDS, method="search", budget=60).satisfied


@pytest.mark.parametrize(
    "cost",
    [
        lambda u, _: u.detach().square().sum((1, 2)),
        lambda u, _: u.detach().numpy().sum((1, 2)),
        lambda u, _: u.sum((1, 2)).tolist(),
        lambda u, _: (u > 0).sum((1, 2)),
    ],
)
def test_a_cost_with_no_gradient_is_told_to_search(cost):
    with pytest.warns(stlx.StlxWarning, match=r'`cost` has no gradient.*"search"') as caught:
        plan = optimize(PHI, walk, (torch.tensor(BOUNDS[0]), 1), cost=cost, budget=4000)
    assert (len(caught), plan.satisfied) == (1, True)


def test_a_cost_that_is_flat_at_its_least_is_not_doubted():
    def cost(u, data):
        return np.sum(np.maximum(np.abs(u) - 0.9, 0), axis=(1, 2))

    with warnings.catch_warnings(action="error"):
        plan = optimize(PHI, walk, BOUNDS, cost=cost, budget=4000)
    assert (plan.satisfied, np.abs(plan.inputs).max() <= 0.9) == (True, True)


def test_a_flat_formula_is_no_fault_of_the_simulator():
    with pytest.warns(stlx.StlxWarning, match=r'no gradient.*method="search"'):
        assert not optimize(stlx.holds(parse("always x > 5")), walk, BOUNDS).satisfied
