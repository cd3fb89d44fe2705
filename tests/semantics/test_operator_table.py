"""Every operator and measure in the tables, and some that only a test defines, in every tool.

Each equals brute force there, or is refused by name.
"""

import math
import pickle
import random

import dask
import dask.array as da
import numpy as np
import pytest

import stlx
from stlx.explaining.padding import leans_on_padding
from stlx.explaining.run import Run
from stlx.explaining.verdicts import failures
from stlx.semantics.measures import MEASURES, Measure
from stlx.semantics.operators import AT_LEAST, OPERATORS, SCALE, define
from stlx.semantics.records import Comparison, Junction, Temporal
from stlx.syntax.expressions import compare, has_measures
from stlx.syntax.measures import measured
from stlx.syntax.operators import temporal
from tests import bounds_reference, dense_reference, reference, throwaway
from tests.frameworks import Framework, semantics_of
from tests.monitor.test_against_trace import calls, everything
from tests.random_formulas import (
    random_data,
    random_interval,
    random_signals,
    random_times,
    random_window,
)
from tests.recurrent import streams
from tests.ways import forced

x, y, z = stlx.signals("x y z")
RECORDS = [*OPERATORS.values(), *MEASURES.values(), *throwaway.RECORDS]
TEMPORAL = [each for each in RECORDS if isinstance(each, Temporal)]
WINDOWED = [each for each in TEMPORAL if not each.one_sample]

every_operator = pytest.mark.parametrize("operator", RECORDS, ids=repr)


@pytest.fixture(autouse=True)
def _throwaways():
    with throwaway.defined():
        yield


def built(operator, f, g, interval=None):
    if isinstance(operator, Comparison):
        return compare(operator.word, x, y)
    if isinstance(operator, Measure):
        numbers = iter([x, z])
        operands = [next(numbers) if each in ("number", "signal") else g for each in operator.takes]
        return measured(operator.word, *operands, window=interval or (-2, 0)) > 0.3
    if operator is AT_LEAST:
        return stlx.at_least(2, [f, g, z > 0, f | g])
    operands = (f, g)[: 2 if isinstance(operator, Junction) else len(operator.slopes)]
    if isinstance(operator, Temporal):
        return temporal(operator, *operands, interval=interval, weight=z)
    return stlx.scale(f, 2.5) if operator is SCALE else stlx.Formula(operator, operands)


def cases(operator, count, *, unbounded=True, ties=0.3, nan=0.2, longest=25):
    """The operator alone, above another, and below another, with data and options."""
    for seed in range(count if isinstance(operator, Temporal | Measure) else math.ceil(count / 4)):
        rng = random.Random(f"{operator} {seed}")
        may_be_unbounded = unbounded or getattr(operator, "past", False)
        f = rng.choice([x > 0, x >= 0, stlx.eventually(x > 0, (0, 2)), stlx.once(x < 0.5, (0, 2))])
        g = rng.choice([y > 0, y <= 0.5, stlx.always(y > -1, (1, 2))])
        draw = random_window if isinstance(operator, Measure) else random_interval
        phi = built(operator, f, g, draw(rng, unbounded=may_be_unbounded))
        if rng.random() < 0.5 or not phi.signals:
            outer = rng.choice([stlx.always, stlx.eventually, stlx.historically])
            phi = outer(rng.choice([phi, ~phi]) | (z > 1), (0, 3))
        length = rng.choice([1, 4, longest, longest])
        data = random_data(rng, length, ties=rng.random() < ties, nan=rng.random() < nan)
        options = {"padding": rng.choice(["last", "truncate", -0.25, 0.0, 2.0])}
        options |= rng.choice([{}, {"times": random_times(rng, length)}])
        # A NaN would decide a window of one sample, which has no fall, by the order of two maxima.
        if "drawdown" in operator.word:
            data = {name: np.nan_to_num(values) for name, values in data.items()}
        yield rng, phi, data, options


def assert_close(actual, expected, phi):
    np.testing.assert_allclose(actual, expected, 1e-9, 1e-9, err_msg=str(phi))


@every_operator
def test_the_trace_and_the_verdict(operator):
    for rng, phi, data, options in cases(operator, 40):
        expected = reference.trace(phi, data, **options)
        assert_close(phi.trace(data, **options), expected, phi)
        assert_close(phi.robustness(data, **options), expected[0], phi)
        if "average" not in operator.word or abs(expected[0]) > 1e-9:  # Else rounding decides.
            assert phi.satisfied(data, **options) == reference.satisfied(phi, data, **options), phi
        count = rng.randint(1, len(expected))
        cut = {**options, "times": options["times"][:count]} if "times" in options else options
        alone = reference.trace(phi, {name: v[:count] for name, v in data.items()}, **cut)
        assert_close(phi.trace(data, lengths=count, **options)[:count], alone, phi)


