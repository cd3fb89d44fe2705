"""A long file is parsed a part at a time, and a command parses only the columns that it needs."""

import warnings

import numpy as np
import pytest

import stlx
from stlx.logs.options import ReadOptions
from stlx.logs.reader import read as read_logs
from stlx.logs.table import columns

TEXT = """time,whole,flag,late,note,stray
0,1,true,,"two
lines",1
1,2,false,,a,2
2,3.5,1,7,3,3
3,4,0,8,4,oops
4,,yes,9,b,5
"""


@pytest.mark.parametrize("signals", [None, ["whole"]])
@pytest.mark.parametrize("rows", [1, 2, 3, 100])
def test_parts_of_different_types_join(tmp_path, monkeypatch, rows, signals):
    monkeypatch.setattr(columns, "_ROWS_AT_ONCE", rows)
    path = tmp_path / "log.csv"
    path.write_text(TEXT)
    log = read_logs(path, ReadOptions(signals=signals))[None]
    np.testing.assert_array_equal(log.times, range(5))
    np.testing.assert_array_equal(log["whole"], [1, 2, 3.5, 4, np.nan])
    np.testing.assert_array_equal(log["flag"], [1, 0, 1, 0, 1])
    np.testing.assert_array_equal(log["late"], [np.nan, np.nan, 7, 8, 9])
    assert log["note"].tolist() == ["two\nlines", "a", "3", "4", "b"]
    with pytest.raises(stlx.SignalError, match="line 6: 'oops'"):
        log["stray"]


def test_a_formula_finds_a_column_in_any_letter_case(read):
    assert stlx.parse("SPEED > 1").robustness(read("time,Speed\n0,3\n1,4\n")) == 2


@pytest.mark.parametrize("signals", [None, ["x"]])
@pytest.mark.parametrize(
    ("cells", "times"),
    [
        ([f"170000000000000000{n}" if n else "" for n in (1, 2, 0, 4)], [0, 1e-9, 3e-9]),
        ([f"2024-01-31 10:00:0{n}" for n in ("0", "1", "2.5", "3")], [0, 1, 2.5, 3]),
        (['"0"', "1", '"2.5"', ""], [0, 1, 2.5]),
    ],
)
def test_times_that_change_between_parts(tmp_path, monkeypatch, cells, times, signals):
    monkeypatch.setattr(columns, "_ROWS_AT_ONCE", 2)
    path = tmp_path / "log.csv"
    path.write_text("y,time,x\n" + "".join(f"1,{cell},2\n" for cell in cells))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        log = read_logs(path, ReadOptions(signals=signals))[None]
    assert log.times.tolist() == times
