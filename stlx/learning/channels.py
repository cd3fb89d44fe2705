"""What a learnt formula may compare: each signal, its rate and its modes, on one clock."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError, collecting_warnings, warn
from stlx.evaluation.inputs.lookup import find_signals
from stlx.evaluation.inputs.text import cells_of, word_of
from stlx.evaluation.inputs.timed_signals import values_of
from stlx.learning.labelled import LabelledRuns
from stlx.learning.resampling import common_clock, sample_times, samples_at, share_seen
from stlx.learning.signals import Signals, leave_out
from stlx.syntax.expressions import Expression
from stlx.syntax.formulas import Formula
from stlx.syntax.operators import holds
from stlx.syntax.terms import rate, signal

_MOST_MODES = 12
_MOST_NAMED = 10
_LEAST_SEEN = 0.5
"""Jitter alone hides up to about a third of the samples from an even clock."""
_LINEAR = 3.0
"""Beyond so many spreads, values are compressed. That keeps their order, and tames an outlier."""


@dataclass
class ResampledChannel:
    term: Expression | Formula
    """A number to compare with a threshold, or a flag."""
    values: HostArray
    """For each run and sample, in spreads from the centre. A flag is -1 or 1."""
    centre: float = 0.0
    spread: float = 1.0
    opposite: Formula | None = None
    """The negation of a flag."""

    @property
    def is_flag(self) -> bool:
        return self.opposite is not None

    def in_own_units(self, value: float) -> float:
        return self.centre + self.spread * _LINEAR * float(np.sinh(value / _LINEAR))


class Channels(NamedTuple):
    each: list[ResampledChannel]
    times: HostArray
    is_exact: bool
    """Whether their clock is the runs' own."""


def channels_of(runs: LabelledRuns, signals: Signals) -> Channels:
    found, left_out, gappy = [], {}, []
    with collecting_warnings():  # The result gives those that matter to it.
        clocks = {
            name: [sample_times(batch, name, signals) for batch in runs.batches]
            for name in signals.dims
        }
        all_clocks = [x for each in clocks.values() for x in each]
        grid, is_exact = common_clock(all_clocks)
        for name, times in clocks.items():
            samples = [samples_at(grid, x) for x in times]
            try:
                channels = list(_channels(runs, name, signals, samples))
            except SignalError as error:
                left_out[name] = str(error)
                continue
            found += channels
            gappy += [name] * any(np.isnan(each.values).any() for each in channels)
    leave_out(left_out, found)
    if gappy:
        warn(
            f"There are missing values or NaN in {', '.join(map(repr, gappy[:_MOST_NAMED]))}. A "
            "verdict that reads one counts as wrong, so the formula keeps clear of them. To use "
            "those times too, fill the gaps, as hold=True / --hold does."
        )
    if not is_exact and (seen := share_seen(grid, all_clocks)) < _LEAST_SEEN:
        warn(
            f"The times are so uneven that the search, in steps of {grid[1]:g}, sees only "
            f"{seen:.0%} of the samples, and may miss a short event. Mend stray times, cut the "
            "runs at their pauses, or give `dt` / --dt in place of the times."
        )
    return Channels(found, grid, is_exact)


def _channels(
    runs: LabelledRuns, name: str, signals: Signals, samples: list[HostArray]
) -> Iterator[ResampledChannel]:
    def traced(phi: Formula) -> HostArray:
        traces = [phi.trace(data, **options) for data, options, _ in runs.batches]
        pairs = zip(map(np.atleast_2d, traces), samples, strict=True)
        return np.concatenate([np.take_along_axis(x, at, axis=1) for x, at in pairs])

    def flag(phi: Formula, opposite: Formula) -> Iterator[ResampledChannel]:
        values = traced(phi)
        if (values > 0).any() and (values < 0).any():
            yield ResampledChannel(phi, np.sign(values).astype(np.float32), opposite=opposite)

    whole = signal(name, signals.dims[name])
    if name in signals.texts:
        for word in _words(runs, name):
            yield from flag(whole == word, whole != word)
        return
    for term in [whole] if whole.dim is None else [whole[k] for k in range(whole.dim)]:
        values = traced(term > 0)
        known = values[~np.isnan(values)]
        levels = np.unique(known) if np.all(known == np.round(known)) else np.empty(0)
        if levels.tolist() == [0, 1]:
            yield from flag(holds(term), ~holds(term))
            continue
        yield from _numbers(term, values)
        if 0 < len(levels) <= _MOST_MODES:  # A threshold can single out the first and the last.
            for mode in levels[1:-1].tolist():
                yield from flag(holds(term == mode), holds(term != mode))
        else:
            yield from _numbers(rate(term), traced(rate(term) > 0))


def _numbers(term: Expression, values: HostArray) -> Iterator[ResampledChannel]:
    """None if it is the same in every run."""
    values = values.astype(np.float64, copy=False)
    finite = values[np.isfinite(values)]
    varies = np.fmin.reduce(values, axis=0) < np.fmax.reduce(values, axis=0)
    if not (varies.any() and finite.size):
        return
    low, centre, high = np.quantile(finite, [0.25, 0.5, 0.75]).tolist()
    others = np.abs(finite[finite != centre] - centre)
    spread = (high - low) / 1.35 or (float(np.median(others)) if others.size else 1.0)
    with np.errstate(over="ignore"):
        scores = np.clip((values - centre) / spread / _LINEAR, -1e200, 1e200)
    yield ResampledChannel(term, (_LINEAR * np.arcsinh(scores)).astype(np.float32), centre, spread)


def _words(runs: LabelledRuns, name: str) -> list[str]:
    cells = set[Any]()
    for data, _, _ in runs.batches:
        cells.update(cells_of(values_of(find_signals(data, {name: None}, {name})[name]), name).flat)
    words = sorted(filter(None, {word_of(cell, name) for cell in cells}))
    if len(words) > _MOST_MODES:
        raise SignalError(f"it has more than {_MOST_MODES} different texts")
    return words
