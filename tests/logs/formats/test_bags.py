"""ROS bags: their messages, storage, frames and stamps."""

import ast
import pickle
import shutil
import sqlite3
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import stlx
from stlx import SignalError, StlxWarning, read_log
from stlx.logs.formats import worker_process
from tests.logs import writers
from tests.logs.writers import GAP, SPEED, START, samples

pytestmark = pytest.mark.filterwarnings("error::stlx.StlxWarning")
equal = np.testing.assert_array_equal
NAN = np.nan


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


def crashed(path):
    """A bag whose last message of the gap, at 9 s, is only in its write-ahead log."""
    running = writers.plain_bag(path.with_name("running"), "db3")
    database = sqlite3.connect(next(running.glob("*.db3")))
    database.execute("PRAGMA journal_mode = WAL")
    with database:
        database.execute(
            "INSERT INTO messages (topic_id, timestamp, data) "
            "SELECT topic_id, timestamp + 8000000000, data FROM messages WHERE timestamp = ?",
            [(START + 1) * 10**9],
        )
    shutil.copytree(running, path)
    database.close()
    return path


@pytest.mark.parametrize("is_folder", [True, False])
def test_a_write_ahead_log_is_read_and_left_as_it_is(path, is_folder):
    before = {each: each.read_bytes() for each in crashed(path).iterdir()}
    log = read_log(path if is_folder else path / "running.db3")
    assert samples(log, "gap.data") == ([0, 1, 4, 9], [5, 1, 5, 1])
    assert {each: each.read_bytes() for each in path.iterdir()} == before


def test_a_write_ahead_log_that_changes_is_not_read_half_and_half(path):
    log = read_log(crashed(path) / "running.db3")
    (path / "running.db3-wal").unlink()
    with pytest.raises(SignalError, match="has changed"):
        log["gap.data"]


def test_a_file_that_the_metadata_does_not_list_gets_a_warning(path):
    shutil.copy(next(writers.plain_bag(path, "mcap").glob("*.mcap")), path / "later.mcap")
    with pytest.warns(StlxWarning, match=r"left out later\.mcap"):
        read_log(path)


def test_a_topic_that_the_metadata_does_not_list_is_read(path):
    one_topic = writers.store("mcap").types["std_msgs/msg/Float64"](1)
    earlier = writers.bag(path.with_name("earlier"), "mcap", [("/car/gap", 0, one_topic)])
    next(writers.plain_bag(path, "mcap").glob("*.mcap")).replace(earlier / "earlier.mcap")
    log = read_log(earlier)
    assert (samples(log, "gap.data"), samples(log, "speed.x")) == (GAP, SPEED)


@pytest.mark.parametrize(("kind", "expected"), [("ros1", -56), ("mcap", 200)])
def test_a_byte_has_a_sign_only_in_ros_1(path, kind, expected):
    from rosbags.typesys import get_types_from_msg

    types = writers.store(kind)
    types.register(get_types_from_msg("byte one\nbyte[] some\nint8 signed", "lab/msg/Bytes"))
    message = types.types["lab/msg/Bytes"](-56, np.int8([-56, 1]), -56)
    log = read_log(writers.bag(path, kind, [("/a", 0, message)], types))
    assert [log["one"][0], *log["some"][0], log["signed"][0]] == [expected, expected, 1, -56]


