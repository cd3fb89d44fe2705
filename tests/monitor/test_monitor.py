"""The monitor's promises beyond equalling the trace: timing, inputs, errors and limits."""

import copy
import datetime
import math
import pickle
import tracemalloc
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import stlx
from stlx import Monitor, parse

INF = math.inf
NOON, SECOND = datetime.datetime(2024, 1, 1, 12), datetime.timedelta(seconds=1)


def one_by_one(monitor, data, times=None):
    rows = [dict(zip(data, row, strict=True)) for row in zip(*data.values(), strict=True)]
    times = [None] * len(rows) if times is None else times
    pairs = [pair for row in zip(rows, times, strict=True) for pair in monitor.update(*row)]
    return [*pairs, *zip(*monitor.finish(), strict=True)]


def assert_both_ways(phi, data, times=None, **options):
    expected, monitor = phi.trace(data, times=times, **options), Monitor(phi, **options)
    np.testing.assert_allclose([x for _, x in one_by_one(monitor, data, times)], expected)
    monitor.reset()
    values = np.concatenate([monitor.extend(data, times)[1], monitor.finish()[1]])
    np.testing.assert_allclose(values, expected)


def test_a_value_comes_as_soon_as_it_is_final():
    monitor = Monitor(parse("eventually[0,0.2] next x > 0"), dt=0.1)
    assert [monitor.update({"x": x}) for x in (9, 1, 2, 3, 0)] == [[], [], [], [(0, 3)], [(0.1, 3)]]


def test_under_times_a_later_time_closes_a_window():
    monitor = Monitor(parse("eventually[0,1] x > 0"))
    results = [monitor.update({"x": x}, t) for t, x in [(0, 1), (1, 2), (1, 3), (5, 0)]]
    assert results == [[], [], [], [(0, 3), (1, 3), (1, 3)]]


def test_vectors_parameters_and_functions():
    rng = np.random.default_rng(0)
    pos, x = stlx.signal("pos", dim=2), stlx.signal("x")
    near = stlx.norm(pos - stlx.param("goal", dim=2)) < 2 * stlx.param("r")
    turned = stlx.apply(lambda p, x: p[..., ::-1] * x[..., None], pos, x + 1, dim=2)
    phi = stlx.eventually(near & (turned[0] > x), (stlx.param("a"), stlx.param("a") + 0.2))
    phi |= stlx.once(stlx.inside_box(pos, np.array([0, 0]), np.array([1, 2])), (0, 0.3))
    data = {"pos": rng.normal(size=(80, 2)), "x": rng.normal(size=80)}
    params = {"goal": [1, 0], "r": 0.7, "a": np.float32(0.1)}
    assert_both_ways(phi, data, dt=0.1, params=params)
    assert_both_ways(phi, data, np.cumsum(rng.uniform(0, 0.2, 80)), params=params)
    assert_both_ways(parse("pos[1] > 0"), {"pos": data["pos"]})


def test_a_name_is_never_run_as_code():
    name = "x']; raise SystemExit #\n{0}"
    assert Monitor(stlx.signal(name) > 1).update({name: 3}) == [(0, 2)]


def test_a_formula_without_signals():
    assert_both_ways(parse("once[1,2] true and 1 < 3"), {"unused": np.zeros(40)})


@pytest.mark.parametrize(
    "times",
    [
        1.7e9 + np.arange(60) * 0.1,
        np.arange(60, dtype=np.float32) * np.float32(0.1),
        np.datetime64("2024-01-31T12:00:00.000000001") + np.arange(60) * np.timedelta64(100, "ms"),
        np.arange(60) * np.timedelta64(100, "ms"),
        [datetime.datetime(2024, 1, 31) + datetime.timedelta(seconds=k / 10) for k in range(60)],
        list(1_700_000_000_000_000_001 + np.arange(60)),
    ],
)
def test_times_of_every_kind_come_back_as_they_came(times):
    phi = parse("once[0.1,0.3] x > 0 and always[0,0.3] x < 1 and once[2,3] x > 1")
    data = {"x": np.random.default_rng(1).normal(size=60)}
    assert_both_ways(phi, data, times)
    assert [time for time, _ in one_by_one(Monitor(phi), data, times)] == list(times)


def test_a_frame_brings_its_times_and_its_rows_are_samples():
    index = pd.date_range("2024-03-31 01:59:58", periods=4, freq="s", tz="Europe/Berlin")
    frame = pd.DataFrame({"x": [1, 0, 0, 2], "note": list("abcd")}, index)
    monitor = Monitor(parse("once[0,1] x > 0"))
    times, values = monitor.extend(frame[:2])
    assert list(times) == list(index[:2].tz_convert(None).to_numpy())
    assert values.tolist() == [1, 1]
    results = [monitor.update(row, time) for time, row in frame[2:].iterrows()]
    assert results == [[(index[2], 0)], [(index[3], 2)]]


