"""`learn`, on runs whose labels come from a known formula."""

import math
import pickle
import threading
import warnings

import numpy as np
import pandas as pd
import pytest

import stlx
from examples.benchmarks.planted import SHAPES, recovered
from stlx import learn, parse
from stlx.semantics.records import Comparison
from stlx.syntax.node import walk

LIMIT = parse("always x < 5")


def walks(count, samples=20, seed=0):
    return np.cumsum(np.random.default_rng(seed).normal(size=(count, samples)), axis=1)


def with_a_gap(count=60, samples=20):
    """No run comes within 0.7 of the limit."""
    x = 1.5 * walks(3 * count, samples)
    x = x[np.abs(LIMIT.robustness(x)) > 0.7][:count]
    return x, LIMIT.satisfied(x)


def comparisons(phi):
    return sum(isinstance(getattr(node, "operator", None), Comparison) for node in walk(phi))


@pytest.fixture(autouse=True)
def _no_warning():
    with warnings.catch_warnings(action="error"):
        yield


@pytest.mark.sweep
@pytest.mark.parametrize("shape", SHAPES)
def test_a_planted_formula_is_recovered_through_flipped_labels(shape):
    assert recovered(shape, seed=0) >= 0.95


@pytest.mark.parametrize("kind", [bool, int, lambda good: 2.0 * good - 1])
def test_a_short_formula_with_round_numbers(kind):
    x, good = with_a_gap()
    found = learn(x, list(map(kind, good)))
    assert (found.formula, found.accuracy, found.wrong.tolist()) == (LIMIT, 1, [])


@pytest.mark.parametrize("size", [1, 2])
def test_size_bounds_the_comparisons_and_the_result_is_true_of_the_formula(size):
    data = {"x": walks(300), "y": walks(300, seed=1)}
    good = parse("always x > -3 and eventually[5,12] y > 0").satisfied(data)
    found = pickle.loads(pickle.dumps(learn(data, good, size)))
    wrong = np.flatnonzero(found.formula.satisfied(data) != good)
    assert (comparisons(found.formula), found.wrong.tolist()) == (size, wrong.tolist())
    assert found.accuracy == pytest.approx(1 - len(wrong) / 300)
    assert (found.accuracy > 0.99) == (size == 2)
    assert parse(str(found.formula)) == found.formula
    with pytest.warns(stlx.StlxWarning, match="always true.*accuracy"):
        assert found


def test_flipped_labels_buy_no_more_comparisons():
    x = walks(500)
    flipped = LIMIT.satisfied(x) ^ (np.arange(500) % 15 == 0)
    assert comparisons(learn(x, flipped).formula) == 1


@pytest.mark.parametrize(
    ("unit", "offset", "dt"), [(1e-9, 0, 1e-3), (1e6, 1e12, 60), (-1, 0, 1 / 3)]
)
def test_no_unit_matters(unit, offset, dt):
    x, fresh, phi = walks(300), walks(1000, seed=1), parse("eventually[4,9] always[0,2] x > 0.5")
    plain = learn(x, phi.satisfied(x), 1).formula
    other = learn(unit * x + offset, phi.satisfied(x), 1, dt=dt)
    agree = other.formula.satisfied(unit * fresh + offset, dt=dt) == plain.satisfied(fresh)
    assert (other.accuracy, agree.mean() > 0.99) == (1, True)


@pytest.mark.parametrize("rare", [True, False])
def test_a_rare_class_is_not_given_up(rare):
    """Even at their best threshold, most runs beyond it are of the common class."""
    x = walks(1500, 10)
    beyond = x.max(axis=1) > 5
    labels = beyond & (np.arange(1500) % 3 == 0)
    found = learn(x, labels == rare, 1).formula.satisfied(x) == rare
    assert labels.mean() < 0.04
    assert found[labels].mean() > 0.9
    assert found[~beyond].mean() < 0.02


@pytest.mark.parametrize("count", [6, 40, 400])
@pytest.mark.parametrize("seed", range(3))
def test_a_fit_to_noise_gets_a_warning(count, seed):
    with pytest.warns(stlx.StlxWarning, match="may be a fit to noise") as caught:
        learn(walks(count, seed=seed), np.random.default_rng(seed).permutation(count) % 2)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "change", [lambda x: np.where(x > 9, 1e12, x), np.exp], ids=["stray", "exp"]
)
def test_outliers_and_long_tails(change):
    x = walks(200)
    assert x.max() > 9
    found = learn(change(x), x[:, 5:15].min(axis=1) > -2)
    assert (found.accuracy, comparisons(found.formula)) == (1, 1)


@pytest.mark.parametrize("count", [80, 1000])
def test_one_bad_run_that_stands_apart(count):
    x = walks(count)
    with warnings.catch_warnings(action="ignore"):
        found = learn(x, x.max(axis=1) < x.max())
    assert (found.accuracy, comparisons(found.formula)) == (1, 1)


