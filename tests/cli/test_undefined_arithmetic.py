"""A NaN that arithmetic made is not blamed on missing data, by either command."""

import io
import sys
from pathlib import Path

import pytest

DIVISION = "always gap / v > -2"
ROOT = "always sqrt(x) < 3"


@pytest.fixture
def both(command, monkeypatch):
    """The outcomes of `stlx check` and of `stlx watch` on one log."""

    def run(formula, text):
        Path("log.csv").write_text(text)
        monkeypatch.setattr(sys, "stdin", io.StringIO(text))
        return command("check", formula, "log.csv"), command("watch", formula)

    return run


@pytest.mark.parametrize(
    ("formula", "text", "cause", "safe"),
    [
        (DIVISION, "t,v,gap\n0,0,0\n1,2,10\n2,4,10\n", "gap / v is NaN", "gap / max(v, 1)"),
        (ROOT, "t,x\n0,-1\n1,1\n2,4\n", "sqrt(x) is NaN", "sqrt(max(x, 0))"),
    ],
)
def test_the_arithmetic_and_a_safe_spelling_are_named(both, formula, text, cause, safe):
    checked, watched = both(formula, text)
    for status, out, error in checked, watched:
        assert (status, error) == (2, "")
        assert cause in out
        assert f"a safe spelling is {safe}" in out
        assert "missing" not in out
        assert "--hold" not in out
    assert watched.out.startswith("undefined arithmetic starts at 0 (")
    assert watched.out.endswith("unknown for undefined arithmetic, with 0 violations\n")
    mended = formula.replace(cause.removesuffix(" is NaN"), safe)
    assert [outcome.status for outcome in both(mended, text)] == [0, 0]


@pytest.mark.parametrize(
    ("formula", "text", "signal"),
    [(DIVISION, "t,v,gap\n0,2,\n1,2,10\n2,4,10\n", "gap"), (ROOT, "t,x\n0,\n1,1\n2,4\n", "x")],
)
def test_an_empty_cell_is_still_missing(both, formula, text, signal):
    checked, watched = both(formula, text)
    assert (checked.status, watched.status) == (2, 2)
    assert f"at 0 ({signal} is missing" in checked.out
    assert "a missing value was read; --hold" in checked.out
    assert "safe spelling" not in checked.out
    assert watched.out.splitlines() == [
        "missing data starts at 0",
        "missing data ends at 1 (1 sample)",
        "unknown for missing data, with 0 violations",
    ]


def test_a_false_guard_shields_it(both):
    outcomes = both("always (v > 1 implies gap / v > 2)", "t,v,gap\n0,0,0\n1,2,10\n")
    assert [each.status for each in outcomes] == [0, 0]
