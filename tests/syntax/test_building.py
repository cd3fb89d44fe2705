"""Formulas built in Python: structure, identity, and the errors on the way."""

import copy
import datetime
import math
import operator
import pickle
import random

import array_api_strict
import numpy as np
import pytest

import stlx
from stlx.syntax.formulas import subformulas
from tests.random_formulas import random_formula

x, y = stlx.signals("x y")
pos, eps = stlx.signal("pos", dim=2), stlx.param("eps")
f, g, h = x > 0, y > 0, x < y


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (5 < x, x > 5),  # noqa: SIM300
        (y <= x, x >= y),
        (x == y, y == x),
        (x > 1, x > 1.0),
        (x > 0, +x > -0.0),
        (np.float32(2) < x, x > np.array(2)),
        ((np.ones(2) - pos)[0] > 0, ([1, 1] - pos)[0] > 0),
        (pos[-1] > 0, [*pos][1] > 0),
        ((f & g) & h, f & (g & h)),
        (f | g | h, stlx.any_of(iter([f, g | h]))),
        (stlx.all_of([f]), f),
        (stlx.all_of([]), stlx.TRUE),
        (stlx.any_of([]), stlx.FALSE),
        (f.iff(g) & h, stlx.all_of([f.implies(g), g.implies(f), h])),
        (stlx.rise(f), f & ~stlx.previous(f)),
        (stlx.fall(f), stlx.rise(~f)),
        (stlx.always(f), stlx.always(f, (0, math.inf))),
        (stlx.once(f, [1, None]), stlx.once(f, np.array([1, np.inf]))),
        (stlx.always(f, (0, np.float32(0.3))), stlx.always(f, (0, 0.3))),
        (stlx.always(f, (0, datetime.timedelta(minutes=1))), stlx.always(f, (0, 60))),
        (stlx.always(f, (0, np.timedelta64(500, "ms"))), stlx.always(f, (0, 0.5))),
        (stlx.until(f, g), stlx.until(f, g, (0, math.inf), inclusive=True)),
        (stlx.integral(f), stlx.integral(f, weight=1)),
        (stlx.inside_ball(pos, (1, 2), eps), stlx.norm(pos - (1, 2)) <= eps),
        (
            stlx.inside_box(pos, 0, (1, 2)),
            (pos[0] >= 0) & (pos[0] <= 1) & (pos[1] >= 0) & (pos[1] <= 2),
        ),
        (stlx.apply(np.tanh, x) > 0, stlx.apply(np.tanh, x) > 0),
    ],
    ids=str,
)
def test_equal_structures_are_equal_and_hash_alike(one, other):
    assert one == other
    assert hash(one) == hash(other)


def test_different_structures_differ():
    windowed = (stlx.always, stlx.eventually, stlx.once, stlx.historically, stlx.integral)
    formulas = [
        *(f, ~f, ~~f, x >= 0, x < 0, x <= 0, x == 0, x != 0, stlx.param("x") > 0),
        *(x - y > 0, y - x > 0, pos[0] > 0, pos[1] > 0, stlx.TRUE, stlx.FALSE),
        *(f & g, g & f, f | g, f & f, f & f & f, f.implies(g), ~f | g, f.iff(g)),
        *(stlx.next(f), stlx.previous(f), stlx.integral(f, weight=2)),
        *(op(f, interval) for op in windowed for interval in (None, (0, 1), (1, 1), (0, eps))),
        *(op(f, g, None, inclusive) for op in (stlx.until, stlx.since) for inclusive in (0, 1)),
        *(stlx.apply(function, x) > 0 for function in (np.sin, np.cos)),
    ]
    assert len(set(formulas)) == len(formulas)
    assert f != "x > 0"


def test_a_junction_joins_its_own_kind_and_counts_repeats():
    both = f & g
    assert dict((both & (h & both))._joined) == {f: 2, g: 2, h: 1}
    assert subformulas((f | g) & h) == (f | g, h)
    assert [x.operator.word for x in subformulas(f.implies(g) | (g & h))] == ["implies", "and"]


def test_names():
    phi = stlx.integral(pos[0] > eps, (0, stlx.param("b")), weight=y)
    assert (phi.signals, phi.params) == ({"pos", "y"}, {"eps", "b"})
    assert type(phi.signals) is type(phi.params) is frozenset
    assert list(map(str, stlx.signals("a, b c"))) == ["a", "b", "c"]
    assert list(map(str, stlx.signals(["a b"]))) == ["`a b`"]


def test_a_frameworks_array_compares_by_identity():
    one, same_value = array_api_strict.asarray(1.0), array_api_strict.asarray(1.0)
    assert (x > one) == (x > one)
    assert (x > one) != (x > same_value)


def test_a_method_is_the_same_function_at_each_look_up():
    one, other = random.Random(), random.Random()
    assert (stlx.apply(one.gauss, x) > 0) == (stlx.apply(one.gauss, x) > 0)
    assert (stlx.apply(one.gauss, x) > 0) != (stlx.apply(other.gauss, x) > 0)


@pytest.mark.parametrize("node", [f, f & g, stlx.always(f), stlx.until(f, g), x], ids=str)
def test_immutable(node):
    for name in ("key", "anything", *node.__match_args__):
        with pytest.raises(AttributeError):
            setattr(node, name, None)
        with pytest.raises(AttributeError):
            delattr(node, name)


def test_expressions_are_not_hashable():
    with pytest.raises(TypeError, match="unhashable"):
        hash(x)


