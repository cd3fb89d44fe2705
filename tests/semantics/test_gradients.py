"""Gradients against finite differences, between backends, and where a NaN likes to appear."""

import math
import random

import numpy as np
import pytest

import stlx
from tests.frameworks import Framework, semantics_of
from tests.random_formulas import random_data, random_formula, random_times

pytestmark = pytest.mark.sweep_on_jax

SEMANTICS = [None, ("logsumexp", 3.0), ("softmax", 2.0), ("agm",), ("gmsr", 1e-2, 1)]
ROUNDS = {"numpy": 120, "torch": 80, "jax": 5}


def finite_sum(values):
    xp = stlx.namespace(values)
    return xp.sum(xp.where(xp.isfinite(values), values, 0.0))


def problems(fw, seed):
    for round_ in range(ROUNDS.get(fw.name, 10)):
        rng = random.Random(f"{seed} {fw.name} {round_}")
        length = rng.randint(1, 9)
        options = {"padding": rng.choice(["last", "truncate", 0.7, -math.inf])}
        if rng.random() < 0.3:
            options["times"] = random_times(rng, length)
        if rng.random() < 0.3:
            options["lengths"] = rng.randint(1, length)
        yield rng, random_formula(rng), length, options


def slope(f, data, direction, step=1e-6):
    ahead, behind = ({k: v + s * direction[k] for k, v in data.items()} for s in (step, -step))
    return (f(ahead) - f(behind)) / (2 * step)


def inner(x, y):
    return sum(stlx.namespace(x[name]).sum(x[name] * y[name]) for name in x)


def test_gradients_equal_finite_differences(fw):
    for rng, phi, length, options in problems(fw, "first"):
        options["semantics"] = semantics_of(rng.choice(SEMANTICS))
        method = rng.choice([phi.trace, phi.trace, phi.robustness])
        data, direction = random_data(rng, length), random_data(rng, length)

        def loss(data, method=method, options=options):
            return finite_sum(method(data, **options))

        value, gradient = fw.call(stlx.value_and_grad(loss), fw.arrays(data))
        fw.assert_close(value, loss(data), message=phi)
        fw.assert_close(
            inner(gradient, fw.arrays(direction)),
            slope(loss, data, direction),
            2e-5,
            (phi, options),
        )


def test_second_derivatives_equal_finite_differences(fw):
    for rng, phi, length, options in list(problems(fw, "second"))[:40]:
        options["semantics"] = semantics_of(rng.choice(SEMANTICS))
        data, u, v = (random_data(rng, length) for _ in range(3))

        def along(data, u, phi=phi, options=options):
            return inner(stlx.grad(lambda d: finite_sum(phi.trace(d, **options)))(data), u)

        curvature = fw.call(stlx.grad(along), fw.arrays(data), fw.arrays(u))
        expected = slope(lambda d, u=u: along(d, u), data, v)
        fw.assert_close(inner(curvature, fw.arrays(v)), expected, 1e-4, (phi, options))


def test_finite_samples_never_give_a_nan_gradient(fw):
    sharp = [("logsumexp", 1e4), ("softmax", 1e4), ("softmax", 0), ("gmsr", 1e-8, 1), *SEMANTICS]
    for rng, phi, length, options in problems(fw, "nan"):
        options["semantics"] = semantics_of(rng.choice(sharp))
        data = {k: v * rng.choice([1, 100]) for k, v in random_data(rng, length, ties=True).items()}
        for values in data.values():
            values[options.get("lengths", length) :] = np.nan

        def loss(data, phi=phi, options=options):
            with np.errstate(invalid="ignore"):
                return stlx.namespace(data).sum(phi.trace(data, **options))

        for gradient in fw.call(stlx.grad(loss), fw.arrays(data, np.float32)).values():
            gradient = fw.host(gradient)
            assert gradient.dtype == np.float32
            assert np.isfinite(gradient).all(), (phi, options, data)
            assert not gradient[options.get("lengths", length) :].any()


@pytest.mark.parametrize("name", [None, ("logsumexp", 1e4), ("softmax", 1e4)], ids=str)
@pytest.mark.parametrize("text", ["F G[0,6] x > 0", "G F[1,70] x > 0", "x > 0 until[1,5] x > 0"])
def test_a_tie_shares_a_gradient_that_sums_to_one(fw, text, name):
    phi, semantics = stlx.parse(text), semantics_of(name)
    margin = stlx.grad(lambda x: phi.robustness(x, semantics=semantics))
    gradient = fw.host(fw.call(margin, fw.array(np.full(100, 300.0), np.float32)))
    assert gradient.min() >= 0
    assert gradient.sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "text", ["abs(v[0]) < 1", "norm(v) < 1", "norm(v[0], v[1]) < 1", "v[0] == 0"]
)
def test_abs_and_norm_have_no_gradient_at_zero(fw, text):
    gradient = stlx.grad(stlx.parse(text).robustness)(fw.array(np.zeros((1, 2))))
    fw.assert_close(gradient, np.zeros((1, 2)))


