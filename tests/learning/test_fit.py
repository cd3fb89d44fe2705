"""`fit`, against a search of a whole grid and against closed forms."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest

import stlx
from stlx import fit, parse
from tests.learning.test_learn import uneven_runs, walks, with_a_gap

X = walks(200, 30)
TOP = parse("always x < $c")
PLANTED = {
    "always[$a,$b] x < $c": {"a": 6, "b": 17, "c": 1.3},
    "eventually[0,$b] always[0,$a] x > $c": {"a": 4, "b": 12, "c": 0.4},
    "always[10,15] abs(x - $c) < $d": {"c": 1.5, "d": 3.5},
    "always (x > $c implies eventually[0,$a] x < $d)": {"a": 6, "c": 3, "d": 2.5},
    "always[$a,$a + 5] x > $c": {"a": 11, "c": -1},
}
RANGES = {"a": (0, 14), "b": (0, 29), "c": (-10, 10), "d": (0, 10)}


@pytest.mark.parametrize("seed", [0, *[pytest.param(k, marks=pytest.mark.sweep) for k in (1, 2)]])
@pytest.mark.parametrize("text", PLANTED)
def test_planted_values_are_matched(text, seed):
    phi, truth, x = parse(text), PLANTED[text], walks(200, 30, seed)
    labels = phi.satisfied(x, params=truth) ^ (np.arange(200) % 20 == 0)
    found = pickle.loads(pickle.dumps(fit(phi, x, labels, {name: RANGES[name] for name in truth})))
    assert found.accuracy >= 0.94
    assert found.formula == phi.bind(found.params) == parse(str(found.formula))
    assert found.wrong.tolist() == np.flatnonzero(found.formula.satisfied(x) != labels).tolist()
    assert all(RANGES[name][0] <= x <= RANGES[name][1] for name, x in found.params.items())


def test_it_does_as_well_as_every_window_and_threshold():
    x, rng = walks(80, 8), np.random.default_rng(1)
    labels = x[:, 2:6].max(axis=1) + rng.normal(0, 0.7, 80) < 0.7
    peaks = [
        x[:, a : b + 1].max(axis=1) for a, b in itertools.combinations_with_replacement(range(8), 2)
    ]
    best = max(np.mean((peak <= level) == labels) for peak in peaks for level in peak)
    ranges = {"a": (0, 7), "b": (0, 7), "c": (-20, 20)}
    assert fit(parse("always[$a,$b] x < $c"), x, labels, ranges).accuracy == pytest.approx(best)


@pytest.mark.parametrize("high", [10, 1e12])
def test_a_threshold_is_round_and_in_the_middle_of_its_gap(high):
    assert fit(TOP, *with_a_gap(), {"c": (-high, high)}).params == {"c": 5}


def test_a_time_bound_is_a_samples_time():
    phi = parse("eventually[0,$b] x > 2")
    found = fit(phi, X, phi.satisfied(X, dt=0.25, params={"b": 2.75}), {"b": (0, 7)}, dt=0.25)
    assert (found.params, found.accuracy) == ({"b": 2.75}, 1)


@pytest.mark.parametrize(
    ("text", "ranges", "expected"),
    [
        ("always x < $c", {"c": (0, 99)}, {"c": X.max()}),
        ("always $a <= x <= $b", {"a": (-99, 0), "b": (0, 99)}, {"a": X.min(), "b": X.max()}),
        ("always x < $c", {"c": (50, 99)}, {"c": 50}),
        ("eventually[0,$b] abs(x) > 1", {"b": (0, 9)}, {"b": 0.1 * (abs(X) > 1).argmax(1).max()}),
        ("always[0,$b] x < 6", {"b": (0, 9)}, {"b": 0.1 * ((X >= 6).any(0).argmax() - 1)}),
    ],
)
def test_with_no_labels_it_is_the_tightest_for_all(text, ranges, expected):
    found = fit(parse(text), X, None, ranges, dt=0.1)
    assert found.params == pytest.approx(expected, rel=2e-7)
    assert found.formula.satisfied(X, dt=0.1).all()
    assert (found.accuracy, len(found.wrong)) == (1, 0)


def test_runs_that_fail_over_the_whole_range_are_named():
    with pytest.warns(stlx.StlxWarning, match="runs fail even at the loosest end"):
        found = fit(TOP, X, None, {"c": (0, 9)})
    assert found.wrong.tolist() == np.flatnonzero(X.max(axis=1) >= 9).tolist()


def test_a_formula_that_tells_nothing_gets_a_warning():
    with pytest.warns(stlx.StlxWarning, match="every run the same verdict"):
        fit(TOP, X, X.max(axis=1) > 4, {"c": (-99, 99)})


@pytest.mark.parametrize("form", ["frames", "timed"])
def test_a_list_of_runs_with_text_and_a_fixed_parameter(form):
    phi = parse('always[0,$b] (mode == "on" implies x < $c)')
    options, runs = {"times": "t"} if form == "frames" else {}, []
    for t, x in uneven_runs(25):
        signals = {"x": x, "mode": np.where(np.arange(len(t)) % 3, "on", "off")}
        timed = {name: stlx.timed(t, values) for name, values in signals.items()}
        runs.append(pd.DataFrame({"t": t, **signals}) if form == "frames" else timed)
    labels = [phi.satisfied(run, params={"b": 2, "c": 2}, **options) for run in runs]
    found = fit(phi, runs, labels, {"c": (-9, 9)}, params={"b": 2}, **options)
    assert (found.accuracy, found.formula.params, list(found.params)) == (1, set(), ["c"])


def test_a_vector_parameter():
    p = np.random.default_rng(0).uniform(-3, 3, (150, 3, 2))
    phi = stlx.eventually(stlx.norm(stlx.signal("p", 2) - stlx.param("goal", 2)) < 1.5)
    found = fit(phi, p, phi.satisfied(p, params={"goal": [1, -1]}), {"goal": (-3, 3)})
    assert found.params["goal"] == pytest.approx([1, -1], abs=0.2)


def test_on_each_backend(fw):
    x, good = with_a_gap()
    assert fit(TOP, fw.array(x), good, {"c": (0, 10)}).params == {"c": 5}


@pytest.mark.parametrize(
    ("phi", "data", "labels", "ranges", "message"),
    [
        (parse("abs(x - $c) < 1"), X, None, {"c": (0, 9)}, "labels=None.*monotone in 'c'"),
        (TOP, X, None, {"c": (-99, -90)}, "No run holds"),
        (TOP, X, None, {"d": (0, 9)}, "no parameter 'd'"),
        (TOP, X, None, {"c": (np.arange(200), 999)}, "each end of a range is one value"),
        (TOP, X[0], None, {"c": (0, 9)}, "one batch axis"),
        (TOP, X, [0, 1], {"c": (0, 9)}, "200 runs"),
        (TOP, np.where(X > 9, math.nan, X), None, {"c": (0, 9)}, r"robustness of run \d+ is NaN"),
        (parse("x < $c + $d"), X, None, {"c": (0, 9)}, "'d' has no value"),
    ],
)
def test_bad_input(phi, data, labels, ranges, message):
    with pytest.raises(stlx.StlxError, match=message):
        fit(phi, data, labels, ranges)
