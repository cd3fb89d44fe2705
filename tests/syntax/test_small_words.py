"""The text of measures and of the words that go with them, and the slips that text warns of."""

import datetime
import math
import warnings

import numpy as np
import pytest

import stlx
from stlx.semantics.measures import MEASURES

x, y, gear, mode = stlx.signals("x y gear mode")


def quietly(text):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return stlx.parse(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rms[-1min, 0](x) < 1", stlx.rms(x, (datetime.timedelta(minutes=-1), 0)) < 1),
        ("max[-inf,2](x) > max(x, y)", stlx.peak(x, (None, 2)) > stlx.maximum(x, y)),
        ("min[0,inf)(x) > 0", stlx.trough(x, (0, math.inf)) > 0),
        ("rises[-5:0](x) <= 3", stlx.rises(x, (-5, 0)) <= 3),
        ("latch(x, rise(y > 0)) > 0", stlx.latch(x, stlx.rise(y > 0)) > 0),
        ("where(x, 1, delta(y)) > 0", stlx.where(x, 1, stlx.delta(y)) > 0),
        ("changed(mode) or missing(x)", stlx.changed(mode) | stlx.missing(x)),
        (
            "at_least(2, x, y > 0, bit(gear, 3))",
            stlx.at_least(2, [stlx.holds(x), y > 0, stlx.bit(gear, 3)]),
        ),
        ("gear in (1, -2)", gear.isin(1, -2)),
        ("gear + 1 in (3,)", (gear + 1).isin(np.array([3]))),
        ('mode not in ("OFF", "FAULT")', ~mode.isin(["OFF", "FAULT"])),
        (
            "x % 2 * floor(y) < pi() / 4",
            x % 2 * stlx.floor(y) < stlx.parse("x < pi() / 4").operands[1],
        ),
        ("x & X (~x)", stlx.holds(x) & stlx.next(~stlx.holds(x))),
        ("X X x > 0", stlx.next(stlx.next(x > 0))),
        ("x > 0 W y > 0", stlx.weak_until(x > 0, y > 0)),
        ("x > 5 R[0,2] y > 0", stlx.release(x > 5, y > 0, (0, 2))),
    ],
)
def test_text_and_python_agree_and_print_back(text, expected):
    assert quietly(text) == expected == quietly(str(expected))
    assert expected._repr_latex_().count("{") == expected._repr_latex_().count("}")
    assert stlx.to_dot(expected).startswith("digraph")


def test_words_print_as_they_were_written():
    for text in 'mode not in ("A", "B")', "not missing(x)", "bit(x, 2)", "integral[0,5] (x < 3)":
        assert str(quietly(text)) == text
    assert stlx.parse("x < pi()") == (x < math.pi)


@pytest.mark.parametrize(
    "name", [*MEASURES, "in", "include", "X", "W", "R", "pi", "bit", "count", "at_least"]
)
def test_a_new_word_is_not_reserved(name):
    s = stlx.signal(name)
    for text, expected in {
        "always @ > @[t-1]": stlx.always(s > stlx.shift(s, -1)),
        "@[0] - 1 > 0": stlx.signal(name)[0] - 1 > 0,
        "@ and not @": stlx.holds(s) & ~stlx.holds(s),
        "@ until @": stlx.until(stlx.holds(s), stlx.holds(s)),
        "@ W @": stlx.weak_until(stlx.holds(s), stlx.holds(s)),
        "@ in (1, 2) or @ not in (3)": s.isin(1, 2) | ~s.isin(3),
    }.items():
        assert quietly(text.replace("@", name)) == expected == quietly(str(expected))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("count[-5,0](x) > 0", r"rises\[a,b\]\(f\)"),
        ("avg[-5,0](x) > 0", r"mean\[a,b\]"),
        ("sum[-5,0](x) > 0", r"area\[a,b\]"),
        ("duration[-5,0](x) > 0", r"total_time\[a,b\]"),
        ("last(x) > 0", r"latch\(x, f\)"),
        ("isnan(x)", r"Write missing\(x\)"),
        ("valid(x)", r"not missing\(x\)"),
        ("mean(x) > 0", r"mean needs a window, as in mean\[-5,0\]"),
        ("max(x) > 0", "two or more arguments, or a window"),
        ("age[-1,0](x) > 0", "takes no window"),
        ("mean[0,-5](x) > 0", r"past is negative"),
        ("mean[inf,inf](x) > 0", "some finite time"),
        ("mean[-$w,0](x) > 0", "two fixed numbers"),
        ("mean[-5,0] x > 0", r"expected '\('"),
        ("mean[-5,0](x > 0) > 0", "takes numbers"),
        ("duration(x + 1) > 0", "is a number, not a formula"),
        ("age(x + 1) > 0", r"duration\(not f\)"),
        ("mean[-5,0](x)", "is a number, not a formula"),
        ("at_least(3, x, y)", "from 1 to that of its formulas, 2"),
        ("at_least(1.5, x, y)", "a whole number"),
        ("bit(x, 0.5)", "from 0 to 52"),
        ("pi(1) > x", "takes no arguments"),
        ("always[0,duration(true)] x", "A bound is a number or a parameter"),
        ("sp == prev(sp)", r"delta\(x\) or changed\(x\)"),
        ("(x > 0) == (y > 0)", "write f iff g"),
        ("if p then q", "p implies q"),
        ("if x > 0 then y > 0", "p implies q"),
        ("if (x > 0) then y > 0", "p implies q"),
        ("always if p then q", "p implies q"),
    ],
)
def test_a_slip_gets_the_right_word(text, advice):
    with pytest.raises(stlx.ParseError, match=advice):
        stlx.parse(text)


