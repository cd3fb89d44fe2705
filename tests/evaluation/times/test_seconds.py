"""A user's times as seconds: no unit overflows, and every reader of times agrees."""

import datetime
import random
from fractions import Fraction

import numpy as np
import pytest

import stlx
from stlx.evaluation.times.seconds import since

DAYS = np.array(["1500-01-01", "2024-01-01"], "M8[D]")
YEARS = np.array(["2020", "2021", "2022"], "M8[ns]")
SECONDS_IN = {"D": 86400, "s": 1, "ms": Fraction(1, 10**3), "ns": Fraction(1, 10**9)}


def test_timed_signals_whose_units_differ():
    data = {"x": stlx.timed(DAYS, [1, 9]), "y": stlx.timed(YEARS, [5, 0, 0])}
    phi = stlx.parse("always x > y")
    assert phi.robustness(data) == phi.robustness(data, dense=False) == -4
    assert stlx.explain(phi, data).time == YEARS[0]


def test_aligned_times_take_a_unit_that_holds_them():
    late = np.array(["2019-01-01", "2500-01-01"], "M8[D]")
    _, times = stlx.align({"x": stlx.timed(late, [1, 9]), "y": stlx.timed(YEARS, [5, 0, 0])})
    assert times.astype("M8[Y]").astype(str).tolist() == ["2020", "2021", "2022", "2500"]


@pytest.mark.parametrize(
    "times",
    [
        np.array(["1700-01-01", "2200-01-01"], "M8[ns]"),
        [DAYS[0], YEARS[0]],
        [datetime.datetime(1500, 1, 1), YEARS[0]],
        np.array([-(2**63) + 1, 2**63 - 1]),
        np.array([1, 2**64 - 1], np.uint64),
    ],
    ids=["500 years in ns", "two units", "Python and NumPy", "int64", "uint64"],
)
def test_times_that_are_far_apart(times):
    phi, (first, last) = stlx.parse("1 / rate(x) > 0"), times
    if isinstance(first, np.integer):
        expected = float(int(last) - int(first))
    else:
        expected = float((np.datetime64(last, "s") - np.datetime64(first, "s")).astype(int))
    whole, one_by_one = stlx.Monitor(phi), stlx.Monitor(phi)
    found = [
        phi.trace([0, 1], times=times)[1],
        phi.trace(stlx.timed(times, [0, 1]))[1],
        whole.extend([0, 1], times)[1][1],
        [one_by_one.update(x, time) for x, time in enumerate(times)][1][0][1],
    ]
    assert found == pytest.approx([expected] * 4, 1e-12)


def test_a_monitor_hands_back_times_that_its_first_unit_cannot_hold():
    monitor, late = stlx.Monitor(stlx.parse("x > 0")), np.array(["2500-01-01"], "M8[D]")
    monitor.extend([1], YEARS[:1])
    assert monitor.extend([1], late)[0].astype("M8[D]") == late


@pytest.mark.parametrize("kind", ["M8", "m8"])
def test_any_two_units_against_exact_fractions(kind):
    rng = random.Random(0)
    for _ in range(300):
        units = rng.choices(list(SECONDS_IN), k=2)
        ticks = [int(rng.uniform(-1, 1) * min(9e18, 3e10 / SECONDS_IN[unit])) for unit in units]
        origin, time = [
            np.array([x]).astype(f"{kind}[{u}]") for x, u in zip(ticks, units, strict=True)
        ]
        expected = ticks[1] * SECONDS_IN[units[1]] - ticks[0] * SECONDS_IN[units[0]]
        assert since(origin[0], time)[0] == pytest.approx(float(expected), 1e-15)


def test_times_as_a_list_of_a_frameworks_arrays(fw):
    phi, x = stlx.parse("eventually[0,1] x > 0"), fw.array([[1, 2, 3], [1, 2, 3]])
    rows = [fw.array([0, 1, 5]), fw.array([0, 2, 3])]
    fw.assert_close(phi.trace(x, times=rows), [[2, 2, 3], [1, 3, 3]])
    fw.assert_close(phi.trace(x[0, :], times=[fw.array(t) for t in (0, 1, 5)]), [2, 2, 3])
