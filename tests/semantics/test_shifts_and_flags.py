"""`shift`, `rate`, `holds`, text, `scale`, `weak_until`, `release` and parts of vectors, in every
tool. Random formulas are held against brute force."""

import copy
import datetime
import math
import pickle
import random

import dask
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest

import stlx
from stlx.explaining.padding import leans_on_padding
from stlx.explaining.run import Run
from stlx.explaining.verdicts import failures
from tests import reference
from tests.frameworks import semantics_of
from tests.monitor.test_against_trace import calls, everything
from tests.random_formulas import (
    random_data,
    random_formula,
    random_modes,
    random_times,
    random_wide_formula,
    with_new_words,
)

pytestmark = pytest.mark.sweep_on_jax

INF, NAN = math.inf, math.nan
x, y, mode, brake = stlx.signals("x y mode brake")
pos = stlx.signal("pos", dim=3)


def cases(count, *, ties=0.3, nan=0.2, longest=20, **kinds):
    for seed in range(count):
        rng = random.Random(seed)
        phi = random_formula(rng, rng.randint(0, 3), integral=False, **kinds)
        phi = with_new_words(rng, phi)
        length, missing = rng.choice([1, 3, longest, longest]), rng.random() < nan
        data = random_data(rng, length, ties=rng.random() < ties, nan=missing)
        data["mode"] = random_modes(rng, length, missing)
        options = {"padding": rng.choice(["last", "truncate", -0.25, 0.0])}
        options |= rng.choice([{}, {"dt": 0.75}, {"times": random_times(rng, length)}])
        yield rng, phi, data, options


def assert_close(actual, expected, phi):
    np.testing.assert_allclose(actual, expected, 1e-9, 1e-9, err_msg=str(phi))


def numbers_of(data):
    return {name: values for name, values in data.items() if name != "mode"}


def test_the_trace_and_the_verdict(fw):
    for rng, phi, data, options in cases(8 if fw.is_jax else 150):
        smooth = rng.choice([None, None, ("logsumexp", 2), ("softmax", 2)])
        count = rng.randint(1, len(data["x"]))
        phi &= x > -9  # With no number to read, a formula has no array to follow.

        def results(numbers, phi=phi, data=data, options=options, smooth=smooth, count=count):
            given, semantics = data | numbers, semantics_of(smooth)
            return (
                phi.trace(given, semantics=semantics, **options),
                phi.robustness(given, semantics=semantics, **options),
                phi.satisfied(given, **options),
                phi.trace(given, lengths=count, **options)[:count],
            )

        trace, robustness, holds, cut = fw.call(results, fw.arrays(numbers_of(data)))
        expected = reference.trace(phi, data, semantics=smooth, **options)
        fw.assert_close(trace, expected, message=phi)
        fw.assert_close(robustness, expected[0], message=phi)
        assert fw.host(holds) == reference.satisfied(phi, data, **options), phi
        short = {name: x[:count] if name == "times" else x for name, x in options.items()}
        alone = reference.trace(phi, {name: x[:count] for name, x in data.items()}, **short)
        fw.assert_close(cut, alone, message=phi)


def test_wide_formulas():
    for seed in range(40):
        rng = random.Random(seed)
        shape, level = rng.random(), stlx.param("c0")
        part = random_formula(rng, 2, integral=False)
        parts = [with_new_words(random.Random(shape), part | (x > level + k)) for k in range(9)]
        phi = stlx.all_of([*parts, stlx.holds(random_wide_formula(rng, 6)), *parts[:2]])
        data = random_data(rng, 8) | {"mode": random_modes(rng, 8)}
        params = {"c0": -4, "c1": 0, "c2": 1, "b": 2}
        for smooth in None, ("logsumexp", 2):
            expected = reference.trace(phi, data, params=params, semantics=smooth)
            assert_close(
                phi.trace(data, params=params, semantics=semantics_of(smooth)), expected, phi
            )


