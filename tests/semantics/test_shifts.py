"""`shift` and `rate` by one rule: on any clock, over any operand, and where values are held."""

import random

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import stlx
from stlx.syntax.expressions import Rate, Shift
from tests import held_reference, reference
from tests.monitor.test_against_trace import everything
from tests.random_formulas import (
    random_data,
    random_formula,
    random_modes,
    random_signals,
    random_times,
    with_new_words,
)
from tests.ways import forced

x, y = stlx.signals("x y")


def assert_close(actual, expected, phi):
    np.testing.assert_allclose(actual, expected, 1e-9, 1e-9, err_msg=str(phi))


def nested(rng, operand, levels):
    """Shifts and rates of one another. It is built by hand, as the operand may be a formula."""
    for _ in range(levels):
        offset = rng.choice([None, None, -2.5, -1.0, 1.0, 2.0, 30.0, -30.0])
        operand = Rate(operand, None) if offset is None else Shift(operand, offset, None)
    return operand


def test_a_shift_of_a_shift_reads_samples_however_the_times_are_given():
    phi, times, values = stlx.parse("shift(shift(x, 2), -1) > 0"), [0, 3, 4, 9], [1, 2, 3, 4]
    timed, monitor = stlx.timed(times, values), stlx.Monitor(phi)
    assert phi.trace(values, times=times).tolist() == [1, 1, 3, 3]
    assert phi.trace(timed, dense=False).tolist() == [1, 1, 3, 3]
    assert [*monitor.extend(values, times)[1], *monitor.finish()[1]] == [1, 1, 3, 3]
    assert phi.trace(timed).tolist() == [1, 3, 3, 4]  # In dense time it is x[t+1] after the start.


def test_timed_signals_on_their_samples():
    for seed in range(150):
        rng = random.Random(seed)
        phi = with_new_words(rng, random_formula(rng, 1, integral=False))
        phi &= nested(rng, rng.choice([x, x - nested(rng, y, 1)]), 2) < 9
        signals = {name: x for name, x in random_signals(rng).items() if name in phi.signals}
        table = pd.DataFrame({name: pd.Series(x, times) for name, (times, x) in signals.items()})
        data = {name: stlx.timed(*each) for name, each in signals.items()}
        _, expected = held_reference.trace(phi, table.sort_index(), sorted(table.index))
        assert_close(phi.trace(data, dense=False), expected, phi)
        if seed < 10:
            lazy = data | {"x": stlx.timed(signals["x"][0], da.from_array(signals["x"][1], 2))}
            assert_close(phi.trace(lazy, dense=False).compute(scheduler="sync"), expected, phi)


def test_timed_signals_of_dask_stay_lazy_and_keep_their_masks():
    def unread(chunk):
        raise AssertionError

    phi, values = stlx.parse("rate(sqrt(x)) > y"), np.ma.masked_equal([1, 4, -1, 9], -1)
    data = {"x": stlx.timed([0, 1, 2, 3], da.from_array(values, 2)), "y": stlx.timed([0.5], [0])}
    with pytest.warns(stlx.StlxWarning, match="starts late"):
        assert_close(phi.trace(data, dense=False).compute(), [0, 1, np.nan, np.nan], phi)
    data["x"] = stlx.timed([0, 1, 2, 3], da.ones(4).map_blocks(unread, meta=np.empty(0)))
    assert phi.trace(data, dense=False).shape == (4,)


@pytest.mark.parametrize("dense", [False, True])
def test_what_a_log_holds_is_no_sample(dense, tmp_path):
    for seed in range(25):
        rng = random.Random(seed)
        phi = with_new_words(rng, random_formula(rng, 1, integral=False)) & (stlx.rate(x + y) < 9)
        data = random_data(rng, 12) | {"mode": random_modes(rng, 12)}
        table, times = held_reference.with_gaps(rng, data), np.cumsum(rng.choices([1, 2, 5], k=12))
        table.iloc[0], table.iloc[-1] = pd.DataFrame(data).iloc[0], pd.DataFrame(data).iloc[-1]
        table.assign(time=times).to_csv(tmp_path / "a.csv", index=False)
        log = stlx.read_log(tmp_path / "a.csv", hold=True)
        if dense:
            own = {name: stlx.timed(times[x.notna()], x.dropna()) for name, x in table.items()}
            assert_close(phi.robustness(log, dense=True), phi.robustness(own), phi)
        else:
            assert_close(phi.trace(log), held_reference.trace(phi, table, times)[1], phi)
    limit = stlx.mine(stlx.parse("always rate(x) <= $c"), log, {"c": (-9, 9)}).params["c"]
    known = table["x"].notna()
    assert_close(limit, np.max(np.diff(table["x"][known]) / np.diff(times[known]), initial=0), "")


