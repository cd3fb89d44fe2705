"""`stlx watch`, in this process for its wording and in another for its pipes."""

import errno
import io
import itertools
import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from stlx.cli import main

REPORT = [
    "violation starts at 1 (robustness -2)",
    "violation ends at 3 (2 samples, worst robustness -3.5)",
    "fails, with 1 violation",
]


@pytest.fixture
def watch(monkeypatch, capsys):
    def run(formula, text, *options):
        data = text if isinstance(text, bytes) else text.encode()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        status = main(["watch", formula, *options])
        out, err = capsys.readouterr()
        return status, out.splitlines(), err

    return run


@pytest.mark.parametrize("formula", ["x > 0", "always x > 0"])
@pytest.mark.parametrize(
    "text",
    [
        "time,x\n0,1\n1,-2\n2,-3.5\n3,1",
        '\ufeff"time", "a;b;c;d", "x"\r\n0,,1\r\n\r\n1,"u,v",-2\r\n2,w,-3.5\r\n3,,true\r\n',
        "# a title\n\nt;x\n0;1\n1;-2\n2;-3,5\n3;1;\n",
        "x\tZeit [s]\n1\t0\n-2\t1\n9\t\n-3.5\t2\n1\t3\n",
        "x\n1\n-2\n-3.5\n1\n",
        "x,°C\n1,0\n-2,0\n-3.5,0\n1,0\n".encode("cp1252"),
        '{"t": 0, "x": true}\n\n{"x": -2, "t": 1, "a": {}}\n{"t":2,"x":-3.5}\n{"t":3,"x":"1"}\n',
    ],
)
def test_every_spelling_gives_one_report(watch, formula, text):
    assert watch(formula, text)[:2] == (1, REPORT)


@pytest.mark.parametrize(
    ("formula", "options", "status"),
    [
        ("always x >= 0", (), 0),
        ("always x > 0", (), 1),
        ("always x > $low", ("--param", "low=-1"), 0),
        ("always[1,inf] x > 0", (), 0),
        ("always[0.5,inf] x > 1", (), 1),
        ("always[$a,$b] x > 0", ("--param", "a=1", "--param", "b=inf"), 0),
        ("always[9,inf] x > 1", (), 0),
        ("always[9,inf] x > 1", ("--padding", "-1"), 1),
        ("always[0,1] x < 2", (), 1),
        ("eventually x >= 2", (), 0),
        ("eventually x > 2", (), 1),
        ("next x > 0", (), 0),
        ("next x > 0", ("--padding", "truncate"), 1),
        ("eventually[0,1] x > 1", ("--dt", "0.5"), 0),
        ("eventually[0,1] x > 1", ("--time-unit", "ms"), 0),
        ("eventually[0,1] x > 1", (), 1),
    ],
)
def test_the_status_follows_the_boolean_semantics(watch, formula, options, status):
    assert watch(formula, "t,x\n0,0\n1,1\n2,2\n", *options)[0] == status


@pytest.mark.parametrize(
    ("name", "times"),
    [
        (
            "time",
            ["2024-01-31T23:59:59.9Z", "2024-02-01T01:00:00.0+01:00", "2024-02-01 00:00:00.1Z"],
        ),
        ("time", ["1700000000.1", "1700000000.2", "1700000000.3"]),
        ("time", ["1700000000100000000", "1700000000200000000", "1700000000300000000"]),
        ("time_ms", ["100", "200", "300"]),
    ],
)
def test_times_are_read_in_seconds_and_printed_as_spelt(watch, name, times):
    rows = "".join(f"{time},{x}\n" for time, x in zip(times, (1, -1, -1), strict=True))
    assert watch("once[0,0.1] x > 0", f"{name},x\n{rows}")[1][:2] == [
        f"violation starts at {times[2]} (robustness -1)",
        f"violation still open at {times[2]}, the last verdict (1 sample, worst robustness -1)",
    ]


@pytest.mark.parametrize(
    "text", ["t,x\n0,\n1,2\n", 'x\n""\n2\n', '{"t":0,"x":null}\n{"t":1,"x":2}\n']
)
def test_a_verdict_that_reads_a_missing_value(watch, text):
    status, lines, _ = watch("always x > 0", text)
    assert status == 2
    assert lines[:2] == ["missing data starts at 0", "missing data ends at 1 (1 sample)"]
    assert watch("next x > 0", text)[0] == 0


