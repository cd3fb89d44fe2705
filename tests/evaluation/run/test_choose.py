"""Each way to run against the reference, and the way that a call of each kind takes by itself."""

import math
import random

import dask.array as da
import numpy as np
import pytest

import stlx
from stlx_backends import replay
from tests import reference
from tests.frameworks import Framework, semantics_of
from tests.random_formulas import (
    random_data,
    random_formula,
    random_modes,
    random_times,
    random_wide_formula,
    with_new_words,
)
from tests.ways import chosen_ways, forced

PARAMS = {"c0": -0.4, "c1": 0.1, "c2": 0.8, "b": 2.0}


def problems(way, count):
    """A formula, its options, and three sets of data of one shape, the last with NaN."""
    for seed in range(count):
        rng = random.Random(f"{way} {seed}")
        phi = (
            random_wide_formula(rng, 7)
            if way == "groups"
            else random_formula(rng, 3, integral=False)
        )
        phi = with_new_words(rng, phi) if way != "groups" and seed % 2 else phi
        length = rng.choice([2, 9, 14])
        options = {"padding": rng.choice(["last", "truncate", -0.25]), "params": PARAMS}
        options |= {"times": random_times(rng, length)} if seed % 4 == 0 else {"dt": 0.75}
        modes = {"mode": random_modes(rng, length)}
        runs = [random_data(rng, length, nan=k == 2) for k in range(3)]
        yield rng, phi & (stlx.signal("x") > -9), options, modes, runs


@pytest.fixture
def replays(monkeypatch):
    """How many calls a recording has served."""
    served, returning = [], replay.Recording.returning

    def counting(recording, result):
        kernel = returning(recording, result)
        return lambda *arrays: served.append(1) or kernel(*arrays)

    monkeypatch.setattr(replay.Recording, "returning", counting)
    return served


@pytest.mark.parametrize(
    ("way", "name"),
    [(way, name) for way in ("steps", "groups", "replayed") for name in ("numpy", "torch")]
    + [("blocks", "numpy"), ("compiled", "numpy")],
)
def test_values_and_verdicts(way, name, replays):
    fw = Framework(name)
    with forced(way) as ways:
        for _, phi, options, modes, runs in problems(way, 12 if way == "groups" else 40):
            for data in runs:
                given, expected = (
                    fw.arrays(data) | modes,
                    reference.trace(phi, data | modes, **options),
                )
                fw.assert_close(phi.trace(given, **options), expected, message=phi)
                fw.assert_close(phi.robustness(given, **options), expected[0], message=phi)
                holds = reference.satisfied(phi, data | modes, **options)
                assert fw.host(phi.satisfied(given, **options)) == holds, phi
    assert sum(way in each for each in ways) > 0.3 * len(ways)
    assert (len(replays) > 80) == (way == "replayed")


@pytest.mark.parametrize("name", ["numpy", "torch"])
@pytest.mark.parametrize("way", ["steps", "groups", "exact gradient", "replayed"])
def test_gradients(way, name, replays):
    fw = Framework(name)
    with forced(way) as ways:
        for rng, phi, options, modes, runs in problems(way, 8 if way == "groups" else 25):
            smooth = None if way == "exact gradient" else rng.choice([None, ("logsumexp", 2)])

            def total(numbers, phi=phi, options=options, modes=modes, smooth=smooth):
                xp, semantics = stlx.namespace(numbers), semantics_of(smooth)
                trace = phi.trace(numbers | modes, semantics=semantics, **options)
                return xp.sum(xp.where(xp.isfinite(trace), trace, 0.0))

            for data in runs[:2]:
                direction = random_data(rng, len(data["x"]))
                ends = [{n: x + h * direction[n] for n, x in data.items()} for h in (1e-7, -1e-7)]
                up, down = [
                    reference.trace(phi, x | modes, semantics=smooth, **options) for x in ends
                ]
                rise = sum(filter(math.isfinite, up)) - sum(filter(math.isfinite, down))
                gradient = stlx.grad(total)(fw.arrays(data))
                slope = sum(fw.host(gradient[n]) @ direction[n] for n in data)
                assert slope == pytest.approx(rise / 2e-7, abs=1e-4), phi
    assert sum(way in each for each in ways) > 0.3 * len(ways)
    assert (len(replays) > 10) == (way == "replayed")


RESPONSE = stlx.parse("always[0,9] (x > 0 implies eventually[0,2] x > 1)")
WIDE = stlx.all_of(stlx.always(stlx.signal("x") > k) for k in range(50))


@pytest.mark.parametrize(
    ("call", "way"),
    [
        (lambda: RESPONSE.trace(np.ones(50)), "steps, replayed"),
        (lambda: RESPONSE.trace(np.ones(10**4)), "steps"),
        (lambda: RESPONSE.trace(np.ones(10**6)), "blocks"),
        (lambda: RESPONSE.robustness(np.ones(10**6)), "steps"),
        (lambda: stlx.grad(RESPONSE.robustness)(np.ones(50)), "exact gradient, replayed"),
        (lambda: stlx.grad(RESPONSE.robustness)(np.ones(10**5)), "exact gradient"),
        (lambda: RESPONSE.trace(Framework("jax").array([1, 2])), "steps"),
        (lambda: RESPONSE.trace(da.ones(50)), "task graph"),
        (lambda: WIDE.trace(np.ones(10**5)), "steps, groups of at most 4"),
    ],
)
def test_the_logger_says_what_was_chosen(call, way):
    with chosen_ways() as ways:
        call()
        call()
    assert ways == [way, way]


@pytest.mark.parametrize(
    "text", ["x > -1.5 until y > 1", "eventually[30,30] (x > -1.5 since y > 1)"]
)
def test_blocks_join_their_summaries_in_order(text):
    phi = stlx.parse(text)
    with forced("blocks") as ways:
        for seed in range(20):
            data = dict(zip("xy", np.random.default_rng(seed).normal(size=(2, 40)), strict=True))
            assert phi.robustness(data) == reference.trace(phi, data)[0]
    assert all("blocks" in each for each in ways)


def test_blocks_give_each_batch_row_the_signals_that_all_share():
    x, y = np.random.default_rng(0).normal(size=(2, 3, 9))
    phi = stlx.parse("always[0,2] x > y")
    with forced("blocks"):
        found = phi.trace({"x": x[:, None], "y": y[None]})
    expected = [[reference.trace(phi, {"x": a, "y": b}) for b in y] for a in x]
    np.testing.assert_array_equal(found, expected)


def test_the_exact_gradient_finds_a_zero_where_denormals_are_flushed():
    torch = pytest.importorskip("torch")
    x = torch.tensor([1.0, 2.0, 0.0, 3.0], requires_grad=True)
    torch.set_flush_denormal(True)
    try:
        with forced("exact gradient"):
            stlx.parse("not eventually not x > 0").robustness(x).backward()
    finally:
        torch.set_flush_denormal(False)
    assert x.grad.tolist() == [0, 0, 1, 0]
