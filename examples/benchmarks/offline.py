"""Exact traces on NumPy beside sentil, which is written in Rust. Its input is built beforehand."""

from collections.abc import Iterator

import numpy as np
import sentil
from timing import Contest

import stlx

LENGTH = 10**6
WINDOW = "always[0,100] (x > 0)"
FORMULAS = [
    WINDOW,
    "always[0,100] ((x > 0) implies eventually[0,20] (y > 1))",
    "historically[0,100] ((x > 0) implies once[0,20] (y > 1))",
    "(x > 0) until[0,100] (y > 1)",
    "(x > 0) until (y > 1)",
    "always[0,100] (abs(x - 2 * y) + x * y < 3)",
]
RULES = " and ".join(
    f"(always[0,{10 * k}] ((x > {k / 4}) implies eventually[0,{2 * k}] (y > {k / 8})))"
    for k in range(1, 9)
)


def contests() -> Iterator[Contest]:
    data = dict(zip("xy", np.random.default_rng(0).normal(size=(2, LENGTH)), strict=True))
    uneven = np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, LENGTH))
    for text in FORMULAS:
        yield _long(text, data)
    yield _long(RULES, data, name="an and of eight responses")
    yield _long(WINDOW, data, uneven)
    yield _many("eventually (always[0,20] (x > 0))", data["x"][:200_000].reshape(1000, 200))


def _long(
    text: str, data: dict[str, np.ndarray], times: np.ndarray | None = None, name: str = ""
) -> Contest:
    # sentil's until is exclusive, and its windows are truncated.
    phi, theirs = stlx.parse(text, inclusive=False), sentil.Formula.parse(text)
    used = {key: data[key] for key in phi.signals}
    trace = sentil.Trace(np.arange(LENGTH, dtype=float) if times is None else times, used)
    return (
        f"{name or phi}, 10⁶ {'samples' if times is None else 'uneven samples'}",
        lambda: phi.trace(used, times=times, padding="truncate"),
        {"sentil": lambda: theirs.robustness_signal(trace)},
    )


def _many(text: str, x: np.ndarray) -> Contest:
    phi, theirs = stlx.parse(text), sentil.Formula.parse(text)
    traces = [sentil.Trace(np.arange(len(row), dtype=float), {"x": row}) for row in x]
    return (
        f"{phi}, 1,000 × 200",
        lambda: phi.robustness(x, padding="truncate"),
        {"sentil": lambda: np.array([theirs.robustness(trace) for trace in traces])},
    )
