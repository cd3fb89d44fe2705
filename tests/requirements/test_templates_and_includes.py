"""Definitions with arguments, and `include`."""

import os
import warnings

import pytest

import stlx
from stlx.requirements import templates

COMMON = """\
limit := 30
responds(p, q, d) := always (p implies eventually[0,d] q)
near(a, b) := abs(a - b) < 1  # A comment.
fast := speed > limit
"""


@pytest.fixture
def load(tmp_path):
    """It writes the files, and loads the first."""

    def written(text, **others):
        for name, content in {"main": text, **others}.items():
            path = tmp_path / f"{name.replace('__', '/')}.stl"
            path.parent.mkdir(exist_ok=True)
            path.write_text(content)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return stlx.load(tmp_path / "main.stl")

    return written


def test_an_argument_is_a_formula_an_expression_or_a_number(load):
    found = load(
        COMMON + "scaled(x, k) := k * x\n"
        "guarded(on, x) := on > 0 implies near(scaled(x, 2), limit)\n"
        "a := responds(fast, brake, 500ms)\n"
        "b := guarded(1, speed + 1)\n"
    )
    assert list(found) == ["fast", "a", "b"]
    assert found["a"] == stlx.parse("always (speed > 30 implies eventually[0,0.5] brake)")
    assert str(found["b"]) == "1 > 0 implies abs(2 * (speed + 1) - 30) < 1"


def test_an_argument_hides_a_name_only_within_its_definition(load):
    found = load(
        "p := x > 0\nf(p) := not p\ng(x) := f(x > 1) and p\na := g(y)\n"
        "abs(x) := -x\nb := abs(x) > 0"
    )
    assert (str(found["a"]), str(found["b"])) == ("not y > 1 and x > 0", "-x > 0")


@pytest.mark.parametrize(
    ("text", "advice", "line"),
    [
        ("f(p) := p\na := f(x, y)", "f takes one argument", 2),
        ("f(p) := p\na := f > 0", r"f takes arguments: f\(p\)", 2),
        ("a := f(x)\nf(p) := p", "used before its definition on line 2", 1),
        ("\nf(p) := f(p)\na := x", "used before its definition", 2),
        ("f(p) := p > late\nlate := 1\na := f(x)", "used before its definition", 1),
        ("f(p, p) := p", "different names", 1),
        ("f(always) := x", "keyword", 1),
        ("f(p) := p +\na := x", "ends too soon", 1),
        (
            "f(p) := p + 1\ng(p) := f(p)\na := g(x > 0) > 0",
            "In f, defined on line 1 of .*takes numbers",
            3,
        ),
        ("f(p) := p", "no requirement", 1),
    ],
)
def test_a_bad_definition_is_named_with_its_line(load, text, advice, line):
    with pytest.raises(stlx.ParseError, match=f"main.stl: .*{advice}") as caught:
        load(text)
    assert caught.value.line == line


def test_definitions_that_expand_exponentially_are_refused_before_they_are_built(load, monkeypatch):
    built = []
    monkeypatch.setattr(templates.FileBuilder, "build", lambda *call: built.append(call))
    lines = ["f0(x) := x", *[f"f{k + 1}(x) := f{k}(x + 1) * f{k}(x - 1)" for k in range(40)]]
    with pytest.raises(stlx.ParseError, match="more than the limit of 200,000"):
        load("\n".join([*lines, "a := f40(y) > 0"]))
    lines = ["f0(x) := x", *[f"f{k + 1}(x) := f{k}(x)" for k in range(2000)]]
    with pytest.raises(stlx.ParseError, match="deeper than 50"):
        load("\n".join(lines))
    assert not built


def test_all_uses_share_the_limit(load, monkeypatch):
    monkeypatch.setattr("stlx.requirements.native.Budget", lambda: templates.Budget(20))
    with pytest.raises(stlx.ParseError, match="more than the limit"):
        load("f(x) := x + 1 > 2\n" + "\n".join(f"a{k} := f(y)" for k in range(9)))


def test_an_include_gives_definitions_and_no_requirements(load, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path.parent)
    found = load(
        "include \"lib/brakes.stl\"  # Why not.\ninclude 'lib/common.stl'\n"
        "a := stops and near(x, limit)",
        lib__brakes='include "common.stl"\r\nstops := responds(fast, brake, 2)',
        lib__common=COMMON,
    )
    expected = "always (speed > 30 implies eventually[0,2] brake) and abs(x - 30) < 1"
    assert found == {"a": stlx.parse(expected)}
    assert load('include "lib/common.stl"\nalways fast') == {
        "always speed > 30": stlx.parse("always speed > 30")
    }


def test_a_signal_may_still_be_called_include(load):
    assert load('include := x > 0\na :=\n  include\nb := mode ==\n"A"')["a"] == stlx.parse("x > 0")
    assert load('a :=\ninclude == "yes"')["a"].signals == {"include"}


@pytest.mark.parametrize(
    ("others", "advice", "line"),
    [
        ({}, "main.stl: Cannot include .*other.stl': there is no such file", 2),
        ({"other": '\n\ninclude "main.stl"'}, "line 2 includes .*other.stl: .*includes itself", 3),
        ({"other": 'include "./other.stl"'}, "includes itself", 1),
        ({"other": "\n\n\nb := x >"}, "line 2 includes .*other.stl: The text ends too soon", 4),
        ({"other": "x > 0"}, "other.stl: This text has no name", 1),
        ({"other": "a := y > 0"}, "'a' is already defined in .*other.stl", 3),
        ({"other": "#" * 10**6}, "pass the limit of 1 MB", 2),
    ],
)
def test_a_bad_include_is_named_with_its_file_and_line(load, others, advice, line):
    with pytest.raises(stlx.ParseError, match=advice) as caught:
        load('# First.\ninclude "other.stl"\na := x > 0', **others)
    assert caught.value.line == line


def test_includes_have_a_limit_on_depth_and_take_only_plain_files(load, tmp_path):
    chain = {f"n{k}": f'include "n{k + 1}.stl"' for k in range(60)}
    with pytest.raises(stlx.ParseError, match="nested deeper than the limit of 50"):
        load('include "n0.stl"\na := x', **chain)
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with pytest.raises(stlx.ParseError, match="no such file"):
            load('include "pipe"\na := x')


def test_a_file_that_many_include_is_read_once(load):
    twice = {f"n{k}": f'include "n{k + 1}.stl"\ninclude "n{k + 1}.stl"' for k in range(40)}
    assert load('include "n0.stl"\na := x > k', **twice, n40="k := 2")["a"] == stlx.parse("x > 2")
