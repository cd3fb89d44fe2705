"""`stlx check` and `stlx signals` on logs with several clocks, vehicles or files, and the notes."""

import csv
import json
import os
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

from stlx.checking import outputs, requirement_check
from stlx.cli import progress as bars
from stlx.logs import progress
from tests.logs import writers
from tests.logs.signals.test_from_table import CARS, LONG, STACKED
from tests.logs.time.test_find_clock import TABLES, WINCC

DRIVE = "examples/drive.csv"
ROOM = "time,door,lamp\n0,1,0\n0.5,0,0\n4,0,1\n6,0,1\n12,0,1\n"
LAMP = "always (door > 0.5 implies always[1,5] lamp > 0.5)"


@pytest.fixture
def check(command):
    def run(formula, content, *flags):
        Path("log.csv").write_text(content)
        found = json.loads(command("check", formula, "log.csv", "--json", *flags).out)
        outcome = command("check", formula, "log.csv", *flags)
        assert all(note in outcome.out + outcome.err for each in found for note in each["notes"])
        return found[0] if len(found) == 1 else found

    return run


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        ("t,x\n0,1\n0.5,1\n1,1\n", "", "time from column 't', over 1 s in steps of 0.5 s"),
        ("t,x\n0,1\n1,1\n2,1\n5,1\n", "", "over 5 s in steps of 1.667 s on average (1 to 3)"),
        ("t,x\n0,1\n", "", "at one instant"),
        ("timestamp,x\n20309082,1\n20409082,1\n", "", "over 100000 s (27.78 h) in steps of 100000"),
        ("x\n1\n1\n1\n", "--dt 0.25", "taken as 0.25 apart, over 0.5"),
        (TABLES["Rigol"][0], "", "the setting 'Increment', over 1e-09 s in steps of 5e-10 s"),
        ("Time,x,Time,y\n0,1,1,1\n2,1,4,1\n", "", "x: 2 samples from 0, over 2 s in steps of 2 s"),
    ],
)
def test_the_report_shows_the_clock_its_duration_and_its_step(command, content, flags, expected):
    Path("a.csv").write_text(content)
    assert expected in command("check", "always x > 0", "a.csv", *flags.split()).out


MICROS = "timestamp,z\n20309082,1\n20313082,-1\n20317082,1\n"
JITTER = "time,x\n0,-1\n0.1002,1\n0.2,-1\n"


@pytest.mark.parametrize(
    ("formula", "content", "before", "note", "flags", "after"),
    [
        ("always[0,2] z > 0", MICROS, 1, "--time-unit", "--time-unit us", -1),
        ("eventually[0,0.1] x > 0", JITTER, -1, "with --dt 0.1 it would hold", "--dt 0.1", 1),
        (LAMP, ROOM, 0.5, "--dense", "--dense", -0.5),
        (LAMP, ROOM, 0.5, "--no-dense", "--no-dense", 0.5),
        ("always[0,5] x < 5", WINCC, 4, "--time NAME", "--time Time_ms", -4),
        (
            "always a > b",
            "time_a,a,time_b,b\n0,5,0,0\n1,1,2,3\n1.5,5,3,0\n",
            -2,
            "--clocks",
            "--clocks",
            1,
        ),
        ("always x > 0", TABLES["finer than the dates"][0], 1, "is finer", "--time When", 1),
    ],
)
def test_a_note_names_the_option_that_decides(check, formula, content, before, note, flags, after):
    found, decided = check(formula, content), check(formula, content, *flags.split())
    assert (found["robustness"], decided["robustness"]) == (before, after)
    assert [each for each in found["notes"] if note in each]
    assert not [each for each in decided["notes"] if note in each]


@pytest.mark.parametrize(
    ("formula", "content"),
    [
        ("always z > -2", MICROS),
        ("always[0,5000] z > -2", MICROS),
        ("eventually[0,0.15] x > 0", JITTER),
        ("always[0,6] lamp > -1", ROOM),
        ("integral[0,1] lamp > -1", ROOM),
        ("always (id == 1 implies speed > 10)", CARS),
    ],
)
def test_no_note_where_nothing_is_in_doubt(check, formula, content):
    assert check(formula, content)["notes"] == []


def test_a_long_log_is_not_evaluated_twice(check, monkeypatch):
    monkeypatch.setattr(requirement_check, "MOST_ROWS", 4)
    assert check(LAMP, ROOM)["notes"] == []


def test_a_verdict_for_each_vehicle(check, command):
    mixed = check("eventually speed < 10", CARS)
    assert (mixed["verdict"], mixed["group"], "--by id" in mixed["notes"][0]) == (
        "holds",
        None,
        True,
    )
    for content in CARS, STACKED:
        found = check("eventually speed < 10", content, "--by", "id")
        assert [(each["group"], each["robustness"]) for each in found] == [("1", -5), ("2", 5)]
    outcome = command(
        "check", "speed < 10", "log.csv", "--by", "id", "--plot", "p.png", "--trace", "t.csv"
    )
    assert (outcome.status, outcome.out.splitlines()[-3]) == (1, "2 checks: holds 1, violated 1")
    assert {"p-1.png", "p-2.png", "t-1.csv", "t-2.csv"} <= {*os.listdir()}


