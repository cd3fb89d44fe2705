"""Pickles a log of every kind, beside all that a user can see of it.

Run it as a script, with the stlx on the path whose format is to be kept, and name the archive:
`python tests/stored/logs/samples.py tests/stored/logs/format3.zip`.
"""

import gzip
import json
import os
import pickle
import struct
import sys
import tempfile
import warnings
import zipfile
from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np

import stlx

PLAIN = "time,x,mode,on,bad\n0,1.50,AUTO,ON,1\n0.1,,,off,ERR\n0.3,3,MAN,ON,2\n"
CARS = "time,id,x\n0,a,20\n0,b,5\n1,a,15\n1,b,\n"
JSON = (
    '{"t": 1700000000.000000001, "id": "a", "x": 1.500, "v": [1, null], "odd": "1,5"}\n'
    '{"t": 1700000000.000000004, "id": "b", "mode": "AUTO", "p": {"on": true}, "odd": 2.5}\n'
)
# Format 1 could read these.
TABLES = {
    "csv": (PLAIN, {}),
    "held": (PLAIN, {"hold": True}),
    "no times": (PLAIN, {"time": False}),
    "sorted": ("t_ms;x\n20;1,5\n0;2,5\n;7\n10;3\n", {"sort": True}),
    "dates": ("date,time,x\n2024-01-31,23:59:59.5,1\n2024-02-01,00:00:01,2\n", {}),
    "epoch": ("timestamp,x,x,y\n1700000000000000001,1,2,3\n1700000000000000004,4,5,6\n", {}),
}
LATER_TABLES = {
    "vectors": ("time,v\n0,1 2 3\n1,\n2,4 5 6\n", {"hold": True}),
    "step": ("Sample interval (ms),20\nx,y\n1,0\n2,0\n9,0\n", {}),
    "settings": ("Record Length,2,Points,-0.25,1,\nSample Interval,0.25,s,0.0,2,\n", {}),
    "two clocks": ("time,x,timestamp\n0,1,0\n1,2,1000\n2,9,2000\n", {}),
    "own clocks": ("Time,x,Time,y\n10,5,10,0\n11,1,12,3\n14,5,,\n", {}),
    "long": ("time,name,value\n0,x,5\n1,y,1\n", {}),
    "pivot": ("time,name,value\n0,x,5\n1,x,\n0,mode,AUTO\n", {"pivot": ("name", "value")}),
    "json": (JSON, {}),
    "json with commas": (JSON, {"decimal": ",", "hold": True}),
}


def saved(name, content):
    Path(name).write_text(content)
    return name


def packed(path):
    """A log keeps the content of such a file, and of any other only the path."""
    path.write_bytes(gzip.compress(path.read_bytes()))
    return path


def parquet(path):
    import pandas as pd

    columns = {
        "time": pd.date_range("2024-01-01", periods=3, freq="100ms", tz="Europe/Paris"),
        "x": np.float32([0.1, np.nan, 3]),
        "count": pd.array([1, None, 3], "Int64"),
        "whole": [1, 2, 3],
        "on": [True, False, True],
        "mode": ["AUTO", None, "MAN"],
        "when": pd.date_range("2024-01-01", periods=3),
        "lap": pd.to_timedelta([1, 2, None], unit="s"),
        "price": [Decimal("1.50"), Decimal("2.00"), None],
        "v": [[1, 2], [3], None],
    }
    pd.DataFrame(columns).to_parquet(path)
    return path


def modelica(path, writers):
    matrices = {
        "Aclass": np.array([line.ljust(11) for line in ("Atrajectory", "1.1", "", "binNormal")]),
        "name": np.array(["time  ", "body.v", "wall.v", "mass  "]),
        "dataInfo": np.int32([[0, 1, 0, -1], [2, 2, 0, -1], [2, -2, 0, -1], [1, 2, 0, 0]]),
        "data_1": np.array([[0.0, 7], [2, 7]]),
        "data_2": np.array([[0.0, 1], [1, 2], [2, 3]]),
    }
    return writers.mat(path, matrices, format="4")


def mdf(path, writers):
    words = {"val_0": 0, "text_0": b"AUTO", "val_1": 1, "text_1": b"MAN"}
    first = [
        writers.channel("mode", [0, 1], np.uint8([0, 1]), conversion=words),
        writers.channel("bad", [0, 1], [1, 2], conversion={"formula": "X + len('a')"}),
    ]
    return writers.mdf(path, {"first": first, "late": [writers.channel("x", [0, 2, 1], [1, 2, 3])]})


