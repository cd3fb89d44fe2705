"""Whatever the bytes, the result is a consistent log or a `SignalError`."""

import io
import json
import sys
from collections import Counter

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stlx.cli import main
from stlx.errors import SignalError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
quick = settings(
    max_examples=300,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

NUMBERS = ["0", "1", "-2.5", "1,5", "1.234", "1e999", "9" * 19, "9" * 400, "1700000000.123456789"]
DATES = ["2024-01-02", "1/2/24", "0000-00-00", "23:59:59", "0:01", "2024-01-02T10:00+01:00"]
OTHERS = ["Increment", "X_Value", "Year", "1 2", "[1,2]", "0.5 sec", "07/25 24:00", "id"]
OTHERS += ["", " ", "time", "date", "ms", "x", "true", "n/a", '"', '""', '"a\nb"', "#", "é", "\r"]
HEADERS = [["time", "x"], ["date", "time", "x"], ["x"], ["", "t"], ["t", "x", "t", "y"]]
HEADERS += [["time", "name", "x"], ["Year", "Month", "Day", "x"], ["hour", "min", "x"]]
cells = st.sampled_from(NUMBERS + DATES + OTHERS)
options = st.fixed_dictionaries(
    {},
    optional={
        "time": st.sampled_from([False, "x"]),
        "hold": st.just(True),
        "sort": st.just(True),
        "dayfirst": st.booleans(),
        "decimal": st.sampled_from(".,"),
        "time_unit": st.sampled_from(["ns", "d"]),
        "clocks": st.booleans(),
        "pivot": st.just(("name", "x")),
    },
)


@st.composite
def tables(draw):
    header = draw(st.sampled_from(HEADERS))
    row = st.tuples(*(st.just(draw(cells)) | cells for _ in header))
    rows = [header, *draw(st.lists(row, min_size=1, max_size=6))]
    data = "\n".join(map(draw(st.sampled_from(",;\t ")).join, rows)).encode()
    cut = draw(st.integers(0, len(data)))
    return data[:cut] + draw(st.just(b"") | st.binary(max_size=2)) + data[cut:]


@st.composite
def tables_with_a_sound_clock(draw):
    """Most of `tables` are refused for their times, before any other cell is looked at."""
    values = draw(st.sampled_from([st.sampled_from(NUMBERS[:3]), cells]))
    rows = draw(st.lists(st.tuples(cells, values), min_size=1, max_size=6))
    lines = [["time", "name", "x"], *[[str(time), *row] for time, row in enumerate(rows)]]
    return "\n".join(map(draw(st.sampled_from(";\t")).join, lines)).encode()


@st.composite
def json_lines(draw):
    leaves = st.none() | st.booleans() | st.floats() | st.integers() | cells
    names = st.sampled_from(["t", "date", "name", "x", "", "a.b", "\ud800"])
    values = st.recursive(leaves, lambda v: st.lists(v) | st.dictionaries(names, v), max_leaves=4)
    rows = draw(st.lists(st.dictionaries(names, values), min_size=1, max_size=4))
    lines = [json.dumps({"time": time, **row}) for time, row in enumerate(rows)]
    data = "\n".join(lines).encode()
    return data[: draw(st.none() | st.integers(0, len(data)))]


def check_consistency(log):
    """It gives the number of signals that could be read."""
    lengths = []
    for name in log:
        try:
            values, times = log[name], log.times_of(name)
        except SignalError:
            continue
        lengths.append(len(values))
        if times is not None:
            assert len(times) == len(values)
            assert np.isfinite(times).all()
            assert (np.diff(times, prepend=0) >= 0).all()
    if log.times is not None:
        assert log.times[0] == 0
        assert set(lengths) <= {len(log.times)}
        assert log.label(-1)
    return len(lengths)


@pytest.mark.parametrize(
    ("contents", "least_share"),
    [(tables(), 0.1), (tables_with_a_sound_clock(), 0.4), (json_lines(), 0.5)],
    ids=["any table", "a sound clock", "json"],
)
def test_a_table_is_refused_or_consistent(read, contents, least_share):
    signals_read = []

    @settings(quick, max_examples=150)
    @given(contents, options)
    def check(content, chosen):
        try:
            log = read(content, **chosen)
        except SignalError:
            signals_read.append(0)
        else:
            signals_read.append(check_consistency(log))

    check()
    assert np.mean(np.array(signals_read) > 0) >= least_share


def test_any_bytes_alone_or_after_a_table(read):
    were_read = []

    @settings(quick, max_examples=100)
    @given(st.sampled_from([b"", b"time,x\n0,1\n"]), st.binary(), options)
    def check(start, content, chosen):
        try:
            log = read(start + content, **chosen)
        except SignalError:
            were_read.append(False)
        else:
            were_read.append(check_consistency(log) > 0)

    check()
    assert np.mean(were_read) >= 0.1


FLAGS = ["", "--hold", "--dt 1", "--clocks", "--pivot name x", "--time x"]


def test_no_command_has_an_internal_error(tmp_path, monkeypatch, capsys):
    path, formula = tmp_path / "log", "always (x > 0 implies once[0,1] x > 1)"
    commands = {"check": [formula, str(path)], "signals": [str(path)], "watch": [formula]}
    answered = Counter()

    @settings(quick, max_examples=200)
    @given(tables() | tables_with_a_sound_clock() | json_lines(), st.sampled_from(FLAGS))
    def check(content, flags):
        path.write_bytes(content)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        for command, words in commands.items():
            status = main([command, *words, *flags.split()])
            assert "internal error" not in capsys.readouterr().err
            answered[command] += status != 2

    check()
    assert min(answered.values()) >= 20, answered


@quick
@given(
    st.lists(st.tuples(*[st.none() | st.integers(-(10**7), 10**7)] * 2), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", ".")]),
    st.sampled_from(["", "Test 3, dry; 20 C\n", "# 1 2 3\n\n", "rate: 10\n"]),
    st.sampled_from(["{}", '"{}"', " {} "]),
)
def test_a_saved_table_reads_back(read, rows, marks, title, form):
    values = np.array([(time, *row) for time, row in enumerate(rows)], float) / 100
    lines = [["time", "x", "y"]]
    lines += [[f"{v:.2f}".replace("nan", "").replace(".", marks[1]) for v in row] for row in values]
    log = read(title + "\n".join(marks[0].join(map(form.format, line)) for line in lines))
    np.testing.assert_array_equal([log.times, log["x"], log["y"]], values.T)
