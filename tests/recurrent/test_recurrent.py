"""What a cell takes, keeps and refuses."""

import copy
import math
import pickle
import random

import dask.array as da
import numpy as np
import pytest

import stlx
from stlx import Recurrent, parse
from tests.frameworks import semantics_of
from tests.recurrent.streams import expected, random_streams, stepped
from tests.semantics.test_properties import SMOOTH

pytestmark = pytest.mark.sweep_on_jax

PHI = parse("historically[0,3] (x > 0 implies eventually[0,2] y > 1)")
SAMPLE = {"x": np.zeros(4), "y": np.zeros(4)}


@pytest.mark.parametrize(
    ("text", "dt", "delay"),
    [
        ("x > 0", 1, 0),
        ("once x > 0 and x[t-4] > rate(x)", 1, 0),
        ("next next x > 0", 0.1, 2),
        ("always[1,2] eventually[0,0.3] x > 0", 0.1, 23),
        ("once[5,9] always[0,2] x > 0 or x[t+1] > 0", 0.5, 4),
        ("next x > 0 until[0,3] x > 1", 1, 4),
        ("always eventually[0,9] x > 0 and next x > 0", 1, 0),
    ],
)
def test_the_delay(text, dt, delay):
    assert Recurrent(parse(text), dt=dt).delay == delay


def test_vectors_parameters_and_functions(fw):
    p, rng = stlx.signal("p", dim=2), np.random.default_rng(0)
    speed = stlx.apply(lambda v: stlx.namespace(v).sum(v * v, axis=-1), stlx.rate(p))
    near = stlx.inside_ball(stlx.shift(p, 1) - p, stlx.param("goal", dim=2), stlx.param("r"))
    phi = stlx.once(near, (0, 2)) & stlx.always(stlx.scale(speed < 9, stlx.param("w")), (0, 1))
    data, params = {"p": rng.normal(size=(3, 8, 2))}, {"goal": [1, 0], "r": np.arange(3.0), "w": 2}
    cell, state = Recurrent(phi), Recurrent(phi).init({"p": fw.array(data["p"][:, 0])})
    for k in range(8):
        state, value = cell.step(state, {"p": fw.array(data["p"][:, k])}, params)
        trace = phi.trace({"p": data["p"][:, : k + 1]}, params=params)
        fw.assert_close(value, trace[:, max(k - 1, 0)])


@pytest.mark.parametrize("semantics", [None, *SMOOTH], ids=str)
def test_a_junction_of_many_parts_with_many_delays(semantics):
    parts = [parse(f"eventually[0,{k % 4}] x > {k / 20}") for k in range(40)]
    data, resets = random_streams(random.Random(0), 2, 7)
    for phi in stlx.any_of(parts), stlx.all_of([*parts[:30], parse("always y > 0"), *parts[30:]]):
        found = stepped(Recurrent(phi, semantics=semantics_of(semantics)), data, resets)
        np.testing.assert_allclose(found, expected(phi, data, resets, semantics=semantics))


def test_gradients_reach_parameters_and_beta(fw):
    phi = parse("always (x > $c implies once[0,2] y > $c)")
    data, _ = random_streams(random.Random(1), 2, 5)
    data = {name: data[name] for name in "xy"}

    def online(learnt):
        cell = Recurrent(phi, semantics=stlx.LogSumExp(learnt["beta"]))
        values = stepped(cell, fw.arrays(data), np.zeros((2, 5), bool), {"c": learnt["c"]})
        return stlx.namespace(values).sum(values[:, -1])

    def offline(learnt):
        smooth = stlx.LogSumExp(learnt["beta"])
        return phi.robustness(data, params={"c": learnt["c"]}, semantics=smooth).sum()

    learnt = {"c": np.array([0.1, -0.2]), "beta": np.array(2.0)}
    found, right = stlx.grad(online)(fw.arrays(learnt)), stlx.grad(offline)(learnt)
    for name in learnt:
        fw.assert_close(found[name], right[name])