def test_the_gradient(fw):
    for rng, phi, data, options in cases(4 if fw.is_jax else 60, ties=0, nan=0, longest=7):
        smooth, phi = rng.choice([None, ("logsumexp", 2)]), phi & (x > -9)

        def total(numbers, phi=phi, data=data, options=options, smooth=smooth):
            xp = stlx.namespace(numbers)
            trace = phi.trace(data | numbers, semantics=semantics_of(smooth), **options)
            return xp.sum(xp.where(xp.isfinite(trace), trace, 0.0))

        way = random_data(rng, len(data["x"]))
        up, down = (
            reference.trace(
                phi, data | {n: data[n] + h * way[n] for n in way}, semantics=smooth, **options
            )
            for h in (1e-7, -1e-7)
        )
        rise = sum(filter(math.isfinite, up)) - sum(filter(math.isfinite, down))
        gradient = fw.call(stlx.grad(total), fw.arrays(numbers_of(data)))
        slope = sum(fw.host(gradient[name]) @ way[name] for name in way)
        assert slope == pytest.approx(rise / 2e-7, abs=1e-4), phi


def test_small_calls_on_torch_are_replayed_alike():
    import torch

    phi = stlx.parse(
        "always (x > y[t-1] or scale(eventually[0,2] rate(x) > 0, 3) and holds(x > y))"
    )
    for seed in range(12):
        data = random_data(random.Random(seed), 9)
        tensors = {name: torch.tensor(each, requires_grad=True) for name, each in data.items()}
        phi.robustness(tensors).backward()
        assert_close(tensors["x"].grad, stlx.grad(phi.robustness)(data)["x"], seed)


def test_a_shift_on_even_steps_compiles_whole():
    import torch

    phi = stlx.parse("always (brake implies rate(x) + x[t+1] < 9)")
    data = {"x": torch.tensor([0.0, 1, 4]), "brake": torch.tensor([0.0, 1, 0])}
    assert torch.compile(phi.robustness, backend="eager", fullgraph=True)(data, dt=0.5) == 3


def test_cache_blocks_and_dask(monkeypatch):
    monkeypatch.setattr("stlx.evaluation.run.choose.BLOCK_VALUES", 3)
    monkeypatch.setattr("stlx.evaluation.run.choose.HALOS_PER_BLOCK", 0)
    for rng, phi, data, options in cases(80):
        phi &= x > -9
        expected = reference.trace(phi, data, **options)
        assert_close(phi.trace(data, **options), expected, phi)
        lazy = data | {
            name: da.from_array(x, rng.randint(4, 9)) for name, x in numbers_of(data).items()
        }
        options |= {"lengths": rng.choice([None, rng.randint(1, len(expected))])}
        with dask.config.set(scheduler="sync"):
            assert_close(phi.trace(lazy, **options).compute(), phi.trace(data, **options), phi)


def test_what_holds_reads_is_exact_in_every_chunk():
    phi = stlx.parse("y > 0 or holds(x > -1 until x > 1)")
    data, smooth = random_data(random.Random(0), 40), stlx.LogSumExp(1)
    expected = reference.trace(phi, data, semantics=("logsumexp", 1))
    lazy = {name: da.from_array(values, 7) for name, values in data.items()}
    assert_close(phi.trace(lazy, semantics=smooth).compute(scheduler="sync"), expected, phi)


def test_dask_stays_lazy_under_a_shift():
    endless = da.ones(10**12, chunks=10**9)
    assert stlx.parse("rate(x) + x[t-5] > 0").trace(endless).shape == (10**12,)


def test_the_monitor(monkeypatch):
    monkeypatch.setattr("stlx.monitor.shifts._FEW_SAMPLES", 2)
    monkeypatch.setattr("stlx.monitor.quick_shifts._FEW_SAMPLES", 0)
    for rng, phi, data, options in cases(300, unbounded=False, longest=50):
        expected, times = reference.trace(phi, data, **options), options.pop("times", None)
        reported, values = everything(rng, stlx.Monitor(phi, **options), data, times)
        assert_close(values, expected, phi)
        even = np.arange(len(values)) * options.get("dt", 1)
        assert_close(reported, even if times is None else times, phi)


def test_a_monitors_bounds_hold_the_value_wherever_the_stream_ends():
    for rng, phi, data, options in cases(150, unbounded=False, nan=0, longest=10):
        phi, times = rng.choice([phi, stlx.always(phi)]), options.pop("times", None)
        monitor = stlx.Monitor(phi, **options)
        for count, _ in calls(rng, monitor, data, times):
            if count:
                so_far = {name: values[:count] for name, values in data.items()}
                clock = None if times is None else times[:count]
                low, high = monitor.bounds()
                assert (
                    low - 1e-9
                    <= reference.trace(phi, so_far, times=clock, **options)[0]
                    <= high + 1e-9
                ), phi


