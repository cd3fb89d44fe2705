import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stlx
from stlx.errors import BackendError, SignalError
from stlx.logs import read_log

DRIVE = Path(__file__).parents[2] / "examples" / "drive.csv"


def test_the_example_equals_what_numpy_reads():
    log = pickle.loads(pickle.dumps(read_log(DRIVE)))
    expected = np.loadtxt(DRIVE, delimiter=",", skiprows=1).T
    np.testing.assert_array_equal(list(log.values()), expected)
    np.testing.assert_array_equal(log.times, np.arange(300) / 10)
    assert "300 rows over 29.9 s by 'time'" in repr(log)


def test_a_log_is_a_read_only_mapping(read):
    log = read("t,Speed\n0,1\n")
    assert ("speed" in log, "T" in log, 3 in log, log.get("gap")) == (True, False, False, None)
    with pytest.raises(SignalError, match="Did you mean 'Speed'"):
        log["sped"]
    with pytest.raises(SignalError, match="no row 1"):
        log.label(1)
    assert not log["Speed"].flags.writeable
    assert not log.times.flags.writeable


def test_a_log_without_times(read):
    log = read("x\n1\n2\n", time=False)
    assert (log.times, log.time_column, log.label(1)) == (None, None, "line 3")


def test_text_and_truth_values(read):
    log = read("time,mode,a,b,c\n0,idle,True,TRUE,on\n1,run,False,,Off\n2,3,True,false,on\n")
    assert log["mode"].tolist() == ["idle", "run", "3"]
    np.testing.assert_array_equal([log[n] for n in "abc"], [[1, 0, 1], [1, np.nan, 0], [1, 0, 1]])


def test_empty_cells_are_nan_or_held(read):
    content = "time,x\n0,\n1,5\n2,n/a\n3,\n4,inf\n"
    np.testing.assert_array_equal(read(content)["x"], [np.nan, 5, np.nan, np.nan, np.inf])
    np.testing.assert_array_equal(read(content, hold=True)["x"], [np.nan, 5, 5, 5, np.inf])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("before", [2, 300_000])
def test_a_stray_cell_fails_only_its_own_column(read, before):
    log = read("time,x,y\n" + "0,1,2\n" * before + "1,ERR,3\n")
    assert "x" in log
    assert log["y"][-1] == 3
    with pytest.raises(SignalError, match=f"line {before + 2:,}: 'ERR' in column 'x'"):
        log["x"]


def test_a_repeated_name_fails_only_itself(read):
    log = read("time,x,x,y\n0,1,2,3\n")
    assert (list(log), log["y"][0]) == (["time", "x", "y"], 3)
    with pytest.raises(SignalError, match="columns 2 and 3"):
        log["x"]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-01", periods=3, freq="100ms", tz="UTC"),
        pd.to_timedelta([100, 200, 300], unit="ms"),
        pd.Index(np.float32([0.1, 0.2, 0.3]), name="time"),
        pd.Index([1700000000_000000001 + i * 10**8 for i in range(3)], name="timestamp"),
    ],
)
def test_parquet(read, index):
    frame = pd.DataFrame({"x": [1, None, 3], "ok": [True, None, False], "mode": ["a", None, "b"]})
    log = read(frame.set_index(index).to_parquet(), hold=True)
    assert log.times.tolist() == [0, 0.1, 0.2]
    assert [log[name].tolist() for name in frame] == [[1, 1, 3], [1, 1, 0], ["a", "", "b"]]
    assert log.label(1) == str(index[1])


def test_parquet_keeps_nanoseconds_beside_a_null(read):
    times = pd.array([1700000000_000000001, None, 1700000000_000000004], "Int64")
    content = pd.DataFrame({"time": times, "x": [1, 2, 3]}).to_parquet()
    with pytest.warns(UserWarning, match="row 2"):
        assert read(content).times.tolist() == [0, 3e-9]
    with pytest.raises(SignalError, match="Parquet"):
        read(content[:-20])


@pytest.mark.parametrize("path", [DRIVE.with_name("absent.csv"), DRIVE.parent, "a\0b", None])
def test_what_is_not_a_file(path):
    with pytest.raises(SignalError, match="file"):
        read_log(path)


@pytest.mark.parametrize(
    "option",
    [{"time": 0}, {"time": "tim"}, {"decimal": ";"}, {"time_unit": "x"}, {"encoding": "x"}],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(SignalError, match=f"{next(iter(option))}="):
        read_log(DRIVE, **option)


@pytest.mark.parametrize("row", [None, "1", 2.5, True, pd.NA, np.arange(2)], ids=repr)
def test_a_label_needs_an_index(row):
    with pytest.raises(SignalError, match="label takes a row's index"):
        read_log(DRIVE).label(row)


@pytest.mark.parametrize("row", [1, -299, np.uint8(1), np.array(1)], ids=repr)
def test_any_integer_has_a_label(row):
    assert read_log(DRIVE).label(row) == "0.1"


@pytest.mark.parametrize("value", [np.array([1, 0]), np.array([".", "s"]), pd.NA], ids=repr)
@pytest.mark.parametrize("option", ["sort", "hold", "dayfirst", "decimal", "time_unit"])
def test_an_option_that_is_an_array_or_na_is_named(read, option, value):
    with pytest.raises(SignalError, match=f"{option}=.*, not "):
        read("date,x\n13/01/2024,1\n", **{option: value})["x"]


@pytest.mark.parametrize("yes", [1, "yes", np.True_, np.array([True])], ids=repr)
def test_a_flag_is_any_value_with_a_truth(read, yes):
    log = read("date,x\n02/02/2024,\n01/02/2024,5\n", sort=yes, hold=yes, dayfirst=yes)
    assert (log.times.tolist(), log["x"].tolist()) == ([0, 86400], [5, 5])


@pytest.mark.parametrize("no", ["False", "no", "OFF", " 0"])
@pytest.mark.parametrize("option", ["sort", "hold", "dayfirst"])
def test_a_flag_that_is_text_and_says_no_gets_a_warning(tmp_path, option, no):
    path = tmp_path / "log.csv"
    path.write_text("date,id,x\n02/02/2024,a,\n01/02/2024,a,5\n")
    options = {"sort": True, "hold": True, "dayfirst": True, option: no}
    with pytest.warns(stlx.StlxWarning, match=f"{option}={no!r} is text.*Pass False") as caught:
        logs = stlx.read_log(path, **options), stlx.read_groups(path, **options)["a"]
    assert [each.filename for each in caught] == [__file__] * 2
    for log in logs:
        assert (log.times.tolist(), log["x"].tolist()) == ([0, 86400], [5, 5])


def test_a_flag_that_does_not_matter_is_not_looked_at():
    assert len(read_log(DRIVE, dayfirst=pd.NA, hold=pd.NA).times) == 300
    assert len(read_log(DRIVE, time=False, sort=pd.NA)["gap"]) == 300


def test_pandas_is_needed_only_to_read(monkeypatch):
    code = "import sys, stlx.logs; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(BackendError, match=r"stlx\[cli\]"):
        read_log(DRIVE)