@every_operator
def test_the_bounds(operator):
    """They are exact where the operator selects, and never too narrow."""
    count = 0
    for rng, phi, data, options in cases(operator, 24, nan=0, ties=0, longest=4):
        name = rng.choice(sorted(phi.signals - {"z"} or phi.signals))
        data[name][rng.randrange(len(data[name]))] = math.nan
        if expected := bounds_reference.bounds(phi, data, **options):
            count += 1
            low, high = phi.bounds(data, **options)
            if isinstance(operator, Temporal) and not operator.selects:
                assert low - 1e-9 <= expected[0] <= expected[1] <= high + 1e-9, phi
            elif {"verdict", "rise", "share"}.intersection(getattr(operator, "takes", ())):
                # The verdict that it reads is three-valued too, and so is less often unknown.
                assert expected[0] - 1e-9 <= low <= high <= expected[1] + 1e-9, phi
            else:
                assert_close([low, high], expected[:2], phi)
    assert count


@every_operator
def test_a_smooth_semantics(operator):
    for _, phi, data, options in cases(operator, 8, longest=10):
        if getattr(operator, "smooth", "cell") is None:
            with pytest.raises(stlx.FormulaError, match=f"`{operator.word}` has no smooth form"):
                phi.trace(data, semantics=stlx.LogSumExp(2), **options)
        else:
            expected = reference.trace(phi, data, semantics=("logsumexp", 2), **options)
            assert_close(phi.trace(data, semantics=stlx.LogSumExp(2), **options), expected, phi)


@every_operator
@pytest.mark.parametrize(
    "name", ["numpy", "strict", "torch", pytest.param("jax", marks=pytest.mark.sweep)]
)
def test_the_gradient(operator, name):
    fw = Framework(name)
    count = 2 if fw.is_jax else 8
    for rng, phi, data, options in cases(operator, count, ties=0, nan=0, longest=8):

        def total(data, phi=phi, options=options):
            xp, trace = stlx.namespace(data), phi.trace(data, **options)
            return xp.sum(xp.where(xp.isfinite(trace), trace, 0.0))

        def brute_force(step, direction, phi=phi, data=data, options=options):
            moved = {key: values + step * direction[key] for key, values in data.items()}
            return sum(filter(math.isfinite, reference.trace(phi, moved, **options)))

        direction = random_data(rng, len(data["x"]))
        gradient = fw.call(stlx.grad(total), fw.arrays(data))
        slope = sum(fw.host(gradient[key]) @ direction[key] for key in data)
        rise = brute_force(1e-7, direction) - brute_force(-1e-7, direction)
        assert slope == pytest.approx(rise / 2e-7, abs=1e-5), phi


@pytest.mark.parametrize("measure", MEASURES.values(), ids=repr)
def test_a_measure_in_dense_time(measure):
    """At each aligned time, and at the extremes that it comes to between them."""
    for seed in range(40):
        rng = random.Random(f"{measure} {seed}")
        signals = random_signals(rng, nan=seed % 5 == 0)
        g = rng.choice([y > 0, stlx.always(y > -1, (1, 2)), stlx.rise(y > 0)])
        phi = built(measure, x > 0, g, tuple(np.floor(random_window(rng))))
        signals = {name: signals[name] for name in phi.signals}
        data = {name: stlx.timed(*signal) for name, signal in signals.items()}
        assert_close(phi.trace(data), dense_reference.trace(phi, signals), phi)
        dense = dense_reference.Dense(phi, signals, "last")
        moments = [t - before for t in range(dense.start, dense.end + 1) for before in (1e-7, 0)]
        values = [dense.value(phi.operands[0], t) - 0.3 for t in moments[1:]]
        for outer, extreme in (stlx.always, np.min), (stlx.eventually, np.max):
            found = outer(phi).robustness(data)
            np.testing.assert_allclose(found, extreme(values), atol=1e-5, err_msg=str(phi))


