"""Running a cell over streams, and what the contract says that it must give."""

import math
from itertools import pairwise

import numpy as np

import stlx
from stlx.semantics.records import Comparison, Temporal
from stlx.syntax.expressions import Measured, Shift
from stlx.syntax.node import walk
from tests import reference
from tests.random_formulas import random_data, random_modes


def is_endless(phi):
    """Whether it has an unbounded future operator."""
    nodes = [node for node in walk(phi) if isinstance(getattr(node, "operator", 0), Temporal)]
    ahead = [node for node in nodes if not (node.operator.past or node.operator.one_sample)]
    if any(isinstance(node, Measured) and math.inf in (node.window or ()) for node in walk(phi)):
        return True
    return any(node.interval is None or node.interval.fixed[1] == math.inf for node in ahead)


def delay_of(node, dt=1.0):
    below = max([delay_of(child, dt) for child in node.children], default=0)
    operator = getattr(node, "operator", Comparison)
    if isinstance(node, Measured) and node.window and node.window[1] > 0:
        ahead = math.floor(node.window[1] / dt + 1e-9)
        return ahead + max(below, node.word in ("area", "total_time"))
    if isinstance(node, Shift):
        return below + max(math.floor(node.offset / dt + 1e-9), 0)
    if not isinstance(operator, Temporal) or operator.past:
        return below
    return below + (1 if operator.one_sample else math.floor(node.interval.fixed[1] / dt + 1e-9))


def random_streams(rng, streams, length, **flaws):
    """Data of shape `(streams, length)`, and where each stream starts afresh."""
    rows = [random_data(rng, length, **flaws) for _ in range(streams)]
    data = {name: np.stack([row[name] for row in rows]) for name in rows[0]}
    data["mode"] = np.stack([random_modes(rng, length) for _ in rows])
    chances = [0, 0.1, 0.3] * streams
    resets = np.array([[rng.random() < chance for _ in range(length)] for chance in chances])
    return data, resets[:streams]


def episodes(resets):
    """Each is a stream, its first sample and its stop."""
    for row, flags in enumerate(resets):
        starts = sorted({0, *np.flatnonzero(flags).tolist(), len(flags)})
        yield from [(row, start, stop) for start, stop in pairwise(starts)]


def expected(phi, data, resets, trace=reference.trace, **options):
    """By the contract's own words: each value from all the samples of its episode so far."""
    delay = math.inf if is_endless(phi) else delay_of(phi, options.get("dt") or 1.0)
    rows = [[] for _ in resets]
    for row, start, stop in episodes(resets):
        for k in range(stop - start):
            so_far = {name: x[row, start : start + k + 1] for name, x in data.items()}
            rows[row].append(trace(phi, so_far, **options)[max(k - delay, 0)])
    return rows


def stepped(cell, data, resets, params=None):
    """The values, of shape `(streams, length)`. The state must keep its form."""
    state = cell.init({name: x[:, 0] for name, x in data.items()})
    form, values = [(x.shape, x.dtype) for x in state], []
    for k in range(resets.shape[1]):
        sample = {name: x[:, k] for name, x in data.items()}
        state, value = cell.step(state, sample, params, resets[:, k])
        assert type(state) is tuple
        assert [(x.shape, x.dtype) for x in state] == form
        values.append(value)
    return stlx.namespace(dict(enumerate(values))).stack(values, axis=-1)
