"""Input that is probably not what was meant: each keeps its result, and has a quiet spelling."""

import datetime
import random
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import stlx
from stlx import parse, timed
from tests.evaluation.times.test_clocks import INDEXES, seconds
from tests.frameworks import Framework
from tests.random_formulas import random_formula

pytestmark = pytest.mark.filterwarnings("error::stlx.StlxWarning")

x = stlx.signal("x")
SOON, POSITIVE, ABOVE = (
    parse("eventually[0,40] x > 0"),
    parse("always x > 0"),
    parse("always a > b"),
)
X, TIMES = [-1, -1, -1, 5], [0, 100, 200, 300]
TABLE = {"time": TIMES, "x": X}
SERIES = pd.Series(X, seconds(*TIMES))
PAIRS = [(0, 3), (1, 2), (5, 4)]
GLITCH = parse("G[0,1] (a <= 0 -> not F[0,0.05] a >= 1)")
LATE = {"a": timed([0, 9], [1, 1]), "b": timed([1, 9], [0, 0])}


def stream(samples, **options):
    monitor = stlx.Monitor(SOON)
    results = [value for sample in samples for _, value in monitor.update(sample, **options)]
    return [*results, *monitor.finish()[1]][0]


def rows(table):
    return pd.DataFrame(table).to_dict("records")


