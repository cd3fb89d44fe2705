"""The formulas whose robustness leads `rare` to the failures. None of them judges a run.

The least robust runs are all near the limit with the smallest units, so to follow them would be to
miss every other way to fail. So each comparison is weighed by how much it varies from run to run,
and each part of an `and` is also followed by itself.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.chance.trials import Trials
from stlx.errors import collecting_warnings
from stlx.evaluation.inputs.timed_signals import values_of
from stlx.evaluation.static import static
from stlx.semantics.operators import ALWAYS, AND, IMPLIES, SCALE
from stlx.semantics.records import Comparison, Junction
from stlx.syntax.formulas import Formula, subformulas
from stlx.syntax.node import MAX_DEPTH, walk
from stlx.syntax.operators import scale

_MOST_RUNS = 256
_MOST_WAYS = 16
"""More would each get too few runs to be followed."""
_STEADY = 1e-6
"""The least spread, as a share of a comparison's size. One that is constant then caps nothing."""


def ways_to_fail(trials: Trials) -> dict[Formula, Formula]:
    """The parts of which one fails wherever the whole does, and each with its weights."""
    weights = _weights(trials)

    @cache
    def parts(node: Formula) -> list[Formula]:
        found = [node]
        if node.operator is AND:
            found = [part for operand in node.operands for part in parts(operand)]
        elif node.operator in (ALWAYS, IMPLIES):
            *others, last = node.operands
            found = [replace(node, written_operands=(*others, part)) for part in parts(last)]
        return found if len(found) <= _MOST_WAYS else [node]

    @cache
    def weighted(node: Formula) -> Formula:
        if node in weights:
            return scale(node, weights[node])
        if not weights or not _selected(node):
            return node
        return replace(node, written_operands=tuple(map(weighted, node.written_operands)))

    return {part: weighted(part) for part in parts(trials.simulator.phi) if part.signals}


def _weights(trials: Trials) -> dict[Formula, float]:
    """It measures the spreads on a few runs, which count as any others."""
    simulator, phi = trials.simulator, trials.simulator.phi
    leaves = [node for node in walk(phi, _selected) if node.signals and not _selected(node)]
    if len(leaves) < 2 or phi.depth >= MAX_DEPTH:
        return {}
    summaries = []
    for data, count in trials.batches(trials.noise.draw(min(trials.left // 20, _MOST_RUNS))):
        trials.tally.judged(data, count)
        summaries.append([_summary(leaf, data, count, simulator.options) for leaf in leaves])
        trials.show()
    return dict(zip(leaves, map(_weight, np.concatenate(summaries, axis=-1)), strict=True))


def _selected(node: Formula) -> tuple[Formula, ...]:
    """Its operands, if their signs alone decide its own."""
    operator = node.operator
    if isinstance(operator, Comparison):
        return ()
    selects = isinstance(operator, Junction) or operator.selects
    return subformulas(node) if selects or operator is SCALE else ()


def _summary(leaf: Formula, data: Any, count: int, options: dict[str, Any]) -> HostArray:
    """The least, the mean and the greatest of each run's trace, since runs may differ in length."""
    with collecting_warnings():  # The whole formula has given them.
        trace = static(values_of(leaf.trace(data, **options)), "robustness").astype(float)
    trace = np.ma.masked_invalid(np.broadcast_to(trace, (count, trace.shape[-1])))
    summary = np.ma.stack([trace.min(axis=1), trace.mean(axis=1), trace.max(axis=1)])
    return np.asarray(summary.filled(math.nan))


def _weight(summaries: HostArray) -> float:
    finite = np.ma.masked_invalid(summaries)
    if not finite.count():
        return 1.0
    spread = max(finite.std(axis=1).max(), _STEADY * np.abs(finite).max())
    return float(1 / spread) if 1e-300 < spread < math.inf else 1.0
