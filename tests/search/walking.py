"""A small problem that the tests of the search share."""

import numpy as np
import pytest

import stlx
from stlx import parse

PHI = parse("eventually[0,4] x > 2 and always x < 3 and eventually[6,7] x < 0")
BOUNDS = np.full((8, 1), -1.0), 1.0
METHODS = pytest.mark.parametrize("method", ["gradient", "search"])


def walk(u):
    return {"x": stlx.namespace(u).cumulative_sum(u[..., 0], axis=-1)}


class Watched:
    """A simulator that lists the inputs of each run."""

    def __init__(self, simulate=walk, batched=True):
        self.simulate, self.batched, self.seen = simulate, batched, []

    def __call__(self, u):
        backend = stlx.backend.owner(u)
        values = np.array(u if backend is None else backend.to_host(backend.stop_gradient(u)))
        self.seen += list(values) if self.batched else [values]
        return self.simulate(u)