@pytest.mark.parametrize("operator", [x for x in RECORDS if type(x) is not Measure], ids=repr)
def test_dense_time(operator):
    """Where all times and bounds are integers, a max or a min over closed windows needs no more."""
    rng = random.Random(0)
    for interval in (0, 2), (1, 3), (2, math.inf), None:
        phi, data = built(operator, x > 0, y > 0, interval), random_data(rng, 9)
        if isinstance(operator, Temporal) and not operator.selects:
            with pytest.raises(stlx.FormulaError, match=f"`{operator.word}` is not.*dense=False"):
                phi.trace(data, dense=True)
            continue
        expected = data["x"] if operator.word == "next" else reference.trace(phi, data)
        if getattr(operator, "exclusive", False) and operator.past:
            # The value of `f` at `u` still holds just after it, so only the present is spared.
            twin = built(
                OPERATORS[operator.word.removesuffix("_exclusive")], x > 0, y > 0, interval
            )
            expected = np.array(reference.trace(twin, data))
            if interval is None or interval[0] == 0:
                expected = (np.maximum if operator.widening == 1 else np.minimum)(
                    expected, data["y"]
                )
        assert_close(phi.trace(data, dense=True), expected, phi)


@every_operator
@pytest.mark.parametrize("way", ["steps", "blocks", "compiled", "replayed"])
def test_each_way_to_run(operator, way):
    with forced(way):
        for _, phi, data, options in cases(operator, 24 if way in ("blocks", "compiled") else 8):
            expected = reference.trace(phi, data, **options)
            for _ in range(1 + (way == "replayed")):
                assert_close(phi.trace(data, **options), expected, phi)
                assert_close(phi.robustness(data, **options), expected[0], phi)


@every_operator
@pytest.mark.sweep
def test_dask(operator):
    for rng, phi, data, options in cases(operator, 24):
        lazy = {name: da.from_array(values, rng.randint(4, 9)) for name, values in data.items()}
        with forced("blocks"), dask.config.set(scheduler="sync"):
            trace = phi.trace(lazy, **options).compute()
        assert_close(trace, reference.trace(phi, data, **options), phi)


@every_operator
def test_the_monitor(operator, monkeypatch):
    monkeypatch.setattr("stlx.monitor.monitor._TRIM_EVERY", 5)
    monkeypatch.setattr("stlx.evaluation.run.choose.FEWEST_WINDOWS_AT_ONCE", 3)
    for rng, phi, data, options in cases(operator, 40, unbounded=False, longest=40):
        monitor = stlx.Monitor(phi, padding=options["padding"])
        _, values = everything(rng, monitor, data, options.get("times"))
        assert_close(values, reference.trace(phi, data, **options), phi)


@pytest.mark.parametrize("operator", [each for each in WINDOWED if not each.past], ids=repr)
def test_the_monitor_refuses_an_unbounded_future_by_name(operator):
    with pytest.raises(stlx.FormulaError, match=f"The `{operator.word}` in .* is unbounded"):
        stlx.Monitor(stlx.previous(built(operator, x > 0, y > 0)))


@every_operator
@pytest.mark.parametrize("smooth", [None, ("logsumexp", 2)], ids=["exact", "smooth"])
def test_the_recurrent_cell(operator, smooth):
    for rng, phi, data, options in cases(operator, 16, longest=9):
        options = {"padding": options["padding"], "semantics": smooth}
        data = {name: values[None] for name, values in data.items()}
        resets = np.array([[rng.random() < 0.1 for _ in data["x"][0]]])
        try:
            cell = stlx.Recurrent(phi, **options | {"semantics": semantics_of(smooth)})
        except stlx.FormulaError as error:
            has_no_cell = smooth and getattr(operator, "smooth", "cell") != "cell"
            is_nested = phi.operator is not operator or phi.interval.fixed == (0, 3)
            assert has_no_cell or (is_nested and streams.is_endless(phi)), phi
            assert f"`{operator.word}`" in str(error)  # noqa: PT017
            continue
        expected = streams.expected(phi, data, resets, **options)
        assert_close(streams.stepped(cell, data, resets), expected, phi)


@every_operator
@pytest.mark.sweep
def test_a_monitors_bounds_hold_the_value_wherever_the_stream_ends(operator):
    for rng, phi, data, options in cases(operator, 32, unbounded=False, nan=0, longest=12):
        phi = rng.choice([phi, stlx.always(phi), stlx.eventually(phi, (1, 4))])
        monitor, times = stlx.Monitor(phi, padding=options["padding"]), options.pop("times", None)
        low, high = monitor.bounds()
        for count, _ in calls(rng, monitor, data, times):
            so_far = {name: values[:count] for name, values in data.items()}
            if count:
                clock = None if times is None else times[:count]
                value = reference.trace(phi, so_far, times=clock, **options)[0]
                low, high = max(low, monitor.bounds()[0]), min(high, monitor.bounds()[1])
                assert math.isnan(value) or low - 1e-9 <= value <= high + 1e-9, phi


