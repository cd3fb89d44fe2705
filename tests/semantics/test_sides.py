"""`Formula.bounds` and three-valued verdicts."""

import math
import random

import dask.array as da
import numpy as np
import pytest

import stlx
from stlx.evaluation import evaluate
from stlx.explaining.run import Run
from stlx.semantics.sides import MET
from tests import bounds_reference, dense_reference, reference
from tests.random_formulas import (
    random_data,
    random_formula,
    random_signals,
    random_times,
    with_measures,
)
from tests.ways import forced

INF, NAN = math.inf, math.nan


def verdict(phi, data, **options):
    value = Run(phi, data, options).on(MET).verdicts(phi, range(1))[0]
    return None if math.isnan(value) else bool(value > 0)


def case(seed, measures=False):
    rng = random.Random(seed)
    phi, length = random_formula(rng, 2, integral=seed % 2), rng.choice([1, 3, 6])
    phi = with_measures(rng, phi) if measures else phi
    data = random_data(rng, length, ties=not measures and rng.random() < 0.4)
    for name in sorted(phi.signals)[:2]:
        data[name][rng.randrange(length)] = NAN
    options = {"padding": rng.choice(["last", "truncate", -0.25, 2.0])}
    return rng, phi, data, options | rng.choice([{}, {"times": random_times(rng, length)}])


def has_a_sum(phi):
    return "integral" in str(phi)


def test_they_are_those_of_every_way_to_fill_the_comparisons():
    found = []
    for seed in range(500):
        _, phi, data, options = case(seed)
        expected = None if has_a_sum(phi) else bounds_reference.bounds(phi, data, **options)
        if expected is not None:
            np.testing.assert_allclose(phi.bounds(data, **options), expected[:2], err_msg=str(phi))
            assert verdict(phi, data, **options) is expected[2], phi
            found += [expected[2]] * math.isnan(phi.robustness(data, **options))
    assert min(map(found.count, (True, False, None))) > 30


@pytest.mark.sweep
def test_so_they_are_with_measures():
    found = []
    for seed in range(0, 600, 2):
        _, phi, data, options = case(seed, measures=True)
        if (expected := bounds_reference.bounds(phi, data, **options)) is None:
            continue
        low, high = phi.bounds(data, **options)
        assert expected[0] - 1e-9 <= low <= high <= expected[1] + 1e-9, phi
        if "rises" not in str(phi):  # Its operand is an `and`, in which one side may decide.
            np.testing.assert_allclose([low, high], expected[:2], atol=1e-9, err_msg=str(phi))
            assert verdict(phi, data, **options) is expected[2], phi
            found += [expected[2]] * math.isnan(phi.robustness(data, **options))
    assert min(map(found.count, (True, False, None))) > 10


@pytest.mark.sweep
def test_so_they_are_in_dense_time():
    found = []
    for seed in range(150):
        rng = random.Random(seed)
        x, y = [rng.choice([s > 0, s <= 0.5]) for s in stlx.signals("x y")]
        low = rng.randint(0, 2)
        window = low, rng.choice([low + 1, low + 3, INF])
        inner = rng.choice(
            [stlx.eventually(y, window), stlx.since(x, y, window), stlx.until(~x, y, window)]
        )
        phi = rng.choice([stlx.always, stlx.eventually])(x.implies(inner), (0, rng.randint(0, 6)))
        signals = random_signals(rng, nan=True)
        data = {name: stlx.timed(*signals[name]) for name in phi.signals}
        if math.isnan(dense_reference.trace(phi, signals)[0]):
            expected = bounds_reference.dense_bounds(phi, signals)
            if expected is not None:
                np.testing.assert_allclose(phi.bounds(data), expected[:2], err_msg=str(phi))
                assert verdict(phi, data) is expected[2], phi
                found.append(expected[2])
    assert min(map(found.count, (True, False, None))) > 2


@pytest.mark.parametrize("measures", [False, True])
def test_no_values_of_the_missing_samples_leave_them(measures):
    """Sums are among these. `missing` and `age` ask about the NaN itself."""
    narrow = 0
    for seed in range(300):
        rng, phi, data, options = case(seed, measures)
        if "missing" in str(phi) or "age" in str(phi):
            continue
        (low, high), sure = phi.bounds(data, **options), verdict(phi, data, **options)
        narrow += math.isnan(phi.robustness(data, **options)) and (low, high) != (-INF, INF)
        for _ in range(4):
            whole = {k: np.where(np.isnan(x), rng.gauss(0, 3), x) for k, x in data.items()}
            value = reference.trace(phi, whole, **options)[0]
            assert math.isnan(value) or low - 1e-9 <= value <= high + 1e-9, phi
            if sure is not None and not math.isnan(value):
                assert reference.satisfied(phi, whole, **options) == sure, phi
    assert narrow > 50


