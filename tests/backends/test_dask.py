"""Dask arrays against NumPy, in one process."""

import math
import pickle
import random
from itertools import pairwise

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pytest
from scipy.sparse import csr_array

import stlx
from tests.random_formulas import NAMES, random_data, random_formula, random_times

x, y = stlx.signals("x y")
a, b = stlx.param("a"), stlx.param("b")
RESULTS = ("trace", "robustness", "satisfied")


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture(params=range(4))
def seed(request, monkeypatch):
    """With an odd one, even these short chunks are worked through in several blocks."""
    if request.param % 2:
        monkeypatch.setattr("stlx.evaluation.run.choose.BLOCK_VALUES", 3)
        monkeypatch.setattr("stlx.evaluation.run.choose.HALOS_PER_BLOCK", 0)
    return request.param


def chunked(rng, array):
    def sizes(n):
        cuts = [rng.randint(0, n) for _ in range(rng.choice((0, 1, 2, 4)) if n > 3 else 1)]
        return tuple(stop - start for start, stop in pairwise(sorted({0, n, *cuts})))

    return da.from_array(array, tuple(map(sizes, array.shape)))


def random_case(rng, **kinds):
    """NumPy signals, the same with some in chunks, and options."""
    length, batch = rng.choice((1, 2, 7, 20, 40)), rng.choice(((), (), (3,), (2, 2)))
    rows = [random_data(rng, length, **kinds) for _ in range(math.prod(batch))]
    data = {name: np.reshape([row[name] for row in rows], (*batch, length)) for name in NAMES}
    options = {"padding": rng.choice(("last", "truncate", -0.5, 0.0, 2.0))}
    options |= rng.choice(({}, {"dt": 0.5}, *[{"times": random_times(rng, length)}] * 2))
    if rng.random() < 0.35:
        options["lengths"] = np.reshape([rng.randint(1, length) for _ in rows], batch)
    return data, options


