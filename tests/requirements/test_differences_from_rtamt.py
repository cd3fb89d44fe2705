"""Where the manual says that stlx and RTAMT differ, each on a small example."""

import math
import sys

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
