"""The interval in which the first sample's robustness lies, by interval arithmetic.

Each step gets a low and a high for the rows that it has not finished. A temporal operator is
monotone, so the offline evaluator gives both, with `-inf` and `+inf` for whatever comes next.
"""

import math
from itertools import product
from typing import Any

import numpy as np

from stlx.backend import Array
from stlx.monitor.circuit import Circuit, looks_ahead
from stlx.monitor.network import Network
from stlx.monitor.windows import NOTHING, Window
from stlx.semantics import operators
from stlx.semantics.cells import Until

Interval = tuple[Array, Array]
_SETTLED = NOTHING, NOTHING


def first_bounds(network: Network) -> tuple[float, float]:
    """For a network that has had a sample, and has given no value yet."""
    circuit = network.circuit
    open_rows: dict[int, Interval] = {k: (x, x) for k, x in circuit.constants.items()}
    fed: dict[int, list[Interval]] = {}
    with np.errstate(all="ignore"):
        for stage in circuit.stages[1:]:
            if (source := stage.source) is not None:
                window = network.windows[source]
                operands = fed.get(source, [_SETTLED] * len(window.operands))
                open_rows[source] = _temporal(window, operands, source == circuit.root)
            queued = {
                index: _after(np.array(network.queues[queue]), open_rows.get(index, _SETTLED))
                for index, queue in stage.queues.items()
            }
            for index in stage.steps:
                step = circuit.steps[index]
                operands = [queued.get(each) or open_rows[each] for each in step.operands]
                if looks_ahead(step):
                    fed[index] = operands
                elif step.temporal:
                    open_rows[index] = _temporal(network.windows[index], operands, False)
                else:
                    open_rows[index] = _pointwise(circuit, index, operands)
    low, high = open_rows[circuit.root]
    return float(low[0]), float(high[0])


def _after(known: Array, interval: Interval) -> Interval:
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


def _temporal(window: Window, operands: list[Interval], first_only: bool) -> Interval:
    if window.endless and not len(operands[0][0]) and len(window.f) == window.entry() + 1:
        # The whole stream has collapsed to one sample, as it does in most control loops.
        low, high = (window.stacks.append(window.f[-1], x) for x in (-math.inf, math.inf))
        return np.array([low]), np.array([high])
    operands = [_after(*pair) for pair in zip(window.kept(), operands, strict=True)]
    rows = range(window.row, 1 if first_only else len(operands[0][0]))
    if not rows:
        return _SETTLED
    times, ends = np.array(window.times or ()), []
    if not window.past:  # One more sample may come, and at the same time as the last.
        times = np.append(times, times[-1:])
    for side, unknown in enumerate((-math.inf, math.inf)):
        values = [interval[side] for interval in operands]
        if not window.past:
            values = _with_next(window, values, unknown)
        ends.append(window.evaluate(values, rows, len(values[0]), window.clock(times), unknown))
    # A sum of both infinities at one end only: the other end is the one value that is not NaN.
    low, high = ends
    return np.where(np.isnan(low), high, low), np.where(np.isnan(high), low, high)


def _with_next(window: Window, operands: list[Array], unknown: float) -> list[Array]:
    operands = [np.append(x, unknown) for x in operands]
    if len(operands) == 2:
        f, g = operands
        f[np.isnan(f)] = unknown  # What comes next decides whether an until reads it.
        if window.times and unknown > 0 and window.kind == (Until, (False,)):
            # A window that falls in the next gap reads the last `g`, and then not the last `f`.
            f[-2] = np.fmax(f[-2], g[-2])
    return operands
