"""One clock for all signals and runs, on which windows are counts of samples."""

import math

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
"""The clock has at most about so many samples for each one of the longest run."""
_MOST_PAUSES = 12
_KEPT_OF_A_PAUSE = 0.25
"""As a share of the usual span of a run, so that few nested windows reach across it."""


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
    """It has the usual step of the fastest signal. And whether all samples lie on it.

    It is even, but skips most of a long pause. Or else one stray time would leave it so coarse
    that whole runs lay between two of its samples.
    """
    with np.errstate(invalid="ignore"):
        gaps = [np.diff(x, axis=1) for x in clocks]
    gaps = [x[np.isfinite(x) & (x > 0)] for x in gaps]
    steps = [(float(np.median(x)), t.shape[1]) for x, t in zip(gaps, clocks, strict=True) if x.size]
    step = min((usual for usual, _ in steps), default=1.0)
    is_exact = all(np.allclose(x, step, rtol=1e-7, atol=0) for x in gaps)
    stretches = [(0.0, max(float(x[np.isfinite(x)].max()) for x in clocks))]
    if not is_exact:
        stretches = _between_pauses(clocks, max(usual * count for usual, count in steps))
        span = sum(end - start for start, end in stretches)
        step = max(step, span / (_MOST_STRETCH * max(x.shape[1] for x in clocks)))
    step = float(f"{step:.{12 if is_exact else 2}g}")
    ticks = [
        start // step + np.arange(max(math.ceil((end - start + start % step) / step - 1e-3), 1) + 1)
        for start, end in stretches
    ]
    return step * np.unique(np.concatenate(ticks)), is_exact


def _between_pauses(clocks: list[HostArray], usual_span: float) -> list[tuple[float, float]]:
    """In a pause, no run has a sample for longer than that span."""
    times = np.unique(np.concatenate([x[np.isfinite(x)] for x in clocks]))
    gaps = np.diff(times)
    longest = np.sort(np.argsort(gaps)[-_MOST_PAUSES:])
    pauses = longest[gaps[longest] > usual_span]
    starts = [0.0, *times[pauses + 1]]
    ends = [*times[pauses] + _KEPT_OF_A_PAUSE * usual_span, times[-1]]
    return list(zip(starts, ends, strict=True))


def share_seen(grid: HostArray, clocks: list[HostArray]) -> float:
    """Of the samples at distinct times, those that hold at some time of the grid."""
    seen = sum(np.count_nonzero(np.diff(samples_at(grid, x), prepend=-1)) for x in clocks)
    with np.errstate(invalid="ignore"):
        distinct = sum(
            np.count_nonzero(np.isfinite(x) & (np.diff(x, prepend=-1) > 0)) for x in clocks
        )
    return float(seen / distinct)


def samples_at(grid: HostArray, times: HostArray) -> HostArray:
    """The sample that holds at each of those times. After its end, a run holds its last."""
    return np.stack([np.searchsorted(row, grid + grid[1] * 1e-3, "right") - 1 for row in times])
