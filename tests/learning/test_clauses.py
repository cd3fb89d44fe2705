"""The grid's shortcuts give what each clause's own formula does, by brute force."""

import numpy as np
import pytest

import stlx
from stlx.learning import clauses
from stlx.learning.channels import ResampledChannel
from tests import reference


@pytest.mark.parametrize("samples", [2, 7, 37])
def test_the_robustness_of_each_clause_and_of_its_negation(samples):
    rng, terms = np.random.default_rng(0), stlx.signals("x y")
    values = rng.normal(size=(2, 5, samples)).astype(np.float32)
    channels, rows = list(map(ResampledChannel, terms, values)), np.arange(5)
    parts = [
        *clauses.plain_clauses(channels, 0, rows),
        *clauses.guarded_clauses(channels, 0, 1, rows),
    ]
    grid = [pair for part in parts for pair in zip(*part, strict=True)]
    data = {"x": values[0, 2].tolist(), "y": values[1, 2].tolist()}
    for clause, found in grid[:: len(grid) // 150 + 1]:
        free = clause.free.sign * terms[0]
        guard = clause.guard and stlx.holds(clause.guard.sign * terms[1] > clause.level)
        shape = guard, (clause.start, clause.end), clause.delay or None, clause.is_until
        assert found.tolist() == clauses.robustness_of(clause, channels).tolist()
        assert found[2] == reference.trace(clauses.formula_of(free > 0, *shape), data)[0]
        if not clause.is_until:
            assert -found[2] == reference.trace(clauses.negation_of(free < 0, *shape[:-1]), data)[0]
