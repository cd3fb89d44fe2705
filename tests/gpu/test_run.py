"""`make gpu` on stand-ins. Most cases give it a toy suite, and CuPy's, which starts fastest."""

import os
import textwrap
import time
import zipfile
from importlib import import_module

import pytest

from tests.gpu import run
from tests.gpu.report import Findings, markdown, problems

HEADER = """
import os, pathlib, time, pytest

@pytest.fixture(params=["numpy", "cupy"])
def fw(request):
    return request.param
"""


@pytest.fixture
def gpu(tmp_path, monkeypatch):
    """Runs it, and gives its status and its report."""
    monkeypatch.setenv("OUT", str(tmp_path / "out"))

    def status_and_report(*options):
        status = run.main([f"--wheels={tmp_path}", "--jobs=1", *options])
        return status, (tmp_path / "out" / "gpu.md").read_text("utf-8")

    return status_and_report


@pytest.fixture
def rehearse(gpu, tmp_path):
    def on_toy_suite(code, *options):
        suite = tmp_path / "test_toy.py"
        suite.write_text(HEADER + textwrap.dedent(code))
        return gpu("--stand-ins", "--only=cupy", "--no-benchmark", *options, "--", str(suite))

    return on_toy_suite


def test_with_no_gpu_it_says_so_and_fails(gpu, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    status, report = gpu("--only=cupy", "--only=jax")
    assert status == 1
    assert "FAILED: no GPU was found" in report
    assert "- CuPy: no GPU (" in report
    assert "- JAX: no GPU (cpu)." in report


def test_a_rehearsal_runs_each_test_once_and_says_that_no_gpu_ran(rehearse, tmp_path):
    with zipfile.ZipFile(tmp_path / "carried-1-py3-none-any.whl", "w") as wheel:
        wheel.writestr("carried.py", "WORD = 'ran'")
    code = """
        import carried
        import absent_package.frames as frames

        TABLE = frames.Table([1])

        @pytest.mark.parametrize("number", range(6))
        def test_passes(fw, number):
            assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
            pathlib.Path(__file__).with_name(f"{carried.WORD}-{fw}-{number}").touch(exist_ok=False)

        def test_needs_more(fw):
            TABLE.sum()
        """
    status, report = rehearse(code, "--jobs=2")
    assert status == 0, report
    assert sorted(path.name for path in tmp_path.glob("ran-*")) == [
        f"ran-cupy-{number}" for number in range(6)
    ]
    assert "**No GPU ran." in report
    assert "passed, with 1 of the tests left out" in report
    assert "| CuPy | stand-in | stand-in on the CPU | 6 | 0 | 0 | 0 | 0 | 1 |" in report
    assert "test_needs_more[cupy]` needs absent_package" in report


def test_a_failure_a_skip_and_a_crash_each_fail(rehearse):
    code = """
        def test_passes(fw): pass
        def test_fails(fw): assert fw == "wrong answer"
        def test_lacks_a_part_of_stlx(fw): import stlx.no_such_part
        def test_skips(fw): pytest.skip("no GPU")
        def test_crashes(fw): os._exit(9)
        """
    status, report = rehearse(code)
    assert status == 1
    for line in "2 of 5 tests failed", "1 of 5 tests skipped", "1 of 5 tests unfinished":
        assert f"- CuPy: {line}." in report
    assert "lost a process, with status 9" in report
    assert "assert 'cupy' == 'wrong answer'" in report


def test_a_module_that_is_not_collected_and_a_framework_with_no_tests_fail(rehearse):
    status, report = rehearse("import stlx.no_such_part")
    assert status == 1
    assert "- CuPy: no test was collected." in report
    assert "test_toy.py was not collected." in report


@pytest.mark.sweep
def test_the_deadline_ends_the_processes_and_the_report_says_what_was_cut_off(rehearse, tmp_path):
    code = """
        def test_passes(fw): pass
        def test_hangs(fw):
            pathlib.Path(__file__).with_name("pid").write_text(str(os.getpid()))
            time.sleep(100)
        def test_never_starts(fw): pass
        """
    start = time.monotonic()
    status, report = rehearse(code, "--seconds=10")
    assert time.monotonic() - start < 30
    assert status == 1
    assert "The tests stage was cut off at its deadline." in report
    unfinished, not_started = report.partition("## Tests unfinished")[2].split("## Tests not")
    assert "test_hangs[cupy]" in unfinished
    assert "test_never_starts[cupy]" in not_started
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_a_deadline_before_any_test_still_gives_a_report(rehearse):
    status, report = rehearse("def test_passes(fw): pass", "--seconds=0")
    assert status == 1
    assert "The probe stage was cut off at its deadline." in report


@pytest.mark.sweep
def test_the_real_suite_runs_on_each_framework_without_the_extras(gpu, tmp_path, monkeypatch):
    absent = ["dask", "distributed", "equinox", "matplotlib", "polars", "pyarrow", "rtamt"]
    hide = f"import sys; sys.modules.update(dict.fromkeys({absent}))"
    (tmp_path / "sitecustomize.py").write_text(hide)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    status, report = gpu("--stand-ins", "--no-benchmark", "--", "-k", "ignores_its_argument")
    assert status == 0, report


def on_a_gpu(**changes):
    """The findings of a run of one JAX test."""
    device = {"framework": "jax", "version": "1", "device": "H100", "is_gpu": True}
    test = device | {"test": "test_it[jax]", "outcome": "passed"} | changes
    return Findings(["jax"], stand_ins=False, devices=[device], tests=[test])


def test_only_a_test_that_ran_on_the_gpu_counts():
    assert "**The GPU run of JAX passed.**" in markdown(on_a_gpu(), "make gpu", 1)
    assert problems(on_a_gpu(device="cpu", is_gpu=False)) == ["JAX: 1 tests ran on cpu, no GPU."]
    assert problems(on_a_gpu(outcome="left out")) == ["JAX: no test passed."]


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(run.ROOT / "examples" / "benchmarks")
    return import_module("gpu")


def test_the_benchmark_gives_a_ratio_only_to_a_peer_that_is_there_and_agrees(script, monkeypatch):
    problem, timed = script.stay(2, 2, 8, None), []
    monkeypatch.setattr(script, "seconds", lambda jobs: timed.append(jobs) or [1, 3][: len(jobs)])

    def row_beside(package, peers_problem):
        monkeypatch.setitem(script.CONTESTS, "cuda", ("torch", "peer", package))
        monkeypatch.setattr(script, "_theirs", lambda _, *on: script._ours(peers_problem, *on))
        return script.contest(problem, "cuda", "cpu")

    wrong = row_beside("torch", problem._replace(beta=1.0))
    assert not timed
    found = on_a_gpu()
    found.timings = [wrong._asdict()]
    assert problems(found)[0].startswith("Benchmark: peer failed")
    assert row_beside("torch", problem).cells[2:] == ["1 s", "peer", "3 s", "3×"]
    absent = row_beside("absent_package", problem)
    assert (absent.cells[2:], absent.fault) == (["1 s", "peer", "not run: absent", ""], None)
