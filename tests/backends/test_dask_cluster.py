"""Dask on a real cluster of processes, on the loopback interface."""

import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import stlx


@pytest.fixture(scope="module")
def client():
    with (
        mock.patch.dict(os.environ),  # Starting a worker sets variables in this process too.
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("timed", [False, True])
def test_processes_give_what_numpy_gives(client, timed):
    rng = np.random.default_rng(0)
    x, y = stlx.signals("x y")
    wave = stlx.apply(lambda v: np.sin(v), x)
    recovers = stlx.eventually(wave > stlx.param("level"), (0, stlx.param("wait")))
    phi = stlx.always(stlx.once(y > 1, (0, 70)).implies(stlx.until(y > -2, recovers)), (2, np.inf))
    data = {"x": rng.normal(size=(3, 200)), "y": rng.normal(size=200)}
    lazy = {"x": da.from_array(data["x"], (2, 50)), "y": da.from_array(data["y"], 80)}
    options = {
        "params": {"level": [0.1, 0.5, 0.9], "wait": [3, 5, 60]},
        "lengths": [200, 120, 7],
        "times": rng.uniform(0.5, 1.5, 200).cumsum() if timed else None,
    }
    for evaluate in phi.trace, phi.robustness, phi.satisfied:
        actual = client.compute(evaluate(lazy, **options)).result()
        np.testing.assert_array_equal(actual, evaluate(data, **options), strict=True)


def test_an_error_on_a_worker_arrives_as_itself(client):
    trace = stlx.parse("position[5] > 0").trace(da.ones((6, 2), chunks=3))
    with pytest.raises(stlx.SignalError, match="has 2 components"):
        client.compute(trace).result()


@pytest.mark.sweep
def test_the_example_outgrows_its_workers_and_survives_losing_one():
    example = Path(__file__).parents[2] / "examples" / "larger_than_memory.py"
    sizes = ["--chunks=90", "--chunk-size=1000000", "--workers=2", "--memory=350"]
    done = subprocess.run([sys.executable, example, *sizes], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for fact in "720 MB", "700 MB in all", "Stopped a worker midway", "Robustness: -2.25,":
        assert fact in done.stdout
