from datetime import datetime, timedelta

import numpy as np
import pytest

from stlx.errors import SignalError


def table(name, cells):
    return f"{name},x\n" + "".join(f'"{cell}",{row}\n' for row, cell in enumerate(cells.split("|")))


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("t", "5|5|7", [0, 0, 2]),
        ("time", "-0.2|0.1", [0, 0.3]),
        ("time", "86400.001|86400.004", [0, 0.003]),
        ("time [ms]", "100|400", [0, 0.3]),
        ("Time (min)", "1|2.5", [0, 90]),
        ("time_us", "1|4", [0, 3e-6]),
        ("TimeUS", "1|4", [0, 3e-6]),
        ("time/h", "0|2", [0, 7200]),
        ("Time (ms since boot)", "0|2", [0, 0.002]),
        ("cycSecs", "0|1", [0, 1]),
        ("timestamp", "1700000000.1|1700000000.4", [0, 0.3]),
        ("timestamp", "1700000000.000000001|1700000000.000000004", [0, 3e-9]),
        ("timestamp", "1700000000.5|1700000000.500000003", [0, 3e-9]),
        ("timestamp", "1700000000000|1700000000300", [0, 0.3]),
        ("timestamp", "1700000000000000|1700000000000003", [0, 3e-6]),
        ("timestamp", "1700000000000000001|1700000000000000004", [0, 3e-9]),
        ("when", "Wednesday, September 25, 2024 10:00:00 +0200|Sep 25 2024 8:00:01 Z", [0, 1]),
        ("when", "1/2/2024 1:00\u202fPM|1/2/2024 1:01\u202fPM", [0, 60]),
        ("when", "2024-02-28|2024-03-01", [0, 172800]),
        ("when", "2024-01-01T00:00:00.000000001Z|2024-01-01T00:00:00.3Z", [0, 0.299999999]),
        ("when", "2024-10-27 02:59:00+02:00|2024-10-27 02:00:00+01:00", [0, 60]),
        ("when", "2024-01-01 00:00 -0330|2024-01-01 03:31 UTC", [0, 60]),
        ("when", "2024-01-01 10:00:00,250|2024-01-01 10:00:01,000", [0, 0.75]),
        ("when", "12/01/2024 00:00|13/01/2024 00:00", [0, 86400]),
        ("when", "1/12/2024 11:59 PM|1/13/2024 12:01 AM", [0, 120]),
        ("when", "01.02.2024 10:00|01.02.2024 10:01", [0, 60]),
        ("when", "31 Jan 2024|1-Feb-24|February 2, 2024", [0, 86400, 172800]),
        ("when", "Tue Jan  2 10:00:00 2024|Tue Jan  2 10:00:01 2024", [0, 1]),
        ("when", "20240102_235959|20240103_000000", [0, 1]),
        (
            "clock",
            "23:59:59.9|00:00:00.2|12:00:00|23:00:00|1:00:00",
            [0, 0.3, 43200.1, 82800.1, 90000.1],
        ),
        ("clock", "23:59|00:01", [0, 120]),
        ("clock", "11:59 AM|12:01 PM", [0, 120]),
        ("time", "23:00:00|100:00:00", [0, 277200]),
        ("time", "0:59.9|1:00.2", [0, 0.3]),
        ("time [mm:ss]", "00:59|01:01", [0, 2]),
        ("time", "0 days 23:00:00|2 days 00:00:00", [0, 90000]),
    ],
)
def test_times_are_exact_and_labels_are_as_written(read, name, cells, expected):
    log = read(table(name, cells))
    assert log.times.tolist() == expected
    assert log.time_column == name
    assert [log.label(row) for row in range(len(expected))] == cells.split("|")