def test_a_monitor_waits_only_for_a_shift_ahead_and_is_saved_with_its_history():
    behind, ahead = (stlx.Monitor(stlx.parse(f"x[t{sign}1] > x"), dt=0.5) for sign in "-+")
    assert [behind.update({"x": v}) for v in (1, 4, 9)] == [[(0, 0)], [(0.5, -3)], [(1, -8)]]
    assert [ahead.update({"x": v}) for v in (1, 4, 9)] == [[], [], [(0, 8)]]
    for twin in pickle.loads(pickle.dumps(ahead)), copy.copy(ahead), ahead:
        assert twin.update({"x": 5}) == [(0.5, 1)]
        assert twin.finish()[1].tolist() == [-4, 0]


def test_a_monitor_keeps_no_more_history_than_it_reads():
    monitor = stlx.Monitor(stlx.parse("rate(x[t-20]) > 0"))
    for sample in range(1000):
        monitor.update({"x": sample}, time=sample / 2)
    assert len(pickle.dumps(monitor)) < 30_000
    assert len(pickle.dumps(monitor._stream.buffers.saved())) < 5000


def test_a_bad_sample_leaves_the_history_as_it_was():
    monitor = stlx.Monitor(stlx.parse("norm(rate(p)) > 0"))
    monitor.update({"p": [0, 0]}, 0)
    for sample, time in ({"p": [1, 1, 1]}, 1), ({"p": [1, 1]}, -1), ({"p": [1, 1]}, None):
        with pytest.raises(stlx.SignalError):
            monitor.update(sample, time)
    assert monitor.update({"p": [6, 8]}, 2) == [(2, 5)]


def test_a_monitor_of_holds_tells_ties_apart():
    phi = stlx.parse("g == 3 implies v == 2")
    block = {"g": [3, 3], "v": [2, 5]}
    assert stlx.Monitor(phi).extend(block)[1].tolist() == [0, 0]
    assert stlx.Monitor(stlx.holds(phi)).extend(block)[1].tolist() == [INF, -INF]


def test_no_sample_beyond_the_horizon_changes_the_value():
    for rng, phi, data, _ in cases(150, unbounded=False, nan=0):
        stop, others = int(phi.horizon()) + 1, random_data(rng, len(data["x"]), nan=True)
        changed = data | {
            name: np.append(data[name][:stop], x[stop:]) for name, x in others.items()
        }
        assert_close(reference.trace(phi, changed)[0], reference.trace(phi, data)[0], phi)
    assert stlx.parse("eventually[0,2] x[t+3] > x[t-9]").horizon() == 5


def test_the_explanation_and_the_padding():
    for _, phi, data, options in cases(300):
        why, expected = stlx.explain(phi, data, **options), reference.trace(phi, data, **options)[0]
        assert_close(why.robustness, expected, why)
        if why.predicate is not None and abs(expected) > 0:
            value = abs(reference.trace(why.predicate, data, **options)[why.index])
            assert np.isclose(value * 2.5 ** np.arange(5), abs(expected)).any(), why
        run, holds = Run(phi, data, options), bool(phi.satisfied(data, **options))
        if not math.isnan(expected) and not leans_on_padding(run, holds, failures(run).violated):
            for padding in -50.0, 50.0:
                assert reference.satisfied(phi, data, **options | {"padding": padding}) == holds, (
                    phi
                )


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("always x - x[t-1] < 2", "x - x[t-1] < 2  (x = 7, x[t-1] = 2)"),
        ("always shift(x[t+1], -2) > x[t+1] - 4", "(shift(x[t+1], -2) = 2, x[t+1] = 7)"),
        ("always sqrt(5 - x) > shift(sqrt(5 - x), -2) - 9", "sqrt(5 - x) is NaN for -2"),
        ("always rate(x) < 2", "rate(x) < 2  (rate(x) = 5)"),
        ("always mode != 'OFF'", 'mode != "OFF"  (mode = "OFF")'),
        ("always not brake", "holds(brake)  (brake = 1)"),
        ("holds(always x < 5)", "-2  2           x < 5  (x = 7)"),
        ("always (holds(y > 0) or x > 0)", "y > 0  (y is missing)"),
        ("always y[t-1] > 0", "(y[t-1] is missing)"),
        ("always not fall(x > 3)", "the first sample counts as an edge"),
        ("always not (x < 5 and rise(x > 0))", "the first sample counts as an edge"),
    ],
)
def test_an_explanation_shows_what_was_read(text, line):
    data = {"x": [1, 2, 7], "y": [1, NAN, 1], "mode": ["ON", "OFF", "ON"], "brake": [0, 0, 1]}
    assert line in str(stlx.explain(stlx.parse(text), data))


