"""One even clock for all signals and runs, on which windows are counts of samples."""

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.inputs.lookup import find_signals
from stlx.evaluation.inputs.timed_signals import align, are_timed
from stlx.evaluation.static import static
from stlx.evaluation.times.clock import batch_of_times, make_clock
from stlx.evaluation.times.seconds import as_seconds
from stlx.learning.batches import Batch, times_of
from stlx.learning.signals import Signals
from stlx.semantics.clocks import Even

_MOST_STRETCH = 4
"""The even clock has at most so many samples for each one of the longest run."""


def sample_times(batch: Batch, name: str, signals: Signals) -> HostArray:
    """Those of a signal's samples, from 0, for all runs or for each. Unused ones are inf."""
    data, options, _ = batch
    found = find_signals(data, {name: signals.dims[name]}, signals.texts)
    has_clock = options["dt"] is not None or options["times"] is not None
    if are_timed(found.values(), has_clock):
        times = align(found)[1]
        length = len(times)
    else:
        times = times_of(data, options)
        length = np.shape(found[name])[-1 if signals.dims[name] is None else -2]
    lengths = None if options["lengths"] is None else static(options["lengths"], "lengths")
    clock = make_clock(options["dt"], times, length, lengths is not None, lengths)
    if isinstance(clock, Even):
        seconds = clock.step * np.arange(length)[None]
    else:
        seconds = np.atleast_2d(clock.times if batch_of_times(times) else as_seconds(times)[0])
        seconds = seconds - seconds[:, :1]
    if lengths is None:
        return seconds
    return np.where(np.arange(length) < np.reshape(lengths, (-1, 1)), seconds, np.inf)


def common_clock(clocks: list[HostArray]) -> tuple[HostArray, bool]:
    """It has the usual step of the fastest signal. And whether all samples lie on it."""
    with np.errstate(invalid="ignore"):
        gaps = [np.diff(x, axis=1) for x in clocks]
    gaps = [x[np.isfinite(x) & (x > 0)] for x in gaps]
    gaps = [x for x in gaps if x.size] or [np.ones(1)]
    step = min(float(np.median(x)) for x in gaps)
    is_exact = all(np.allclose(x, step, rtol=1e-7, atol=0) for x in gaps)
    span = max(float(x[np.isfinite(x)].max()) for x in clocks)
    if not is_exact:
        step = max(step, span / (_MOST_STRETCH * max(x.shape[1] for x in clocks)))
    step = float(f"{step:.{12 if is_exact else 2}g}")
    return step * np.arange(max(int(np.ceil(span / step - 1e-3)), 1) + 1), is_exact


def samples_at(grid: HostArray, times: HostArray) -> HostArray:
    """The sample that holds at each of those times. After its end, a run holds its last."""
    return np.stack([np.searchsorted(row, grid + grid[1] * 1e-3, "right") - 1 for row in times])
