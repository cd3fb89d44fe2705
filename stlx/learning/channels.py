"""What a learnt formula may compare: each signal, its rate and its modes, on one even clock."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError, StlxError, collecting_warnings, warn
from stlx.evaluation.inputs.lookup import find_signals, is_list_of_runs, names_in
from stlx.evaluation.inputs.text import cells_of, holds_text, word_of
from stlx.evaluation.inputs.timed_signals import align, are_timed, values_of
from stlx.evaluation.static import static
from stlx.evaluation.times.clock import batch_of_times, make_clock
from stlx.evaluation.times.column_names import time_rank
from stlx.evaluation.times.seconds import as_seconds
from stlx.learning.batches import Batch, times_of
from stlx.learning.labelled import LabelledRuns
from stlx.semantics.clocks import Even
from stlx.syntax.expressions import Expression
from stlx.syntax.formulas import Formula
from stlx.syntax.operators import holds
from stlx.syntax.terms import rate, signal

_MOST_MODES = 12
_MOST_STRETCH = 4
"""The even clock has at most so many samples for each one of the longest run."""
_MOST_NAMED = 5
_LINEAR = 3.0
"""Beyond so many spreads, values are compressed. That keeps their order, and tames an outlier."""


class Signals(NamedTuple):
    dims: dict[str, int | None]
    texts: set[str]
    runs: int


@dataclass
class Channel:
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
    each: list[Channel]
    step: float
    is_exact: bool
    """Whether their clock is the runs' own."""


def signals_in(data: Any, times: Any) -> Signals:
    """Those that all runs have, but for their clock."""
    is_list = is_list_of_runs(data)
    runs, axes = (data, 1) if is_list else ([data], 2)
    names = [names_in(run) or [] for run in runs]
    shared = set(names[0]).intersection(*names)
    dims, texts, shapes = dict[str, int | None](), set(), {}
    left_out = {name: "some runs lack it" for each in names for name in each if name not in shared}
    for name in names[0]:
        if not isinstance(name, str) or not name:
            left_out[name] = "its name is no text"
            continue
        is_named = isinstance(times, str) and name == times
        if is_named or name == getattr(runs[0], "time_column", None) or time_rank(name) > 1:
            continue
        try:
            x = values_of(runs[0][name]) if name in shared else None
            if x is None or getattr(getattr(x, "dtype", None), "kind", "") in ("M", "m"):
                continue
            is_text = holds_text(x)
            shape = (cells_of(x, name) if is_text else static(x, name)).shape
        except StlxError:
            left_out[name] = "it cannot be read as numbers or as text"
            continue
        if not axes <= len(shape) <= axes + (not is_text) or 0 in shape:
            left_out[name] = f"it has the shape {shape}"
            continue
        dims[name], shapes[name] = shape[-1] if len(shape) > axes else None, shape[:axes]
        texts |= {name} if is_text else set()
        if len(shape) > axes and shape[-1] > shape[-2]:
            warn(
                f"Signal {name!r} has the shape {shape}, so it is read as a vector of {shape[-1]} "
                f"with {shape[-2]} samples. If time is its last axis, swap the last two."
            )
    _leave_out(left_out, dims)
    if is_list:
        return Signals(dims, texts, len(data))
    has_own_clocks = are_timed([data[name] for name in dims], False)
    if len({shape[:1] if has_own_clocks else shape for shape in shapes.values()}) > 1:
        sizes = ", ".join(f"{name!r} has {shape}" for name, shape in shapes.items())
        raise SignalError(f"The signals differ in their counts of runs or of samples: {sizes}.")
    return Signals(dims, texts, next(iter(shapes.values()))[0])


def _leave_out(reasons: dict[str, str], others: Any) -> None:
    named = "; ".join(f"{name!r}, as {why}" for name, why in list(reasons.items())[:_MOST_NAMED])
    named += "; and more" * (len(reasons) > _MOST_NAMED)
    if not others:
        raise SignalError(
            "There is no signal that varies to learn from. "
            + (f"These are left out: {named}. " if reasons else "")
            + "Give a batch of signals of the shape (N, T), or a list of logs or frames."
        )
    if reasons:
        warn(f"These signals are left out: {named}.")


