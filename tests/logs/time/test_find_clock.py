"""Finding the header and the clock of tables as instruments write them."""

import numpy as np
import pytest

from stlx import SignalError, StlxWarning

pytestmark = pytest.mark.filterwarnings("error::stlx.StlxWarning")

LABVIEW = """LabVIEW Measurement\t
Separator\tTab
Date\t2024/01/31
Time\t09:18:09,7
***End_of_Header***\t
\t
Channels\t2\t\t
Samples\t3\t3\t
X_Dimension\tTime\tTime\t
X0\t0,0E+0\t0,0E+0\t
Delta_X\t2,5E-1\t2,5E-1\t
***End_of_Header***\t\t\t
X_Value\tx\ty\tComment
{}\t1,0\t0,5
{}\t2,0\t0,5\tsensor moved
{}\t9,0\t0,5
"""
TEKTRONIX = """Record Length,3,Points,-2.5e-01,1,
Sample Interval,2.5e-01,s,0.0,2,
Source,x,,2.5e-01,9,
"""
DAY = 86400

# Each has the signal `x` = 1, 2, 9 at these times.
TABLES = {
    "parts of a date": (
        "Year,Month,Day,Hour,Minute,Second,x\n2024,2,28,23,59,0,1\n2024,2,29,0,0,0,2\n"
        "2024,3,1,0,0,0.5,9\n",
        [0, 60, DAY + 60.5],
    ),
    "parts in any order": (
        "x,day,month,year\n1,31,12,2023\n2,1,1,2024\n9,2,1,2024\n",
        [0, DAY, 2 * DAY],
    ),
    "day of the year": ("YEAR,DOY,HR,x\n2023,365,23,1\n2024,1,0,2\n2024,2,0,9\n", [0, 3600, 90000]),
    "parts past midnight": ("Hour,Minute,Second,x\n23,59,59,1\n0,0,0,2\n0,1,0,9\n", [0, 1, 61]),
    "minutes and seconds": ("min,sec,ms,x\n59,59,0,1\n60,0,0,2\n60,0,250,9\n", [0, 1, 1.25]),
    "a date and parts": (
        "Date,Hour,x\n2024-01-01,1,1\n2024-01-01,2,2\n2024-01-03,1,9\n",
        [0, 3600, 2 * DAY],
    ),
    "parts and a time": (
        "Year,Month,Day,Time,x\n2024,1,1,10:00,1\n2024,1,1,10:01,2\n2024,1,3,10:00,9\n",
        [0, 60, 2 * DAY],
    ),
    "elapsed, from below 0": ("time,x\n-0:01:00.5,1\n-0:00:00.5,2\n0:00:30,9\n", [0, 60, 90.5]),
    "wide AM and PM": ("time,x\n11:59:59  AM,1\n12:00:00  PM,2\n01:00:00  PM,9\n", [0, 1, 3601]),
    "numbers as names": ("x-axis,1,x\nsecond,Volt,Volt\n0,5,1\n1,5,2\n3,5,9\n", [0, 1, 3]),
    "settings on the left": (
        "Points,3,,Source,A,x\nRange,2,,Second,Volt,Volt\nGain,2,,0,5,1\n,,,1,5,2\n,,,3,5,9\n",
        [0, 1, 3],
    ),
    "one duration twice": ("seconds,minutes,x\n0,0,1\n60,1,2\n90,1.5,9\n", [0, 60, 90]),
    "a least value": (
        "year,month,day,hour,min,max,x\n"
        + "2024,1,1,0,9,9,1\n2024,1,1,1,3,9,2\n2024,1,1,2,1,9,9\n",
        [0, 3600, 7200],
    ),
    "dates beside a year": (
        "when,year,month,x\n2024-01-01,2024,1,1\n2024-01-02,2024,1,2\n2024-01-03,2024,1,9\n",
        [0, DAY, 2 * DAY],
    ),
    "dates beside a day": ("when,day,x\n10:00,1,1\n10:01,2,2\n10:02,3,9\n", [0, 60, 120]),
    "dates beside hours": (
        "date,hours,x\n2024-01-01,8,1\n2024-01-02,4,2\n2024-01-03,8,9\n",
        [0, DAY, 2 * DAY],
    ),
    "spaces in names and dates": (
        "Local time\tx\n2024-01-01 10:00\t1\n2024-01-01 10:01\t2\n2024-01-01 10:02\t9\n",
        [0, 60, 120],
    ),
    "PhysioNet": ("'sample interval','x'\n'0.008 sec','mmHg'\n0,1\n1,2\n3,9\n", [0, 0.008, 0.024]),
    "quoted times": (
        "'Elapsed time','x'\n'hh:mm:ss.mmm','mV'\n'0:00.000',1\n'0:00.008',2\n'1:00.000',9\n",
        [0, 0.008, 60],
    ),
    "EnergyPlus": (
        "Date/Time,x\n 07/25  23:00:00,1\n 07/25  24:00:00,2\n 07/26  01:00:00,9\n",
        [0, 3600, 7200],
    ),
    "a new year": ("Date/Time,x\n12/31 23:00,1\n12/31 24:00,2\n01/01 01:00,9\n", [0, 3600, 7200]),
    "no leap day": (
        "Date/Time,x\n02/28 00:00,1\n03/01 00:00,2\n03/02 00:00,9\n",
        [0, DAY, 2 * DAY],
    ),
    "a leap day": ("Date/Time,x\n02/28 00:00,1\n02/29 00:00,2\n03/01 00:00,9\n", [0, DAY, 2 * DAY]),
    "Rigol": (
        "X,x,Start,Increment,\nSequence,Volt,-3e-07,5e-10\n0,1,\n1,2,\n2,9,\n",
        [0, 5e-10, 1e-9],
    ),
    "a unit of time": ("X,x,\nSecond,Volt,\n-0.5,1,\n0,2,\n1,9,\n", [0, 0.5, 1.5]),
    "Tektronix": (TEKTRONIX, [0, 0.25, 0.5]),
    "a header beside settings": (
        "Record Length,3,,Time,x\nSource,CH1,,0,1\n,,,1,2\n,,,2,9\n",
        [0, 1, 2],
    ),
    "LabVIEW": (LABVIEW.format("", "", ""), [0, 0.25, 0.5]),
    "LabVIEW with times": (LABVIEW.format("0,0", "0,3", "0,7"), [0, 0.3, 0.7]),
    "a step in a setting": ("Sample interval (ms),20\nx,y\n1,0\n2,0\n9,0\n", [0, 0.02, 0.04]),
    "a rate in a comment": ("# Sample rate: 2 kHz\nx,y\n1,0\n2,0\n9,0\n", [0, 5e-4, 1e-3]),
    "settings in numbers": ("Lat,Lon\n40,-108\ntime,x\n0,1\n1,2\n2,9\n", [0, 1, 2]),
    "settings with a time": (
        "Time,Operator\n10:00,3\ntime,x\n0,1\n1,2\n2,9\n",
        [0, 1, 2],
    ),
    "a constant date": (
        "time,made,x\n" + "0,2024-01-01 10:00,1\n1,2024-01-01 10:00,2\n2,2024-01-01 10:00,9\n",
        [0, 1, 2],
    ),
    "one day": ("date,x,run_time\n2024-01-01,1,0\n2024-01-01,2,1\n2024-01-01,9,2\n", [0, 1, 2]),
    "a measured time": ("time,time_to_collision,x\n0,0.1,1\n1,0.5,2\n2,0.9,9\n", [0, 1, 2]),
    "dates and a measured time": (
        "when,response_time,x\n10:00:00,0.1,1\n10:00:01,0.2,2\n10:00:02,1.9,9\n",
        [0, 1, 2],
    ),
    "dates that agree": (
        "time,when,x\n0,2024-01-01 10:00:00,1\n0.5,2024-01-01 10:00:00,2\n"
        "1.5,2024-01-01 10:00:01,9\n",
        [0, 0.5, 1.5],
    ),
    "finer than the dates": (
        "When,Test Time (sec),x\n2024-01-01 10:00:00,5,1\n"
        "2024-01-01 10:00:10,15.06,2\n2024-01-01 10:00:13,18.06,9\n",
        [0, 10.06, 13.06],
    ),
}
WINCC = (
    "Name;TimeString;x;Time_ms\np;13.03.2026 10:00:00;1;46094416666,6667\n"
    "p;13.03.2026 10:00:10;2;46094416782,4074\np;13.03.2026 10:00:20;9;46094416898,1481\n"
)
# The times, and the column that gives others.
DOUBTFUL = {
    "WinCC": (WINCC, [0, 10, 20], "Time_ms"),
    "two numbers": ("time,x,timestamp\n0,1,0\n1,2,1000\n2,9,2000\n", [0, 1, 2], "timestamp"),
    "dates first": ("timestamp,x,t\n10:00:00,1,0\n10:00:05,2,1\n10:00:09,9,2\n", [0, 5, 9], "t"),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_clock_of_a_table(read, name):
    content, times = TABLES[name]
    log = read(content)
    assert (log.times.tolist(), log["x"].tolist()) == (times, [1, 2, 9])


@pytest.mark.parametrize("name", DOUBTFUL)
def test_two_clocks_that_disagree_get_a_warning_that_the_option_settles(read, name):
    content, times, other = DOUBTFUL[name]
    with pytest.warns(StlxWarning, match=f"column '{other}' spans .*--time"):
        log = read(content)
    assert log.times.tolist() == read(content, log.time_column).times.tolist() == times
    assert read(content, other).times.tolist() != times


def test_dates_whose_order_is_open_still_show_a_clock_to_be_wrong(read):
    content = WINCC.replace("13.03", "01.03", 2).replace("13.03", "02.03")
    with pytest.raises(SignalError, match="--dayfirst"):
        read(content)


def test_a_date_that_is_missing_does_not_hand_the_clock_to_the_other_column(read):
    with pytest.warns(StlxWarning) as caught:
        assert read(WINCC.replace("13.03.2026 10:00:10", "")).times.tolist() == [0, 20]
    assert len(caught) == 2  # For the choice, and for the row that is left out.


def test_a_stopwatch_that_is_reset_gives_way_to_dates(read):
    rows = [f"{t},2024-01-01 10:00:{s:02},1\n" for t, s in ((0, 0), (5, 5), (0, 10), (5, 15))]
    with pytest.warns(StlxWarning, match="taken from column 'when'"):
        assert read("time,when,x\n" + "".join(rows)).times.tolist() == [0, 5, 10, 15]


def test_a_finer_clock_gives_way_if_a_row_far_down_goes_back(read):
    seconds = np.arange(1000) + 0.25 * (np.arange(1000) % 2)
    seconds[702] = 0
    rows = [f"2024-01-01 10:{k // 60:02}:{k % 60:02},{s}\n" for k, s in enumerate(seconds)]
    assert read("when,test_time\n" + "".join(rows)).time_column == "when"


def test_settings_as_wide_as_the_table_are_not_its_header(read):
    content = (
        "Source,City,Elevation,Version\nA,-,2168,3\nYear,Hour,GHI,Temp\n2017,0,0,-8\n2017,1,5,-9"
    )
    for each in content, content.replace("2168,3", "high,new"), content.replace("A,-", "1,2"):
        log = read(each, False)
        assert (list(log), log["Temp"].tolist()) == (["Year", "Hour", "GHI", "Temp"], [-8, -9])


def test_a_minimum_is_not_a_minute(read):
    assert read("seconds,min\n0,8\n0.5,1\n").times.tolist() == [0, 0.5]


def test_a_row_of_words_among_the_data_is_no_new_header(read):
    with pytest.raises(SignalError, match="line 3: 'ERR'"):
        read("time,x\n0,1\nERR,FAIL\n2,3\n3,4\n")


def test_a_step_in_a_setting_labels_the_rows_from_its_start(read):
    log = read(TABLES["Rigol"][0])
    assert (log.time_column, log.label(1), list(log)) == (None, "-2.995e-07", ["X", "x"])
    assert list(read(TEKTRONIX)) == ["time", "x"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LABVIEW.format("", "", "").replace("2,5E-1\t2,5E-1", "1\t2"), "no time column"),
        ("dt,x,y\n0.5,,\n0.1,1,2\n0.2,1,2\n", "no time column"),
        ("Increment,5,mm\nx,y\n1,0\n2,0\n", "no time column"),
        ("Year,Month,Day,x\n2024,2,30,1\n", "line 2: .* not a date that exists"),
        ("Year,Month,Day,x\n2024,2,1,1\n2024,oops,2,1\n", "line 3: 'oops'"),
        ("Date/Time,x\n01/01 23:00,1\n01/02 01:00,2\n", "--monthfirst"),
        (
            "time\tV(out)\nStep Information: R=1\n0\t1\n1\t2\nStep Information: R=2\n0\t1\n",
            "stepped",
        ),
        ("time\tV(out)\n0\t1\n1\t2\n0\t3\n1\t4\n", "several runs or steps"),
        (LABVIEW.format("", "", "") + LABVIEW[LABVIEW.index("Channels") :], "line 1[7-9]"),
    ],
    ids=lambda text: text[:16],
)
def test_what_has_no_one_clock_is_refused(read, content, message):
    with pytest.raises(SignalError, match=message):
        read(content)["x"]


@pytest.mark.parametrize("cells", ["1 2 3|2 -4 6", '"[1, 2, 3]"|[2. -4. 6.]', " 1  2 3|2e0 -4 6 "])
def test_a_cell_may_hold_a_vector(read, cells):
    first, second = cells.split("|")
    log = read(f"time,y\n0,{first}\n1,{second}\n2,\n", hold=True)
    assert log["y"].tolist() == [[1, 2, 3], [2, -4, 6], [2, -4, 6]]


def test_a_float_is_the_number_as_written(read):
    values = [0.30000000000000004, *np.random.default_rng(0).normal(size=200).tolist()]
    cells = [*map(repr, values), "0.00000000000000000123"]
    assert read("x\n" + "\n".join(cells), False)["x"].tolist() == [*values, 1.23e-18]
