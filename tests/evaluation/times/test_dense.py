"""Dense time against brute force, and what must not change it."""

import math
import random
from itertools import pairwise

import dask.array as da
import numpy as np
import pytest

import stlx
from stlx.checking.findings import Finding
from stlx.evaluation.inputs.call import read_call
from stlx.evaluation.run.aligning import on_one_clock
from stlx.explaining.reasons import reasons
from stlx.explaining.run import Run
from stlx.semantics.records import Comparison
from tests import dense_reference
from tests.cases import DENSE_CASES
from tests.random_formulas import (
    random_formula,
    random_signals,
    with_new_words,
    with_whole_bounds,
)

pytestmark = pytest.mark.sweep_on_jax

DOOR = stlx.parse("always (door > 0.5 implies always[1,5] lamp > 0.5)")
ROOM = {"door": stlx.timed([0, 0.5, 12], [1, 0, 0]), "lamp": stlx.timed([0, 6, 12], [0, 1, 1])}


def case(seed, depth=3, ties=0.3, nan=0.15, words=0.5):
    rng = random.Random(seed)
    phi = with_whole_bounds(random_formula(rng, rng.randint(1, depth), integral=False))
    phi = with_new_words(rng, phi, between=False) if rng.random() < words else phi
    signals = random_signals(rng, ties=rng.random() < ties, nan=rng.random() < nan)
    return rng, phi, signals, rng.choice(["last", "last", "truncate", -0.25, 0.0, 2.0])


def timed(signals, array=np.asarray):
    return {
        name: stlx.timed(times, values if name == "mode" else array(values))
        for name, (times, values) in signals.items()
    }


def assert_close(actual, expected, message):
    np.testing.assert_allclose(actual, expected, 1e-9, 1e-9, err_msg=str(message))


@pytest.mark.parametrize("each", DENSE_CASES, ids=range(len(DENSE_CASES)))
def test_case(fw, each):
    phi = stlx.parse(each["formula"], each["inclusive"])
    values = fw.arrays({name: pair[1] for name, pair in each["signals"].items()})

    def results(values):
        data = {name: stlx.timed(each["signals"][name][0], x) for name, x in values.items()}
        options = {"padding": each["padding"]}
        return phi.trace(data, **options), phi.robustness(data, **options)

    trace, robustness = fw.call(results, values)
    fw.assert_close(trace, each["trace"], message=phi)
    fw.assert_close(robustness, each["trace"][0], message=phi)
    assert stlx.align(timed(each["signals"]), phi.signals)[1].tolist() == each["times"]


@pytest.mark.parametrize(
    "seeds", [range(300), pytest.param(range(300, 900), marks=pytest.mark.sweep)], ids=len
)
def test_the_trace_and_the_verdict_equal_brute_force(seeds):
    for seed in seeds:
        _, phi, signals, padding = case(seed)
        expected, data = dense_reference.trace(phi, signals, padding), timed(signals)
        assert_close(phi.trace(data, padding=padding), expected, (seed, phi))
        assert_close(phi.robustness(data, padding=padding), expected[0], (seed, phi))
        holds = dense_reference.satisfied(phi, signals, padding)
        assert phi.satisfied(data, padding=padding) == holds, (seed, phi)


@pytest.mark.parametrize("loops", ["never", pytest.param("always", marks=pytest.mark.sweep)])
def test_cache_blocks_and_compiled_loops_change_nothing(loops, monkeypatch):
    cases = [case(seed) for seed in range(150)]
    expected = [phi.trace(timed(signals), padding=padding) for _, phi, signals, padding in cases]
    monkeypatch.setattr("stlx.evaluation.run.choose.BLOCK_VALUES", 3)
    monkeypatch.setattr("stlx.evaluation.run.choose.HALOS_PER_BLOCK", 0)
    monkeypatch.setattr("stlx_backends.numba.compiling.choice", loops)
    for (_, phi, signals, padding), trace in zip(cases, expected, strict=True):
        assert_close(phi.trace(timed(signals), padding=padding), trace, phi)
        assert_close(phi.robustness(timed(signals), padding=padding), trace[0], phi)


