"""Requirements files in the syntax of stlx, and what all dialects share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stlx.errors import FormulaError, ParseError
from stlx.requirements import load, read_requirements
from stlx.syntax.parser import parse

DIALECTS = ("stlx", "rtamt", "breach")  # One for each grammar.
ROOT = Path(__file__).parents[2]


def test_the_example():
    assert list(load(ROOT / "examples/drive.stl").items()) == [
        ("speed_limit", parse("always speed < 30")),
        ("slows_when_close", parse("always (gap < 10 implies eventually[0,2] speed < 5)")),
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("b := y > 0\na := not b", {"b": "y > 0", "a": "not y > 0"}),
        ("_h := x > 0 or y > 0\na := _h and z > 0", {"a": "(x > 0 or y > 0) and z > 0"}),
        ("e := x - y\nk := -2\na := k * e < 1", {"a": "-2 * (x - y) < 1"}),
        ("w := 5\na := always[0,w] x > w", {"a": "always[0,5] x > 5"}),
        ("w := 300ms # why\na := always[0,w] x > 0", {"a": "always[0,0.3] x > 0"}),
        ("s := 2 min\na := always[1 s, s] x > 0", {"a": "always[1,120] x > 0"}),
        ("eps := 1\na := x < $eps + eps", {"a": "x < $eps + 1"}),
        ("  a :=\n x > 0 # b := 1\n\nand y > 0\n# end", {"a": "x > 0 and y > 0"}),
        ("`REQ #1 := ``` := `v # :=` > 0", {"REQ #1 := `": "`v # :=` > 0"}),
        ("`G` := x > 0\nR1.2 := G `G`", {"G": "x > 0", "R1.2": "always x > 0"}),
        ("a := x[t] > abs(y)\nt := 1\nabs := 2", {"a": "x > abs(y)"}),
        (" G x > 0\n", {"G x > 0": "always x > 0"}),
        ("# alone\nG x > 0", {"always x > 0": "always x > 0"}),
    ],
)
def test_reads(text, expected):
    wanted = [(name, parse(formula)) for name, formula in expected.items()]
    assert list(read_requirements(text).items()) == wanted


@pytest.mark.parametrize(
    ("text", "message", "line", "column"),
    [
        ("a := x > 0\n`a` := x > 1", "already defined on line 1", 2, 1),
        ("a := x > limit\nlimit := 3", "before its definition on line 2", 1, 10),
        ("a := always b\nb := x > 0", "before its definition on line 2", 1, 13),
        ("v := v * 3.6\na := v > 0", "rename the definition", 1, 6),
        ("a := x > 0\nb := x >\n# c\nc := x > 0", "ends too soon", 2, 9),
        ("a :=\nb := x > 0", "ends too soon", 1, 5),
        ("a := x > 0\nb := y ? 1", "Unexpected character", 2, 8),
        ("a := x > 0 b := x > 1", "starts a line", 1, 14),
        ("REQ-1 := x > 0", "backticks", 1, 7),
        ("F := x > 0", "keyword", 1, 1),
        ("# c\nx > 0\na := x > 1", "no name", 2, 1),
        ("w := 2 s + 1", "unit of time", 1, 8),
        ("w := 1e999 d", "too large", 1, 6),
        ("k := 3\n_a := x > k", "no requirement", 2, 12),
    ],
)
def test_errors_point_at_the_cause(tmp_path, text, message, line, column):
    path = tmp_path / "rules.stl"
    path.write_text(text)
    with pytest.raises(ParseError, match=message) as caught:
        load(path)
    assert (caught.value.line, caught.value.column) == (line, column)
    assert str(caught.value).startswith(f"{path}: ")
    assert str(caught.value).endswith(" " * (column + 1) + "^")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = tmp_path / "rules.stl"
    path.write_bytes(f"# é{newline}kühl := `T [°C]` < 5{newline}".encode(encoding))
    assert load(str(path)) == {"kühl": parse("`T [°C]` < 5")}


@pytest.mark.parametrize("path", ["absent.stl", ROOT, "a\0b", None, 0, "x > 0 and " * 100])
def test_what_is_not_a_file(path):
    with pytest.raises(FormulaError, match="Cannot read the requirements file"):
        load(path)


def test_unknown_dialect():
    with pytest.raises(FormulaError, match="Did you mean 'rtamt'"):
        read_requirements("x > 0", "RTAMT")


@pytest.mark.parametrize("dialect", [np.array(DIALECTS), np.array(["stlx"]), pd.NA, ["stlx"]])
def test_a_dialect_that_is_not_a_name(dialect):
    with pytest.raises(FormulaError, match="Unknown dialect"):
        load(ROOT / "examples/drive.stl", dialect)


def test_importing_does_not_import_the_parser_library():
    code = "import sys, stlx.requirements; print('lark' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).strip() == b"False"


@pytest.mark.parametrize("dialect", DIALECTS)
class TestLimits:
    @pytest.fixture
    def read(self, dialect):
        spelling = {"is": "=" if dialect == "rtamt" else ":="}
        spelling["x"] = "x[t]" if dialect == "breach" else "x"
        return lambda text: read_requirements(text % spelling, dialect)

    def test_an_empty_file(self, read):
        with pytest.raises(ParseError, match="no requirement"):
            read(" \n")

    @pytest.mark.parametrize("size", [1_000_001, 5_000_000])
    def test_a_long_file(self, tmp_path, dialect, size):
        (tmp_path / "long.stl").write_bytes(b" " * size)
        with pytest.raises(ParseError, match="1 MB"):
            load(tmp_path / "long.stl", dialect)

    @pytest.mark.parametrize(
        "text",
        [
            "not " * 201 + "%(x)s > 0",
            "not " * 200_000 + "%(x)s > 0",
            "(" * 400_000 + "%(x)s > 0" + ")" * 400_000,
            "-" * 900_000 + "%(x)s > 0",
            "a0 %(is)s %(x)s > 0" + "".join(f"\na{i + 1} %(is)s not a{i}" for i in range(300)),
        ],
        ids=["just over", "operators", "parentheses", "signs", "names"],
    )
    def test_deep_nesting(self, read, text):
        with pytest.raises(ParseError, match="limit of 200"):
            read(text)

    def test_nesting_within_the_limit(self, read):
        assert read("a %(is)s " + "always (" * 190 + "%(x)s > 0" + ")" * 190)["a"].depth == 190

    def test_a_long_chain(self, read):
        assert read("a %(is)s " + " and ".join(["%(x)s > 0"] * 3000))["a"].depth == 1

    def test_a_subformula_shared_through_40_levels(self, read):
        lines = (f"\na{i + 1} %(is)s (always a{i}) or not a{i}" for i in range(40))
        assert read("a0 %(is)s %(x)s > 0" + "".join(lines))["a40"].signals == {"x"}