def test_the_advice_leaves_the_first_edge_out():
    assert stlx.parse("always not (fall(x > 0) and previous true)").satisfied([-1, -1, -1])
    assert not stlx.parse("always not (fall(x > 0) and previous true)").satisfied([1, -1, -1])


def test_text_storage_and_graphs():
    for _, phi, *_ in cases(200):
        twin = pickle.loads(pickle.dumps(phi))
        assert stlx.parse(str(phi)) == phi == twin
        assert phi._repr_latex_().count("{") == phi._repr_latex_().count("}")
        assert stlx.to_dot(phi).startswith("digraph")


def test_the_plot():
    from matplotlib import pyplot

    phi = stlx.parse(
        'always (mode == "$x$" and brake implies scale(rate(x) > 1 release x[t-1] > 0, 2))'
    )
    data = {"x": [1.0, 2, 7], "mode": ["$x$", None, "OFF"], "brake": [1, 0, 1]}
    figure = stlx.plot(phi, data)
    figure.canvas.draw()
    panels = {axes.get_title("left"): axes for axes in figure.axes}
    assert [each.get_text() for each in panels["mode"].get_yticklabels()] == ["$x$", "OFF"]
    assert panels["x"].lines[0].get_ydata().tolist() == data["x"]
    # The mode is missing only while the brake is off, so any mode gives the first value.
    expected = reference.trace(phi, data | {"mode": ["$x$", "$x$", "OFF"]})[0]
    assert_close(figure.axes[-1].lines[1].get_ydata()[0], expected, phi)
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("always x - x[t-1] <= $p", 5),
        ("always shift(x - $p, 1) <= 0", 7),
        ("always rate(x) <= $p", 5),
        ('always (mode == "OFF" implies scale(x <= $p, 20))', 2),
        ("holds(always x <= $p)", 7),
        ("x > 2 release x <= $p", 2),
        ("x <= $p weak_until x > 9", 7),
        ("x < 5 weak_until[0,$p] x > 9", 1),
    ],
)
def test_mining(fw, text, found):
    data = {"x": fw.array([1, 2, 7]), "mode": ["ON", "OFF", "ON"]}
    method = "auto" if "[0,$p]" in text else "bisect"
    fw.assert_close(stlx.mine(stlx.parse(text), data, {"p": (0, 9)}, method).params["p"], found)


@pytest.mark.parametrize(
    ("text", "built", "printed"),
    [
        ("brake", stlx.holds(brake), "holds(brake)"),
        ("brake == true", stlx.holds(brake != 0), "holds(brake)"),
        ("false != brake", stlx.holds(brake), "holds(brake)"),
        ("brake == false", ~stlx.holds(brake), "not holds(brake)"),
        ("brake[t-1]", stlx.holds(stlx.shift(brake, -1)), "holds(brake[t-1] != 0)"),
        ("'it''s #1' != mode", mode != "it's #1", 'mode != "it\'s #1"'),
        ('mode == """"', mode == '"', 'mode == """"'),
        (
            "x[t - 100ms] > x[t+2*0.25]",
            stlx.shift(x, -0.1) > stlx.shift(x, 0.5),
            "x[t-0.1] > x[t+0.5]",
        ),
        (
            "shift(x + y, -1min) > 0",
            stlx.shift(x + y, -datetime.timedelta(minutes=1)) > 0,
            "shift(x + y, -60) > 0",
        ),
        ("x[t-0] > shift(2, 1)", x > 2, "x > 2"),
        ("x > 2 release y > 0", ~stlx.until(~(x > 2), ~(y > 0)), "x > 2 release y > 0"),
        (
            "x > 2 weak_until_[1,3] y > 0",
            stlx.until(x > 2, y > 0, (1, 3)) | stlx.always(x > 2, (0, 3)),
            "x > 2 weak_until[1,3] y > 0",
        ),
        ("x > 2 release_exclusive y > 0", stlx.release(x > 2, y > 0, inclusive=False), None),
        ("x > 2 until y > 0 or always x > 2", stlx.weak_until(x > 2, y > 0), None),
        ("scale(x > 0, $w)", stlx.scale(x > 0, stlx.param("w")), None),
        ("G[0,inf) x > 0", stlx.always(x > 0), "always x > 0"),
        (
            r"[]_[0,5] (x > 0 /\ <>_[0,2] y > 0 \/ <>y>1)",
            stlx.always((x > 0) & stlx.eventually(y > 0, (0, 2)) | stlx.eventually(y > 1), (0, 5)),
            "always[0,5] (x > 0 and eventually[0,2] y > 0 or eventually y > 1)",
        ),
        (
            "x > 0 ⇒ y > 0 ⇔ y > 1",
            (x > 0).implies(y > 0).iff(y > 1),
            "x > 0 implies y > 0 iff y > 1",
        ),
    ],
)
def test_spellings(text, built, printed):
    phi = stlx.parse(text)
    assert phi == built
    assert str(phi) == str(pickle.loads(pickle.dumps(phi))) == (printed or text)


