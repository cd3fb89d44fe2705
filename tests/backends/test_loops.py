"""The compiled loop gives exactly what whole arrays do, and never costs a result."""

import random
import shutil
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import stlx
import stlx_backends.numba as looping
from stlx import dataflow
from stlx.backend import load
from stlx.semantics.cells import Extreme
from stlx.semantics.clocks import search
from stlx.semantics.operators import OPERATORS
from stlx.syntax.measures import measured
from stlx_backends.numba import compiling, jobs
from tests import throwaway
from tests.evaluation.times.test_dense import case, timed
from tests.frameworks import Framework
from tests.random_formulas import (
    random_data,
    random_formula,
    random_modes,
    random_signals,
    random_times,
    random_wide_formula,
    random_window,
    with_measures,
    with_new_words,
)
from tests.semantics.test_properties import random_options
from tests.ways import WAYS, chosen_ways

SEEDS = 150
# Each dtype has a loop of its own, which takes long to compile.
each_dtype = pytest.mark.parametrize(
    "dtype", [np.float64, pytest.param(np.float32, marks=pytest.mark.sweep)]
)
KERNELS = {"sliding", "slide", "suffix", "windows", "search"}


class Comparison:
    """Of a job's result by the loop with that by arrays. It counts what the loop ran."""

    def __init__(self, monkeypatch):
        self.monkeypatch, self.used = monkeypatch, Counter()

    def __call__(self, job, message=""):
        found = []
        for choice in "always", "never":
            self.monkeypatch.setattr(compiling, "choice", choice)
            with chosen_ways() as ways:
                found.append(job())
            self.used.update(ways if choice == "always" else ())
        np.testing.assert_equal(*found, err_msg=str(message))
        if isinstance(found[0], np.ndarray):
            signs = [np.signbit(x) & ~np.isnan(x) for x in found]
            np.testing.assert_equal(*signs, err_msg=str(message))

    def counting(self, function):
        def counted(machine, name, *arguments):
            self.used[name if isinstance(name, str) else "sliding"] += 1
            return function(machine, name, *arguments)

        return counted


@pytest.fixture(params=["whole rows", "small blocks on threads"])
def both_ways(request, monkeypatch):
    compare, run = Comparison(monkeypatch), jobs.Loop.run
    monkeypatch.setattr(looping, "FEWEST", 1)
    monkeypatch.setattr(looping, "FEWEST_SLID", 60)  # Both ways to slide get their share.
    monkeypatch.setattr(looping, "NARROWEST_STACKED", {})
    for name, value in WAYS["compiled"].items():
        monkeypatch.setattr(f"stlx.evaluation.run.choose.{name}", value)
    monkeypatch.setattr(looping, "_sliding", compare.counting(looping._sliding))
    monkeypatch.setattr(jobs.Machine, "fold", compare.counting(jobs.Machine.fold))
    if request.param != "whole rows":
        least = dict.fromkeys(["WORK_PER_THREAD", "LEAST_PART", "LEAST_SCAN_CUT"], 1)
        for name, value in (least | {"BLOCK_BYTES": 64}).items():
            monkeypatch.setattr(jobs, name, value)
        monkeypatch.setattr("stlx.threads.available", lambda: 3)
        monkeypatch.setattr(dataflow, "WIDEST_DOUBLED", {1: 5, 2: 3})
        monkeypatch.setattr("stlx.evaluation.run.lowering._WIDEST_SLID_ALONE", 2)

    def never_refused(self, job):
        try:
            return run(self, job)
        except dataflow.NotCompiled as error:
            raise AssertionError("It asked for samples that it was not given.") from error

    monkeypatch.setattr(jobs.Loop, "run", never_refused)
    return compare


