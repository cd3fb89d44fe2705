"""A long text's depth is measured before it is parsed, and never as more than it is."""

import random

import pytest

import stlx
from stlx.requirements import read_requirements
from stlx.syntax import limits
from stlx.syntax.node import walk

DIALECTS = ("stlx", "rtamt", "breach")  # One for each grammar.
SIGNAL = {"stlx": "x", "rtamt": "x", "breach": "x[t]"}
DEFINES = {"stlx": ":=", "rtamt": "=", "breach": ":="}
SHARED = ["{f} and {f}", "{f} or {f}", "not {f}", "({f})", "always {f}", "{f} until {f}", "{p}"]
FORMULAS = {
    "stlx": ["{f} iff {f}", "{f} -> {f}", "rise({f})", "F[0, 1h + 2s] {f}", "{e} < {e} < {e}"],
    "rtamt": ["{f} xor {f}", "{f} -> {f}", "fall({f})", "{f} unless[0,2s] {f}", "{f} S {f}"],
    "breach": ["{f} => {f}", "ev_[0 1] {f}", "{f} until_[0,1] {f}", "true"],
}
ARITHMETIC = ["{e} + {e}", "{e} - {e}", "{e} * {e}", "- {e}", "+ {e}", "({e})", "abs({e})", "2"]
POWERS = {"stlx": ["{e}^{e}", "max({e}, {e})"], "rtamt": ["pow({e}, {e})"], "breach": ["{e}^{e}"]}


def random_text(rng, dialect, names, kind="f", size=4):
    if kind == "p":
        shape = "{e} > {e}"
    elif kind == "f":
        shape = rng.choice(SHARED + FORMULAS[dialect] if size else ["{p}", *names])
    else:
        shape = rng.choice(ARITHMETIC + POWERS[dialect] if size else ["2", SIGNAL[dialect]])
    first, *rest = shape.split("{")
    smaller = max(size - 1, 0) if kind != "p" else rng.randrange(5)
    return first + "".join(random_text(rng, dialect, names, r[0], smaller) + r[2:] for r in rest)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_measure_refuses_nothing_within_the_limit(monkeypatch, dialect):
    rng, accepted = random.Random(0), 0
    monkeypatch.setattr(limits, "_QUICKLY_PARSED", 0)
    for _ in range(200):
        first, second = random_text(rng, dialect, []), random_text(rng, dialect, ["a"])
        text = f"a {DEFINES[dialect]} {first}\nb {DEFINES[dialect]} {second}"
        monkeypatch.setattr(limits, "MAX_DEPTH", 200)
        try:
            formulas = read_requirements(text, dialect)
        except stlx.ParseError:
            continue
        depth = max(node.depth for phi in formulas.values() for node in walk(phi))
        monkeypatch.setattr(limits, "MAX_DEPTH", depth)
        assert read_requirements(text, dialect) == formulas
        accepted += 1
    assert accepted > 50


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("levels", [200, 201])
@pytest.mark.parametrize("shape", ["prefixes", "brackets", "product", "signs", "names"])
def test_depth_after_a_long_shallow_text(dialect, levels, shape):
    x, defines = SIGNAL[dialect], DEFINES[dialect]
    names = "".join(f"\nn{n + 1} {defines} not n{n}" for n in range(levels))
    deep = {
        "prefixes": "not " * levels + f"{x} > 0",
        "brackets": f"{x} > 0 until (" * levels + f"{x} > 0" + ")" * levels,
        "product": x + " * 2" * levels + " > 0",
        "signs": "- " * levels + f"{x} > 0",
        "names": f"{x} > 0{names}",
    }[shape]
    text = f"wide {defines} {f'{x} > 0 and ' * 600}true\nn0 {defines} {deep}"
    if levels == 200:
        assert "n0" in read_requirements(text, dialect)
        return
    # Had it built the formulas, it would have complained of the unknown function.
    with pytest.raises(stlx.ParseError, match="limit of 200"):
        read_requirements(f"early {defines} unknown({x}) > 0\n{text}", dialect)
