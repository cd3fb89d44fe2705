"""The temporal clauses that a learnt formula is made of, and a grid of them to start from.

A clause has one free threshold, and its robustness is a number less that threshold. So one
evaluation gives its verdict on each run for every threshold.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.learning.channels import ResampledChannel
from stlx.syntax.formulas import Formula
from stlx.syntax.operators import always, eventually, until
from stlx.syntax.terms import signal

_CELLS, _NESTED_CELLS, _GUARDED_CELLS = 32, 8, 3
"""Into how many parts time is cut, for the ends of the windows on the grid."""
_DELAYS = 0.02, 0.05, 0.12, 0.3
"""As shares of the longest run."""
_GUARD_SHARES = 0.03, 0.12, 0.3, 0.55, 0.8, 0.95
"""Of the samples at which a guard holds."""
_MOST_VALUES = 2**20
"""In one evaluation."""

_FREE, _GUARD = signal("free") > 0, signal("guard") > 0


class SignedChannel(NamedTuple):
    """A comparison: `sign` times a channel is above a level."""

    channel: int
    sign: int


class Clause(NamedTuple):
    """`always[start,end] (guard implies eventually[0,delay] free)`, or `guard until[...] free`.

    It need not have a guard or a delay. Its negation gives `eventually`, `eventually always` and
    bands. Times are in samples.
    """

    free: SignedChannel
    start: int
    end: int
    delay: int = 0
    guard: SignedChannel | None = None
    level: float = 0.0
    """That of the guard."""
    is_until: bool = False

    @property
    def comparisons(self) -> int:
        return 1 if self.guard is None else 2


def formula_of(
    free: Formula, guard: Formula | None, window: Any, delay: Any, is_until: bool
) -> Formula:
    if guard is not None and is_until:
        return until(guard, free, window)
    return always(_demand(free, guard, delay), window)


def negation_of(opposite: Formula, guard: Formula | None, window: Any, delay: Any) -> Formula:
    """That of a clause with no `until`, given the `opposite` of its free comparison."""
    stays = opposite if delay is None else always(opposite, (0, delay))
    return eventually(stays if guard is None else guard & stays, window)


def _demand(free: Formula, guard: Formula | None, delay: Any) -> Formula:
    response = free if delay is None else eventually(free, (0, delay))
    return response if guard is None else guard.implies(response)


@lru_cache(maxsize=4096)
def _template(start: int, end: float, delay: int, is_guarded: bool, is_until: bool) -> Formula:
    """A formula keeps its plan of evaluation, so it pays to use it again."""
    return formula_of(_FREE, _GUARD if is_guarded else None, (start, end), delay or None, is_until)


def _signed(channels: list[ResampledChannel], side: SignedChannel, rows: Any) -> HostArray:
    values: HostArray = channels[side.channel].values[rows]
    return values if side.sign > 0 else -values


def _verdicts(values: HostArray, level: Any) -> HostArray:
    """Infinite, so that the robustness is always that of the free comparison."""
    signs = np.copysign(np.float32(np.inf), values - level, dtype=np.float32)
    return np.where(np.isnan(values), values, signs)


def robustness_of(clause: Clause, channels: list[ResampledChannel]) -> HostArray:
    """On each run, for a threshold of 0."""
    data = {"free": _signed(channels, clause.free, slice(None))}
    if clause.guard is not None:
        data["guard"] = _verdicts(_signed(channels, clause.guard, slice(None)), clause.level)
    return _evaluated(clause, data)


def margins_of(
    clause: Clause,
    channels: list[ResampledChannel],
    threshold: float,
    spread: float,
    guard_spread: float,
) -> HostArray:
    """The robustness of a guarded clause at a threshold, with each comparison in its spreads."""
    assert clause.guard is not None
    free, guard = (_signed(channels, side, slice(None)) for side in (clause.free, clause.guard))
    data = {"free": (free - threshold) / spread, "guard": (guard - clause.level) / guard_spread}
    return _evaluated(clause, data)


def _evaluated(clause: Clause, data: dict[str, HostArray]) -> HostArray:
    shape = clause.start, clause.end, clause.delay, clause.guard is not None, clause.is_until
    return np.asarray(_template(*shape).robustness(data, dt=1))


Part = tuple[list[Clause], HostArray]
"""Some clauses, and the robustness of each on some runs."""


def plain_clauses(channels: list[ResampledChannel], at: int, rows: HostArray) -> Iterator[Part]:
    for sign in 1, -1:
        free = SignedChannel(at, sign)
        values = _signed(channels, free, rows)
        for delay in _delays(values.shape[-1]):
            demand = _demand(_FREE, None, delay or None).trace(values, dt=1)
            windows, found = _over_windows(demand, _NESTED_CELLS if delay else _CELLS)
            yield [Clause(free, *window, delay) for window in windows], found


def guarded_clauses(
    channels: list[ResampledChannel], at: int, by: int, rows: HostArray
) -> Iterator[Part]:
    """Those whose free comparison is of one channel, and whose guard is of another or the same."""
    guarding = channels[by].values[rows]
    length = guarding.shape[-1]
    levels = {1: [0.0], -1: [0.0]}
    if not channels[by].is_flag:
        known = guarding[~np.isnan(guarding)]
        some = known[:: 1 + known.size // 10_007] if known.size else np.zeros(1)
        for sign in levels:
            quantiles = np.quantile(sign * some, 1 - np.array(_GUARD_SHARES), method="lower")
            # Just above a value, so that none lies on the level.
            levels[sign] = np.unique(quantiles + 1e-4).tolist()
    guards = [(SignedChannel(by, sign), level) for sign in levels for level in levels[sign]]
    size = max(_MOST_VALUES // guarding.size, 1)
    for some_guards in [guards[first : first + size] for first in range(0, len(guards), size)]:
        verdicts = np.stack([_verdicts(side.sign * guarding, level) for side, level in some_guards])
        for sign in 1, -1:
            free = SignedChannel(at, sign)
            data = {"free": _signed(channels, free, rows), "guard": verdicts}
            for delay in _delays(length):
                demand = _guarded_demand(delay).trace(data, dt=1)
                windows, found = _over_windows(demand, _GUARDED_CELLS)
                clauses = [
                    Clause(free, *w, delay, *guard) for w in windows for guard in some_guards
                ]
                yield clauses, found.reshape(len(clauses), -1)
            for window in _until_windows(length):
                clauses = [Clause(free, *window, 0, *guard, True) for guard in some_guards]
                yield clauses, _template(*window, 0, True, True).robustness(data, dt=1)


@lru_cache(maxsize=64)
def _guarded_demand(delay: int) -> Formula:
    return _demand(_FREE, _GUARD, delay or None)


def _delays(length: int) -> list[int]:
    return sorted({0, *[round(share * length) for share in _DELAYS]})


def _until_windows(length: int) -> list[tuple[int, int]]:
    last = length - 1
    return sorted({(0, last), (0, last // 2), (0, last // 5), (last // 3, last * 2 // 3)})


def _over_windows(demand: HostArray, cells: int) -> tuple[list[tuple[int, int]], HostArray]:
    """`always` over windows of whole cells, which is `always` of the cells' own values."""
    length = demand.shape[-1]
    size = math.ceil(length / cells)
    cells = math.ceil(length / size)
    if cells * size > length:
        demand = np.pad(demand, [(0, 0)] * (demand.ndim - 1) + [(0, cells * size - length)], "edge")
    of_cells = demand
    if size > 1:
        whole = _template(0, math.inf, 0, False, False)
        of_cells = whole.robustness(demand.reshape(*demand.shape[:-1], cells, size), dt=1)
    windows, found = [], []
    for width in sorted({min(round(1.5**k), cells) for k in range(10)}):
        trace = _template(0, width - 1, 0, False, False).trace(of_cells, dt=1)
        last = cells - width
        for first in sorted({*range(0, last, 1 + width // 4), last}):
            windows.append((first * size, min((first + width) * size, length) - 1))
            found.append(trace[..., first])
    return windows, np.stack(found)
