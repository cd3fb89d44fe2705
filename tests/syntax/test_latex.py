"""Formulas as mathematics in a notebook."""

import random
import re

import array_api_strict
import pytest

import stlx
from tests.random_formulas import random_formula


def short(node):
    """Without the fonts of one-letter signals and the sizing of brackets."""
    return re.sub(r"\\mathit\{(\w)\}|\\left(?!\w)|\\right(?!\w)", r"\1", node._repr_latex_())


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("G[0,2] F x >= 1", r"\Box_{[0,2]} \Diamond (x \geq 1)"),
        ("(x == 0 or true) and not false", r"(x = 0 \vee \top) \wedge \neg \bot"),
        ("x > 0 U[1,inf] y > 0", r"(x > 0) \;\mathcal{U}_{[1,\infty ]} (y > 0)"),
        ("integral[0,$b; y] x > 0", r"\sum_{[0,\mathsf{b}]} y \cdot (x > 0)"),
        ("integral x > 0", r"\sum (x > 0)"),
        ("((x + 1) / y)^(y - 1) > 2e-9", r"(\frac{x + 1}{y})^{y - 1} > 2 \times 10^{-9}"),
        ("abs(x[0]) < sqrt(norm(p))", r"|x_{0}| < \sqrt{\|p\|}"),
        ("rise(min(x, 1) > 0)", r"\operatorname{rise}(\min(x, 1) > 0)"),
    ],
)
def test_notation(text, latex):
    assert short(stlx.parse(text)) == f"${latex}$"


def test_names_are_escaped_and_never_taken_for_keywords():
    assert short(stlx.signal("and")) == r"$\mathit{and}$"
    assert short(stlx.signal("a_b %$}\\input\n")) == r"$\mathit{a\_b\ \%\$\}\backslash{}input\ }$"
    applied = stlx.apply(lambda *_: 0, stlx.signal("x"), array_api_strict.asarray(1.0))
    assert short(applied) == r"$\mathrm{\lt{}lambda\gt{}}(x, \langle\mathrm{Array}\rangle )$"


def test_random_formulas_are_balanced_and_hold_no_bare_words():
    for seed in range(100):
        latex = random_formula(random.Random(seed))._repr_latex_()
        assert latex.count("{") == latex.count("}")
        assert latex.count(r"\left(") == latex.count(r"\right)")
        assert not re.search(r"(?<![\\{a-zA-Z])[a-z]{2}", latex)


def test_a_huge_formula_falls_back_to_text():
    phi = stlx.signal("x") > 0
    for _ in range(40):
        phi &= phi
    assert phi._repr_latex_() is None
