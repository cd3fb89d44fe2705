"""Runs that give NaN or raise an error."""

import math

import numpy as np
import pytest

import stlx
from stlx import falsify, optimize, parse
from tests.search.walking import BOUNDS, METHODS, PHI, Watched, walk


@METHODS
def test_a_run_that_gives_nan_is_counted_skipped_and_warned_of(method):
    def simulate(u):
        return {"x": np.where(u[:, :1, 0] < 0, math.nan, walk(u)["x"])}

    watched = Watched(simulate)
    with pytest.warns(stlx.StlxWarning, match="runs gave NaN") as caught:
        bug = falsify(parse("always x > -9"), watched, BOUNDS, method=method, budget=900)
    count = sum(u[0, 0] < 0 for u in watched.seen)
    assert [str(each.message).split()[0] for each in caught] == [str(count)]
    assert (bug.satisfied, bug.robustness) == (True, pytest.approx(2, abs=0.2))


@METHODS
@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("calls", [0, 6])
def test_an_interruption_keeps_the_best_so_far(method, kind, calls):
    remaining, watched = [calls], Watched()

    def simulate(u):
        remaining[0] -= 1
        if remaining[0] < 0:
            raise kind
        return watched(u)

    with pytest.raises(kind) as caught:
        optimize(PHI, simulate, BOUNDS, method=method)
    best = caught.value.best
    assert (
        best.robustness == PHI.robustness(walk(np.array(watched.seen))).max()
        if calls
        else best is None
    )


@METHODS
def test_a_simulator_of_one_run_that_fails_on_a_batch_is_told_the_option(method):
    def simulate(u):
        stiffness, damping = u
        return [stiffness, damping]

    with pytest.raises(ValueError, match=r"(?s)unpack.*shape \(\d+, 2\).*batched=False"):
        falsify(PHI, simulate, (np.zeros(2), 1), method=method)
    with pytest.raises(ValueError, match="unpack") as caught:
        falsify(PHI, simulate, (np.zeros(3), 1), method=method, batched=False)
    assert not hasattr(caught.value, "__notes__")


def test_an_error_of_the_cost_is_not_laid_to_the_batch():
    with pytest.raises(ZeroDivisionError) as caught:
        optimize(PHI, walk, BOUNDS, cost=lambda u, data: 1 / 0)
    assert not hasattr(caught.value, "__notes__")


@METHODS
@pytest.mark.parametrize("search", [optimize, falsify])
@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize(
    ("text", "factor", "cause"),
    [("always x < 9", math.nan, "NaN in the signal 'x'"), ("sqrt(x - 9) > 0", 1, "arithmetic")],
)
def test_it_is_an_error_if_every_run_gives_nan(method, search, batched, text, factor, cause):
    options = {"method": method, "batched": batched, "budget": 30}
    with pytest.raises(stlx.SignalError, match=f"Every run gave NaN.*{cause}") as caught:
        search(parse(text), lambda u: walk(factor * u), BOUNDS, **options)
    assert caught.value.best is None


@METHODS
def test_a_cost_that_is_always_nan_is_named(method):
    with pytest.raises(stlx.SignalError, match=r"Every run gave NaN.*`cost` gave NaN"):
        optimize(
            PHI, walk, BOUNDS, cost=lambda u, _: math.nan * u[:, 0, 0], method=method, budget=30
        )


@pytest.mark.parametrize("culprit", ["signal", "cost"])
def test_a_run_that_gave_nan_is_not_the_best_even_of_runs_that_are_infinitely_bad(culprit):
    def spoilt(u, name):
        return np.where((u[:, 0, 0] == 1) & (name == culprit), math.nan, 1)

    def simulate(u):
        return {"x": spoilt(u, "signal")[:, None] * np.full((len(u), 8), -math.inf)}

    options = {"start": 1, "cost": lambda u, _: spoilt(u, "cost"), "method": "search", "budget": 30}
    with pytest.warns(stlx.StlxWarning, match="runs gave NaN"):
        plan = optimize(parse("x > 0"), simulate, BOUNDS, **options)
    assert (plan.robustness, plan.inputs[0, 0] < 1) == (-math.inf, True)


def test_an_interruption_after_only_nan_offers_no_counterexample():
    def simulate(u):
        if len(watched.seen) > 8:
            raise KeyboardInterrupt
        return walk(math.nan * u)

    watched = Watched(simulate)
    with pytest.raises(KeyboardInterrupt) as caught:
        falsify(PHI, watched, BOUNDS)
    assert caught.value.best is None