def assert_same(phi, data, lazy, results=RESULTS, **options):
    for result in results:
        expected = getattr(phi, result)(data, **options)
        actual = getattr(phi, result)(lazy, **options)
        assert isinstance(actual, da.Array)
        assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
        computed = actual.compute()
        assert (computed.shape, computed.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_allclose(computed, expected, 1e-9, 1e-9, err_msg=f"{phi} {options}")


def in_chunks(rng, phi, data):
    lazy = {name: chunked(rng, data[name]) if rng.random() < 0.7 else data[name] for name in data}
    name = min(phi.signals)
    return lazy | {name: chunked(rng, data[name])}


def test_random_formulas_and_chunks_equal_numpy(seed):
    rng = random.Random(seed)
    for _ in range(40):
        phi = random_formula(rng)
        kinds = {kind: rng.random() < 0.3 for kind in ("ties", "nan", "infinite")}
        data, options = random_case(rng, **kinds)
        results = "trace", rng.choice(RESULTS[1:])
        assert_same(phi, data, in_chunks(rng, phi, data), results, **options)


def test_nested_unbounded_operators_equal_numpy(seed):
    rng = random.Random(seed)
    for _ in range(20):
        phi = x > 0
        for _ in range(rng.randint(1, 3)):
            interval = rng.choice((0, 0, 0.5, 2, 9)), math.inf
            operator = rng.choice((stlx.always, stlx.eventually, stlx.once, stlx.until, stlx.since))
            if operator in (stlx.until, stlx.since):
                phi = operator(y > -1.5, phi, interval, rng.random() < 0.5)
            else:
                phi = operator(phi | (y > 1), interval)
        data, options = random_case(rng, nan=rng.random() < 0.2)
        assert_same(phi, data, in_chunks(rng, phi, data), RESULTS[:2], **options)


def test_parameter_bounds_equal_numpy(seed):
    rng = random.Random(seed)
    for _ in range(20):
        operator = rng.choice((stlx.always, stlx.historically, stlx.integral, stlx.until))
        operands = [y > -1, x > a][operator is not stlx.until :]
        phi = stlx.eventually(operator(*operands, (a, b)), rng.choice(((0, 2), None)))
        data, options = random_case(rng)
        batch = data["x"].shape[:-1]

        def bound(choices, batch=batch):
            shape = rng.choice(((), batch))
            return np.reshape([rng.choice(choices) for _ in range(math.prod(shape))], shape)

        params = {"a": bound((0, 0.3, 1, 4)), "b": bound((0, 1.7, 6, math.inf, math.inf))}
        if rng.random() < 0.3:  # Bounds then round more coarsely.
            params = {name: values.astype(np.float32) for name, values in params.items()}
        assert_same(phi, data, in_chunks(rng, phi, data), RESULTS[:2], params=params, **options)


@pytest.mark.parametrize(
    "semantics", [stlx.LogSumExp(3), stlx.Softmax(2), stlx.AGM(), stlx.GMSR()], ids=repr
)
def test_smooth_semantics_equal_numpy(semantics):
    rng = random.Random(0)
    texts = [
        "always (x > 0 implies eventually[1,4] y > 0)",
        "eventually[2,inf] historically x > 0",
        "once (x > -1 until[1,5] y > 0)",
    ]
    for phi in map(stlx.parse, texts * 5):
        data, options = random_case(rng)
        assert_same(phi, data, in_chunks(rng, phi, data), ["trace"], semantics=semantics, **options)


@pytest.mark.parametrize("timed", [False, True])
def test_chunks_of_several_blocks_equal_numpy(timed):
    rng = np.random.default_rng(0)
    data = {name: rng.normal(size=(9, 20_000)).cumsum(-1) for name in "xy"}
    lazy = {name: da.from_array(values, (9, 10_000)) for name, values in data.items()}
    options = {"times": rng.uniform(0.5, 1.5, 20_000).cumsum()} if timed else {}
    phi = stlx.parse("always[3,inf] (once[0,9] x > 0 until (eventually[2,7] y > 0 since x < 5))")
    assert_same(phi, data, lazy, RESULTS[:2], **options)
    assert_same(stlx.parse("eventually[3,inf] x > 0"), data, lazy, ["trace"], **options)


def test_vectors_functions_and_values_for_each_row():
    rng = np.random.default_rng(0)
    position, goal = stlx.signal("position", dim=2), stlx.param("goal", dim=2)
    moved = stlx.apply(lambda p: np.tanh(p), position + np.array([0.1, 0.2]), dim=2)
    phi = stlx.eventually(stlx.inside_ball(moved, goal, a) & stlx.once(position[1] > x, (0, 4)))
    data = {"position": rng.normal(size=(4, 30, 2)), "x": rng.normal(size=(3, 1, 30))}
    lazy = {
        "position": da.from_array(data["position"], (3, 7, 1)),
        "x": da.from_array(data["x"], (2, 1, 11)),
    }
    params = {"goal": rng.normal(size=(4, 2)), "a": rng.uniform(size=(2, 3, 4))}
    assert_same(phi, data, lazy, params=params, lengths=[30, 1, 7, 8])
    beta = stlx.LogSumExp(np.arange(1.0, 5.0))
    assert_same(phi, data, lazy, ["trace"], params=params, semantics=beta)

    in_chunks = {name: da.from_array(values, 1) for name, values in params.items()}
    for signals in data, lazy:
        actual = phi.trace(signals, params=in_chunks, lengths=da.from_array([30, 1, 7, 8], 3))
        expected = phi.trace(data, params=params, lengths=[30, 1, 7, 8])
        np.testing.assert_allclose(actual.compute(), expected)


def test_a_function_never_sees_what_fills_a_short_row():
    values = np.array([[0.0, 1, 2, 1], [2, np.nan, np.nan, np.nan]])
    phi = stlx.always(stlx.apply(lambda v: np.asarray_chkfinite(v) + 1, x) > 0)
    assert_same(phi, values, da.from_array(values, (1, 2)), lengths=[4, 1])


@pytest.mark.parametrize("dtype", ["float16", "float32", ">f8", "int32", "bool"])
def test_dtypes_are_those_of_numpy(dtype):
    values = np.array([0, 3, 1, 0, 2, 5, 1]).astype(dtype)
    assert_same(stlx.parse("always eventually[0,1] x > 0.5"), values, da.from_array(values, 3))


def test_masked_samples_empty_chunks_and_an_empty_batch():
    phi = stlx.parse("eventually[0,1] x > 0 or always x > 1")
    masked = np.ma.masked_equal([1, 9, 3, 4, 5, 2], 9)
    assert_same(phi, masked, da.from_array(masked, 2))
    assert_same(phi, masked.data, da.from_array(masked.data, ((0, 2, 0, 4, 0),)))
    assert_same(phi, np.empty((0, 6)), da.empty((0, 6), chunks=(1, 2)))
    assert_same(stlx.eventually(stlx.TRUE), masked.data, da.from_array(masked.data, 2))


def watched(reads, name, length=100, size=10):
    def load(block_id):
        reads.append((name, block_id[0]))
        return np.ones(size)

    return da.map_blocks(load, chunks=((size,) * (length // size),), meta=np.empty(0))


@pytest.mark.parametrize(
    ("text", "samples", "options", "chunks"),
    [
        ("always[0,9] x > 0", 0, {}, {"x": [0]}),
        ("always[0,25] x > 0 and y > 0", 0, {}, {"x": [0, 1, 2], "y": [0]}),
        ("always[40,45] x > 0", 0, {}, {"x": [4]}),
        ("always[0,$b] x > 0", 0, {"params": {"b": 15}}, {"x": [0, 1]}),
        ("always[0,5] x > 0", 0, {"times": np.arange(100) ** 1.1}, {"x": [0]}),
        ("once[0,3] x > 0", 55, {}, {"x": [4, 5]}),
        ("always x > 0", 75, {}, {"x": [7, 8, 9]}),
        ("historically x > 0", 25, {}, {"x": [0, 1, 2]}),
    ],
)
def test_only_the_needed_chunks_are_read_and_only_when_asked(text, samples, options, chunks):
    reads, phi = [], stlx.parse(text)
    data = {name: watched(reads, name) for name in "xy"}
    result = phi.trace(data, **options)[samples] if samples else phi.robustness(data, **options)
    assert not reads
    assert result.compute() == 1
    assert sorted(reads) == [(name, at) for name, each in chunks.items() for at in each]


@pytest.mark.parametrize(
    "text", ["always (x > 0 until once[0,5] x < 1)", "always[3,inf] x > 0", "always[$a,inf] x > 0"]
)
def test_no_task_holds_or_gathers_the_whole_signal(text):
    length, size = 40_000, 1_000
    times = np.random.default_rng(0).uniform(0.5, 1.5, length).cumsum()
    trace = stlx.parse(text).trace(da.ones(length, chunks=size), times=times, params={"a": 2})
    graph = dict(trace.__dask_graph__())
    assert max(len(cloudpickle.dumps(task)) for task in graph.values()) < 2 * 8 * size
    assert max(len(dask.core.get_dependencies(graph, key)) for key in graph) < 12
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(trace)).compute(), trace.compute())


def test_numpy_in_force_accepts_dask_arrays_and_torch_does_not():
    phi, signal = stlx.always(x > 0), da.arange(1, 7, chunks=2)
    with stlx.use("numpy"):
        assert phi.robustness(signal).compute() == 1
    with stlx.use("torch"), pytest.raises(stlx.BackendError, match="dask"):
        phi.robustness(signal)


ONES = da.ones(6, chunks=2)
SMOOTH = {"semantics": stlx.LogSumExp(2)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: (x > 0).trace(ONES[ONES > 0]), "compute_chunk_sizes"),
        (lambda: (x > 0).trace(ONES.astype(str)), "real numbers"),
        (lambda: (x > 0).trace(ONES.astype(complex)), "complex"),
        (
            lambda: (x > 0).trace(ONES[None].map_blocks(csr_array, meta=csr_array((0, 0)))),
            "NumPy's",
        ),
        (lambda: (x > y).trace({"x": ONES, "y": ONES[1:]}), "equally long"),
        (lambda: (x > 0).trace(ONES, lengths=7), "between 1 and"),
        (lambda: stlx.always(x > 0, (a, 3)).trace(ONES, params={"a": -1}), "at least 0"),
        (lambda: stlx.until(x > 0, x > 1).trace(ONES, **SMOOTH), "Bound its interval"),
        (lambda: stlx.always(x > 0, (0, b)).trace(ONES, params={"b": 2}, **SMOOTH), "soft edges"),
        (lambda: stlx.grad((x > 0).robustness)(ONES), "no gradients"),
        (lambda: stlx.grad(lambda p: (x > a).robustness(ONES, params=p))({"a": 1.0}), "gradient"),
    ],
)
def test_what_cannot_be_done_is_refused_at_the_call(call, message):
    with pytest.raises(stlx.StlxError, match=message):
        call()


