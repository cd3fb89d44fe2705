"""What may be passed as data, parameters and times, and what comes back."""

import datetime
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest

import stlx
from tests import reference

pytestmark = pytest.mark.sweep_on_jax

PHI = stlx.parse("eventually[0,2] x > 0")
X, TRACE = [1, 1, 1, 2, 3, 1], [1, 2, 3, 3, 3, 1]


@pytest.mark.parametrize(
    "data",
    [
        X,
        tuple(X),
        np.array(X),
        np.array(X, np.uint8),
        np.array(X, ">f8"),
        np.array(X, object),
        np.repeat(X, 2).astype(float)[::2],
        np.array(X[::-1], float)[::-1],
        np.array([(v,) for v in X], [("x", float)]),
        np.ma.array(X),
        {"x": X, "unused": "text"},
        pd.Series(X),
        pd.Series(X, dtype="Int64"),
        pd.DataFrame({"x": X, "note": list("abcdef")}),
        pl.Series(X),
        pl.DataFrame({"x": X, "note": list("abcdef")}),
    ],
    ids=lambda data: type(data).__name__,
)
@pytest.mark.parametrize("backend", ["auto", "torch", "jax"])
def test_host_data(data, backend):
    with stlx.use(backend):
        trace = PHI.trace(data)
    assert "float" in str(trace.dtype)
    assert trace.tolist() == TRACE


@pytest.mark.parametrize(
    "data",
    [
        np.ma.array([1, 9, 3], mask=[0, 1, 0]),
        [1, None, 3],
        [1, np.ma.masked, 3],
        pd.Series([1, None, 3], dtype="Int64"),
        pd.Series([1, pd.NA, 3], dtype=object),
        pl.Series([1, None, 3]),
    ],
    ids=lambda data: type(data).__name__,
)
def test_a_missing_entry_is_nan(data):
    np.testing.assert_array_equal(stlx.parse("x > 0").trace(data), [1, np.nan, 3])


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int32, np.bool])
def test_the_result_has_the_floating_dtype_of_the_input(fw, dtype):
    x = fw.array([1, 0, 1], dtype)
    options = {"params": {"c": np.float64(0.5)}, "padding": 2, "semantics": stlx.LogSumExp(2)}
    trace = fw.host(stlx.parse("F[0,2] x > $c").trace(x, **options))
    default = np.float32 if fw.name in ("torch", "cuda") else np.float64
    assert trace.dtype == (dtype if np.dtype(dtype).kind == "f" else default)


@pytest.mark.parametrize(
    "kind", ["numpy.float16", "torch.float16", "torch.bfloat16", "jax.numpy.bfloat16"]
)
def test_half_precision_is_summed_in_float32(kind):
    module, _, name = kind.rpartition(".")
    xp = pytest.importorskip(module)
    x = xp.ones(4096, dtype=getattr(xp, name))
    total = stlx.parse("integral x > 0").robustness(x)
    assert (total.dtype, float(total)) == (x.dtype, 4096)
    smooth = stlx.parse("F x > 0").robustness(x, semantics=stlx.LogSumExp(1e5))
    assert float(smooth) == 1


@pytest.mark.parametrize("semantics", [stlx.Exact(), stlx.LogSumExp(2), stlx.AGM()], ids=str)
@pytest.mark.parametrize("timing", [{}, {"times": [0, 1, 3, 4, 9]}], ids=["dt", "times"])
def test_an_empty_batch(fw, semantics, timing):
    phi = stlx.parse("G (x > 0 until[1,2] F[0,$b] x > 1)")
    options = {"params": {"b": []}, "lengths": [], "semantics": semantics, **timing}
    assert phi.trace(fw.array(np.zeros((0, 5))), **options).shape == (0, 5)


def test_batches_broadcast_and_parameters_add_starts(fw):
    rng = np.random.default_rng(0)
    x, y, c = rng.normal(size=(3, 7)), rng.normal(size=7), rng.normal(size=(2, 3))
    phi = stlx.parse("x > $c until[0,3] y > 0")
    expected = [
        [reference.trace(phi, {"x": x[i], "y": y}, params={"c": c[k, i]}) for i in range(3)]
        for k in range(2)
    ]
    fw.assert_close(phi.trace({"x": fw.array(x), "y": y}, params={"c": c}), expected)


def test_vectors_regions_and_functions(fw):
    rng, pos, t = np.random.default_rng(0), stlx.signal("pos", dim=2), stlx.signal("t")
    goal, turn = stlx.param("goal", dim=2), stlx.apply(lambda p: -p, pos, dim=2)
    phi = stlx.eventually(stlx.inside_ball(pos * t, goal, 1) & stlx.inside_box(turn, (-1, 0), goal))
    phi |= stlx.apply(lambda p, t: p[..., :1] * t[..., None], pos - (1, 2), t) > stlx.sin(t) ** 2
    data, goals = {"pos": rng.normal(size=(6, 2)), "t": rng.normal(size=6)}, rng.normal(size=(3, 2))
    expected = [reference.trace(phi, data, params={"goal": each}) for each in goals]
    fw.assert_close(phi.trace(fw.arrays(data), params={"goal": goals}), expected)