@pytest.mark.parametrize(
    "word", ["rate", "shift", "scale", "holds", "release", "weak_until", "release_exclusive", "t"]
)
def test_no_new_word_is_reserved(word):
    signal = stlx.signal(word)
    text = f"always ({word} > 2 release {word}[t-1] < {word} and {word}) until {word}[t] > 0"
    inner = stlx.release(signal > 2, stlx.shift(signal, -1) < signal) & stlx.holds(signal)
    assert stlx.parse(text) == stlx.until(stlx.always(inner), signal > 0)


def test_in_a_file_a_bare_name_stays_an_expression_and_quotes_hide_marks(tmp_path):
    (tmp_path / "a.stl").write_text(
        "v := speed  # it's no flag\nauto := 'A # := '\nok := brake and mode == auto implies v < 5"
    )
    speed = stlx.signal("speed")
    expected = (stlx.holds(brake) & (mode == "A # := ")).implies(speed < 5)
    assert stlx.load(tmp_path / "a.stl") == {"ok": expected}
    assert (x == True) == (x == 1)  # noqa: E712


@pytest.mark.parametrize(
    "form",
    [
        list,
        pd.Series,
        lambda cells: pd.Series(cells, dtype="string"),
        lambda cells: pd.Series(cells, dtype="category"),
        lambda cells: pl.Series(cells, dtype=pl.Categorical),
        lambda cells: np.array([cell or "" for cell in cells]),
        lambda cells: np.array([cell or "" for cell in cells], "S"),
        lambda cells: np.ma.masked_equal([cell or "?" for cell in cells], "?"),
    ],
)
def test_text_in_any_form(form):
    cells = form(["AUTO", None, "OFF"])
    assert_close((mode == "AUTO").trace({"mode": cells}), [INF, NAN, -INF], cells)
    assert_close(stlx.Monitor(mode != "AUTO").extend({"mode": cells})[1], [-INF, NAN, INF], cells)


def test_text_in_a_log_is_as_the_file_spells_it(tmp_path):
    (tmp_path / "a.csv").write_text("time,mode,gear\n0,ON,1\n1,,2\n2, OFF,P\n")
    phi = stlx.parse('mode == "ON" or gear == "P"')
    assert_close(phi.trace(stlx.read_log(tmp_path / "a.csv")), [INF, NAN, INF], phi)
    assert phi.trace(stlx.read_log(tmp_path / "a.csv", hold=True)).tolist() == [INF] * 3


def test_text_leaves_the_dtype_alone():
    data = {"mode": [["A", "B"], ["B", "A"]], "x": np.float32([1, 2])}
    trace = ((mode == "A") & (x > 0)).trace(data)
    assert (trace.dtype, trace.tolist()) == (np.float32, [[1, -INF], [-INF, 2]])


MATRIX = [[1, 0, 2], [0, -1, 0.5]]
POSITIONS = np.random.default_rng(0).normal(size=(6, 3))


