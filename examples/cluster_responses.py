"""Describe 500 step responses by mined parameters, which sort them by their damping.

For each response three methods find the tightest `eps1` (the late error) and `eps2` (the peak).
Then `stlx.mine` solves a formula that is not monotone, and learns a time bound.

Case study 3 of Leung, Aréchiga and Pavone's stlcg paper; the last two problems are additions.
"""

import time
from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from _common import Array, Arrays, compiled, on_host, options, progress, relu, save
from matplotlib.figure import Figure

import stlx

FORMULAS = {
    "eps1": stlx.parse("always[50,100] abs(s - 1) < $eps1"),
    "eps2": stlx.parse("always s < $eps2"),
}
RANGE, RATE, COUNTS = (0.0, 2.0), 0.002, [1, 10, 100, 500]
NEAR_LEVEL = stlx.parse("always[50,100] abs(s - $level) < 0.05")
SETTLED = stlx.parse("always[$start,100] abs(s - 1) < 0.05")


def step_responses(count: int, seed: int) -> tuple[Array, Array]:
    """Of random second-order systems, 101 samples each, and their damping ratios."""
    random = np.random.default_rng(seed)
    damping = np.exp(random.uniform(np.log(0.1), np.log(3), (count, 1)))
    frequency, t = random.uniform(0.1, 0.3, (count, 1)), np.arange(101)
    p, q = [frequency * (-damping + sign * np.emath.sqrt(damping**2 - 1)) for sign in (1, -1)]
    return 1 - np.real((q * np.exp(p * t) - p * np.exp(q * t)) / (q - p)), damping[:, 0]


def violation(eps: Arrays, responses: Array) -> Array:
    xp = stlx.namespace(responses)
    return sum(xp.sum(relu(-phi.robustness(responses, params=eps))) for phi in FORMULAS.values())


def descend(eps: Arrays, responses: Array) -> tuple[Array, Arrays]:
    loss, gradient = stlx.value_and_grad(violation)(eps, responses)
    return loss, {name: eps[name] - RATE * gradient[name] for name in eps}


def by_gradient(responses: Array) -> Arrays:
    """From 0 until nothing is violated, so at most one step too far."""
    eps, loss, step = dict.fromkeys(FORMULAS, 0 * responses[:, 0]), 1.0, compiled(descend)
    while loss > 0:
        loss, eps = step(eps, responses)
    return {name: on_host(value) for name, value in eps.items()}


def by_bisection(responses: Array) -> Arrays:
    found = {name: stlx.mine(phi, responses, {name: RANGE}) for name, phi in FORMULAS.items()}
    return {name: on_host(each.params[name]) for name, each in found.items()}


def one_at_a_time(responses: Array) -> Arrays:
    rows = [by_bisection(response) for response in responses]
    return {name: np.array([row[name] for row in rows]) for name in FORMULAS}


METHODS: dict[str, Callable[[Array], Arrays]] = {
    "gradient descent, batched": by_gradient,
    "bisection, one at a time": one_at_a_time,
    "bisection, batched": by_bisection,
}


def overshoots(eps: Arrays) -> Array:
    return eps["eps2"] > 1.0001


def levels(responses: Array) -> Array:
    """A level at the edge of those that a response stays near. NaN if it stays near none."""
    return on_host(stlx.mine(NEAR_LEVEL, responses, {"level": RANGE}).params["level"])


def settling_times(responses: Array, method: str) -> Array:
    return on_host(stlx.mine(SETTLED, responses, {"start": (0, 100)}, method).params["start"])


def timed(responses: Array) -> tuple[dict[str, Arrays], dict[str, list[float]]]:
    """Each method's answers for the last count, and its seconds for every count."""
    answers = {}
    seconds: dict[str, list[float]] = {name: [] for name in METHODS}
    for name, method in METHODS.items():
        for index in progress(len(COUNTS), name):
            some = responses[: COUNTS[index]]
            method(some[:1] if method is one_at_a_time else some)  # JAX compiles for each shape.
            start = time.perf_counter()
            answers[name] = method(some)
            seconds[name].append(time.perf_counter() - start)
    return answers, seconds


def draw(responses: Array, damping: Array, eps: Arrays, seconds: Arrays) -> Figure:
    figure, grid = plt.subplots(2, 2, figsize=(9, 6.6), layout="constrained")
    (curves, clusters), (timing, settling) = grid
    for label, rows, color in (
        ("under-damped", damping < 1, "C0"),
        ("over-damped", damping > 1, "C1"),
    ):
        curves.plot(responses[rows][:12].T, color=color, lw=0.8)
        clusters.scatter(eps["eps1"][rows], eps["eps2"][rows], 8, color, label=label)
        settling.scatter(damping[rows], eps["start"][rows], 8, color)
    curves.set(title="Some of the responses", xlabel="sample", ylabel="s")
    clusters.set(title="Mined thresholds", xlabel="eps1: late error", ylabel="eps2: peak")
    clusters.legend()
    for (name, each), color in zip(seconds.items(), ("C2", "C3", "C4"), strict=True):
        timing.loglog(COUNTS, each, "o-", color=color, label=name)
    timing.set(title=f"Time on {stlx.current_backend()}", xlabel="responses", ylabel="seconds")
    timing.legend(fontsize="small")
    settling.set(title="Mined time bound", xlabel="damping ratio", ylabel="settles at sample")
    settling.set_xscale("log")
    return figure


def main() -> None:
    chosen = options(__file__, __doc__, backend=True, seed=True)
    host_responses, damping = step_responses(COUNTS[-1], chosen.seed)
    responses = stlx.asarray(host_responses)

    answers, seconds = timed(responses)
    eps = answers["bisection, batched"]
    for name, found in answers.items():
        gap = max(np.abs(found[key] - eps[key]).max() for key in FORMULAS)
        means = ", ".join(f"mean {key} {found[key].mean():.4f}" for key in FORMULAS)
        print(f"{name + ':':27}{means}, within {gap:.4f}, {seconds[name][-1]:.2f} s")
    print(
        f"eps2 > 1 tells the damping of {np.sum(overshoots(eps) == (damping < 1))} of {COUNTS[-1]}."
    )

    level = levels(responses)
    possible = np.ptp(host_responses[:, 50:], axis=1) < 0.1
    print(f"{NEAR_LEVEL}: solved for {np.isfinite(level).sum()}; {possible.sum()} have a solution.")

    start = settling_times(responses, "gradient")
    same = np.isclose(start, settling_times(responses, "bisect"), equal_nan=True).sum()
    print(f"{SETTLED}: solved for {np.isfinite(start).sum()}, mean {np.nanmean(start):.1f}.")
    print(f"Gradient descent and bisection agree on that bound for {same} of {COUNTS[-1]}.")
    save(draw(host_responses, damping, eps | {"start": start}, seconds), chosen.out)


if __name__ == "__main__":
    main()