def test_bare_signals_of_any_lengths():
    x, good = with_a_gap()
    runs = [np.append(row, np.zeros(at % 3)) for at, row in enumerate(x)]
    assert learn(iter(runs), good).formula == LIMIT
    assert stlx.fit(parse("always x < $c"), runs, good, {"c": (0, 10)}).formula == LIMIT


def test_flags_texts_and_numbered_modes():
    rng = np.random.default_rng(0)
    gear = np.where(rng.random((80, 8)) < 0.1, 2, rng.choice([1, 3], (80, 8)))
    data = {"gear": gear, "x": walks(80, 8)}
    good = ~(gear == 2).any(axis=1)
    assert str(learn(data, good).formula) == "always holds(gear != 2)"
    data["gear"] = np.array(["", "P", "it's", "D"])[gear]
    assert learn(data, good).formula == parse("""always gear != "it's" """)
    data["gear"] = gear == 2
    assert str(learn(data, ~good).formula) == "eventually holds(gear)"


def test_a_vector_and_a_name_that_needs_quotes():
    x, good = with_a_gap()
    data = {"pos [m]": np.stack([walks(60, seed=1), x], axis=-1)}
    assert learn(data, good).formula == parse("always `pos [m]`[1] < 5")
    with pytest.warns(stlx.StlxWarning) as caught:
        learn(x[:, None, :3], good, 1)
    assert "If time is its last axis" in str(caught[0].message)


def test_what_lies_past_a_length_is_not_read():
    x, lengths = walks(200), np.random.default_rng(0).integers(5, 21, 200)
    good = LIMIT.satisfied(2 * x, lengths=lengths)
    x[np.arange(20) >= lengths[:, None]] = math.nan
    found = learn(x, good, lengths=lengths)
    assert (found.accuracy, comparisons(found.formula)) == (1, 1)


def uneven_runs(count, seed=0):
    rng = np.random.default_rng(seed)
    for length in rng.integers(25, 40, count):
        yield 100 + np.cumsum(rng.uniform(0.05, 0.15, length)), np.cumsum(rng.normal(size=length))


@pytest.mark.parametrize("form", ["column", "index", "timed", "groups"])
def test_a_list_of_runs_of_any_lengths_on_their_own_clocks(form):
    phi, options = parse("eventually[1,2] x > 1"), {"times": "t"} if form == "column" else {}

    def given(count, seed):
        for t, x in uneven_runs(count, seed):
            if form == "column":
                yield pd.DataFrame({"t": t, "x": x})
            elif form == "timed":
                yield {"x": stlx.timed(t, x), "y": stlx.timed(t[::2], -(x[::-2] ** 2))}
            else:
                yield pd.DataFrame({"x": x}, pd.to_timedelta(t, unit="s"))

    runs, fresh = list(given(120, 0)), list(given(200, 1))
    good = [phi.satisfied(run, **options) for run in runs]
    found = learn(dict(enumerate(runs)) if form == "groups" else runs, good, 1, **options)
    agree = [found.formula.satisfied(x, **options) == phi.satisfied(x, **options) for x in fresh]
    assert found.accuracy > 0.97
    assert np.mean(agree) > 0.94


def test_times_for_each_batch_row():
    times = np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, (60, 20)), axis=1)
    x, good = with_a_gap()
    assert learn(x, good, times=times).formula == LIMIT
    assert learn({"x": x, "clock": times[0]}, good, times="clock").formula == LIMIT


@pytest.mark.parametrize("pause", [300, 1e6, 1.7e9])
@pytest.mark.parametrize("late", [np.s_[0, -1:], np.s_[:3, 22:], np.s_[:, 25:], np.s_[:, 5:]])
def test_a_stray_time_or_a_long_pause_hides_no_sample(late, pause):
    x, times = walks(200, 30), np.tile(np.arange(30.0), (200, 1))
    times[late] += pause
    found = learn(x, x[:, 10:21].max(axis=1) < 2, 1, times=times)
    start = times[-1, 10]
    assert found.formula == parse(f"always[{start},{start + 10}] x < 2")


def test_a_clock_that_hides_most_samples_gets_a_warning():
    x, good = with_a_gap()
    times = np.tile(np.arange(20.0), (60, 1))
    times[:, -1] = 1e6 * np.arange(1, 61)
    with pytest.warns(stlx.StlxWarning) as caught:
        learn(x, good, 1, times=times)
    assert "sees only 10% of the samples" in str(caught[0].message)  # The first and the last.


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_other_threads_keep_their_backend(backend, monkeypatch):
    torch, found = pytest.importorskip("torch"), []

    def evaluate():
        found.append(LIMIT.robustness(torch.ones(3) if backend == "auto" else [1.0]))

    def show(*_, is_last=False):
        if not (found or is_last):
            (other := threading.Thread(target=evaluate)).start()
            other.join()
            found.append(LIMIT.robustness([1.0]))

    monkeypatch.setattr("stlx.simulation.progress.Progress.show", show)
    x, good = with_a_gap()
    with stlx.use(backend):
        learn(x, good, 1)
        assert stlx.current_backend() == backend
    assert [isinstance(x, torch.Tensor) for x in found] == [True, False]


