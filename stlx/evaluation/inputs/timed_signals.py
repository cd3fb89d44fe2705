"""`timed` and `align`: signals that bring their own times."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlx.adapter import Backend
from stlx.arrays import Array, HostArray
from stlx.backend import load, owner
from stlx.errors import SignalError, warn
from stlx.evaluation.host_arrays import host_numbers
from stlx.evaluation.inputs.lookup import find_signals, index_of, names_in, own_times
from stlx.evaluation.times.alignment import Alignment, OwnClocks
from stlx.storage import Storable


@dataclass(frozen=True, eq=False)
class Timed(Storable, kind="timed"):
    """What `timed` returns."""

    times: Any
    values: Any


def timed(times: Any, values: Any) -> Timed:
    """A signal on its own clock, with `.times` and `.values`. It holds each value until its next.

    A formula that reads one is evaluated in dense time, unless you pass `dense=False`. Both
    arguments are checked when they are read, so that an error can name the signal.

    Args:
        times: One non-decreasing array of numbers or datetimes.
        values: Any array that `data` takes, with batches and gradients.

    >>> data = {"a": stlx.timed([0, 1, 4], [5, 1, 5]), "b": stlx.timed([0, 2], [0, 3])}
    >>> float(stlx.parse("always a > b").robustness(data))
    -2.0
    """
    return Timed(times, values)


def align(data: Any, names: Iterable[str] | None = None) -> tuple[dict[str, Any], Any]:
    """`(values, times)`: timed signals on one clock, on which each holds its last value.

    The clock is the union of their times, from the first at which all have a value. With
    `phi.signals` as the `names`, it is that of `phi.trace(data)`. Time is the last axis of a
    signal's values, or else, as for a vector, the one before it.

    >>> stlx.align({"a": stlx.timed([0, 1, 4], [5, 1, 5]), "b": stlx.timed([0, 2], [0, 3])})
    ({'a': array([5, 1, 1, 5]), 'b': array([0, 0, 3, 3])}, array([0, 1, 2, 4]))
    """
    given = names_in(data)
    if given is None:
        raise SignalError(
            f"align takes a mapping from name to signal, not a {type(data).__name__}."
        )
    names = sorted(names) if isinstance(names, set | frozenset) else names
    names = given if names is None else [names] if isinstance(names, str) else names
    wanted = dict.fromkeys(names, ...)
    if not wanted:
        raise SignalError("align needs at least one signal.")
    found, shared = find_signals(data, wanted), own_times(data)
    if shared is not None:
        found = {name: Timed(shared, x) for name, x in found.items()}
    own = own_clocks(found)
    alignment, aligned = own.alignment, {}
    for name, signal in found.items():
        x = values_of(signal)
        backend = owner(x) or load("numpy")
        x = x if owner(x) is not None else _on_host(x, name)
        count = len(alignment.clocks[name])
        is_vector = x.ndim > 1 and x.shape[-1] != count and x.shape[-2] == count
        check_samples(alignment, name, x, is_vector)
        warn_of_shared_times(backend, alignment, name, x, is_vector)
        aligned[name] = taken(backend, x, alignment.held(name), x.shape[-1] if is_vector else None)
    return aligned, own.times


def _on_host(values: Any, name: str) -> HostArray:
    try:
        return host_numbers(values, f"Signal {name!r}")
    except SignalError:
        cells = np.asarray(values, object)
        if any(isinstance(cell, str | bytes) for cell in cells.flat):
            return cells
        raise


def values_of(signal: Any) -> Any:
    return signal.values if type(signal) is Timed else signal


def times_of(signal: Any) -> Any:
    """Those of a timed signal, or a pandas index of datetimes or timedeltas; otherwise None."""
    return signal.times if type(signal) is Timed else own_times(signal)


def are_timed(signals: Iterable[Any], has_clock: bool) -> bool:
    """`has_clock` if the caller gave `dt` or `times`, which then overrule the indexes of Series."""
    first = None
    for signal in signals:
        if type(signal) is Timed:
            return True
        index = None if has_clock else index_of(signal)
        if index is not None and index.dtype.kind in "Mm":
            if first is not None and not index.equals(first):
                return True
            first = index
    return False


def all_times(data: Any) -> list[Any]:
    """The clock of every signal in `data` that has one."""
    if hasattr(data, "_all_times"):  # A log, or what was read of one.
        return list(data._all_times())
    signals = data.values() if isinstance(data, Mapping) else ()
    return [times for times in map(times_of, signals) if times is not None]


def own_clocks(signals: Mapping[str, Any], others: Iterable[Any] = ()) -> OwnClocks:
    times = {name: times_of(signal) for name, signal in signals.items()}
    for name, own in times.items():
        if own is None:
            raise SignalError(
                f"Signal {name!r} has no times of its own, so it cannot be lined up with timed "
                "signals. Give it as stlx.timed(times, values), or a constant in `params`."
            )
    return OwnClocks(times, others)


def check_samples(alignment: Alignment, name: str, x: Array, is_vector: bool) -> None:
    count, shape = len(alignment.clocks[name]), tuple(x.shape)
    if len(shape) <= is_vector or shape[-1 - is_vector] != count:
        raise SignalError(
            f"Signal {name!r} has {count} times, but values of the shape {shape}. There is one "
            "value for each time, along the last axis (for a vector, the one before)."
        )


def warn_of_shared_times(
    backend: Backend, alignment: Alignment, name: str, x: Any, is_vector: bool
) -> None:
    (rows,) = np.nonzero(np.diff(alignment.clocks[name]) <= alignment.slack)
    if not len(rows):
        return
    is_near = backend.is_host or backend.shares_memory_with_numpy(backend.device_of(x))
    on_host = x if isinstance(x, np.ndarray) else backend.to_host(x) if is_near else None
    if on_host is None:
        return
    lost, kept = [on_host.take(each, axis=-1 - is_vector) for each in (rows, rows + 1)]
    differs = (lost != kept) & ((lost == lost) | (kept == kept))
    (at,) = np.nonzero(np.moveaxis(differs, -1 - is_vector, 0).reshape(len(rows), -1).any(axis=1))
    if len(at):
        warn(
            f"Signal {name!r} has different values at one time, at index {rows[at[0]]} and the "
            "next. Only the last counts. Drop the others, or give each a time of its own."
        )


def taken(backend: Backend, x: Array, rows: HostArray, dim: int | None) -> Array:
    index = backend.asarray(rows, None, backend.device_of(x))
    return backend.xp.take(x, index, axis=x.ndim - (1 if dim is None else 2))