def test_a_repeated_sample_changes_nothing():
    for seed in range(300):
        rng, phi, signals, padding = case(seed, depth=4)
        if "rate" in str(phi):
            continue
        times, more = dense_reference.aligned(phi, signals), {}
        for name, (own, values) in signals.items():
            extra = [rng.uniform(own[0], max(times[-1], own[0])) for _ in range(4)]
            finer = np.sort([*own, *extra])
            more[name] = finer, values[np.searchsorted(own, finer, "right") - 1]
        kept = np.isin(stlx.align(timed(more), phi.signals)[1], times)
        expected = phi.trace(timed(signals), padding=padding)
        assert_close(phi.trace(timed(more), padding=padding)[kept], expected, (seed, phi))


@pytest.mark.parametrize(
    ("factor", "origin", "dtype"),
    [(0.1, 0, float), (0.1, 1.7e9, float), (0.1, -3, np.float32), (1e-7, 0, float), (1e7, 0, int)],
)
def test_times_in_another_unit_change_nothing(factor, origin, dtype):
    for seed in range(200):
        _, phi, signals, padding = case(seed, depth=4)
        if "rate" in str(phi):
            continue
        scaled = {
            name: ((np.array(times) * factor + origin).astype(dtype), values)
            for name, (times, values) in signals.items()
        }
        trace = with_whole_bounds(phi, factor).trace(timed(scaled), padding=padding)
        assert_close(trace, phi.trace(timed(signals), padding=padding), (seed, phi))


def test_the_gradient_equals_finite_differences(fw):
    for seed in range(4 if fw.is_jax else 30):
        rng, phi, signals, padding = case(seed, ties=0, nan=0)
        numbers = {name: values for name, (_, values) in signals.items() if name != "mode"}

        def moved(numbers, signals=signals):
            return {name: (t, numbers.get(name, own)) for name, (t, own) in signals.items()}

        def total(numbers, phi=phi, padding=padding):
            xp = stlx.namespace(numbers)
            trace = phi.trace(timed(moved(numbers), lambda each: each), padding=padding)
            return xp.sum(xp.where(xp.isfinite(trace), trace, 0.0))

        way = {name: np.array([rng.gauss(0, 1) for _ in x]) for name, x in numbers.items()}
        up, down = (
            dense_reference.trace(
                phi, moved({n: x + h * way[n] for n, x in numbers.items()}), padding
            )
            for h in (1e-7, -1e-7)
        )
        rise = sum(filter(math.isfinite, up)) - sum(filter(math.isfinite, down))
        gradient = fw.call(stlx.grad(total), fw.arrays(numbers))
        slope = sum(fw.host(gradient[name]) @ way[name] for name in numbers)
        assert slope == pytest.approx(rise / 2e-7, abs=1e-4), (seed, phi)


def test_batches_vectors_and_parameters(fw):
    phi = stlx.parse("always[0,$b] (norm(p) > $r implies x until_exclusive[0,2] norm(p[t-1]) < 1)")
    rng, clocks = np.random.default_rng(0), {"p": [0, 1.5, 4, 4.25], "x": [0, 2.5, 5]}
    values, r = {"p": rng.normal(size=(3, 4, 2)), "x": np.array([1.0, 0, 1])}, rng.random((2, 3))

    def trace(values, r):
        data = {name: stlx.timed(clocks[name], x) for name, x in values.items()}
        return phi.trace(data, params={"r": r, "b": 1.25})

    rows = [[trace(values | {"p": values["p"][k]}, each[k]) for k in range(3)] for each in r]
    fw.assert_close(trace(fw.arrays(values), fw.array(r)), rows)


def test_the_gradient_of_timed_signals_has_their_form():
    gradient = stlx.grad(DOOR.robustness)(ROOM | {"door": stlx.timed([0, 0.5, 12], [2, 0, 0])})
    assert gradient["lamp"].times == [0, 6, 12]
    assert gradient["lamp"].values.tolist() == [1, 0, 0]


def test_torch_compile_leaves_the_times_alone():
    import torch

    def margin(lamp):
        return DOOR.robustness(ROOM | {"lamp": stlx.timed([0, 6, 12], 2 * lamp)})

    value = torch.compile(margin, backend="eager")(torch.tensor([0.125, 1, 1]))
    torch._dynamo.reset()  # It now skips `robustness`, in whose arguments it saw no tensor.
    assert value == -0.25


