"""A function's value and the gradient of its sum, as a job to time."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import torch
from timing import Job

Function = Callable[..., Any]


def on_torch(
    f: Function, *inputs: np.ndarray, arrange: Function = tuple, device: str = "cpu"
) -> Job:
    leaves = [torch.tensor(each, requires_grad=True, device=device) for each in inputs]

    def job() -> Any:
        values = f(*leaves)
        return values.detach(), *arrange(torch.autograd.grad(values.sum(), leaves))

    return job


def jax_step(f: Function, arrange: Function = tuple) -> Function:
    def step(*arrays: Any) -> Any:
        values, pullback = jax.vjp(f, *arrays)
        return values, *arrange(pullback(jax.numpy.ones_like(values)))

    return step


def on_jax(f: Function, *inputs: np.ndarray, arrange: Function = tuple) -> Job:
    step, arrays = jax.jit(jax_step(f, arrange)), [jax.numpy.asarray(each) for each in inputs]
    return lambda: jax.block_until_ready(step(*arrays))
