"""Seeded formulas, streams and ways of cutting them into calls, beside `phi.trace`."""

import itertools
import math
import pickle
import random

import numpy as np
import pytest

import stlx
from stlx.monitor import Monitor
from stlx.monitor.monitor import VerdictMonitor
from stlx.monitor.stream import Stream
from tests.random_formulas import random_data, random_formula, random_interval, random_times
from tests.ways import forced

PADDINGS = ("last", "truncate", 0.0, -0.75, 2.0, math.inf)
CLOCKS = ("dt", "even", "uneven")


@pytest.fixture(autouse=True)
def _trim_often(monkeypatch):
    monkeypatch.setattr("stlx.monitor.monitor._TRIM_EVERY", 7)
    monkeypatch.setattr("stlx.evaluation.run.choose.STREAM_CHUNK", 40)
    monkeypatch.setattr("stlx.evaluation.run.choose.FEWEST_WINDOWS_AT_ONCE", 3)


def case(seed, clock, longest):
    rng = random.Random(f"{seed} {clock}")
    step = 1.0 if clock == "uneven" else rng.choice((1.0, 0.1, 0.25))
    phi = random_formula(rng, rng.choice((1, 2, 3, 4)), unbounded=False, step=step)
    length = rng.choice((1, 2, 5, longest // 3, longest))
    flags = {name: rng.random() < 0.3 for name in ("ties", "nan", "infinite")}
    options = {"padding": rng.choice(PADDINGS)}
    times = None
    if clock == "dt":
        options["dt"] = step
    else:
        times = random_times(rng, length) if clock == "uneven" else 5 + np.arange(length) * step
    return rng, phi, random_data(rng, length, **flags), times, options, step


def calls(rng, monitor, data, times):
    """Feed the stream in random pieces. After each, give the samples so far and the results."""
    at, length = 0, len(data["x"])
    sizes = rng.choice([(None,), (None, None, None, 0, 1, 4, 30), (3, 11, 70), (length,)])
    while at < length:
        size = rng.choice(sizes)
        if size is None:
            sample = {name: x[at] for name, x in data.items()}
            time = None if times is None else times[at] if at % 20 < 5 else float(times[at])
            results, at = monitor.update(sample, time), at + 1
        else:
            part = slice(at, at + size)
            block = {name: x[part] for name, x in data.items()}
            results = zip(
                *monitor.extend(block, None if times is None else times[part]), strict=True
            )
            at = min(at + size, length)
        yield at, list(results)


def everything(rng, monitor, data, times):
    results = [pair for _, some in calls(rng, monitor, data, times) for pair in some]
    return np.array([*results, *zip(*monitor.finish(), strict=True)]).T


@pytest.mark.parametrize("clock", CLOCKS)
def test_any_cutting_gives_the_trace(clock):
    for seed in range(250):
        rng, phi, data, times, options, step = case(seed, clock, 90)
        labels, values = everything(rng, Monitor(phi, **options), data, times)
        expected = phi.trace(data, times=times, **options)
        np.testing.assert_allclose(values, expected, 0, 1e-9, err_msg=f"{seed}: {phi}")
        own = np.arange(len(expected)) * step if times is None else times
        np.testing.assert_array_equal(labels, own)


@pytest.mark.extras
@pytest.mark.parametrize("clock", CLOCKS)
def test_long_blocks_in_the_compiled_loop_give_the_bits_of_short_ones(clock, monkeypatch):
    sizes = {"FEWEST_SAMPLES_TRACED": 150, "MOST_SAMPLES_TRACED": 900, "TRACED_IN_STEPS_OF": 16}
    for name, value in sizes.items():
        monkeypatch.setattr(f"stlx.evaluation.run.choose.{name}", value)
    compiled = 0
    for seed in range(30):
        rng, f, _, _, options, step = case(seed, clock, 1)
        g = random_formula(rng, 2, unbounded=False, step=step)
        outermost = stlx.always(f), stlx.eventually(f) & stlx.always(g) & g
        phi = rng.choice((f, f, f, *outermost, stlx.once(stlx.since(f, g) | f, (0, 3 * step))))
        data = random_data(rng, 2400, nan=seed % 5 == 0, ties=seed % 3 == 0)
        even = None if clock == "dt" else np.arange(2400) * step
        times = random_times(rng, 2400) if clock == "uneven" else even
        cuts = [0, *sorted(rng.sample(range(2400), 2)), 2390, 2391, 2400]
        found = []
        for way in "steps", "compiled":
            with forced(way) as ways:
                found.append(in_blocks(Monitor(phi, **options), data, times, sorted(cuts)))
        compiled += "compiled" in ways
        np.testing.assert_equal(*found, err_msg=f"{seed}: {phi}")
    assert compiled >= 10


def in_blocks(monitor, data, times, cuts):
    """What each block gives, and then the bounds. The monitor is saved and loaded on the way."""
    results = []
    for part in itertools.starmap(slice, itertools.pairwise(cuts)):
        block = {name: x[part] for name, x in data.items()}
        results += [monitor.extend(block, None if times is None else times[part]), monitor.bounds()]
        monitor = pickle.loads(pickle.dumps(monitor)) if part.stop % 2 else monitor
    return [*results, monitor.finish()]


@pytest.mark.parametrize("clock", CLOCKS)
def test_an_outermost_unbounded_operator_gives_the_first_value(clock):
    for seed in range(70):
        rng, phi, data, times, options, step = case(seed, clock, 60)
        start = rng.choice((0, 0, 1, 2.5, 30)) * step
        phi = rng.choice((stlx.always, stlx.eventually))(phi, (start, math.inf))
        labels, values = everything(rng, Monitor(phi, **options), data, times)
        expected = [phi.robustness(data, times=times, **options)]
        np.testing.assert_allclose(values, expected, 0, 1e-9, err_msg=f"{seed}: {phi}")
        assert labels.tolist() == [0 if times is None else times[0]]


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_boolean_combination_with_one_gives_the_first_value_and_bounds_on_it(clock):
    for seed in range(60):
        rng, f, data, times, options, step = case(seed, clock, 18)
        g, h = [random_formula(rng, 2, unbounded=False, step=step) for _ in range(2)]
        f = stlx.always(f, (rng.choice((0, 0, 2.5)) * step, math.inf))
        g = rng.choice((g, stlx.eventually(g)))
        phi = rng.choice((~f, f & g, g.implies(f), (f | h) & g, stlx.holds(f) | stlx.scale(g, 2)))
        monitor = Monitor(phi, **options)
        for count, results in calls(rng, monitor, data, times):
            assert not results
            assert all(len(queue) <= 20 for queue in monitor._stream.buffers.queues)
            if count:
                so_far = {name: x[:count] for name, x in data.items()}
                clock_so_far = None if times is None else times[:count]
                value = phi.robustness(so_far, times=clock_so_far, **options)
                low, high = monitor.bounds()
                assert math.isnan(value) or low - 1e-9 <= value <= high + 1e-9, f"{seed}: {phi}"
        labels, values = pickle.loads(pickle.dumps(monitor)).finish()
        np.testing.assert_allclose(values, [value], 0, 1e-9, err_msg=f"{seed}: {phi}")
        assert labels.tolist() == [0 if times is None else times[0]]


def test_a_combination_keeps_no_sample_and_settles_early():
    monitor = Monitor(stlx.parse("x > 0 and always x < 5 and eventually[0,3] x > 1"))
    sizes = []
    for _ in range(2):
        monitor.extend(np.full(5000, 2.0))
        assert not any(monitor.update(2.0) for _ in range(70))
        sizes.append(len(pickle.dumps(monitor)))
    assert sizes[1] < sizes[0] + 200 < 3000
    assert monitor.bounds() == (-math.inf, 1)
    monitor.update(7)
    assert monitor.bounds() == (-math.inf, -2)


@pytest.mark.parametrize("times", [None, [0.0, 1, 2, 3, 4]])
def test_a_shift_ahead_within_a_shift_back_still_looks_ahead_at_the_start(times):
    phi, data = stlx.parse("shift(x[t+1] + y, -3) > 0"), {"x": [1, 2, 3, 4, 5], "y": [0] * 5}
    monitor = Monitor(phi)
    samples = [({"x": x, "y": 0}, times and times[k]) for k, x in enumerate(data["x"])]
    values = [value for sample in samples for _, value in monitor.update(*sample)]
    assert [*values, *monitor.finish()[1]] == phi.trace(data).tolist() == [2, 2, 2, 2, 3]
    assert phi.horizon() == 1


@pytest.mark.parametrize("clock", CLOCKS)
def test_verdicts_follow_the_boolean_semantics(clock):
    for seed in range(70):
        rng, phi, data, times, options, _ = case(seed, clock, 20)
        _, values = everything(rng, VerdictMonitor(phi, **options), data, times)
        assert (values[0] > 0) == phi.satisfied(data, times=times, **options), f"{seed}: {phi}"


@pytest.mark.parametrize("clock", CLOCKS)
def test_bounds_narrow_and_hold_the_value_wherever_the_stream_ends(clock):
    for seed in range(120):
        rng, phi, data, times, options, step = case(seed, clock, 18)
        if rng.random() < 0.5:
            phi = rng.choice((stlx.always, stlx.eventually))(phi, random_interval(rng, step=step))
        monitor, low, high = Monitor(phi, **options), -math.inf, math.inf
        for count, _ in calls(rng, monitor, data, times):
            if count == 0:
                continue
            so_far = {name: x[:count] for name, x in data.items()}
            value = phi.robustness(
                so_far, times=times if times is None else times[:count], **options
            )
            earlier, (low, high) = (low, high), monitor.bounds()
            if not math.isnan(value):
                assert earlier[0] - 1e-9 <= low <= value + 1e-9, f"{seed}: {phi}"
                assert earlier[1] + 1e-9 >= high >= value - 1e-9, f"{seed}: {phi}"
        monitor.finish()
        np.testing.assert_allclose(monitor.bounds(), [value, value], 0, 1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "x / y > 2 / z",
        "x ^ y > 2 ^ z",
        "x ^ 2 + y ^ 0.5 >= z ^ -1",
        "sqrt(x) + log(y) < exp(1000 * z)",
        "sin(x) == cos(y)",
        "min(x, y, 0.5) != max(-z, 1 - x)",
        "norm(x, y) > abs(z) or 1 > 2",
        "x > 1e300 * 1e300 or x < -1e39",
    ],
)
def test_arithmetic_on_one_sample_is_numpys(text):
    data = random_data(random.Random(text), 300, ties=True, nan=True, infinite=True)
    phi = stlx.parse(text)
    monitor = Monitor(phi)
    values = [monitor.update({n: x[t] for n, x in data.items()})[0][1] for t in range(300)]
    np.testing.assert_allclose(values, phi.trace(data), 1e-15)


@pytest.mark.parametrize("word", ["once", "always", "integral"])
@pytest.mark.parametrize("interval", ["[0,5]", "[0,5.5]", "[2.5,7.5]", "[2,2]", "[0.2,0.3]"])
@pytest.mark.parametrize("flaw", [0.0, 0.4, -1.0, 3.0])
def test_blocks_on_times_that_are_even_but_for_one_step(word, interval, flaw):
    phi, x = stlx.parse(f"{word}{interval} x > 0"), np.random.default_rng(0).normal(size=200)
    times = np.arange(200.0) + flaw * (np.arange(200) >= 100)
    monitor = Monitor(phi)
    values = [monitor.extend(x[k : k + 40], times[k : k + 40])[1] for k in range(0, 200, 40)]
    values = np.concatenate([*values, monitor.finish()[1]])
    np.testing.assert_allclose(values, phi.trace(x, times=times), 0, 1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_long_blocks_with_times(seed):
    """Stretches of even times, with a gap or a repeat, lie among jittered and uneven ones."""
    rng = random.Random(f"long {seed}")
    phi = random_formula(rng, 2, unbounded=False, step=rng.choice((1, 1, 10)))
    data, steps = random_data(rng, 4000, nan=seed % 4 == 0), []
    while len(steps) < 4000:
        choices = rng.choice([[1], [1], [1] * 500 + [0, 3], [0.75, 1, 1.25], [0, 0.5, 1, 9]])
        steps += rng.choices(choices, k=rng.randint(300, 1500))
    times, monitor = np.cumsum(steps[:4000]), stlx.Monitor(phi)
    cuts = [0, *sorted(rng.sample(range(1, 4000), 8)), 4000]
    parts = [
        monitor.extend({name: x[start:stop] for name, x in data.items()}, times[start:stop])[1]
        for start, stop in itertools.pairwise(cuts)
    ]
    found = np.concatenate([*parts, monitor.finish()[1]])
    np.testing.assert_allclose(found, phi.trace(data, times=times), 1e-9, 1e-9, err_msg=str(phi))


SHIFTED = [
    "historically[0,9] (rate(x) > 0 implies once[2,30] y[t-3] > 1)",
    "rate(rate(x * y)[t-2]) > x[t-40] - z",
    "eventually[0,3] x[t+2] > rate(y) or z[t+7] > z[t-0.5]",
]


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("text", SHIFTED)
def test_shifts_on_floats_mix_with_blocks_bounds_and_saving(text, clock, monkeypatch):
    rng, phi, blocks = random.Random(text), stlx.parse(text), []
    data, enter = random_data(rng, 1500, nan=True), Stream.enter
    times = {"dt": None, "even": 5.0 + np.arange(1500), "uneven": random_times(rng, 1500)}[clock]
    monkeypatch.setattr(Stream, "enter", lambda *given: blocks.append(1) or enter(*given))
    monitor, values = Monitor(phi), []
    for at in range(1500):
        sample, time = (
            {name: x[at] for name, x in data.items()},
            times if times is None else times[at],
        )
        if at % 400 == 399:
            block = {name: [x] for name, x in sample.items()}
            values += monitor.extend(block, None if time is None else [time])[1].tolist()
        else:
            values += [value for _, value in monitor.update(sample, time)]
        if at % 333 == 50:
            monitor = pickle.loads(pickle.dumps(monitor))
        if at == 8:
            monitor.bounds()
    np.testing.assert_array_equal([*values, *monitor.finish()[1]], phi.trace(data, times=times))
    waits_on_times = "t+" in text and times is not None
    assert (len(blocks) < 100) != waits_on_times
