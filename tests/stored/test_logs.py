"""A pickled log of any format opens whole. Each archive was written by a release that had it."""

import copy
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import pytest

import stlx
from stlx import storage
from tests.stored.logs.samples import CARS, JSON, observed

HERE = Path(__file__).parent / "logs"
ARCHIVES = {path.stem: zipfile.Path(path) for path in sorted(HERE.glob("format*.zip"))}
EXPECTED = {name: json.loads((at / "expected.json").read_text()) for name, at in ARCHIVES.items()}
SAMPLES = [(format_, kind) for format_, kinds in EXPECTED.items() for kind in kinds]
# Format 1 read a list of numbers as text. It opens as the vector that its file now gives.
EXPECTED["format1"]["parquet"]["values of v"] = EXPECTED["format2"]["parquet"]["values of v"]


def pickled(format_, kind, stage="unread"):
    return (ARCHIVES[format_] / kind / f"{stage}.pickle").read_bytes()


def opened(format_, kind, stage, folder):
    """The one log that reads its file in place is told that the file is in this folder."""
    log = pickle.loads(pickled(format_, kind, stage))
    if kind == "in place":
        path = folder / "in place.ulg"
        path.write_bytes((ARCHIVES[format_] / path.name).read_bytes())
        os.utime(path, ns=(0, 0))
        file = log._contents.signals[0].loader._read
        assert file.content.name == path.name
        file.content = path
    return log


def names_in(data):
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    Watching(io.BytesIO(data)).load()
    return named


def test_every_format_has_its_samples():
    """`logs/samples.py` says how to write those of a new format."""
    assert [*ARCHIVES] == [f"format{number}" for number in range(1, storage.FORMAT + 1)]


@pytest.mark.parametrize("stage", ["unread", "read"])
@pytest.mark.parametrize(("format_", "kind"), SAMPLES)
def test_a_log_opens_whole_and_is_saved_again_as_plain_data(tmp_path, format_, kind, stage):
    log, expected = opened(format_, kind, stage, tmp_path), EXPECTED[format_][kind]
    again = pickle.dumps(log)
    for each in log, pickle.loads(again):
        seen = observed(each)
        assert {what: seen[what] for what in expected} == expected
    for data in again, pickle.dumps(log):
        named = {name for name in names_in(data) if not name.startswith("numpy")}
        assert named - {"fractions.Fraction"} == {"stlx.storage.restore"}


@pytest.mark.parametrize("fork", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize("kind", ["csv", "json", "parquet", "modelica", "mdf", "joined groups"])
def test_a_copy_shows_the_same(fork, kind):
    assert observed(fork(pickle.loads(pickled("format2", kind)))) == EXPECTED["format2"][kind]


@pytest.mark.parametrize("format_", ARCHIVES)
def test_an_opened_log_is_read_only(format_):
    log = pickle.loads(pickled(format_, "csv", "read"))
    assert type(log) is stlx.Log
    assert (log["x"].flags.writeable, log.times.flags.writeable) == (False, False)


@pytest.mark.parametrize("format_", [*ARCHIVES][1:])
def test_without_its_file_a_recording_has_only_what_was_read(format_):
    assert pickle.loads(pickled(format_, "in place", "read"))["gap"].tolist() == [5, 1, 5]
    with pytest.raises(stlx.SignalError, match="has changed or gone"):
        pickle.loads(pickled(format_, "in place", "unread"))["gap"]


def test_a_released_log_opens_in_a_program_that_has_not_imported_stlx(python):
    code = f"""
import pickle, sys
log = pickle.load(open({str(HERE / "released.pickle")!r}, "rb"))
print("pandas" in sys.modules)
import stlx
phi = stlx.parse('always (mode == "AUTO" implies x < 1)')
print(list(log), log.label(3), phi.robustness(log))
"""
    assert python(code) == "False\n['time', 'x', 'mode'] 4.5 -0.5\n"


@pytest.mark.parametrize("content", [CARS, JSON], ids=["csv", "json"])
def test_groups_share_their_table_in_a_file(tmp_path, content):
    (path := tmp_path / "log").write_text(content)
    first, second = pickle.loads(pickle.dumps(stlx.read_groups(path))).values()
    assert first._contents.rows.table is second._contents.rows.table


def test_a_newer_format_is_refused(monkeypatch):
    log = pickle.loads(pickled("format2", "csv"))
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", storage.FORMAT + 1)
        newer = pickle.dumps(log)
    with pytest.raises(stlx.StlxError, match="newer stlx"):
        pickle.loads(newer)
