"""`Monitor(phi, hold=True)`, beside a brute force in which a held value is no sample."""

import copy
import itertools
import math
import pickle
import random

import numpy as np
import pytest

import stlx
from tests import held_reference
from tests.random_formulas import (
    random_data,
    random_formula,
    random_modes,
    random_times,
    with_new_words,
)

PHI = stlx.parse("x > y")


@pytest.mark.parametrize("is_timed", [False, True])
def test_any_cutting_gives_the_trace_of_the_held_signals(is_timed, monkeypatch):
    monkeypatch.setattr("stlx.monitor.shifts._FEW_SAMPLES", 2)
    for seed in range(60):
        rng = random.Random(seed)
        phi = with_new_words(rng, random_formula(rng, 2, unbounded=False, integral=False))
        phi &= stlx.parse(rng.choice(["true", "rate(x) < 9", "rate(x[t+1] - rate(y)) < y[t-3]"]))
        table = held_reference.with_gaps(
            rng, random_data(rng, 30) | {"mode": random_modes(rng, 30)}, 0.6
        )
        times = random_times(rng, 30) if is_timed else None
        monitor, results, at = stlx.Monitor(phi, hold=True), [], 0
        while at < 30:
            size = rng.choice((None, None, 0, 1, 3, 9))
            if size is None:
                sample = table.iloc[at]
                sample = rng.choice((sample, sample.dropna().to_dict(), sample.to_dict()))
                results += monitor.update(sample, None if times is None else times[at])
            else:
                block = table.iloc[at : at + size]
                block = block.dropna(axis=1, how="all").assign(other=0.0) if size else block
                clock = None if times is None else times[at : at + size]
                results += zip(*monitor.extend(block, clock), strict=True)
            at += 1 if size is None else size
            monitor = rng.choice((monitor, copy.copy(monitor), pickle.loads(pickle.dumps(monitor))))
        results += zip(*monitor.finish(), strict=True)
        clock = np.arange(30) if times is None else times
        start, trace = held_reference.trace(phi, table, clock)
        expected = np.stack([clock[start:] - start * (times is None), trace], axis=1)
        np.testing.assert_allclose(results, expected, 0, 1e-9, err_msg=f"{seed}: {phi}")


def test_a_held_value_is_no_sample_to_a_rate():
    monitor = stlx.Monitor(stlx.parse("gear > 0 implies rate(speed) < 3"), hold=True)
    assert monitor.update({"speed": 10}, 0) == []
    assert monitor.update({"gear": 1}, 0.99) == [(0.99, 3)]
    assert monitor.update({"speed": 11}, 1) == [(1, 2)]
    assert monitor.update({"gear": 1}, 1.99) == [(1.99, 2)]


@pytest.mark.parametrize(
    "first", [{"x": 0}, {"x": 0, "y": 0}], ids=["never starts", "falls silent"]
)
def test_memory_stays_flat_while_a_signal_is_awaited(first):
    monitor, sizes = stlx.Monitor(stlx.parse("rate(y) < x[t-2] + rate(x)"), hold=True), []
    monitor.update(first, 0)
    for start in range(1, 4000, 200):
        monitor.extend({"x": np.ones(200)}, np.arange(start, start + 200))
        sizes.append(len(pickle.dumps(monitor)))
    assert max(sizes[10:]) < 1.1 * max(sizes[:10])


@pytest.mark.parametrize("time", [None, 7.0])
def test_a_value_from_before_the_start_needs_no_time_that_fits(time):
    monitor = stlx.Monitor(stlx.parse("rate(x) + rate(y) < y[t-1]"), hold=True)
    assert monitor.update({"y": 9}, time) == []
    with pytest.raises(stlx.SignalError, match="missing"):
        monitor.update({"x": 0}, math.nan)
    assert monitor.update({"x": 0}, 3.0) == [(3, 9)]
    assert monitor.update({"x": 4}, 5.0) == [(5, 7)]


def test_it_starts_once_all_have_a_value_and_reset_forgets_them():
    monitor = stlx.Monitor(PHI, hold=True)
    for _ in range(2):
        assert monitor.update({"x": 5, "t": 1.0}, "t") == []
        assert monitor.bounds() == (-math.inf, math.inf)
        assert monitor.update({"y": 1, "t": 2.0}, "t") == [(2, 4)]
        assert monitor.update({"x": None, "y": 2}, 2.5) == [(2.5, 3)]
        assert monitor.update({}, 3.0) == [(3, 3)]
        monitor.reset()


def test_a_bad_sample_changes_nothing_that_is_held():
    monitor = stlx.Monitor(PHI, hold=True)
    with pytest.raises(stlx.SignalError, match="`x`"):
        monitor.update({"x": "high"}, 0.0)
    monitor.update({"x": 5, "y": 1}, 1.0)
    for bad in [
        lambda: monitor.update({"x": 9}, 0.0),
        lambda: monitor.update({"x": 9, "y": [1, 2]}, 2.0),
        lambda: monitor.extend({"x": [9, 9]}, [2.0]),
        lambda: monitor.extend({"x": [9, 9], "y": [1]}, [2.0, 3.0]),
    ]:
        with pytest.raises(stlx.SignalError):
            bad()
    assert monitor.update({}, 2.0) == [(2, 4)]


def test_each_component_of_a_vector_is_held():
    monitor = stlx.Monitor(stlx.parse("p[0] + p[1] > x"), hold=True)
    assert monitor.update({"p": [1, 2]}) == []
    assert monitor.update({"x": 1}) == [(0, 2)]
    assert monitor.extend({"p": [[5, math.nan], [math.nan, 0]]})[1].tolist() == [6, 4]
    assert monitor.extend({"x": [0]})[1].tolist() == [5]
    with pytest.raises(stlx.SignalError, match="had 2 components"):
        monitor.update({"p": [1, 2, 3]})


@pytest.mark.parametrize("calls", list(itertools.product(["update", "extend"], repeat=3)))
def test_the_components_of_a_first_value_may_come_apart(calls):
    monitor, values = stlx.Monitor(stlx.parse("p[0] + p[1] > x"), hold=True), []
    samples = {"p": [1, math.nan]}, {"x": 1}, {"p": [math.nan, 2]}
    for call, sample in zip(calls, samples, strict=True):
        assert values == []
        monitor = pickle.loads(pickle.dumps(monitor))
        if call == "update":
            values += [value for _, value in monitor.update(sample)]
        else:
            values += monitor.extend({name: [x] for name, x in sample.items()})[1].tolist()
    assert values == [2]


def test_a_signal_that_never_came_is_named():
    monitor = stlx.Monitor(PHI, hold=True)
    monitor.update({"x": 1, "Y": 2})
    with pytest.warns(stlx.StlxWarning, match="never started.*'y'"):
        assert monitor.finish()[1].size == 0
    with pytest.raises(stlx.SignalError, match="has ended"):
        monitor.update({"x": 1})
