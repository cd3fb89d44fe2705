"""Whatever the bytes, the result is a consistent log or a `SignalError`."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stlx.errors import SignalError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
quick = settings(
    max_examples=200,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

NUMBERS = ["0", "1", "-2.5", "1,5", "1.234", "1e999", "9" * 19, "9" * 400, "1700000000.123456789"]
DATES = ["2024-01-02", "1/2/24", "0000-00-00", "23:59:59", "0:01", "2024-01-02T10:00+01:00"]
OTHERS = ["", " ", "time", "date", "ms", "x", "true", "n/a", '"', '""', '"a\nb"', "#", "é", "\r"]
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
    },
)


@st.composite
def tables(draw):
    header = draw(st.sampled_from([["time", "x"], ["date", "time", "x"], ["x"], ["", "t"]]))
    row = st.tuples(*(st.just(draw(cells)) | cells for _ in header))
    rows = [header, *draw(st.lists(row, min_size=1, max_size=6))]
    data = "\n".join(map(draw(st.sampled_from(",;\t ")).join, rows)).encode()
    cut = draw(st.integers(0, len(data)))
    return data[:cut] + draw(st.just(b"") | st.binary(max_size=2)) + data[cut:]


@quick
@given(tables() | st.binary(), options)
def test_any_bytes(read, content, chosen):
    try:
        log = read(content, **chosen)
    except SignalError:
        return
    lengths = set()
    for name in log:
        with suppress(SignalError):
            lengths.add(len(log[name]))
    if log.times is not None:
        lengths.add(len(log.times))
        assert log.times[0] == 0
        assert np.isfinite(log.times).all()
        assert (np.diff(log.times) >= 0).all()
    assert len(lengths) <= 1
    assert log.label(-1)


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
