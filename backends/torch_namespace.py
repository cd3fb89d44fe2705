"""The array API on torch, without the promotion fix-ups that cost more than a small operation.

The semantics use one floating dtype throughout, so they need none of them.
"""

from collections.abc import Sequence
from typing import Any

import torch
from array_api_compat.torch import *  # noqa: F403

maximum, minimum, where = torch.maximum, torch.minimum, torch.where
moveaxis = torch.movedim  # `vmap` has no rule for the alias.


def concat(arrays: Sequence[torch.Tensor], axis: int = 0) -> torch.Tensor:
    return torch.cat(tuple(arrays), axis)


# Where the result is NaN, the gradient of `amax` is NaN too, even if that result has no weight.


def max(x: torch.Tensor, axis: int, keepdims: bool = False) -> torch.Tensor:
    return torch.max(x, axis, keepdims)[0] if x.requires_grad else torch.amax(x, axis, keepdims)


def min(x: torch.Tensor, axis: int, keepdims: bool = False) -> torch.Tensor:
    return torch.min(x, axis, keepdims)[0] if x.requires_grad else torch.amin(x, axis, keepdims)


def sign(x: torch.Tensor) -> torch.Tensor:
    return torch.where(torch.isnan(x), x, torch.sign(x))  # torch's own gives 0 for NaN.


def clip(x: torch.Tensor, min: Any = None, max: Any = None) -> torch.Tensor:
    return torch.clamp(x, min, max)


def take(x: torch.Tensor, indices: torch.Tensor, axis: int = 0) -> torch.Tensor:
    return torch.index_select(x, axis, indices)


def take_along_axis(x: torch.Tensor, indices: torch.Tensor, axis: int = -1) -> torch.Tensor:
    return torch.gather(x, axis, indices)
