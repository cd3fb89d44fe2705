"""Many logs at once: in processes, on an executor, and on a Dask cluster."""

import gc
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest

import stlx
from stlx.checking import workers
from stlx.checking.campaign import Campaign

RULES = (
    "_near := x > 3\nlow := always x < 5\nsoon := always (_near implies eventually[0,1s] x < 1)\n"
)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc, and forks")


@pytest.fixture
def runs(command):
    """Six logs, of which one is damaged and one gets a warning."""
    Path("rules.stl").write_text(RULES)
    os.mkdir("runs")
    for k in range(6):
        rows = {2: "1,oops\n2,1\n", 4: ",1\n"}.get(k, "")
        Path(f"runs/{k}.csv").write_text(f"time,x\n0,{k + 1}\n0.5,{k % 2}\n{rows}")
    return "rules.stl", "runs"


def python(code, *arguments):
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


MAIN = "import sys; from stlx.cli import main; sys.exit(main())"


def test_the_output_and_the_files_are_those_of_one_job(command, runs):
    flags = ["--trace", "t.csv", "--html", "r.html"]
    expected = command("check", *runs, *flags, "--jobs", "1")
    files = {path: path.read_bytes() for path in [*Path().glob("t-*"), Path("r.html")]}
    assert (len(files), "warning" in expected.err, "oops" in expected.err) == (6, True, True)
    for run in (lambda *words: python(MAIN, *words)), command:  # The first forks, where it can.
        list(map(Path.unlink, files))
        assert run("check", *runs, *flags, "--jobs", "3") == expected
        assert {path: path.read_bytes() for path in files} == files
    assert not multiprocessing.active_children()


def test_a_script_needs_no_main_guard(runs):
    Path("script.py").write_text(
        "import threading, stlx\n"
        "threading.Thread(target=threading.Event().wait, daemon=True).start()  # No fork.\n"
        "print(len(stlx.check('rules.stl', ['runs/0.csv', {'x': [1]}], jobs=2).results))\n"
    )
    assert subprocess.check_output([sys.executable, "script.py"]) == b"4\n"


DYING = """
import os, sys
from stlx.checking import log_check
from stlx.cli import main

read = log_check.read
log_check.read = lambda path, how: os.kill(os.getpid(), 9) if "1" in path else read(path, how)
sys.exit(main())
"""


@on_linux
def test_a_worker_that_dies_loses_only_its_own_log(command, runs):
    expected = json.loads(command("check", *runs, "--json").out)
    status, out, error = python(DYING, "check", *runs, "--json", "--jobs", "2")
    found = json.loads(out)
    assert (status, found[:2] + found[4:]) == (2, expected[:2] + expected[4:])
    assert "runs/1.csv: the process that checked it ended with signal 9" in found[2]["error"]
    assert found[2]["error"] in error


def test_an_executor(runs):
    expected = stlx.check(*runs)
    with ThreadPoolExecutor(2) as threads:
        assert stlx.check(*runs, executor=threads).results == expected.results
    # Its processes are in another folder.
    elsewhere = {"initializer": os.chdir, "initargs": (os.path.abspath("examples"),)}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), **elsewhere) as pool:
        assert str(stlx.check(*runs, executor=pool)) == str(expected)
        pool.submit(os._exit, 1)  # That breaks the pool, and the logs are checked all the same.
        assert stlx.check(*runs, executor=pool).results == expected.results


@pytest.mark.sweep
def test_a_dask_cluster(command, runs, monkeypatch):
    from distributed import Client, LocalCluster

    expected, folder = command("check", *runs), os.getcwd()
    monkeypatch.chdir("examples")
    with LocalCluster(
        n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0"
    ) as cluster:
        monkeypatch.chdir(folder)
        assert command("check", *runs, "--scheduler", cluster.scheduler_address) == expected
        with Client(cluster) as client:
            assert not stlx.check("always x < 5", "runs/5.csv", executor=client)
            Path("runs/5.csv").write_text("time,x\n0,1\n")
            assert stlx.check("always x < 5", "runs/5.csv", executor=client)
    assert "Cannot reach a Dask scheduler" in command("check", *runs, "--scheduler", "no://x").err


def test_few_small_logs_start_no_process(runs, monkeypatch):
    campaign = Campaign(*runs, {})
    monkeypatch.setattr(workers.threads, "available", lambda: 4)
    assert workers.jobs_that_pay(campaign.check, campaign.logs) == 1
    monkeypatch.setattr(workers, "_memory", lambda: 64e9)
    for size, jobs in (2e8, 4), (2e10, 1):  # Two of the larger would not fit.
        monkeypatch.setattr(workers, "_size_of", lambda path, size=size: size)
        assert workers.jobs_that_pay(campaign.check, campaign.logs) == jobs


def test_a_users_function_and_a_pipe_are_checked_too(runs):
    phi = stlx.apply(lambda x: -x, stlx.signal("x")) < 0
    assert stlx.check(phi, ["runs/0.csv", "runs/1.csv"], jobs=2)
    words = [sys.executable, "-m", "stlx", "check", "x > 0", "runs/0.csv", "/dev/stdin", "--jobs=2"]
    assert subprocess.run(words, input=b"time,x\n0,1\n", capture_output=True).returncode == 0


def children_of(pid):
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def is_running(pid):
    try:
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return False


@on_linux
@pytest.mark.parametrize("ending", ["Ctrl-C", "killed"])
def test_no_worker_and_no_draft_is_left(runs, ending):
    words = [sys.executable, "-m", "stlx", "check", "rules.stl", *["runs/0.csv"] * 5000]
    words += ["--jobs", "2", "--trace", "t.csv", "--junit", "r.xml"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen(words, **pipes) as process:
        process.stdout.readline()
        children = children_of(process.pid)
        os.killpg(process.pid, signal.SIGINT) if ending == "Ctrl-C" else process.kill()
        _, error = process.communicate(timeout=60)
    deadline = time.monotonic() + 30
    while any(map(is_running, children)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert (len(children), any(map(is_running, children)), error) == (2, False, b"")
    if ending == "Ctrl-C":
        assert process.returncode == 130
        assert not [*Path().glob(".stlx-*"), *Path().glob("r.xml")]
        assert {len(path.read_text().splitlines()) for path in Path().glob("t-*")} <= {3}


def test_nothing_of_a_log_stays_in_memory(runs):
    Path("long.csv").write_text("time,x\n" + "".join(f"{k},1\n" for k in range(20_000)))
    stlx.check(runs[0], "long.csv")
    gc.disable()
    tracemalloc.start()
    try:
        report = stlx.check(runs[0], ["long.csv"] * 5, jobs=1)
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert report
    assert kept < os.path.getsize("long.csv")