class Messages:
    """Those with a header. A stamp is in seconds from START, or None for one that is not set."""

    def __init__(self, kind):
        from rosbags.typesys import get_types_from_msg

        self.kind, self.store = kind, writers.store(kind)
        definition = "geometry_msgs/TransformStamped[] transforms"
        self.store.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))

    def _make(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def _header(self, stamp):
        time = (0, 0) if stamp is None else divmod(round((START + stamp) * 1e3) * 10**6, 10**9)
        fields = [self._make("builtin_interfaces/Time", *time), "map"]
        return self._make("std_msgs/Header", *([0, *fields] if self.kind == "ros1" else fields))

    def point(self, stamp, x):
        point = self._make("geometry_msgs/Point", x, 0, 0)
        return self._make("geometry_msgs/PointStamped", self._header(stamp), point)

    def plain(self, x):
        return self._make("std_msgs/Float64", x)

    def frames(self, stamp, **places):
        def transform(child, x):
            shift = self._make("geometry_msgs/Vector3", x, 0, 0)
            turn = self._make("geometry_msgs/Quaternion", 0, 0, 0, 1)
            move = self._make("geometry_msgs/Transform", shift, turn)
            return self._make("geometry_msgs/TransformStamped", self._header(stamp), child, move)

        return self._make("tf2_msgs/TFMessage", [transform(*each) for each in places.items()])

    def bag(self, path, *messages):
        return writers.bag(path, self.kind, messages, self.store)


def with_frames(path, kind="mcap"):
    m = Messages(kind)
    return m.bag(
        path,
        ("/goal", 0, m.point(0, 3)),
        ("/tf", 0, m.frames(0, base=1, arm=10)),
        ("/tf", 1, m.frames(0.5, arm=20)),
        ("/tf", 2, m.frames(1.5, arm=30, base=5)),
    )


@pytest.mark.parametrize("kind", ["ros1", "db3", "mcap"])
def test_each_child_frame_is_a_signal(path, kind):
    log = pickle.loads(pickle.dumps(read_log(with_frames(path, kind))))
    assert samples(log, "base.transform.translation.x") == ([0, 2], [1, 5])
    assert samples(log, "/tf.arm.transform.translation.x") == ([0, 1, 2], [10, 20, 30])
    assert log["x"].tolist() == [3]
    assert "/tf.base.transform.rotation.w" in list(pickle.loads(pickle.dumps(log)))
    report = stlx.check("always base.transform.translation.x < point.x", path)
    assert "robustness -2" in str(report)
    stamped = read_log(path, time="header")
    assert stamped.times_of("arm.transform.translation.x").tolist() == [0, 0.5, 1.5]


def test_the_frames_of_joined_bags(path):
    log = read_log([with_frames(path.with_name(name)) for name in "ab"])
    assert log["b./tf.base.transform.translation.x"].tolist() == [1, 5]


def test_a_bag_of_frames_alone(path):
    m = Messages("mcap")
    m.bag(path, ("/tf", 0, m.frames(0, base=1)), ("/tf", 1, m.frames(1, base=4)))
    assert "robustness -1" in str(stlx.check("always translation.x < 3", path))


def test_frames_that_nothing_reads_cost_no_pass(path, monkeypatch):
    passes, read = [], worker_process.read
    monkeypatch.setattr(worker_process, "read", lambda *a: passes.append(read(*a)) or passes[-1])
    assert "robustness 3" in str(stlx.check("always point.x > 0", with_frames(path)))
    assert [each.further_names for each in passes] == [None]


@pytest.mark.parametrize("kind", ["ros1", "mcap"])
def test_the_stamps_of_the_headers_as_the_clock(command, path, kind):
    m = Messages(kind)
    m.bag(path, *[("/radar", 10 + t / 10, m.point(t, x)) for t, x in zip(*GAP, strict=True)])
    assert samples(read_log(path, time="header"), "x") == GAP
    assert read_log(path).times_of("x").tolist() == [0, 0.1, 0.4]
    recorded = command("check", "always[0,0.4] x > 2", str(path))
    stamped = command("check", "always[0,0.4] x > 2", str(path), "--time", "header")
    assert (recorded.status, "time from the recording" in recorded.out) == (1, True)
    assert (stamped.status, "time from each message's header.stamp" in stamped.out) == (0, True)


def test_messages_that_have_no_stamp(path):
    m = Messages("mcap")
    radar = [("/radar", t, m.point(stamp, t)) for t, stamp in enumerate([None, 0.5, 1.5])]
    log = read_log(m.bag(path, *radar, ("/plain", 3, m.plain(7))), time="header")
    with pytest.warns(StlxWarning, match=r"left out 1 message\(s\) of '/radar'"):
        assert samples(log, "x") == ([0.5, 1.5], [1, 2])
    with pytest.warns(StlxWarning, match="'/plain' has no header .* time of recording"):
        assert samples(log, "data") == ([3], [7])


def test_stamps_that_cannot_be_the_clock(path):
    m = Messages("mcap")
    back = [("/back", t, m.point(stamp, 0)) for t, stamp in enumerate([0, 2, 1])]
    log = read_log(m.bag(path, *back, ("/own", 0, m.point(5 - START, 1))), time="header")
    with pytest.raises(SignalError, match="goes back from 2 to 1"):
        log["back.point.x"]
    with pytest.raises(SignalError, match="other topics are stamped in"):
        log["own.point.x"]
    with pytest.raises(SignalError, match="no topic has a header"):
        read_log(writers.plain_bag(path.with_name("plain"), "mcap"), time="header")
    with pytest.raises(SignalError, match=r"--time header .* not 'stamp'"):
        read_log(path, time="stamp")
