"""`stlx.check`, its report, and folders."""

import json
import math
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import stlx
from tests.logs import writers

DRIVE, REQUIREMENTS = "examples/drive.csv", "examples/drive.stl"
RULES = {"low": "always x < 5", "guarded": "always (mode == 2 implies x < 2)"}


def folder(**files):
    for name, content in files.items():
        (path := Path("runs", name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    Path("rules.stl").write_text("".join(f"{name} := {text}\n" for name, text in RULES.items()))
    return "runs"


def table(mode, *values):
    return "time,mode,x\n" + "".join(f"{k},{mode},{x}\n" for k, x in enumerate(values))


FIVE = {
    "a.csv": table(2, 1, 1.5),
    "b/c.csv": table(1, 1, 7),
    "b/d.csv": table(2, 3, 4),
    "e.csv": table(2, 1, ""),
    "f.csv": "time,mode,x\n0,2,1\n1,2,oops\n2,2,1\n",
}


def test_the_call_and_the_command_say_the_same(command):
    logs = [folder(**{name: FIVE[name] for name in list(FIVE)[:4]}, **{"x.png": "?"})]
    report = stlx.check("rules.stl", logs)
    assert f"{report}\n" == command("check", "rules.stl", *logs).out
    records = json.loads(command("check", "rules.stl", *logs, "--json").out)
    for result, record in zip(report.results, records, strict=True):
        assert list(vars(result)) == list(record)
        for key, value in record.items():
            assert getattr(result, key) == (float(value) if "Infinity" in str(value) else value)
    frame = report.to_frame()
    assert list(frame) == list(records[0])
    assert frame["margin"].tolist()[:4] == [3.5, 0.5, -2, math.inf]


def test_the_summary_counts_vacuous_passes_apart(command):
    outcome = command("check", "rules.stl", folder(**FIVE), "--summary")
    assert outcome.status == 2
    assert outcome.out.replace(os.sep, "/").splitlines() == [
        "requirement  holds  vacuous  violated  unknown  error  worst margin  in",
        "low              2        0         1        1      1            -2  runs/b/c.csv",
        "guarded          1        1         1        1      1            -2  runs/b/d.csv",
    ]
    assert command("check", "rules.stl", "runs").out.endswith(outcome.out)


def test_a_report_is_true_only_if_all_hold_and_then_says_why_not(command):
    folder(**FIVE)
    assert stlx.check(RULES, "runs/a.csv")
    for name, words in ("b/c", "VIOLATED"), ("e", "UNKNOWN"), ("f", "oops"), ("g", "No such file"):
        report = stlx.check(RULES, ["runs/a.csv", Path(f"runs/{name}.csv")])
        assert not report
        assert words in str(report)
        assert words in repr(report)[:118]  # Pytest cuts a longer one there.
        assert "a.csv" not in repr(report)


def test_a_report_pickles_and_still_writes_its_files(command):
    report = stlx.check(REQUIREMENTS, [DRIVE, dict(stlx.read_log(DRIVE))])
    for each in report, stlx.check(REQUIREMENTS, DRIVE):
        stored = pickle.dumps(each)
        assert b"stlx.checking" not in stored
        again = pickle.loads(stored)
        assert (str(again), again.results) == (str(each), each.results)
        again.write_junit(Path("r.xml"))
        again.write_html(Path("r.html"))
        assert Path("r.xml").read_text().count("<testcase") == len(each.results)
        assert Path("r.html").read_text().count('id="figure-') == len(each.results)
    with pytest.raises(stlx.StlxError, match="would overwrite an input"):
        report.write_html(DRIVE)


def test_a_log_that_has_changed_gets_no_plot(command):
    report = stlx.check(RULES, folder(**{name: FIVE[name] for name in ("a.csv", "e.csv")}))
    Path("runs/a.csv").write_text(table(2, 9, 9))
    report.write_html("r.html")
    page = Path("r.html").read_text()
    assert ('id="figure-0-0"' in page, 'id="figure-1-0"' in page) == (False, True)


def test_what_a_folder_skips(command):
    others = {
        ".hidden.csv": table(2, 9),
        ".git/a.csv": table(2, 9),
        "~$book.xlsx": "?",
        "notes.txt": "We drove 3 laps.\nIt rained.\n",
        "photo.JPG": b"\xff\xd8\xff",
        "README": "Drives of May.\n",
        "rules.stl": "always x < 5",
        "settings.json": '{\n  "car": "A"\n}\n',
        "metadata.yaml": "car: A\n",
    }
    logs = {"a.txt": table(2, 1), "b": table(2, 1), "c.json": '{"t": 0, "mode": 2, "x": 1}\n'}
    arguments = "check", "rules.stl", folder(**others, **logs)
    os.symlink(os.path.abspath("runs"), "runs/loop")
    files = ["--trace", "runs/t.csv", "--plot", "runs/p.png", "--junit", "runs/r.xml"]
    first = command(*arguments, *files, "--html", "runs/r.html", "--json")
    assert [each["log"][5:] for each in json.loads(first.out)[::2]] == list(logs)
    assert (first.status, "skipped 10 files" in first.err) == (0, True)
    Path("runs/r.json").write_text(first.out)
    again = command(*arguments, *files, "--json")
    assert (again.out, "skipped 22 files" in again.err) == (first.out, True)
    assert "would overwrite" in command(*arguments, "--trace", "runs/a.txt").err
    assert command("signals", "runs").out.count("time from") >= 3


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", ""),
        ("a.csv", b"\0\1\2"),
        ("a.mcap", "?"),
        ("a.dat", b"\x89MCAP0\r\n"),
        ("a.h5", ""),
    ],
)
def test_a_damaged_log_in_a_folder_is_an_error(command, name, content):
    report = stlx.check(RULES, folder(**{name: content, "b.csv": FIVE["a.csv"]}))
    assert [each.verdict for each in report.results] == ["error", "error", "holds", "holds"]


