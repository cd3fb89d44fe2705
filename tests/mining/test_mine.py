import numpy as np
import pytest

import stlx

pytestmark = pytest.mark.sweep_on_jax

NAN = np.nan
METHODS = pytest.mark.parametrize("method", ["bisect", "gradient"])
BELOW = stlx.parse("always x < $p")


def mined(text, data, span, method="auto", **options):
    return stlx.mine(stlx.parse(text), data, {"p": span}, method, **options).params["p"]


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-9)


@METHODS
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_threshold_on_every_backend(fw, method, dtype):
    values = np.random.default_rng(0).normal(size=(2, 3, 12)).astype(dtype)
    values[0, 0, 3], values[0, 1, 4], values[0, 2] = NAN, 99, -99
    expected = values.max(axis=-1)
    expected[0] = NAN
    phi, data = stlx.parse("always 0.3 * x + 1 < 0.3 * $p + 1"), fw.array(values, dtype)
    found = stlx.mine(phi, data, {"p": (-5, 5)}, method, starts=4, steps=10)
    fw.assert_close(found.params["p"], expected, 1e-5)
    fw.assert_close(found.robustness, 0 * expected, 1e-5)
    assert found.params["p"].dtype == found.robustness.dtype == data.dtype
    assert fw.host(found.converged).tolist() == [[False] * 3, [True] * 3]
    assert fw.host(phi.satisfied(data, params=found.params))[1].all()


@METHODS
def test_a_time_bound_on_every_backend(fw, method):
    data = fw.array([[0, 0, 0, 1, 1, 1], [1, 0, 1, 0, 0, 1], [1, 1, 1, 1, 1, 0]], np.float32)
    phi = stlx.parse("always[$p,inf] x > 0")
    found = stlx.mine(phi, data, {"p": (0, 0.5)}, method, dt=0.1, starts=6, steps=10)
    fw.assert_close(found.params["p"], [0.3, 0.5, NAN], 1e-6)
    fw.assert_close(found.robustness, [1, 1, NAN])


@METHODS
@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("eventually[0,$p] x > 0", {}, 3),
        ("eventually[0,$p] x >= 0", {}, 1),
        ("always[0,$p] x <= 0", {}, 2),
        ("always[0,$p] x <= 0", {"dt": 0.25}, 0.5),
        ("eventually[$p,9] x > 1", {}, 4),
        ("x < 3 until[0,$p] x > 1", {}, 4),
        ("always eventually[0,$p] x > 0", {}, 3),
        ("next next next next historically[0,$p] x > 0", {}, 1),
        ("eventually[0,2 * $p] x > 0", {}, 1.5),
        ("eventually[0,$p] x > 0", {"times": [5, 5.5, 7, 7.25, 8, 9]}, 2.25),
        ("always[0,$p] x <= 0", {"times": [5, 5.5, 7, 7.25, 8, 9]}, 2),
        ("always eventually[0,$p] x > 0.5", {"times": [5, 5.5, 7, 7.25, 8, 9]}, 2.25),
        ("always[0,$p] x > -2", {"padding": -1}, 5),
        ("always[0,$p] x > -2", {}, NAN),
        ("eventually[0,$p] x > 2", {}, NAN),
        ("eventually[0,$p] x < 0", {}, 0),
    ],
)
def test_a_time_bound_is_the_tightest_that_holds(method, text, options, expected):
    assert_close(mined(text, [-1, 0, 0, 1, 2, 1], (0, 9), method, steps=15, **options), expected)


def test_a_sliding_window():
    x = [0, 0, 0, 1, 1, 1, 1, 0, 0, 0]
    assert mined("always[$p, $p + 2] x > 0", x, (0, 7)) in (3, 4)


@METHODS
def test_a_nan_at_the_edge_of_a_window_is_no_violation(method):
    data = [[1, 1, NAN, 1, -1], [1, 1, -1, 1, NAN]]
    assert_close(mined("always[0,$p] x > 0", data, (0, 4), method), [NAN, 1])


@METHODS
def test_several_parameters_are_each_tight(method):
    phi = stlx.parse("always ($low < x < $high) and eventually[0,$by] x > 2")
    ranges = {"low": (-9, 9), "high": (-9, 9), "by": (0, 4)}
    found = stlx.mine(phi, [[1, 0, 3, 2], [5, 4, -1, 0]], ranges, method).params
    assert_close([found[name] for name in ranges], [[0, -1], [3, 5], [2, 0]])


