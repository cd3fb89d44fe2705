"""`cvar`, against the formula of Rockafellar and Uryasev and against finite differences."""

import math

import numpy as np
import pytest

import stlx

RUNS = np.random.default_rng(0).normal(size=(3, 100))


def expected(runs, share):
    return max(level - np.mean(np.maximum(level - runs, 0)) / share for level in runs)


@pytest.mark.parametrize("share", [0.001, 0.05, 0.07, 0.125, 1])
def test_the_value(fw, share):
    values = [expected(row, share) for row in RUNS]
    fw.assert_close(fw.call(lambda x: stlx.cvar(x, share), fw.array(RUNS)), values)
    fw.assert_close(stlx.cvar(fw.array(RUNS.T), share, axis=0), values)
    fw.assert_close(stlx.cvar(fw.array(RUNS[0]), share), values[0])


def test_the_gradient(fw):
    if fw.name == "strict":
        pytest.skip("it has no gradients")
    runs = RUNS[0, :20]
    nudged = [expected(runs + 1e-7 * step, 0.125) for step in np.eye(20)]
    gradient = fw.call(stlx.grad(lambda x: stlx.cvar(x, 0.125)), fw.array(runs))
    fw.assert_close(gradient, (np.array(nudged) - expected(runs, 0.125)) / 1e-7, 1e-6)


@pytest.mark.parametrize(
    ("lowest", "value"), [([math.nan], math.nan), ([-math.inf], -math.inf), ([1.0] * 7, 1.0)]
)
def test_nan_and_infinities(fw, lowest, value):
    runs = fw.array([math.inf] * (100 - len(lowest)) + lowest)
    fw.assert_close(stlx.cvar(runs, 0.07), value)


def test_a_list_of_whole_numbers():
    assert stlx.cvar([3, 1, 2, 9], 0.5) == 1.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((RUNS, 0), "`share`"),
        ((RUNS, 5), "0.05 for the worst 5%"),
        ((RUNS, 0.1, 2), "axis 2"),
        ((RUNS, 0.1, None), "axis None"),
        ((1.0,), r"shape \(\)"),
        (([],), r"shape \(0,\)"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(stlx.StlxError, match=message):
        stlx.cvar(*arguments)
