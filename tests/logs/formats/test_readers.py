"""Each format, written by its own library, and what is particular to each."""

import ast
import gzip
import os
import pickle
import struct
import subprocess
import sys
import textwrap
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import stlx
from stlx import SignalError, read_log
from stlx.logs.formats import worker_process
from tests.logs import writers
from tests.logs.writers import FORMATS, GAP, SPEED, channel, samples

equal = np.testing.assert_array_equal
NAN = np.nan


@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_gives_its_samples_at_their_times(path, kind):
    write, gap, speed = FORMATS[kind]
    log = pickle.loads(pickle.dumps(read_log(write(path).rename(path.with_name("a#1?.log")))))
    assert (samples(log, gap), samples(log, speed)) == (GAP, SPEED)
    assert (log.times is None) == kind.startswith(("ros1", "db3", "mcap", "ulog", "mdf"))
    assert not log[gap].flags.writeable


@pytest.mark.parametrize("kind", ["ros1", "ulog", "mdf", "workbook", "json"])
def test_any_file_may_be_compressed(path, kind):
    write, gap, _ = FORMATS[kind]
    path.write_bytes(gzip.compress(write(path).read_bytes()))
    assert samples(read_log(path), gap) == GAP


def test_a_recording_evaluates_as_timed_signals_do(path):
    log = read_log(writers.plain_ulog(path))
    phi, by_hand = stlx.parse("always gap > speed"), {"gap": GAP, "speed": SPEED}
    by_hand = {name: stlx.timed(*pair) for name, pair in by_hand.items()}
    equal(phi.trace(log), phi.trace(by_hand))
    assert (phi.robustness(log), stlx.explain(phi, log).time) == (-2, 2)
    assert stlx.align(log, ["gap", "speed"])[1].tolist() == [0.5, 1, 2, 4]
    assert stlx.mine(stlx.parse("always gap >= $c"), log, {"c": (0, 9)}).params["c"] == 1
    assert stlx.TRUE.satisfied(log)
    with pytest.raises(SignalError, match="times_of"):
        log.label(0)
    with pytest.raises(SignalError, match="leave out `dt`"):
        phi.robustness(log, dt=1)


@pytest.mark.parametrize(
    "option", [{"time": "t"}, {"time": False}, {"pivot": ("a", "b")}, {"sheet": "A"}]
)
def test_an_option_for_tables_is_refused_by_name(path, option):
    with pytest.raises(SignalError, match=f"{next(iter(option))}="):
        read_log(writers.plain_ulog(path), **option)


def test_only_what_is_read_is_loaded_and_in_few_passes(path, monkeypatch):
    fields = "".join(f"float f{k};" for k in range(40))
    topics = {("wide", 0): [struct.pack("<Q40f", 1, *range(40))]}
    writers.ulog(path, [f"wide:uint64_t timestamp;{fields}"], topics)
    passes, read = [], worker_process.read

    def spy(*arguments):
        passes.append(sorted((found := read(*arguments)).channels))
        return found

    monkeypatch.setattr(worker_process, "read", spy)
    assert stlx.parse("f3 + f9 > 0").robustness(read_log(path)) == 12
    assert passes == [[], ["wide.f3", "wide.f9"]]
    assert [x[0] for x in read_log(path).values()] == [1, *range(40)]
    assert len(passes) < 12


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_fork_reads_although_another_thread_was_reading(path):
    script = f"""
        import os, signal, threading, stlx
        from stlx.logs.formats import worker_process
        reader = threading.Thread(target=worker_process._lock.acquire)
        reader.start(), reader.join()
        if not os.fork():
            signal.alarm(60)
            print(stlx.read_log({str(writers.plain_ulog(path))!r})["gap"].tolist(), flush=True)
            os._exit(0)
        os.wait()
        worker_process._lock.release()
    """
    output = subprocess.check_output([sys.executable, "-c", textwrap.dedent(script)], text=True)
    assert ast.literal_eval(output) == GAP[1]


def test_a_file_that_changes_is_not_read_half_and_half(path):
    log = read_log(writers.plain_ulog(path))
    os.utime(path, (0, 0))
    with pytest.raises(SignalError, match="has changed"):
        log["gap"]


@pytest.mark.parametrize(
    ("kind", "library", "name"),
    [
        ("mcap", "rosbags", "ROS 2 bag"),
        ("ulog", "pyulog", "ULog"),
        ("mdf", "asammdf", "MDF"),
        ("workbook", "python_calamine", "workbook"),
        ("mat", "scipy", "MATLAB"),
    ],
)
def test_without_the_extra_the_error_names_the_format(path, monkeypatch, kind, library, name):
    FORMATS[kind][0](path)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(stlx.BackendError, match=rf"{name}.*pip install.*\[formats\]"):
        read_log(path)


