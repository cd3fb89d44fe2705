"""One table, saved in many ways."""

import bz2
import gzip
import io
import lzma
import random
import zipfile

import numpy as np
import pytest

import stlx
from stlx.errors import SignalError

HEADER, BODY = "time,speed,gap\n", "0.0,1400.5,-3\n0.1,12.25,4\n0.3,0.5,5\n"
CLEAN = HEADER + BODY
SEMICOLONS = CLEAN.replace(",", ";")
EUROPEAN = SEMICOLONS.replace(".", ",")
SPACES = CLEAN.replace(",", "   ")


def zipped(*names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in names:
            archive.writestr(name, CLEAN)
    return content.getvalue()


SPELLINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n")},
    **{repr(mark): CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", ", ", " , ", ",\t")},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "zip": zipped("log.csv"),
    "aligned on Windows": SPACES.replace("\n", " \r\n"),
    "blank lines on Windows": CLEAN.replace("\n", "\r\n\r\n"),
    "no last line end": CLEAN.strip(),
    "zeros after power loss": CLEAN + "\0" * 9,
    "aligned": "".join(f"  {line} \t\n" for line in SPACES.splitlines()),
    "ruled": SPACES.replace("gap\n", "gap\n----   ----   ----\n"),
    "decimal comma": EUROPEAN,
    "decimal comma and tabs": EUROPEAN.replace(";", "\t"),
    "decimal comma and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal comma": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands comma": CLEAN.replace("1400.5", '"1,400.5"'),
    "thousands point": EUROPEAN.replace("1400", "1.400"),
    "thousands space": EUROPEAN.replace("1400", "1\u202f400"),
    "typographic": CLEAN.replace("-3", "−３"),
    "title": "Run 7, wet road\n\n" + CLEAN,
    "padded title": "Run 7,,\n,,\n" + CLEAN,
    "settings": "Rate,10,\nDate,2024-01-02,\nTime,10:00:00,\n" + CLEAN,
    "many settings": "".join(f"gain{i},{i}\n" for i in range(400)) + CLEAN,
    "marker under the header": HEADER + "[data]\n" + BODY,
    "separator hint": "sep=;\n" + SEMICOLONS,
    "comments": "# a, b, c\n" + CLEAN.replace("0.1,", "# 1,2,3\n \n0.1,") + "# end\n",
    "commented header": "# saved by NumPy\n# " + SPACES,
    "code fence": f"```csv\n{CLEAN}```\n",
    "units": HEADER + "s,m/s,1\n" + BODY,
    "units in brackets": HEADER + "[s],[m/s],[m]\n" + BODY,
    "types": HEADER + "double,double,int\n" + BODY,
    "groups": ",car,\n" + CLEAN,
    "bare separators": CLEAN.replace("0.1,", ",,\n0.1,") + ",,\n,,\n",
    "separator after rows only": HEADER + BODY.replace("\n", ",\n"),
    "separator after header only": "time,speed,gap,\n" + BODY,
    "a row that starts as a comment": "a,time,speed,gap\n1,0,1400.5,-3\n#,.1,12.25,4\n1,.3,.5,5\n",
    "cells that start as comments": "a,time,speed,gap\n#a,0,1400.5,-3\n%b,.1,12.25,4\n//c,.3,.5,5",
    "numbered rows": "Run 7,,,\n#,time,speed,gap\n1,0,1400.5,-3\n2,.1,12.25,4\n3,.3,.5,5\n",
    "capitals": CLEAN.upper(),
    "index": ",time,speed,gap\n0,0.0,1400.5,-3\n1,0.1,12.25,4\n2,0.3,0.5,5\n",
    "notes": 'time,speed,gap,note\n0,1400.5,-3,"a,\n\n# b"\n.1,12.25,4,5" pipe\n.3,.5,5,\n',
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_clean_table(read, name):
    log = read(SPELLINGS[name])
    assert log.times.tolist() == log["time"].tolist() == [0, 0.1, 0.3]
    assert log["speed"].tolist() == [1400.5, 12.25, 0.5]
    assert log["gap"].tolist() == [-3, 4, 5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (BODY, "line 1: .* no header"),
        ("Run 7\n" + BODY, "line 2: .* no header"),
        (HEADER + BODY.replace(".", ","), "line 2: .* 5 col"),
        (CLEAN.replace("12.25,", ""), "line 3: the row has 2 cell"),
        (CLEAN.replace("1400.5,", ""), "line 2: the row has 2 cell"),
        (CLEAN.replace("12.25", "12,25"), "line 3: the row has 4 cell"),
        (CLEAN.replace("1400.5", "1,400.5"), "line 2: the row has 4 cell"),
        (CLEAN.replace("12.25", "1," * 256 + "1"), "line 3: the row has 259 cell"),
        (CLEAN.replace("12.25,4", '"12.25,4"'), "line 3: the row has 2 cell"),
        (SPACES.replace("12.25", ""), "line 3: the row has 2 cell"),
        (CLEAN.replace(",4\n", ',"4\n'), "line 3: a quote"),
        ('time,note\n0,"a\n1,b\n2,"c\n3,d\n', "line 2: a quote"),
        (CLEAN + CLEAN, "line 5: 'time' in column 'time'"),
        (CLEAN.replace("0.0,", "about 0,"), "line 2: 'about 0'"),
        (CLEAN.replace("gap", "time").replace(",4\n", ",-4\n"), "line 3: .* goes back"),
        (CLEAN.replace("12.", "1\0"), "line 3: a zero byte"),
        (CLEAN.encode("utf-16")[:-1], "as utf-16"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot unpack"),
        (zipped("a.csv", "b.csv"), "2 files"),
        (zipped("xl/workbook.xml"), "cannot read it as a workbook"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_damaged_file_names_the_cause(read, content, message):
    with pytest.raises(SignalError, match=message):
        read(content)


def test_a_last_line_that_was_cut_off_is_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match=r"last line \(5\)"):
        assert len(read(CLEAN + "0.4,1").times) == 3


def test_a_code_page_is_guessed_aloud_or_given(read):
    with pytest.warns(UserWarning, match="--encoding"):
        assert list(read("time,T [°C]\n0,1\n".encode("cp1252"))) == ["time", "T [°C]"]
    assert list(read("time,ток\n0,1\n".encode("cp1251"), encoding="cp1251")) == ["time", "ток"]


@pytest.mark.parametrize("header", ["time [s] v [m/s]", "time [s]  wheel speed"])
def test_names_in_a_whitespace_table_may_hold_spaces(read, header):
    log = read(f"{header}\n0 1\n1 2\n")
    assert " ".join(log) == header.replace("  ", " ")
    assert len(log) == 2


def test_names_may_be_numbers_beside_a_time(read):
    assert read("time,0,1\n0,5,6\n1,7,8\n")["1"].tolist() == [6, 8]


def test_a_lone_hash_is_a_missing_value(read):
    log = read("a,b,time\n1,1,0\n#,9,1\n1,1,2")
    np.testing.assert_array_equal(log["a"], [1, np.nan, 1])
    assert stlx.parse("always b < 5").robustness(log) == -4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("x-axis,1,2\nsecond,Volt,Volt\n0,0.1,0.5\n1,0.2,0.6\n", ["x-axis", "1", "2"]),
        ("x-axis,2\nsecond,Volt\n0,0.5\n1,0.6\n", ["x-axis", "2"]),
        ("Channels,2\nseconds,volts\n0,0.5\n1,0.6\n", ["seconds", "volts"]),
        (
            "Points,3,,Source,A,B\nStep,0.1,,Second,Volt,Volt\nRange,2,,0,1,0.5\n,,,1,3,0.6\n",
            ["Source", "A", "B"],
        ),
    ],
)
def test_names_over_units_are_the_header(read, content, names):
    log = read(content)
    assert (list(log), log.times.tolist(), log[names[-1]].tolist()) == (names, [0, 1], [0.5, 0.6])


def test_values_above_the_header_get_a_warning(read):
    with pytest.warns(UserWarning, match="left out 2 lines of values .* line 1"):
        assert len(read("1,2\n3,4\n" + CLEAN).times) == 3


@pytest.mark.parametrize("seed", range(5))
def test_no_row_is_left_out_in_silence(read, seed):
    """Whatever its first cell is, a line with the table's cells and a time is read or refused."""
    rng = random.Random(seed)
    odd = ["#", "%", "//", "#1", "# a", "%5", "#N/A", "", "-", "---", "`", "a", '"#"', "1"]
    for _ in range(40):
        rows = [[rng.choice(odd), str(t), str(10 + t)] for t in range(rng.choice([3, 8, 150]))]
        separator = rng.choice(",;\t")
        text = "".join(separator.join(row) + "\n" for row in [["a", "time", "x"], *rows])
        assert read(text)["x"].tolist() == [10 + t for t in range(len(rows))], text


def test_sparse_first_rows_are_kept(read):
    log = read("time,x,y\n0,,\n1,,\n" + "".join(f"{t},1,2\n" for t in range(2, 9)))
    assert log.times.tolist() == list(range(9))


@pytest.mark.parametrize(
    "content", ["time\tx\n0\t1,234\n", 'time,x\n0,"1,234"\n', "time;x\n0;1.234\n"]
)
def test_a_mark_that_could_group_thousands_needs_the_option(read, content):
    with pytest.raises(SignalError, match=r"line 2: .*--decimal"):
        read(content)["x"]
    assert {read(content, decimal=mark)["x"][0] for mark in ".,"} == {1234, 1.234}


@pytest.mark.parametrize("separator", ";\t")
@pytest.mark.parametrize("cell", ["1,5", "1.5"])
def test_the_first_decimal_may_come_late(read, separator, cell):
    content = "time;x\n" + "0;1\n" * 4000 + f"1;{cell}\n"
    assert read(content.replace(";", separator))["x"][-1] == 1.5


def test_a_cell_with_the_other_mark_is_refused(read):
    with pytest.raises(SignalError, match=r"line 3: '1\.5' .*--decimal"):
        read("time;x\n0;2,5\n1;1.5\n2;3,5\n")["x"]


def test_lines_are_counted_through_blanks_comments_and_quotes(read):
    log = read('Title\n\ntime,x,note\n0,1,"a\nb"\n\n# c\n1,2,\n2,oops,\n')
    with pytest.raises(SignalError, match="line 9: 'oops'"):
        log["x"]
    assert log.label(2) == "2"


def test_an_empty_row_keeps_its_place_when_rows_are_the_only_clock(read):
    for content in ("x\n1\n\n3\n\n", "x,y\n1,1\n,\n3,3\n,\n"):
        np.testing.assert_array_equal(read(content, time=False)["x"], [1, np.nan, 3])