@every_operator
def test_no_sample_beyond_the_horizon_changes_the_value(operator):
    for rng, phi, data, _ in cases(operator, 40, unbounded=False, nan=0):
        stop, value = int(phi.horizon()) + 1, reference.trace(phi, data)[0]
        others = random_data(rng, len(data["x"]) + 1, nan=True)
        changed = {name: np.append(v[:stop], 9 * others[name][stop:-1]) for name, v in data.items()}
        assert_close(reference.trace(phi, changed)[0], value, phi)


@pytest.mark.parametrize("operator", TEMPORAL, ids=repr)
def test_the_horizon_is_the_last_sample_that_is_read(operator):
    f, g = stlx.eventually(x > 0, (0, 4)), stlx.eventually(y > 0, (0, 3))
    phi = stlx.always(built(operator, f, g, (1, 2)), (5, 5))
    last = int(phi.horizon())
    # A NaN shows which samples are read.
    spoilt = np.where(np.arange(20) == last, np.nan, 1.0)
    assert math.isnan(reference.trace(phi, dict.fromkeys("xyz", spoilt))[0]) or operator.exclusive
    assert not math.isnan(reference.trace(phi, dict.fromkeys("xyz", np.roll(spoilt, 1)))[0])


@every_operator
def test_the_explanation(operator):
    for rng, phi, data, options in cases(operator, 40, ties=0):
        why, expected = stlx.explain(phi, data, **options), reference.trace(phi, data, **options)[0]
        assert_close(why.robustness, expected, phi)
        if why.predicate is None:
            paddings = np.outer([0.25, 0.0, 2.0], [1, 2.5] if operator is SCALE else [1])
            assert abs(expected) in (math.inf, *paddings.flat), why
            continue
        value = reference.trace(why.predicate, data, **options)[why.index]
        is_scaled = operator is SCALE and "z" not in why.predicate.signals
        assert_close(abs(value) * (2.5 if is_scaled else 1), abs(expected), why)
        is_of_one_sample = isinstance(why.predicate.operator, Comparison) and not has_measures(phi)
        if is_of_one_sample and math.isfinite(expected):
            nudge = 1e-6 * (np.arange(len(data["x"])) == why.index)
            nudged = {name: v + nudge * rng.uniform(1, 2) for name, v in data.items()}
            assert reference.trace(phi, nudged, **options)[0] != expected, why


@every_operator
def test_a_verdict_that_does_not_lean_on_padding_is_the_same_under_any(operator):
    for _, phi, data, options in cases(operator, 16, ties=0, nan=0):
        run, holds = Run(phi, data, options), bool(phi.satisfied(data, **options))
        if not leans_on_padding(run, holds, failures(run).violated):
            for padding in -50.0, 50.0:
                assert reference.satisfied(phi, data, **options | {"padding": padding}) == holds, (
                    phi
                )


@pytest.mark.parametrize("operator", WINDOWED, ids=repr)
@pytest.mark.parametrize("where", ["operand", "start", "end"])
@pytest.mark.sweep
def test_mining_finds_the_edge_or_is_refused_by_name(operator, where):
    p, found = stlx.param("p"), 0
    level = p - 2 if where == "operand" else 0
    interval = {"operand": (1, 4), "start": (p, 4), "end": (0, p)}[where]
    inner = built(operator, x > level, y > level, interval)
    phi = stlx.always(inner, (6, 6)) if operator.past else inner
    is_known = operator.widening in (1, -1) if where != "operand" else operator.slopes[0]
    for seed in range(60):
        data = random_data(random.Random(seed), 12)
        if operator.weighted or not is_known:
            with pytest.raises(stlx.FormulaError, match=f"monotone in 'p'.*{operator.word}"):
                stlx.mine(phi, data, {"p": (0, 4)}, "bisect")
            return
        grid = np.linspace(0, 4, 41 if where == "operand" else 5)
        holds = np.array([reference.satisfied(phi, data, params={"p": each}) for each in grid])
        if holds.any() and not holds.all():
            mined = stlx.mine(phi, data, {"p": (0, 4)})
            (change,) = np.flatnonzero(np.diff(holds))
            value, found = float(mined.params["p"]), found + 1
            assert grid[change] <= value <= grid[change + 1], (phi, seed)
            assert reference.satisfied(phi, data, params={"p": value}), (phi, seed)
        if found == 4:
            break
    assert found


