"""The result's data is one run: entries with a batch axis are cut, and the others are whole."""

import pickle

import numpy as np
import pandas as pd
import pytest

import stlx
from stlx import falsify, optimize, parse
from tests.search.walking import BOUNDS, METHODS, Watched, walk


def test_a_simulator_may_reuse_a_buffer_and_write_to_its_inputs():
    buffer, times = np.empty((512, 8)), np.arange(8.0) ** 2

    def simulate(u):
        np.cumsum(u[..., 0], axis=1, out=buffer[: len(u)])
        u[:] = 7
        return {"x": buffer[: len(u)], "t": times, "level": np.full(8, 2.0), "name": "a run"}

    phi = parse("eventually[0,16] x > level and always x < 3")
    plan = optimize(phi, simulate, BOUNDS, method="search", times="t", budget=200)
    np.testing.assert_array_equal(plan.data["x"], walk(plan.inputs)["x"])
    assert (plan.data["t"].shape, plan.data["level"].shape, plan.data["name"]) == (
        (8,),
        (8,),
        "a run",
    )
    assert phi.robustness(plan.data, times="t") == plan.robustness
    again = pickle.loads(pickle.dumps(plan))
    assert (repr(again), again.inputs.tolist()) == (repr(plan), plan.inputs.tolist())


def shared(length):
    """Entries that are the same for every run."""
    times = np.arange(length) * 0.1
    return {
        "t": times,
        "list": times.tolist(),
        "series": pd.Series(times),
        "vector": np.ones((length, 2)),
        "square": np.eye(length),
    }


def own(u):
    """Entries that differ between runs, for a batch or for one run."""
    return {"u": u, "last": u[..., -1, 0], "y": 2 * u[..., 0]}


def wordy(u):
    length = u.shape[-2]
    times, entries = np.arange(length), shared(length) | own(u)
    timed = {"own": stlx.timed(times, u[..., 0]), "shared": stlx.timed(times, times)}
    return walk(u) | entries | {"nested": entries, "timed": timed}


def check_one_run(result):
    length = len(result.inputs)
    for name, expected in (shared(length) | own(result.inputs)).items():
        for entries in result.data, result.data["nested"]:
            np.testing.assert_array_equal(entries[name], expected, name, strict=True)
    timed = result.data["timed"]
    assert timed["own"].values.tolist() == result.inputs[:, 0].tolist()
    for each in timed["own"].times, timed["shared"].times, timed["shared"].values:
        assert each.tolist() == list(range(length))


@METHODS
@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("text", ["x > 9", "always x < 9"], ids=["first batch", "whole budget"])
@pytest.mark.parametrize(
    ("length", "options"), [(1, {"start": 1}), (2, {"budget": 9}), (4, {}), (8, {})]
)
def test_an_entry_as_long_as_the_batch_is_whole(method, batched, text, length, options):
    simulate, bounds = Watched(wordy, batched), (np.zeros((length, 1)), 1)
    options = {"method": method, "batched": batched, "budget": 40} | options
    result = falsify(parse(text), simulate, bounds, **options)
    check_one_run(result)
    assert result.simulations == len(simulate.seen) <= options["budget"]


def test_runs_are_spent_on_the_batch_axes_only_where_they_are_in_doubt():
    def simulations(**extra):
        bug = falsify(parse("x > 9"), lambda u: walk(u) | extra, BOUNDS, times="t")
        assert bug.data["t"].shape == (8,)
        return bug.simulations

    assert simulations(t=np.arange(8), name="a run", table=np.ones((3, 8))) == 8
    assert simulations(t=np.arange(8), table=np.ones((8, 3))) == 10


def test_times_of_each_run_are_cut():
    def simulate(u):
        return walk(u) | {"t": np.cumsum(2 + u[..., 0], axis=-1)}

    bug = falsify(parse("x > 9"), simulate, BOUNDS, times="t")
    assert bug.data["t"].tolist() == simulate(bug.inputs)["t"].tolist()


def test_with_no_second_batch_an_entry_that_fits_time_is_whole():
    def simulate(u):
        if len(watched.seen) > 8:
            raise KeyboardInterrupt
        return walk(u) | {"t": np.arange(8), "vector": np.ones((8, 2)), "y": u[..., 0]}

    watched = Watched(simulate)
    with pytest.raises(KeyboardInterrupt) as caught:
        falsify(parse("x < 9"), watched, BOUNDS)
    shapes = {name: x.shape for name, x in caught.value.best.data.items()}
    assert shapes == {"x": (8,), "t": (8,), "vector": (8, 2), "y": (8,)}
