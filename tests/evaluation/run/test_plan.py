"""Only what is read is computed, and large or hostile formulas stay cheap."""

import random

import numpy as np
import pytest

import stlx
from tests.frameworks import semantics_of
from tests.memory import traced_peak
from tests.random_formulas import random_data, random_formula, random_times


def counting(calls):
    def identity(x):
        calls.append(x.shape[-1])
        return x

    return stlx.apply(identity, stlx.signal("x"))


def test_only_the_samples_that_are_read_are_computed_and_only_once():
    calls = []
    p = counting(calls) > 0
    (stlx.always(p, (0, 20)) & stlx.eventually(p, (5, 10))).robustness(np.zeros(10**5))
    stlx.eventually(stlx.once(p, (0, 2)), (50, 60)).satisfied(np.zeros(10**5))
    assert calls == [21, 13]


def test_a_subformula_shared_through_forty_levels(fw):
    calls = []
    phi = counting(calls) > 0
    for _ in range(40):
        phi = stlx.eventually(phi, (0, 1)) & (phi | stlx.FALSE)
    fw.assert_close(phi.trace(fw.array([3, 1, 2])), [3, 1, 2])
    assert calls == [3]


def test_an_operand_that_joins_a_junction_a_million_times_is_counted():
    phi = stlx.signal("x") > 0
    for _ in range(20):
        phi = phi & phi
    assert phi.robustness([0.0], semantics=stlx.LogSumExp(1)) == pytest.approx(-20 * np.log(2))


def test_deep_and_wide_formulas():
    x = np.linspace(5, 6, 50)
    assert stlx.parse("F[0,1] " * 190 + "x > 0").robustness(x) == 6
    wide = stlx.all_of(stlx.signal("x") > -k for k in range(10_000))
    assert wide.robustness(x) == 5
    assert wide.robustness(x, semantics=stlx.Softmax(0)) == pytest.approx(5 + 4999.5)
    assert stlx.grad(wide.robustness)(x)[0] == 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_huge_windows_on_a_few_samples(fw, dtype):
    x = fw.array([3, 1, 2], dtype)
    fw.assert_close(stlx.parse("always[0,1e12] x > 0").trace(x), [1, 1, 2])
    fw.assert_close(stlx.parse("x > 0 until[1e11,1e12] x < 9").trace(x), [1, 1, 2])
    fw.assert_close(stlx.parse("once[0,1e300] x > 0").trace(x, dt=1e-20), [3, 3, 3])
    fw.assert_close(stlx.parse("integral[1e11,100000000004] x > 0").trace(x), [10, 10, 10])
    smooth = stlx.parse("eventually[0,1e9] x > 0").robustness(x, semantics=stlx.LogSumExp(1))
    fw.assert_close(smooth, 2 + np.log(1e9), 1e-6)


@pytest.mark.parametrize("dense", [False, True])
def test_uneven_windows_in_parts_give_what_one_table_gives(monkeypatch, dense):
    monkeypatch.setattr("stlx_backends.numba.compiling.choice", "never")
    rng = np.random.default_rng(0)
    data = {"x": rng.normal(size=(2, 3000)), "y": rng.normal(size=3000)}
    options = {"times": np.cumsum(rng.exponential(size=3000)), "dense": dense}
    texts = "G[0,2] x > 0", "F[9,10] y > 0", "H[1,3] x > 0", "x > 0 until_exclusive[1,2] y > 0"
    whole = [stlx.parse(text).trace(data, **options) for text in texts]
    monkeypatch.setattr("stlx.semantics.windows._PART", 512)
    for text, expected in zip(texts, whole, strict=True):
        np.testing.assert_array_equal(stlx.parse(text).trace(data, **options), expected)


def test_an_explanation_of_wide_uneven_windows_takes_little_memory(monkeypatch):
    monkeypatch.setattr("stlx_backends.numba.compiling.choice", "never")
    rng = np.random.default_rng(0)
    x = rng.normal(size=300_000)
    times = np.cumsum(rng.exponential(size=len(x)))
    peak = traced_peak(
        lambda: stlx.explain(stlx.parse("always eventually[0,1000] x > 0"), x, times=times)
    )
    assert peak < 10 * x.nbytes  # One table for all of the windows takes 30 times the signal.


def test_blocks_give_what_one_pass_gives(monkeypatch):
    for seed in range(250):
        rng = random.Random(seed)
        length, rows = rng.choice([(150, ()), (150, (2,)), (9, (3, 7)), (3, (40,))])
        phi = random_formula(rng) & stlx.parse(
            "x < $c or F[0,$b] y > 0" if seed % 5 == 0 else "true"
        )
        data = {
            name: np.resize(values, (*rows, length))
            for name, values in random_data(rng, 997, nan=seed % 7 == 0).items()
        }
        data["z"] = data["z"].reshape(-1, length)[0]
        options = {
            "padding": rng.choice(["last", "truncate", 0.5]),
            "params": {"c": np.zeros(rows), "b": 2},
        }
        if rng.random() < 0.3:
            options["times"] = random_times(rng, length)
        if rng.random() < 0.3 and phi.signals - {"z"}:
            options["lengths"] = np.random.default_rng(seed).integers(1, length + 1, rows)
        semantics = semantics_of(rng.choice([None, None, ("logsumexp", 2), ("agm",)]))
        results = []
        for size in 2**40, 8:
            monkeypatch.setattr("stlx.evaluation.run.choose.BLOCK_VALUES", size)
            results.append(
                [f(data, semantics=semantics, **options) for f in (phi.trace, phi.robustness)]
            )
        for whole, blocked in zip(*results, strict=True):
            np.testing.assert_allclose(blocked, whole, 1e-9, 1e-9, err_msg=f"{seed}: {phi}")


@pytest.mark.parametrize(
    ("text", "most"),
    [
        ("G[0,100] (x > 0 -> F[0,20] x < 1)", 1.7),
        ("G (x > 0 -> x < 2 U x < 0)", 2.7),
        ("G F H O x > 0", 3.7),
    ],
)
def test_a_long_trace_takes_little_more_memory_than_its_result(text, most):
    x = np.random.default_rng(0).normal(size=10**7)
    peak = traced_peak(lambda: stlx.parse(text).trace(x))
    assert peak < most * x.nbytes
