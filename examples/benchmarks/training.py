"""Value and gradient beside stlcg++ (on torch) and stljax (on JAX, under `jit`), in float32."""

from collections.abc import Callable, Iterator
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
    x, y = np.random.default_rng(0).normal(size=(2, batch, length)).astype(np.float32)
    semantics = stlx.LogSumExp(beta) if beta else stlx.Exact()
    options = {"approx_method": "logsumexp" if beta else "true", "temperature": beta or 1.0}
    evaluate = getattr(stlx.parse(text), method)

    def ours(x: Any, y: Any) -> Any:
        return evaluate({"x": x, "y": y}, semantics=semantics)

    def peers(peer: Any, vmap: Function) -> Function:
        """The peers take one signal, so a batch goes through their framework's `vmap`."""
        first, second = (peer.Predicate(name, lambda s: s) for name in "xy")
        phi = build(peer, peer.GreaterThan(first, 0.0), peer.LessThan(second, 1.0))
        evaluate = phi.robustness if method == "robustness" else phi

        def one(x: Any, y: Any) -> Any:
            return evaluate(_Pair((x, y)), padding="last", **options)

        return vmap(one) if batch > 1 else lambda x, y: one(x[0], y[0])[None]

    title = f"{text}, {f'LogSumExp({beta:g})' if beta else 'exact'}, {batch} × {length}"
    yield (
        f"{title}, torch",
        _on_torch(ours, x, y),
        {"stlcg++": _on_torch(peers(stlcgpp.formula, torch.vmap), x, y)},
    )
    yield (
        f"{title}, JAX",
        _on_jax(ours, x, y),
        {"stljax": _on_jax(peers(stljax.formula, jax.vmap), x, y)},
    )


class _Pair(tuple[Any, Any]):
    """Two signals as stlcg++ takes them. It also asks its input for a device."""

    device = "cpu"


def _on_torch(f: Function, x: np.ndarray, y: np.ndarray) -> Job:
    leaves = [torch.tensor(each, requires_grad=True) for each in (x, y)]

    def job() -> Any:
        values = f(*leaves)
        return values.detach(), *torch.autograd.grad(values.sum(), leaves)

    return job


def _on_jax(f: Function, x: np.ndarray, y: np.ndarray) -> Job:
    @jax.jit
    def step(x: Any, y: Any) -> Any:
        values, pullback = jax.vjp(f, x, y)
        return values, *pullback(jax.numpy.ones_like(values))

    arrays = jax.numpy.asarray(x), jax.numpy.asarray(y)
    return lambda: jax.block_until_ready(step(*arrays))