def computed_cases(count):
    """A shift or a rate of a window's value, which cannot be had by shifting its signals."""
    for seed in range(count):
        rng = random.Random(seed)
        window = rng.choice([stlx.once, stlx.historically, stlx.always, stlx.integral])
        inner = window(nested(rng, x, rng.randint(0, 1)) > y, (0, rng.choice([1, 3])))
        length = rng.choice([1, 5, 40])
        data = random_data(rng, length, nan=seed % 5 == 0)
        options = rng.choice([{}, {"dt": 0.5}, {"times": random_times(rng, length)}])
        state = rng.getstate()

        def over(operand, rng=rng, state=state):
            rng.setstate(state)
            return stlx.eventually(nested(rng, operand, rng.randint(1, 2)) > x, (0, 1))

        column = {"w": reference.trace(inner, data, **options)}
        expected = reference.trace(over(stlx.signal("w")), data | column, **options)
        yield rng, over(inner), data, options, expected


def test_over_a_computed_operand(fw):
    for _, phi, data, options, expected in computed_cases(3 if fw.is_jax else 60):
        fw.assert_close(phi.trace(fw.arrays(data), **options), expected, message=phi)
        fw.assert_close(phi.robustness(fw.arrays(data), **options), expected[0], message=phi)


def test_over_a_computed_operand_in_blocks_in_chunks_and_on_streams(monkeypatch):
    monkeypatch.setattr("stlx.monitor.shifts._FEW_SAMPLES", 2)
    for rng, phi, data, options, expected in computed_cases(80):
        with forced("blocks"):
            assert_close(phi.trace(data, **options), expected, phi)
        lazy = {name: da.from_array(values, 7) for name, values in data.items()}
        assert_close(phi.trace(lazy, **options).compute(scheduler="sync"), expected, phi)
        times = options.pop("times", None)
        assert_close(everything(rng, stlx.Monitor(phi, **options), data, times)[1], expected, phi)
        if times is None:
            cell = stlx.Recurrent(phi, **options)
            state = cell.init({name: values[0] for name, values in data.items()})
            for k in range(len(expected)):
                state, value = cell.step(state, {name: x[k] for name, x in data.items()})
                if k >= cell.delay:
                    assert_close(value, expected[k - cell.delay], phi)


def test_over_a_computed_operand_in_dense_time():
    signal = stlx.timed([0, 1, 4, 10], [5, 1, 3, 0])
    recent = stlx.once(x > 0, (0, 2))  # 5 until 3, then 1 until 4, and 3 from then on.
    phi = stlx.always(Shift(recent, -0.5, None) > 0)
    assert phi.trace(signal).tolist() == [1, 1, 1, 3]
    assert stlx.explain(phi, signal).time == 3.5
    assert (Rate(recent, None) > 0).trace(signal).tolist() == [0, 0, -2 / 3, 0]


def test_only_the_samples_that_a_shift_reads_are_computed():
    sizes = []
    counted = stlx.apply(lambda values: sizes.append(values.size) or values, x)
    assert (stlx.rate(stlx.shift(counted, 500)) > 0).trace(np.arange(1000))[1] == 1
    assert (stlx.shift(stlx.rate(counted), 500) > 0).robustness(np.arange(1000)) == 1
    assert sizes == [500, 2]


def test_a_cell_computes_what_is_beneath_a_shift_once_but_reads_the_present_parameter():
    sizes = []
    counted = stlx.apply(lambda values: sizes.append(values.size) or values, x)
    cell = stlx.Recurrent(stlx.shift(counted, -50) + stlx.shift(x * stlx.param("c"), -1) > 0)
    state = cell.init(0.0)
    for sample, c in (1.0, 1), (2.0, 1), (4.0, 10):
        state, value = cell.step(state, sample, {"c": c})
    assert (value, sizes) == (21, [1, 1, 1])


@pytest.mark.parametrize("clock", [{"dt": 0.5}, {"times": [0, 0.5, 2]}])
def test_the_first_rate_is_zero_whatever_the_first_value(clock):
    for first in np.inf, np.nan:
        assert stlx.parse("rate(x) > -1").trace(np.array([first, 1, 2]), **clock)[0] == 1


def test_a_shift_back_within_rounding_reads_no_later_sample_of_the_same_time():
    trace = (stlx.shift(x, -1e-18) > 0).trace(np.array([1.0, 2, 3, 4]), times=[0, 1, 1, 3])
    assert trace[1] <= 2


@pytest.mark.parametrize("steps", [-3, 3])
@pytest.mark.parametrize("start", [np.float64(1.7e9), np.float32(1000)])
def test_a_monitor_shifts_by_whole_steps_on_times_that_are_rounded(steps, start):
    values = np.arange(40.0)
    times = (float(start) + 0.1 * values).astype(start.dtype)
    monitor = stlx.Monitor(stlx.shift(x, 0.1 * steps) > 0)
    parts = [monitor.extend({"x": values[k : k + 5]}, times[k : k + 5]) for k in range(0, 40, 5)]
    found = np.concatenate([robustness for _, robustness in [*parts, monitor.finish()]])
    np.testing.assert_array_equal(found, np.clip(values + steps, 0, 39))


def test_a_function_that_fails_above_a_rate_leaves_the_monitor_as_it_was():
    def checked(values):
        if np.any(values > 100):
            raise OverflowError
        return values

    monitor = stlx.Monitor(stlx.apply(checked, stlx.rate(x)) > 0)
    monitor.update({"x": 1.0})
    with pytest.raises(OverflowError):
        monitor.update({"x": 500.0})
    assert monitor.update({"x": 3.0}) == [(1, 2)]