def test_hold_starts_once_every_signal_has_a_value(check, command):
    content = "time,a,b\n0,1,\n1,,2\n2,3,\n"
    found = check("always a + b > 0", content, "--hold", "--trace", "t.csv")
    assert [found[key] for key in ("robustness", "start", "end", "index")] == [3, "1", "2", 1]
    assert found["notes"] == ["checked from 1, since b has no value before then"]
    assert Path("t.csv").read_text().split()[-3:] == ["0,nan", "1,3.0", "2,5.0"]
    assert check("always[1,2] a + b > 0", content, "--hold")["start"] == "0"
    never = check("always a + b > 0", "time,a,b\n0,1,\n", "--hold")
    assert (never["verdict"], never["notes"]) == ("unknown", [])
    timed = check("always a + b > 0", "t,a,t,b\n0,1,0,\n1,,1,2\n9,1,20,2\n", "--hold")
    assert (timed["robustness"], timed["start"], timed["dense"]) == (3, "1", True)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("always (gap < 1 implies eventually[0,2] speed < 5)", True),
        ("always (gap < 10 implies speed < 30)", False),
        ("always[0,7] (gap < 10 implies speed < 30)", True),
        ("always (gap <= 7.18 implies speed < 30)", False),
        ("always (gap < 7.18 implies speed < 30)", True),
        ("always (gap > 0 implies (gap < 1 implies speed < 0))", True),
        ("always holds(gap < 1 implies speed < 0)", True),
        ("always (gap < 1 iff speed < 0)", False),
        ("always (gap < 1 implies speed < 5) and speed < 0", False),
    ],
)
@pytest.mark.parametrize("flag", ["--dense", "--no-dense"])
def test_a_condition_that_never_arose(check, formula, flag, expected):
    found = check(formula, Path(DRIVE).read_text(), flag)
    assert found["vacuous"] == any("never arose" in note for note in found["notes"]) == expected