GOOD = {"x": 1.0, "y": 1.0}
BLOCK = {"x": [1, 2], "y": [1, 2]}


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        ("update", ({"x": 1, "Y": 2}, 9), "no signal 'y'.*Did you mean 'Y'"),
        ("update", ({"x": 1, "y": "2"}, 9), "`y` must hold real numbers"),
        ("update", ({"x": 1, "y": None}, 9), "real numbers"),
        ("update", ({"x": 1, "y": 1j}, 9), "real numbers"),
        ("update", ({"x": 1, "y": [1, 2]}, 9), "one number"),
        ("update", ({"x": 1, "y": np.timedelta64(3, "ns")}, 9), "real numbers"),
        ("update", ([1, 2], 9), "must name them"),
        ("update", (GOOD, 0.5), "goes back by 0.5"),
        ("update", (GOOD, math.nan), "missing or infinite"),
        ("update", (GOOD, INF), "missing or infinite"),
        ("update", (GOOD, "9"), "the entry '9'"),
        ("update", (GOOD, b"9"), "real numbers"),
        ("update", (GOOD, [9, 10]), "one time for each"),
        ("update", (GOOD, datetime.datetime(2024, 1, 1)), "of one kind"),
        ("update", (GOOD,), "came with times"),
        ("extend", (BLOCK,), "came with times"),
        ("extend", (BLOCK, [9, 8]), "index 1 of the block goes back"),
        ("extend", (BLOCK, [9]), "one time for each"),
        ("extend", (BLOCK, 9), "one time for each"),
        ("extend", (BLOCK, [9, [1, 2]]), "one array"),
        ("extend", ({"x": [1, 2], "y": [1]}, [8, 9]), "equally long"),
        ("extend", ({"x": [[1, 2]], "y": [[1, 2]]}, [8, 9]), "not a batch"),
        ("extend", (GOOD, [8]), "goes to `update`"),
    ],
)
def test_a_bad_sample_leaves_the_monitor_as_it_was(call, arguments, message):
    monitor = Monitor(parse("once x > 0 until[0,2] y > 0"))
    monitor.update({"x": 3, "y": -1}, 0.0)
    monitor.update({"x": 5, "y": 2}, 1.0)
    twin = copy.deepcopy(monitor)
    with pytest.raises(stlx.SignalError, match=message):
        getattr(monitor, call)(*arguments)
    assert one_by_one(monitor, BLOCK, [1.5, 4]) == one_by_one(twin, BLOCK, [1.5, 4])


def test_a_function_that_raises_leaves_the_monitor_as_it_was():
    x = stlx.signal("x")
    monitor = Monitor(stlx.once(x > 0) & (stlx.apply(np.asarray_chkfinite, x) > -9))
    for call, bad in (monitor.update, INF), (monitor.extend, [*np.ones(20_000), INF]):
        with pytest.raises(ValueError, match="infs"):
            call({"x": bad})
    assert monitor.update({"x": -1}) == [(0, -1)]


@pytest.mark.parametrize(
    ("times", "bad", "message"),
    [
        ([0, 1], 10**400, "missing or infinite"),
        ([NOON, NOON + SECOND], NOON.replace(hour=13, tzinfo=datetime.UTC), "time zone"),
        ([NOON, NOON + SECOND], NOON, "goes back by 1"),
    ],
)
def test_a_bad_time_of_the_usual_type(times, bad, message):
    monitor = Monitor(parse("x > 0"))
    assert [monitor.update(1, time) for time in times] == [[(time, 1)] for time in times]
    with pytest.raises(stlx.SignalError, match=message):
        monitor.update(1, bad)


def test_datetimes_count_real_seconds_when_summer_time_begins():
    moments = pd.date_range("2024-03-31 01:59:40", periods=40, freq="s", tz="Europe/Berlin")
    x = np.random.default_rng(6).normal(size=40)
    assert_both_ways(parse("once[0,3] x > 0"), {"x": x}, list(moments.to_pydatetime()))