def channels_of(runs: LabelledRuns, signals: Signals) -> Channels:
    found, left_out = [], {}
    with collecting_warnings():  # The result gives those that matter to it.
        clocks = {
            name: [_times(batch, name, signals) for batch in runs.batches] for name in signals.dims
        }
        grid, is_exact = _even_clock([x for each in clocks.values() for x in each])
        for name, times in clocks.items():
            samples = [_samples_at(grid, x) for x in times]
            try:
                found += list(_channels(runs, name, signals, samples))
            except SignalError as error:
                left_out[name] = str(error)
    _leave_out(left_out, found)
    return Channels(found, float(grid[1]), is_exact)


def _channels(
    runs: LabelledRuns, name: str, signals: Signals, samples: list[HostArray]
) -> Iterator[Channel]:
    def traced(phi: Formula) -> HostArray:
        traces = [phi.trace(data, **options) for data, options, _ in runs.batches]
        pairs = zip(map(np.atleast_2d, traces), samples, strict=True)
        return np.concatenate([np.take_along_axis(x, at, axis=1) for x, at in pairs])

    def flag(phi: Formula, opposite: Formula) -> Iterator[Channel]:
        values = traced(phi)
        _check(np.isnan(values))
        if values.min() < values.max():
            yield Channel(phi, np.sign(values).astype(np.float32), opposite=opposite)

    whole = signal(name, signals.dims[name])
    if name in signals.texts:
        for word in _words(runs, name):
            yield from flag(whole == word, whole != word)
        return
    for term in [whole] if whole.dim is None else [whole[k] for k in range(whole.dim)]:
        values = traced(term > 0)
        _check(~np.isfinite(values))
        levels = np.unique(values) if np.all(values == np.round(values)) else np.empty(0)
        if levels.tolist() == [0, 1]:
            yield from flag(holds(term), ~holds(term))
            continue
        yield from _numbers(term, values)
        if 0 < len(levels) <= _MOST_MODES:  # A threshold can single out the first and the last.
            for mode in levels[1:-1].tolist():
                yield from flag(holds(term == mode), holds(term != mode))
        else:
            yield from _numbers(rate(term), traced(rate(term) > 0))


def _numbers(term: Expression, values: HostArray) -> Iterator[Channel]:
    """None if it is the same in every run."""
    values = values.astype(np.float64, copy=False)
    if not np.isfinite(values).all() or (values == values[0]).all():
        return
    low, centre, high = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
    spread = (high - low) / 1.35 or float(np.median(np.abs(values[values != centre] - centre)))
    with np.errstate(over="ignore"):
        scores = np.clip((values - centre) / spread / _LINEAR, -1e200, 1e200)
    yield Channel(term, (_LINEAR * np.arcsinh(scores)).astype(np.float32), centre, spread)


def _check(is_missing: HostArray) -> None:
    if is_missing.any():
        run = int(np.argmax(is_missing.any(axis=1)))
        raise SignalError(
            f"it is missing, NaN or infinite in run {run} (fill its gaps, as hold=True / --hold "
            "does, or give `lengths` if they are at the end)"
        )


def _words(runs: LabelledRuns, name: str) -> list[str]:
    cells = set[Any]()
    for data, _, _ in runs.batches:
        cells.update(cells_of(values_of(find_signals(data, {name: None}, {name})[name]), name).flat)
    words = sorted(filter(None, {word_of(cell, name) for cell in cells}))
    if len(words) > _MOST_MODES:
        raise SignalError(f"it has more than {_MOST_MODES} different texts")
    return words


def _times(batch: Batch, name: str, signals: Signals) -> HostArray:
    """Those of a signal's samples, from 0, for all runs or for each. Unused ones are inf."""
    data, options, _ = batch
    found = find_signals(data, {name: signals.dims[name]}, signals.texts)
    has_clock = options["dt"] is not None or options["times"] is not None
    if are_timed(found.values(), has_clock):
        times = align(found)[1]
        length = len(times)
    else:
        times, length = (
            times_of(data, options),
            np.shape(found[name])[-1 if signals.dims[name] is None else -2],
        )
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


def _even_clock(clocks: list[HostArray]) -> tuple[HostArray, bool]:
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


def _samples_at(grid: HostArray, times: HostArray) -> HostArray:
    """The sample that holds at each of those times. After its end, a run holds its last."""
    return np.stack([np.searchsorted(row, grid + grid[1] * 1e-3, "right") - 1 for row in times])