def problem(seed, **flaws):
    rng = random.Random(seed)
    phi = random_formula(rng, integral=rng.random() < 0.2)
    phi = random_wide_formula(rng, 6) if rng.random() < 0.1 else phi
    length, rows = rng.choice([1, 2, 5, 17, 60, 333]), rng.choice([(), (), (3,), (2, 2)])
    kinds = {kind: rng.random() < 0.3 for kind in flaws}
    data = random_data(rng, max(length, 60) + 7, **kinds)
    data = {name: np.resize(x, (*rows, length)) for name, x in data.items()}
    if rows and rng.random() < 0.3:
        data["x"], data["y"] = (
            np.asfortranarray(data["x"]),
            np.broadcast_to(data["y"][..., :1, ::-1], data["y"].shape),
        )
    options = random_options(rng, length)
    if rows and "times" in options and rng.random() < 0.5:
        clocks = [random_times(rng, length) for _ in range(3)] + [np.arange(length) * 0.7]
        options["times"] = np.stack(rng.sample(clocks, rows[-1]))
    if rows and rng.random() < 0.4:
        options["lengths"] = np.resize([rng.randint(1, length) for _ in range(4)], rows)
    bound = rng.choice([2.6, np.resize([0.0, 3.0, 1.5], rows)])
    level = rng.choice([0.1, np.resize([0.5, -1.0], rows)])
    return phi, data, options | {"params": {"c0": level, "c1": -1, "c2": 0.6, "b": bound}}


@each_dtype
def test_values_nans_and_verdicts(both_ways, dtype):
    for seed in range(SEEDS):
        phi, data, options = problem(f"{dtype} {seed}", ties=1, nan=1, infinite=1)
        data, rng = (
            {name: x.astype(dtype, copy=False) for name, x in data.items()},
            random.Random(seed),
        )
        if seed % 3 == 0:
            phi, data["mode"] = with_new_words(rng, phi), random_modes(rng, data["z"].shape[-1])
        for method in phi.trace, phi.robustness, phi.satisfied:
            both_ways(lambda: method(data, **options), (phi, data, options))  # noqa: B023
    assert both_ways.used["compiled"] > 1.8 * SEEDS