@pytest.mark.parametrize(
    "fork", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
@pytest.mark.parametrize("times", [None, np.arange(60.0) ** 1.1])
def test_a_fork_goes_on_by_itself(fork, times):
    phi = parse("once[0,7] x > $c and (x > -1 until[1,4] x > 1 or integral[0,3] x > 0)")
    x, monitor = np.random.default_rng(7).normal(size=60), Monitor(phi, params={"c": 0.5})
    times = [None] * 60 if times is None else times
    given = [pair for k in range(30) for pair in monitor.update(x[k], times[k])]
    expected = phi.trace(x, times=None if times[0] is None else times, params={"c": 0.5})
    for each in fork(monitor), monitor:
        rest = one_by_one(each, {"x": x[30:]}, times[30:])
        np.testing.assert_allclose([value for _, value in given + rest], expected)
    with pytest.raises(stlx.SignalError, match="reset"):
        fork(monitor).update(1)


def test_times_are_given_always_or_never():
    with pytest.raises(stlx.SignalError, match="not both"):
        Monitor(parse("x > 0"), dt=2).update({"x": 1}, 0)
    monitor = Monitor(parse("x > 0"))
    monitor.update({"x": 1})
    with pytest.raises(stlx.SignalError, match="came without times"):
        monitor.update({"x": 1}, 5)


def test_after_finish_only_reset_goes_on():
    monitor = Monitor(parse("always[0,3] x > 0"))
    assert [len(x) for x in (*monitor.finish(), *monitor.finish())] == [0] * 4
    for call, data in (monitor.update, {"x": 1}), (monitor.extend, {"x": [1]}):
        with pytest.raises(stlx.SignalError, match="reset"):
            call(data)
    monitor.reset()
    assert one_by_one(monitor, {"x": [2]}, [7]) == [(7, 2)]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (parse("always (x > 0 or next eventually y > 0)"), {}, "`eventually y > 0` is unbounded"),
        (parse("once[0,1] not always x > 0"), {}, "`always x > 0` is unbounded"),
        (parse("x > 0 until[1,inf] y > 0"), {}, r"until\[0,10\]"),
        (parse("integral x > 0"), {}, "`integral`"),
        (parse("next always[0,$b] x > 0"), {"params": {"b": INF}}, "unbounded"),
        (parse("always[$a,3] x > 0"), {"params": {"a": -1}}, "at least 0"),
        (parse("x > $a"), {}, "'a' has no value"),
        (parse("x > $a"), {"params": {"a": [1, 2]}}, "one stream"),
        (parse("x > 0"), {"dt": 0}, "`dt`"),
        (parse("x > 0"), {"padding": "zero"}, "`padding`"),
        (parse("x > 0"), {"hold": "no"}, "`hold`"),
        (parse("always x > 0 and next (x > 0 until y > 0)"), {}, r"until\[0,10\]"),
        ("x > 0", {}, "stlx.parse"),
    ],
)
def test_what_cannot_be_monitored_is_refused(formula, options, message):
    with pytest.raises(stlx.StlxError, match=message):
        Monitor(formula, **options)


def test_large_formulas_and_windows():
    x = stlx.signal("x")
    nested = shared = x > 0
    for level in range(190):
        nested = (stlx.always, stlx.once, stlx.eventually)[level % 3](nested, (0, 1))
    for _ in range(40):
        shared = stlx.next(shared) | ~shared
    huge = "always[0,1e12] x > 0", "x > 0 until[1e11,1e12] x < 0", "once[1,1e12] x > 0"
    data = {"x": np.random.default_rng(2).normal(size=50)}
    for phi in nested, shared, stlx.all_of(x > k for k in range(10_000)), *map(parse, huge):
        assert_both_ways(phi, data)


def test_small_blocks_beside_a_long_window():
    phi, x = parse("once[5,3000] x > 0"), np.random.default_rng(3).normal(size=12_000)
    monitor, cuts = Monitor(phi), [0, *range(5000, 9000, 30), 12_000]
    values = [monitor.extend(x[start:stop])[1] for start, stop in pairwise(cuts)]
    np.testing.assert_array_equal(np.concatenate(values), phi.trace(x))


@pytest.mark.parametrize("timed", [False, True])
def test_memory_is_flat(timed):
    monitor = Monitor(parse("always (x > 0 since[2,inf] x > 1 or eventually[0,9] once[0,9] x > 0)"))
    x, sizes = np.random.default_rng(4).normal(size=2048), []
    tracemalloc.start()
    try:
        for start in range(0, 100 * len(x), len(x)):
            times = start + np.arange(len(x), dtype=float)
            if start < 8 * len(x):
                for time, value in zip(times.tolist(), x.tolist(), strict=True):
                    monitor.update({"x": value}, time if timed else None)
            else:
                monitor.extend({"x": x}, times if timed else None)
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert max(sizes) < sizes[0] + 40_000


def test_an_integral_does_not_drift():
    x = np.concatenate([np.random.default_rng(5).normal(size=5000) * 1e15, np.full(100, 0.25)])
    monitor = Monitor(parse("integral[0,9] x > 0"))
    assert [monitor.update(value) for value in x][-1] == [(5090, 2.5)]
    assert monitor.extend(x)[1][-1] == 2.5


def monitored(phi, samples, times=None):
    monitor = stlx.Monitor(phi)
    pairs = zip(samples, times or [None] * len(samples), strict=True)
    early = [value for x, time in pairs for _, value in monitor.update({"x": x}, time)]
    return early + monitor.finish()[1].tolist()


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