# What gives the warning, what it names, its result; then what avoids it, and that result.
CASES = {
    "a column of times": (
        lambda: SOON.robustness(TABLE),
        'times="time"',
        5,
        lambda: SOON.robustness(TABLE, times="time"),
        -1,
    ),
    "in a frame": (
        lambda: SOON.robustness(pd.DataFrame(TABLE, [7, 8, 9, 3])),
        'times="time"',
        5,
        lambda: SOON.robustness(pd.DataFrame(TABLE), dt=1),
        5,
    ),
    "in Polars, with a unit": (
        lambda: SOON.robustness(pl.DataFrame({"Time [s]": TIMES, "x": X})),
        r'times="Time \[s\]"',
        5,
        lambda: POSITIVE.robustness(pl.DataFrame(TABLE)),
        -1,
    ),
    "of datetimes": (
        lambda: SOON.robustness({"t": np.array(TIMES, "M8[s]"), "x": X}),
        'times="t"',
        5,
        lambda: SOON.robustness({"T": TIMES, "t": [9, 3, 5, 7], "x": X}),
        5,
    ),
    "for a rate": (
        lambda: parse("eventually rate(x) > 0").robustness(TABLE),
        'times="time"',
        6,
        lambda: SOON.robustness({"time": [0, 1, 2, 3], "x": X}),
        5,
    ),
    "sample by sample": (
        lambda: stream(rows(TABLE)),
        'time="time"',
        5,
        lambda: stream(rows(TABLE), time="time"),
        -1,
    ),
    "from the third sample": (
        lambda: stream(rows({"time": [0, 1, 9, 10], "x": X})),
        'time="time"',
        5,
        lambda: stream(rows({"time": [0, 1, 2, 3], "x": X})),
        5,
    ),
    "in a block": (
        lambda: len(stlx.Monitor(SOON).extend(TABLE)[0]),
        'times="time"',
        0,
        lambda: len(stlx.Monitor(SOON, dt=1).extend(TABLE)[0]),
        0,
    ),
    "a Series in a dict": (
        lambda: SOON.robustness({"x": SERIES}),
        "times=",
        5,
        lambda: SOON.robustness(SERIES),
        -1,
    ),
    "an index of floats": (
        lambda: SOON.robustness(pd.DataFrame({"x": X}, np.float64(TIMES))),
        "times=",
        5,
        lambda: SOON.robustness(pd.DataFrame({"x": X}, TIMES)),
        5,
    ),
    **{
        f"an index of {kind}": (
            lambda index=index: SOON.robustness(pd.DataFrame({"x": X}, index)),
            "times=",
            5,
            lambda index=index: SOON.robustness(pd.DataFrame({"x": X}, index), times=index),
            -1,
        )
        for kind, index in INDEXES.items()
    },
    "indexes that differ": (
        lambda: ABOVE.robustness(
            {"a": pd.Series([5, 1, 5], [0, 1, 4]), "b": pd.Series([0, 0, 3], [0, 1, 2])}
        ),
        "stlx.timed",
        1,
        lambda: ABOVE.robustness(
            {"a": timed([0, 1, 4], [5, 1, 5]), "b": timed([0, 1, 2], [0, 0, 3])}
        ),
        -2,
    ),
    "pairs": (
        lambda: POSITIVE.robustness(PAIRS).tolist(),
        "stlx.timed",
        [0, 1, 4],
        lambda: POSITIVE.robustness(timed(*zip(*PAIRS, strict=True))),
        2,
    ),
    "pairs as lists": (
        lambda: POSITIVE.robustness({"x": list(map(list, PAIRS))}).tolist(),
        "stlx.timed",
        [0, 1, 4],
        lambda: POSITIVE.robustness(np.array(PAIRS)).tolist(),
        [0, 1, 4],
    ),
    "a narrow window": (
        lambda: GLITCH.robustness([-1, 2, 2, 2], times=[0, 0.5, 1, 1.5]),
        "dense=True",
        2,
        lambda: GLITCH.robustness([-1, 2, 2, 2], dt=0.5, dense=True),
        -1,
    ),
    "on uneven times": (
        lambda: GLITCH.robustness([-1, 2, 2, 2], times=[0, 0.5, 1, 9]),
        "dense=True",
        2,
        lambda: GLITCH.robustness([-1, 2, 2, 2], dt=0.5, dense=False),
        2,
    ),
    "units": (
        lambda: parse("eventually[0,750ms] x > 0").robustness(X, dense=False),
        "dt=",
        -1,
        lambda: parse("eventually[0,750ms] x > 0").robustness(X, dt=0.25),
        5,
    ),
    "units in a part": (
        lambda: (parse("x[t+1min] > 0") & (x > -9)).robustness(X),
        "dt=",
        5,
        lambda: parse("x[t+60] > 0").robustness(X),
        5,
    ),
    "a timedelta": (
        lambda: stlx.eventually(x > 0, (0, datetime.timedelta(seconds=3))).robustness(X),
        "dt=",
        5,
        lambda: stlx.eventually(x > 0, (0, 3)).robustness(X),
        5,
    ),
    "units on a stream": (
        lambda: stlx.Monitor(parse("once[0,2s] x > 0")).update({"x": 1}),
        "dt=",
        [(0, 1)],
        lambda: stlx.Monitor(parse("once[0,2s] x > 0")).update({"x": 1}, 0),
        [(0, 1)],
    ),
    "one unit for two bounds": (
        lambda: str(parse("always[1,2min] x > 0")),
        r"\[1s,120s\]",
        "always[1,120] x > 0",
        lambda: str(parse("F[0,2min] G[1s,2min] F[1,2s] x > 0")),
        "eventually[0,120] always[1,120] eventually[1,2] x > 0",
    ),
    "prev as a value": (
        lambda: str(parse("prev(x) > x")),
        r"delta\(x\) or changed\(x\).*x\[t-1s\]",
        "previous x > x",
        lambda: str(parse("prev (x > x) -> prev(x > 0) <-> prev(x)")),
        "previous x > x implies previous x > 0 iff previous holds(x)",
    ),
    "next as a value": (
        lambda: str(parse("next(x) - x < 1")),
        r"delta\(x\) or changed\(x\).*x\[t-1s\]",
        "next x - x < 1",
        lambda: str(parse("next (x + 1) * 2 > 0")),
        "next (x + 1) * 2 > 0",
    ),
    "apply along time": (
        lambda: stlx.always(
            stlx.apply(lambda v: np.diff(v, prepend=v[..., :1]), x) < 1, (2, 3)
        ).robustness([0, 0, 3, 3, 3]),
        "rate",
        1,
        lambda: stlx.always(stlx.rate(x) < 1, (2, 3)).robustness([0, 0, 3, 3, 3]),
        -2,
    ),
    "a last axis of one": (
        lambda: POSITIVE.robustness(np.ones((4, 10, 1))).shape,
        r"x\[\.\.\., 0\]",
        (4, 10),
        lambda: POSITIVE.robustness(np.ones((4, 10, 1)), lengths=1).shape,
        (4, 10),
    ),
    "a parameter's case": (
        lambda: parse("x > $c").robustness([3], params={"c": 1, "C": 2}),
        "'C'.*'c'",
        2,
        lambda: parse("x > $c").robustness([3], params={"c": 1, "d": 2}),
        2,
    ),
    "text that never occurs": (
        lambda: parse("mode == 'Auto'").robustness(["AUTO", "OFF"]),
        "'AUTO', 'OFF'. Did you mean 'AUTO'",
        -np.inf,
        lambda: parse("mode == 'Auto'").robustness(
            {"mode": pd.Categorical(["OFF"], ["Auto", "OFF"])}
        ),
        -np.inf,
    ),
    "a late start": (
        lambda: ABOVE.robustness(LATE),
        "'b' starts late.*11%",
        1,
        lambda: ABOVE.robustness(LATE | {"b": timed([0.9], [0])}),
        1,
    ),
    "next in dense time": (
        lambda: parse("next x > 0").robustness(timed([0, 1], [1, 2])),
        "dense=False",
        1,
        lambda: parse("next x > 0").robustness(timed([0, 1], [1, 2]), dense=False),
        2,
    ),
    "two values at one time": (
        lambda: POSITIVE.robustness([5, -1, 3], times=[0, 1, 1], dense=True),
        "'x'.*index 1",
        3,
        lambda: np.isnan(POSITIVE.robustness(timed([0, 0, 1, 1], [np.nan, np.nan, 3, 3]))),
        True,
    ),
    "inclusive as text": (
        lambda: str(stlx.until(x > 0, x > 1, inclusive="False")),
        "Pass False",
        "x > 0 until x > 1",
        lambda: str(stlx.until(x > 0, x > 1, inclusive=0)),
        "x > 0 until_exclusive x > 1",
    ),
}


