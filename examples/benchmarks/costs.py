"""What stlx costs on its own: fixed costs, compile time, scaling and memory. Linux or macOS."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dense import dense_scaling, many_clocks
from logs import checking_a_bag, checking_a_csv
from monitoring import cell_with_age, measures_on_a_stream, monitor_with_shifts, monitor_with_times
from rolling import measures_by_width
from timing import Rows, print_table, readable, seconds, traced_peak, warm_up

import stlx

RESPONSE = stlx.parse("G[0,100] (x > 0 -> F[0,20] y > 1)")
STAY = "F G[0,{}] (x > 0 and y < 1)"


def signals(*shape: int, dtype: Any = np.float64) -> dict[str, Any]:
    values = np.random.default_rng(0).standard_normal((2, *shape), dtype)
    return {"x": stlx.asarray(values[0]), "y": stlx.asarray(values[1])}


def gradient(phi: stlx.Formula, method: str = "robustness", **options: Any) -> Callable[..., Any]:
    return stlx.value_and_grad(lambda data: getattr(phi, method)(data, **options).sum())


def fixed_costs() -> Rows:
    phi = stlx.parse(STAY.format(5))
    for backend in "numpy", "torch", "jax":
        with stlx.use(backend):
            data = signals(50, dtype=np.float32)
        (each,) = seconds([lambda data=data: float(phi.robustness(data))])
        yield f"`{STAY.format(5)}` on 50 samples, {backend}, not compiled", readable(each)


def compile_times() -> Rows:
    import jax

    with stlx.use("jax"):
        data = signals(32, 512, dtype=np.float32)
    for name, semantics in ("exact", stlx.Exact()), ("LogSumExp", stlx.LogSumExp(10)):
        start = time.perf_counter()
        jax.jit(gradient(stlx.parse(STAY.format(50)), semantics=semantics)).lower(data).compile()
        taken = readable(time.perf_counter() - start)
        yield f"JAX compiling the gradient of `{STAY.format(50)}`, {name}", taken


def tape_beside_torch() -> Rows:
    on_numpy = signals(32, 512, dtype=np.float32)
    with stlx.use("torch"):
        on_torch = signals(32, 512, dtype=np.float32)
    for name, semantics in ("exact", stlx.Exact()), ("LogSumExp", stlx.LogSumExp(10)):
        f = gradient(stlx.parse(STAY.format(50)), semantics=semantics)
        tape, native = seconds([lambda f=f: f(on_numpy), lambda f=f: f(on_torch)])
        both = f"{readable(tape)}; {readable(native)}"
        yield f"`stlx.value_and_grad` of the same at 32 × 512, {name}: NumPy; torch", both


def long_traces() -> Rows:
    data, phi = signals(10**6), stlx.parse("G[0,100] x > 0")
    even = np.arange(10**6) * 1.0
    uneven = np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, 10**6))
    jobs = [lambda times=times: phi.trace(data, times=times) for times in (None, even, uneven)]
    plain, timed, irregular, one_pass = seconds([*jobs, lambda: -data["x"]])
    yield "trace of `G[0,100] x > 0` at 10⁶, against one pass (`-x`)", f"{plain / one_pass:.1f}×"
    ratios = f"{timed / plain:.1f}×; {irregular / plain:.1f}×"
    yield "the same with even `times`; with uneven `times`; against `dt`", ratios


def clock_for_each_row() -> Rows:
    data = signals(1000, 1000)
    times = np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, (1000, 1000)), axis=1)
    flat = {name: x.reshape(-1) for name, x in data.items()}
    one_clock = (times + 1500 * np.arange(1000)[:, None]).reshape(-1)
    jobs = (
        partial(RESPONSE.trace, data, times=times),
        partial(RESPONSE.trace, flat, times=one_clock),
    )
    for row, values in enumerate(jobs[0]()):
        own = {name: x[row] for name, x in data.items()}
        np.testing.assert_array_equal(values, RESPONSE.trace(own, times=times[row]))
    each, one = seconds(jobs)
    what = "the response on a clock for each of 1,000 batch rows, against 10⁶ samples on one clock"
    yield what, f"{each / one:.1f}×"


def scaling() -> Rows:
    sizes = signals(10**6), signals(10**7)
    for phi in RESPONSE, stlx.parse("x > 0 until y > 1"):
        jobs = [lambda phi=phi, data=data: phi.trace(data) for data in sizes]
        (small, large), (less, more) = seconds(jobs), map(traced_peak, jobs)
        growth = f"{large / small:.1f}×; {more / less:.1f}×"
        yield f"trace of `{phi}` from 10⁶ to 10⁷: time; memory", growth
        yield "its peak at 10⁷, against one signal", f"{more / sizes[1]['x'].nbytes:.2f}×"


def _resident_peak(text: str, method: str, shape: tuple[int, int], beta: float | None) -> float:
    stlx.use("torch")
    semantics = stlx.LogSumExp(beta) if beta else stlx.Exact()
    gradient(stlx.parse(text), method, semantics=semantics)(signals(*shape, dtype=np.float32))
    if sys.platform == "linux":  # There `ru_maxrss` starts from the parent's.
        status = Path("/proc/self/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def gradient_memory() -> Rows:
    for text, method, shape, beta in [
        (STAY.format(1000), "robustness", (256, 10_000), None),
        (STAY.format(1000), "robustness", (256, 10_000), 10.0),
        ("x > 0 until[0,100] y < 1", "trace", (8, 2000), 10.0),
    ]:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            peak = pool.apply(_resident_peak, (text, method, shape, beta))
        work = f"`{text}`, {method}, {shape[0]} × {shape[1]:,}, {'LogSumExp' if beta else 'exact'}"
        yield f"whole process, gradient on torch of {work}", f"{peak / 1e9:.2f} GB"


def smooth_bounds() -> Rows:
    works = [
        ("F[0,50] x > 0", "trace"),
        (STAY.format(50), "robustness"),
        ("G (x > 0 -> F[0,20] y > 1)", "robustness"),
        ("x > 0 until[0,31] y < 1", "robustness"),
    ]
    for text, method in works:
        ratios = []
        for backend in "numpy", "torch", "jax":
            with stlx.use(backend):
                data, jobs = signals(32, 512, dtype=np.float32), []
            for bound in "lower", "upper", None:
                job = gradient(stlx.parse(text), method, semantics=stlx.LogSumExp(10, bound=bound))
                job = sys.modules["jax"].jit(job) if backend == "jax" else job
                jobs.append(lambda job=job, data=data: np.asarray(job(data)[1]["x"]))
                jobs[-1]()
            lower, upper, plain = seconds(jobs)
            ratios.append(f"{max(lower, upper) / plain:.2f}×")
        work = f"gradient of `{text}`, {method}, 32 × 512"
        yield (
            f"{work}, the dearer bound against plain LogSumExp: NumPy; torch; JAX",
            "; ".join(ratios),
        )


PARTS = [
    fixed_costs,
    compile_times,
    tape_beside_torch,
    smooth_bounds,
    long_traces,
    scaling,
    measures_by_width,
    measures_on_a_stream,
    clock_for_each_row,
    dense_scaling,
    many_clocks,
    monitor_with_times,
    monitor_with_shifts,
    cell_with_age,
    gradient_memory,
    checking_a_csv,
    checking_a_bag,
]

if __name__ == "__main__":
    warm_up()
    print_table(PARTS)
