"""Faster primitives for torch on a device, where each operation costs a launch.

A sliding window is a suffix scan and a prefix scan within blocks: the same few operations,
whatever its width.
"""

from collections.abc import Callable

import torch
from torch import Tensor

_UNDERFLOW = 750.0
"""In float64, a weight this far below another in the exponent is nothing beside it."""


def running_extreme(x: Tensor, largest: bool) -> Tensor:
    return (torch.cummax if largest else torch.cummin)(x, -1)[0]


def sliding_extreme(x: Tensor, width: int, largest: bool) -> Tensor:
    halves = _halves(x, width, lambda blocks: running_extreme(blocks, largest))
    return (torch.maximum if largest else torch.minimum)(*halves)


def sliding_logsumexp(x: Tensor, width: int, beta: float) -> Tensor:
    halves = _halves(x, width, lambda blocks: _running_logsumexp(blocks, beta))
    return logaddexp(*halves, beta)


def logaddexp(x: Tensor, y: Tensor, beta: float) -> Tensor:
    both = torch.broadcast_tensors(x, y)  # type: ignore[no-untyped-call]
    return _logsumexp(torch.stack(both), beta, 0).squeeze(0)


def logsumexp(x: Tensor, beta: float) -> Tensor:
    return _logsumexp(x, beta, -1)


def _logsumexp(x: Tensor, beta: float, axis: int) -> Tensor:
    peak = (torch.amax if beta > 0 else torch.amin)(x.detach(), axis, keepdim=True)
    return peak.add(_exponents(x, peak, beta).logsumexp(axis, keepdim=True), alpha=1 / beta)


def _exponents(x: Tensor, peak: Tensor, beta: float) -> Tensor:
    """Under a peak that is not finite they add nothing to it, and have no gradient."""
    exponents = (x - peak) * beta
    return exponents.masked_fill(exponents.isnan(), 0.0)


def _running_logsumexp(x: Tensor, beta: float) -> Tensor:
    """`logcumsumexp` loses the gradient of large values, so it is given small ones.

    Each sample is measured from the running peak, whose rises are shortened to what can matter.
    """
    peak = running_extreme(x.detach(), beta > 0)
    falls = _exponents(peak.roll(1, -1), peak, beta).clamp(-_UNDERFLOW, 0)
    level = falls.cumsum(-1, dtype=torch.float64)
    total = (_exponents(x, peak, beta) - level).logcumsumexp(-1) + level
    return peak.add(total.to(x.dtype), alpha=1 / beta)


def _halves(x: Tensor, width: int, scan: Callable[[Tensor], Tensor]) -> tuple[Tensor, Tensor]:
    """Blocks are one sample shorter than a window, so each window meets exactly two."""
    n, size = x.shape[-1], width - 1
    blocks = torch.unflatten(torch.nn.functional.pad(x, (0, -n % size)), -1, (-1, size))
    backwards, forwards = scan(torch.stack([blocks.flip(-1), blocks]))
    return backwards.flip(-1).flatten(-2)[..., : n - size], forwards.flatten(-2)[..., size:n]
