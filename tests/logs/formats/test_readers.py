"""Each format, written by its own library, and what is particular to each."""

import ast
import datetime
import gzip
import os
import pickle
import sqlite3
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
from tests.logs.writers import FORMATS, GAP, SPEED, channel

equal = np.testing.assert_array_equal
NAN = np.nan


@pytest.fixture
def path(tmp_path):
    """With no extension, since the content decides."""
    return tmp_path / "a log"


def samples(log, name):
    is_there = ~np.isnan(log[name])
    return log.times_of(name)[is_there].tolist(), log[name][is_there].tolist()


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


ROBOT = """
string mode
bool in
float32[3] force
float64[] joints
uint8[] image
geometry_msgs/Point[2] feet
geometry_msgs/Point[] seen
"""


@pytest.mark.parametrize("kind", ["ros1", "mcap"])
def test_the_fields_of_a_message(path, kind):
    from rosbags.typesys import get_types_from_msg

    types = writers.store(kind)
    types.register(get_types_from_msg(ROBOT, "lab/msg/Robot"))
    robot, point = types.types["lab/msg/Robot"], types.types["geometry_msgs/msg/Point"]
    feet, image = [point(1, 2, 3), point(4, 5, 6)], np.zeros(5000, np.uint8)
    messages = [
        ("/a/state", 0, robot("AUTO", True, np.float32([3, 4, 0]), np.ones(2), image, feet, [])),
        ("/a/state", 1, robot("OFF", False, np.float32([0, 0, 1]), np.ones(1), image, feet, feet)),
    ]
    log = read_log(writers.bag(path, kind, messages, types))
    fields = ["mode", "in", "force", "joints", "image", "feet.x", "feet.y", "feet.z"]
    assert list(log) == [f"/a/state.{field}" for field in fields]
    assert (log["mode"].tolist(), log["a/state.in"].tolist()) == (["AUTO", "OFF"], [1, 0])
    equal([log["joints"], log["feet.z"]], [[[1, 1], [1, NAN]], [[3, 6], [3, 6]]])
    assert stlx.parse('always (mode == "AUTO" implies norm(force) < 6)').robustness(log) == 1
    with pytest.raises(SignalError, match=r"vector of 3. Write force\[0\]"):
        stlx.parse("always force > 0").robustness(log)
    with pytest.raises(SignalError, match="5,000 numbers"):
        log["image"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize("kind", ["db3", "mcap"])
def test_a_long_bag_is_read_in_halves(path, kind):
    """In a process of its own, which unlike this one has no threads."""
    script = f"""
        from pathlib import Path
        from stlx.logs.formats import bag, second_core
        from stlx.logs.options import ReadOptions
        bag._MANY_MESSAGES, second_core.cores, halves, beside = 1, lambda: 2, [], second_core.beside
        second_core.beside = lambda work: halves.append(work) or beside(work)
        path = Path({str(writers.plain_bag(path, kind))!r})
        found = bag.read("", path, ReadOptions(signals=["data", "x"]))
        own = [channel for _, channel in sorted(found.channels.items())]
        own = [(c.clock.seconds(found.origin).tolist(), c.values.tolist()) for c in own]
        print(len(halves), own)
    """
    output = subprocess.check_output([sys.executable, "-c", textwrap.dedent(script)], text=True)
    assert (output[0], ast.literal_eval(output[2:])) == ("1", [GAP, SPEED])


def test_an_ending_that_is_not_unique_lists_the_candidates(path):
    point = writers.store("mcap").types["geometry_msgs/msg/Point"]
    log = read_log(writers.bag(path, "mcap", [(f"/{n}/pose", 0, point(1, 2, 3)) for n in "ab"]))
    with pytest.raises(SignalError, match=r"`/a/pose.x`, `/b/pose.x`"):
        log["pose.x"]
    assert (log["b/pose.y"][0], "ose.x" in log) == (2, False)
    with pytest.raises(SignalError, match=r"`/a/pose.x` goes in backticks"):
        stlx.parse("a/pose.x > 0").robustness(log)


def altered(path, *statements):
    database = sqlite3.connect(writers.bag_file(path, "db3"))
    with database:
        for statement, *values in statements:
            database.execute(statement, values)
    database.close()
    return path


def test_a_bag_with_no_definitions_gives_its_standard_types(path):
    rename = "UPDATE topics SET type = 'lab/msg/Secret' WHERE name = '/car/gap'"
    log = read_log(altered(path, ["DELETE FROM message_definitions"], [rename]))
    assert samples(log, "speed.x") == SPEED
    with pytest.raises(SignalError, match=r"'/car/gap' cannot be decoded.*'lab/msg/Secret'"):
        log["/car/gap.data"]


def test_a_bag_of_unknown_types_is_an_error(path):
    altered(path, ["DELETE FROM message_definitions"], ["UPDATE topics SET type = 'lab/msg/X'"])
    with pytest.raises(SignalError, match=r"no usable definition .*'lab/msg/X'"):
        read_log(path)


def test_a_topic_whose_qos_differs_in_the_metadata_is_not_skipped(path):
    database = sqlite3.connect(next(writers.plain_bag(path, "db3").glob("*.db3")))
    times = [f"  {name}: {{sec: 0, nsec: 0}}\n" for name in ("deadline", "lifespan")]
    qos = "- history: 1\n  depth: 3\n  reliability: 1\n  durability: 1\n  liveliness: 1\n"
    qos += "".join(times) + "  liveliness_lease_duration: {sec: 0, nsec: 0}\n"
    with database:
        profiles = [qos + "  avoid_ros_namespace_conventions: false"]
        database.execute("UPDATE topics SET offered_qos_profiles = ?", profiles)
    database.close()
    assert samples(read_log(path), "gap.data") == GAP


def test_no_text_of_a_bag_becomes_code(path, tmp_path):
    mark = tmp_path / "ran"
    name = f"a/msg/X: pass\nopen({str(mark)!r}, 'w')\nclass Y".replace("/", "\\x2f", 99)
    tables = ("topics", "type"), ("message_definitions", "topic_type")
    altered(path, *[[f"UPDATE {table} SET {column} = ?", name] for table, column in tables])
    with pytest.raises(SignalError, match="no usable definition"):
        read_log(path)
    assert not mark.exists()


def test_the_instances_arrays_and_text_of_a_ulog(path):
    formats = [
        "motor:float rpm;",
        "battery:uint64_t timestamp;float[2] cell;motor[2] esc;char[4] mode;uint8_t[3] _padding0;",
    ]

    def sample(time, x):
        return struct.pack("<Q4f4s", time, x, x + 1, 10, 20, b"ON")

    first, second = [sample(1000, 1), sample(0, 9), sample(3000, 3)], [sample(2000, 5)]
    log = read_log(writers.ulog(path, formats, {("battery", 1): second, ("battery", 0): first}))
    assert list(log)[:4] == [f"battery.{each}" for each in ("timestamp", "cell", "esc.rpm", "mode")]
    assert log["battery_1.cell"].tolist() == [[5, 6]]
    assert log["battery.esc.rpm"][-1].tolist() == [10, 20]
    assert log["battery_1.mode"].tolist() == ["ON"]
    assert log["battery.cell"][-2:, 0].tolist() == [1, 3]


def test_the_conversions_and_groups_of_an_mdf_file(path):
    times, raw = [0, 0.1, 0.2], np.uint8([0, 1, 255])
    gears = {"val_0": 0, "text_0": b"P", "val_1": 1, "text_1": b"D"}
    scaled = {"val_0": 255, "text_0": b"SNA", "default_addr": {"a": 0.5, "b": 0}}
    first = [
        channel("linear", times, raw, conversion={"a": 2, "b": 1}),
        channel("formula", times, raw, conversion={"formula": "2 * X1 - sqrt(4)"}),
        channel("gear", times, raw, conversion=gears),
        channel("level", times, raw, conversion=scaled),
        channel("flaky", times, [1.0, 2, 3], invalidation_bits=np.array([False, True, False])),
        channel("note", times, [b"a", "é".encode(), b""], encoding="utf-8"),
        channel("x", times, [1, 2, 3]),
    ]
    log = read_log(writers.mdf(path, {"fast": first, "slow": [channel("x", [0.3], [7])]}))
    numbers = [log[name] for name in ("linear", "formula", "gear", "level", "flaky")]
    equal(numbers, [[1, 3, 511], [-2, 0, 508], raw, [0, 0.5, NAN], [1, NAN, 3]])
    assert log["note"].tolist() == ["a", "é", ""]
    assert stlx.parse('gear == "D"').trace(log)[:2].tolist() == [-np.inf, np.inf]
    assert (log.times_of("fast.x").tolist(), log.times_of("slow.x").tolist()) == (times, [0.3])
    assert read_log(path, hold=True)["flaky"].tolist() == [1, 1, 3]
    with pytest.raises(SignalError, match=r"fast\.x, slow\.x"):
        log["x"]


def test_an_unfinished_mdf_file_is_read_and_left_as_it_is(path):
    content = bytearray(writers.plain_mdf(path).read_bytes())
    content[:8], content[60] = b"UnFinMF ", 1  # The flag says that the counts are still to come.
    path.write_bytes(content)
    assert (samples(read_log(path), "gap"), path.read_bytes()) == (GAP, content)


def test_no_conversion_of_an_mdf_file_is_run(path, tmp_path):
    code = {"formula": f"X + len(open({str(tmp_path / 'ran')!r}, 'w').name)"}
    signals = [channel("bad", [0], [1], conversion=code), channel("good", [0], [1])]
    log = read_log(writers.mdf(path, {"group": signals}))
    with pytest.raises(SignalError, match="is not run"):
        log["bad"]
    assert (log["good"].tolist(), (tmp_path / "ran").exists()) == ([1], False)


def test_a_recorded_clock_that_goes_back_needs_sorting(path):
    writers.mdf(path, {"group": [channel("x", [0, 2, 1], [1, 2, 3])]})
    with pytest.raises(SignalError, match=r"goes back from 2 to 1 s.*--sort"):
        read_log(path)["x"]
    assert read_log(path, sort=True)["x"].tolist() == [1, 3, 2]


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


def test_the_arrays_of_a_mat_file(path):
    run = {"tout": np.arange(3)[:, None] / 2, "pos": np.arange(6).reshape(2, 3)}
    words = np.array(["a", "bc", "a"], object)
    log = read_log(writers.mat(path, {"run": run, "mode": words, "gain": 2, "z": [1j] * 3}), "tout")
    assert (list(log), log.times.tolist()) == (["run.tout", "run.pos", "mode"], [0, 0.5, 1])
    assert (log["pos"][:, 1].tolist(), log["mode"].tolist()) == ([3, 4, 5], ["a", "bc", "a"])
    for name, reason in ("gain", "'gain' has 1 values"), ("z", "'z' is not an array of real"):
        with pytest.raises(SignalError, match=reason):
            log[name]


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
        (b"TDSm\x0e\0\0\0", "TDMS"),
        (pickle.dumps({"x": [1]}), "pickle"),
        ("Title: * a.asc\nDate: now\nPlotname: Transient".encode("utf-16-le"), "SPICE"),
    ],
    ids=lambda each: each if len(each) < 9 else "",
)
def test_another_format_is_named(read, content, name):
    with pytest.raises(SignalError, match=name):
        read(content)