@each_dtype
def test_measures(both_ways, dtype):
    for seed in range(SEEDS // 2):
        phi, data, options = problem(f"measures {dtype} {seed}", ties=1, nan=1, infinite=1)
        data, rng = {name: x.astype(dtype) for name, x in data.items()}, random.Random(seed)
        word = rng.choice(["mean", "mean", "rms", "max", "min", "rises"])
        operand = stlx.signal("x") * 1.1 if word != "rises" else stlx.signal("y") > 0
        measure = measured(word, operand, window=random_window(rng, step=rng.choice([1, 3])))
        phi = rng.choice([measure > 0, measure > 0, (measure > 0) & phi, with_measures(rng, phi)])
        if seed % 5 == 0 and "integral" not in str(phi) and not phi.params:
            data, options = timed(random_signals(rng, 60)), {}
        for method in phi.trace, phi.robustness:
            both_ways(lambda: method(data, **options), (phi, data, options))  # noqa: B023
    assert both_ways.used["compiled"] > 0.15 * SEEDS


def test_dense_time(both_ways):
    for seed in range(SEEDS):
        rng, phi, _, padding = case(f"compiled {seed}")
        data = timed(random_signals(rng, 60, ties=seed % 2, nan=seed % 5 == 0))
        for method in phi.trace, phi.robustness:
            both_ways(lambda: method(data, padding=padding), (seed, phi))  # noqa: B023
    assert both_ways.used["compiled"] > SEEDS


@pytest.mark.parametrize("block", [2**17, 8])
def test_one_fold_at_a_time(both_ways, block, monkeypatch):
    monkeypatch.setattr("stlx.evaluation.evaluate.values_to_compile", lambda evaluation: 0)
    monkeypatch.setattr("stlx.evaluation.run.choose.MOST_VALUES_REPLAYED", 0)
    monkeypatch.setattr("stlx.evaluation.run.choose.BLOCK_VALUES", block)
    for seed in range(SEEDS if block > 8 else SEEDS // 5):
        phi, data, options = problem(f"{block} {seed}", ties=1, nan=1, infinite=1)
        both_ways(lambda: phi.trace(data, **options), (phi, data, options))  # noqa: B023
    assert all(both_ways.used[name] > 5 for name in KERNELS)


def test_a_new_cell_that_selects_needs_no_more_than_its_record(both_ways):
    class Release(throwaway.Release):
        def __init__(self, backend):
            super().__init__(backend, inclusive=True)
            self.recipe = (Release,)

    x, y = stlx.signal("x") > 0, stlx.signal("y") > 0
    data = random_data(random.Random(0), 100, nan=True)
    both_ways(lambda: x.trace(data))  # The loop is compiled before there is such a cell.
    with throwaway.defined():
        record = replace(
            throwaway.RELEASE, word="frees", cell=lambda context: Release(context.backend)
        )
        both_ways.monkeypatch.setitem(OPERATORS, record.word, record)
        for interval in "[0,2]", "[1,3]", "":
            phi = stlx.parse(f"({x}) frees{interval} ({y})")
            both_ways(lambda phi=phi: phi.trace(data))
    # The loop has no scan of this cell, and leaves that to arrays.
    assert both_ways.used["compiled"] == 1 + 2


@pytest.mark.parametrize("name", ["numpy", "torch"])
def test_gradients(both_ways, name):
    """An exact gradient on the CPU finds the samples that decide by these same folds."""
    fw = Framework(name)

    def gradients(phi, data, options):
        def loss(data):
            trace = phi.trace(data, **options)
            xp = stlx.namespace(trace)
            return xp.sum(xp.where(xp.isfinite(trace), trace, 0.0))

        return {name: fw.host(x) for name, x in stlx.grad(loss)(fw.arrays(data)).items()}

    for seed in range(100):
        given = problem(f"{name} {seed}", nan=1, infinite=1)
        both_ways(lambda given=given: gradients(*given), given)


def test_a_monitor_in_blocks(both_ways):
    def stream(phi, data, times):
        monitor = stlx.Monitor(phi)
        parts = [slice(start, start + 50) for start in range(0, 200, 50)]
        blocks = [({n: x[at] for n, x in data.items()}, times and times[at]) for at in parts]
        return [*[monitor.extend(*block) for block in blocks], monitor.finish()]

    for seed in range(40):
        rng = random.Random(seed)
        phi, data = random_formula(rng, unbounded=False), random_data(rng, 200, nan=seed % 3 == 0)
        times = list(random_times(rng, 200)) if seed % 2 else None
        both_ways(lambda given=(phi, data, times): stream(*given), phi)


@pytest.mark.parametrize("spread", [0, 0.01, 1, 4], ids="spread {}".format)
@pytest.mark.sweep
def test_long_signals_with_wide_windows_on_any_times(spread, monkeypatch):
    rng = np.random.default_rng(0)
    times, x = np.cumsum(rng.exponential(size=5000) ** spread), rng.normal(size=5000)
    monkeypatch.setattr(search, "_FEW_SAMPLES", 100)
    for low, high in (0, 3.5), (0, 64.5), (10.5, 130.5), (0, 900.5):
        gaps = times - times[:, None]
        for operator, away in (stlx.always, gaps), (stlx.historically, -gaps):
            inside = (low <= away) & (away <= high)
            inside &= np.tri(5000, dtype=bool).T if away is gaps else np.tri(5000, dtype=bool)
            holds_a_sample = inside.any(axis=1)
            expected = np.where(inside, x, np.inf).min(axis=1)
            for choice in "always", "never":
                monkeypatch.setattr(compiling, "choice", choice)
                phi = operator(stlx.signal("x") > 0, (low, high))
                found = phi.trace(x, times=times, padding=np.inf)
                np.testing.assert_array_equal(found[holds_a_sample], expected[holds_a_sample])


@pytest.mark.parametrize(
    ("first", "stop"),
    [
        ([0, 2, 1], [3, 3, 3]),
        ([0, 0, 0], [3, 2, 3]),
        ([-1, 0, 0], [1, 1, 1]),
        ([0, 0, 0], [1, 1, 9999]),
    ],
    ids=str,
)
def test_edges_that_a_loop_cannot_follow_are_left_to_arrays(first, stop, monkeypatch):
    monkeypatch.setattr(compiling, "choice", "always")
    cell = Extreme(load("numpy"), largest=True)
    state, edges = (np.arange(4096.0),), (np.array(first), np.array(stop), 0)
    found = load("numpy").kernels.windows(lambda: "portable", cell=cell, state=state, edges=edges)
    assert found == "portable"
    edges = np.array([0, 2, 2]), np.array([2, 2, 9]), 0
    found = load("numpy").kernels.windows(lambda: "portable", cell=cell, state=state, edges=edges)
    np.testing.assert_equal(found, ([1, -np.inf, 8],))


@pytest.fixture
def compiled(monkeypatch):
    """Runs a job in the loop with its true thresholds, and checks that against arrays."""

    def run(job, way="compiled"):
        compare = Comparison(monkeypatch)
        compare(job)
        assert set(compare.used) == {way}

    monkeypatch.setattr("stlx.threads.available", lambda: 3)
    return run


LONG = [
    "always[0,100] (x > 0 implies eventually[3,20] y > 1)",
    "historically[0,9000] x > -4 or once[7,inf] y > 3.9",
    "x > -3 until_exclusive[5,700] y > 2",
    "x > -4 until y > 3",
    "x > -5 since (y > 3 and always eventually x > 2)",
    "always[0,150000] sqrt(x * x + y * y) / 3 < abs(rate(x) - shift(y, -40)) + 2",
    "eventually[0,30] (sin(x) * y > exp(y) or x ^ 3 > 1)",
]


@each_dtype
@pytest.mark.parametrize("shape", [(200_003,), (700, 301)], ids=str)
@pytest.mark.parametrize("text", LONG)
def test_long_signals_and_batches(compiled, text, shape, dtype):
    rng, phi = np.random.default_rng(0), stlx.parse(text)
    data = dict(zip("xy", rng.normal(size=(2, *shape)).astype(dtype), strict=True))
    compiled(lambda: phi.trace(data))
    data["x"].flat[[5, 77_777]] = np.nan
    compiled(lambda: phi.trace(data, padding="truncate"))
    compiled(lambda: stlx.eventually(phi, (10, 70_000)).robustness(data))


def test_vectors_and_a_users_function_come_from_numpy(compiled):
    rng, p = np.random.default_rng(0), stlx.signal("p", 3)
    data = {"p": rng.normal(size=(50_000, 3)), "x": rng.normal(size=50_000)}
    near = stlx.norm(p - [1, 0, 0]) < stlx.apply(np.cosh, stlx.signal("x"))
    compiled(lambda: stlx.always(near | (p[1] > p[-1]), (0, 9)).trace(data))


def test_many_scans_are_not_all_kept_at_once(compiled):
    x = np.random.default_rng(0).normal(size=300_000)
    phi = stlx.all_of([stlx.eventually(stlx.signal("x") > k / 10) for k in range(20)])
    compiled(lambda: phi.trace(x), "blocks, groups of at most 1")
    compiled(lambda: phi.robustness(x))


def test_a_formula_as_deep_as_any_may_be(compiled):
    phi, x = stlx.signal("x") > 0, np.random.default_rng(0).normal(size=5000)
    for k in range(95):
        phi = ~stlx.eventually(phi, (0, k % 3))
    compiled(lambda: phi.trace(x))


def test_nothing_is_read_beyond_a_signal(python):
    """The signal lies between two pages that may not be touched."""
    code = """
        import ctypes, mmap, numpy as np, stlx
        size = 16 * mmap.PAGESIZE
        pages = np.frombuffer(mmap.mmap(-1, size + 2 * mmap.PAGESIZE), np.uint8)
        for start in pages.ctypes.data, pages.ctypes.data + mmap.PAGESIZE + size:
            assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(start), mmap.PAGESIZE, 0)
        x = pages[mmap.PAGESIZE : -mmap.PAGESIZE].view(float)
        x[:] = np.arange(len(x)) ** 1.1
        for text in "x>1", "G[0,9] x>0", "H[2,70] x>0", "G x>0", "x>0 S[0,999] rate(x)>0":
            for options in {}, {"times": x}:
                for signal in x, x[::-1], x.reshape(2, -1)[::-1].ravel():
                    stlx.parse(text).trace(signal, **options)
                    stlx.parse(text).robustness(signal, **options)
        print("done")
    """
    assert python(code, STLX_NUMBA="always", PYTHONWARNINGS="ignore") == "done\n"


def test_the_loop_is_loaded_once_it_is_due_and_never_for_a_short_call_or_a_monitor(monkeypatch):

    monkeypatch.setattr(compiling, "choice", "auto")
    monkeypatch.setattr(looping, "lazy", cache(compiling.Lazy))
    lazy = looping.lazy(np.dtype(float))
    phi, x = stlx.parse("historically[0,50000] x > 0"), np.arange(200_000.0)
    phi.trace(x)
    assert lazy.spent > 0
    assert lazy.machine is None
    lazy.spent += compiling.FIRST_PRICE
    stlx.parse("historically[0,100] x > 0").trace(x[:20_000])
    stlx.Monitor(phi).extend({"x": x})
    assert lazy.machine is None
    phi.trace(x)
    assert lazy.machine is not None


def test_a_misspelt_choice_is_refused(python):
    code = """
        import stlx
        try:
            stlx.parse("always x > 0").trace([1.0])
        except stlx.BackendError as error:
            print(error)
    """
    assert (
        python(code, STLX_NUMBA="off") == "STLX_NUMBA is 'off'. Set it to auto, always or never.\n"
    )


def test_a_short_job_does_not_import_numba(python):
    log = Path("examples/drive").resolve()
    printed = python(
        f"""
        import sys, numpy as np, stlx
        from stlx.cli import main
        main(["check", r"{log}.stl", r"{log}.csv"])
        stlx.parse("x > 0 until x > 1").trace(np.zeros(100_000))
        print("numba" in sys.modules)
        """,
        STLX_NUMBA="",
    )
    assert printed.endswith("False\n")


JOB = """
    import warnings, numpy as np, stlx
    from stlx_backends.numba import compiling
    warnings.simplefilter("error")
    x = np.random.default_rng(0).normal(size=50_000)
    lazy = compiling.lazy(x.dtype)
    lazy.spent = compiling.PRICE + 0.1
    for word, pick in ("always", np.minimum), ("eventually", np.maximum):
        assert (stlx.parse(word + " x > 0").trace(x) == pick.accumulate(x[::-1])[::-1]).all()
    loop = lazy.machine and lazy.machine.run
    print("arrays" if loop is None else "cached" if loop.stats.cache_hits else "compiled")
"""


@pytest.mark.sweep
def test_only_a_long_job_compiles_and_the_cache_on_disk_may_be_damaged(python, tmp_path):
    def run(choice):
        return python(JOB, STLX_NUMBA=choice, NUMBA_CACHE_DIR=str(tmp_path / "cache")).strip()

    assert [run("auto"), run("always"), run("auto")] == ["arrays", "compiled", "cached"]
    for path in tmp_path.glob("cache/*/*"):
        path.write_bytes(path.read_bytes()[:40])
    assert run("always") == "compiled"


@pytest.mark.sweep
def test_with_no_place_for_a_cache(python, tmp_path):
    """Files stand where the folders would be made, since permissions do not stop every user."""
    copy = tmp_path / "stlx_backends"
    shutil.copytree(Path(looping.__file__).parents[1], copy, ignore=lambda *_: ["__pycache__"])
    for path in copy / "numba" / "__pycache__", tmp_path / "home":
        path.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    assert python(JOB, STLX_NUMBA="auto", **places) == "arrays\n"
    assert python(JOB, STLX_NUMBA="always", **places) == "compiled\n"
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(
    "numba", ["raise ImportError", "raise OSError('no LLVM')", "pass", None], ids=str
)
def test_with_a_numba_that_is_missing_broken_or_switched_off(python, tmp_path, numba):
    if numba is not None:
        (tmp_path / "numba.py").write_text(numba)
    environment = {"STLX_NUMBA": "always", "NUMBA_DISABLE_JIT": "0" if numba else "1"}
    assert python(JOB, **environment) == "arrays\n"
