"""PX4's ULog: its topics, stamps and parameters, and its requirements for parsers."""

import pickle
import struct

import numpy as np
import pytest

import stlx
from stlx import SignalError, StlxWarning, read_log
from tests.logs import writers
from tests.logs.writers import START, samples, ulog_message

pytestmark = pytest.mark.filterwarnings("error::stlx.StlxWarning")
equal = np.testing.assert_array_equal
NAN = np.nan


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


RADAR = "radar:uint64_t timestamp;float gap;"


def subscription(key, name="radar"):
    return ulog_message("A", struct.pack("<BH", 0, key) + name.encode())


def data(seconds, value, key=0):
    return ulog_message("D", struct.pack("<HQf", key, round(seconds * 1e6), value))


def parameter(name, value):
    key = f"float {name}".encode()
    return ulog_message("P", bytes([len(key)]) + key + struct.pack("<f", value))


def flags(incompatible=0, appended_at=0):
    return ulog_message("B", struct.pack("<QQ3Q", 0, incompatible, appended_at, 0, 0))


def radar(path, *messages, start=20, above=(), **options):
    definitions = [*above, ulog_message("F", RADAR.encode()), subscription(0)]
    return writers.ulog_of(path, [*definitions, *messages], start, **options)


@pytest.mark.parametrize("start", [START, 0])
@pytest.mark.parametrize("unset", [0, 12])
def test_a_stamp_before_the_start_is_unset(path, start, unset):
    stamps = [0, unset * bool(start), START + 1, START + 2, START + 100]
    log = read_log(radar(path, *map(data, stamps, [9, 9, 5, 1, -7]), start=start))
    with pytest.warns(StlxWarning, match="left out 2 of the 5 samples of 'radar'"):
        assert samples(log, "gap") == ([0, 1, 99], [5, 1, -7])
    assert stlx.parse("always[0,60] gap > 2").robustness(log) == -1


def test_the_message_that_a_log_opens_with_is_kept(path):
    just_before = radar(path, data(19.5, 5), data(21, 1))
    assert samples(read_log(just_before), "gap") == ([0, 1.5], [5, 1])
    long_before = radar(path, data(3, 5), data(21, 1))
    assert samples(read_log(long_before), "gap") == ([0, 1], [5, 1])


def test_a_simulation_may_start_at_zero(path):
    log = read_log(radar(path, data(0, 5), data(1, 1), start=0))
    assert samples(log, "gap") == ([0, 1], [5, 1])


def test_a_topic_with_no_set_stamp_is_put_at_the_start(path):
    log = read_log(radar(path, data(0, 5), data(0, 1)))
    with pytest.warns(StlxWarning, match="2 samples of 'radar' have no times"):
        assert samples(log, "gap") == ([0, 0], [5, 1])


@pytest.mark.parametrize("lost", range(1, len(data(0, 0))))
def test_a_cut_last_message_is_left_out_with_a_warning(path, lost):
    whole = radar(path, data(20, 5), data(21, 1), data(22, 9)).read_bytes()
    path.write_bytes(whole[:-lost])
    with pytest.warns(StlxWarning, match=f"cut short at {len(data(0, 0)) - lost} bytes"):
        log = read_log(path)
    assert samples(log, "gap") == ([0, 1], [5, 1])


def test_a_malformed_message_does_not_end_the_log_early(path):
    radar(path, data(20, 5), ulog_message("O", b"\1"), data(21, -9), is_rewritten=False)
    with pytest.raises(SignalError, match="corrupt"):
        read_log(path)


def test_a_dropout_is_noted(path):
    dropout = ulog_message("O", struct.pack("<H", 250))
    radar(path, data(20, 5), data(21, 5), dropout, data(22, 5))
    report = stlx.check("always gap > 0", path)
    assert "1 dropout(s) of 250 ms in all, the first at 1 s" in str(report)


@pytest.mark.parametrize("key", [0, 1])
def test_a_topic_that_is_subscribed_twice_is_one(path, key):
    removal = ulog_message("R", struct.pack("<H", 0))
    again = [removal, subscription(key), data(21, 1, key)]
    radar(path, data(20, 5), *again, is_rewritten=False)
    assert samples(read_log(path), "gap") == ([0, 1], [5, 1])


def test_appended_data_are_read(path):
    size = radar(path, data(20, 5), above=[flags()], is_rewritten=False).stat().st_size
    radar(path, data(20, 5), data(21, 1), above=[flags(1, size)], is_rewritten=False)
    assert samples(read_log(path), "gap") == ([0, 1], [5, 1])


@pytest.mark.parametrize("bit", [1, 8, 63])
def test_an_unknown_incompatible_flag_is_refused(path, bit):
    radar(path, data(20, 5), above=[flags(1 << bit)], is_rewritten=False)
    with pytest.raises(SignalError, match="incompatible flag"):
        read_log(path)


def test_a_message_of_an_unknown_type_is_passed_over(path):
    radar(path, data(20, 5), ulog_message("Z", b"new"), data(21, 1), is_rewritten=False)
    assert samples(read_log(path), "gap") == ([0, 1], [5, 1])


def test_a_topic_with_another_kind_of_stamp_is_refused_by_name(path):
    odd = ulog_message("F", b"odd:uint32_t timestamp;float x;")
    sample = ulog_message("D", struct.pack("<HIf", 1, 20, 3))
    radar(path, subscription(1, "odd"), sample, data(20, 5), above=[odd], is_rewritten=False)
    with pytest.raises(SignalError, match="'odd' has no timestamp of type uint64_t"):
        read_log(path)["odd.x"]


def test_a_parameter_is_a_signal_that_follows_its_changes(path):
    messages = [data(20 + t, 5) for t in range(60)]
    messages.insert(31, parameter("GAP_MIN", 7))
    radar(path, *messages, above=[parameter("GAP_MIN", 2), parameter("gap", 99)])
    log = pickle.loads(pickle.dumps(read_log(path)))
    assert list(log) == ["radar.timestamp", "radar.gap", "parameters.GAP_MIN", "parameters.gap"]
    assert samples(log, "GAP_MIN") == ([0, 30], [2, 7])
    assert stlx.parse("always[0,29] gap > GAP_MIN").robustness(log) == 3
    report = str(stlx.check("always gap > GAP_MIN", path))
    assert ("robustness -2" in report, "note" in report) == (True, False)


def test_a_stamp_from_an_earlier_boot_does_not_delay_a_change(path):
    mission = ulog_message("F", b"mission:uint64_t timestamp;float count;")
    opening = [subscription(1, "mission"), data(1200, 3, key=1)]
    later = [data(20, 5), data(22, 5), parameter("GAP_MIN", 7), data(23, 5)]
    radar(path, *opening, *later, above=[mission, parameter("GAP_MIN", 2)], is_rewritten=False)
    assert samples(read_log(path), "GAP_MIN") == ([0, 2], [2, 7])