def test_a_file_of_requirements_with_a_vector(watch, tmp_path):
    path = tmp_path / "both.stl"
    path.write_text("near := always norm(p) < 6\nleft := always p[0] < 0\n")
    status, lines, _ = watch(str(path), '{"k": 7, "p": [3.0, 4]}\n', "--time", "k")
    assert status == 1
    assert lines[:2] == ["left: violation starts at 7 (robustness -3)", "near: holds"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,x\n0,1\n\n1,abc\n", (), "line 4: 'x' is 'abc'"),
        ("t,x\n0,1\n1\n", (), "line 3: The header has 2 columns"),
        ("t,x\n0,1,5\n", (), "line 2: The header has 2 columns"),
        ("t,x\n5,1\n4,1\n", (), "line 3: The time goes back, from 5 to 4"),
        ("t,x\n5,1\n2024-01-31,1\n", (), "line 3: The time 't'"),
        ("t,x\nsoon,1\n", (), "line 2: The time 't'"),
        ("t,x\ninf,1\n", (), "line 2: The time 't'"),
        ("t,X\n0,1\n", (), "Did you mean 'X'"),
        ("x,x\n0,1\n", (), "Several columns"),
        ("t,x\n0,1\n", ("--time", "clock"), "no 'clock'"),
        ("t,x\n0,1\n", ("--time", "t", "--dt", "1"), "leave out --time"),
        ("t,x\r0,1\r1,z\r", (), "line 3: 'x' is 'z'"),
        ('{"x": 1}\n{"x": \n', (), "line 2: This is not JSON"),
        ('{"x": 1}\n[1]\n', (), "line 2: Each line"),
        ('{"x": 1}\n{"y": 1}\n', (), "line 2: There is no 'x'"),
        ('{"x": [1, 2]}\n', (), "line 1: A sample of signal 'x'"),
        (b"t,x\n0,1\n1,\0\n", (), "line 3: This has a zero byte"),
        ("t,x\n", (), "No samples"),
        ("", (), "No samples"),
    ],
)
def test_bad_input_is_named(watch, text, options, message):
    status, _, error = watch("always x > 0", text, *options)
    assert status == 2
    assert message in error


@contextmanager
def process(formula):
    command = [sys.executable, "-m", "stlx", "watch", formula]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    # A test run in the background would otherwise hand on an ignored SIGINT.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as pool, subprocess.Popen(command, bufsize=0, **pipes) as child:
        signal.signal(signal.SIGINT, earlier)

        def answer(text):
            child.stdin.write(text.encode())
            return pool.submit(child.stdout.readline).result(60).decode().strip()

        try:
            yield child, answer
        finally:
            child.kill()


def test_each_event_arrives_while_the_input_is_open():
    with process("always x > 0") as (child, answer):
        assert [answer("t,x\r\n0,1\r\n1,-2\r\n"), answer("2,-3.5\r\n3,1\r\n")] == REPORT[:2]
        child.stdin.close()
        assert child.wait(60) == 1


def test_a_closed_pipe_ends_it():
    with process("x > 0") as (child, answer):
        assert answer('{"t": 1, "x": -2}\n') == REPORT[0]
        child.stdout.close()
        child.stdin.write(b'{"t": 2, "x": 1}\n')
        assert (child.wait(60), child.stderr.read()) == (1, b"")


@pytest.mark.skipif(sys.platform == "win32", reason="SIGINT cannot be sent to one process")
def test_ctrl_c_ends_it_without_padding():
    with process("always[0,1] x > 0") as (child, answer):
        assert answer("t,x\n1,-2\n3,1\n") == REPORT[0]
        child.send_signal(signal.SIGINT)
        assert (child.wait(60), child.stderr.read()) == (1, b"stlx: Interrupted.\n")
        assert child.stdout.read().endswith(b"1 sample undecided\n")


def log_of(header, times, cells=("5", "-1", "-1"), separator=","):
    rows = (separator.join(row) + "\n" for row in zip(times, cells, strict=True))
    return header + "\n" + "".join(rows)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (log_of("time,Speed", "012"), ()),
        (log_of("sep=|\ntime|speed", "012", separator="|"), ()),
        (log_of("time,speed,", "012"), ()),
        (log_of("time;speed;a, b, c, d", "012", ("5;", "-1;", "-1;"), ";"), ()),
        (log_of("time,speed\nms,m/s", ("0", "1000", "2000")), ()),
        (log_of("time,speed", ("0", "# pause\n,\n1", "2")), ()),
        (log_of("time,speed,note", "012", ('5,"a\n\n# b"', "-1,", "-1,")), ()),
        (log_of("time,speed", "012", ('"5,5"', '"-1,000"', "-1")), ()),
        (log_of("time\tspeed", "012", ("5", "-1,000", "-1,000"), "\t"), ("--decimal", ",")),
        (log_of("id,gps_time,speed", ("1,0", "9,1", "99,2")), ()),
        (log_of("time,speed", ("23:59:59", "00:00:00", "00:00:01")), ()),
        (log_of("time,speed", ("05:00.0", "05:01.0", "05:02.0")), ()),
        (log_of("a,when,speed", [f"0,31.01.2024 10:00:0{n}" for n in "012"]), ()),
        (log_of("time,speed", [f"2024-01-31T10:00:0{n}.000000001Z" for n in "012"]), ()),
        (
            log_of(
                "date,time,speed",
                ("01/02/2024,23:59:59", "02/02/2024,00:00:00", "02/02/2024,00:00:01"),
            ),
            ("--dayfirst",),
        ),
    ],
)
@pytest.mark.extras
def test_watch_reads_a_file_as_check_does(watch, command, tmp_path, text, options):
    (tmp_path / "log.csv").write_text(text)
    for reach, status in (1.9, 1), (2, 0):
        formula = f"always once[0,{reach}] speed > 0"
        checked = command("check", formula, "log.csv", *options)
        watched, lines, error = watch(formula, text, *options)
        assert (checked.status, watched, error) == (status, status, "")
        assert not status or "robustness -1," in checked.out
        assert not status or lines[0].endswith("(robustness -1)")


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ('t,x\n0,"1,234"\n', "--decimal"),
        ("t\tx\n0\t1,234\n", "--decimal"),
        ("t;x\n0;1.234\n", "--decimal"),
        ("t;x\n0;1,5\n1;2.5\n", "--decimal"),
        ("time,x\n45321.5,1\n45321.5006944444,1\n", "--time-unit"),
        ("time [ticks],x\n0,1\n", "--time-unit"),
        ("time,x\n20240131,1\n", "--time-unit"),
        ("time,x\n50000000000,1\n", "--time-unit"),
        ("time,x\n01/02/2024,1\n02/02/2024,1\n", "--dayfirst"),
    ],
)
@pytest.mark.extras
def test_neither_command_guesses(watch, command, tmp_path, text, option):
    (tmp_path / "log.csv").write_text(text)
    for status, _, error in watch("always x > 0", text), command("check", "x > 0", "log.csv"):
        assert (status, option in error) == (2, True)


