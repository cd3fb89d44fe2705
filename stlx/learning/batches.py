"""Runs as batches: the one that was given, or a list of logs padded into one."""

import math
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.evaluation.inputs.lookup import (
    FilledSignals,
    find_signals,
    named_times,
    naming_the_run,
    own_times,
)
from stlx.evaluation.inputs.text import cells_of
from stlx.evaluation.inputs.timed_signals import are_timed
from stlx.evaluation.static import static
from stlx.evaluation.times.clock import make_clock
from stlx.evaluation.times.seconds import as_seconds
from stlx.semantics.clocks import Even


class Batch(NamedTuple):
    data: Any
    options: dict[str, Any]
    """Those of `satisfied`."""
    rows: slice
    """Its place among all runs."""


def one_by_one(runs: Sequence[Any], options: dict[str, Any]) -> list[Batch]:
    return [Batch(run, options, slice(at, at + 1)) for at, run in enumerate(runs)]


def joined(
    runs: Sequence[Any], dims: Mapping[str, Any], texts: Container[str], options: dict[str, Any]
) -> list[Batch]:
    """One batch, which is far faster, unless `lengths` could not say all that sets them apart."""
    found, times = [], []
    for index, run in enumerate(runs):
        with naming_the_run(index):
            signals = find_signals(run, dims, texts)
            has_clock = options["dt"] is not None or options["times"] is not None
            has_own_clocks = are_timed(signals.values(), has_clock)
            if has_own_clocks or isinstance(signals, FilledSignals) or options.get("dense"):
                return one_by_one(runs, options)
            found.append(_on_host(signals, dims, texts))
            times.append(times_of(run, options))
    lengths = np.array([len(next(iter(each.values()))) for each in found])
    clocks = []
    for index, (moments, length) in enumerate(zip(times, lengths, strict=True)):
        with naming_the_run(index):
            clocks.append(make_clock(options["dt"], moments, int(length)))
    steps = [clock.step if isinstance(clock, Even) else math.nan for clock in clocks]
    clock: dict[str, Any] = {"dt": steps[int(np.argmax(lengths))], "times": None}
    if not np.allclose(steps, clock["dt"], rtol=1e-9, atol=0):
        pairs = zip(times, lengths, steps, strict=True)
        seconds = [step * np.arange(n) if x is None else as_seconds(x)[0] for x, n, step in pairs]
        clock = {"dt": None, "times": padded([x - x[0] for x in seconds])}
    try:
        data = {name: padded([each[name] for each in found]) for name in dims}
    except ValueError:
        raise SignalError("A vector differs in size between the runs of the list.") from None
    ragged = {"lengths": lengths if np.ptp(lengths) else None}
    return [Batch(data, options | clock | ragged, slice(0, len(runs)))]


def times_of(data: Any, options: dict[str, Any]) -> Any:
    """Those that its signals share, as `satisfied` would find them."""
    times = options["times"]
    if isinstance(times, str):
        return named_times(data, times)
    return own_times(data) if times is None and options["dt"] is None else times


def padded(rows: Sequence[HostArray]) -> HostArray:
    """Each goes on with its last value."""
    samples = np.arange(max(map(len, rows)))
    return np.stack([row[np.minimum(samples, len(row) - 1)] for row in rows])


def _on_host(
    signals: dict[str, Any], dims: Mapping[str, Any], texts: Container[str]
) -> dict[str, HostArray]:
    arrays = {n: cells_of(x, n) if n in texts else static(x, n) for n, x in signals.items()}
    for name, x in arrays.items():
        if x.ndim != (1 if dims[name] is None else 2) or not len(x):
            raise SignalError(
                f"Signal {name!r} has the shape {x.shape}. In one run, a signal has the shape (T,) "
                "and a vector (T, size), with one sample or more."
            )
    if len({len(x) for x in arrays.values()}) > 1:
        sizes = ", ".join(f"{name!r} has {len(x)}" for name, x in arrays.items())
        raise SignalError(f"Its signals differ in their counts of samples: {sizes}.")
    return arrays