def ulog(path, writers):
    samples = [struct.pack("<Q2f4s", time, 1, time, b"AUTO") for time in (1000, 3000)]
    return writers.ulog(
        path, ["a:uint64_t timestamp;float[2] v;char[4] mode;"], {("a", 0): samples}
    )


def logs():
    """Each as a name, and a log or the logs of `read_groups`."""
    is_format_1 = not hasattr(stlx, "read_groups")
    for name, (content, options) in (TABLES if is_format_1 else TABLES | LATER_TABLES).items():
        yield name, stlx.read_log(saved("log.txt", content), **options)
    yield "parquet", stlx.read_log(parquet(Path("log.parquet")))
    if is_format_1:
        return
    from tests.logs import writers

    yield "groups", stlx.read_groups(saved("cars.csv", CARS), hold=True)
    yield "groups of json", stlx.read_groups(saved("cars.json", JSON))
    yield "joined", stlx.read_log([saved("a.csv", PLAIN), saved("b.csv", "t_ms,y\n200,4\n")])
    yield "joined groups", stlx.read_groups(["cars.csv", "b.csv"])
    yield "workbook", stlx.read_log(writers.plain_workbook(Path("log.xlsx")))
    arrays = {"t": [0, 1, 2], "v": np.ones((3, 2)), "gain": 2}
    yield "mat", stlx.read_log(writers.mat(Path("log.mat"), arrays))
    yield "modelica", stlx.read_log(modelica(Path("result.mat"), writers))
    yield "ulog", stlx.read_log(packed(ulog(Path("log.ulg"), writers)))
    yield "mdf", stlx.read_log(packed(mdf(Path("log.mf4"), writers)))
    yield "sorted mdf", stlx.read_log("log.mf4", sort=True)
    yield "ros1", stlx.read_log(packed(writers.plain_bag(Path("log.bag"), "ros1")))
    yield "mcap", stlx.read_log(packed(writers.bag_file(Path("log.mcap"), "mcap")))
    yield "bag and table", stlx.read_log(["log.bag", saved("c.csv", "time,y\n1700000001,4\n")])
    os.utime(writers.plain_ulog(Path("in place.ulg")), ns=(0, 0))
    yield "in place", stlx.read_log("in place.ulg")


def outcome(action, *arguments):
    try:
        found = action(*arguments)
    except stlx.StlxError as error:
        return f"{type(error).__name__}: {error}"
    return f"{found.dtype} {found.tolist()}" if isinstance(found, np.ndarray) else repr(found)


@cache
def comparison(name, text):
    return stlx.parse(f'`{name}` == "{text}"')


def observed(log):
    """What a user can see, as text by what was asked."""
    if isinstance(log, dict):
        return {f"{k}: {what}": v for k, each in log.items() for what, v in observed(each).items()}
    seen = {"repr": repr(log), "names": list(log), "time_column": log.time_column}
    seen["times"] = outcome(lambda: log.times)
    seen["attribute"] = getattr(log, "operator", None)
    seen |= {f"label {row}": outcome(log.label, row) for row in (0, 1, -1, 9)}
    for name in [*log, "x", "gain"]:
        seen[f"values of {name}"] = outcome(log.__getitem__, name)
        if hasattr(log, "times_of"):
            seen[f"times of {name}"] = outcome(log.times_of, name)
            for text in "AUTO", "ON", "1.50", "0.1", "3", "True":
                seen[f"{name} == {text}"] = outcome(comparison(name, text).trace, log)
    return seen


def write(archive):
    expected = {}
    for name, log in logs():
        if name == "csv":
            log.operator = "Ann"
        archive.writestr(f"{name}/unread.pickle", pickle.dumps(log))
        expected[name] = observed(log)
        archive.writestr(f"{name}/read.pickle", pickle.dumps(log))
    archive.writestr("expected.json", json.dumps(expected))
    if "in place" in expected:
        archive.writestr("in place.ulg", Path("in place.ulg").read_bytes())


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).resolve().parents[3]))
    warnings.simplefilter("ignore")
    with (
        zipfile.ZipFile(sys.argv[1], "w", zipfile.ZIP_DEFLATED) as file,
        tempfile.TemporaryDirectory() as folder,
    ):
        os.chdir(folder)
        write(file)