@pytest.mark.parametrize("semantics", [None, *SMOOTH], ids=str)
def test_a_nan_of_one_episode_reaches_no_value_or_gradient_of_the_next(semantics):
    phi = parse("always (once[0,3] sqrt(x) > 1 and x > 0 since[0,2] eventually[0,1] rate(x) < 9)")
    cell, resets = Recurrent(phi, semantics=semantics_of(semantics)), np.arange(6)[None] == 3

    def last(x):
        return stepped(cell, {"x": x}, resets)[0, -1]

    value, gradient = stlx.value_and_grad(last)(np.array([[np.nan, -1, np.inf, 2, 3, 5]]))
    alone = stlx.value_and_grad(phi.robustness)(np.array([2.0, 3, 5]), semantics=cell._semantics)
    np.testing.assert_allclose([value, *gradient[0]], [alone[0], 0, 0, 0, *alone[1]], atol=1e-12)


@pytest.mark.parametrize("text", ["x > 0", "once[0,2] x > 0", "once x > 0", "always x[t-1] > 0"])
def test_a_step_is_pure_and_shares_no_memory(text):
    cell, buffer = Recurrent(parse(text)), np.full(3, np.nan)
    state = cell.init({"x": buffer})
    assert not any(np.isnan(x).any() for x in state)
    for k in range(3):
        buffer[:] = k
        before = copy.deepcopy(state)
        later, value = cell.step(state, {"x": buffer}, reset=np.array([True, False, False]))
        np.testing.assert_equal(state, before)
        assert not any(np.shares_memory(x, y) for x in later for y in (buffer, value))
        assert not np.shares_memory(value, buffer)
        state = later


def test_any_batch_shape_and_any_part_of_a_state():
    cell, x = Recurrent(parse("once[0,2] x > 0")), np.arange(6.0).reshape(2, 3)
    state, _ = cell.step(cell.init(x), x)
    assert cell.step(state, -x)[1].tolist() == x.tolist()
    assert cell.step(tuple(each[1, 1:] for each in state), np.zeros(2))[1].tolist() == [4, 5]
    assert cell.step(state, -x, reset=True)[1].tolist() == (-x).tolist()
    assert cell.step(cell.step(cell.init({"x": 0}), {"x": 2.5})[0], {"x": 1})[1] == 2.5
    assert cell.step(cell.init(np.zeros(0)), np.zeros(0))[1].shape == (0,)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.int64, bool])
def test_the_dtype_is_that_of_the_trace(fw, dtype):
    if fw.name == "strict" and dtype is np.float16:
        dtype = np.float32  # The standard has no half precision.
    phi, x = parse("once[0,2] x > 0.5"), fw.array([[0, 1, 0], [0, 0, 1]], dtype)
    values = stepped(Recurrent(phi), {"x": x}, np.zeros((2, 3), bool))
    assert values.dtype == phi.trace(x).dtype
    fw.assert_close(values, [[-0.5, 0.5, 0.5], [-0.5, -0.5, 0.5]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sample": {"x": np.zeros(4), "Y": np.zeros(4)}}, "no signal 'y'.*Did you mean 'Y'"),
        ({"sample": {"x": np.zeros(5), "y": np.zeros(5)}}, r"\(5,\), but the state is for \(4,\)"),
        ({"sample": {"x": np.zeros((4, 1)), "y": np.zeros((4, 1))}}, "no axis for time"),
        ({"sample": {"x": np.zeros(4), "y": np.zeros(1)}}, r"'y' has \(1,\)"),
        (
            {"sample": SAMPLE | {"y": np.zeros(4, "f4")}},
            "'y' is float32, but init was given float64",
        ),
        ({"sample": SAMPLE | {"x": np.zeros(4, int)}}, "'x' is int64"),
        ({"sample": SAMPLE | {"x": stlx.timed(range(4), np.zeros(4))}}, "one sample at a time"),
        ({"sample": SAMPLE | {"x": da.zeros(4)}}, "Dask"),
        ({"reset": np.zeros(4)}, "Booleans.*done != 0"),
        ({"reset": np.zeros((4, 1), bool)}, r"`reset` has the shape \(4, 1\)"),
        ({"state": None}, "tuple of arrays"),
        ({"state": Recurrent(PHI).step(Recurrent(PHI).init(SAMPLE), SAMPLE)}, "state, value ="),
        ({"state": Recurrent(PHI).init(SAMPLE)[:-1]}, "another cell"),
    ],
)
def test_what_does_not_fit_the_state_is_named(change, message):
    cell = Recurrent(PHI)
    with pytest.raises(stlx.StlxError, match=message):
        cell.step(**{"state": cell.init(SAMPLE), "sample": SAMPLE} | change)