@pytest.mark.parametrize(
    ("name", "cells", "message", "options", "expected"),
    [
        ("time", "1|3|0", "line 4: .*'3' to '0'.*sort=True / --sort", {"sort": True}, [0, 1, 3]),
        ("time", "23:59:58|00:00:01|23:59:59", "line 4: .*--sort", {"sort": True}, [0, 1, 3]),
        ("date", "01/02/2024|02/02/2024", "line 2: .*--dayfirst", {"dayfirst": True}, [0, 86400]),
        ("date", "02/01/2024|02/02/2024", "--monthfirst", {"dayfirst": False}, [0, 86400]),
        ("date", "31/12/23|01/01/24", "its year", {"dayfirst": True}, [0, 86400]),
        ("time [ticks]", "0|5", "'ticks'.*--time-unit", {"time_unit": "ms"}, [0, 0.005]),
        ("time [10 ms]", "0|5", "--time-unit", {"time_unit": "s"}, [0, 5]),
        ("time", "50000000000|50000000001", "--time-unit", {"time_unit": "ns"}, [0, 1e-9]),
        ("date", "45293|45293.5", "--time-unit", {"time_unit": "d"}, [0, 43200]),
        ("time", "00:59|01:01", "minutes:seconds", {"time_unit": "min"}, [0, 120]),
        ("T", "20|21", "--time NAME.*time=False / --dt", {"time": "T"}, [0, 1]),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(read, name, cells, message, options, expected):
    with pytest.raises(SignalError, match=message):
        read(table(name, cells))
    assert read(table(name, cells), **options).times.tolist() == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("0|inf", "line 3: .* not a finite time"),
        ("2024-01-01|soon|2024-01-02", "line 3: 'soon'"),
        ("2023-02-28|2023-02-29", "line 3: .* not a date that exists"),
        ("13/01/2024|01/14/2024", "line 3: .* not a day-first date"),
        ("10:00:00|10:61:00", "line 3: .* not a time of day"),
        ("2024-01-01 10:00Z|2024-01-01 11:00", "line 3: .* offset"),
        ("2024-03-31 01:00 CET|2024-03-31 03:00 CEST", "line 3: .* CEST"),
        ("23:00:00|05:00:00|01:00:00", "line 4: .* Add a date column"),
        ("45293.4166666667|45293.4166782407", "spreadsheet"),
        ("20240131|20240201", "digits run together"),
        ("|", "is empty"),
    ],
)
def test_bad_times_are_refused(read, cells, message):
    with pytest.raises(SignalError, match=message):
        read(table("time", cells))


@pytest.mark.parametrize(
    "form", ["%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S,%f", "%b %d, %Y %I:%M:%S.%f %p"]
)
def test_dates_agree_with_the_standard_library(read, form):
    micros = np.sort(np.random.default_rng(0).integers(0, 4 * 10**15, 500)).tolist()
    dates = [datetime(1960, 1, 1) + timedelta(microseconds=each) for each in micros]
    log = read(table("when", "|".join(date.strftime(form) for date in dates)))
    expected = [(date - dates[0]).total_seconds() for date in dates]
    np.testing.assert_allclose(log.times, expected, rtol=1e-15)


def test_a_units_row_gives_the_unit(read):
    assert read("time,x\nms,V\n0,1\n500,2\n").times.tolist() == [0, 0.5]
    assert read("time,x\n# ms,V\n0,1\n500,2\n").times.tolist() == [0, 0.5]
    with pytest.raises(SignalError, match="'ticks'"):
        read("time,x\nticks,counts\n0,1\n500,2\n")


@pytest.mark.parametrize(
    ("units", "last"), [("ms,sec", 0.5), ("sec,min", 500), ("min,hr", 30000), ("sec,year", 500)]
)
def test_two_units_of_time_are_not_the_parts_of_a_date(read, units, last):
    log = read(f"time,x\n{units}\n0,1\n500,2\n")
    assert (list(log), log.times.tolist()) == (["time", "x"], [0, last])


@pytest.mark.parametrize("separator", ", ")
def test_a_date_column_joins_the_clock(read, separator):
    content = "Date,Time,x\n2024-01-01,10:00:00,1\n2024-01-03,10:00:01,2\n"
    log = read(content.replace(",", separator))
    assert log.times.tolist() == log["Time"].tolist() == [0, 172801]
    assert (log.time_column, log.label(1)) == ("Time", "2024-01-03 10:00:01")


def test_a_measured_time_is_not_the_clock(read):
    assert read("lap_time,Time\n1,2\n").time_column == "Time"
    with pytest.raises(SignalError, match="no time column"):
        read("speed,time_to_collision\n1,2\n")


@pytest.mark.parametrize(
    "cells", ["1700000000000000001||n/a|1700000000000000004", "|1:00:00|NaT|1:00:00.000000003"]
)
def test_rows_with_no_time_are_counted_and_cost_no_precision(read, cells):
    with pytest.warns(UserWarning, match="left out 2 row"):
        log = read(table("time", cells))
    assert log.times.tolist() == [0, 3e-9]
    assert log["x"][-1] == 3


def test_sorting_is_stable_and_moves_values_and_labels(read):
    log = read("time,x\n2.0,\n1.0,5\n1.00,6\n", sort=True, hold=True)
    assert log["x"].tolist() == [5, 6, 6]
    assert [log.label(row) for row in range(3)] == ["1.0", "1.00", "2.0"]


def test_a_fraction_of_zero_still_shows_minutes_and_seconds(read):
    assert read("time,x\n05:00.0,1\n05:01.0,2\n").times.tolist() == [0, 1]


@pytest.mark.parametrize(("after", "is_named"), [("01:00", True), ("01:45", False)])
def test_the_end_of_summer_time_is_not_sorted_away(read, after, is_named):
    rows = "".join(f"2020-11-01 {time}:00,1\n" for time in ("01:40", "01:50", after))
    with pytest.raises(SignalError, match="goes back") as raised:
        read("time,x\n" + rows)
    assert ("summer time" in str(raised.value)) == is_named
