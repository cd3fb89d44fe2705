"""Text to formulas and back."""

import math
import operator
import pickle
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stlx
from stlx import parse
from stlx.syntax.words import MEANING
from tests.random_formulas import random_formula

x, y, z = stlx.signals("x y z")
f, g, h = x > 0, y > 0, z > 0
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


def spelled(template, spellings, formula):
    return [(template.format(spelling), formula) for spelling in spellings.split()]


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        *spelled("{} x > 0", "always alw G □", stlx.always(f)),
        *spelled("{}[1,2] x > 0", "eventually ev F ◇ F_", stlx.eventually(f, (1, 2))),
        *spelled("{}[1:inf] x > 0", "historically hist H", stlx.historically(f, (1, math.inf))),
        *spelled("{}(x > 0)", "once O", stlx.once(f)),
        *spelled("{} x > 0", "previous prev", stlx.previous(f)),
        *spelled("{} x > 0", "not ¬ ! ~", ~f),
        *spelled("x > 0 {} y > 0", "and ∧ & &&", f & g),
        *spelled("x > 0 {} y > 0", "or ∨ | ||", f | g),
        *spelled("x > 0 {} y > 0", "implies → -> =>", f.implies(g)),
        *spelled("x > 0 {} y > 0", "iff <->", f.iff(g)),
        *spelled("x > 0 {}[0,1] y > 0", "until U U_", stlx.until(f, g, (0, 1))),
        *spelled("x > 0 {} y > 0", "since S", stlx.since(f, g)),
        *spelled("x {} 1", "<= ≤", x <= 1),
        *spelled("x {} 1", ">= ≥", x >= 1),
        *spelled("x{}2 > 0", "** ^", x**2 > 0),
        *spelled("x > {}", "0.5 .5 5e-1 +0.05E1", x > 0.5),
        ("x > 0 until_exclusive y > 0", stlx.until(f, g, inclusive=False)),
        ("x > 0 since_exclusive y > 0", stlx.since(f, g, inclusive=False)),
        ("next x[t] > 0", stlx.next(f)),
        ("rise(x > 0) or fall(y > 0)", stlx.rise(f) | stlx.fall(g)),
        ("true and false", stlx.TRUE & stlx.FALSE),
        ("x == 1 or x != -inf", (x == 1) | (x != -math.inf)),
        ("integral[0,2; 2 * y] x > 0", stlx.integral(f, (0, 2), 2 * y)),
        ("G[$a, $b] x > 0", stlx.always(f, (stlx.param("a"), stlx.param("b")))),
        ("x[1] > $p[0]", x[1] > stlx.param("p")[0]),
        ("min(x, y, 1) < max(x, abs(y))", stlx.minimum(x, y, 1) < stlx.maximum(x, abs(y))),
        (
            "sqrt(exp(x)) > log(sin(cos(y)))",
            stlx.sqrt(stlx.exp(x)) > stlx.log(stlx.sin(stlx.cos(y))),
        ),
        ("norm(x, y) > 0", stlx.norm(x, y) > 0),
        ("1 < x <= 2", (x > 1) & (x <= 2)),
        ("x<-1", x < -1),
        ("x > 0  # a comment\n  and y > 0", f & g),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_spellings(text, formula):
    assert parse(text) == formula


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("x - y - z + 1 > 0", ((x - y) - z) + 1 > 0),
        ("x / y * z > x + y * z", (x / y) * z > x + (y * z)),
        ("-x^2 > 2^-y^z", -(x**2) > 2 ** (-(y**z))),
        ("not x > 0 until G y > 0", stlx.until(~f, stlx.always(g))),
        ("F x > 0 and y > 0", stlx.eventually(f) & g),
        ("x > 0 and y > 0 since z > 0", f & stlx.since(g, h)),
        ("x > 0 or y > 0 and z > 0", f | (g & h)),
        ("x > 0 or y > 0 implies z > 0", (f | g).implies(h)),
        ("x > 0 iff y > 0 implies z > 0", f.iff(g.implies(h))),
        ("not 0 < x < 1", ~(f & (x < 1))),
    ],
)
def test_precedence(text, formula):
    assert parse(text) == formula


