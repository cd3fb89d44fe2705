"""Value and gradient beside stlcg++ (on torch) and stljax (on JAX, under `jit`), in float32."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import torch
from differentiating import Function, on_jax, on_torch
from timing import Contest

import stlx


class Problem(NamedTuple):
    """Each tool gets its own layout: two arrays for stlx, one of shape (T, 2) for the peers."""

    text: str
    build: Function
    """From a peer's module and the two comparisons, to the peer's formula."""
    method: str
    batch: int
    length: int
    beta: float | None

    @property
    def title(self) -> str:
        semantics = f"LogSumExp({self.beta:g})" if self.beta else "exact"
        return f"{self.text}, {semantics}, {self.batch} × {self.length}"

    def signals(self) -> list[np.ndarray]:
        shape = (self.batch, self.length) if self.batch > 1 else (self.length,)
        return list(np.random.default_rng(0).normal(size=(2, *shape)).astype(np.float32))

    def ours(self) -> Function:
        semantics = stlx.LogSumExp(self.beta) if self.beta else stlx.Exact()
        evaluate = getattr(stlx.parse(self.text), self.method)
        return lambda x, y: evaluate({"x": x, "y": y}, semantics=semantics)

    def theirs(self, peer: Any, vmap: Function) -> Function:
        first = peer.GreaterThan(peer.Predicate("x", lambda s: s[:, 0]), 0.0)
        second = peer.LessThan(peer.Predicate("y", lambda s: s[:, 1]), 1.0)
        phi = self.build(peer, first, second)
        one = partial(
            phi.robustness if self.method == "robustness" else phi,
            padding="last",
            approx_method="logsumexp" if self.beta else "true",
            temperature=self.beta or 1.0,
        )
        return vmap(one) if self.batch > 1 else one  # They take one signal at a time.


def stay(width: int, batch: int, length: int, beta: float | None) -> Problem:
    def build(peer: Any, x: Any, y: Any) -> Any:
        return peer.Eventually(peer.Always(peer.And(x, y), [0, width]))

    return Problem(f"F G[0,{width}] (x > 0 and y < 1)", build, "robustness", batch, length, beta)


def _until(peer: Any, x: Any, y: Any) -> Any:
    return peer.Until(x, y, [0, 31])


PROBLEMS = [
    *[stay(*size, beta) for size in [(50, 32, 512), (5, 1, 50)] for beta in (None, 10.0)],
    Problem("x > 0 until[0,31] y < 1", _until, "trace", 8, 256, None),
]


def contests() -> Iterator[Contest]:
    # Not at the top, since `gpu.py` uses the problems even where a peer is absent.
    import stlcgpp.formula
    import stljax.formula

    for problem in PROBLEMS:
        ours, signals = problem.ours(), problem.signals()
        states = np.stack(signals, axis=-1)
        theirs = on_torch(problem.theirs(stlcgpp.formula, torch.vmap), states, arrange=by_signal)
        yield f"{problem.title}, torch", on_torch(ours, *signals), {"stlcg++": theirs}
        theirs = on_jax(problem.theirs(stljax.formula, jax.vmap), states, arrange=by_signal)
        yield f"{problem.title}, JAX", on_jax(ours, *signals), {"stljax": theirs}


def by_signal(gradients: Any) -> Any:
    return gradients[0][..., 0], gradients[0][..., 1]
