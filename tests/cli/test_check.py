import csv
import json
import os
import sys
from pathlib import Path

import pytest

DRIVE, REQUIREMENTS = "examples/drive.csv", "examples/drive.stl"


def write(name, text, encoding="utf-8"):
    Path(name).write_text(text, encoding=encoding)
    return name


def records(outcome):
    return json.loads(outcome.out, parse_constant=pytest.fail)


def table(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_json_gives_the_verdict_its_cause_and_its_stretches(command):
    outcome = command("check", REQUIREMENTS, DRIVE, "--json")
    holds, fails = records(outcome)
    assert (outcome.status, outcome.err) == (1, "")
    assert (holds["requirement"], holds["log"], holds["satisfied"]) == ("speed_limit", DRIVE, True)
    assert fails["robustness"] == pytest.approx(-2.82)
    assert (fails["predicate"], fails["time"], fails["index"]) == ("gap < 10", "22.5", 225)
    assert fails["violations"] == [{"start": "20.9", "end": "23.8", "rows": 30}]


@pytest.mark.parametrize(
    ("formula", "status", "robustness", "verdict"),
    [
        ("always[0,1] x >= 0", 0, 0, "holds"),
        ("always[0,1] x > 0", 1, 0, "violated"),
        ("always x >= 0", 2, None, "unknown"),
        ("true", 0, "Infinity", "holds"),
        ("previous x > 0", 1, "-Infinity", "violated"),
        ("always y > 0", 2, None, "error"),
        ("always damaged > 0", 2, None, "error"),
        ("always word > 0", 2, None, "error"),
    ],
)
def test_statuses_and_odd_values(command, formula, status, robustness, verdict):
    log = write("a.csv", "time,word,x,damaged\n0,a,1,1\n1,b,0,1\n2,c,,oops\n3,d,1,1\n")
    outcome = command("check", formula, log, "--json")
    (found,) = records(outcome)
    assert (outcome.status, found["robustness"], found["verdict"]) == (status, robustness, verdict)
    assert "internal" not in outcome.err
    assert command("check", formula, log).status == status


def test_times_are_spelt_as_in_the_log(command):
    rows = "".join(
        f"31.01.2024 10:0{k};{x}\n" for k, x in enumerate(["1", "-1,5", "-1", "-3", "2"])
    )
    log = write("a.csv", "Zeit;x\n" + rows)
    out = command("check", "always eventually[0,2min] x > 0", log, "--trace", "t.csv").out
    assert "time from column 'Zeit'" in out
    assert "decided by x > 0 at 31.01.2024 10:02" in out
    assert "in the window of eventually[0,120] from 31.01.2024 10:01" in out
    assert table("t.csv")[2] == ["31.01.2024 10:01", "-1.0"]


@pytest.mark.parametrize(
    ("formula", "words", "expected"),
    [
        ("speed < 15", "first row only", True),
        ("mean[-5,0](speed) < 15", "first row only", True),
        ("duration(speed > 15) < 5", "first row only", True),
        ("where(speed > 15, speed, 0) < 20", "first row only", True),
        ("mean[0,5](speed) < 15", "first row only", False),
        ("always mean[-5,0](speed) < 15", "first row only", False),
        ("next speed < 15", "first row only", False),
        ("always[0,60] speed < 30", "leans on padding", True),
        ("always[0,20] speed < 30", "leans on padding", False),
        ("always[0,60] speed < 15", "leans on padding", False),
    ],
)
def test_notes(command, formula, words, expected):
    assert (words in command("check", formula, DRIVE).out) == expected


def test_a_missing_value_is_pointed_at(command):
    log = write("a.csv", "time,x\n0,1\n5,\n,3\n")
    outcome = command("check", "always x > 0", log)
    assert "at 5 (x is missing)" in outcome.out
    assert outcome.err.startswith("stlx: warning: a.csv: left out 1 row")


def test_many_stretches_are_counted(command):
    log = write("a.csv", "time,x\n" + "".join(f"{k},{k % 2}\n" for k in range(2400)))
    assert "and in 1,195 more stretches, to 2398" in command("check", "always x > 0", log).out
    (found,) = records(command("check", "always x > 0", log, "--json"))
    assert (len(found["violations"]), found["violation_count"]) == (1000, 1200)


@pytest.mark.parametrize(
    ("text", "formula", "flags", "robustness"),
    [
        ("x\n1\n2\n3\n", "eventually[0,1] x > 0", "--dt 0.5", 3),
        ("a,x\n0,1\n2,2\n", "eventually[0,1] x > 0", "--time a", 1),
        ("t,x\n0,1\n900,2\n", "eventually[0,1] x > 0", "--time-unit ms", 2),
        ("t,x\n1,1\n0,2\n", "x > 0", "--sort", 2),
        ("t,x\n0,4\n1,\n", "always x > 0", "--hold", 4),
        ("date,x\n01/02/2024,1\n02/02/2024,2\n", "eventually[0,2d] x > 0", "--dayfirst", 2),
        ("date,x\n01/02/2024,1\n02/02/2024,2\n", "eventually[0,2d] x > 0", "--monthfirst", 1),
        ("t;x\n0;1,500\n", "x > 0", "--decimal ,", 1.5),
        ("t,ток\n0,7\n", "ток > 0", "--encoding cp1251", 7),
        ("t,x\n0,7\n", "x > $c", "--param c=2", 5),
        ("t,x\n0,7\n1,7\n", "always[0,5] x > 0", "--padding -1e3", -1000),
        ("t,x\n0,7\n", "alw (x[t] > 0)", "--dialect breach", 7),
        ("t,x\n0,7\n", "always x > 0", "--backend torch", 7),
        ("t,x\n0,7\n", "always x > 0", "--backend jax", 7),
    ],
)
def test_flags(command, text, formula, flags, robustness):
    log = write("a.csv", text, "cp1251")
    (found,) = records(command("check", formula, *flags.split(), log, "--json"))
    assert found["robustness"] == robustness


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["examples/drve.stl", DRIVE], "Did you mean 'examples/drive.stl'"),
        (["examples", DRIVE], "is a folder"),
        ([DRIVE, REQUIREMENTS], "looks like a log"),
        (["speed >", DRIVE], "^"),
        (["sped > 0", DRIVE], "Did you mean 'speed'"),
        (["speed > $v", DRIVE], "--param v=NUMBER"),
        (["speed > 0", DRIVE, "--dt", "0"], "above 0"),
        (["speed > 0", DRIVE, "--dt", "1", "--time", "time"], "one or the other"),
        (["speed > 0", DRIVE, "--plot", "a.txt"], "must end in"),
        (["speed > 0", DRIVE, "--plot", "nowhere/a.png"], "no folder"),
        (["speed > 0", DRIVE, "--trace", "x" * 300], "Cannot write"),
        (["speed > 0", DRIVE, "--trace", "./" + DRIVE], "would overwrite"),
        ([REQUIREMENTS, DRIVE, "--trace", REQUIREMENTS], "would overwrite"),
        (["speed > 0", DRIVE, "--trace", "a.png", "--plot", "a.png"], "would overwrite"),
    ],
)
def test_errors_name_the_cause(command, arguments, words):
    outcome = command("check", *arguments)
    assert outcome.status == 2
    assert words in outcome.err


