"""A damaged file gives exit status 2 and a message, whatever its library does with it."""

import bz2
import gzip
import io
import lzma
import os
import random
import signal
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import stlx
from stlx.logs.formats import unpacking, worker_process
from tests.logs import writers
from tests.logs.writers import FILES, FORMATS

on_linux = pytest.mark.skipif(
    sys.platform != "linux", reason="only Linux limits the worker's memory"
)


def check(command, kind, content):
    _, gap, speed = FORMATS[kind]
    Path("damaged").write_bytes(content)
    outcome = command("check", f"always {gap} > {speed}", "damaged", "--hold")
    assert "internal error" not in outcome.err
    assert outcome.status != 2 or outcome.err.startswith("stlx: ") or "UNKNOWN" in outcome.out
    return outcome


@pytest.mark.parametrize("kind", FILES)
def test_an_empty_cut_or_overwritten_file(command, kind):
    whole = FORMATS[kind][0](Path("whole").absolute()).read_bytes()
    assert "robustness -2," in check(command, kind, whole).out
    garbled = whole[:24] + bytes(random.Random(0).choices(range(256), k=len(whole) - 24))
    # An MDF 3 file ends in a comment, whose loss nothing shows.
    nearly = whole[: -300 if kind == "mdf 3" else -3]
    half = whole[: len(whole) // 2 + 1]
    for content in b"", whole[:10], half, nearly, garbled:
        outcome = check(command, kind, content)
        # What is above a cut line or message is whole.
        if (kind, content) in [("json", half), ("json", nearly), ("ulog", nearly)]:
            assert "left out the last" in outcome.err
        else:
            assert (outcome.status, outcome.err[:13]) == (2, "stlx: damaged"), len(content)


@pytest.mark.sweep
@pytest.mark.parametrize("kind", FILES)
def test_a_file_with_bytes_changed_at_random(command, kind):
    whole = FORMATS[kind][0](Path("whole").absolute()).read_bytes()
    rng = random.Random(0)
    for _ in range(25):
        content = bytearray(whole)
        for _ in range(rng.choice([1, 4])):
            content[rng.randrange(len(content))] = rng.choice([0, 255, rng.randrange(256)])
        check(command, kind, content)


def zipped(name, data):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, data)
    return content.getvalue()


def in_parquet(data):
    import pandas as pd

    return pd.DataFrame({"text": [data.decode()]}).to_parquet(compression="gzip")


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda data: zipped("log.csv", data),
        lambda data: zipped("xl/workbook.xml", data),
        in_parquet,
    ],
)
def test_a_file_that_expands_past_the_limit(command, monkeypatch, pack):
    monkeypatch.setattr(unpacking, "_FLOOR", 2**20)
    Path("small").write_bytes(pack(b"time,x\n" + b"0,0\n" * 2**20))
    outcome = command("check", "always x > 0", "small")
    assert (outcome.status, "expands past the limit of 1 MiB" in outcome.err) == (2, True)


@pytest.mark.sweep
@on_linux
@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_a_bag_that_expands_past_the_limit(command, mode):
    from rosbags.rosbag2 import CompressionFormat, CompressionMode

    text = writers.store("db3").types["std_msgs/msg/String"]
    compression = CompressionMode[mode], CompressionFormat.ZSTD
    writers.bag(Path("bag"), "db3", [("/a", 0, text("a" * 450_000_000))], None, compression)
    outcome = command("check", 'a.data == "b"', "bag")
    assert (outcome.status, "expands past the limit of 256 MiB" in outcome.err) == (2, True)


def with_a_reader(tmp_path, monkeypatch, body):
    impatient = f"import os, {worker_process.__name__} as worker\nworker._PATIENCE = 3"
    (tmp_path / "odd.py").write_text(f"{impatient}\ndef read(source, path, options):\n    {body}\n")
    monkeypatch.syspath_prepend(tmp_path)
    worker_process._stop()  # The next one finds the module.
    return lambda: worker_process.read("odd", "log", "a log", b"", None)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("os.abort()", "its reader crashed"),
        pytest.param("bytearray(2**31)", "expands past the limit", marks=on_linux),
        pytest.param("while True: pass", "no end", marks=[on_linux, pytest.mark.sweep]),
    ],
)
def test_a_reader_that_goes_wrong_is_an_error_and_the_next_file_is_read(
    tmp_path, monkeypatch, body, message
):
    with pytest.raises(stlx.SignalError, match=message):
        with_a_reader(tmp_path, monkeypatch, body)()
    np.testing.assert_array_equal(
        stlx.read_log(writers.plain_ulog(tmp_path / "a"))["gap"], [5, 1, 5]
    )


@pytest.mark.skipif(sys.platform == "win32", reason="SIGINT cannot be sent to one process")
def test_ctrl_c_stops_the_reader(tmp_path, monkeypatch):
    read = with_a_reader(tmp_path, monkeypatch, "os.kill(os.getppid(), 2); input()")
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        read()
    signal.signal(signal.SIGINT, earlier)
    assert os.getpid() not in worker_process._processes