def test_parameters_that_trade_off_meet_on_the_diagonal():
    found = stlx.mine(stlx.parse("always x < $a + $b"), [3.0], {"a": (0, 2), "b": (0, 4)})
    assert_close([found.params["a"], found.params["b"]], [1, 2])


def test_vector_parameters():
    points = np.random.default_rng(0).normal(size=(3, 9, 2))
    pos, low, high = stlx.signal("pos", 2), stlx.param("low", 2), stlx.param("high", 2)
    box = stlx.always(stlx.inside_box(pos, low, high))
    found = stlx.mine(box, points, {"low": (-9, 9), "high": ([-9, -8], [9, 8])})
    assert_close(found.params["low"], points.min(axis=1))
    assert_close(found.params["high"], points.max(axis=1))
    found = stlx.mine(stlx.always(stlx.inside_ball(pos, low, 3)), points, {"low": (-9, 9)})
    assert_close(np.linalg.norm(points - found.params["low"][:, None], axis=-1).max(axis=1), 3)


@METHODS
def test_ranges_lengths_and_fixed_parameters_for_each_batch_row(fw, method):
    data = fw.array([[1, 2, NAN], [4, 5, 6], [1, 2, 3]])
    options = {"params": {"k": [1, 2, 1]}, "lengths": [2, 3, 3], "steps": 10}
    ranges = {"p": ([0, 1, 0], fw.array([9, 4, 2]))}
    found = stlx.mine(stlx.parse("always x < $k * $p"), data, ranges, method, **options)
    fw.assert_close(found.params["p"], [2, 3, NAN])


@METHODS
def test_a_zero_at_the_end_of_the_range(method):
    data = [[0.0], [3.0], [3.001], [-0.001]]
    assert_close(mined("x <= $p", data, (0, 3), method), [0, 3, NAN, NAN])


@METHODS
def test_a_robustness_that_is_zero_throughout_decides_nothing(method):
    data = {"brake": [[0, 1, 1], [0, 0, 0]], "speed": [9, 4, 3]}
    assert_close(mined("always (brake > 0 implies speed < $p)", data, (0, 9), method), [4, NAN])


@METHODS
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_of_the_data_does_not_matter(method, scale):
    found = mined("always x < $p", scale * np.array([[1, 2], [1, 7]]), (0, 5 * scale), method)
    assert_close(found / scale, [2, NAN])


def test_a_narrow_band_is_found_by_descent(fw):
    values = np.random.default_rng(0).uniform(-9, 9, (8, 1)) + np.array([0, 0.001, 0.002])
    values[0, 0] += 1
    phi = stlx.parse("always abs(x - $p) < 0.002")
    found = stlx.mine(phi, fw.array(values), {"p": (-10, 10)}, starts=2, steps=30)
    assert fw.host(found.converged).tolist() == [False] + [True] * 7
    assert_close(np.abs(values - fw.host(found.params["p"])[:, None]).max(axis=1)[1:], 0.002)


def test_bisection_ignores_the_counts_of_the_descent():
    assert_close(mined("always x <= $p", [1, 2], (0, 5), starts=10**400, steps=10**400), 2)


def test_a_zero_with_no_change_of_sign():
    assert_close(mined("always x == $p", [[0.3, 0.3], [0.3, 0.31]], (-5, 5)), [0.3, NAN])
    assert np.isnan(mined("($p - x)^2 < -0.001", [1.0], (-5, 5)))
    assert abs(mined("($p - x)^2 < -0.001", [1.0], (-5, 5), tolerance=0.01) - 1) < 0.1


def test_a_pole_or_a_jump_is_not_a_zero():
    assert_close(mined("1 / ($p - 1) > x", [[0.0], [4.0]], (-2, 3)), [NAN, 1.25])
    x, p = stlx.signal("x"), stlx.param("p")
    stairs = stlx.apply(lambda v: v + 2.0 * (v > 1), p) > x
    assert_close(stlx.mine(stairs, [[2.0], [0.5]], {"p": (0, 3)}).params["p"], [NAN, 0.5])


def test_the_edge_of_a_domain_is_not_a_zero():
    assert_close(mined("sqrt($p) > x", [[-1.0], [2.0]], (-9, 9)), [NAN, 4])


