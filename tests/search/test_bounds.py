"""The simulator gets inputs within their bounds, in their dtype."""

import math
import warnings

import numpy as np
import pytest
import torch

import stlx
from stlx import falsify, optimize, parse
from tests.search.walking import Watched, walk


def test_float32_inputs_stay_within_bounds_that_it_cannot_hold():
    simulate = Watched()
    with stlx.use("torch"):
        plan = optimize(parse("eventually x > 0"), simulate, ([[-0.1]] * 3, 0.1), method="search")
    assert plan.inputs.dtype == torch.float32
    assert 0.09999 < np.abs(np.array(simulate.seen, float)).max() <= 0.1


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
@pytest.mark.parametrize("bound", [0.8, 0.7, 1.0, 1 + 1e-12, 2 - 1e-12, 1e-6, 1e5])
def test_each_dtype_reaches_its_last_number_within_a_bound(dtype, bound):
    zeros = torch.zeros(2, dtype=dtype)
    for sign, bounds in (1, (zeros, bound)), (-1, (-bound, zeros)):
        bug = falsify(parse("always x == 0"), lambda u: u, bounds, budget=40)
        last = (sign * bug.inputs).max()
        assert last.dtype == dtype
        assert last.item() <= bound < torch.nextafter(last, last + math.inf).item()


@pytest.mark.parametrize("dtype", ["float16", "float32"])
def test_a_number_takes_the_dtype_of_the_other_bound(dtype):
    bug = falsify(parse("always x < 0.79"), lambda u: u, (np.zeros(2, dtype), 0.8))
    assert bug.inputs.dtype == dtype
    assert 0.79 < float(bug.inputs.max()) <= 0.8


def test_inputs_that_are_all_fixed_have_one_run():
    plan = optimize(parse("eventually x > 3"), walk, (np.full((8, 1), 0.5), 0.5))
    assert (plan.robustness, plan.simulations) == (1, 1)


def test_a_list_of_two_ranges_is_doubted():
    phi, ranges = parse("always x < 9"), [(0, 1), (2, 5)]
    with pytest.warns(stlx.StlxWarning, match=r"np\.transpose\(bounds\).*tuple\(bounds\)"):
        assert falsify(phi, lambda u: u, ranges, budget=9).inputs[0] <= 2
    with warnings.catch_warnings(action="error"):
        falsify(phi, lambda u: u, tuple(ranges), budget=9)
        assert falsify(phi, lambda u: u, tuple(np.transpose(ranges)), budget=9).inputs[0] <= 1