def test_a_missing_signal_called_pi_names_the_number():
    with pytest.raises(stlx.SignalError, match=r"write pi\(\)"):
        stlx.parse("abs(x) < pi / 4").robustness({"x": [0]})


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("integral[0,9](power) < 5", r"`integral\[0,9\] \(power < 5\)`.*area\[a,b\]"),
        ("integral[0,5] x < 3", r"`integral\[0,5\] \(x < 3\)`"),
        ("(integral[0,inf) (x) * (y) < 3)", "area"),
        ("status & 4 != 0", r"two numbers.*bit\(status, 2\)"),
        ("prev(x) <= x", r"delta\(x\) or changed\(x\)"),
    ],
)
def test_a_probable_slip_is_warned_of(text, advice):
    with pytest.warns(stlx.StlxWarning, match=advice):
        stlx.parse(text)


def test_an_integral_that_is_plain_is_not():
    assert quietly("integral[0,5] x > 0") == stlx.integral(x > 0, (0, 5))
    assert quietly("integral[0,5; 2] ((x) < 3)") == stlx.integral(x < 3, (0, 5), 2)
    assert quietly("integral (duration(x) < 3)").robustness([1, 1]) == 5


def test_bind_gives_the_formula_that_the_numbers_would():
    text = "always[$a,$a + $b] scale(norm(p - $goal) < -$r + $goal[1], $w) until[0,$left] x > $left"
    params = {"a": 1, "b": np.float32(0.5), "goal": [3, 4], "r": 2, "w": 2.5, "unused": 0}
    bound = stlx.parse(text).bind(params)
    assert (
        str(bound)
        == "(always[1,1.5] scale(norm(p - (3, 4)) < -2 + 4, 2.5)) until[0,$left] x > $left"
    )
    assert stlx.parse(str(bound)) == bound
    data = {"p": np.arange(12.0).reshape(6, 2), "x": np.arange(6.0)}
    expected = stlx.parse(text).trace(data, params=params | {"left": 2})
    np.testing.assert_array_equal(bound.bind({"left": 2}).trace(data), expected)
    assert (
        str(stlx.parse("once[$a,$b] x").bind({"a": 3, "b": np.float32(0.1)}))
        == "once[3,3] holds(x)"
    )
    assert str(stlx.parse("once[0,$b] x").bind({"b": np.float32(0.1)})) == "once[0,0.1] holds(x)"


@pytest.mark.parametrize(
    ("text", "value", "advice"),
    [
        ("x > $p", [1, 2], "one number for 'p'"),
        ("x > $p", math.nan, "NaN"),
        ("once[$p,9] x", -1, "0 <= a <= b"),
        ("scale(x > 0, $p)", 0, "above 0"),
        ("x > $p[2]", [1, 2], "no number 2"),
    ],
)
def test_bind_checks_its_numbers(text, value, advice):
    with pytest.raises(stlx.StlxError, match=advice):
        stlx.parse(text).bind({"p": value})


@pytest.mark.parametrize("text", ["\0", "None", "mode"])
def test_any_text_can_be_looked_for_beside_changed(text):
    mode, data = stlx.signal("mode"), [text, "ON", text, text]
    phi = (mode == text) & stlx.changed(mode)
    expected = [-math.inf, -math.inf, math.inf, -math.inf]
    assert (mode == text).trace(data).tolist() == [math.inf, -math.inf, math.inf, math.inf]
    assert phi.trace(data).tolist() == expected
    monitor = stlx.Monitor(phi)
    assert [monitor.update({"mode": each})[0][1] for each in data] == expected
