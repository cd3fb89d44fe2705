"""Value and gradient beside stlcg++ (on torch) and stljax (on JAX, under `jit`), in float32."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import stlcgpp.formula
import stljax.formula
import torch
from timing import Contest, Job

import stlx

Function = Callable[..., Any]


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
    on_torch = _on_torch(peers(stlcgpp.formula, torch.vmap), states)
    yield f"{title}, torch", _on_torch(ours, x, y), {"stlcg++": on_torch}
    on_jax = _on_jax(peers(stljax.formula, jax.vmap), states)
    yield f"{title}, JAX", _on_jax(ours, x, y), {"stljax": on_jax}


def _by_signal(gradients: Any) -> Any:
    return gradients if len(gradients) == 2 else (gradients[0][..., 0], gradients[0][..., 1])


def _on_torch(f: Function, *inputs: np.ndarray) -> Job:
    leaves = [torch.tensor(each, requires_grad=True) for each in inputs]

    def job() -> Any:
        values = f(*leaves)
        return values.detach(), *_by_signal(torch.autograd.grad(values.sum(), leaves))

    return job


def _on_jax(f: Function, *inputs: np.ndarray) -> Job:
    @jax.jit
    def step(*arrays: Any) -> Any:
        values, pullback = jax.vjp(f, *arrays)
        return values, *_by_signal(pullback(jax.numpy.ones_like(values)))

    arrays = [jax.numpy.asarray(each) for each in inputs]
    return lambda: jax.block_until_ready(step(*arrays))