@pytest.mark.parametrize("kind", [stlx.LogSumExp, stlx.Softmax])
def test_beta_and_weights_get_gradients_beside_infinities(fw, kind):
    phi = stlx.parse("F[0,9] (x > 0 and true) and (integral[0,1; $w] true or x > 1)")
    x = [0.5, 2.0, 1.0]

    def margin(p, x):
        return phi.robustness(x, params=p, semantics=kind(p["beta"]), padding="truncate")

    point = {"beta": np.array(1.5), "w": np.array(2.0)}
    gradient = fw.call(stlx.grad(margin), fw.arrays(point), fw.array(x))
    fw.assert_close(
        gradient["beta"], slope(lambda p: margin(p, x), point, {"beta": 1, "w": 0}), 1e-6
    )
    fw.assert_close(gradient["w"], 0.0)


@pytest.mark.parametrize(
    "timing", [{"dt": 0.5}, {"times": [0, 0.5, 1, 2, 2.5, 3, 3.25, 4]}], ids=str
)
@pytest.mark.parametrize("operator", ["always", "eventually", "once"])
def test_bounds_have_the_derivative_of_widening(fw, operator, timing):
    phi, x = stlx.parse(f"{operator}[$a,$b] x > 0"), np.random.default_rng(3).normal(size=8)
    edge = 1.0 if "times" in timing else None
    # On samples, between them, and the two ends together.
    bounds = {"a": np.array([0.5, 0.7, 1.0]), "b": np.array([2.0, 1.9, 1.0])}

    def loss(params, x):
        trace = phi.trace(x, params=params, semantics=stlx.LogSumExp(0.7, edge), **timing)
        return finite_sum(trace[..., 3:5])

    gradient = fw.call(stlx.grad(loss), fw.arrays(bounds), fw.array(x))
    for name, widen in ("a", -1e-7), ("b", 1e-7):
        moved = [{**bounds, name: bounds[name] + widen * row} for row in np.eye(3)]
        expected = [(loss(each, x) - loss(bounds, x)) / widen for each in moved]
        fw.assert_close(gradient[name], expected, 1e-4)


@pytest.mark.sweep
def test_long_signals_have_the_same_gradient_on_every_backend(fw):
    rng = np.random.default_rng(0)
    data = {"x": rng.normal(size=(3, 1500)), "y": rng.normal(size=(3, 1500))}
    phi = stlx.parse("F G[2,50] (x > 0 or O[0,7] y < 1) and (x > -2 until y > 2)")
    for semantics in stlx.Exact(), stlx.LogSumExp(4):

        def loss(data, semantics=semantics):
            return finite_sum(phi.robustness(data, semantics=semantics))

        direction = {name: rng.normal(size=x.shape) for name, x in data.items()}
        expected = stlx.grad(loss)(Framework("numpy").arrays(data))
        assert inner(expected, direction) == pytest.approx(slope(loss, data, direction, 1e-7), 1e-4)
        for name, gradient in fw.call(stlx.grad(loss), fw.arrays(data)).items():
            fw.assert_close(gradient, expected[name])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", ["numpy", "torch"])
def test_taking_a_gradient_does_not_change_one_bit_of_the_value(name, dtype):
    fw, seen = Framework(name), []
    for rng, phi, length, options in problems(fw, "bits"):
        data = random_data(rng, length, ties=True, nan=rng.random() < 0.2, infinite=True)
        # Neighbouring floats, and the extremes of the dtype.
        info = np.finfo(dtype)
        data["x"] = data["x"] * (1 + info.eps * np.arange(length))
        data["y"] = data["y"] * rng.choice([1, info.smallest_subnormal, info.max / 64])
        data = fw.arrays(data, dtype)

        def loss(data, phi=phi, options=options):
            trace = phi.trace(data, **options)
            seen.append(
                stlx.backend.owner(trace).to_host(trace) if stlx.backend.owner(trace) else trace
            )
            return stlx.namespace(data).max(trace)

        stlx.grad(loss)(data)
        np.testing.assert_array_equal(seen[-1], fw.host(phi.trace(data, **options)), str(phi))


