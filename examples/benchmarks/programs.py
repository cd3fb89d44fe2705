"""What a device or a compiler is given, and how wide formulas scale."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import wide
from differentiating import jax_step, on_torch
from jax.extend.core import jaxprs_in_params
from timing import Job, Rows, print_table, readable, seconds, traced_peak
from torch.utils._python_dispatch import TorchDispatchMode

import stlx

STAY = "F G[0,50] (x > 0 and y < 1)"


class _Counting(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        self.count += 1
        return function(*args, **kwargs or {})


def _operations(job: Job) -> int:
    """Views count. The first call does not, since it puts the constants on the device."""
    job()
    with _Counting() as counting:
        job()
    return counting.count


def device_operations() -> Rows:
    for title, positions, ours, by_hand in wide.boxes(), wide.boxes(1000), wide.pairs():
        functions = ours, by_hand(wide.torch_on("meta"))
        own, other = [_operations(on_torch(f, positions, device="meta")) for f in functions]
        yield f"operations on a device to {title}: stlx; by hand", f"{own}; {other}"
    phi, signals, counts = stlx.parse(STAY), np.zeros((2, 32, 512), np.float32), []
    for semantics in stlx.Exact(), wide.SMOOTH:

        def robustness(x: Any, y: Any, semantics: Any = semantics) -> Any:
            return phi.robustness({"x": x, "y": y}, semantics=semantics)

        counts.append(_operations(on_torch(robustness, *signals, device="meta")))
    yield f"the same for `{STAY}`, 32 × 512: exact; LogSumExp", "; ".join(map(str, counts))


def _equations(jaxpr: Any) -> int:
    inner = [x for each in jaxpr.eqns for x in jaxprs_in_params(each.params)]
    return len(jaxpr.eqns) + sum(map(_equations, inner))


def _compiling(f: Callable[..., Any], *inputs: np.ndarray) -> float:
    jax.clear_caches()
    start = time.perf_counter()
    jax.jit(jax_step(f)).lower(*inputs).compile()
    return time.perf_counter() - start


def jitted_programs() -> Rows:
    for make in wide.boxes, wide.pairs:
        turns = []
        for _ in range(5):  # Each has a new formula, so planning it is counted too.
            title, positions, ours, by_hand = make()
            functions = ours, by_hand(wide.JAX)
            turns.append([_compiling(f, positions) for f in functions])
        sizes = [_equations(jax.make_jaxpr(jax_step(f))(positions).jaxpr) for f in functions]
        yield f"equations under `jax.jit` to {title}: stlx; by hand", "; ".join(map(str, sizes))
        own, other = np.min(turns, axis=0)
        both = f"{readable(own)}; {readable(other)} ({own / other:.1f}×)"
        yield "tracing and compiling that: stlx; by hand", both
    # Above, the program also has to take one array apart into a signal for each agent.
    agents = np.unstack(positions, axis=-2)
    own = min(_compiling(wide.agents_apart(len(agents)), *agents) for _ in range(5))
    yield (
        "the same if stlx is given an array for each agent",
        f"{readable(own)} ({own / other:.1f}×)",
    )


def more_boxes() -> Rows:
    jobs = []
    for count in 100, 1000:
        problem = wide.boxes(count)
        f = stlx.value_and_grad(lambda p, problem=problem: problem.ours(p).sum())
        jobs.append(partial(f, problem.positions))
    (small, large), (less, more) = seconds(jobs), map(traced_peak, jobs)
    growth = f"{large / small:.1f}×; {more / less:.1f}×"
    yield "gradient on NumPy, from 100 boxes to 1,000: time; memory", growth
    problems = wide.boxes(100), wide.boxes(1000)
    small, large = seconds([on_torch(each.ours, each.positions) for each in problems])
    yield "the same on torch: time", f"{large / small:.1f}×"
    path = np.random.default_rng(0).uniform(0, 10, (10**6, 2)).astype(np.float32)
    peak = traced_peak(lambda: problems[0].ours(path))
    yield (
        "peak of 100 boxes on a path of 10⁶ samples, against the path",
        f"{peak / path.nbytes:.1f}×",
    )


if __name__ == "__main__":
    print_table([device_operations, jitted_programs, more_boxes])