def test_a_vector_keeps_its_size_and_a_parameter_adds_no_streams():
    cell = Recurrent(parse("norm(p) > $r"))
    state = cell.init({"p": np.ones((4, 2))})
    for p, params, message in [
        (np.ones((4, 3)), {"r": 1}, "3 components, but init was given 2"),
        (np.ones((4, 2)), {"r": np.ones((5, 4))}, r"'r' has the batch shape \(5, 4\)"),
        (np.ones((4, 2)), None, "'r' has no value"),
        (1.0, {"r": 1}, "is a vector"),
    ]:
        with pytest.raises(stlx.SignalError, match=message):
            cell.step(state, {"p": p}, params)


@pytest.mark.parametrize(
    "other",
    [
        Recurrent(parse(str(PHI).replace("historically", "once"))),
        Recurrent(parse(str(PHI).replace("y > 1", "y > 2"))),
        Recurrent(PHI, dt=0.99),
        Recurrent(PHI, padding="truncate"),
        Recurrent(PHI, semantics=stlx.LogSumExp(2)),
    ],
    ids=["operator", "number", "dt", "padding", "semantics"],
)
def test_a_state_from_another_cell_is_refused_though_its_shapes_would_do(other):
    with pytest.raises(stlx.SignalError, match="another cell"):
        Recurrent(PHI).step(other.init(SAMPLE), SAMPLE)


def test_a_cell_and_its_state_go_on_in_another_process(python, tmp_path):
    cell = Recurrent(parse("once[0,2] x > 0"), dt=np.float32(0.1), semantics=stlx.LogSumExp(99))
    state, _ = cell.step(cell.init(0.0), 7.0)
    (tmp_path / "saved").write_bytes(pickle.dumps((cell, state)))
    code = "import pickle; c, s = pickle.load(open('saved', 'rb')); print(c.delay, c.step(s, 1)[1])"
    assert python(code) == "0 7.0\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("next eventually x > 0", {}, r"`eventually x > 0` is unbounded.*eventually\[0,10\]"),
        ("previous not always x > 0", {}, "`always x > 0` is unbounded"),
        ("x > 0 since y > 0", {"semantics": stlx.AGM()}, "`since`.*exact semantics"),
        ("x > 0 until y > 0", {"semantics": stlx.LogSumExp(1)}, "`until`.*exact semantics"),
        ("once[0,$b] x > 0", {}, r"\[0,\$b\] of `once` has a parameter as a bound"),
        ("once[0,1e12] x > 0", {}, "at most 16,777,216"),
        ("x[t-1e12] > 0", {}, "at most 16,777,216"),
        ("x > 0", {"dt": -1}, "`dt`"),
        ("x > 0", {"padding": math.nan}, "`padding`"),
        ("x > 0", {"semantics": "smooth"}, "`semantics`"),
    ],
)
def test_what_a_cell_cannot_be_is_refused(text, options, message):
    with pytest.raises(stlx.StlxError, match=message):
        Recurrent(parse(text), **options)


def test_doubtful_input_gets_a_warning():
    with pytest.warns(stlx.StlxWarning, match="units of time"):
        Recurrent(parse("once[0,2s] x > 0"))
    cell = Recurrent(parse("x > $low"))
    with pytest.warns(stlx.StlxWarning, match="case counts"):
        cell.step(cell.init(0.0), 0.0, {"low": 1, "Low": 2})
