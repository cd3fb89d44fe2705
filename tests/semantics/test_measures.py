"""Measures within one another and beside the other words, and what only they have to get right.

`test_operator_table.py` takes each by itself through every tool.
"""

import copy
import math
import pickle
import random
import tracemalloc

import numpy as np
import pytest

import stlx
from tests import reference
from tests.cases import MEASURE_CASES
from tests.frameworks import semantics_of
from tests.monitor.test_against_trace import calls, everything
from tests.random_formulas import (
    random_data,
    random_formula,
    random_signals,
    random_times,
    with_measures,
)
from tests.recurrent import streams
from tests.ways import forced

INF, NAN = math.inf, math.nan
SEEDS = 60
x, y = stlx.signals("x y")


def assert_close(actual, expected, message="", tolerance=1e-8):
    np.testing.assert_allclose(actual, expected, tolerance, tolerance, err_msg=str(message))


def values(text, data, **options):
    return stlx.parse(f"{text} > 0").trace(data, **options).tolist()


def nested(count=SEEDS, unbounded=True, nan=0.2, longest=20):
    for seed in range(count):
        rng = random.Random(seed)
        step = rng.choice([1.0, 0.1])
        phi = random_formula(rng, 1, unbounded=unbounded, integral=False, step=step)
        phi = with_measures(rng, phi, unbounded=unbounded, step=step)
        length = rng.choice([1, 3, longest, longest])
        data = random_data(rng, length, nan=rng.random() < nan)
        clock = rng.choice([{"dt": step}, {"times": step * random_times(rng, length)}])
        yield rng, phi, data, clock | {"padding": rng.choice(["last", "truncate", -0.25])}


def test_the_recorded_values():
    for case in MEASURE_CASES:
        phi, times = stlx.parse(f"{case['expression']} > 0"), case["times"]
        data = {name: case[name] for name in phi.signals}
        found = {
            "samples": phi.trace(data, times=times),
            "dense": phi.trace(data, times=times, dense=True),
            "dense_least": stlx.always(phi).robustness(data, times=times, dense=True),
            "dense_greatest": stlx.eventually(phi).robustness(data, times=times, dense=True),
        }
        for key, value in found.items():
            assert_close(value, case[key], (key, case), 1e-6)


@pytest.mark.parametrize("way", ["steps", "blocks", "groups", "compiled"])
def test_nested_measures_equal_brute_force(way):
    with forced(way):
        for _, phi, data, options in nested():
            expected = reference.trace(phi, data, **options)
            assert_close(phi.trace(data, **options), expected, phi)
            assert_close(phi.robustness(data, **options), expected[0], phi)
            assert phi.satisfied(data, **options) == reference.satisfied(phi, data, **options), phi
            assert stlx.parse(str(phi)) == phi == pickle.loads(pickle.dumps(phi))


@pytest.mark.sweep_on_jax
@pytest.mark.parametrize("smooth", [None, ("softmax", 2)], ids=["exact", "smooth"])
def test_batches_with_lengths_and_clocks_of_their_own_on_every_backend(fw, smooth):
    for rng, phi, _, options in nested(4 if fw.is_jax else 16, longest=8):
        rows = [random_data(rng, 8) for _ in range(3)]
        data = {name: np.stack([row[name] for row in rows]) for name in rows[0]}
        lengths = [8, rng.randint(1, 8), 5]
        times = np.stack([random_times(rng, 8) for _ in rows]) if "times" in options else None
        options = {"padding": options["padding"], "dt": options.get("dt")}
        more = {"times": times, "lengths": lengths, "semantics": semantics_of(smooth)}
        found = phi.trace(fw.arrays(data), **options, **more)
        for at, (row, n) in enumerate(zip(rows, lengths, strict=True)):
            own = {name: v[:n] for name, v in row.items()}
            clock = None if times is None else times[at, :n]
            expected = reference.trace(phi, own, times=clock, semantics=smooth, **options)
            fw.assert_close(found[at, :n], expected, message=str(phi))