def test_a_parameter_that_nothing_reads_gets_a_warning(command):
    assert "changes nothing" in command("check", REQUIREMENTS, DRIVE, "--param", "top_speed=1").err


def test_a_bad_file_loses_no_other_result(command):
    arguments = "check", "always speed < 30", "gone.csv", "--hold", DRIVE
    outcome = command(*arguments, "--json")
    bad, good = records(outcome)
    assert (outcome.status, bad["satisfied"], good["satisfied"]) == (2, None, True)
    assert bad.keys() == good.keys()
    assert bad["error"] in outcome.err
    assert command(*arguments).out.splitlines()[-3] == "2 checks: holds 1, error 1"


def test_many_logs_get_a_progress_bar_on_a_terminal(command, monkeypatch):
    assert command("check", "speed > 0", DRIVE, DRIVE).err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "0/2" in command("check", "speed > 0", DRIVE, DRIVE).err


def test_outputs_overwrite_neither_inputs_nor_each_other(command):
    os.mkdir("other")
    logs = [write(name, "t,x\n0,1\n") for name in ("a.csv", "other/a.csv", "out-a.csv")]
    found = records(command("check", "x > 0", *logs, "--trace", "out.csv", "--json"))
    assert [each["trace"] for each in found] == ["out-a-2.csv", "out-a-3.csv", "out-out_a.csv"]
    assert Path("out-a.csv").read_text() == "t,x\n0,1\n"
    os.link("a.csv", "link.csv")
    assert "would overwrite" in command("check", "x > 0", "a.csv", "--trace", "link.csv").err
    requirements = write("r.stl", "`../a` := x > 0\nA := x > 1\n")
    found = records(command("check", requirements, "a.csv", "--plot", "p.png", "--json"))
    assert [each["plot"] for each in found] == ["p-a.png", "p-A-2.png"]
    assert all(Path(each["plot"]).read_bytes().startswith(b"\x89PNG") for each in found)


def test_names_can_steer_neither_a_spreadsheet_nor_a_terminal(command):
    requirements = write("r.stl", '`=1+1,"a";@b` := x > 0\n`\x1b[2J` := x > 1\n')
    log = write("a\x1b.csv", "t,x\n-1,-2\n")
    outcome = command("check", requirements, log, "gone\x1b.csv", "--trace", "t.csv")
    assert "\x1b" not in outcome.out + outcome.err
    assert table("t-a.csv") == [["t", "'=1+1,\"a\";'@b", "\\x1b[2J"], ["-1", "-2.0", "-3.0"]]


def test_dt_reads_no_column_but_the_signals(command, tmp_path):
    (tmp_path / "log.csv").write_text("time,x\n0,1\n1,1\n#REF!,1\n3,1\n")
    assert command("check", "always x > 0", "log.csv", "--dt", "1").status == 0