def test_a_recorded_clock_that_goes_back_needs_sorting(path):
    writers.mdf(path, {"group": [channel("x", [0, 2, 1], [1, 2, 3])]})
    with pytest.raises(SignalError, match=r"goes back from 2 to 1 s.*--sort"):
        read_log(path)["x"]
    assert read_log(path, sort=True)["x"].tolist() == [1, 3, 2]


def test_the_arrays_of_a_mat_file(path):
    run = {"tout": np.arange(3)[:, None] / 2, "pos": np.arange(6).reshape(2, 3)}
    words = np.array(["a", "bc", "a"], object)
    log = read_log(writers.mat(path, {"run": run, "mode": words, "gain": 2, "z": [1j] * 3}), "tout")
    assert (list(log), log.times.tolist()) == (["run.tout", "run.pos", "mode"], [0, 0.5, 1])
    assert (log["pos"][:, 1].tolist(), log["mode"].tolist()) == ([3, 4, 5], ["a", "bc", "a"])
    for name, reason in ("gain", "'gain' has 1 values"), ("z", "'z' is not an array of real"):
        with pytest.raises(SignalError, match=reason):
            log[name]


def test_an_array_of_three_axes_is_no_signal(path):
    log = read_log(writers.mat(path, {"t": np.arange(3), "x": np.ones(3), "y": np.ones((3, 2, 4))}))
    with pytest.raises(SignalError, match="'y' is 3 x 2 x 4"):
        log["y"]


@pytest.mark.parametrize("order", ["binTrans", "binNormal"])
def test_a_modelica_result(path, order):
    def text(*lines):
        return np.array([list(line.ljust(12)) for line in lines])

    matrices = {
        "name": text("time", "body.v", "wall.v", "mass"),
        "dataInfo": np.int32([[0, 1, 0, -1], [2, 2, 0, -1], [2, -2, 0, -1], [1, 2, 0, 0]]),
        "data_1": np.array([[0.0, 7], [2, 7]]),
        "data_2": np.array([[0.0, 1], [1, 2], [1, -2], [2, 3]]),
    }
    matrices = {name: each.T if order == "binTrans" else each for name, each in matrices.items()}
    matrices["name"] = np.array(["".join(row) for row in matrices["name"]])
    head = np.array([line.ljust(11) for line in ("Atrajectory", "1.1", "", order)])
    log = read_log(writers.mat(path, {"Aclass": head, **matrices}, format="4"))
    equal([log.times, log["wall.v"], log["mass"]], [[0, 1, 1, 2], [-1, -2, 2, -3], [7] * 4])


def test_the_values_of_json_lines(read):
    log = read(
        '# a comment\n{"stamp": 1700000000.000000001, "p": [1, null], "a": {"on": true}}\n\n'
        '{"stamp": 1700000000.000000004, "x": 1.500, "mode": "up", "w": [{"v": 1}, {"v": 2}]}\n'
    )
    assert list(log) == ["stamp", "p", "a.on", "x", "mode", "w[0].v", "w[1].v"]
    assert (log.times.tolist(), log["mode"].tolist()) == ([0, 3e-9], ["", "up"])
    equal([log["on"], log["x"], log["p"][0]], [[1, NAN], [NAN, 1.5], [1, NAN]])
    assert log.label(1) == "1700000000.000000004"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"t": 0}\n{"t": 1, "x"\n{"t": 2}', "line 2: This is not JSON"),
        ('{"t": 0}\n{"t": 1 "x": 2}', "line 2: This is not JSON"),
        ('{"t": 0}\n[1]\n{"t": 1}', "line 2: Each line must be one JSON object"),
        ('[{"t": 0}, {"t": 1}]', "splits a list"),
        ('[\n{"t": 0},\n{"t": 1}\n]', "splits a list"),
        ('{\n  "t": 0\n}\n', "one whole object a line"),
        ('{"t": ' + "[" * 10**5, "nested too deeply"),
        ("{}\n{}\n", "all empty"),
    ],
    ids=lambda text: text[:12],
)
def test_what_is_not_json_lines(read, content, message):
    with pytest.raises(SignalError, match=message):
        read(content)


@pytest.mark.parametrize("kept", range(1, 30))
def test_a_cut_last_line_of_json_is_left_out_with_a_warning(read, kept):
    line = '{"t": 1, "a": {"b": "}"}, "x": 2}'
    with pytest.warns(stlx.StlxWarning, match=r"last line \(2\)"):
        assert read('{"t": 0, "x": 1}\n' + line[:kept])["x"].tolist() == [1]


