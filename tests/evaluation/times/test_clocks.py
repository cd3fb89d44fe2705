"""`timed`, `align`, Series, `times="name"`, and a clock for each batch row."""

import datetime as dt
import pickle
import random
import zoneinfo

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest

import stlx
from tests import reference
from tests.evaluation.times.test_dense import timed
from tests.frameworks import semantics_of
from tests.random_formulas import (
    random_data,
    random_formula,
    random_modes,
    random_signals,
    random_times,
    random_wide_formula,
    with_new_words,
)

pytestmark = pytest.mark.sweep_on_jax

ABOVE = stlx.parse("always a > b")
SOON = stlx.parse("eventually[0,40] x > 0")
BERLIN = zoneinfo.ZoneInfo("Europe/Berlin")
SPRING = dt.datetime(2026, 3, 29, 0, 59, 58, tzinfo=dt.UTC)  # Berlin's clocks jump 2 s later.


def seconds(*values):
    return pd.to_timedelta(list(values), "s")


def zoned(values, zone=BERLIN):
    return [(SPRING + dt.timedelta(seconds=each)).astimezone(zone) for each in values]


KINDS = {
    "floats": lambda t: np.array(t, float),
    "large integers": lambda t: np.array(t) + 2**62,
    "NumPy's timedeltas": lambda t: np.array(t, "m8[s]"),
    "NumPy's datetimes": lambda t: np.array(t, "M8[s]"),
    "Python's datetimes": lambda t: [each.replace(tzinfo=None) for each in zoned(t, dt.UTC)],
    "with a zone": zoned,
    "pandas with a zone": lambda t: pd.DatetimeIndex(zoned(t)),
    "a column of pandas": lambda t: pd.Series(zoned(t)),
    "Polars with a zone": lambda t: pl.Series(zoned(t)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_aligned_times_are_of_the_kind_that_was_given(kind):
    clock = KINDS[kind]
    data = {"a": stlx.timed(clock([0, 1, 4]), [5, 1, 5]), "b": stlx.timed(clock([0, 2]), [0, 3])}
    values, times = stlx.align(data)
    assert {name: x.tolist() for name, x in values.items()} == {
        "a": [5, 1, 1, 5],
        "b": [0, 0, 3, 3],
    }
    assert list(times) == list(clock([0, 1, 2, 4]))
    phi = stlx.parse("eventually[2,3] a > b")
    assert phi.trace(data).tolist() == [-2, 2, 2, 2]
    assert phi.trace(data, dense=False).tolist() == phi.trace(values, times=times).tolist()
    assert stlx.explain(ABOVE, data).time == list(clock([0, 2]))[1]


def test_without_dense_time_it_is_the_released_meaning_on_the_aligned_samples():
    for seed in range(100):
        rng = random.Random(seed)
        phi, data = random_formula(rng), timed(random_signals(rng))
        values, times = stlx.align(data, phi.signals)
        semantics = rng.choice([None, ("logsumexp", 2)])
        trace = phi.trace(data, dense=False, semantics=semantics_of(semantics))
        expected = reference.trace(phi, values, times=times, semantics=semantics)
        np.testing.assert_allclose(trace, expected, 1e-9, 1e-9)


def test_align_keeps_batches_vectors_text_and_the_framework(fw):
    data = {
        "batch": stlx.timed([0, 2], fw.array([[1, 2], [3, 4], [5, 6]])),
        "vector": stlx.timed([0, 1, 3], fw.array([[1, 2], [3, 4], [5, 6]])),
        "mode": stlx.timed([0, 2], ["A", "B"]),
    }
    values, times = stlx.align(data)
    assert times.tolist() == [0, 1, 2, 3]
    fw.assert_close(values["batch"][0, ...], [1, 1, 2, 2])
    fw.assert_close(values["vector"][:, 0], [1, 3, 3, 5])
    assert values["mode"].tolist() == ["A", "A", "B", "B"]


def test_timed_samples_on_dask_and_with_lengths():
    data = {
        "a": stlx.timed([0, 1, 4], da.from_array([5.0, 1, 5], 2)),
        "b": stlx.timed([0, 2], [0, 3]),
    }
    assert ABOVE.trace(data, dense=False).compute().tolist() == [-2, -2, -2, 2]
    assert ABOVE.robustness(data, dense=False, lengths=2).compute() == 1


def test_time_starts_once_all_that_are_read_have_a_value():
    data = {"a": stlx.timed([0, 1, 4], [-9, 1, 5]), "b": stlx.timed([2, 3], [0, 0])}
    data |= {"unread": stlx.timed([9, 3], "nonsense")}
    assert ABOVE.trace(data).tolist() == [1, 1, 5]
    assert stlx.parse("a > 0").trace(data).tolist() == [-9, 1, 5]
    assert stlx.TRUE.trace(data).shape == (3,)
    # What came before that start is still there for a shift and a rate to read.
    assert stlx.parse("a[t-2] + rate(a) > b").robustness(data) == 1


def test_a_timed_signal_keeps_what_it_was_given_and_pickles():
    times, values = np.array([0, 1]), np.array([2.0, 3])
    signal = stlx.timed(times, values)
    assert signal.times is times
    assert signal.values is values
    assert pickle.loads(pickle.dumps(signal)).values.tolist() == [2, 3]


def test_series_whose_indexes_of_time_differ_are_timed():
    data = {
        "a": pd.Series([5, 1, 5], seconds(0, 1, 4)),
        "b": pd.Series([0, 0, 3], seconds(0, 1, 2)),
    }
    assert ABOVE.robustness(data) == -2
    assert ABOVE.robustness(data, dt=1) == 1
    assert ABOVE.robustness(data | {"b": stlx.timed(seconds(0, 2), [0, 3])}) == -2
    assert stlx.align(data)[1].tolist() == seconds(0, 1, 2, 4).tolist()


@pytest.mark.parametrize(
    ("b", "message"),
    [
        (stlx.timed([0, 2, 1], [1, 1, 1]), "'b'.*goes back by 1 at index 2"),
        (stlx.timed(np.array([0, 2, 1], np.uint8), [1, 1, 1]), "'b'.*goes back by 1"),
        (stlx.timed([0, np.nan, 1], [1, 1, 1]), "'b'.*missing or infinite at index 1"),
        (stlx.timed([np.nan, 0, 1], [1, 1, 1]), "'b'.*missing or infinite at index 0"),
        (stlx.timed([0, np.inf], [1, 1]), "'b'.*missing or infinite at index 1"),
        (stlx.timed(pd.to_datetime(["2026-01-01", None]), [1, 1]), "'b'.*missing.* at index 1"),
        (stlx.timed([SPRING, pd.NaT], [1, 1]), "'b'.*missing.* at index 1"),
        (stlx.timed([0, SPRING], [1, 1]), "'b'.*numbers or datetimes of one kind"),
        (stlx.timed([SPRING, dt.datetime(2027, 1, 1)], [1, 1]), "'b'.*only some have a time zone"),
        (stlx.timed([SPRING], [1]), "'a' are numbers.*'b' are datetimes"),
        (stlx.timed(seconds(0), [1]), "'a' are numbers.*'b' are timedeltas"),
        (stlx.timed(["noon"], [1]), "'b'.*real numbers"),
        (stlx.timed([], []), "'b'.*at least one"),
        (stlx.timed(0, 1), r"'b'.*shape \(\)"),
        (stlx.timed([[0, 1], [0, 2]], np.ones((2, 2))), "'b'.*one array"),
        (stlx.timed([0, 1, 2], [1, 1]), r"'b' has 3 times, but values of the shape \(2,\)"),
        (stlx.timed([0], 1), "'b' has 1 times"),
        (stlx.timed(np.float32(1.7e9 + np.arange(3)), [1, 1, 1]), "'b'.*too coarse"),
        ([1, 1], "'b' has no times of its own"),
    ],
)
def test_bad_times_name_the_signal(b, message):
    data = {"a": stlx.timed([0, 1], [1, 1]), "b": b}
    for call in ABOVE.robustness, stlx.align, lambda data: stlx.explain(ABOVE, data):
        with pytest.raises(stlx.SignalError, match=message):
            call(data)


def test_datetimes_with_and_without_a_zone_are_not_lined_up():
    data = {"a": stlx.timed([SPRING], [1]), "b": stlx.timed([dt.datetime(2026, 3, 29)], [1])}
    with pytest.raises(stlx.SignalError, match=r"'a' are datetimes with a time.*'b' are.* without"):
        ABOVE.robustness(data)


@pytest.mark.parametrize("clock", [{"dt": 1}, {"times": [0, 1]}])
def test_a_timed_signal_refuses_a_second_clock(clock):
    with pytest.raises(stlx.SignalError, match=f"leave out `{next(iter(clock))}`"):
        SOON.robustness(stlx.timed([0, 1], [1, 1]), **clock)


def test_a_monitor_refuses_timed_signals_with_the_way_round():
    with pytest.raises(stlx.SignalError, match=r"'x' is timed.*stlx.align"):
        stlx.Monitor(SOON).extend({"x": stlx.timed([0, 1], [1, 1])})


@pytest.mark.parametrize("form", [dict, pd.DataFrame, pl.DataFrame])
def test_times_by_name(form):
    columns = {"time": [0, 100, 200, 300], "x": [-1.0, -1, -1, 5]}
    data = form(columns)
    assert SOON.robustness(data, times="time") == -1
    assert stlx.explain(stlx.parse("eventually x > 0"), data, times="time").time == 300
    assert stlx.Monitor(SOON).extend(data, "time")[0].tolist() == [0, 100, 200]
    level = stlx.parse("eventually[0,40] x >= $c")
    assert stlx.mine(level, data, {"c": (-9, 9)}, times="time").params["c"] == -1
    monitor = stlx.Monitor(SOON)
    results = [monitor.update(row, time="time") for _, row in pd.DataFrame(columns).iterrows()]
    assert results == [[], [(0, -1)], [(100, -1)], [(200, -1)]]
    with pytest.raises(stlx.SignalError, match=r"the entry 'Time'.*Did you mean 'time'"):
        SOON.robustness(data, times="Time")


DAYS = pd.date_range("2026-01-01", periods=4, name="day")
INDEXES = {
    "periods": DAYS.to_period("D"),
    "dates": pd.Index(DAYS.date, name="day"),
    "a level": pd.MultiIndex.from_arrays([["car"] * 4, DAYS], names=["id", "day"]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_times_takes_any_index_of_time(kind):
    frame = pd.DataFrame({"x": [-1.0, -1, -1, 5]}, INDEXES[kind])
    for times in frame.index, "day", frame.index.get_level_values("day"):
        assert SOON.robustness(frame, times=times) == -1
        assert stlx.Monitor(SOON).extend(frame, times)[1].tolist() == [-1, -1, -1]
        why = stlx.explain(stlx.parse("eventually x > 0"), frame, times=times)
        assert str(why.time).startswith("2026-01-04")


def rows_case(seed, rows=3, length=9):
    rng = random.Random(seed)
    phi = random_formula(rng, 2, integral=seed % 3 == 0)
    phi = random_wide_formula(rng, 6) if seed % 10 == 9 else phi
    phi = with_new_words(rng, phi) if seed % 3 == 1 and seed % 10 != 9 else phi
    bounded = rng.choice([stlx.eventually, stlx.historically])(
        phi, (stlx.param("a"), stlx.param("b"))
    )
    phi = bounded if seed % 4 == 0 else phi
    each = [random_data(rng, length) | {"mode": random_modes(rng, length)} for _ in range(rows)]
    even = np.arange(length) * 0.5
    times = np.array([rng.choice([random_times(rng, length)] * 2 + [even]) for _ in range(rows)])
    lengths = [rng.randint(1, length) for _ in range(rows)] if rng.random() < 0.5 else None
    options = {"padding": rng.choice(["last", "truncate", -0.25])}
    options["semantics"] = rng.choice([None, stlx.LogSumExp(2)])
    params = {"a": rng.choice([0, 0.75]), "b": 2.25, "c0": 0.1, "c1": 0.2, "c2": 0.3}
    return phi, each, times, lengths, options | {"params": params}


@pytest.mark.parametrize(
    "seeds",
    [
        lambda fw: range(5 if fw.is_jax else 60),
        pytest.param(
            lambda fw: range(5, 12) if fw.is_jax else range(60, 300), marks=pytest.mark.sweep
        ),
    ],
    ids=["some", "many"],
)
def test_each_batch_row_gives_what_it_would_alone_on_its_own_times(fw, seeds):
    for seed in seeds(fw):
        phi, each, times, lengths, options = rows_case(seed)
        expected, params = np.zeros(times.shape), options.pop("params")
        for row, n in enumerate(lengths or [times.shape[1]] * len(each)):
            alone = {name: x[:n] for name, x in each[row].items()}
            expected[row, :n] = phi.trace(alone, times=times[row, :n], params=params, **options)
            times[row, n:] = np.nan  # What fills a short batch row is never read.
        modes = {"mode": np.stack([row.pop("mode") for row in each])}
        data = fw.arrays({name: [row[name] for row in each] for name in each[0]})
        options |= {"times": times, "lengths": lengths}

        def results(data, params, phi=phi, modes=modes, options=options):
            methods = phi.trace, phi.robustness
            return [method(data | modes, params=params, **options) for method in methods]

        trace, robustness = fw.call(results, data, fw.arrays(params))
        fw.assert_close(trace, expected, message=(seed, phi))
        fw.assert_close(robustness, expected[:, 0], message=(seed, phi))


def test_times_for_each_batch_row_broadcast_and_have_gradients(fw):
    phi, x = stlx.parse("eventually[0,2] rate(x) > 0"), fw.array([0, 1, 4])
    times = np.array([[0, 1, 2], [0, 2, 5]])
    for clock in times, times.tolist(), fw.array(times), np.datetime64("2026", "s") + times:
        fw.assert_close(phi.robustness(x, times=clock), [3, 0.5])
    total = stlx.grad(lambda x: stlx.namespace(x).sum(phi.robustness(x, times=times)))
    fw.assert_close(total(x), [-0.5, -0.5, 1])


def test_mining_on_times_for_each_batch_row(fw):
    phi, times = stlx.parse("eventually[0,$b] x > 0"), [[0, 1, 2], [0, 2.5, np.nan]]
    x = fw.array([[-1, -1, 1], [-1, 1, 1]])
    found = stlx.mine(phi, x, {"b": (0, 9)}, times=times, lengths=[3, 2])
    fw.assert_close(found.params["b"], [2, 2.5])


@pytest.mark.parametrize(
    ("x", "times", "message"),
    [
        (np.ones((2, 3)), [[0, 1, 2], [0, 2, 1]], "In batch row 1.*goes back"),
        (np.ones((2, 3)), [[0, 1, 2], [0, 2]], "differ in length.*lengths="),
        (np.ones((2, 3)), np.ones((3, 3)), r"`times` has the batch shape \(3,\)"),
        (np.ones(3), np.ones((3, 1)), r"shape \(3, 1\).*3 samples"),
        (da.ones((2, 3)), [[0, 1, 2], [0, 2, 3]], "Dask.*each batch row"),
    ],
)
def test_bad_times_for_each_batch_row(x, times, message):
    with pytest.raises(stlx.StlxError, match=message):
        SOON.robustness(x, times=times)
