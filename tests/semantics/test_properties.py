"""Seeded random formulas against the brute-force reference, and the laws they must obey."""

import math
import random

import numpy as np
import pytest

import stlx
from tests import reference
from tests.frameworks import semantics_of
from tests.random_formulas import random_data, random_formula, random_interval, random_times

PADDINGS = ["last", "truncate", -0.5, 0, 2.0]
SMOOTH = [("logsumexp", 3.0), ("softmax", 2.0), ("softmax", 0), ("agm",), ("gmsr", 1e-4, 2)]
ROUNDS = {"numpy": 600, "torch": 120, "strict": 40, "jax": 8, "cupy": 40, "cuda": 40}


def random_options(rng, length):
    options = {"padding": rng.choice(PADDINGS)}
    kind = rng.random()
    if kind < 0.35:
        options["times"] = random_times(rng, length)
    elif kind < 0.5:
        options["times"] = 7 + np.arange(length) * rng.choice([1.0, 0.7])
    elif kind < 0.7:
        options["dt"] = rng.choice([0.5, 0.7, 2.0])
    return options


def problems(fw, seed, **kinds):
    for round_ in range(ROUNDS[fw.name]):
        rng = random.Random(f"{seed} {fw.name} {round_}")
        length = rng.randint(1, 14)
        flaws = {kind: rng.random() < 0.3 for kind in kinds}
        yield (
            rng,
            random_formula(rng),
            random_data(rng, length, **flaws),
            random_options(rng, length),
        )


def test_exact_values_and_verdicts_equal_the_reference(fw):
    for _, phi, data, options in problems(fw, "exact", ties=True, nan=True, infinite=True):

        def results(data, phi=phi, options=options):
            return [f(data, **options) for f in (phi.trace, phi.robustness, phi.satisfied)]

        trace, robustness, verdict = fw.call(results, fw.arrays(data))
        expected, about = reference.trace(phi, data, **options), (phi, data, options)
        fw.assert_close(trace, expected, message=about)
        fw.assert_close(robustness, expected[0], message=about)
        assert fw.host(verdict) == reference.satisfied(phi, data, **options), about
        if abs(expected[0]) > 1e-9:
            assert fw.host(verdict) == (expected[0] > 0), about


def test_smooth_values_equal_the_reference(fw):
    for rng, phi, data, options in problems(fw, "smooth", nan=True, infinite=True):
        name = rng.choice(SMOOTH)

        def results(data, phi=phi, options={**options, "semantics": semantics_of(name)}):  # noqa: B006, B008
            return phi.trace(data, **options), phi.robustness(data, **options)

        trace, robustness = fw.call(results, fw.arrays(data))
        expected = reference.trace(phi, data, semantics=name, **options)
        fw.assert_close(trace, expected, 1e-7, (phi, name, data, options))
        fw.assert_close(robustness, expected[0], 1e-7, (phi, name, data, options))


@pytest.mark.sweep_on_jax
def test_each_row_gives_what_it_would_alone_whatever_fills_the_rest(fw):
    for rng, phi, data, options in problems(fw, "lengths", nan=True):
        length, name = len(data["x"]), rng.choice([None, None, *SMOOTH])
        lengths = [length, *(rng.randint(1, length) for _ in range(2))]
        inside = np.arange(length) < np.array(lengths)[:, None]
        batch = {k: np.where(inside, v, rng.choice([np.nan, np.inf, 9.0])) for k, v in data.items()}

        def results(data, lengths, phi=phi, options=options, name=name):
            options = {**options, "lengths": lengths, "semantics": semantics_of(name)}
            return phi.trace(data, **options), phi.robustness(data, **options)

        trace, robustness = fw.call(results, fw.arrays(batch), fw.array(lengths, np.int64))
        expected = np.zeros((3, length))
        for row, n in enumerate(lengths):
            alone = {k: v[:n] if k == "times" else v for k, v in options.items()}
            cut = {k: v[:n] for k, v in data.items()}
            expected[row, :n] = reference.trace(phi, cut, semantics=name, **alone)
        fw.assert_close(trace, expected, 1e-7, (phi, name, data, options, lengths))
        fw.assert_close(robustness, expected[:, 0], 1e-7, (phi, name, data, options, lengths))