def test_inclusive_is_for_every_until_and_since():
    expected = stlx.until(f, stlx.since(g, h, inclusive=False), inclusive=False)
    assert parse("x > 0 U (y > 0 S z > 0)", inclusive=False) == expected


@pytest.mark.parametrize("inclusive", [np.array([True, False]), pd.NA], ids=["array", "NA"])
def test_an_inclusive_that_is_neither_true_nor_false(inclusive):
    with pytest.raises(stlx.FormulaError, match="`inclusive` is True or False"):
        parse("x > 0 U y > 0", inclusive)
    assert parse("x > 0", inclusive) == f


@pytest.mark.parametrize("inclusive", [0, 1, None, "yes", np.False_, np.array([True])])
def test_inclusive_may_be_anything_with_a_truth_value(inclusive):
    assert parse("x > 0 U y > 0", inclusive) == stlx.until(f, g, inclusive=bool(inclusive))


@pytest.mark.parametrize(
    ("bound", "seconds"),
    [
        *[("3ns", 3e-9), ("5us", 5e-6), ("9 ms", 0.009), ("2s", 2), ("1.5min", 90)],
        *[("2h", 7200), ("1d", 86400), ("1h + 30min", 5400), ("max(2^3, sqrt(4)) / 2", 4)],
    ],
)
def test_bounds_are_worked_out_in_seconds(bound, seconds):
    assert parse(f"always[0, {bound}] x > 0") == stlx.always(f, (0, seconds))


@pytest.mark.parametrize("name", ["X", "Y", "Force", "Gear", "S1", "order", "min", "t", "a.b", "θ"])
def test_plain_names(name):
    assert parse(f"G {name} > 0").signals == {name}


@pytest.mark.parametrize("name", ["tanh", "tan", "sign", "atan2"])
def test_a_signal_may_have_the_name_of_a_function(name):
    s = stlx.signal(name)
    phi = stlx.always(stlx.atan2(s, stlx.tanh(s)) > s) & (s[0] < stlx.param(name))
    assert parse(f"G atan2({name}, tanh({name})) > {name} and {name}[0] < ${name}") == phi
    assert parse(str(phi)) == phi


def test_norm_of_a_name_is_of_a_vector():
    assert str(parse("norm(pos - $goal) < 1")) == "norm(pos - $goal) < 1"


@seeded
@given(st.text(min_size=1) | st.sampled_from([*MEANING, "Speed [km/h]", "G_", "a`b", "`"]))
def test_any_name_prints_and_parses(name):
    phi = stlx.always(stlx.signal(name) > stlx.param(name), (0, stlx.param(name)))
    assert parse(str(phi)) == phi


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("F > 0", 3, "backticks: `F`"),
        ("x > 0 and S > 1", 11, "backticks: `S`"),
        ("x > 0 and", 10, "ends too soon: expected a signal"),
        ("", 1, "ends too soon"),
        ("(x > 0", 7, "closing bracket"),
        ("x>0 -> y>0 -> z>0", 12, "ambiguous"),
        ("x>0 U y>0 S z>0", 11, "ambiguous"),
        ("x = 1", 3, "=="),
        ("engine speed > 1", 8, "backticks"),
        ("Speed [km/h] > 1", 10, "Unexpected '/'"),
        ("`x > 0", 1, "closing backtick"),
        ("x[t*2] > 0", 4, r"x\[t-1\]"),
        ("-x", 1, "Compare it"),
        ("x > 0 and y + 1", 7, r"`y \+ 1` is a number"),
        ("(x > 0) + 1 > 0", 9, "takes numbers"),
        ("sqr(x) > 0", 1, "Did you mean 'sqrt'"),
        ("min(x) > 0", 1, "two or more"),
        ("abs(x, y) > 0", 1, "one argument"),
        ("2x > 0", 2, r"needs \*"),
        ("x > 2s", 6, "interval's bounds"),
        ("x > 1e999", 5, "too large"),
        ("G[2,1] x > 0", 1, "0 <= a <= b"),
        ("G[0,1-2] x > 0", 1, "0 <= a <= b"),
        ("G[0,1/0] x > 0", 1, "no value"),
        ("G[0,y] x > 0", 1, r"\$b"),
        ("G[0,1;2] x > 0", 1, "Only integral"),
        ("G[0,1) x > 0", 2, r"\[a,b\]"),
        (None, 1, "must be a string"),
    ],
)
def test_errors_point_at_the_cause(text, column, message):
    with pytest.raises(stlx.ParseError, match=message) as caught:
        parse(text)
    assert (caught.value.line, caught.value.column) == (1, column)


