"""Whatever the text, a reader gives formulas or a ParseError that points into it."""

import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stlx.errors import ParseError
from stlx.requirements import load, read_requirements
from stlx.syntax.formulas import Formula

DIALECTS = ("stlx", "rtamt", "breach")  # One for each grammar.
VALID = {
    "stlx": "w := 2 s # c\ne := abs(x - 1) ^ 2\n_h := e > $k\n`a b` := G[0,w](_h -> y[0]<1 U _h)",
    "rtamt": "specification T from m import M input M x const int w = -2 const int v = 3 // c\n"
    "h = pow(x.a, 2) - w > 1 / y; out = G[0:v ms](rise(h) -> X h W[1,2] !y xor h S h)",
    "breach": "signal x, y\nparam w = 2, k = -1/4 # c\nh := min(x[t], k) .^ 2 > j\n"
    "a := alw_[0, w - k] (h => not y[t] until_[1 w] h or ev h until true)",
}
PIECES = {
    dialect: re.findall(r"\w+\[t\]|\w+|:=|[-=]>|\s+|.", text) for dialect, text in VALID.items()
}
SPARE = sorted({"", "0", "1e999", "1e308", "inf", "\0", "é", "²", "/*"}.union(*PIECES.values()))
EDITS = st.lists(
    st.tuples(st.integers(0, 200), st.integers(0, 3), st.sampled_from(SPARE)), max_size=3
)
seeded = settings(
    max_examples=300,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


def outcome(read, source, dialect):
    try:
        return read(source, dialect)
    except ParseError as error:
        return error


def check(result):
    if isinstance(result, ParseError):
        _, text, position = result.args
        assert 0 <= position <= len(text)
        assert str(result).endswith("^")
    else:
        assert {type(name) for name in result} == {str}
        assert all(isinstance(formula, Formula) for formula in result.values())


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_files_to_damage_are_valid(dialect):
    assert read_requirements(VALID[dialect], dialect)


@pytest.mark.parametrize("dialect", DIALECTS)
@seeded
@given(edits=EDITS)
def test_damaged_files(dialect, edits):
    pieces = list(PIECES[dialect])
    for at, removed, piece in edits:
        at %= len(pieces)
        pieces[at : at + removed] = [piece]
    check(outcome(read_requirements, "".join(pieces), dialect))


@seeded
@given(content=st.binary(max_size=30), dialect=st.sampled_from(DIALECTS))
def test_any_bytes(tmp_path, content, dialect):
    (tmp_path / "any.stl").write_bytes(content)
    check(outcome(load, tmp_path / "any.stl", dialect))