def test_an_empty_line_of_a_lone_column_is_missing(watch, command, tmp_path):
    (tmp_path / "log.csv").write_text(text := "x\n1\n\n2\n")
    arguments = "always x > 0", "log.csv", "--dt", "1"
    assert watch(arguments[0], text, "--dt", "1")[0] == command("check", *arguments).status == 2


def test_a_parameter_without_a_value(watch):
    assert "--param low=NUMBER" in watch("x > $low", "x\n1\n")[2]


def test_a_combination_that_could_only_be_judged_at_the_end_is_refused(watch):
    status, _, error = watch("always x > 0 and always x < 9", "x\n1\n", "--dt", "1")
    assert (status, "a requirement of its own" in error) == (2, True)


def _watched(monkeypatch, capsys, text, *arguments):
    monkeypatch.setattr(sys, "stdin", io.StringIO(text))
    return main(["watch", *arguments]), *capsys.readouterr()


def test_json_lines(monkeypatch, capsys):
    text, name = "t,x,y\n0,1,1\n1,7,\n2,9,1\n3,1,\n", "always (x < 5 and y < 5)"
    status, out, _ = _watched(monkeypatch, capsys, text, name, "--json")
    events = list(map(json.loads, out.splitlines()))
    assert (status, {each["requirement"] for each in events}) == (1, {name})
    assert [(x["event"], x["verdict"], x.get("time"), x.get("high")) for x in events] == [
        ("start", "violated", "1", -2),
        ("end", "violated", "3", -4),
        ("start", "unknown", "3", 4),
        ("end", "unknown", "3", 4),
        ("summary", "violated", None, None),
    ]
    assert (events[0]["robustness"], events[1]["samples"], events[3]["open"]) == (None, 2, True)
    assert "(robustness at most -2)" in _watched(monkeypatch, capsys, text, name)[1]


def test_an_endless_line_is_refused_at_the_limit(monkeypatch, capsys):
    chunks = itertools.chain([b"time,x\n0,1\n1,1\n2,1\n"], itertools.repeat(b"1" * 2**16))
    monkeypatch.setattr(
        sys, "stdin", SimpleNamespace(buffer=SimpleNamespace(read1=lambda _: next(chunks)))
    )
    assert main(["watch", "x > 0"]) == 2
    assert "longer than the limit of 16,777,216" in capsys.readouterr().err


def test_sigterm_is_as_ctrl_c():
    words = [sys.executable, "-m", "stlx", "watch", "always x > 0"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(words, **pipes) as process:
        process.stdin.write(b"time,x\n0,1\n1,1\n2,-1\n")
        process.stdin.flush()
        assert process.stdout.readline().startswith(b"violation starts")
        process.terminate()
        assert process.wait(60) == 1
        assert process.stdout.read().endswith(b"fails, with 1 violation\n")


@pytest.mark.parametrize(
    ("number", "status", "error"),
    [(errno.EINVAL, 1, ""), (errno.ENOSPC, 2, "stlx: Cannot write to standard output: why.\n")],
    ids=["a closed pipe on Windows", "a full disk"],
)
def test_output_that_fails(monkeypatch, capsys, number, status, error):
    class Failing(io.StringIO):
        def write(self, text):
            raise OSError(number, "why")

    monkeypatch.setattr(sys, "stdout", Failing())
    assert _watched(monkeypatch, capsys, "t,x\n0,-1\n", "always x > 0") == (status, "", error)