def test_one_clock_is_dense_only_on_request():
    data = {"t": [0, 0.5, 4, 6, 12], "door": [1, 0, 0, 0, 0], "lamp": [0, 0, 1, 1, 1]}
    assert DOOR.robustness(data, times="t") == 0.5
    assert DOOR.robustness(data, times="t", dense=True) == -0.5
    same_clock = {name: stlx.timed(data["t"], data[name]) for name in DOOR.signals}
    assert DOOR.robustness(same_clock) == -0.5
    assert DOOR.robustness(same_clock, dense=False) == 0.5

    glitch = stlx.parse("G[0,1] (a <= 0 -> not F[0,0.05] a >= 1)")
    for clock in {"dt": 0.5}, {"times": [0, 0.5, 1, 1.5]}, {"dt": np.float32(0.5)}:
        assert glitch.robustness([-1, 2, 2, 2], **clock) == 2
        assert glitch.robustness([-1, 2, 2, 2], dense=True, **clock) == -1


def test_of_rows_that_share_a_time_the_last_counts():
    phi, times, x = stlx.parse("always x > 0"), [0, 1, 1 + 1e-12, 2], [5, -1, 3, 4]
    assert phi.trace(x, times=times, dense=True).tolist() == [3, 3, 3, 4]
    assert phi.trace(stlx.timed(times, x)).tolist() == [3, 3, 4]


def test_an_edge_holds_at_its_instant_alone():
    x = stlx.timed([0, 2, 5], [-1, 1, 1])
    assert stlx.parse("rise(x > 0)").trace(x).tolist() == [-1, 1, -1]
    assert stlx.parse("eventually[2.001,5] rise(x > 0)").robustness(x) == -1
    assert stlx.parse("previous x > 0").trace(x).tolist() == [-math.inf, -1, 1]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("always x > 0", {"semantics": stlx.LogSumExp(1)}, "LogSumExp"),
        ("always x > 0", {"semantics": stlx.AGM()}, "AGM"),
        ("integral[0,1] x > 0", {}, "`integral`"),
        ("always x > 0", {"lengths": [2, 3]}, "`lengths`"),
        ("always x > 0", {"times": [[0, 1, 2], [0, 1, 3]]}, "each batch row"),
        ("always[0,$b] x > 0", {"params": {"b": [1, 2]}}, r"\[0,\$b\] differs between batch rows"),
        ("always x > 0", {"data": da.ones((2, 3))}, "Dask"),
    ],
)
def test_what_dense_time_refuses(text, options, cause):
    options = {"data": np.ones((2, 3))} | options
    with pytest.raises(stlx.StlxError, match=f"{cause}.*dense=False"):
        stlx.parse(text).robustness(dense=True, **options)
    assert np.shape(stlx.parse(text).robustness(dense=False, **options)) == (2,)


def test_a_traced_bound_is_refused():
    import jax

    phi = stlx.parse("always[0,$b] x > 0")
    with pytest.raises(stlx.SignalError, match=r"being traced.*dense=False"):
        jax.jit(lambda b: phi.robustness([1, 2], params={"b": b}, dense=True))(1.0)
    with pytest.raises(stlx.SignalError, match="True, False or None"):
        phi.robustness([1, 2], params={"b": 1}, dense="False")


def nested(levels):
    phi = stlx.signal("x") > 0
    for level in range(levels):
        window = (math.sqrt(level + 0.3) / 9, math.sqrt(level + 2.1))
        phi = (stlx.always, stlx.eventually)[level % 2](phi, window)
    return phi


def test_too_many_breakpoints_are_refused_with_the_cause():
    x = stlx.timed(np.cumsum(np.random.default_rng(0).random(5000)), np.ones(5000))
    with pytest.raises(
        stlx.SignalError, match=r"limit of 5,000,000 breakpoints.*nested.*dense=False"
    ):
        nested(40).trace(x)


def test_only_the_breakpoints_that_are_read_are_found():
    x = stlx.timed(np.cumsum(np.random.default_rng(0).random(5000)), np.ones(5000))
    first, every = [
        on_one_clock(read_call(nested(4), result, x)) for result in ("robustness", "trace")
    ]
    assert len(first.context.clock.breakpoints) < 5200
    assert len(every.context.clock.breakpoints) > 50_000


