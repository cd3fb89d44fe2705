"""`stlx watch` reads what `stlx check` reads, however the bytes are cut into chunks."""

import io
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.logs.signals.test_from_table import CARS
from tests.logs.table.test_header import SPELLINGS
from tests.logs.time.test_find_clock import DOUBTFUL, TABLES
from tests.logs.writers import FORMATS


@pytest.fixture(params=[2**16, 1], ids=["at once", "by bytes"])
def watch(command, monkeypatch, request):
    def run(formula, content, *flags):
        file = io.BytesIO(content if isinstance(content, bytes) else content.encode())
        pipe = SimpleNamespace(read1=lambda size: file.read(min(size, request.param)))
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=pipe))
        return command("watch", formula, *flags)

    run.is_live = request.param == 1
    return run


PACKED = dict.fromkeys(["gzip", "bz2", "lzma", "zip"], pytest.mark.extras)


@pytest.mark.parametrize("name", [pytest.param(k, marks=PACKED.get(k, ())) for k in SPELLINGS])
def test_every_spelling(watch, name):
    outcome = watch("always (gap > 0 implies once[0,0.1] speed > 100)", SPELLINGS[name])
    assert (outcome.status, outcome.err) == (1, "")
    assert outcome.out.splitlines()[0].endswith("3 (robustness -5)")


@pytest.mark.parametrize("name", [*TABLES, *DOUBTFUL])
def test_every_clock(watch, name):
    content, times, *_ = {**TABLES, **DOUBTFUL}[name]
    step = times[2] - times[1]
    if watch.is_live and name == "one duration twice":  # Only its third row tells it from a date.
        assert "--time" in watch("x > 0", content).err
        return
    near = 0.001 if step > 1e-6 else 0.3  # A nanosecond is within the tolerance for rounding.
    outcomes = [watch(f"once[0,{step * s!r}] x < 5", content) for s in (1 + near, 1 - near)]
    assert [each.status for each in outcomes] == [0, 1]


@pytest.mark.parametrize("kind", ["mcap", "ulog", "workbook", "parquet", "json"])
def test_every_kind_of_file(watch, kind):
    write, gap, speed = FORMATS[kind]
    content = write(Path("log").absolute()).read_bytes()
    assert watch(f"always {gap} > {speed}", content, "--hold").out.replace(".0", "").splitlines()[
        :2
    ] == [
        "violation starts at 2 (robustness -2)",
        "violation ends at 4 (1 sample, worst robustness -2)",
    ]


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("time,a,b\n0,5,\n1,,0\n2,1,\n3,,3\n", "--hold"),
        ('{"t":0,"a":5}\n{"t":1,"b":0}\n{"t":2,"a":1,"b":null}\n{"t":3,"p":{},"b":3}\n', "--hold"),
        ("time,name,value\n0,a,5\n1,b,9\n1,b,0\n2,a,1\n2.5,mode,x\n3,b,3\n", "--pivot name value"),
        pytest.param("time,a,time,b\n0,5,1,0\n2,1,3,3\n", "", marks=pytest.mark.extras),
        pytest.param("time_a,a,time_b,b\n0,5,1,0\n2,1,3,3\n", "--clocks", marks=pytest.mark.extras),
    ],
)
def test_signals_that_come_one_at_a_time(watch, content, flags):
    outcome = watch("always a > b", content, *flags.split())
    assert (outcome.status, outcome.out.splitlines()[0]) == (
        1,
        "violation starts at 3 (robustness -2)",
    )
    assert "starting at 1" in outcome.err or "starts late" in outcome.err


@pytest.mark.parametrize(
    ("content", "flags", "status", "message"),
    [
        ('{"t":0,"x":1}\n', "--hold", 2, "No value of 'a'"),
        ('{"t":0,"a":1}\n{"t":1}\n', "", 2, "give --hold"),
        ("t,a\n0,1\n1", "", 0, "the last line (3) was cut short"),
        ("t,k,v\n1,a,1\n0,a,1\n", "--pivot k v", 2, "line 3: The time goes back"),
        ("t,k,v\n0,p.a,1\n1,q.a,1\n", "--pivot k v", 2, "could be any of p.a, q.a"),
        ("t,a\n0,1\nStep Information: R=2\n0,1\n", "", 2, "stepped runs"),
        ("t,a\n0,1\n", "--encoding rot13", 2, "--encoding"),
        (b"\x89HDF\r\n\x1a\n", "", 2, "HDF5"),
    ],
)
def test_what_goes_wrong_is_named(watch, content, flags, status, message):
    outcome = watch("always a > 0", content, *flags.split())
    assert (outcome.status, message in outcome.err) == (status, True), outcome.err


def test_vectors_and_encodings(watch):
    assert watch("always y[1] > 0", "time,y\n0,1 2 3\n1,2 -4 6\n").status == 1
    assert watch("ток > 0", "t,ток\n0,1\n".encode("cp1251"), "--encoding", "cp1251").status == 0


def test_vehicles_that_are_mixed_get_the_note(command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CARS.encode())))
    assert "--by id" in command("watch", "always speed > 0").err


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ('{"t": 0, "x": -1}\n{"t": 1, "x": 1', "the last line (2) was cut short"),
        ("a\n1\n3\ntime,x\n0,-1\n1,-1\n2,-1\n", "left out 2 lines of values"),
    ],
)
def test_what_is_left_out_gets_a_warning(watch, content, warning):
    outcome = watch("x > 0", content)
    assert (outcome.status, warning in outcome.err) == (1, True)
