import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stlx

ROOT = Path(__file__).parents[2]
CHECK = ["check", "examples/drive.stl", "examples/drive.csv"]


def process(*arguments, stdout=subprocess.PIPE, **environment):
    words = [sys.executable, "-m", "stlx", *arguments]
    environment = {**os.environ, **environment}
    return subprocess.run(words, cwd=ROOT, env=environment, stdout=stdout, stderr=subprocess.PIPE)


@pytest.mark.parametrize("page", ["README.md", "docs/command-line.md", "docs/campaigns.md"])
def test_transcripts_are_real(command, page):
    blocks = re.findall(r"^```console\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)
    shown, real = [], []
    for entry in re.split(r"^\$ ", "".join(blocks), flags=re.M):
        line, _, output = entry.partition("\n")
        if line.startswith(("python examples/", "stlx learn")):
            shutil.copytree(ROOT / "examples", "examples", dirs_exist_ok=True)
        if line.startswith("python examples/"):
            subprocess.run([sys.executable, *shlex.split(line)[1:]], check=True)
        if line.startswith(("stlx check", "stlx signals", "stlx learn", "stlx draw")):
            outcome = command(*shlex.split(line, comments=True)[1:])
            shown.append(output.strip())
            real.append((outcome.out + outcome.err).strip())
    assert shown == real
    assert shown or page == "README.md"


def test_version_and_usage(command):
    assert re.fullmatch(r"stlx \d+\.\d+\S*\n", command("--version").out)
    assert command().status == command("chek").status == command("check").status == 2


def test_without_the_extra(command, monkeypatch):
    for name in "pandas", "tqdm", "matplotlib", "matplotlib.figure":
        monkeypatch.setitem(sys.modules, name, None)
    for arguments in CHECK, ["draw", "x > 0", "-o", "a.png"]:
        outcome = command(*arguments)
        assert (outcome.status, "stlx[cli]" in outcome.err) == (2, True)
    assert command("check", "--help").status == command("draw", "x > 0").status == 0


@pytest.mark.parametrize(
    ("error", "status"), [(KeyboardInterrupt, 130), (MemoryError, 2), (ZeroDivisionError, 2)]
)
def test_no_exception_escapes(command, monkeypatch, error, status):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("stlx.checking.log_check.read", fail)
    assert command(*CHECK).status == status


def test_a_closed_pipe_keeps_the_status():
    reader, writer = os.pipe()
    os.close(reader)
    done = process(*CHECK, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_an_error():
    with open("/dev/full", "w") as full:
        done = process("draw", "x > 0", stdout=full)
    assert done.returncode == 2
    assert re.fullmatch(rb"stlx: Cannot write to standard output: .*\n", done.stderr)


def test_a_console_that_is_not_utf8():
    done = process("check", "□ speed ≤ 30", CHECK[-1], PYTHONIOENCODING="ascii")
    assert done.returncode == 0
    assert rb"\u25a1 speed \u2264 30" in done.stdout


def test_draw(command):
    text = stlx.to_dot(stlx.parse("always x > 0")) + "\n"
    assert command("draw", "always x > 0").out == text
    assert command("draw", "always x > 0", "-o", "a.dot").status == 0
    assert Path("a.dot").read_text() == text
    assert command("draw", "examples/drive.stl", "-o", "a.svg").status == 0
    assert sorted(map(str, Path().glob("*.svg"))) == ["a-slows_when_close.svg", "a-speed_limit.svg"]
    assert "would overwrite" in command("draw", CHECK[1], "-o", CHECK[1]).err


@pytest.mark.parametrize("start", [["-m", "stlx"], [Path(sys.executable).with_name("stlx")]])
def test_ctrl_c_while_it_starts(start, tmp_path):
    (tmp_path / "numpy.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    options = {"cwd": ROOT, "env": environment, "capture_output": True}
    done = subprocess.run([sys.executable, *start, *CHECK], **options)
    assert (done.returncode, done.stderr) == (130, b"")
    imported = subprocess.run([sys.executable, "-c", "import stlx"], **options)
    assert b"KeyboardInterrupt" in imported.stderr
