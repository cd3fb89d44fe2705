"""ASAM MDF: its conversions, text, start and flags."""

import sys

import numpy as np
import pytest

import stlx
from stlx import SignalError, read_log
from stlx.logs.formats import worker_process
from stlx.logs.time.dates import LOCAL, UTC
from tests.logs import writers
from tests.logs.writers import GAP, SPEED, START, channel, samples

pytestmark = pytest.mark.filterwarnings("error::stlx.StlxWarning")
equal = np.testing.assert_array_equal
NAN = np.nan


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


TIMES = [0, 1, 2]
DBC = """VERSION ""
BU_: Car
BO_ 256 Drive: 8 Car
 SG_ Gear : 0|8@1+ (1,0) [0|255] "" Car
 SG_ Speed : 8|8@1+ (0.5,0) [0|127] "km/h" Car
VAL_ 256 Gear 0 "P" 3 "D" ;
VAL_ 256 Speed 0 "Standstill" 255 "Signal nicht verfuegbar" ;
"""


def one(path, values, version="4.10", edit=None, **options):
    """A log of one channel, `x`. `edit` changes asammdf's blocks before it saves them."""
    groups = {"group": [channel("x", range(len(values)), values, **options)]}
    return read_log(writers.mdf(path, groups, version, edit))


def words(log, name="x"):
    return log._signal(name).text().tolist()


def test_signals_that_a_dbc_decoded(path):
    from asammdf import MDF
    from asammdf.blocks import v4_constants as v4
    from asammdf.blocks.source_utils import Source

    parts = {"BusChannel": "u1", "ID": "<u4", "IDE": "u1", "DLC": "u1", "DataLength": "u1"}
    parts["DataBytes"] = "(8,)u1"
    frames = np.zeros(3, [(f"CAN_DataFrame.{name}", kind) for name, kind in parts.items()])
    for name, value in ("BusChannel", 1), ("ID", 256), ("DLC", 8), ("DataLength", 8):
        frames[f"CAN_DataFrame.{name}"] = value
    frames["CAN_DataFrame.DataBytes"][:, :2] = [[0, 0], [3, 20], [3, 255]]
    bus = Source("CAN", "CAN", "", v4.SOURCE_BUS, v4.BUS_TYPE_CAN)
    path.with_name("car.dbc").write_text(DBC)
    with MDF() as raw:
        raw.append([channel("CAN_DataFrame", TIMES, frames, source=bus)], acq_source=bus)
        raw.groups[0].channel_group.flags = v4.FLAG_CG_BUS_EVENT
        with raw.extract_bus_logging({"CAN": [(path.with_name("car.dbc"), 0)]}) as decoded:
            log = read_log(decoded.save(path))
    equal([log["Gear"], log["Speed"]], [[0, 3, 3], [0, 10, NAN]])
    assert (words(log, "Gear"), words(log, "Speed")[0]) == (["P", "D", "D"], "Standstill")


RANGES = {"lower_0": 0, "upper_0": 1, "lower_1": 2, "upper_1": 4}


@pytest.mark.parametrize(
    ("raw", "conversion", "expected"),
    [
        ([1, 10, 100], {"formula": "pow(X, 2) + log10(pow(X + 0, 1))"}, [1, 101, 10002]),
        ([1, 4, 5], {**RANGES, "phys_0": 10, "phys_1": 20, "default": -1}, [10, 20, -1]),
        ([1.0, 2, 4], {**RANGES, "phys_0": 10, "phys_1": 20, "default": -1}, [-1, 20, -1]),
        ([1, 4, 5], {**RANGES, "text_0": b"low", "text_1": b"high"}, [1, 4, 5]),
        (
            [0, 1, 3],
            {"raw_0": 0, "phys_0": 0, "raw_1": 2, "phys_1": 8, "interpolation": True},
            [0, 4, 8],
        ),
        ([0, 1, 3], {"P1": 0, "P2": 2, "P3": 2, "P4": 0, "P5": 0, "P6": 4}, [0.5, 1, 2]),
    ],
    ids=[
        "functions",
        "ranges of integers",
        "ranges of floats",
        "words",
        "interpolated",
        "rational",
    ],
)
def test_each_kind_of_conversion(path, raw, conversion, expected):
    equal(one(path, raw, conversion=conversion)["x"], expected)


