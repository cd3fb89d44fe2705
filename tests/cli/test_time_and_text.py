"""Dense time, text, shifts and warnings at the command line."""

import io
import json
from pathlib import Path

import pytest

DOOR = "always (door implies always[1,5] lamp > 0.5)"


@pytest.fixture
def room(command):
    Path("room.csv").write_text(
        "time,door,lamp,mode\n0,1,0,ON\n0.5,0,0,ON\n4,0,1,OFF\n12,0,1,OFF\n"
    )
    return command


def test_dense_time_turns_the_verdict(room):
    assert room("check", DOOR, "room.csv").status == 0
    status, out, _ = room(
        "check", DOOR, "room.csv", "--dense", "--trace", "t.csv", "--plot", "p.png"
    )
    assert status == 1
    assert "decided by lamp > 0.5 at 0.5 + 0.5 s (lamp = 0)" in out
    assert "violated from 0 to 0.5 (1 row)" in out
    assert Path("t.csv").read_text().splitlines()[1:3] == ["0,-0.5", "0.5,inf"]
    (record,) = json.loads(room("check", DOOR, "room.csv", "--dense", "--json").out)
    assert (record["index"], record["violations"]) == (1, [{"start": "0", "end": "0.5", "rows": 1}])


def test_the_dense_dialect_of_rtamt_is_dense_unless_told_otherwise(room):
    arguments = "check", DOOR.replace("door", "door > 0.5"), "room.csv", "--dialect", "rtamt-dense"
    assert room(*arguments).status == 1
    assert room(*arguments, "--no-dense").status == 0
    assert "no dense time" in room("watch", DOOR, "--dialect", "rtamt-dense").err


def test_de_is_still_short_for_decimal(room):
    Path("a.csv").write_text("time;x\n0;1.234\n")
    assert room("check", "x < 2", "a.csv", "--de", ".").status == 0
    assert room("check", "x < 2", "a.csv", "--de", ",").status == 1
    assert "--de " not in room("check", "--help").out


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("always eventually[0,0.01] lamp > 0", "Pass --dense"),
        ("always mode != 'Off'", "Did you mean 'OFF'?"),
        ("always not fall(lamp > 0)", "the first sample counts as an edge"),
    ],
)
def test_a_warning_is_a_note_of_the_report(room, text, note):
    lines = room("check", text, "room.csv").out.splitlines()
    assert [line for line in lines if line.strip().startswith("note:") and note in line]
    assert note in " ".join(json.loads(room("check", text, "room.csv", "--json").out)[0]["notes"])


def test_a_warning_about_the_text_is_a_note_too(room):
    assert "stlx: note: `prev(...)`" in room("check", "prev(lamp) > 0", "room.csv").err


def test_a_misspelt_file_is_not_read_as_a_flag(room):
    assert "Did you mean" in room("check", "room.stl", "room.csv").err
    assert room("check", "holds(door)", "room.csv").status == 0


@pytest.mark.parametrize(
    ("text", "dialect"),
    [
        ("param top = 3\na := alw (x[t] < top)", "breach"),
        ("param top = 3\na := av_ev_[0,1] (x[t] < top)", "breach"),
        ("input float x\nout = always[0:1] (x !== 1);", "rtamt"),
    ],
)
def test_a_file_of_another_tool_names_its_dialect(room, text, dialect):
    Path("other.stl").write_text(text)
    assert f"--dialect {dialect}" in room("check", "other.stl", "room.csv").err


def test_watch_reads_text_flags_and_shifts(room, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(Path("room.csv").read_text()))
    status, out, _ = room("watch", 'always (mode == "ON" and not door implies lamp[t+3.5] < 1)')
    assert status == 1
    assert "violation starts at 0.5" in out


def test_bench_takes_shifts_and_refuses_text(command):
    size = "--backend", "numpy", "--batch", "1", "--length", "9"
    assert command("bench", "always (b implies rate(x) < x[t-1])", *size).status == 0
    assert "compared with text" in command("bench", "mode == 'A'", *size).err