def test_arrays_of_any_backend(fw):
    x, good = with_a_gap()
    assert learn({"x": fw.array(x)}, fw.array(good, bool), 1).formula == LIMIT


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (np.arange(60.0), r"it has the shape \(60,\)"),
        (np.arange(1200).astype(str).reshape(60, 20), "more than 12 different texts"),
    ],
)
def test_a_signal_that_cannot_serve_is_left_out_by_name(other, reason):
    x, good = with_a_gap()
    with pytest.warns(stlx.StlxWarning, match=f"left out: 'y', as .*{reason}"):
        assert learn({"y": other, "x": x}, good, 1).formula == LIMIT
    with pytest.raises(stlx.SignalError, match=f"no signal.*'y', as .*{reason}"):
        learn({"y": other}, good)


def test_windows_keep_clear_of_nan_and_a_stray_one_costs_one_run():
    x = walks(200)
    good = x[:, 3:].max(axis=1) < 3
    stray = int(np.argmax(good))
    x[:, :3] = x[stray, 10] = math.nan
    with pytest.warns(stlx.StlxWarning, match="missing values or NaN in 'x'.*hold=True"):
        found = learn({"x": x, "empty": math.nan * x}, good)
    assert (str(found.formula)[:17], found.wrong.tolist()) == ("always[3,inf] x <", [stray])


def test_nan_is_not_used_to_make_the_bad_runs_fail():
    x, good = with_a_gap()
    data = {"x": x, "y": np.where(good[:, None], walks(60, seed=1), math.nan)}
    data["x"][np.argmin(good)] = x[np.argmax(good)]
    with pytest.warns(stlx.StlxWarning, match="NaN in 'y'"):
        assert learn(data, good).formula.signals == {"x"}


def test_infinite_samples_are_ordinary():
    x, good = with_a_gap()
    with warnings.catch_warnings(action="ignore", category=stlx.StlxWarning):  # Of their rates.
        assert learn(np.where(x > 9, math.inf, x), good, 1).formula == LIMIT


def test_a_signal_that_some_runs_lack():
    x, good = with_a_gap()
    runs = [
        {"x": row} | ({"y": row} if is_good else {}) for row, is_good in zip(x, good, strict=True)
    ]
    with pytest.warns(stlx.StlxWarning, match="'y', as some runs lack it"):
        assert learn(runs, good, 1).formula == LIMIT


def test_the_bar(capsys):
    learn(*with_a_gap(), 1, progress=True)
    assert capsys.readouterr().err.endswith("#] 100%\n")


X = walks(4)


@pytest.mark.parametrize(
    ("data", "labels", "options", "message"),
    [
        (X, [1, 1, 1, 1], {}, "same label.*labels=None"),
        (X, [1, 0, 1], {}, r"4 runs, but `labels` has the shape \(3,\)"),
        (X, [1, 0, 2, 1], {}, "have 0, 1, 2.*one class against the rest"),
        (X, [1, 0, -1, 1], {}, "one class against the rest"),
        (X, ["a", "b", "a", "b"], {}, "no numbers.*one class against the rest"),
        (X, [1, 0, math.nan, 1], {}, "label of run 2 is missing"),
        (X, None, {}, "labels"),
        (X, [1, 0, 1, 0], {"size": 0}, "`size`"),
        (X, [1, 0, 1, 0], {"size": 10**6}, "at most 20"),
        (X, [1, 0, 1, 0], {"dt": 0}, "`dt`"),
        (X, [1, 0, 1, 0], {"times": [0, 1]}, "`times` has shape"),
        (X, [1, 0, 1, 0], {"lengths": [1, 2]}, "lengths"),
        (X, [1, 0, 1, 0], {"lengths": [0, 2, 3, 4]}, "lengths"),
        (X[0], [1, 0], {}, r"shape \(20,\)"),
        (X[:, :0], [1, 0, 1, 0], {}, r"shape \(4, 0\)"),
        ([], [], {}, "no signal"),
        (np.ones((4, 5)), [1, 0, 1, 0], {}, "no signal that varies"),
        ({"x": X, "y": X[:3]}, [1, 0, 1, 0], {}, "differ in their counts of runs"),
        ({"x": X, "y": X[:, :9]}, [1, 0, 1, 0], {}, "samples"),
        ([{"x": X[0]}, {"x": X}], [1, 0], {}, r"Run 1 of the list.*shape \(4, 20\)"),
        ([{"x": X[0]}, {"x": X[1]}], [1, 0], {"lengths": 3}, "Leave out `lengths`"),
    ],
)
def test_bad_input(data, labels, options, message):
    with pytest.raises(stlx.SignalError, match=message):
        learn(data, labels, **options)
