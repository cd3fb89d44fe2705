"""Which entries of a simulator's result have a batch axis, and how one run is cut from them."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from stlx.backend import owner
from stlx.evaluation.inputs.timed_signals import Timed
from stlx.evaluation.static import static

Path = tuple[Any, ...]
"""The keys that lead to an entry. Those of a timed signal's parts end in "times" and "values"."""


class BatchAxes:
    """An entry has one if its length was the batch's in every call.

    While all batches have had one size, that may be chance: 8 times beside 8 runs.
    """

    def __init__(self) -> None:
        self.batch_sizes: set[int] = set()
        self._shared: set[Path] = set()

    def observe(self, data: Any, count: int) -> None:
        self.batch_sizes.add(count)
        self._shared.update(path for path, x in _entries(data) if shape_of(x)[:1] != (count,))

    def is_unsure(self, data: Any, known: dict[Path, bool]) -> bool:
        """Whether it takes a batch of another size to tell. `known` is what the formula tells."""
        told = self._shared | known.keys()
        return len(self.batch_sizes) == 1 and any(path not in told for path, _ in _entries(data))

    def one_run(self, data: Any, row: int, known: dict[Path, bool], samples: set[int]) -> Any:
        """`samples` has the lengths of the formula's signals."""

        def cut(path: Path, x: Any) -> Any:
            shape = shape_of(x)
            # With nothing better to go by, an entry whose first axis fits time is taken for time.
            is_in_time = not samples.isdisjoint(shape[:1]) and samples.isdisjoint(shape[1:2])
            seems_shared = len(self.batch_sizes) == 1 and is_in_time
            if path in self._shared or not known.get(path, not seems_shared):
                return x
            if hasattr(x, "iloc"):
                return x.iloc[row]
            return x[row, ...] if isinstance(x, np.ndarray) or owner(x) is not None else x[row]

        return copied(_mapped(cut, data))


def shape_of(x: Any) -> tuple[int, ...]:
    """Lists may be ragged, so the first item of each stands for all."""
    if isinstance(x, list | tuple):
        return (len(x), *shape_of(x[0])) if x else (0,)
    return tuple(getattr(x, "shape", ()))


def first_samples(run: Any, samples: set[int], length: int) -> Any:
    """`run`, with each entry that has one of these counts of `samples` cut to `length`."""

    def cut(path: Path, x: Any) -> Any:
        return x if samples.isdisjoint(shape_of(x)[:1]) else x[:length]

    return _mapped(cut, run)


def detached(data: Any) -> Any:
    """With no gradient. It may still share memory with `data`."""

    def detach(path: Path, x: Any) -> Any:
        backend = owner(x)
        return x if backend is None else backend.stop_gradient(x)

    return _mapped(detach, data)


def on_host(data: Any) -> Any:
    """With each framework's array as NumPy's."""
    return _mapped(lambda path, x: x if owner(x) is None else static(x, "data"), detached(data))


def copied(data: Any) -> Any:
    """A simulator may reuse its buffers. Objects that are no values are not copied."""

    def unshared(path: Path, x: Any) -> Any:
        if type(x) in (list, tuple):
            return type(x)(each if np.isscalar(each) else copied(each) for each in x)
        if (backend := owner(x)) is not None:
            return backend.unshared(x[...])
        is_values = isinstance(x, np.ndarray | list | tuple) or hasattr(x, "iloc")
        return copy.deepcopy(x) if is_values else x

    return _mapped(unshared, data)


def _mapped(change: Callable[[Path, Any], Any], data: Any, path: Path = ()) -> Any:
    if type(data) is dict:
        return {name: _mapped(change, x, (*path, name)) for name, x in data.items()}
    if type(data) is Timed:
        return Timed(**_mapped(change, {"times": data.times, "values": data.values}, path))
    return change(path, data)


def _entries(data: Any) -> list[tuple[Path, Any]]:
    entries: list[tuple[Path, Any]] = []
    _mapped(lambda path, x: entries.append((path, x)), data)
    return entries
