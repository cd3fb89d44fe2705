"""Joining work that autograd did not see to its graph."""

import operator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stlx.adapter import Function
from stlx.arrays import HostArray

from .kernels import Pullback
from .torch_hooks import is_transformed, keeps_the_graph, viewed

_quietly = np.errstate(all="ignore")(operator.call)


class Fused(torch.autograd.Function):
    """The result of a kernel."""

    @staticmethod
    def forward(
        ctx: Any, found: tuple[HostArray, Pullback], portable: Function, *arrays: Tensor
    ) -> Tensor:
        ctx.pullback, ctx.portable = found[1], portable
        ctx.save_for_backward(*arrays)
        return torch.from_numpy(found[0])

    @staticmethod
    def backward(ctx: Any, g: Tensor) -> tuple[Any, ...]:
        pullback, portable = ctx.pullback, ctx.portable
        if not keeps_the_graph():  # Autograd frees what it saved itself, and nothing else.
            ctx.pullback = ctx.portable = None
        is_plain = pullback is not None and not (torch.is_grad_enabled() or is_transformed())
        on_host = viewed(g) if is_plain else None
        if on_host is not None:
            return None, None, *map(torch.from_numpy, _quietly(pullback, on_host))
        # A kernel's pullback can be neither differentiated nor batched. Once the graph has been
        # freed, reading the saved tensors raises torch's own error.
        arrays = ctx.saved_tensors
        return None, None, *torch.func.vjp(portable, *arrays)[1](g)


class Recomputed(torch.autograd.Function):
    """`f(*arrays)`, which keeps only its arguments for the backward pass.

    torch's own checkpoint drops only saved tensors, and so would keep what `Fused` holds.
    """

    @staticmethod
    def forward(ctx: Any, f: Function, *arrays: Tensor) -> Any:
        ctx.f = f
        ctx.save_for_backward(*arrays)
        return f(*[x.detach() for x in arrays])

    @staticmethod
    def backward(ctx: Any, g: Tensor) -> tuple[Any, ...]:
        is_nested = torch.is_grad_enabled()
        with torch.enable_grad(), np.errstate(all="ignore"):
            # As views they are distinct, though two arguments may be one tensor.
            arrays = [x.view_as(x) for x in ctx.saved_tensors]
            tracked = [x for x in arrays if x.requires_grad]
            found = torch.autograd.grad(
                ctx.f(*arrays), tracked, g, create_graph=is_nested, materialize_grads=True
            )
        gradients = iter(found)
        return None, *[next(gradients) if x.requires_grad else None for x in arrays]
