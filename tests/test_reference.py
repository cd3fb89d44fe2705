"""The reference and the generators, which other tests trust, against known answers."""

import math
import random

import numpy as np
import pytest

import stlx
from stlx.semantics.operators import OPERATORS
from stlx.syntax.formulas import Formula, subformulas
from stlx.syntax.node import walk
from tests.cases import CASES
from tests.random_formulas import (
    random_data,
    random_formula,
    random_times,
    with_measures,
    with_new_words,
)
from tests.reference import satisfied, trace

INF, NAN = math.inf, math.nan


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["formula"][:40])
def test_gives_every_case(case):
    phi = stlx.parse(case["formula"], case.get("inclusive", True))
    options = {key: case[key] for key in ("dt", "times", "padding") if key in case}
    found = trace(phi, case["data"], semantics=case.get("semantics"), **options)
    np.testing.assert_allclose(found, case["trace"], rtol=0, atol=1e-9)
    if "satisfied" in case:
        assert satisfied(phi, case["data"], **options) is case["satisfied"]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("F[$a,$b] x > 0", {"params": {"a": 1, "b": 0}}, [2, 4, 4]),
        ("integral[0,2] x > 0", {}, [7, 10, 12]),
        ("integral[0,2] x > 0", {"times": [0, 1, 2]}, [7, 10, 8]),
        ("integral[0,1; x] x > 0", {"padding": -1}, [5, 20, 15]),
        ("not next x > 0", {"padding": 9}, [-2, -4, -9]),
        ("G[0,0] x > 0", {"times": [0, 0, 1]}, [1, 2, 4]),
        ("O[0,0] x > 0", {"times": [0, 0, 1]}, [1, 2, 4]),
        ("G[0,0.3] x < 0", {"times": np.float32([100, 100.3, 100.6])}, [-2, -4, -4]),
        ("x > 0 and true", {"semantics": ("gmsr", 1e-8, 1)}, [1, 2, 4]),
        ("x > 0 and x > 3", {"semantics": ("agm",)}, [-1, -0.5, math.sqrt(10) - 1]),
        ("x > 0 and x > 3", {"semantics": ("gmsr", 0, 1)}, [-(2**0.5), -(0.5**0.5), 2]),
        ("x > 0 or x > 0 or x > 3", {"semantics": ("softmax", 0)}, [0, 1, 3]),
        (
            "F[0,$b] log(x) > 0",
            {"params": {"b": 0.25}, "semantics": ("logsumexp", 1)},
            np.log([1 + 2 / 4, 2 + 4 / 4, 4]),
        ),
        (
            "G[$a,inf] log(x) < 0",
            {"params": {"a": 1}, "semantics": ("logsumexp", 1, 2)},
            -np.log([1 / 2 + 2 + 4, 2 / 2 + 4, 4 / 2 + 4 / 2]),
        ),
    ],
)
def test_worked_examples(text, options, expected):
    np.testing.assert_allclose(trace(stlx.parse(text), {"x": [1, 2, 4]}, **options), expected)


def test_vectors_and_applied_functions():
    pos, data = stlx.signal("pos", dim=2), {"pos": [[4, 5], [1, 1]]}
    ball = stlx.inside_ball(pos, stlx.param("goal", dim=2), 2)
    assert trace(ball, data, params={"goal": [1, 1]}) == [-3, 2]
    assert trace(stlx.inside_box(pos, (0, 0), (3, 3)), data) == [-2, 1]
    assert trace(stlx.apply(lambda p: p.sum(-1), pos) > pos[1], data) == [4, 1]


@pytest.mark.parametrize(
    ("text", "x", "padding", "expected"),
    [
        ("x >= 0", [0], "last", True),
        ("not x > 0", [0], "last", True),
        ("not x > 0", [NAN], "last", False),
        ("true or x != 0", [NAN], "last", False),
        ("x >= inf", [INF], "last", True),
        ("not next x >= 0", [1], 0, True),
        ("not integral[0,1] x >= 0", [1, -1], "last", True),
    ],
)
def test_verdicts(text, x, padding, expected):
    assert satisfied(stlx.parse(text), {"x": x}, padding=padding) is expected


@pytest.mark.parametrize("padding", ["last", "truncate", -0.75])
def test_even_times_agree_with_a_step_and_signs_with_verdicts(padding):
    for seed in range(100):
        rng = random.Random(seed)
        phi, data = random_formula(rng, integral=False, step=0.1), random_data(rng, 7, nan=True)
        values = trace(phi, data, dt=0.1, padding=padding)
        timed = trace(phi, data, times=5 + 0.1 * np.arange(7), padding=padding)
        np.testing.assert_array_equal(timed, values, err_msg=str(phi))
        if values[0] != 0:
            assert satisfied(phi, data, dt=0.1, padding=padding) is (values[0] > 0)


@pytest.mark.parametrize("semantics", [("agm",), ("gmsr", 1e-8, 2)])
def test_the_sound_semantics_keep_the_sign(semantics):
    for seed in range(30):
        rng = random.Random(seed)
        phi, data = random_formula(rng, 2, integral=False), random_data(rng, 5, infinite=True)
        times = random_times(rng, 5)
        smooth, exact = (trace(phi, data, times=times, semantics=s) for s in (semantics, None))
        np.testing.assert_array_equal(np.sign(smooth), np.sign(exact), err_msg=str(phi))


def _nodes(**options):
    roots = [random_formula(random.Random(seed), **options) for seed in range(150)]
    return [node for root in roots for node in walk(root) if isinstance(node, Formula)]


def test_the_generator_reaches_every_operator():
    nodes = _nodes()
    worded = [with_new_words(random.Random(seed), f) for seed, f in enumerate(nodes[:50])]
    worded += [with_measures(random.Random(seed), f) for seed, f in enumerate(nodes[:50])]
    words = {node.operator.word for phi in [*nodes, *worded] for node in walk(phi, subformulas)}
    assert words == set(OPERATORS)
    bounds = [node.interval.fixed for node in nodes if node.interval and node.weight is None]
    assert len({(a == 0, b == INF) for a, b in bounds}) == 4


def test_the_generator_leaves_out_what_it_is_told_to():
    kinds = {node.operator.word for node in _nodes(past=False, future=False)}
    relations = {"<", "<=", ">", ">=", "==", "!="}
    assert kinds == {"true", "false", *relations, "not", "and", "or", "implies"}
    nodes = _nodes(past=False, unbounded=False)
    assert max(node.interval.fixed[1] for node in nodes if node.interval) < INF
