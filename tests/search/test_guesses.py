"""Inputs in time, from values at knots."""

import importlib
import tracemalloc

import numpy as np
import pytest

from stlx import falsify, parse
from stlx.search import guesses
from stlx.search.black_box_method import _adapt
from stlx.search.bounds import InputBounds
from stlx.search.problem import Problem
from stlx.search.runs import Finished, Runs
from stlx.simulation.progress import Progress
from tests.search.walking import METHODS


@pytest.mark.parametrize(
    ("knots", "samples"), [(1, 1), (1, 5), (3, 7), (7, 7), (2, 700), (433, 700)]
)
def test_knots_are_interpolated_or_held(knots, samples):
    values = np.random.default_rng(0).random((2, knots, 3))
    places = np.linspace(0, knots - 1, samples)
    lines = np.apply_along_axis(lambda x: np.interp(places, np.arange(knots), x), 1, values)
    np.testing.assert_allclose(guesses.interpolated(values, samples), lines, atol=1e-12)
    steps = [values[:, sample * knots // samples] for sample in range(samples)]
    np.testing.assert_array_equal(guesses.held(values, samples), np.stack(steps, axis=1))


@METHODS
@pytest.mark.parametrize("channels", [(), (1,)])
def test_memory_is_linear_in_the_number_of_inputs(method, channels):
    def peak(samples):
        bounds = np.zeros((samples, *channels)), 1
        tracemalloc.start()
        try:
            falsify(
                parse("x < 2"), lambda u: u.reshape(len(u), -1), bounds, method=method, budget=60
            )
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)  # Imports take memory too.
    assert peak(4000) < 5 * peak(1000)


def test_an_evolution_of_every_input_takes_linear_memory():
    """A search comes to this detail only after many turns."""
    samples = 3000
    bounds = InputBounds((np.zeros((samples, 1)), 1), None)
    options = {"times": None}
    problem = Problem(parse("always x < 2"), lambda u: u[..., 0], options, True, bounds, -1)
    runs = Runs(problem, 100, Progress("", 100, False))
    importlib.import_module("cmaes")
    tracemalloc.start()
    try:
        with pytest.raises(Finished):
            _adapt(runs, np.random.default_rng(0), runs.best_point, samples, 0.1, 0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * samples**2 / 5
