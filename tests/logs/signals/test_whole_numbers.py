"""A signal of whole numbers that float64 cannot hold gets one warning, and no other signal does."""

import pickle
import struct

import numpy as np
import pandas as pd
import pytest

import stlx
from tests.logs import writers

pytestmark = pytest.mark.filterwarnings("error")
ROUNDED = [2**53 + 1, -(2**53) - 1, 1_700_000_000_000_000_001, 2**63 - 1]
EXACT = [2**53, 1_700_000_000_000_000_000, 7]


def text(form):
    return lambda path, n: path.write_text(form.replace("N", str(n)))


def parquet(column):
    return lambda path, n: pd.DataFrame({"t": [0, 1], "data": column(n)}).to_parquet(path)


def ulog(path, n):
    samples = [struct.pack("<Qq", 1, 0), struct.pack("<Qq", 2, n)]
    writers.ulog(path, ["a:uint64_t timestamp;int64_t data;"], {("a", 0): samples})


def bag(is_vector):
    def write(path, n):
        types = writers.store("ros1").types
        layout = types["std_msgs/msg/MultiArrayLayout"]([], 0)
        vector = types["std_msgs/msg/Int64MultiArray"](layout, np.int64([0, n]))
        writers.bag(
            path, "ros1", [("/a", 0, vector if is_vector else types["std_msgs/msg/Int64"](n))]
        )

    return write


WRITERS = {
    "csv": text("t,data\n0,0\n1,N\n"),
    "csv with a gap": text("t,data\n0,\n1,inf\n2,N\n"),
    "csv of vectors": text('t,data\n0,"[0, 1]"\n1,"[N, 1]"\n'),
    "json": text('{"t": 0, "data": 0}\n{"t": 1, "data": N}\n'),
    "parquet": parquet(lambda n: [0, n]),
    "parquet with a gap": parquet(lambda n: pd.array([None, n], "Int64")),
    "parquet of vectors": parquet(lambda n: [[0, 1], [n, 1]]),
    "mat": lambda path, n: writers.mat(path, {"t": [0, 1], "data": np.int64([0, n])}),
    "ulog": ulog,
    "mdf": lambda path, n: writers.mdf(path, {"a": [writers.channel("data", [0, 1], [0, n])]}),
    "bag": bag(is_vector=False),
    "bag of vectors": bag(is_vector=True),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_signal_that_is_rounded_warns_once_when_it_is_read(tmp_path, kind):
    for number in ROUNDED:
        WRITERS[kind](path := tmp_path / str(number), number)
        log = stlx.read_log(path)
        with pytest.warns(stlx.StlxWarning, match=r"data' .* 2\^53.*subtract an offset") as caught:
            assert float(number) in log["data"]
        assert [each.filename for each in caught] == [__file__]
        assert float(number) in log["data"]
    with pytest.warns(stlx.StlxWarning, match="rounded"):
        pickle.loads(pickle.dumps(log))["data"]


@pytest.mark.parametrize("kind", WRITERS)
def test_whole_numbers_that_a_float_holds_get_no_warning(tmp_path, kind):
    for number in EXACT:
        WRITERS[kind](path := tmp_path / str(number), number)
        assert number in stlx.read_log(path)["data"]


@pytest.mark.parametrize("cell", ["1e23", "9007199254740993.5", "-inf", "1.90071992547409931e18"])
def test_a_large_float_gets_no_warning(read, cell):
    assert read(f"t,x\n0,{cell}\n")["x"].tolist() == [float(cell)]


@pytest.mark.parametrize("number", [2**64 - 1, 10**30 + 1])
def test_a_number_beyond_int64_warns(read, number):
    with pytest.warns(stlx.StlxWarning, match="rounded"):
        assert read(f"t,x\n0,{number}\n")["x"].tolist() == [float(number)]


def test_one_such_number_among_many_rows_warns(read):
    rows = [f"{row},{2**53 + 1 if row == 777 else row or ''}\n" for row in range(2000)]
    with pytest.warns(stlx.StlxWarning, match="rounded"):
        read("t,x\n" + "".join(rows))["x"]


def test_a_clock_is_exact_and_warns_only_as_a_signal(read):
    log = read("timestamp,x\n1700000000000000001,1\n1700000000000000004,2\n")
    assert (log.times.tolist(), stlx.parse("always x > 0").robustness(log)) == ([0, 3e-9], 1)
    assert stlx.parse('timestamp == "1700000000000000001"').satisfied(log)
    with pytest.warns(stlx.StlxWarning, match="'timestamp' has whole numbers"):
        stlx.parse("always timestamp > 0").robustness(log)