def test_many_of_one_shape_run_as_a_group():
    data = random_data(random.Random(0), 30)
    for word in "mean", "max", "area", "rms":
        parts = [f"{word}[-{k % 3 + 1},1]({'xyz'[k % 3]} * {k}) < {k}" for k in range(1, 25)]
        phi = stlx.parse(" and ".join([*parts, *[f"duration(x > {k / 9}) < 3" for k in range(9)]]))
        with forced("groups") as ways:
            assert_close(phi.trace(data), reference.trace(phi, data), word)
        assert "groups" in ways[0]


def test_a_monitor_gives_the_trace_and_can_be_saved_anywhere(monkeypatch):
    monkeypatch.setattr("stlx.monitor.monitor._TRIM_EVERY", 5)
    monkeypatch.setattr("stlx.evaluation.run.choose.FEWEST_WINDOWS_AT_ONCE", 3)
    for rng, phi, data, options in nested(2 * SEEDS, unbounded=False, longest=50):
        expected, times = phi.trace(data, **options), options.pop("times", None)
        monitor, cut, found = stlx.Monitor(phi, **options), rng.randrange(len(expected)), []
        head, tail = [{k: v[at] for k, v in data.items()} for at in np.s_[:cut, cut:]]
        for _, results in calls(rng, monitor, head, times if times is None else times[:cut]):
            found += [value for _, value in results]
            low, high = monitor.bounds()
            assert np.isnan(expected[0]) or low - 1e-9 <= expected[0] <= high + 1e-9, phi
        monitor = rng.choice([copy.copy, lambda m: pickle.loads(pickle.dumps(m))])(monitor)
        found += everything(rng, monitor, tail, times if times is None else times[cut:])[1].tolist()
        assert_close(found, expected, phi)