@pytest.mark.parametrize("operator", TEMPORAL, ids=repr)
@pytest.mark.parametrize("method", ["gradient", "search"])
def test_finding_inputs(operator, method):
    phi = stlx.always(built(operator, x > 0, y > 0, (0, 2)), (2, 2))
    problem = (
        phi,
        lambda u: {name: u[..., k] for k, name in enumerate("xyz")},
        (-np.ones((6, 3)), 1),
    )
    if method == "gradient" and operator.smooth is None:
        with pytest.raises(stlx.FormulaError, match=f'`{operator.word}` has no smooth.*"search"'):
            stlx.optimize(*problem)
        return
    plan = stlx.optimize(*problem, method=method, budget=100)
    assert_close(plan.robustness, reference.trace(phi, plan.data)[0], phi)
    assert plan.satisfied


@every_operator
def test_a_chance_counts_the_verdicts_and_a_rare_failure_has_a_guide(operator):
    for rng, phi, data, options in cases(operator, 4, ties=1, nan=0):
        runs = [random_data(rng, len(data["x"]), ties=True) for _ in range(4)]
        found = stlx.probability(phi, runs, **options)
        assert found.value == np.mean([phi.satisfied(run, **options) for run in runs]), phi
    phi = built(operator, x > 0, y > 0, (0, 2)) | (z < 2)
    found = stlx.probability(
        phi,
        lambda noise: dict(zip("xyz", noise.T.mT, strict=True)),
        noise=(4, 3),
        budget=1000,
        method="rare",
    )
    assert not found.failure > 0.2
    assert phi.satisfied(found.worst) == math.isnan(found.failure)


@every_operator
@pytest.mark.sweep
def test_a_fit_finds_the_threshold_beneath_it(operator):
    phi = built(operator, x > stlx.param("p"), y > stlx.param("p"), (1, 3))
    phi = stlx.eventually(phi, (4, 4)) | (z > 1 + stlx.param("p"))
    runs = [random_data(random.Random(seed), 9) for seed in range(40)]
    labels = [phi.satisfied(run, params={"p": 0.25}) for run in runs]
    if all(labels):
        with pytest.raises(stlx.SignalError, match="same label"):
            stlx.fit(phi, runs, labels, {"p": (-2, 4)})
    else:
        assert stlx.fit(phi, runs, labels, {"p": (-2, 4)}).accuracy == 1, phi


def test_mining_by_descent_needs_a_smooth_form():
    phi = stlx.parse("drawdown[0,3] x > $p")
    with pytest.raises(stlx.FormulaError, match="`drawdown` has no smooth form"):
        stlx.mine(phi, [1.0, 3, 2], {"p": (0, 4)})


@every_operator
def test_text_storage_and_pictures(operator):
    for _, phi, *_ in cases(operator, 12):
        assert stlx.parse(str(phi)) == phi
        assert pickle.loads(pickle.dumps(phi)) == phi
        assert phi._repr_latex_().count("{") == phi._repr_latex_().count("}")
        assert operator.word in stlx.to_dot(phi)


@pytest.mark.parametrize("operator", TEMPORAL, ids=repr)
def test_the_plot(operator):
    from matplotlib import pyplot

    phi, data = built(operator, x > 0, y > 0, (1, 3)), random_data(random.Random(0), 9)
    figure = stlx.plot(phi, data)
    expected = np.array(reference.trace(phi, data))
    drawn = figure.axes[-1].lines[1].get_ydata()
    assert_close(drawn, np.where(np.isinf(expected), np.nan, expected), phi)
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("x > 2 lets y > 0", "x > 2 lets y > 0"),
        ("lets > 0 lets_[0,2] lets < average", "lets > 0 lets[0,2] lets < average"),
        ("average average > 0", "average average > 0"),
        (
            "average[1] != 1 and average[0:5] (average[0] > 1)",
            "average[1] != 1 and average[0,5] average[0] > 1",
        ),
        ("always[0,5] average - 1 > 0", "always[0,5] average - 1 > 0"),
        ("average not x > average", "average not x > average"),
    ],
)
def test_a_new_word_is_an_operator_only_where_no_name_could_stand(text, printed):
    assert str(stlx.parse(text)) == printed


def test_a_word_is_defined_once_and_an_unknown_one_is_named():
    with pytest.raises(stlx.FormulaError, match="`always` already"):
        define(Temporal(word="always", cell=throwaway.MEAN.cell, slopes=(1,)))
    stored = pickle.dumps(stlx.parse("average x > 0"))
    with pytest.raises(stlx.FormulaError, match="no operator `avarege`"):
        pickle.loads(stored.replace(b"average", b"avarege"))


def test_the_left_side_of_a_since_is_read_up_to_now():
    assert stlx.parse("(eventually[0,2] y > 0) since[2,3] x > 0").horizon() == 2
