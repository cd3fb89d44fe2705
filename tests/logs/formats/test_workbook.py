"""Workbooks: which sheet is the log, and what its cells mean."""

import datetime

import numpy as np
import pytest

from stlx import SignalError, StlxWarning, read_log
from tests.logs import writers

pytestmark = pytest.mark.filterwarnings("error::stlx.StlxWarning")
equal = np.testing.assert_array_equal
NAN = np.nan


def test_the_sheet_of_a_workbook(path):
    table = [["time", "x"], [0, 1.5], [1, 2]]
    writers.workbook(path, A=table, One=table[:2], B=[[], ["Title"], *table, [2, "oops"]])
    with pytest.raises(SignalError, match=r"several .* 'A', 'B' with sheet="):
        read_log(path)
    assert read_log(path, sheet="A", decimal=",")["x"].tolist() == [1.5, 2]
    with pytest.raises(SignalError, match="sheet 'B', line 6: 'oops'"):
        read_log(path, sheet="B")["x"]
    with pytest.raises(SignalError, match="no sheet 'C'"):
        read_log(path, sheet="C")


@pytest.mark.parametrize(
    "times",
    [
        [datetime.datetime(2024, 1, 31), datetime.datetime(2024, 1, 31, 0, 1, 30, 500_000)],
        [datetime.time(23, 59), datetime.time(0, 0, 30, 500_000)],
        [datetime.timedelta(hours=30), datetime.timedelta(hours=30, seconds=90.5)],
    ],
)
def test_the_cells_of_a_workbook(path, times):
    rows = [
        [None, "time", "on\n(flag)", "x"],
        [None, times[0], True, 1.234],
        [None, times[1], False],
    ]
    log = read_log(writers.workbook(path, A=rows))
    assert (log.times.tolist(), log["on (flag)"].tolist()) == ([0, 90.5], [1, 0])
    equal(log["x"], [1.234, NAN])


@pytest.mark.parametrize(
    ("number_format", "first", "steps"),
    [
        ("[h]:mm:ss", -90, [0, 60, 120]),
        ("[h]:mm:ss.0", -1.5, [0, 1, 2]),
        ("h:mm:ss", 86_399, [0, 1, 2]),
        ("h:mm:ss", 80_000, [0, 86_400, 200_000]),
        ("h:mm:ss.000", 36_000, [0, 0.0004, 0.0008]),
        ("[h]:mm:ss.000", 0, [0, 0.0004, 0.0008]),
        ("yyyy-mm-dd h:mm:ss.000", 45_000 * 86_400 + 36_000, [0, 0.0004, 0.0008]),
    ],
)
def test_a_time_is_the_number_that_is_stored(path, number_format, first, steps):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["time", "x"])
    for row, step in enumerate(steps, 2):
        book.active.append([(first + step) / 86_400, 1])
        book.active.cell(row, 1).number_format = number_format
    book.save(path)
    assert read_log(path).times.tolist() == pytest.approx(steps, abs=1e-9)


def test_a_longer_sheet_that_cannot_be_read_gets_a_warning(path):
    writers.workbook(path, Summary=[["time", "x"], [0, 1], [1, 2]], Run=[["x"], [1], [2], [3]])
    with pytest.warns(StlxWarning, match="read sheet 'Summary', and left out .* 'Run'"):
        read_log(path)