def test_another_semantics_only_guides_the_descent():
    found = mined("always abs(x - $p) < 2", [1.0, 2.0], (1, 9), semantics=stlx.Softmax(1))
    assert_close(found, 3)


def test_frames_named_backends_and_empty_batches():
    import pandas as pd
    import torch

    frame = pd.DataFrame({"x": [0, 0, 1]}, pd.to_timedelta([0, 2, 7], "s"))
    assert mined("eventually[0,$p] x > 0", frame, (0, 60)) == 7
    with stlx.use("torch"):
        assert isinstance(mined("always x < $p", frame, (0, 2)), torch.Tensor)
    tracked = torch.tensor([1.0, 2.0], requires_grad=True)
    assert mined("always x <= $p", tracked, (0, 3), "gradient", steps=5).item() == 2
    for method in "bisect", "gradient":
        assert mined("always x < $p", np.empty((0, 3)), (0, 1), method).shape == (0,)


def test_bisection_refuses_with_the_reason():
    with pytest.raises(stlx.FormulaError, match=r"monotone in 'p'.*abs\(x - \$p\).*gradient"):
        mined("always abs(x - $p) < 1", [1.0], (0, 1), "bisect")


@pytest.mark.parametrize(
    ("ranges", "options", "message"),
    [
        ({}, {}, "maps each parameter"),
        ({"pp": (0, 1)}, {}, "Did you mean 'p'"),
        ({"p": 1}, {}, "a pair"),
        ({"p": (2, 1)}, {}, "low <= high"),
        ({"p": (0, np.inf)}, {}, "finite"),
        ({"p": (-1e308, 1e308)}, {}, "too wide"),
        ({"p": ("a", 1)}, {}, "real numbers"),
        ({"p": ([0, 0, 0], 1)}, {}, "batch shape"),
        ({"p": ([0, 0, 0], [1, 1])}, {}, "shapes"),
        ({"p": (0, 1)}, {"params": {"p": 1}}, "both a range and a value"),
        ({"p": (0, 1)}, {"method": "bisection"}, "Did you mean 'bisect'"),
        ({"p": (0, 1)}, {"step": 3}, "Did you mean 'steps'"),
        ({"p": (0, 1)}, {"starts": 0}, "from 1 up"),
        ({"p": (0, 1)}, {"method": "gradient", "starts": 10**400}, "`starts` is too large"),
        ({"p": (0, 1)}, {"method": "gradient", "steps": 10**400}, "`steps` is too large"),
        ({"p": (0, 1)}, {"tolerance": -1}, "from 0 up"),
    ],
)
def test_bad_arguments(ranges, options, message):
    with pytest.raises(stlx.SignalError, match=message):
        stlx.mine(BELOW, np.zeros((2, 3)), ranges, **options)


def test_missing_parameters_negative_bounds_and_tracers():
    import jax

    with pytest.raises(stlx.SignalError, match="'k' has no value"):
        mined("x < $p + $k", [1.0], (0, 1))
    with pytest.raises(stlx.SignalError, match="at least 0"):
        mined("always[$p,3] x > 0", jax.numpy.ones(3), (-1, 1))
    with pytest.raises(stlx.BackendError, match="outside"):
        jax.jit(lambda x: mined("x < $p", x, (0, 1)))(jax.numpy.ones(3))
    with pytest.raises(stlx.BackendError, match="no gradient"):
        stlx.grad(lambda x: mined("x < $p", x, (0, 1)))(np.ones(3))


@pytest.mark.parametrize("method", ["bisect", "gradient"])
@pytest.mark.parametrize(("dtype", "end"), [(np.float32, 1e30), (np.float64, 1e100)])
def test_a_wide_range_costs_no_precision(method, dtype, end):
    peaks = np.array([2, 2e-9, 0, -3e-20, 7e20], dtype)
    found = stlx.mine(stlx.parse("always x <= $p"), peaks[:, None], {"p": (-end, end)}, method)
    np.testing.assert_array_equal(found.params["p"], peaks)


def test_a_wide_range_does_not_make_a_miss_a_zero():
    phi, x = stlx.parse("always abs(x - $p) < 0.1"), np.array([1, 2], np.float32)
    assert not stlx.mine(phi, x, {"p": (-1e5, 1e5)}).converged