@pytest.mark.parametrize("is_masked", [False, True])
def test_a_missing_sample_reaches_the_result_through_apply_and_lengths(is_masked):
    values = np.array([[1, 5, 2, 3.0], [1, 2, 3, 5]])
    values = np.ma.masked_equal(values, 5) if is_masked else np.where(values == 5, np.nan, values)
    phi = stlx.always(stlx.apply(lambda each: 2 * each, x) > 0)
    found = phi.robustness(da.from_array(values, 2), lengths=[3, 3]).compute()
    np.testing.assert_array_equal(found, [np.nan, 2])


def test_the_same_call_has_the_same_keys_and_any_other_call_has_others():
    lazy = da.arange(8.0, chunks=3)

    def trace(text="always[0,2] x > $a + y", x=lazy, y=0.0, a=1.0, **options):
        data = {"x": x, "y": np.full(8, y)}
        return stlx.parse(text).trace(data, params={"a": a}, **options)

    assert dict(trace().dask).keys() == dict(trace().dask).keys()
    results = [
        trace(),
        trace("always[0,3] x > $a + y"),
        trace("always[0,2] x < $a + y"),
        trace(x=-lazy),
        trace(y=3.0),
        trace(a=2.0),
        trace(dt=2),
        trace(times=np.arange(8) ** 2),
        trace(times=np.arange(8) ** 3),
        trace(padding=-9),
        trace(lengths=4),
        trace(semantics=stlx.LogSumExp(1)),
        trace(semantics=stlx.LogSumExp(2)),
        trace(semantics=stlx.Softmax(2)),
        *[(stlx.apply(lambda each, k=k: k * each, x) > 0).trace(lazy) for k in (1, 2)],
    ]
    assert len({each.name for each in results}) == len(results)


