"""The differences and exceptions that the manual states, each on a small example."""

import math
import pickle
import sys

import numpy as np
import pytest

import stlx

INF, NAN = math.inf, math.nan
DATA = {"x": [3.0, -1.0, 2.0], "y": [-2.0, 4.0, 1.0]}


@pytest.fixture
def rtamt_trace():
    if sys.version_info >= (3, 13):
        pytest.skip("RTAMT imports typing.io, which Python 3.13 removed")
    import rtamt

    def trace(text, data=DATA, times=(0, 1, 2)):
        spec = rtamt.StlDiscreteTimeOfflineSpecification()
        for name in data:
            spec.declare_var(name, "float")
        spec.spec = text
        spec.parse()
        copies = {name: list(samples) for name, samples in data.items()}
        return [value for _, value in spec.evaluate({"time": list(times), **copies})]

    return trace


@pytest.fixture
def dialect_trace(tmp_path):
    def trace(text, data=DATA, **clock):
        path = tmp_path / "rtamt.spec"
        path.write_text(text)
        return stlx.load(path, "rtamt")["out"].trace(data, padding="truncate", **clock).tolist()

    return trace


def parsed_trace(text):
    return stlx.parse(text, inclusive=False).trace(DATA, padding="truncate").tolist()


def monitored(phi, samples, times=None):
    monitor = stlx.Monitor(phi)
    pairs = zip(samples, times or [None] * len(samples), strict=True)
    early = [value for x, time in pairs for _, value in monitor.update({"x": x}, time)]
    return early + monitor.finish()[1].tolist()


@pytest.mark.parametrize("window", ["", "[1,2]", "[0,5]", "[4,5]"])
@pytest.mark.parametrize(
    "operator", ["always", "eventually", "once", "historically", "(y > 0) until", "(y > 0) since"]
)
def test_windows_past_the_ends_agree_with_rtamt(operator, window, rtamt_trace, dialect_trace):
    text = f"{operator}{window} (x > 0)"
    assert rtamt_trace(text) == dialect_trace(text) == parsed_trace(text)


@pytest.mark.parametrize(
    ("text", "theirs", "ours"),
    [
        ("(x > 0) iff (y > 0)", [-5, -5, -1], [-2, -1, 1]),
        ("(x > 0) xor (y > 0)", [5, 5, 1], [2, 1, -1]),
        ("(always[0,5] x) implies (eventually x)", [INF, INF, INF], [3, 2, 2]),
    ],
)
def test_where_the_dialect_differs_from_rtamt(text, theirs, ours, rtamt_trace, dialect_trace):
    assert (rtamt_trace(text), dialect_trace(text)) == (theirs, ours)


def test_rtamt_counts_samples_whatever_their_times(rtamt_trace, dialect_trace):
    text, data, times = "eventually[0,1] (x > 0)", {"x": [1.0, 2.0, 3.0]}, [0, 5, 6]
    assert rtamt_trace(text, data, times) == dialect_trace(text, data, dt=1) == [2, 3, 3]
    assert dialect_trace(text, data, times=times) == [1, 3, 3]


def test_rtamt_may_skip_a_nan(rtamt_trace, dialect_trace):
    text, data = "always (x > 0)", {"x": [3.0, NAN, 2.0]}
    assert rtamt_trace(text, data)[0] == 3
    assert math.isnan(dialect_trace(text, data)[0])


@pytest.mark.parametrize(
    ("text", "theirs", "ours"),
    [
        ("next (x > 0)", [-1, 2, INF], [-1, 2, -INF]),
        ("prev (x > 0)", [INF, 3, -1], [-INF, 3, -1]),
        ("always (next (x > 0))", [-1, 2, INF], [-INF, -INF, -INF]),
    ],
)
def test_only_the_dialect_has_rtamts_weak_steps(text, theirs, ours, rtamt_trace, dialect_trace):
    assert rtamt_trace(text) == dialect_trace(text) == theirs
    assert parsed_trace(text) == ours


@pytest.mark.parametrize(
    ("text", "grouped"),
    [("x - y + 1 > 0", "x - (y + 1) > 0"), ("x / y * 2 > 0", "x / (y * 2) > 0")],
)
def test_rtamt_groups_arithmetic_otherwise(text, grouped, rtamt_trace, dialect_trace):
    assert rtamt_trace(text) == parsed_trace(grouped) != parsed_trace(text)
    with pytest.raises(stlx.ParseError):
        dialect_trace(text)


def test_a_monitor_gives_only_the_first_entry_of_an_unbounded_trace():
    phi = stlx.parse("always x > 0")
    assert monitored(phi, [1, 2, 3]) == [1]
    assert phi.trace([1, 2, 3]).tolist() == [1, 2, 3]


def test_a_monitor_computes_float32_samples_in_float64():
    phi, x = stlx.parse("x > 0.1"), np.array([0.1], dtype=np.float32)
    assert phi.trace(x).tolist() == [0]
    assert monitored(phi, x) == phi.trace(x.astype(np.float64)).tolist() != [0]


def test_a_monitor_takes_its_tolerance_from_the_times_so_far():
    phi = stlx.parse("eventually[0,1] x > 0")
    x, times = [1, 2, 0, 0, 0], [0, 1 + 3e-8, 2, 1e9, 2e9]
    assert (monitored(phi, x, times)[0], phi.trace(x, times=times)[0]) == (1, 2)


def test_tied_samples_have_weights_that_sum_to_one(fw):
    gradient = stlx.grad(stlx.parse("always[0,2] x > 0").robustness)(fw.array([1.0, 1.0, 1.0, 5.0]))
    assert fw.host(gradient)[:3].sum() == pytest.approx(1)
    assert fw.host(gradient)[3] == 0


def test_an_implication_does_not_guard_against_nan():
    data = {"v": [0, 2], "gap": [0, 9]}
    assert math.isnan(stlx.parse("always (v > 1 implies gap / v > 2)").robustness(data))
    assert stlx.parse("always (v > 1 implies gap / max(v, 1) > 2)").robustness(data) == 1


@pytest.mark.parametrize("misuse", [lambda x: (x > 0) + 1, lambda x: x % 2, np.sin])
def test_a_missing_operator_is_a_type_error(misuse):
    with pytest.raises(TypeError):
        misuse(stlx.signal("x"))


def test_an_error_of_an_applied_function_passes_through():
    with pytest.raises(ZeroDivisionError):
        (stlx.apply(lambda _: 1 / 0, stlx.signal("x")) > 0).trace([1.0])


def test_an_applied_function_must_itself_pickle():
    x = stlx.signal("x")
    phi = stlx.apply(np.tanh, x) > 0
    assert pickle.loads(pickle.dumps(phi)) == phi
    with pytest.raises((pickle.PicklingError, AttributeError, stlx.StlxError)):
        pickle.dumps(stlx.apply(lambda v: v, x) > 0)