@pytest.mark.parametrize(
    ("built", "expected"),
    [
        (lambda: stlx.norm(pos[0:2]), lambda p: np.hypot(p[:, 0], p[:, 1])),
        (
            lambda: stlx.norm(stlx.signal("pos")[1:3] - (1, 0)),
            lambda p: np.hypot(p[:, 1] - 1, p[:, 2]),
        ),
        (lambda: pos[[2, 0]] @ (1, 10), lambda p: p[:, 2] + 10 * p[:, 0]),
        (lambda: pos[::-1][0], lambda p: p[:, 2]),
        (
            lambda: stlx.norm(np.array(MATRIX) @ pos),
            lambda p: np.linalg.norm(p @ np.transpose(MATRIX), axis=1),
        ),
        (lambda: (pos[:2] @ MATRIX) @ pos, lambda p: np.sum(p[:, :2] @ MATRIX * p, axis=1)),
        (lambda: np.array([1, 2, 3]) @ stlx.signal("pos"), lambda p: p @ [1, 2, 3]),
        (
            lambda: stlx.rate(pos)[1:] @ (1, 1),
            lambda p: np.diff(p[:, 1] + p[:, 2], prepend=p[0, 1] + p[0, 2]),
        ),
        (lambda: stlx.norm(stlx.shift(pos, 9)[:2]), lambda p: np.hypot(*p[-1, :2]) + 0 * p[:, 0]),
    ],
)
def test_parts_and_products_of_vectors(fw, built, expected):
    phi, values = built() > 0, expected(POSITIONS)
    fw.assert_close(phi.trace(fw.array(POSITIONS)), values)
    way = np.random.default_rng(1).normal(size=POSITIONS.shape)
    rise = np.sum(expected(POSITIONS + 1e-6 * way) - expected(POSITIONS - 1e-6 * way))
    gradient = stlx.grad(lambda p: stlx.namespace(p).sum(phi.trace(p)))(fw.array(POSITIONS))
    assert np.sum(fw.host(gradient) * way) == pytest.approx(rise / 2e-6, abs=1e-6)
    if fw.name == "numpy":
        monitor = stlx.Monitor(phi)
        online = [value for _, value in monitor.update({"pos": POSITIONS[0]})]
        online += [*monitor.extend({"pos": POSITIONS[1:]})[1], *monitor.finish()[1]]
        assert_close(online, values, phi)
        assert_close(phi.trace(da.from_array(POSITIONS, 2)).compute(), values, phi)
        assert stlx.explain(stlx.always(phi), POSITIONS).index == np.argmin(values)
        assert pickle.loads(pickle.dumps(phi)) == phi
        assert phi._repr_latex_().count("{") == phi._repr_latex_().count("}")
        top = stlx.always(built() <= stlx.param("c"))
        assert_close(stlx.mine(top, POSITIONS, {"c": (-99, 99)}).params["c"], values.max(), phi)


def test_a_frameworks_matrix_gets_its_gradient():
    import torch

    matrix = torch.tensor([[1.0, 2, 3], [0, 0, 0]], requires_grad=True)
    phi = stlx.inside_box((matrix @ pos)[:1], (0,), (99,))
    phi.robustness(torch.tensor([[4.0, 5, 6]])).backward()
    assert matrix.grad.tolist() == [[4, 5, 6], [0, 0, 0]]


def test_a_weight_is_learnt_and_never_turns_a_verdict(fw):
    phi = stlx.parse("scale(x > 0, $w)")
    gradient = stlx.grad(lambda p: phi.robustness(fw.array([-3]), params=p))({"w": fw.array(2)})
    fw.assert_close(gradient["w"], -3)
    assert fw.host(phi.satisfied(fw.array([1e-200]), params={"w": 1e-200}))
    unchecked = stlx.parse("scale(x > 0, -$w)")
    fw.assert_close(unchecked.robustness(fw.array([-3]), params={"w": 1}), NAN)


@pytest.mark.parametrize("weight", [1e-50, 1e50, 1e-300])
@pytest.mark.parametrize("written", ["{}", "$w"])
def test_a_weight_that_float32_cannot_hold_turns_no_verdict(fw, written, weight):
    phi = stlx.parse(f"scale(x >= 0, {written.format(weight)})")
    x, params = fw.array([[1], [0], [-1], [INF]], np.float32), {"w": weight}
    assert fw.host(phi.satisfied(x, params=params)).tolist() == [True, True, False, True]
    assert not np.isnan(fw.host(phi.robustness(x, params=params))).any()


def test_such_a_weight_still_scales():
    robustness = stlx.parse("scale(x > 0, 1e-50)").robustness(np.float32([1e30]))
    assert robustness == pytest.approx(1e-20, rel=1e-6, abs=0)


