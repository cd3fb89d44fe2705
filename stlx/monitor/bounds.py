"""The interval in which the first sample's robustness lies, by interval arithmetic.

Each step gets a low and a high for the rows that it has not finished, and one span for all rows
yet to come. A temporal operator is monotone, so the offline evaluator gives both ends.
"""

import math
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from stlx.backend import Array
from stlx.monitor import unseen
from stlx.monitor.circuit import Circuit, looks_ahead
from stlx.monitor.network import Network
from stlx.monitor.unseen import ANYTHING, Interval, Span
from stlx.monitor.windows import NOTHING, Window
from stlx.semantics import operators
from stlx.semantics.cells import Until

_SETTLED = NOTHING, NOTHING


def first_bounds(network: Network) -> Span:
    """For a network that has had a sample, and has given no value yet."""
    with np.errstate(all="ignore"):
        low, high = _Sweep(network).root()
    return float(low[0]), float(high[0])


class _Sweep:
    def __init__(self, network: Network) -> None:
        self.network, self.circuit = network, network.circuit
        self.open_rows: dict[int, Interval] = {k: (x, x) for k, x in self.circuit.constants.items()}
        self.spans: dict[int, Span] = {}
        """Of the rows to come, for the steps of which anything is known."""
        self.fed: dict[int, list[Interval]] = {}

    def root(self) -> Interval:
        circuit, open_rows = self.circuit, self.open_rows
        for stage in circuit.stages:
            if stage.source is not None:
                open_rows[stage.source] = self._future(stage.source)
            queued = {
                index: _after(np.array(self.network.queues[queue]), open_rows.get(index, _SETTLED))
                for index, queue in stage.queues.items()
            }
            waits = stage is not circuit.stages[0]
            for index in stage.steps:
                step = circuit.steps[index]
                operands = [queued.get(k) or open_rows.get(k, _SETTLED) for k in step.operands]
                if looks_ahead(step):
                    self.fed[index] = operands
                elif step.temporal:
                    self._past(index, operands)
                else:
                    self._present(index)
                    if waits:
                        open_rows[index] = _pointwise(circuit, index, operands)
        return open_rows[circuit.root]

    @cached_property
    def _reaches(self) -> dict[int, float]:
        return unseen.reaches(self.network)

    def _below(self, index: int) -> list[Span]:
        return [self.spans.get(each, ANYTHING) for each in self.circuit.steps[index].operands]

    def _note(self, index: int, low: float, high: float) -> None:
        span = -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
        if span != ANYTHING:
            self.spans[index] = span

    def _present(self, index: int) -> None:
        """A comparison is not monotone in its signals, but neither has any of these a span."""
        below, constants = self.circuit.steps[index].operands, self.circuit.constants
        if not self.spans.keys().isdisjoint(below) or constants.keys() >= set(below):
            operands = [
                self.open_rows[each] if each in constants else (np.array([low]), np.array([high]))
                for each, (low, high) in zip(below, self._below(index), strict=True)
            ]
            self._note(index, *(x.item() for x in _pointwise(self.circuit, index, operands)))

    def _past(self, index: int, fed: list[Interval]) -> None:
        network = self.network
        window, reach = network.windows[index], self._reaches[index]
        count, spans = len(window.f) + len(fed[0][0]), self._below(index)
        if window.times is None:
            reach = math.inf if network.timed else reach - network.received + count
        horizon = window.times[-1] + window.far if window.times else count + window.last
        forgets = window.high < math.inf and reach > horizon
        if forgets and set(spans) == {ANYTHING} and window.row == count:
            return  # The last window that is read holds nothing known.
        operands = [_after(*pair) for pair in zip(window.kept(), fed, strict=True)]
        self._note(index, *unseen.of_past(window, operands, spans, reach))
        if rows := range(window.row, count):
            sides = [list(side) for side in zip(*operands, strict=True)]
            self.open_rows[index] = _evaluated(window, sides, rows, np.array(window.times or ()))

    def _future(self, index: int) -> Interval:
        window, spans, fed = self.network.windows[index], self._below(index), self.fed[index]
        if index != self.circuit.root:
            self._note(index, *unseen.of_future(window, spans))
        count = len(window.f) + len(fed[0][0])
        padded = not window.endless or count <= window.entry()
        if not padded and count == len(window.f) == window.entry() + 1:
            # The whole stream has collapsed to one sample, as it does in most control loops.
            ends = *spans[0], *window.neutral
            low, high = (window.stacks.cell.append(window.f[-1], x) for x in (min(ends), max(ends)))
            return np.array([low]), np.array([high])
        rows = range(window.row, 1 if index == self.circuit.root else count)
        if not rows:
            return _SETTLED
        operands = [_after(*pair) for pair in zip(window.kept(), fed, strict=True)]
        later = unseen.entries(window, spans, [(x[-1], y[-1]) for x, y in operands], padded)
        sides = [_with_next(window, operands, later, side) for side in (0, 1)]
        times = np.array(window.times or ())
        # One more sample may come, and at the same time as the last.
        return _evaluated(window, sides, rows, np.concatenate([times, times[-1:]]))


def _after(known: Array, interval: Interval) -> Interval:
    if interval is _SETTLED:
        return known, known
    return np.concatenate([known, interval[0]]), np.concatenate([known, interval[1]])


def _pointwise(circuit: Circuit, index: int, operands: list[Interval]) -> Interval:
    """It is monotone in each operand, and a junction rises with all, so a corner is extreme."""
    corners: Any = product(*operands) if len(operands) <= 2 else zip(*operands, strict=True)
    values = [circuit.compute(index, list(corner)) for corner in corners]
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if circuit.steps[index].function is operators.weighted:
        # Zero times an infinite bound is no NaN, unless the value itself is infinite.
        vanishes = (operands[1][0] == 0) & (operands[0][0] < operands[0][1])
        return np.where(vanishes, 0.0, low), np.where(vanishes, 0.0, high)
    return low, high


def _evaluated(window: Window, sides: list[list[Array]], rows: range, times: Array) -> Interval:
    clock = window.clock(times)
    low, high = (window.evaluate(side, rows, len(side[0]), clock, "last") for side in sides)
    # A sum of both infinities at one end only: the other end is the one value that is not NaN.
    return np.where(np.isnan(low), high, low), np.where(np.isnan(high), low, high)


def _with_next(
    window: Window, operands: list[Interval], later: list[Span], side: int
) -> list[Array]:
    """One end of each operand, and one more sample that stands for all that follow."""
    values = [
        np.concatenate([x[side], [span[side]]]) for x, span in zip(operands, later, strict=True)
    ]
    if len(values) == 2:
        f, g = values
        f[np.isnan(f)] = ANYTHING[side]  # What comes next decides whether an until reads it.
        if window.times and side and window.kind == (Until, (False,)):
            # A window that falls in the next gap reads the last `g`, and then not the last `f`.
            f[-2] = np.fmax(f[-2], g[-2])
    return values
