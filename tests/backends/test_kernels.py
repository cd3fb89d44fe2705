"""Each faster primitive against the portable one that defines it."""

import numpy as np
import pytest

import stlx
from stlx.adapter import Backend
from stlx.backend import load
from stlx.kernels import Kernels
from stlx.semantics.cells import Extreme, Sum, Until
from stlx.semantics.clocks.positions import positions
from stlx.semantics.exponential import LogSumExpCell
from stlx_backends.numba import compiling
from tests.frameworks import Framework

CELLS = {
    "max": lambda backend: Extreme(backend, True),
    "min": lambda backend: Extreme(backend, False),
    "sum": Sum,
    "until": lambda backend: Until(backend, False),
    "soft max": lambda backend: LogSumExpCell(backend, True, 3.0),
    "soft min": lambda backend: LogSumExpCell(backend, False, 300.0),
}


def samples(shape, flaws, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=shape)
    for flaw in flaws:
        x[rng.random(shape) < 0.002] = flaw
    return x


@pytest.mark.parametrize("flaws", [(), (np.inf,), (-np.inf, np.nan)], ids=str)
@pytest.mark.parametrize("shape", [(2, 3, 70), (1031,), (2, 4098), (0, 70)], ids=str)
@pytest.mark.parametrize("name", CELLS)
def test_values(name, shape, flaws):
    fast, portable = CELLS[name](load("numpy")), CELLS[name](Backend(np))
    state = tuple(samples(shape, flaws, seed) for seed in range(len(fast.neutral)))
    calls = [("total",), ("suffix",), ("combine", tuple(-x for x in state))]
    for method, *more in calls + [("sliding", width) for width in (2, 3, 8, 51, 70)]:
        with np.errstate(all="ignore"):
            results = [getattr(cell, method)(state, *more) for cell in (fast, portable)]
        np.testing.assert_allclose(*results, 1e-10, 1e-10, err_msg=f"{method} {more}")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("beta", [0.1, 10, 100, 1e4])
@pytest.mark.parametrize("name", ["numpy", "torch"])
def test_gradients(name, beta, dtype, monkeypatch):
    monkeypatch.setattr("stlx.evaluation.run.choose.MOST_VALUES_REPLAYED", 0)
    fw, phi = Framework(name), stlx.parse("F G[0,20] (x > 0 and O[3,9] x < 1)")
    x = fw.array(samples((3, 200), ()), dtype)
    f = stlx.value_and_grad(lambda x: phi.robustness(x, semantics=stlx.LogSumExp(beta)).sum())
    fast = f(x)
    for backend in load(name), load("numpy").taped:
        monkeypatch.setattr(backend, "kernels", Kernels())
    for own, portable in zip(fast, f(x), strict=True):
        fw.assert_close(own, fw.host(portable), 1e-4 if dtype == np.float32 else 1e-10)


@pytest.mark.parametrize("semantics", [stlx.Exact(), stlx.LogSumExp(3)], ids=str)
def test_torch_tools_that_watch_operations_see_them_all(semantics):
    import torch
    from torch.fx.experimental.proxy_tensor import make_fx

    phi = stlx.parse("G[0,3] (x > 0 or F[1,2] x < 1)")
    x, other = (torch.tensor(samples(9, (), seed), requires_grad=True) for seed in (0, 1))

    def trace(x):
        return phi.trace(x, semantics=semantics)

    torch.testing.assert_close(make_fx(trace)(x)(other), trace(other))
    batched = torch.autograd.functional.jacobian(trace, x, vectorize=True)
    torch.testing.assert_close(batched, torch.autograd.functional.jacobian(trace, x))
    recomputed = torch.utils.checkpoint.checkpoint(trace, x, use_reentrant=False)
    torch.testing.assert_close(torch.autograd.grad(recomputed.sum(), x)[0], batched.sum(0))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "flaws", [(), (np.inf,), (-np.inf, np.nan), (1e30, -1e30, 1e9, -3e4)], ids=str
)
@pytest.mark.parametrize("name", ["max", "min", "soft max", "soft min"])
def test_the_scans_for_a_device(name, flaws, dtype, monkeypatch):
    import torch

    monkeypatch.setattr("stlx_backends.torch._launches", lambda x: True)
    portable = Backend(load("torch").xp)
    portable.stop_gradient = torch.Tensor.detach
    rng, tolerance = np.random.default_rng(0), 1e-4 if dtype == np.float32 else 1e-9
    values = noise = rng.normal(size=(40, 70))
    for flaw in flaws:  # No two are equal, since a tie may be split in any way.
        values = np.where(rng.random(values.shape) < 0.02, flaw * (9 + noise), values)
    values[0, :30] = (*flaws, 0)[0] * np.linspace(1, 2, 30) + noise[1, :30]
    x = torch.tensor(values.astype(dtype), requires_grad=True)
    calls = [("total",), ("combine", (-x.flip(0),))]
    for method, *more in calls + [("sliding", width) for width in (5, 8, 11, 36, 69, 70)]:
        found = []
        for backend in load("torch"), portable:
            (y,) = getattr(CELLS[name](backend), method)((x,), *more)
            weights = torch.linspace(-1, 2, y.numel(), dtype=y.dtype).view(y.shape) * y.isfinite()
            found.append((y, *torch.autograd.grad(y, x, weights, retain_graph=True)))
        for own, expected in zip(*found, strict=True):
            torch.testing.assert_close(
                own, expected, rtol=tolerance, atol=tolerance, equal_nan=True
            )


@pytest.mark.parametrize("choice", ["never", "always"])
@pytest.mark.parametrize("seed", range(12))
def test_positions(seed, choice, monkeypatch):
    """Times on a grid, so that they repeat and meet moments exactly; from jittered to bursty."""
    monkeypatch.setattr(compiling, "choice", choice)
    rng = np.random.default_rng(seed)
    steps = [rng.integers(3, 6, 9000), rng.integers(0, 9, 9000), rng.geometric(0.3, 9000) ** 2 - 1]
    times = np.cumsum(steps[seed % 3]) / 4
    times[rng.integers(9000) :] += seed % 2 * 20
    for offset in 0, 0.1, 1, -3, 25, -25.25, 9000, -np.inf, np.inf:
        now = times[rng.choice([0, 40]) : rng.choice([700, 5001, 9000])]
        for side in "left", "right":
            found = positions(load("numpy"), times, now, float(offset), side, origin=7)
            np.testing.assert_array_equal(found, 7 + times.searchsorted(now + offset, side))
