"""What a search gives, and how one run is cut from a batch for it."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stlx.backend import owner
from stlx.evaluation.inputs.timed_signals import Timed
from stlx.storage import Storable


@dataclass(frozen=True, eq=False)
class SearchResult(Storable, kind="Found"):
    """The best run that [`optimize`][stlx.optimize] or [`falsify`][stlx.falsify] simulated."""

    inputs: Any = field(repr=False)
    """In the shape and the framework of the bounds."""
    data: Any = field(repr=False)
    """What the simulator gave for them, with no batch axis."""
    robustness: float
    """The exact robustness of that run."""
    satisfied: bool
    simulations: int
    """How many runs were simulated in all."""


def detached(data: Any) -> Any:
    """With no gradient. It may still share memory with `data`."""
    if type(data) is dict:
        return {name: detached(x) for name, x in data.items()}
    if type(data) is Timed:
        return Timed(data.times, detached(data.values))
    backend = owner(data)
    return data if backend is None else backend.stop_gradient(data)


def one_run(data: Any, row: int | None, count: int, batched: Mapping[str, bool]) -> Any:
    """A copy, since a simulator may reuse its buffers. `row` is None if there is no batch.

    `batched` says which entries have a batch axis, as far as the formula tells.
    """
    if type(data) is not dict:
        return _entry(data, row, count, True)
    return {name: _entry(x, row, count, batched.get(name)) for name, x in data.items()}


def _entry(x: Any, row: int | None, count: int, is_batched: bool | None) -> Any:
    if type(x) is Timed:
        return Timed(x.times, _entry(x.values, row, count, is_batched))
    if type(x) is dict:
        return one_run(x, row, count, {})
    is_sequence = type(x) in (list, tuple)
    shape = (len(x),) if is_sequence else tuple(getattr(x, "shape", ()))
    if row is not None and is_batched is not False and shape[:1] == (count,):
        x = x[row] if is_sequence or hasattr(x, "iloc") else x[row, ...]
    if (backend := owner(x)) is not None:
        return backend.unshared(x[...])
    is_values = isinstance(x, np.ndarray | list | tuple) or hasattr(x, "iloc")
    return copy.deepcopy(x) if is_values else x
