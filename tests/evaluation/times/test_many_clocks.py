"""Dense time on many clocks gives what it does on few, in memory that follows the data."""

import numpy as np
import pytest

import stlx
from stlx.evaluation.run import held_signals, own_breakpoints
from tests import dense_reference
from tests.evaluation.times.test_dense import assert_close, case, timed
from tests.memory import traced_peak
from tests.random_formulas import random_formula, with_whole_bounds

SEEDS = 100


@pytest.fixture(params=[1, 2], ids="parts of {} clocks".format)
def parts(request, monkeypatch):
    """The steps that have become signals."""
    made, to_a_signal = [], own_breakpoints.Parts._to_a_signal
    monkeypatch.setattr(own_breakpoints, "FEW_CLOCKS", request.param)
    monkeypatch.setattr(own_breakpoints, "FEWEST_VALUES", 0)
    monkeypatch.setattr(own_breakpoints, "JOINED_AT_ONCE", 2)
    monkeypatch.setattr(
        own_breakpoints.Parts, "_to_a_signal", lambda *given: made.append(to_a_signal(*given))
    )
    return made


@pytest.mark.sweep
def test_parts_equal_brute_force(parts):
    for seed in range(SEEDS):
        rng, phi, signals, padding = case(f"parts {seed}")
        if seed % 10 == 0:
            more = [with_whole_bounds(random_formula(rng, 1, integral=False)) for _ in range(20)]
            phi = stlx.eventually(stlx.all_of([phi, *more, phi]), (0, 2)) | more[0]
        expected, data = dense_reference.trace(phi, signals, padding), timed(signals)
        assert_close(phi.trace(data, padding=padding), expected, (seed, phi))
        assert_close(phi.robustness(data, padding=padding), expected[0], (seed, phi))
        holds = dense_reference.satisfied(phi, signals, padding)
        assert phi.satisfied(data, padding=padding) == holds, (seed, phi)
    assert len(parts) > 4 * SEEDS


def fleet(clocks, length=200):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(0.5, 1.5, (clocks, length)), axis=1)
    data = {f"x{k}": stlx.timed(t - t[0], rng.normal(size=length)) for k, t in enumerate(times)}
    rules = [stlx.eventually(stlx.signal(name) > 0, (0, 5)) for name in data]
    return stlx.always(stlx.all_of(rules), (0, 20)), data


@pytest.mark.sweep_on_jax
def test_gradients_of_a_batch(fw, parts):
    phi, data = fleet(3, 12)
    phi &= stlx.eventually(stlx.signal("x0") + stlx.signal("x1") > stlx.param("c"), (0, 3))
    values = {name: np.stack([x.values, -x.values]) for name, x in data.items()} | {
        "c": np.array(0.4)
    }

    def total(values):
        signals = {name: stlx.timed(x.times, values[name]) for name, x in data.items()}
        trace = phi.trace(signals, params={"c": values["c"]})
        return stlx.namespace(trace).sum(trace)

    gradients = stlx.grad(total)(fw.arrays(values))
    assert parts
    for name, x in values.items():
        nudge = np.random.default_rng(0).normal(size=x.shape) * 1e-6
        change = total(values | {name: x + nudge}) - total(values)
        assert np.isclose((fw.host(gradients[name]) * nudge).sum(), change, 1e-4, 1e-12)


@pytest.mark.parametrize("what", ["trace", "explain"])
def test_memory_grows_with_the_clocks_and_not_with_their_square(what, monkeypatch):
    monkeypatch.setattr(held_signals, "VALUES_GATHERED_FREELY", 0)
    monkeypatch.setattr("stlx.explaining.run._MOST_KEPT", 0)  # Both allow a fixed amount.
    run = stlx.Formula.trace if what == "trace" else stlx.explain
    few, many = [traced_peak(lambda given=given: run(*given)) for given in (fleet(30), fleet(120))]
    assert many < 6 * few


def test_an_explanation_is_the_same_if_signals_are_gathered_on_demand(monkeypatch):
    phi, data = fleet(20, 50)
    expected = str(stlx.explain(phi, data))
    monkeypatch.setattr(held_signals, "VALUES_GATHERED_FREELY", 0)
    assert str(stlx.explain(phi, data)) == expected


@pytest.mark.parametrize("run", [stlx.Formula.trace, stlx.explain])
def test_one_comparison_of_very_many_clocks_is_refused(run):
    _, data = fleet(400, 1000)
    phi = stlx.maximum(*map(stlx.signal, data)) < 5
    with pytest.raises(stlx.SignalError, match=r"400 signals.*limit of 200,000,000.*`and`"):
        run(phi, data)