@pytest.mark.sweep_on_jax
def test_parameters_pick_a_window_for_each_row(fw):
    a, b = stlx.param("a"), stlx.param("b")
    for rng, _, data, options in problems(fw, "bounds", nan=True):
        f, g = random_formula(rng, 1), random_formula(rng, 1)
        bounds = rng.choice([(a, b), (a, b), (0, b), (a, math.inf)])
        unary = [stlx.always, stlx.eventually, stlx.once, stlx.historically, stlx.integral]
        if rng.random() < 0.7:
            phi = rng.choice(unary)(f, bounds)
        else:
            phi = rng.choice([stlx.until, stlx.since])(f, g, bounds, rng.random() < 0.5)
        name = rng.choice([None, None, ("logsumexp", 2.0, 0.3), ("logsumexp", 2.0, 2.5), *SMOOTH])
        starts, ends = [0, 1, 2, 0.4, 1.5, 3.3], [0, 1, 3, 0.6, 2.5, 4.1, 20, math.inf]
        rows = [(rng.choice(starts), rng.choice(ends)) for _ in range(rng.choice([1, 3]))]
        params = dict(zip("ab", np.array(rows, float).T, strict=True))

        def results(data, params, phi=phi, options=options, name=name):
            options = {**options, "params": params, "semantics": semantics_of(name)}
            return phi.trace(data, **options), phi.robustness(data, **options)

        trace, robustness = fw.call(results, fw.arrays(data), fw.arrays(params))
        expected = np.array(
            [
                reference.trace(phi, data, params={"a": low, "b": high}, semantics=name, **options)
                for low, high in rows
            ]
        )
        fw.assert_close(trace, expected, 1e-7, (phi, name, data, options, rows))
        fw.assert_close(robustness, expected[:, 0], 1e-7, (phi, name, data, options, rows))


@pytest.mark.parametrize("name", [None, *SMOOTH], ids=str)
def test_dualities(name):
    rng, options = random.Random(1), {"semantics": semantics_of(name)}
    for _ in range(60):
        f, g, interval = random_formula(rng, 2), random_formula(rng, 2), random_interval(rng)
        data = random_data(rng, 12)
        pairs = [
            (stlx.always(f, interval), ~stlx.eventually(~f, interval)),
            (stlx.historically(f, interval), ~stlx.once(~f, interval)),
            (~~f & ~~g, ~(~f | ~g)),
            (stlx.eventually(f, interval), stlx.until(stlx.TRUE, f, interval)),
            (stlx.once(f, interval), stlx.since(stlx.TRUE, f, interval)),
        ]
        for left, right in pairs:
            expected = right.trace(data, **options)
            np.testing.assert_allclose(left.trace(data, **options), expected, 1e-7, 1e-7)


@pytest.mark.parametrize("beta", [0.5, 10, 1e4])
def test_logsumexp_is_within_its_bound_of_the_exact_value(beta):
    x = np.random.default_rng(0).normal(size=(5, 300)).astype(np.float32)
    phi = stlx.parse("eventually[0,40] x > 0")
    excess = phi.trace(x, semantics=stlx.LogSumExp(beta)) - phi.trace(x)
    assert excess.dtype == np.float32
    assert excess.min() >= -1e-6
    assert excess.max() <= math.log(41) / beta + 1e-6


@pytest.mark.parametrize("semantics", [stlx.AGM(), stlx.GMSR(), stlx.GMSR(1e-2, 3)], ids=str)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_means_never_have_the_wrong_sign(semantics, dtype):
    rng = random.Random(2)
    for _ in range(150):
        phi, scale = random_formula(rng, integral=False), 10.0 ** rng.randint(-12, 8)
        data = {k: (v * scale).astype(dtype) for k, v in random_data(rng, 12).items()}
        smooth, exact = phi.trace(data, semantics=semantics), phi.trace(data)
        assert (np.sign(smooth) * np.sign(exact) >= 0).all(), phi