def test_a_line_of_json_above_a_table_is_its_title(read):
    assert read('{"rate": 10}\ntime,x\n0,1\n')["x"].tolist() == [1]


def parquet(columns):
    pq.write_table(pa.table(columns), sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()


ZONED = pa.array([0, 1500], pa.timestamp("ms", "Europe/Paris"))


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (ZONED, 1.5),
        (pa.array([1, 4], pa.time64("ns")), 3e-9),
        (pa.array([1, 4], pa.time64("us")), 3e-6),
        (pa.array([1, 4], pa.time32("s")), 3),
        (pa.array([1, 4], pa.date32()), 3 * 86400),
        (pa.array([Decimal("1700000000.000000001"), Decimal("1700000000.000000004")]), 3e-9),
        (pa.array([Decimal("1.500"), Decimal("1.750")]), 0.25),
        (pa.array([1700000000_000000001, 1700000000_000000004, None], pa.uint64()), 3e-9),
        (pd.period_range("2024-01", periods=2, freq="M"), 31 * 86400),
        (pd.period_range("2024-01-01 10:00", periods=2, freq="h"), 3600),
        (pd.arrays.ArrowExtensionArray(ZONED), 1.5),
    ],
    ids=lambda each: str(getattr(each, "type", getattr(each, "dtype", ""))),
)
def test_the_times_of_parquet(read, times, expected):
    columns = {"time": times, "x": list(range(len(times)))}
    if isinstance(times, pa.Array):
        columns["time"], contents = pd.arrays.ArrowExtensionArray(times), [parquet(columns)]
    else:
        contents = [pd.DataFrame(columns).set_index("time").rename_axis(None).to_parquet()]
    for content in [*contents, pd.DataFrame(columns).to_parquet()]:
        assert read(content).times.tolist() == [0, expected]


def test_the_values_of_parquet(read):
    columns = {
        "t": [0, 1],
        "price": pa.array([Decimal("1.500"), None]),
        "count": pa.array([2**63, None], pa.uint64()),
        "pose": [{"x": 1.0}, {"x": None}],
        "p": [[1, 2], None],
    }
    log = read(parquet(columns))
    equal([log["price"], log["count"], log["pose.x"]], [[1.5, NAN], [2.0**63, NAN], [1, NAN]])
    equal(log["p"], [[1, 2], [NAN, NAN]])


def test_text_that_parquet_holds_as_bytes(read):
    log = read(parquet({"t": [0, 1, 2], "mode": pa.array([b"FAULT", "ü".encode(), None])}))
    assert log["mode"].tolist() == ["FAULT", "ü", ""]


def test_an_arrow_table_is_read_as_a_frame_is():
    table = pa.table({"time": ZONED, "x": [-1, 5], "on": [True, None], "mode": ["a", "b"]})
    phi = stlx.parse('eventually[0,1] (x > 0 or mode == "b")')
    for data in table, table.to_batches()[0]:
        assert phi.robustness(data, times="time") == -1
        equal(stlx.parse("on > 0").trace(data), [1, NAN])
        assert stlx.Monitor(stlx.parse("x > 0")).extend(data)[1].tolist() == [-1, 5]
    with pytest.warns(stlx.StlxWarning, match='times="time"'):
        phi.robustness(table)
    with pytest.raises(SignalError, match="Given: 'time', 'x'"):
        stlx.parse("y > 0").robustness(table)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (
            "date Mon Jan 1 10:00:00 2024\r\nbase hex  timestamps absolute\r\n 0.1 1 64 Rx d 1 00",
            "CAN",
        ),
        ("(1700000000.1) can0 123#00\n", "CAN"),
        ("Station,1,1999\r\n3,2A,1D\r\n1,IA,,,A,1,0,0,-9,9\r\n", "COMTRADE"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (b"MATLAB 7.3 MAT-file" + b"\0" * 200, "-v7"),
        ("$date today $end\n$timescale 1ns $end\n$var wire 1 ! a $end\n#0\n1!\n", "VCD"),
        (b"H Product:Blackbox flight data recorder by Nicholas Sherlock\nI\0\0", "Betaflight"),
        (b"TDSm\x0e\0\0\0", "TDMS"),
        (pickle.dumps({"x": [1]}), "pickle"),
        ("Title: * a.asc\nDate: now\nPlotname: Transient".encode("utf-16-le"), "SPICE"),
    ],
    ids=lambda each: each if len(each) < 9 else "",
)
def test_another_format_is_named(read, content, name):
    with pytest.raises(SignalError, match=name):
        read(content)
