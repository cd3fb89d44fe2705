"""The table of what an adapter may do faster than the array API can.

A kernel is called as `kernel(portable, *arrays, **options)`. The call `portable(*arrays)` defines
its result, so a kernel may always decline by making that call. All work along the last axis.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from stlx.arrays import Array, HostArray, State

Recipe = tuple[Any, ...]


class Loopable(Protocol):
    """What a loop needs of a cell."""

    recipe: Recipe | None
    """Its class and its arguments after the backend, with which it can be made on another. Only a
    cell that selects has one, since its folds do not round."""


def portably(portable: Callable[..., Any], /, *arrays: Any, **options: Any) -> Any:
    return portable(*arrays)


@dataclass(frozen=True)
class Kernels:
    """Each comment gives the arguments after `portable`."""

    reversed: Callable[..., Array] = portably
    """`x`."""
    take_clipped: Callable[..., Array] = portably
    """`x, index`."""
    stack: Callable[..., Array] = portably
    """`signals, axis=`: along a new first axis. At `axis`, one array might hold them all."""
    pushed: Callable[..., Array] = portably
    """`old, new, is_first, filler`: `old` less its oldest sample, or `filler`; and then `new`."""
    in_parts: Callable[..., Array] = portably
    """`f, index, size, arrays`: `f(part, *arrays)` for each `size` entries of `index`, joined."""

    sliding_extreme: Callable[..., Array] = portably
    """`x, width=, largest=`."""
    suffix_extreme: Callable[..., Array] = portably
    """`x, largest=`."""
    scan: Callable[..., State] = portably
    """`state, combine=`: the fold from each sample to the last, for any associative `combine`."""

    logaddexp: Callable[..., Array] = portably
    """`x, y, beta=`. Here and in the next two, `beta` is negative for a min."""
    logsumexp: Callable[..., Array] = portably
    """`x, beta=`."""
    sliding_logsumexp: Callable[..., Array] = portably
    """`x, width=, beta=`."""

    compiled: Callable[..., Array] = portably
    """`job=, dtype=, size=`: `job(machine)` on `size()` values, for a `stlx.dataflow.Machine`."""
    sliding: Callable[..., State] = portably
    """`cell=, state=, width=`. This and the next two fold any `Loopable` cell."""
    suffix: Callable[..., State] = portably
    """`cell=, state=, last=`."""
    windows: Callable[..., State] = portably
    """`cell=, state=, edges=`: each window's first sample, its stop, and the first of `state`."""
    positions: Callable[..., HostArray] = portably
    """`times, now, offset, side, origin`: `origin + searchsorted(times, now + offset, side)`."""

    replayed: Callable[..., Array] = portably
    """`evaluation`: a small one as a whole, as a single operation."""