@pytest.mark.parametrize(
    ("data_type", "encoding"),
    [(6, "latin-1"), (7, "utf-8"), (8, "utf-16-le"), (9, "utf-16-be")],
)
def test_text_is_decoded_by_its_data_type(path, data_type, encoding):
    texts = ["AUTO", "Prüfung", ""]
    log = one(path, [each.encode(encoding) for each in texts], encoding=encoding)
    from asammdf import MDF

    with MDF(path) as file:
        assert file.groups[0].channels[1].data_type == data_type
    assert log["x"].tolist() == texts


def test_the_text_and_tables_of_version_3(path):
    assert one(path, ["Prüfung".encode("latin-1")], "3.30", encoding="latin-1")["x"][0] == "Prüfung"
    table = {"val_0": 0, "text_0": "zurück".encode("latin-1"), "val_1": 1, "text_1": b"vor"}
    log = one(path, np.uint8([0, 1]), "3.30", conversion=table)
    assert (log["x"].tolist(), words(log)) == ([0, 1], ["zurück", "vor"])


@pytest.mark.skipif(sys.platform == "win32", reason="TZ does not set the zone there")
@pytest.mark.parametrize(("flags", "kind"), [(1, LOCAL), (0, UTC), (2, UTC)])
def test_the_start_is_the_same_in_every_zone(path, monkeypatch, flags, kind):
    def edit(file):
        header = file.header
        header.abs_time, header.time_flags, header.tz_offset = START * 10**9, flags, 60

    one(path, [1], edit=edit)
    for zone in "JST-9", "EST5":
        monkeypatch.setenv("TZ", zone)
        worker_process._stop()
        contents = read_log(path)._contents
        assert (contents.origin, contents.kind) == (START + 100, kind)
    worker_process._stop()


def test_a_channel_that_is_all_invalid_is_missing(path):
    def edit(file):
        file.groups[0].channels[1].flags |= 1

    equal(one(path, [1.0, 2], edit=edit)["x"], [NAN, NAN])


def test_a_group_may_take_its_times_from_another(path):
    from asammdf import MDF

    columns = [channel("y", *SPEED), channel("z", SPEED[0], [1, 2])]
    for each in columns:
        each.axes = each.conversions = each.units = (
            None  # asammdf's writer of columns asks for them.
        )
    with MDF(version="4.20") as file:
        file.append([channel("gap", *GAP), channel("x", GAP[0], [7, 8, 9])])
        file._mdf._append_column_oriented(columns)
        assert file.groups[-1].channel_group.cg_master_index is not None
        log = read_log(file.save(path))
    assert (samples(log, "y"), samples(log, "gap")) == (SPEED, GAP)


@pytest.mark.parametrize(
    ("field", "value", "name"), [("data_type", 11, "MIME"), ("flags", 1 << 17, "MDF 4.3")]
)
def test_a_kind_of_channel_that_is_not_read_is_named(path, field, value, name):
    def edit(file):
        setattr(file.groups[0].channels[1], field, value)

    log = one(path, np.ones((2, 4), np.uint8), edit=edit)
    with pytest.raises(SignalError, match=name):
        log["x"]


@pytest.mark.parametrize(("at", "value"), [(60, 0x40), (62, 1)])
def test_a_file_that_only_its_logger_can_finish_is_refused(path, at, value):
    content = bytearray(writers.plain_mdf(path).read_bytes())
    content[:8], content[at] = b"UnFinMF ", value
    path.write_bytes(content)
    with pytest.raises(SignalError, match="unfinalized"):
        read_log(path)


def test_a_channel_with_no_samples_says_so(path):
    log = read_log(writers.mdf(path, {"a": [channel("gap", *GAP)], "b": [channel("x", [], [])]}))
    with pytest.raises(SignalError, match="'x' has no samples"):
        log["x"]
