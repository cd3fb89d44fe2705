"""The loops that Numba compiles give exactly what whole arrays do, and never cost a result."""

import random
import shutil
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import stlx
import stlx_backends.numba as looping
from stlx.backend import load
from stlx.semantics.cells import Extreme
from stlx.semantics.clocks import search
from stlx_backends.numba import compiling
from tests.frameworks import Framework
from tests.random_formulas import random_data, random_formula, random_times, random_wide_formula
from tests.semantics.test_properties import random_options

LOOPS = {"sliding", "suffix", "windows", "positions"}


def forget_loops(monkeypatch):
    for name in "fold", "search":
        monkeypatch.setattr(looping, name, cache(getattr(looping, name).__wrapped__))


@pytest.fixture(params=["compiled", "interpreted"])
def both_ways(request, monkeypatch):
    """Compares a job's result by loops with that by arrays. Python checks each index as well."""
    if request.param == "interpreted":
        forget_loops(monkeypatch)
        monkeypatch.setattr(compiling, "_compiled", lambda numba, loop, signature: loop)
    monkeypatch.setattr(looping, "FEWEST", 1)
    monkeypatch.setattr(looping, "_NARROW", {})
    used, run = Counter(), compiling.Lazy.run

    def counted(self, looped, portable, wait):
        def loop(compiled):
            found = looped(compiled)
            used[self.name.split()[0]] += found is not None
            return found

        found = run(self, loop, portable, wait)
        assert self.failure is None
        return found

    def compare(job, message=""):
        found = []
        for choice in "always", "never":
            monkeypatch.setattr(compiling, "choice", choice)
            found.append(job())
        np.testing.assert_equal(*found, err_msg=str(message))

    monkeypatch.setattr(compiling.Lazy, "run", counted)
    yield compare
    assert {name for name, count in used.items() if count > 5} == LOOPS


def problem(seed, **flaws):
    rng = random.Random(seed)
    phi = random_wide_formula(rng, 6) if rng.random() < 0.2 else random_formula(rng)
    length, rows = rng.choice([1, 2, 5, 17, 60]), rng.choice([(), (3,), (2, 2)])
    data = random_data(rng, 4 * length, **{kind: rng.random() < 0.3 for kind in flaws})
    data = {name: np.resize(x, (*rows, length)) for name, x in data.items()}
    options = random_options(rng, length)
    if rows and rng.random() < 0.4:
        options["lengths"] = np.resize([rng.randint(1, length) for _ in range(4)], rows)
    bound = rng.choice([2.6, np.resize([0.0, 3.0, 1.5], rows)])
    return phi, data, options | {"params": {"c0": 0.1, "c1": -1, "c2": 0.6, "b": bound}}


@pytest.mark.parametrize("block", [2**17, 8])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_values_nans_and_verdicts(both_ways, dtype, block, monkeypatch):
    monkeypatch.setattr("stlx.evaluation.run.choose.BLOCK_VALUES", block)
    for seed in range(150 if block > 8 else 50):
        phi, data, options = problem(f"{dtype} {block} {seed}", ties=1, nan=1, infinite=1)
        data = Framework("numpy").arrays(data, dtype)
        for method in phi.trace, phi.robustness, phi.satisfied:
            both_ways(lambda: method(data, **options), (phi, data, options))  # noqa: B023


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


def test_a_loop_is_compiled_once_it_is_due_and_never_for_a_short_call_or_a_monitor(monkeypatch):
    monkeypatch.setattr(compiling, "choice", "auto")
    forget_loops(monkeypatch)
    lazy = looping.fold("sliding", (Extreme, False), 1, np.dtype(float))
    phi, x = stlx.parse("historically[0,50000] x > 0"), np.arange(200_000.0)
    phi.trace(x)
    assert lazy.spent > 0
    assert lazy.compiled is None
    lazy.spent += compiling.PRICE
    stlx.parse("historically[0,100] x > 0").trace(x[:20_000])
    stlx.Monitor(phi).extend({"x": x})
    assert lazy.compiled is None
    phi.trace(x)
    assert lazy.compiled is not None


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
    from stlx.semantics.cells import Extreme
    from stlx_backends.numba import fold
    warnings.simplefilter("error")
    x = np.random.default_rng(0).normal(size=5000)
    for word, pick in {order}:
        found = stlx.parse(word + " x > 0").trace(x)
        assert (found == getattr(np, pick).accumulate(x[::-1])[::-1]).all()
        loop = fold("suffix", (Extreme, pick == "maximum"), 1, x.dtype).compiled
        print("arrays" if loop is None else "cached" if loop.stats.cache_hits else "compiled")
"""
ALWAYS, EVENTUALLY = ("always", "minimum"), ("eventually", "maximum")


def test_the_cache_on_disk_keeps_loops_apart_and_may_be_damaged(python, tmp_path):
    def run(*order):
        environment = {"STLX_NUMBA": "always", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return python(JOB.format(order=order), **environment).split()

    assert run(ALWAYS) == run(EVENTUALLY) == ["compiled"]
    assert run(ALWAYS, EVENTUALLY) == ["cached", "cached"]
    for path in tmp_path.glob("cache/*/*"):
        path.write_bytes(path.read_bytes()[:40])
    assert run(ALWAYS) == ["compiled"]


def test_with_no_place_for_a_cache(python, tmp_path):
    """Files stand where the folders would be made, since permissions do not stop every user."""
    copy = tmp_path / "stlx_backends"
    shutil.copytree(Path(looping.__file__).parents[1], copy, ignore=lambda *_: ["__pycache__"])
    for path in copy / "numba" / "__pycache__", tmp_path / "home":
        path.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    assert python(JOB.format(order=[ALWAYS]), STLX_NUMBA="always", **places) == "compiled\n"
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(
    "numba", ["raise ImportError", "raise OSError('no LLVM')", "pass", None], ids=str
)
def test_with_a_numba_that_is_missing_broken_or_switched_off(python, tmp_path, numba):
    if numba is not None:
        (tmp_path / "numba.py").write_text(numba)
    environment = {"STLX_NUMBA": "always", "NUMBA_DISABLE_JIT": "0" if numba else "1"}
    assert python(JOB.format(order=[ALWAYS]), **environment) == "arrays\n"