def test_the_gradient_goes_to_the_true_extreme_however_close_the_runner_up(fw):
    x = fw.array([1 + 2e-16 * 2, 1.0, 1 + 2e-16])
    fw.assert_close(stlx.grad(stlx.parse("always x > 0").robustness)(x), [0, 1, 0])


@pytest.mark.parametrize(
    ("text", "x", "name", "expected"),
    [
        ("always exp(x) > 0", [100, 0], None, [0, 1]),
        ("eventually sqrt(x^2) > 1", [0, 2], None, [0, 1]),
        ("always x > 0", [1e35, 1e35], ("gmsr",), [0.5, 0.5]),
    ],
)
def test_an_overflow_or_a_cusp_spoils_no_gradient(fw, text, x, name, expected):
    gradient = stlx.grad(stlx.parse(text).robustness)
    fw.assert_close(gradient(fw.array(x, np.float32), semantics=semantics_of(name)), expected, 1e-4)


def test_the_gradient_by_a_parameter_alone(fw):
    phi, x = stlx.parse("always x > $c"), fw.array([3, 1, 2])
    fw.assert_close(stlx.grad(lambda c: phi.robustness(x, params={"c": c}))(fw.array(0.5)), -1)


@pytest.mark.parametrize("by", ["x", "y", "c", "b", "beta"])
def test_a_strict_library_differentiates_by_any_one_input_as_numpy_does(by):
    """The other inputs are then plain arrays, which refuse to meet the tape's from the left."""
    x, y, c, b = *stlx.signals("x y"), stlx.param("c"), stlx.param("b")
    product = stlx.apply(lambda u, v: u * v, y, x + c)
    for seed in range(40):
        rng = random.Random(seed)
        phi = stlx.eventually(random_formula(rng, 2) | (product > c / (2 + y * y)), (0, b))
        given = random_data(rng, 6) | {"c": 0.3, "b": 2.4, "beta": 2.0}
        options = {"padding": rng.choice(["last", "truncate", 0.5])}
        options |= rng.choice([{}, {"times": random_times(rng, 6)}, {"lengths": 4}])
        kind = rng.choice([stlx.LogSumExp, stlx.LogSumExp, stlx.Softmax, stlx.AGM, stlx.GMSR])

        def gradient(fw, phi=phi, given=given, options=options, kind=kind):
            def loss(value):
                d = fw.arrays(given) | {by: value}
                semantics = kind(d["beta"]) if kind in (stlx.LogSumExp, stlx.Softmax) else kind()
                return finite_sum(phi.trace(d, params=d, semantics=semantics, **options))

            return stlx.grad(loss)(fw.array(given[by]))

        strict = Framework("strict")
        strict.assert_close(gradient(strict), gradient(Framework("numpy")), 1e-8, phi)


def test_every_tool_takes_a_strict_librarys_arrays():
    fw, phi = Framework("strict"), stlx.parse("always[0,2] x > $c")
    x, params = fw.array([3, 1, 2, 0]), {"c": fw.array(0.5)}
    assert stlx.explain(phi, x, params=params).index == 1
    assert stlx.Monitor(phi, params=params).extend(x)[1].tolist() == [0.5, -0.5]
    for method in "bisect", "gradient":
        fw.assert_close(stlx.mine(phi, x, {"c": (0, 5)}, method).params["c"], 1)


def test_tied_samples_have_weights_that_sum_to_one(fw):
    gradient = stlx.grad(stlx.parse("always[0,2] x > 0").robustness)(fw.array([1.0, 1.0, 1.0, 5.0]))
    assert fw.host(gradient)[:3].sum() == pytest.approx(1)
    assert fw.host(gradient)[3] == 0


@pytest.mark.parametrize("beta", [1, 10, 100])
@pytest.mark.parametrize("text", ["always[0,$b]", "always[8 - $b,8]", "not eventually[0,$b] not"])
def test_a_bound_on_a_sample_has_a_gradient_like_those_of_its_neighbours(text, beta):
    phi, x = stlx.parse(f"{text} x > 0"), np.array([1.0, 1, 1, 1, -1.3, 1, 1, 1, 1])

    def slope(b):
        semantics = stlx.LogSumExp(beta)
        return stlx.grad(lambda p: phi.robustness(x, params=p, semantics=semantics))({"b": b})["b"]

    assert 2 * slope(3.03) < slope(3.0) < slope(3.5) < 0