def test_a_bag_is_one_log(command):
    value = writers.store("db3").types["std_msgs/msg/Float64"]
    os.mkdir("runs")
    for name in "one", "two":
        writers.bag(Path("runs", name), "db3", [("/x", k, value(1)) for k in range(3)])
    report = stlx.check("always x.data > 0", "runs")
    assert (bool(report), [each.log[5:] for each in report.results]) == (True, ["one", "two"])


def test_a_pattern_that_the_shell_left_is_expanded(command):
    shutil.copy(DRIVE, "a[1].csv")
    folder(**FIVE)
    found = json.loads(command("check", "true", "runs/*/*.csv", "a[1].csv", "--json").out)
    assert [os.path.basename(each["log"]) for each in found] == ["c.csv", "d.csv", "a[1].csv"]
    assert "No such file" in command("check", "true", "runs/*.mcap").err


SECONDS, X = [0, 0.5, 1, 1.5], [1, 2, 7, 3]
DATES = pd.Timestamp("2026-01-01", tz="Europe/Oslo") + pd.to_timedelta(SECONDS, "s")


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (X, {"dt": 0.5}),
        (np.array(X, np.float32), {"times": SECONDS}),
        ({"x": X, "name": "a car", "other": [1]}, {"dt": 0.5}),
        ({"time": SECONDS, "x": X}, {}),
        ({"clock": SECONDS, "x": X}, {"times": "clock"}),
        ({"clock": [0, 500, 1000, 1500], "x": X}, {"time": "clock", "time_unit": "ms"}),
        (pd.DataFrame({"x": X}, index=DATES), {}),
        (pd.DataFrame({"x": X, "when": DATES}).convert_dtypes(), {}),
        (pd.DataFrame({"x": X}, index=pd.Index(SECONDS, name="time")), {}),
        (pd.Series(X, DATES), {}),
        (pl.DataFrame({"time": SECONDS, "x": X}, strict=False), {}),
        (stlx.timed(SECONDS, X), {}),
        ({"x": stlx.timed(DATES, X), "y": stlx.timed(DATES[:2], [0, 0]), "z": 3}, {}),
    ],
    ids=lambda each: type(each).__name__,
)
def test_data_in_memory(data, options):
    requirements = {"early": "always[0,0.5] x < 5", "late": "always[0,1] x < 5"}
    report = stlx.check(requirements, data, **options)
    assert [each.robustness for each in report.results] == [3, -2], report
    both = stlx.check(requirements, [data, data], **options).results
    assert [(each.log, each.index) for each in both[1::2]] == [("data[0]", 2), ("data[1]", 2)]


def test_the_trace_of_data_with_no_clock(command):
    assert stlx.check({"a": "x > 0"}, [1, 2], trace="t.csv")
    assert Path("t.csv").read_text() == "time,a\n0,1.0\n1,2.0\n"


def test_arrays_of_each_framework_vectors_and_text(fw):
    data = {"p": fw.array([[0.0, 0], [3, 4]]), "mode": ["A", None]}
    report = stlx.check({"a": "always norm(p) < 6", "b": 'always mode == "A"'}, data)
    assert [(x.verdict, x.robustness) for x in report.results] == [("holds", 1), ("unknown", None)]


def test_groups_and_named_logs():
    frame = pd.read_csv("examples/cars.csv")
    by, named = (
        stlx.check("always speed < 10", frame, by="id"),
        stlx.read_groups("examples/cars.csv"),
    )
    assert [(each.group, each.verdict) for each in by.results] == [
        ("1", "violated"),
        ("2", "holds"),
    ]
    assert [each.log for each in stlx.check("always speed < 10", named).results] == ["1", "2"]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ({"x": np.ones((2, 3, 4))}, {}, "For a batch, give a list"),
        (np.ones((2, 3)), {}, "is a vector of 3"),
        ({"x": [1, 2], "time": [0]}, {}, "'time' has 1 samples"),
        ({"y": [1]}, {}, "no column 'x'"),
        (stlx.timed([0], [1]), {"dt": 1}, "leave out dt="),
        (None, {}, "real numbers"),
    ],
)
def test_data_that_does_not_fit_is_that_logs_error(data, options, words):
    (result,) = stlx.check("always x > 0", data, **options).results
    assert (result.verdict, words in result.error) == ("error", True), result.error


@pytest.mark.parametrize(
    ("requirements", "logs", "options", "words"),
    [
        ({}, DRIVE, {}, "The requirements are"),
        ({"a": 3}, DRIVE, {}, "must be one formula"),
        ("x > $c", DRIVE, {}, "params={'c': ...}"),
        ("x > 0", [], {}, "no log to check"),
        ("x > 0", "empty", {}, "no log in the folder 'empty'"),
        ("x > 0", DRIVE, {"holds": True}, "Did you mean 'hold'"),
        ("x > 0", DRIVE, {"jobs": 0}, "from 1 up"),
        ("x > 0", DRIVE, {"jobs": 2, "scheduler": "x"}, "only one of"),
        ("x > 0", DRIVE, {"executor": "tcp://x"}, "give scheduler="),
        ("x > 0", DRIVE, {"html": True}, "the path of a file"),
        ("x > 0", DRIVE, {"times": [0]}, "data in memory"),
        ("x > 0", [{"x": [1]}], {"join": True}, "takes files"),
    ],
)
def test_bad_arguments_are_refused_before_any_log_is_read(
    command, requirements, logs, options, words
):
    os.mkdir("empty")
    with pytest.raises(stlx.StlxError) as error:
        stlx.check(requirements, logs, **options)
    assert words in str(error.value)
