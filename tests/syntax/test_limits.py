"""Deep, long and shared formulas work without recursion, and what is past a limit is refused."""

import copy
import operator
import pickle
from functools import reduce

import pytest

import stlx
from stlx.syntax.node import MAX_TEXT, walk

x = stlx.signal("x")
f = x > 0
WRAPPERS = {
    "not": operator.invert,
    "always": lambda g: stlx.always(g, (0, 1)),
    "until": lambda g: stlx.until(f, g, (0, 1)),
    "implies": lambda g: g.implies(f),
    "and-or": lambda g: f | g if g.depth % 2 else f & g,
}


def nested(wrap, levels, core=f):
    return reduce(lambda inner, _: wrap(inner), range(levels), core)


def survives_copying(phi):
    return pickle.loads(pickle.dumps(phi)) == copy.deepcopy(phi) == phi


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_200_levels_work_and_201_are_refused(wrap):
    phi = nested(wrap, 200, nested(lambda e: 1 - 2 * e, 100, x) > 0)
    assert stlx.parse(str(phi)) == phi
    assert survives_copying(phi)
    assert phi.signals == {"x"}
    with pytest.raises(stlx.FormulaError, match="limit of 200"):
        wrap(phi)


@pytest.mark.parametrize(
    "text",
    [
        "G " * 201 + "x > 0",
        "(" * 10**5 + "x > 0" + ")" * 10**5,
        "!" * 10**5 + "x > 0",
        "-" * 10**5 + "x > 0",
        "abs(" * 10**5,
        "G[0,1]" * 10**5,
        *("x" + f"{link}x" * 150_000 for link in ("^", "*", ">0<->", ">0->", ">0 U ")),
    ],
    ids=lambda text: text[:12],
)
def test_deep_text_is_refused_without_reading_on(text):
    # Had the parser read a long text to its end, it would have complained of the question mark.
    with pytest.raises(stlx.ParseError, match="limit of 200"):
        stlx.parse(text + "?" * (len(text) > 1000))


def test_text_may_fill_one_megabyte_and_no_more():
    assert stlx.parse("x > 0".ljust(MAX_TEXT)) == f
    with pytest.raises(stlx.ParseError, match="1 MB"):
        stlx.parse("x > 0".ljust(MAX_TEXT + 1))


@pytest.mark.parametrize("token", ["1" * 10**5, "`" + "x" * 10**5, "x" * 10**5 + "(x)"], ids=len)
def test_the_message_about_a_huge_token_is_short(token):
    with pytest.raises(stlx.ParseError) as caught:
        stlx.parse(f"{token} > 0")
    assert len(str(caught.value)) < 500


def test_ten_thousand_conjuncts():
    conjuncts = [x > level for level in range(10_000)]
    phi = reduce(operator.and_, conjuncts)
    assert phi == stlx.all_of(conjuncts) == stlx.parse(str(phi))
    assert list(dict(phi._joined)) == conjuncts
    assert pickle.loads(pickle.dumps(phi)) == phi


def test_a_long_sum_is_not_nested():
    phi = sum(x * level for level in range(1000)) > 0
    assert stlx.parse(str(phi)) == phi


@pytest.mark.parametrize(
    "double", [lambda g: g & g, lambda g: stlx.next(g) | ~g, lambda g: g.iff(f)]
)
def test_a_subformula_shared_through_40_levels(double):
    phi = nested(double, 40)
    assert {phi} == {nested(double, 40)}
    assert len(walk(phi)) < 200
    assert survives_copying(phi)
    assert len(repr(phi)) <= 2000


def test_shared_conjuncts_are_counted_and_not_listed():
    assert dict(nested(lambda g: g & g, 40)._joined) == {f: 2**40}