def test_pickles_and_copies():
    formulas = [random_formula(random.Random(seed)) for seed in range(50)]
    formulas.append(stlx.inside_ball(pos, (1, 2), stlx.apply(np.tanh, eps)))
    for phi in formulas:
        assert pickle.loads(pickle.dumps(phi)) == copy.deepcopy(phi) == copy.copy(phi) == phi


@pytest.mark.parametrize(
    "build",
    [lambda: 0 < x < 1, lambda: f and g, lambda: not f, lambda: x > 0 & y > 0, lambda: ~x],
)
def test_a_truth_value_is_a_type_error_that_shows_the_operators(build):
    with pytest.raises(TypeError, match=r"&.*\|.*~") as caught:
        build()
    assert isinstance(caught.value, stlx.StlxError)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: x > np.ones(3), "`params`.*`data`"),
        (lambda: np.ones((2, 2)) * pos, "`params`.*`data`"),
        (lambda: pos - np.ones(3), "`params`.*`data`"),
        (lambda: pos - array_api_strict.ones((2, 2)), r"\(2, 2\).*`params`.*`data`"),
        (lambda: pos + stlx.signal("v", dim=3), "different sizes"),
        (lambda: pos != 0, "some component or every one"),
        (lambda: stlx.parse("norm(v) > 0").operands[0].operands[0] > 0, "needs the size"),
        (lambda: pos[2], "has 2 components"),
        (lambda: pos[0.5], "one integer"),
        (lambda: (x + y)[0], "scalar"),
        (lambda: [*x], "dim="),
        (lambda: x + "1", "Expected a signal"),
        (lambda: x > "1", "without quotes"),
        (lambda: x + f, "the formula `x > 0`"),
        (lambda: x > math.nan, "NaN"),
        (lambda: x > 10**400, "too large"),
        (lambda: f & x, "Compare it"),
        (lambda: f | True, "stlx.TRUE"),
        (lambda: stlx.always("x > 0"), "stlx.parse"),
        (lambda: stlx.all_of(f), "iterable"),
        (lambda: stlx.always(f, 5), "pair"),
        (lambda: stlx.always(f, (2, 1)), "0 <= a <= b"),
        (lambda: stlx.always(f, (-1, 1)), "once, historically"),
        (lambda: stlx.always(f, (math.inf, math.inf)), "finite"),
        (lambda: stlx.always(f, (0, y)), "reads a signal"),
        (lambda: stlx.always(f, (0, np.timedelta64(1, "M"))), "in days"),
        (lambda: stlx.integral(f, weight=pos), "weight"),
        (lambda: stlx.signal(""), "name"),
        (lambda: stlx.signals(3), "'x y'"),
        (lambda: stlx.param("p", dim=0), "dim"),
        (lambda: stlx.apply(x, np.sin), "function"),
    ],
)
def test_errors_name_the_cause(build, message):
    with pytest.raises(stlx.FormulaError, match=message):
        build()


@pytest.mark.parametrize("misuse", [lambda x: (x > 0) + 1, lambda x: x // 2, np.sin])
def test_a_missing_operator_is_a_type_error(misuse):
    with pytest.raises(TypeError):
        misuse(stlx.signal("x"))


def test_an_error_of_an_applied_function_passes_through():
    with pytest.raises(ZeroDivisionError):
        (stlx.apply(lambda _: 1 / 0, stlx.signal("x")) > 0).trace([1.0])


def test_an_applied_function_must_itself_pickle():
    x = stlx.signal("x")
    phi = stlx.apply(np.tanh, x) > 0
    assert pickle.loads(pickle.dumps(phi)) == phi
    with pytest.raises((pickle.PicklingError, AttributeError, stlx.StlxError)):
        pickle.dumps(stlx.apply(lambda v: v, x) > 0)


def test_equal_formulas_have_equal_operands():
    left, right, flat = (f & g) & (h & f), f & (g & (h & f)), stlx.all_of([f, g, h, f])
    assert left == right == flat
    assert left.operands == right.operands == flat.operands == (f, g, h, f)
    assert ((f | g) & h).operands == (f | g, h)
    for _ in range(60):  # Written out, it would have 2**62 operands.
        left, right = left & left, right & right
    assert left.operands == right.operands == (f, g, h)


@pytest.mark.parametrize(
    "relation", [operator.le, operator.lt, operator.ge, operator.gt, operator.eq]
)
def test_a_comparison_of_vectors_holds_for_every_component(relation):
    rng = np.random.default_rng(0)
    matrix, limits, points = [rng.integers(-1, 2, shape) for shape in ((3, 2), 3, (200, 2))]
    p = stlx.signal("p", dim=2)
    for phi, left, right in [
        (relation(matrix @ p, limits), points @ matrix.T, limits),
        (relation(limits, matrix @ p), limits, points @ matrix.T),
        (relation(p, 0), points, 0),
        (relation(p, stlx.param("v", dim=2)), points, [1, 0]),
    ]:
        given = {"params": {"v": [1, 0]}} if phi.params else {}
        holds = relation(left, right).all(axis=1)
        np.testing.assert_array_equal(phi.satisfied({"p": points[:, None]}, **given), holds)
    polygon = matrix @ p <= limits
    margins = (limits - points @ matrix.T).min(axis=1)
    for phi in polygon, stlx.parse(str(polygon)):
        np.testing.assert_array_equal(phi.trace({"p": points}), margins)
    assert stlx.parse("p <= (1, 2)").robustness({"p": [[0.5, 1.75]]}) == 0.25
