"""What the analysis says of a formula, and that a sweep of the parameter bears it out."""

import random

import numpy as np
import pytest

import stlx
from stlx.evaluation.inputs.options import checked_padding
from stlx.evaluation.times.clock import make_clock
from stlx.mining.monotony import trend_of
from stlx.semantics.spans import Span


def trend(phi, span=(1, 5), padding="last", times=None):
    phi = stlx.parse(phi) if isinstance(phi, str) else phi
    clock = make_clock(None, times, 0 if times is None else len(times))
    spans = {"p": Span(*span), "fixed": Span(-3, -2)}
    return trend_of(phi, spans, ["p"], clock, checked_padding(padding))


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("always x < $p", 1),
        ("not eventually x < $p", -1),
        ("x < $p implies y > $p", -1),
        ("x < $p until y > -$p", 1),
        ("x < $fixed * $p", -1),
        ("abs(x) * $p > y", 1),
        ("x^2 / $p < 1", 1),
        ("x < ($p - 6)^2", -1),
        ("x < ($p - 3)^3", 1),
        ("x < 0.5^$p", -1),
        ("x < sqrt($p) + log($p) + exp($p)", 1),
        ("x < min($p, y, 2)", 1),
        ("norm(x, $p) < 3", -1),
        ("$p == 7", 1),
        ("integral[0,3; -2] x < $p", -1),
        ("integral[0,$p] x^2 > 0", 1),
        ("eventually[0,$p] x > 0", 1),
        ("always[1,$p] x > 0", -1),
        ("always[$p,10] x > 0", 1),
        ("always[$p,inf] x > 0", 1),
        ("eventually[5 - $p, 5 + $p] x > 0", 1),
        ("historically[1.5,$p] x > 0", -1),
        ("x > 0 since[0,2 * $p] y > 0", 1),
    ],
)
def test_monotone(text, slope):
    assert trend(text).slopes == {"p": slope}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("abs(x - $p) < 1", "`abs(x - $p)` may rise or fall"),
        ("x * $p > 1", "`x * $p` may rise or fall"),
        ("x == $p", "may rise or fall"),
        ("x < 1 / ($p - 2)", "may rise or fall"),
        ("x < sqrt($p - 2)", "may rise or fall"),
        ("x < sin($p)", "may rise or fall"),
        ("x < $p and y > $p", "rises with it and another falls"),
        ("always[$p, $p + 2] x > 0", "rises with it and another falls"),
        ("integral[0,$p] x > 0", "may rise or fall"),
        ("always[$p,3] x > 0", "may start after its end"),
        ("always[0.5,$p - 0.5] x > 0", "between two samples"),
        ("once[$p,5.5] x > 0 and once[$p + 0.2,5.5] y > 0", "between two samples"),
    ],
)
def test_not_monotone(text, reason):
    assert reason in trend(text).slopes["p"]


def test_a_number_as_padding_enters_an_unbounded_window_late():
    assert "padding" in trend("always[$p,inf] x > 0", padding=-1).slopes["p"]
    assert trend("always[$p,inf] x > 0", padding=np.inf).slopes["p"] == 1
    assert trend("always[$p,9] x > 0", padding=-1).slopes["p"] == 1


def test_only_poles_and_unknown_functions_may_jump():
    p, x = stlx.param("p"), stlx.signal("x")
    assert trend(x < 1 / (p - 2)).may_jump
    assert trend(x < stlx.apply(np.floor, p)).may_jump
    assert not trend(stlx.apply(np.floor, x) < p / x + 1 / p).may_jump


def test_long_and_shared_formulas():
    x, p = stlx.signal("x"), stlx.param("p")
    chain = shared = x < p
    for k in range(3000):
        chain = chain & (x < p + k)
    for _ in range(40):
        shared = stlx.always(shared) | stlx.eventually(shared)
    assert trend(chain).slopes == trend(shared).slopes == {"p": 1}


def random_term(rng, depth):
    if depth == 0:
        return rng.choice(["x", "$p", "$p", "2", "(-1)", "0.5", "abs(y)"])
    a, b = random_term(rng, depth - 1), random_term(rng, rng.randrange(depth))
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "{} ^ {}", "{}^2", "{}^3", "-{}"]
    forms += ["abs({})", "sqrt({})", "log({})", "exp({})", "min({}, {})", "norm({}, {})"]
    return "(" + rng.choice(forms).format(a, b) + ")"


def random_formula(rng, depth):
    if depth == 0:
        relation = rng.choice(["<", ">", "==", "!="])
        return rng.choice(["x > 0", "y > 0", "x^2 > 0", f"{random_term(rng, 2)} {relation} 1"])
    low, high = rng.choice(["0", "1", "1.5", "6"]), rng.choice(["4", "4.5", "9", "20", "inf"])
    window = rng.choice([f"[{low},$p]", f"[$p,{high}]", "[9 - $p,9 + $p]", "[0,2]"])
    forms = [f"{word}{window} ({{}})" for word in ("always", "eventually", "integral")]
    forms += [f"{word}{window} ({{}})" for word in ("once", "historically")]
    forms += [f"({{}}) {word}{window} ({{}})" for word in ("until", "until_exclusive", "since")]
    forms += ["not ({})", "({}) implies ({})", "({}) and ({})", "next ({})"]
    return rng.choice(forms).format(random_formula(rng, depth - 1), random_formula(rng, 0))


@pytest.mark.parametrize("seed", range(4))
def test_a_sweep_never_contradicts_the_analysis(seed):
    rng, numbers, checked = random.Random(seed), np.random.default_rng(seed), 0
    for _ in range(400):
        phi = stlx.parse(random_formula(rng, rng.randrange(3)))
        span = rng.choice([(0, 4), (0.2, 4.4), (1.5, 9), (2, 3)])
        padding = rng.choice(["last", "truncate", -3.0, 3.0])
        times = rng.choice([None, np.cumsum(numbers.choice([0, 0.4, 1, 2.2], 8))])
        slope = trend(phi, span, padding, times).slopes.get("p")
        if isinstance(slope, int):
            data = dict(zip("xy", numbers.normal(size=(2, 6, 8)), strict=True))
            sweep = {"p": np.linspace(*span, 31)[:, None] * np.ones(6)}
            values = slope * phi.trace(data, params=sweep, padding=padding, times=times)
            falls = (values[1:] < values[:-1]) & ~np.isclose(values[1:], values[:-1])
            assert not falls.any(), (phi, span, padding, times)
            checked += 1
    assert checked > 80
