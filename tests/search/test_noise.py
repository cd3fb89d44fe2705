"""A simulator that gives two results for one input gets a warning, and no other does."""

import itertools
import math
import random
import warnings

import numpy as np
import pytest
import torch

import stlx
from stlx import falsify, optimize, parse
from tests.search.walking import BOUNDS, METHODS, PHI, Watched, walk


def noisy(kind):
    rng = np.random.default_rng(0)

    def simulate(u):
        if kind == "each sample":
            return walk(u + rng.normal(0, 0.2, u.shape))
        if kind == "each call":
            return walk(u + rng.normal(0, 0.2))
        return {"x": walk(u)["x"] + rng.normal(0, 1e-3, u.shape[:-1])}

    return simulate


@METHODS
@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("kind", ["each sample", "each call", "faint"])
@pytest.mark.parametrize("options", [{"budget": 12}, {"budget": 100}, {"margin": -9}], ids=str)
def test_noise_is_warned_of_once_within_the_budget(method, batched, kind, options):
    simulate = Watched(noisy(kind), batched)
    with pytest.warns(stlx.StlxWarning, match="two results.*one draw.*`noise=`") as caught:
        plan = optimize(PHI, simulate, BOUNDS, method=method, batched=batched, **options)
    assert [each.filename for each in caught] == [__file__]
    assert plan.simulations == len(simulate.seen) <= options.get("budget", math.inf)
    assert plan.robustness == PHI.robustness(plan.data)


def test_a_falsification_that_finds_nothing_warns_too():
    with pytest.warns(stlx.StlxWarning, match="two results"):
        falsify(parse("always x < 99"), noisy("each sample"), BOUNDS, budget=50)


@pytest.mark.parametrize("source", ["cost", "text", "length"])
def test_noise_elsewhere_than_in_the_numbers_of_a_signal(source):
    draws = itertools.count()

    def simulate(u):
        draw = next(draws)
        x = walk(u)["x"] if source != "length" else np.ones(8 + draw)
        return {"x": x, "mode": [f"mode {draw if source == 'text' else 0}"] * len(x)}

    def cost(u, data):
        return next(draws) if source == "cost" else 0

    phi, options = parse('x > 0 or mode == "mode 0"'), {"method": "search", "batched": False}
    with pytest.warns(stlx.StlxWarning, match="two results"):
        optimize(phi, simulate, BOUNDS, cost=cost, budget=20, **options)


def rounding_by_batch(u):
    return walk(u * (1 + 1e-7 * len(u)))


def chaotic(u):
    """It amplifies that rounding to the size of the signal."""
    x = 0.3 + 0.1 * rounding_by_batch(u)["x"] / 8
    for _ in range(40):
        x = 4 * x * (1 - x)
    return {"x": x}


REPEATABLE = {
    "rounding by batch": rounding_by_batch,
    "chaotic": chaotic,
    "a fixed seed": lambda u: walk(u + np.random.default_rng(0).normal(0, 0.2, u.shape)),
    "rounding by call": lambda u: walk(u * (1 + 1e-7 * random.random())),
    "an entry that is not read": lambda u: walk(u) | {"wall time": random.random()},
    "NaN that is not read": lambda u: {"x": np.concat([walk(u)["x"], math.nan * u[:, 0]], axis=1)},
    "squeezed": lambda u: {"x": walk(u)["x"].squeeze()},
}


@pytest.mark.parametrize("name", REPEATABLE)
@METHODS
def test_a_repeatable_simulator_gets_no_warning(name, method):
    phi, options = parse("always[0,7] x < 9"), {"method": method, "margin": 0, "budget": 400}
    with warnings.catch_warnings(action="error"):
        assert optimize(phi, REPEATABLE[name], BOUNDS, **options).satisfied


@METHODS
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_a_network_gets_a_warning_only_while_its_dropout_is_on(method, dtype):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        layers = torch.nn.Linear(8, 300), torch.nn.Dropout(), torch.nn.Linear(300, 8)
        network = torch.nn.Sequential(*layers).to(dtype)
        problem = PHI, network, (torch.zeros(8, dtype=dtype), 1)
        with pytest.warns(stlx.StlxWarning, match="two results"):
            optimize(*problem, method=method, budget=60)
    network.eval()
    with warnings.catch_warnings(action="error"):
        optimize(*problem, method=method, budget=60)


@pytest.mark.parametrize(("batched", "repeats"), [(True, 2), (False, 1)])
def test_a_deterministic_simulator_is_called_once_more(batched, repeats):
    simulate = Watched(batched=batched)
    plan = optimize(PHI, simulate, BOUNDS, start=0, margin=-9, batched=batched)
    assert plan.simulations == len(simulate.seen) == 1 + repeats
    assert not np.any(simulate.seen)