@pytest.mark.parametrize(
    ("text", "data", "expected"),
    [
        ("always (on implies x < 1)", {"on": [0, 1], "x": [NAN, 0.25]}, (0.75, 0.75)),
        ("always (on implies x < 1)", {"on": [NAN, 1], "x": [3, 0.25]}, (-2, 0.75)),
        ("x > 0 or not x > 0", {"x": [NAN]}, (-INF, INF)),
        ('always mode == "A"', {"mode": ["A", None]}, (-INF, INF)),
        ('always mode == "A"', {"mode": ["B", None]}, (-INF, -INF)),
        ("integral[0,1; w] x > 0", {"w": [0, 2], "x": [NAN, 3]}, (6, 6)),
        ("integral[0,1; w] (x > 0 and x < 9)", {"w": [NAN, 2], "x": [1, 3]}, (-INF, INF)),
        ("integral[0,1; -2] (x > 0 and y > 0)", {"x": [NAN, 3], "y": [1, 4]}, (-8, INF)),
        ("total_time[0,2](a and b) < 3", {"a": [0, 1, 1], "b": [NAN, 1, 1]}, (2, 2)),
        ("always (v > 1 implies gap / v > 2)", {"v": [0, 2], "gap": [0, 10]}, (1, 3)),
        ("at_least(2, x > 0, y > 0, z > 0)", {"x": [NAN], "y": [1], "z": [4]}, (1, 4)),
    ],
)
def test_worked_cases(text, data, expected):
    assert stlx.parse(text).bounds(data) == expected


def test_without_a_nan_there_is_one_evaluation(monkeypatch):
    calls, execute = [], evaluate.execute
    monkeypatch.setattr(evaluate, "execute", lambda each: calls.append(each) or execute(each))
    low, high = stlx.parse("always[0,1] x > 0").bounds([[3, 2, NAN], [1, 5, 0]])
    assert (low.tolist(), high.tolist(), len(calls)) == ([2, 1], [2, 1], 1)
    assert not np.shares_memory(low, high)


def test_the_robustness_and_the_verdict_keep_their_rule():
    phi = stlx.parse("eventually x > 0")
    assert phi.bounds([NAN, 2]) == (2, INF)
    assert math.isnan(phi.robustness([NAN, 2]))
    assert not phi.satisfied([NAN, 2])


PHI = stlx.parse("always (x > 0 implies eventually[0,1] y > $c)")
BATCH = {"x": np.array([[1.0, NAN, -2], [1, 1, NAN]]), "y": np.array([[NAN, 3.0, 5], [0, NAN, 9]])}
EXPECTED = [[2, -1], [4, INF]]


def test_on_each_backend_with_lengths_and_parameters(fw):
    def both(data):
        return PHI.bounds(data, params={"c": 1.0}, lengths=[3, 2])

    found = fw.call(both, fw.arrays(BATCH))
    np.testing.assert_array_equal([fw.host(each) for each in found], EXPECTED)


def test_a_bound_has_a_gradient_that_no_nan_spoils(fw):
    data = fw.arrays({name: x[0] for name, x in BATCH.items()})
    gradient = fw.call(stlx.grad(lambda data: PHI.bounds(data, params={"c": 1.0})[0]), data)
    assert [fw.host(gradient[name]).tolist() for name in "xy"] == [[0, 0, 0], [0, 1, 0]]


@pytest.mark.sweep
def test_under_torch_compile():
    import torch

    phi = stlx.parse("always (x > 0 implies eventually[0,1] y > 1)")
    both = torch.compile(lambda data: phi.bounds(data), backend="eager", fullgraph=True)
    found = both({name: torch.tensor(x[0]) for name, x in BATCH.items()})
    assert list(map(float, found)) == [2, 4]


def test_on_dask_they_stay_lazy():
    lazy = {name: da.from_array(x[0], 2) for name, x in BATCH.items()}
    assert [each.compute() for each in PHI.bounds(lazy, params={"c": 1})] == [2, 4]


@pytest.mark.parametrize("way", ["blocks", "compiled", "replayed"])
def test_each_way_to_run_gives_the_same(way):
    for seed in range(60):
        _, phi, data, options = case(seed, measures=seed % 3 == 0)
        with forced("steps"):
            expected = phi.bounds(data, **options)
        with forced(way):
            for _ in range(2):
                np.testing.assert_allclose(phi.bounds(data, **options), expected, err_msg=str(phi))


def test_a_wide_formula_runs_in_groups():
    x, rng = stlx.signal("x"), np.random.default_rng(0)
    parts = [stlx.eventually(x > k, (0, 2)).implies(x < 2 * k) for k in range(40)]
    data = np.where(rng.random((30, 4)) < 0.3, NAN, rng.normal(5, 10, (30, 4)))
    expected = np.min([each.bounds(data) for each in parts], axis=0)
    np.testing.assert_array_equal(stlx.all_of(parts).bounds(data), expected)
