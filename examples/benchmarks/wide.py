"""Wide formulas beside the array code that one would write: value and gradient, in float32."""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any, NamedTuple

import jax
import numpy as np
import torch
from differentiating import on_jax, on_torch
from timing import Contest

import stlx

BETA, RUNS, SAMPLES = 10.0, 16, 50
SMOOTH = stlx.LogSumExp(BETA)


class Problem(NamedTuple):
    title: str
    positions: np.ndarray
    ours: Callable[[Any], Any]
    by_hand: Callable[[Any], Callable[[Any], Any]]
    """From a library to the function, whose constants are then in place."""


class Library(NamedTuple):
    array: Callable[..., Any]
    concat: Callable[..., Any]
    logsumexp: Callable[..., Any]
    norm: Callable[..., Any]

    def most(self, x: Any) -> Any:
        return self.logsumexp(BETA * x, -1) / BETA

    def least(self, x: Any) -> Any:
        return self.logsumexp(-BETA * x, -1) / -BETA


def torch_on(device: str) -> Library:
    def array(x: np.ndarray) -> Any:
        return torch.tensor(x, device=device)

    return Library(array, torch.cat, torch.logsumexp, lambda x: torch.linalg.vector_norm(x, dim=-1))


JAX = Library(
    jax.numpy.asarray,
    jax.numpy.concatenate,
    jax.nn.logsumexp,
    lambda x: jax.numpy.linalg.norm(x, axis=-1),
)


def boxes(count: int = 100) -> Problem:
    rng = np.random.default_rng(0)
    low = rng.uniform(0, 9, (count + 1, 2)).astype(np.float32)
    high = low + rng.uniform(0.2, 1, low.shape).astype(np.float32)
    p = stlx.signal("p", dim=2)
    goal, *obstacles = [stlx.inside_box(p, *corners) for corners in zip(low, high, strict=True)]
    phi = stlx.always(stlx.all_of(~box for box in obstacles)) & stlx.eventually(goal)

    def by_hand(lib: Library) -> Callable[[Any], Any]:
        lows, highs = lib.array(low), lib.array(high)

        def robustness(p: Any) -> Any:
            p = p[..., None, :]
            inside = lib.least(lib.concat([p - lows, highs - p], -1))
            safe, reached = lib.least(lib.least(-inside[..., 1:])), lib.most(inside[..., 0])
            return lib.least(lib.concat([safe[:, None], reached[:, None]], -1))

        return robustness

    positions = rng.uniform(0, 10, (RUNS, SAMPLES, 2)).astype(np.float32)
    title = f"avoid {count:,} boxes and reach one"
    return Problem(title, positions, lambda p: phi.robustness(p, semantics=SMOOTH), by_hand)


def agents_apart(count: int) -> Callable[..., Any]:
    names = [f"p{k}" for k in range(count)]
    pairs = combinations(stlx.signals(names, dim=2), 2)
    phi = stlx.always(stlx.all_of(stlx.norm(a - b) >= 0.5 for a, b in pairs))
    return lambda *each: phi.robustness(dict(zip(names, each, strict=True)), semantics=SMOOTH)


def pairs(count: int = 20) -> Problem:
    apart, both = agents_apart(count), np.triu_indices(count, 1)

    def ours(p: Any) -> Any:
        return apart(*stlx.namespace(p).unstack(p, axis=-2))

    def by_hand(lib: Library) -> Callable[[Any], Any]:
        i, j = map(lib.array, both)
        return lambda p: lib.least(lib.least(lib.norm(p[..., i, :] - p[..., j, :]) - 0.5))

    positions = np.random.default_rng(0).uniform(0, 10, (RUNS, SAMPLES, count, 2))
    return Problem(f"keep each pair of {count} agents apart", positions.astype("f"), ours, by_hand)


def contests() -> Iterator[Contest]:
    for title, positions, ours, by_hand in boxes(), pairs():
        for name, job, lib in ("torch", on_torch, torch_on("cpu")), ("JAX", on_jax, JAX):
            theirs = {"by hand": job(by_hand(lib), positions)}
            yield (
                f"{title}, LogSumExp(10), {RUNS} × {SAMPLES}, {name}",
                job(ours, positions),
                theirs,
            )
