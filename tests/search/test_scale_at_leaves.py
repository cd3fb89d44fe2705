"""Moving each `scale` down to the comparisons."""

import random

import numpy as np

import stlx
from stlx.search.scale_at_leaves import scaled_at_leaves
from tests import reference
from tests.random_formulas import random_data, random_formula, random_modes, with_new_words


def test_moving_the_weights_down_keeps_the_exact_robustness():
    for seed in range(60):
        rng = random.Random(seed)
        phi = stlx.scale(with_new_words(rng, random_formula(rng, integral=False)), stlx.param("w"))
        data, params = random_data(rng, 9) | {"mode": random_modes(rng, 9)}, {"w": 3}
        moved = scaled_at_leaves(phi)
        expected = reference.trace(phi, data, params=params)
        np.testing.assert_allclose(moved.trace(data, params=params), expected, err_msg=str(phi))