def nested_rates(count):
    return x if count == 0 else stlx.rate(nested_rates(count - 1))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: stlx.shift(x, stlx.param("d")), "fixed, finite number.*once"),
        (lambda: stlx.shift(x, INF), "fixed, finite number"),
        (lambda: stlx.parse("x[t-y] > 0"), "fixed, finite number"),
        (lambda: stlx.parse("x[k-1] > 0"), "written with t"),
        (lambda: stlx.rate(stlx.param("c")), "reads no signal"),
        (lambda: nested_rates(9), "limit of 8"),
        (lambda: stlx.parse("integral (brake implies x > 0)"), "`integral`.*`holds\\(brake\\)`"),
        (lambda: stlx.integral(mode == "A"), "`integral`.*text"),
        (lambda: stlx.scale(x > 0, 0), "above 0"),
        (lambda: stlx.scale(x > 0, y), "or a parameter"),
        (lambda: stlx.parse("scale(x > 0, $w)").trace([1], params={"w": -1}), "`scale`.*above 0"),
        (lambda: stlx.Monitor(stlx.parse("scale(x > 0, $w)"), params={"w": 0}), "`scale`.*above 0"),
        (lambda: stlx.Monitor(stlx.parse("x > 0 release[1,inf] y > 0")), "The `release` in"),
        (lambda: stlx.Monitor(stlx.parse("next (x > 0 weak_until y > 0)")), "The `weak_until` in"),
        (lambda: stlx.parse("x > 0 release[0,1; 2] y > 0"), "Only integral"),
        (lambda: stlx.parse('mode > "A"'), "by == or !="),
        (lambda: stlx.parse('x + 1 == "A"'), "compared with a signal"),
        (lambda: stlx.parse('"A" + 1 > 0'), "is text"),
        (lambda: stlx.parse('always "A"'), "is text, not a formula"),
        (lambda: stlx.parse('mode == "A'), "closing quote"),
        (lambda: stlx.parse("(x > 0) == true"), "takes numbers"),
        (lambda: stlx.parse("x > true"), "takes numbers"),
        (lambda: stlx.parse('mode == "A" and mode > 1').trace(["A"]), "also used as a number"),
        (lambda: (mode == "1").trace([1, 2]), "'mode'.*holds 1.*without quotes"),
        (lambda: (mode == "A").trace(da.ones(2)), "'mode'.*dask"),
        (lambda: (mode == "A").trace([["A"], ["A", "B"]]), "one text for each sample"),
        (lambda: pos[2:2], "no component"),
        (lambda: pos[[True, False, True]], "no component"),
        (lambda: pos[[0, 3]], "none is number 3"),
        (lambda: stlx.signal("p")[1:], "dim="),
        (lambda: np.ones((3, 2)) @ pos, "3 components.*by 2"),
        (lambda: [[1, 2, 3], [1]] @ pos, "equally long"),
        (lambda: pos @ 2, "scalar"),
    ],
)
def test_errors(action, message):
    with pytest.raises(stlx.StlxError, match=message):
        action()


def test_a_shift_far_beyond_either_end_and_one_in_float32():
    phi = stlx.parse("x[t+1e300] > x[t-1e300]")
    monitor = stlx.Monitor(phi)
    assert monitor.extend({"x": [1, 2, 5]})[1].size == 0
    assert monitor.finish()[1].tolist() == phi.trace([1, 2, 5]).tolist() == [4, 4, 4]
    assert str(stlx.shift(x, np.float32(-0.1))) == "x[t-0.1]"


WORDS = r"""x x t b 1 2 100ms inf $p 'A' "B" ' true false ( ( ) ) [ ] , - + * < == != and not G prev
    [] <> /\ \/ ⇒ holds( scale( rate( shift( norm( release weak_until until [0,1] [t-1] [0]
    x>1 b==true x[t-1] rate(x) ,2)"""


def test_any_run_of_the_new_words_is_a_formula_that_prints_back_or_a_parse_error():
    words = WORDS.split()
    parsed = 0
    for seed in range(20_000):
        rng = random.Random(seed)
        text = " ".join(rng.choices(words, k=rng.randint(1, 6)))
        try:
            phi = stlx.parse(text)
        except stlx.ParseError:
            continue
        parsed += 1
        assert stlx.parse(str(phi)) == phi, text
    assert parsed > 300
