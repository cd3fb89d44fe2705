"""Whatever the bytes, the result is a consistent log or a `SignalError`."""

import io
import json
import sys
from contextlib import suppress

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
def json_lines(draw):
    leaves = st.none() | st.booleans() | st.floats() | st.integers() | cells
    names = st.sampled_from(["t", "date", "name", "x", "", "a.b", "\ud800"])
    values = st.recursive(leaves, lambda v: st.lists(v) | st.dictionaries(names, v), max_leaves=4)
    rows = draw(st.lists(st.dictionaries(names, values), min_size=1, max_size=4))
    lines = [json.dumps({"time": time, **row}) for time, row in enumerate(rows)]
    data = "\n".join(lines).encode()
    return data[: draw(st.none() | st.integers(0, len(data)))]


@quick
@given(tables() | json_lines() | st.binary(), options)
def test_any_bytes(read, content, chosen):
    try:
        log = read(content, **chosen)
    except SignalError:
        return
    for name in log:
        with suppress(SignalError):
            values, times = log[name], log.times_of(name)
            if times is not None:
                assert len(times) == len(values)
                assert np.isfinite(times).all()
                assert (np.diff(times, prepend=0) >= 0).all()
    if log.times is not None:
        assert log.times[0] == 0
        assert len({len(log[name]) for name in log if is_readable(log, name)}) <= 1
        assert log.label(-1)


def is_readable(log, name):
    with suppress(SignalError):
        return log[name] is not None
    return False


FLAGS = ["", "--hold", "--dt 1", "--clocks", "--pivot name x", "--time x"]


@settings(quick, max_examples=150)
@given(tables() | json_lines(), st.sampled_from(FLAGS))
def test_no_command_has_an_internal_error(tmp_path, monkeypatch, capsys, content, flags):
    (path := tmp_path / "log").write_bytes(content)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    formula = "always (x > 0 implies once[0,1] x > 1)"
    for words in ["check", formula, str(path)], ["signals", str(path)], ["watch", formula]:
        main([*words, *flags.split()])
        assert "internal error" not in capsys.readouterr().err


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
