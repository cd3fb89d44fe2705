"""`stlx bench`. No test depends on how long anything takes."""

import json
import os
import sys

import numpy as np
import pytest

import stlx
from stlx.backend import load
from stlx.cli import bench, main
from stlx.cli.bench import measure as bench_measure
from stlx.cli.bench.work import Answer, Work, compare

TINY = ["--batch=3", "--length=20", "--seconds=0"]


@pytest.fixture
def in_this_process(monkeypatch):
    monkeypatch.setattr(bench, "measure_apart", bench_measure.measure)


def run(capsys, *arguments):
    status = main(["bench", *TINY, *arguments])
    return status, *capsys.readouterr()


@pytest.mark.usefixtures("in_this_process")
def test_every_backend_is_measured_or_listed_as_absent(capsys):
    status, out, _ = run(capsys, "always[0,3] x > 0", "--json", "--semantics=logsumexp")
    report = json.loads(out)
    assert status == 0
    assert (report["batch"], report["length"], report["dtype"]) == (3, 20, "float32")
    assert [entry["backend"] for entry in report["backends"]] == ["numpy", "torch", "jax", "cupy"]
    for entry in report["backends"]:
        reason = stlx.backend.why_unavailable(entry["backend"])
        assert entry["reason"] == reason
        assert entry["status"] == ("absent" if reason else "measured")
        if not reason:
            assert entry["agrees"]
            assert not any(entry["rows"].values())
            assert min(entry["forward_seconds"], entry["gradient_seconds"]) > 0


def test_jax_gets_double_precision_in_its_own_process(monkeypatch):
    monkeypatch.setenv("JAX_ENABLE_X64", "0")
    work = Work(stlx.parse("x > 1"), 1, 1, "float64", "robustness", {})
    assert bench_measure.measure_apart(work, "jax", 0).answer.values.dtype == np.float64


@pytest.mark.skipif(sys.platform == "win32", reason="peak memory is unknown there")
def test_peak_memory_follows_the_work_and_not_the_parent(capsys):
    def peak(length):
        arguments = "x + y > 0", "--trace", "--backend=numpy", f"--length={length}", "--json"
        return json.loads(run(capsys, *arguments)[1])["backends"][0]["peak_memory_bytes"]

    one_signal = 3 * 2_000_000 * 4
    assert 1.5 * one_signal < peak(2_000_000) < 10 * one_signal  # It returns two gradients.
    assert peak(10) < one_signal / 4


@pytest.mark.usefixtures("in_this_process")
def test_a_file_with_vectors_and_parameters_gives_a_table_and_a_plot(capsys, tmp_path):
    path, picture = tmp_path / "spec.stl", tmp_path / "bench.svg"
    path.write_text("near := always[0,1] norm(p) < $r\nhigh := eventually p[4] > $low\n")
    options = ["--param=r=2", "--param=low=0", "--dt=0.25", "--backend=numpy,torch:cpu"]
    status, out, _ = run(capsys, str(path), *options, f"--plot={picture}")
    header, *rows = out.split("\n\n")[1].splitlines()
    assert status == 0
    assert all(title in header for title in ("forward", "gradient", "compile", "peak memory"))
    assert [(row.split()[0], row.split()[-1]) for row in rows] == [
        ("numpy", "yes"),
        ("torch:cpu", "yes"),
    ]
    assert "torch:cpu" in picture.read_text()


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize(
    ("method", "words"), [("execute", "value of 3"), ("value_and_grad", "0 and the gradient of 3")]
)
def test_a_backend_that_differs_exits_with_1(capsys, monkeypatch, method, words):
    backend = load("torch")
    right = getattr(backend, method)
    wrong = {
        "execute": lambda *arguments: right(*arguments) + 0.01,
        "value_and_grad": lambda f, arrays: right(lambda x: 1.01 * f(x), arrays),
    }
    monkeypatch.setitem(vars(backend), method, wrong[method])
    status, out, _ = run(capsys, "--backend=torch")
    assert status == 1
    assert "NO" in out
    assert words in out


@pytest.mark.usefixtures("in_this_process")
def test_each_call_waits_for_the_device(capsys, monkeypatch):
    backend, compiled, waited = load("numpy"), [], []

    def compile(f):
        return lambda signals: compiled.append(f(signals)) or compiled[-1]

    monkeypatch.setitem(vars(backend), "compile", compile)
    monkeypatch.setitem(vars(backend), "wait", waited.append)
    assert run(capsys, "always x > 0", "--backend=numpy")[0] == 0
    assert len(compiled) >= 8
    for result in compiled:
        assert any(x is (result["x"] if isinstance(result, dict) else result) for x in waited)


def test_a_tie_may_be_split_otherwise():
    work = Work(stlx.parse("always x < 1e7"), 200, 50, "float32", "robustness", {})
    signals = work.signals()
    reference = work.on_numpy(signals)
    tied = np.float32(1e7) - signals["x"] == reference.values[:, None]
    shares = tied * np.arange(1, 51)
    gradient = -shares / shares.sum(axis=1, keepdims=True)
    agreement = compare(work, reference, Answer(reference.values, {"x": gradient}))
    assert agreement.holds
    assert agreement.undefined_gradients > 0


@pytest.mark.usefixtures("in_this_process")
def test_rows_of_nan_are_said_to_be_left_out(capsys):
    status, out, _ = run(capsys, "always sqrt(x) > 0", "--backend=torch")
    assert status == 0
    assert "gradient of 3 of 3 rows was not compared" in out


def test_a_named_device_that_is_absent_is_an_error(capsys):
    status, out, _ = run(capsys, "--backend=numpy:cuda")
    assert status == 2
    assert "numpy:cuda is absent: NumPy runs on 'cpu'" in out


@pytest.mark.parametrize(
    ("source", "words"),
    [("raise ValueError('broken')", "ValueError: broken"), ("import os; os._exit(3)", "status 3")],
)
def test_a_backend_that_fails_does_not_lose_the_others(
    capsys, monkeypatch, tmp_path, source, words
):
    (tmp_path / "jax.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    status, out, _ = run(capsys, "--backend=jax", "--backend=numpy", "--json")
    jax, numpy = json.loads(out)["backends"]
    assert (status, jax["status"], numpy["agrees"]) == (2, "failed", True)
    assert words in jax["reason"]


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("x >", "line 1"),
        ("true", "reads no signal"),
        ("x > $eps", "--param eps="),
        ("--batch=0", "at least 1"),
        (f"--length={10**30}", "smaller --batch"),
        ("--dt=-1", "above 0"),
        ("--beta=2", "--semantics logsumexp"),
        ("--seconds=nan", "--seconds"),
        ("--backend=dask", "Choose from numpy"),
        ("--plot=chart.txt", ".png"),
        ("--plot=no/such/chart.png", "folder"),
    ],
)
def test_bad_arguments_are_named(capsys, argument, words):
    status, out, error = run(capsys, argument)
    assert (status, out) == (2, "")
    assert words in error