def test_a_bag_from_its_signals_to_a_plot(command):
    writers.plain_bag(Path("run"), "mcap")
    assert "`/car/gap.data`  number        3     0.5 Hz  1 to 5" in command("signals", "run").out
    Path("r.stl").write_text("a := always gap.data > speed.x\nb := always gap.data > 0\nc := true")
    outcome = command("check", "r.stl", "run/", "--plot", "p.png", "--trace", "t.csv", "--json")
    found = [
        [each[key] for key in ("robustness", "time", "start", "end")]
        for each in json.loads(outcome.out)
    ]
    assert found[:2] == [[-2, "2", "0.5", "4"], [1, "1", "0", "4"]]
    assert Path("p-a.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.reader(Path("t.csv").read_text().splitlines()))
    assert [row[:3] for row in rows[1:4]] == [
        ["0.0", "", "1.0"],
        ["0.5", "-2.0", ""],
        ["1.0", "-2.0", "1.0"],
    ]
    assert "would overwrite" in command("check", "r.stl", "run", "--junit", "run/metadata.yaml").err
    assert (
        "looks like a log" in command("check", str(writers.plain_ulog(Path("a.ulg"))), "r.stl").err
    )


def test_joined_and_pivoted_logs(command, check):
    assert check("always a > b", LONG, "--pivot", "name", "value")["robustness"] == -2
    Path("left.csv").write_text("t,x\n0,5\n1,1\n4,5\n")
    Path("right.csv").write_text("t,x\n0,0\n2,3\n")
    arguments = "check", "always left.x > right.x", "left.csv", "right.csv", "--join", "--json"
    (found,) = json.loads(command(*arguments).out)
    assert (found["robustness"], found["log"]) == (-2, "left.csv + right.csv")


@pytest.mark.parametrize("formula", ["V(out) > 0", "always /imu.z > 0", "Speed [km/h] > 0"])
def test_a_name_that_needs_backticks(command, formula):
    error = command("check", formula, DRIVE).err
    assert ("goes in backticks" in error, "`always`" in error) == (True, False)


def test_colour_codes_in_a_requirements_file_are_named(command):
    Path("r.stl").write_text("\x1b[32m# A comment\x1b[0m\na := speed > 0\n")
    assert "colour codes" in command("check", "r.stl", DRIVE).err


def test_signals(command):
    Path("a.csv").write_text("t,x,mode,p,bad\n0,1,up,1 2,1\n1,,\x1b[2J,3 4,1\n2,inf,up,,oops\n")
    found = {
        each.pop("name"): each for each in json.loads(command("signals", "a.csv", "--json").out)
    }
    assert [each["kind"] for each in found.values()] == [
        "number",
        "number",
        "text",
        "vector",
        "unreadable",
    ]
    x = [found["x"][key] for key in ("samples", "missing", "rate", "min", "max")]
    assert (x, found["p"]["size"], found["mode"]["texts"][0]) == (
        [3, 1, 0.5, 1, "Infinity"],
        2,
        "up",
    )
    outcome = command("signals", "a.csv", "gone.csv")
    assert (outcome.status, "\x1b" in outcome.out, "line 4: 'oops'" in outcome.out) == (
        2,
        False,
        True,
    )
    Path("a.csv").write_text(CARS)
    groups = json.loads(command("signals", "a.csv", "--by", "id", "--json").out)
    assert [(each["group"], each["max"]) for each in groups[2::3]] == [("1", 20), ("2", 5)]


def test_junit_has_a_case_for_each_requirement_log_and_group(command):
    odd = "]]><b>&\x1b\ufffe"
    Path("a.csv").write_text(f"t,id,x\n0,ok,1\n0,{odd},-1\n0,gap,\n", "utf-8")
    Path("r.stl").write_text("`<a href='x'>` := always x > 0\nother := y > 0\n")
    assert (
        command("check", "r.stl", "a.csv", "gone.csv", "--by", "id", "--junit", "j.xml").status == 2
    )
    root = ElementTree.parse("j.xml").getroot()
    assert [root.get(key) for key in ("tests", "failures", "errors")] == ["8", "1", "6"]
    names = ["a.csv [ok]", "a.csv []]><b>&\\x1b\\ufffe]", "a.csv [gap]", "gone.csv"]
    assert [suite.get("name") for suite in root] == names
    cases = [suite[0] for suite in root]
    assert {case.get("name") for case in cases} == {"<a href='x'>"}
    assert [case[0].tag for case in cases] == ["system-out", "failure", "error", "error"]
    assert cases[1][0].get("message").startswith("robustness -1, decided by x > 0")
    assert "cannot read the file" in cases[3][0].get("message")


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError(28, "No space left on device")])
def test_an_output_is_never_half_written(command, monkeypatch, error):
    def fail(_):
        raise error

    Path("t.csv").write_text("before")
    monkeypatch.setattr(outputs, "_cells", fail)
    assert command("check", "speed > 0", DRIVE, "--trace", "t.csv").status in (2, 130)
    assert (Path("t.csv").read_text(), sorted(os.listdir())) == ("before", ["examples", "t.csv"])


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and modes")
def test_an_output_keeps_its_link_and_its_mode(command):
    Path("real.csv").touch(0o600)
    os.symlink("real.csv", "link.csv")
    command("check", "speed > 0", DRIVE, "--trace", "link.csv")
    assert (Path("real.csv").read_text()[:4], os.stat("real.csv").st_mode & 0o777) == (
        "time",
        0o600,
    )
    assert command("check", "speed > 0", DRIVE, "--junit", os.devnull).status == 0
    assert not os.path.isfile(os.devnull)


def test_a_long_read_shows_progress_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(bars, "_DELAY", 0)
    monkeypatch.setattr(bars, "_REFRESH", 0.001)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown, deadline = "", time.monotonic() + 60
    with bars.of_a_read("a\x1b.bag"):
        progress.report(0.5)
        while "50%" not in shown and time.monotonic() < deadline:
            shown += capsys.readouterr().err
    assert "reading a\\x1b.bag:  50%" in shown


def test_a_bag_reports_its_progress(command):
    value = writers.store("db3").types["std_msgs/msg/Float64"]
    writers.bag(Path("run"), "mcap", [("/x", k, value(1)) for k in range(2048)])
    with progress.listening((shares := []).append):
        assert command("check", "always x.data > 0", "run").status == 0
    assert shares == [0.5, 1]


COMMON = "dialect dt param padding time time-unit dayfirst monthfirst decimal help"
RELEASED = {"check": f"{COMMON} backend plot trace json sort hold encoding", "watch": COMMON}


@pytest.mark.parametrize("name", RELEASED)
def test_no_new_flag_takes_an_abbreviation_away(name):
    import argparse
    from importlib import import_module

    import_module(f"stlx.cli.{name}").add_arguments(parser := argparse.ArgumentParser())
    actions, flags = parser._option_string_actions, [f"--{each}" for each in RELEASED[name].split()]
    for flag in flags:
        for short in (flag[:size] for size in range(3, len(flag))):
            if sum(each.startswith(short) for each in flags) == 1:
                (meant,) = (
                    [short] if short in actions else [a for a in actions if a.startswith(short)]
                )
                assert type(actions[meant]) is type(actions[flag])
                assert actions[meant].dest == actions[flag].dest or flag == "--help"
