"""Value and gradient beside stlcg++ (on torch) and stljax (on JAX, under `jit`), in float32."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import stlcgpp.formula
import stljax.formula
import torch
from differentiating import Function, on_jax, on_torch
from timing import Contest

import stlx


def contests() -> Iterator[Contest]:
    for width, batch, length in (50, 32, 512), (5, 1, 50):
        for beta in None, 10.0:

            def theirs(peer: Any, x: Any, y: Any, width: int = width) -> Any:
                return peer.Eventually(peer.Always(peer.And(x, y), [0, width]))

            text = f"F G[0,{width}] (x > 0 and y < 1)"
            yield from _both(text, theirs, "robustness", batch, length, beta)

    def until(peer: Any, x: Any, y: Any) -> Any:
        return peer.Until(x, y, [0, 31])

    yield from _both("x > 0 until[0,31] y < 1", until, "trace", 8, 256, None)


def _both(
    text: str, build: Function, method: str, batch: int, length: int, beta: float | None
) -> Iterator[Contest]:
    """Each tool gets its own layout: two arrays for stlx, one of shape (T, 2) for the peers."""
    shape = (batch, length) if batch > 1 else (length,)
    x, y = np.random.default_rng(0).normal(size=(2, *shape)).astype(np.float32)
    states = np.stack([x, y], axis=-1)
    semantics = stlx.LogSumExp(beta) if beta else stlx.Exact()
    options = {"approx_method": "logsumexp" if beta else "true", "temperature": beta or 1.0}
    evaluate = getattr(stlx.parse(text), method)

    def ours(x: Any, y: Any) -> Any:
        return evaluate({"x": x, "y": y}, semantics=semantics)

    def peers(peer: Any, vmap: Function) -> Function:
        first = peer.GreaterThan(peer.Predicate("x", lambda s: s[:, 0]), 0.0)
        second = peer.LessThan(peer.Predicate("y", lambda s: s[:, 1]), 1.0)
        phi = build(peer, first, second)
        one = partial(phi.robustness if method == "robustness" else phi, padding="last", **options)
        return vmap(one) if batch > 1 else one  # They take one signal at a time.

    title = f"{text}, {f'LogSumExp({beta:g})' if beta else 'exact'}, {batch} × {length}"
    theirs = on_torch(peers(stlcgpp.formula, torch.vmap), states, arrange=_by_signal)
    yield f"{title}, torch", on_torch(ours, x, y), {"stlcg++": theirs}
    theirs = on_jax(peers(stljax.formula, jax.vmap), states, arrange=_by_signal)
    yield f"{title}, JAX", on_jax(ours, x, y), {"stljax": theirs}


def _by_signal(gradients: Any) -> Any:
    return gradients[0][..., 0], gradients[0][..., 1]