@pytest.mark.parametrize("kind", CASES)
def test_a_warning_and_the_way_round_it(kind):
    doubtful, names, result, clear, other_result = CASES[kind]
    with pytest.warns(stlx.StlxWarning, match=names) as caught:
        assert doubtful() == result
    assert [each.filename for each in caught] == [__file__]
    assert clear() == other_result


@pytest.mark.parametrize(
    ("dialect", "text", "name"),
    [
        ("breach", "a := x[t] > pi", "pi"),
        ("breach", "param top = 3\na := x[t] > top", "top"),
        ("stlx", "top := 3\na := x > top", "top"),
        ("rtamt", "const int top = 3\na = x > top", "top"),
    ],
)
def test_a_parameter_does_not_change_a_constant(tmp_path, dialect, text, name):
    (tmp_path / "a.stl").write_text(text)
    phi = stlx.always(stlx.load(tmp_path / "a.stl", dialect)["a"])
    for call in (
        lambda **given: phi.satisfied([9], **given),
        lambda **given: stlx.Monitor(phi, **given),
    ):
        with pytest.warns(stlx.StlxWarning, match=f"'{name}'.*constant"):
            assert call(params={name: 4000})
        assert call(params={"other": 4000})


def test_mining_warns_once():
    with pytest.warns(stlx.StlxWarning) as caught:
        stlx.mine(parse("eventually[0,40] x > $c"), TABLE, {"c": (-9, 9)})
    assert len(caught) == 1


def test_printed_formulas_parse_quietly():
    for seed in range(300):
        phi = random_formula(random.Random(seed))
        assert parse(str(phi)) == phi


def test_the_checks_read_nothing_on_a_device():
    import torch

    column = torch.empty(4, device="meta")
    assert SOON.robustness({"time": column, "x": column}).is_meta
    assert SOON.robustness(timed([0, 1, 1, 2], column)).is_meta


def test_it_is_a_user_warning_that_a_filter_can_silence():
    assert issubclass(stlx.StlxWarning, UserWarning)
    with warnings.catch_warnings(action="ignore", category=stlx.StlxWarning):
        assert SOON.robustness(TABLE) == 5


def test_the_checks_leave_a_lazy_frame_alone():
    import dask.dataframe as dd

    frame = pd.DataFrame({"time": TIMES, "a": X, "b": [-2] * 4})
    for rows in frame, frame.set_index(seconds(0, 1, 2, 3)):
        assert parse("always[0,2] a > b").robustness(dd.from_pandas(rows, 2)) == 1


@pytest.mark.extras
def test_a_logs_warnings_are_of_the_same_class(tmp_path):
    (tmp_path / "a.csv").write_text("time,x\n0,1\n,2\n2,3\n")
    with pytest.warns(stlx.StlxWarning, match="no time"):
        stlx.read_log(tmp_path / "a.csv")


STAMPS = np.arange(5) * 100 + 1_700_000_000 * 10**9
RISING = parse("always[0,3] next s > s[t-1]")


@pytest.mark.parametrize(
    "call",
    [
        RISING.satisfied,
        lambda s: RISING.satisfied(s.tolist()),
        lambda s: RISING.satisfied([*s.tolist(), None]),
        lambda s: RISING.satisfied(s.astype(np.uint64)),
        lambda s: RISING.satisfied(timed(range(5), s), dense=False),
        lambda s: RISING.satisfied(Framework("torch").array(s, np.int64)),
        lambda s: stlx.Monitor(RISING).extend(s),
        lambda s: stlx.Monitor(RISING).update({"s": int(s[1])}),
        lambda s: stlx.Recurrent(RISING).init(s),
    ],
)
def test_whole_numbers_that_float64_rounds(call):
    with pytest.warns(stlx.StlxWarning, match=r"beyond 2\*\*53.*Subtract"):
        call(STAMPS)
    call(STAMPS - STAMPS[0] + 2**52)
    assert RISING.satisfied(STAMPS - STAMPS[0] + 2**52)


@pytest.mark.parametrize(
    ("result", "remedy"),
    [
        (lambda: stlx.explain(POSITIVE, X), "satisfied"),
        (lambda: stlx.mine(parse("x > $c"), X, {"c": (5, 9)}), "converged"),
    ],
)
def test_a_result_that_is_no_verdict_as_a_condition(result, remedy):
    with pytest.warns(stlx.StlxWarning, match=f"always true.*{remedy}"):
        assert result()