def test_an_error_shows_its_line_with_a_caret_and_pickles():
    with pytest.raises(ValueError, match="line 2, column 7") as caught:
        parse("x > 0 and\n  y > ? or\nz > 0")
    assert str(caught.value).splitlines()[1:] == ["    y > ? or", "        ^"]
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "always (gap < 10 implies eventually[0,2] speed < 5)",
        "x > 0 iff rise(y > 0) and fall(z > 0)",
        "(not x > 0) until_exclusive[0.5,inf] integral[0,1; $w] (`a b` > 1e-09)",
        "x - (y - z) > (-2)^x / (y * z)",
    ],
)
def test_printing_adds_no_parentheses(text):
    assert str(parse(text)) == repr(parse(text)) == text


def test_random_formulas_parse_back():
    for seed in range(300):
        phi = random_formula(random.Random(seed), 4, step=0.1)
        assert parse(str(phi)) == phi


def _arithmetic(rng, depth, leaves):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(leaves)
    left = _arithmetic(rng, depth - 1, leaves)
    if rng.random() < 0.3:
        return rng.choice((operator.neg, abs, stlx.norm, stlx.sqrt, stlx.exp))(left)
    numbers = (2, -3, 0.1, -1e-30, 1e22, math.inf, -math.inf)
    right = rng.choice(numbers) if rng.random() < 0.4 else _arithmetic(rng, depth - 1, leaves)
    binary = (operator.add, operator.sub, operator.mul, operator.truediv, operator.pow)
    return rng.choice((*binary, stlx.minimum, stlx.norm))(*rng.sample([left, right], 2))


def test_random_arithmetic_parses_back():
    p = stlx.param("p")
    for seed in range(300):
        rng = random.Random(seed)
        left, right, weight = (_arithmetic(rng, 4, [x, y[0], p]) for _ in range(3))
        phi = stlx.integral(left < right, (0, _arithmetic(rng, 2, [p])), weight)
        assert parse(str(phi)) == phi


_FRAGMENTS = [
    *MEANING,
    *"()[],:;+-*/^$`#_.\n",
    *["x", "t", "0", "2s", "1e308", "$p", "x>0", "[0,1]", "[0]", "norm(", "min(", "rise("],
]


def _parses_back_or_is_refused(text):
    try:
        phi = parse(text)
    except stlx.StlxError as error:
        return str(error).endswith("^")
    return str(parse(str(phi))) == str(phi)


@seeded
@given(st.text() | st.lists(st.sampled_from(_FRAGMENTS), max_size=12).map(" ".join))
def test_any_text_parses_or_is_refused(text):
    assert _parses_back_or_is_refused(text)


@seeded
@given(st.integers(0, 999), st.integers(0, 999), st.integers(0, 4), st.sampled_from(_FRAGMENTS))
def test_a_damaged_formula_parses_or_is_refused(seed, place, cut, fragment):
    text = str(random_formula(random.Random(seed), 2))
    place %= len(text)
    assert _parses_back_or_is_refused(text[:place] + fragment + text[place + cut :])


@pytest.mark.parametrize("text", ["always (0,5) x > 0", "F(0, 2)(x > 0)", "x > 0 U (1,2) y > 0"])
def test_an_interval_in_round_brackets_is_not_taken_for_a_vector(text):
    with pytest.raises(stlx.ParseError, match=r"an interval is \[a,b\]"):
        stlx.parse(text)