def test_a_formula_without_signals_takes_the_shape_of_the_data():
    assert stlx.TRUE.trace({"x": X}).tolist() == [math.inf] * 6
    assert stlx.TRUE.trace(pd.DataFrame({"note": ["a", "b"]})).shape == (2,)
    assert stlx.parse("$a > 1").robustness({}, params={"a": [0, 3]}).tolist() == [-1, 2]


@pytest.mark.parametrize("text", ["x > 0", "next x > 0", "G[0,0] x > 0", "O[0,0] x > 0"])
def test_the_result_shares_no_memory_with_the_input(text):
    import torch

    for x in np.ones((2, 3)), torch.ones(2, 3):
        for method in stlx.parse(text).trace, stlx.parse(text).robustness:
            method(x)[...] = 7
        assert (x == 1).all()


SECONDS = np.array([0, 1, 3, 4, 4, 9])
MOMENTS = pd.Timestamp("2024-03-31 00:59:58", tz="UTC") + pd.to_timedelta(SECONDS, "s")


@pytest.mark.parametrize(
    "times",
    [
        SECONDS.tolist(),
        SECONDS.astype(np.uint8),
        SECONDS + 2**62,
        SECONDS + 1.7e9 + 0.1,
        (SECONDS + 1000.1).astype(np.float32),
        SECONDS.astype("timedelta64[s]"),
        MOMENTS,
        MOMENTS.tz_convert("Europe/Berlin"),
        MOMENTS.tz_localize(None).to_numpy(),
        list(MOMENTS.tz_convert("Europe/Berlin").to_pydatetime()),
        pd.Series(MOMENTS),
        pl.Series(list(MOMENTS.to_pydatetime())),
    ],
    ids=lambda times: type(times).__name__,
)
def test_kinds_of_times(times):
    assert PHI.trace([6, 1, 2, 3, 4, 0], times=times).tolist() == [6, 2, 4, 4, 4, 0]


@pytest.mark.parametrize("index", [MOMENTS, MOMENTS - MOMENTS[0]])
def test_a_frame_brings_its_own_times_unless_dt_is_given(index):
    frame = pd.DataFrame({"x": [6, 1, 2, 3, 4, 0]}, index=index)
    assert PHI.trace(frame).tolist() == PHI.trace(frame["x"]).tolist() == [6, 2, 4, 4, 4, 0]
    assert PHI.trace(frame, dt=datetime.timedelta(seconds=2)).tolist() == [6, 2, 3, 4, 4, 0]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounded_steps_and_bounds_hold_the_samples_that_were_meant(dtype):
    ramp, first, last = np.arange(40.0), stlx.parse("G[$a,$b] x > 0"), stlx.parse("F[$a,$b] x > 0")
    for a, b, samples in (0, 0.3, (0, 3)), (1, 2.75, (10, 27)), (0.7, 0.9, (7, 9)):
        for shape in (), (2,):
            options = {"params": {"a": np.full(shape, a, dtype), "b": np.full(shape, b, dtype)}}
            for timing in {"dt": dtype(0.1)}, {"times": (ramp / 10).astype(dtype)}:
                found = [phi.robustness(ramp, **options, **timing) for phi in (first, last)]
                assert [np.unique(each).item() for each in found] == list(samples)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x > 0", {}, 0),
        ("next next x > 0", {"dt": 0.5}, 1),
        ("G[0,5] x > 0 and x > 0 until[1,2] F[0,4] x > 0", {}, 6),
        ("O[2,9] F[0,5] x > 0", {}, 3),
        ("F x > 0", {}, math.inf),
        ("F[$a, 2 * $b] x > 0", {"params": {"a": 1, "b": [2, 4]}}, 8),
        ("F[$a,$b] x > $unused", {"params": {"a": 3, "b": 1}}, 3),
    ],
)
def test_horizon(text, options, expected):
    assert stlx.parse(text).horizon(**options) == expected


def test_masks_survive_in_a_list_of_rows():
    assert np.isnan(PHI.robustness([[np.ma.array([1, 9], mask=[0, 1])]] * 2)).all()


def test_months_and_nanoseconds_as_times():
    months = np.arange("2023-01", "2023-04", dtype="datetime64[M]")
    assert stlx.parse("F[0,30d] x > 0").trace([1, 2, 3], times=months).tolist() == [1, 3, 3]
    instants = list(pd.to_timedelta([0, 100, 300], "ns"))
    assert stlx.parse("F[0,150ns] x > 0").trace([1, 2, 3], times=instants).tolist() == [2, 2, 3]


def test_threads_share_a_formula_that_still_pickles():
    phi, x = stlx.parse("G (x > 0 -> F[0,9] x < 0)"), np.random.default_rng(0).normal(size=300)

    def work(n):
        return phi.trace(x[:n]).tolist(), stlx.grad(phi.robustness)(x[:n]).tolist()

    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(work, range(1, 300)))
    assert together == list(map(work, range(1, 300)))
    assert pickle.loads(pickle.dumps(phi)).trace(x).tolist() == phi.trace(x).tolist()