@pytest.mark.parametrize("smooth", [None, ("logsumexp", 2)], ids=["exact", "smooth"])
def test_a_recurrent_cell_gives_the_trace_of_the_samples_so_far(smooth):
    for rng, phi, _, options in nested(SEEDS // 2, unbounded=False):
        data, resets = streams.random_streams(rng, 2, 9)
        options = {"padding": options["padding"], "dt": options.get("dt")}
        try:
            cell = stlx.Recurrent(phi, semantics=semantics_of(smooth), **options)
        except stlx.FormulaError as error:
            assert "since" in str(error)  # noqa: PT017
            continue
        found = streams.stepped(cell, {name: data[name] for name in "xyz"}, resets)
        for row, start, stop in streams.episodes(resets):
            for k in range(stop - start):
                so_far = {name: v[row, start : start + k + 1] for name, v in data.items()}
                expected = reference.trace(phi, so_far, semantics=smooth, **options)
                assert_close(found[row, start + k], expected[max(k - cell.delay, 0)], phi)


def test_the_gradient_of_nested_measures_equals_finite_differences():
    for rng, phi, data, options in nested(SEEDS, nan=0, longest=8):
        options["semantics"] = rng.choice([None, stlx.LogSumExp(2)])

        def total(data, phi=phi, options=options):
            trace = phi.trace(data, **options)
            return np.sum(np.where(np.isfinite(trace), trace, 0.0))

        direction = random_data(rng, len(data["x"]))
        moved = [{k: v + h * direction[k] for k, v in data.items()} for h in (1e-7, -1e-7)]
        for _ in range(4):  # The later ones are replayed.
            gradient = stlx.grad(total)(data)
            slope = sum(gradient[name] @ direction[name] for name in data)
            assert slope == pytest.approx((total(moved[0]) - total(moved[1])) / 2e-7, abs=1e-4), phi


def test_nested_measures_in_dense_time_are_near_those_on_a_fine_grid():
    """Between its breakpoints a measure is taken at one moment, so a window errs by its change."""
    for seed in range(20):
        rng = random.Random(seed)
        times, signal = np.cumsum([0, *rng.choices([1, 2, 3], k=7)]), random_data(rng, 8)["x"]
        phi = stlx.parse("always[1,3.5] area[-2.5,0.5](x) < 9")
        fine = np.arange(0, times[-1] + 0.01, 0.25)
        held = signal[times.searchsorted(fine, "right") - 1]
        expected = phi.trace(held, dt=0.25)[fine.searchsorted(times)]
        assert_close(phi.trace(stlx.timed(times, signal)), expected)
        assert_close(phi.robustness(stlx.timed(times, signal)), expected[0])


def test_nested_measures_on_clocks_of_their_own_are_explained_and_drawn():
    from matplotlib import pyplot

    for rng, phi, *_ in nested(SEEDS):
        data = {name: stlx.timed(*each) for name, each in random_signals(rng).items()}
        for dense in False, True:
            why = stlx.explain(phi, data, dense=dense)
            assert_close(why.robustness, phi.robustness(data, dense=dense), phi)
    figure = stlx.plot(stlx.parse("rate(duration(x > 0)) > age(y) or changed(z[t-1])"), data)
    assert [axes.get_title("left") for axes in figure.axes[:4]] == ["x", "y", "z", "age(y)"]
    pyplot.close(figure)


def test_in_dense_time_a_measure_rises_and_is_shifted_between_samples():
    hot = stlx.timed([0, 1, 11, 20], [0, 1, 0, 0])
    assert values("rises[-inf,0](duration(hot) > 5)", hot) == [0, 0, 1, 1]
    assert values("shift(duration(hot), -4)", hot) == [0, 0, 6, 0]
    assert values("max[-inf,0](duration(hot))", hot) == [0, 0, 10, 10]
    assert values("delta(area[-inf,0](hot))", hot) == [0, 0, 10, 0]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("rate", [10, 100, 3, 60])
def test_ordinary_steps_add_up_exactly(dtype, rate):
    hot, whole = np.ones(50 * rate, dtype), np.arange(50, dtype=dtype)
    phi = stlx.parse("duration(hot) > 0")
    for clock in {"dt": 1 / rate}, {"times": np.arange(len(hot)) / rate}:
        np.testing.assert_array_equal(phi.trace(hot, **clock)[::rate], whole)
        assert set(values("total_time[-5,0](hot)", hot, **clock)[5 * rate :]) == {5}
    monitor = stlx.Monitor(phi)
    found = [monitor.update({"hot": 1}, 7 + k / rate)[0][1] for k in range(len(hot))]
    np.testing.assert_array_equal(found[::rate], whole)


def test_a_sum_forgets_a_spike_and_a_nan_once_they_leave_its_window():
    signal = np.array([1e18, NAN, INF, *[0.25] * 60])
    for text, expected in ("mean[-9,0](x)", 0.25), ("area[-4,0](x)", 1), ("rms[-3,3](x)", 0.25):
        monitor = stlx.Monitor(stlx.parse(f"{text} > 0"))
        streamed = [value for each in signal for _, value in monitor.update({"x": each})]
        assert set(values(text, signal)[15:]) == set(streamed[15:]) == {expected}
    assert values("mean[-1,1](x)", [1, INF, 1, 1]) == [INF, INF, INF, 1]


def test_where_reads_no_nan_from_the_other_side_in_the_gradient_either(fw):
    phi = stlx.parse("where(x > 0, sqrt(x) * log(x), x * y) > 0")
    data = {"x": [1.0, -2.0, 0.0], "y": [NAN, 3.0, 5.0]}
    value, gradient = stlx.value_and_grad(lambda d: stlx.namespace(d).sum(phi.trace(d)))(
        fw.arrays(data)
    )
    fw.assert_close(value, -6)
    fw.assert_close(gradient["x"], [1, 3, 5])
    fw.assert_close(gradient["y"], [0, -2, 0])


def test_a_verdict_within_a_measure_is_exact_but_for_total_time():
    data, smooth = {"x": [1.0, -0.5, 2.0]}, {"semantics": stlx.LogSumExp(1)}
    assert values("duration(always[0,1] x > -0.6)", data, **smooth) == [0, 1, 2]
    assert values("max[0,2](x)", data, **smooth) == [2, 2, 2]
    assert values("total_time[0,2](x > 0)", data, semantics=stlx.AGM())[0] == 1
    assert values("total_time[0,2](x > 0)", data, **smooth)[0] == pytest.approx(1.1086, abs=1e-4)
    assert stlx.parse("holds(total_time[0,2](x > 0) == 1)").robustness(data, **smooth) == INF


def test_the_smooth_at_least_tends_to_the_exact_one():
    rows = np.random.default_rng(0).normal(size=(7, 50))
    data = {f"s{k}": row for k, row in enumerate(rows)}
    for k in range(1, 8):
        phi = stlx.at_least(k, [stlx.signal(name) > 0 for name in data])
        assert_close(phi.trace(data), np.sort(rows, axis=0)[-k])
        assert_close(phi.trace(data, semantics=stlx.LogSumExp(1e4)), phi.trace(data), k, 1e-3)


def test_age_sees_a_signal_die():
    phi = stlx.parse("always age(fix) < 1.5")
    data = {"fix": stlx.timed([0, 1, 2], [1, 1, 1]), "other": stlx.timed([0, 9], [0, 0])}
    assert phi.robustness(data) == phi.robustness(data, dense=False) == -5.5
    assert phi.robustness({"fix": data["fix"]}) == 0.5
    assert stlx.explain(phi, data).robustness == -5.5
    assert stlx.mine(stlx.parse("always age(fix) <= $d"), data, {"d": (0, 20)}).params["d"] == 7
    days = {
        k: stlx.timed(np.datetime64("2026-01-01T00:00:00") + v.times, v.values)
        for k, v in data.items()
    }
    assert stlx.explain(phi, days).time == np.datetime64("2026-01-01T00:00:09")
    late = data | {"other": stlx.timed([5, 9], [0, 0])}
    assert (
        values("age(fix) + other", late) == values("age(fix) + other", late, dense=False) == [3, 7]
    )


@pytest.mark.parametrize("text", ["age(fix) + y", "age(fix) + y + 0 * rate(y)"])
def test_a_held_value_is_no_sample_to_age(text):
    fix, expected = [1, NAN, NAN, 4, NAN], [0, 1, 3, 0, 2]
    phi, times = stlx.parse(f"{text} > 0"), [0.0, 1, 3, 4, 6]
    monitor = stlx.Monitor(phi, hold=True)
    samples = [{"y": 0} | ({"fix": value} if value == value else {}) for value in fix]
    assert [monitor.update(*pair)[0][1] for pair in zip(samples, times, strict=True)] == expected
    block = {"fix": fix, "y": [0] * 5}
    assert stlx.Monitor(phi, hold=True).extend(block, times)[1].tolist() == expected
    assert phi.trace(block, times=times).tolist() == expected


def test_text_is_told_apart():
    data = {"mode": ["A", "A", "B", None, "B"], "command": ["A", "B", "B", "B", "C"]}
    for text, expected in {
        "changed(mode)": [-INF, -INF, INF, NAN, NAN],
        "missing(mode)": [-INF, -INF, -INF, INF, -INF],
        "holds(mode == command)": [INF, -INF, INF, NAN, -INF],
        'mode != command or mode == "Z"': [-INF, INF, -INF, NAN, INF],
        'mode in ("B", "Z")': [-INF, -INF, INF, NAN, INF],
        "age(mode) > 0": [0, 0, 0, 1, 0],
    }.items():
        phi = stlx.parse(text)
        assert_close(phi.trace(data), expected, text)
        assert_close(phi.trace({k: np.array([v, v], object) for k, v in data.items()})[1], expected)
        monitor = stlx.Monitor(phi)
        found = [monitor.update({k: v[at] for k, v in data.items()})[0][1] for at in range(3)]
        rest = monitor.extend({k: v[3:] for k, v in data.items()})[1]
        assert_close([*found, *rest], expected, text)
        rows = {k: np.array([v], object) for k, v in data.items()}
        assert_close(
            streams.stepped(stlx.Recurrent(phi), rows, np.zeros((1, 5), bool))[0], expected
        )
        assert_close(stlx.explain(phi, data).robustness, expected[0])


def test_two_signals_of_text_compare_as_a_flag():
    phi, data = stlx.parse("mode == command"), {"mode": ["A", "A"], "command": ["A", "B"]}
    assert phi.trace(data).tolist() == [INF, -INF]
    assert phi.trace({"mode": [1, 1], "command": [1, 3]}).tolist() == [0, -2]
    assert 'command = "B", mode = "A"' in str(stlx.explain(stlx.always(phi), data))
    with pytest.raises(stlx.SignalError, match="only one of them holds text"):
        phi.trace(data | {"mode": [1, 2]})
    with pytest.raises(stlx.SignalError, match=r"holds\(mode == command\)"):
        stlx.Monitor(phi).update({"mode": "A", "command": "A"})


def test_a_bit_of_a_number_that_is_not_whole_or_was_rounded_is_nan():
    phi = stlx.parse("bit(status, 1)")
    assert_close(phi.trace([2, 5, -1, -4, 2.5]), [INF, -INF, INF, -INF, NAN])
    assert_close(phi.trace(np.float32([2**24 - 1, 2**25 + 2])), [INF, NAN])


@pytest.mark.parametrize("tool", [stlx.Monitor, stlx.Recurrent])
def test_a_stream_refuses_an_unbounded_future_by_name(tool):
    with pytest.raises(stlx.FormulaError, match=r"`mean` looks ahead without bound"):
        tool(stlx.parse("mean[-1,inf](x) > 0"))
    with pytest.raises(stlx.FormulaError, match=r"`eventually` in .* is unbounded"):
        tool(stlx.parse("where(eventually x > 0, x, y) > 0"))


def test_a_monitor_refuses_a_measure_beside_a_vector_by_name():
    phi = stlx.norm(stlx.signal("p", dim=2) - stlx.mean(x, (-1, 0))) > 0
    assert phi.trace({"p": [[4, 5], [5, 6]], "x": [1, 3]}).tolist() == [5, 5]
    with pytest.raises(stlx.FormulaError, match="`mean` within `apply`, or beside a vector"):
        stlx.Monitor(phi)


@pytest.mark.parametrize("timed", [False, True])
def test_a_monitors_memory_is_flat(timed):
    text = "rms[-inf,0](x) + area[-9.5,2](x) + duration(x > -9) + latch(x, x > 2) + age(x) > 0"
    monitor, sizes = stlx.Monitor(stlx.parse(text)), []
    tracemalloc.start()
    for k in range(3 * 1024):
        monitor.update({"x": k % 7 / 2}, k + k % 2 / 4 if timed else None)
        sizes += [tracemalloc.get_traced_memory()[0]] * (k % 1024 == 1023)
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 4000


def test_an_explanation_shows_the_window_and_its_value():
    phi = stlx.parse("always mean[-1,0](x) < 5")
    why = stlx.explain(phi, [1, 2, 4, 8, 0], dt=0.5)
    assert (why.robustness, why.index) == (pytest.approx(1 / 3), 3)
    assert "mean[-1,0](x) = 4.666667 from 0.5 to 1.5" in str(why)
    dense = stlx.explain(stlx.parse("always area[-3,0](x) < 5"), stlx.timed([0, 4, 9], [1, 0, 0]))
    assert "area[-3,0](x) = 3 from 0 to 3" in str(dense)
    why = stlx.explain(stlx.parse("always duration(x) < 5"), stlx.timed([0, 1, 8], [0, 1, 0]))
    assert (why.time, "duration(x) = 7; just before then" in str(why)) == (8, True)


def test_a_plot_draws_a_measure_beside_its_operand():
    from matplotlib import pyplot

    figure = stlx.plot(stlx.parse("always mean[-1,0](2 * x) < 5"), [1, 2, 4])
    panel = figure.axes[1]
    assert panel.get_title("left") == "mean[-1,0](2 * x)"
    assert [list(line.get_ydata()) for line in panel.lines[:3]] == [[2, 4, 8], [2, 3, 6], [5, 5]]
    pyplot.close(figure)


def test_mining_knows_which_way_a_measure_moves():
    data = {"x": [0, 1, 2, 3, 4, 0]}
    for text, expected in {
        "always duration(x > $p) < 2": 2,
        "always mean[-1,0](x - $p) <= 0": 3.5,
        "total_time[0,9](x > $p) < 2": 3,
        "always at_least(2, x <= $p, x <= 2 * $p, x < 0)": 4,
    }.items():
        mined = stlx.mine(stlx.parse(text), data, {"p": (0, 9)}, "bisect")
        assert mined.params["p"] == pytest.approx(expected, abs=1e-3), text
    with pytest.raises(stlx.FormulaError, match=r"monotone in 'p'.*rises"):
        stlx.mine(stlx.parse("rises[0,9](x > $p) < 1"), data, {"p": (0, 9)}, "bisect")