def test_a_dask_frame_gives_a_lazy_result_where_dask_can():
    import dask.dataframe as dd
    import pandas as pd

    frame = pd.DataFrame(
        {"t": np.arange(9) ** 1.5, "x": np.sin(range(9)), "mode": list("abaabaaba")}
    )
    frame["y"] = pd.array([1, 2, 0, 1, 3, 1, 1, 2, None], "Int64")
    lazy, phi = dd.from_pandas(frame, 3), stlx.parse('always[0,3] x < y or mode == "b"')
    for data in lazy, {name: lazy[name] for name in frame}:
        for options in {"dt": 1}, {"times": "t"}:
            result = phi.trace(data, **options)
            assert result.chunks == ((3, 3, 3),)
            np.testing.assert_array_equal(result.compute(), phi.trace(frame, **options))
    dense = {"times": "t", "dense": True}
    np.testing.assert_array_equal(phi.trace(lazy, **dense), phi.trace(frame, **dense))
    assert stlx.explain(phi, lazy, dt=1).robustness == phi.robustness(frame, dt=1)
    assert stlx.grad(lambda p: (x > a).robustness(lazy, params=p))({"a": 1.0}) == {"a": -1}
    with stlx.use("torch"):
        assert (x > 0).trace(lazy).tolist() == frame["x"].tolist()


def test_advice_names_only_a_backend_that_exists():
    with stlx.use("torch"), pytest.raises(stlx.BackendError, match=r"stlx.use\('auto'\)\.$"):
        (x > 0).trace(da.ones(3))
    with pytest.raises(stlx.BackendError, match=r"as dask arrays\.$"):
        (stlx.apply(da.from_array, x) > 0).trace(np.ones(3))


def test_cvar_is_refused():
    with pytest.raises(stlx.BackendError, match=r"cvar.*compute"):
        stlx.cvar(da.ones(3))