def test_each_line_of_an_explanation_is_true_at_its_own_time():
    for seed in range(400):
        _, phi, signals, padding = case(seed, ties=0.1)
        brute = dense_reference.Dense(phi, signals, padding)
        why = stlx.explain(phi, timed(signals), padding=padding)
        assert_close(why.robustness, brute.at(phi, brute.start), (seed, why))
        if why.predicate is not None and "scale" not in str(phi):
            values = [abs(brute.at(why.predicate, why.time + just)) for just in (0, 0.25)]
            is_plain = isinstance(why.predicate.operator, Comparison)
            assert np.isclose(values[: 2 - is_plain], abs(why.robustness), equal_nan=True).any(), (
                why
            )
            times = dense_reference.aligned(phi, signals)
            assert why.index == np.searchsorted(times, why.time, "right") - 1
        run = Run(phi, timed(signals), {"padding": padding})
        path = reasons(run).path()
        for above, below in pairwise(path):
            if above.formula.interval is not None and "padd" not in above.note:
                low, high = above.formula.interval.fixed
                assert low * (not below.is_lead_in) <= abs(below.moment - above.moment) <= high, why


@pytest.mark.parametrize(
    ("clock", "time"),
    [
        (lambda seconds: seconds, 1.0),
        (lambda seconds: np.add(seconds, 100), 101.0),
        (
            lambda seconds: (
                np.datetime64("2026-01-01") + (np.array(seconds) * 1000).astype("m8[ms]")
            ),
            np.datetime64("2026-01-01T00:00:01"),
        ),
    ],
)
def test_an_explanation_gives_a_time_between_samples(clock, time):
    data = {"door": ([0, 0.5, 12], [9, 0, 0]), "lamp": ([0, 7, 12], [0, 1, 1])}
    why = stlx.explain(DOOR, {name: stlx.timed(clock(t), x) for name, (t, x) in data.items()})
    assert (why.robustness, str(why.predicate), why.index, why.time) == (
        -0.5,
        "lamp > 0.5",
        1,
        time,
    )


def test_a_plot_draws_steps_that_change_between_samples():
    from matplotlib import pyplot

    figure = stlx.plot(DOOR, ROOM)
    panels = {axes.get_title("left"): axes for axes in figure.axes}
    line = panels["always[1,5] lamp > 0.5"].lines[1]
    x, y = line.get_data()
    assert line.get_drawstyle() == panels["lamp"].lines[0].get_drawstyle() == "steps-post"
    assert x[np.argmax(y > 0)] == 5  # No sample is there.
    pyplot.close(figure)


def test_mining_a_level_and_a_time(fw):
    x = stlx.timed([0, 2.5, 7], fw.array([[0, 3, 1], [0, -1, 4]]))
    soon = stlx.parse("always[0,1] eventually[0,$b] x > 0")
    fw.assert_close(stlx.mine(soon, x, {"b": (0, 9)}).params["b"], [2.5, 7], 1e-12)
    top = stlx.parse("always[1,2] x[t+0.5] <= $c")
    for method in "bisect", "gradient":
        fw.assert_close(stlx.mine(top, x, {"c": (-5, 9)}, method).params["c"], [3, 0])
    with pytest.raises(stlx.FormulaError, match=r"only by bisection.*dense=False"):
        stlx.mine(soon, x, {"b": (0, 9)}, "gradient")


def test_mining_on_one_clock():
    phi = stlx.parse("eventually[$a,$a] x > 0 or eventually[1,2] x > $c")
    options = {"times": [0, 0.5, 3], "params": {"a": 0}}
    assert stlx.mine(phi, [0, 4, 9], {"c": (0, 9)}, dense=True, **options).params[
        "c"
    ] == pytest.approx(4)


def test_the_report_of_a_check_agrees_with_brute_force():
    for seed in range(150):
        _, phi, signals, padding = case(seed, nan=0)
        run = Run(stlx.always(phi), timed(signals), {"padding": padding})
        fields, brute = Finding(run, []).fields(), dense_reference.Dense(phi, signals, padding)
        moments = np.arange(brute.start, brute.end + 0.25, 0.5).tolist()
        failing = [each for each in moments if brute.at(phi, each, True) < 0]
        assert fields["satisfied"] == (not failing), (seed, phi)
        if failing:
            start, end = fields["violations"][0]["start"], fields["violations"][-1]["end"]
            assert (float(start), float(end)) == (math.floor(failing[0]), math.ceil(failing[-1]))
