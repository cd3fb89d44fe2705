"""What a search gives."""

import warnings

import pytest

import stlx
from stlx import falsify, optimize, parse
from tests.search.walking import BOUNDS, walk


@pytest.mark.parametrize("search", [optimize, falsify])
@pytest.mark.parametrize("satisfied", [True, False])
def test_its_truth_is_always_true_and_warns(search, satisfied):
    with warnings.catch_warnings(action="error"):
        result = search(parse("x < 9" if satisfied else "x > 9"), walk, BOUNDS, budget=20)
    assert result.satisfied is satisfied
    with pytest.warns(stlx.StlxWarning, match=r"always true.*`\.satisfied`") as caught:
        assert result
    assert [each.filename for each in caught] == [__file__]
