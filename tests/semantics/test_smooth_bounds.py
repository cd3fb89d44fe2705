"""The lower and the upper LogSumExp, against the exact reference."""

import pickle
import random

import numpy as np
import pytest

import stlx
from stlx import FormulaError, LogSumExp, Recurrent, parse
from tests import reference, ways
from tests.random_formulas import (
    random_data,
    random_formula,
    random_times,
    random_wide_formula,
    with_measures,
)
from tests.recurrent.streams import expected, random_streams, stepped
from tests.recurrent.test_against_trace import random_requirement

ROUNDS = {"numpy": 150, "torch": 40, "strict": 10, "jax": 5, "cupy": 40, "cuda": 40}
PADDINGS = ["last", "truncate", 0.25]


def assert_around(evaluate, exact, message):
    """Each is on its own side, and close to the exact value once it is sharp."""
    exact = np.array(exact)
    rounding = 1e-12 * np.abs(np.nan_to_num(exact, posinf=0, neginf=0))
    for side, bound in (-1, "lower"), (1, "upper"):
        smooth = evaluate(LogSumExp(1.5, bound=bound))
        np.testing.assert_array_equal(np.isnan(smooth), np.isnan(exact), str(message))
        assert not (side * smooth < side * exact - rounding).any(), message
        sharp = evaluate(LogSumExp(1e6, bound=bound))
        np.testing.assert_allclose(sharp, exact, atol=1e-2, err_msg=str(message))


@pytest.mark.sweep_on_jax
def test_random_formulas_lie_between_their_bounds(fw):
    for seed in range(ROUNDS[fw.name]):
        rng = random.Random(seed)
        phi = random_formula(rng, 3)
        measured = with_measures(rng, random_formula(rng, 2))
        phi = measured if seed % 3 == 0 and "total_time" not in str(measured) else phi
        data = random_data(rng, 9, ties=phi is not measured and rng.random() < 0.4)
        options = {
            "padding": rng.choice(PADDINGS),
            "times": rng.choice([None, random_times(rng, 9)]),
        }

        def evaluate(semantics, phi=phi, data=data, options=options):
            return fw.host(phi.trace(fw.arrays(data), semantics=semantics, **options))

        exact = (
            phi.trace(data, **options) if phi is measured else reference.trace(phi, data, **options)
        )
        assert_around(evaluate, exact, (phi, options))


@pytest.mark.parametrize("way", ["groups", "blocks", "replayed"])
def test_every_way_gives_the_same_bounds_and_gradients(way):
    for seed in range(12):
        rng = random.Random(seed)
        phi, data = random_wide_formula(rng, 6), random_data(rng, 8)
        params = dict.fromkeys(phi.params, 2.0)

        def evaluate(semantics, data=data, phi=phi, params=params):
            return phi.robustness(data, params=params, semantics=semantics)

        lower = stlx.value_and_grad(lambda data: evaluate(LogSumExp(2, bound="lower"), data))
        with ways.forced("steps"):
            plain = lower(data)
        with ways.forced(way):
            assert_around(evaluate, evaluate(None), phi)
            for value, gradient in lower(data), lower(data):
                np.testing.assert_allclose(value, plain[0], atol=1e-9)
                for name, right in plain[1].items():
                    np.testing.assert_allclose(gradient[name], right, atol=1e-9)


@pytest.mark.sweep_on_jax
def test_a_cell_gives_the_bounds_of_the_trace(fw):
    for seed in range(ROUNDS[fw.name] // 5):
        rng = random.Random(seed)
        while "since" in str(phi := random_requirement(rng, 1.0, is_exact=False)):
            pass
        data, resets = random_streams(rng, 2, 7)
        placed = {name: x if name == "mode" else fw.array(x) for name, x in data.items()}

        def evaluate(semantics, phi=phi, placed=placed, resets=resets):
            return fw.host(
                stepped(Recurrent(phi, semantics=semantics), placed, fw.array(resets, bool))
            )

        assert_around(evaluate, expected(phi, data, resets), phi)
        lower = LogSumExp(2, bound="lower")
        offline = expected(phi, data, resets, stlx.Formula.trace, semantics=lower)
        np.testing.assert_allclose(evaluate(lower), offline, atol=1e-9, err_msg=str(phi))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    "text", ["eventually[0,6] x > 0", "not always[0,40] x <= 0", "always[1,1] x > 0"]
)
def test_rounding_proves_nothing(fw, dtype, text):
    x = np.zeros((64, 200))
    x[:, -1] = -np.random.default_rng(0).uniform(0, 3, 64)
    for beta in 0.7, 13:
        trace = parse(text).trace(fw.array(x, dtype), semantics=LogSumExp(beta, bound="lower"))
        assert fw.host(trace).max() <= 0


def test_the_gradient_is_that_of_the_bound(fw):
    phi, lower = (
        parse("not (x > 0 until[0,3] always[0,1] x < 1) or x > 2"),
        LogSumExp(2, bound="lower"),
    )
    x = np.random.default_rng(0).normal(size=6)
    moved = x + 1e-6 * np.stack([np.eye(6), -np.eye(6)])
    above, below = phi.robustness(moved, semantics=lower)
    found = stlx.grad(lambda x: phi.robustness(x, semantics=lower))(fw.array(x))
    fw.assert_close(found, (above - below) / 2e-6, 1e-6)


def test_rows_of_several_lengths_and_a_nan():
    phi, lower = parse("eventually x > 0"), pickle.loads(pickle.dumps(LogSumExp(1, bound="lower")))
    x = np.array([[1.0, 2, 9], [1, np.nan, 0]])
    found = phi.robustness(x, semantics=lower, lengths=[2, 3])
    np.testing.assert_allclose(found, [np.log((np.e + np.e**2) / 2), np.nan])


def test_what_has_no_bound_is_refused_by_name():
    lower, x = LogSumExp(1, bound="lower"), [1.0, -1, 1]
    with pytest.raises(FormulaError, match=r"`total_time` .* holds\(x > 0\)"):
        parse("total_time[0,2](x > 0) > 0.5").robustness(x, semantics=lower)
    assert parse("total_time[0,2](holds(x > 0)) > 0.5").robustness(x, semantics=lower) == 0.5
    with pytest.raises(stlx.SignalError, match="'lower', 'upper' or None"):
        LogSumExp(1, bound="low")
