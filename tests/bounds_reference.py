"""The bounds by brute force: every way to give -inf or inf to each comparison that reads a NaN."""

import itertools
import math
from dataclasses import replace

import numpy as np

import stlx
from stlx.semantics.records import Comparison
from tests import dense_reference, reference

_HUGE = 1e100
"""It stands for inf, with which a sum would meet inf - inf."""
MOST_MISSING = 7


def _freed(phi, comparisons):
    """`phi` with a signal of its own for each occurrence of a comparison, which it lists."""
    if isinstance(phi.operator, Comparison):
        comparisons[name := f"c{len(comparisons)}"] = phi
        signal = stlx.signal(name)
        return signal > 0 if phi.operator.strict else signal >= 0
    return replace(phi, written_operands=tuple(_freed(f, comparisons) for f in phi.operands))


def _completions(values):
    """None if there are too many."""
    missing = [(name, at) for name, x in values.items() for at in np.flatnonzero(np.isnan(x))]
    if len(missing) > MOST_MISSING:
        return None
    found = []
    for choice in itertools.product((-_HUGE, _HUGE), repeat=len(missing)):
        found.append({name: np.array(x) for name, x in values.items()})
        for (name, at), value in zip(missing, choice, strict=True):
            found[-1][name][at] = value
    return found


def _summed_up(results):
    """The least and the greatest robustness, and the verdict: None if it may be either."""
    values, verdicts = zip(*results, strict=True)
    ends = [math.copysign(math.inf, x) if abs(x) > 1e50 else x for x in (min(values), max(values))]
    return *ends, verdicts[0] if len(set(verdicts)) == 1 else None


def bounds(phi, data, **options):
    comparisons = {}
    freed = _freed(phi, comparisons)
    # Where a comparison is NaN is given. Other tests check that.
    values = {name: f.trace(data, **options) for name, f in comparisons.items()}
    cases = [data | each for each in _completions(values) or ()]
    results = [
        (reference.trace(freed, each, **options)[0], reference.satisfied(freed, each, **options))
        for each in cases
    ]
    return _summed_up(results) if results else None


def dense_bounds(phi, signals, padding="last"):
    """Each comparison reads one signal, and so has its clock."""
    comparisons, values, clocks = {}, {}, {}
    freed = _freed(phi, comparisons)
    for name, f in comparisons.items():
        (signal,) = f.signals
        clocks[name], values[name] = signals[signal][0], dense_reference.trace(f, signals)
    results = []
    for each in _completions(values) or ():
        dense = dense_reference.Dense(freed, {k: (clocks[k], x) for k, x in each.items()}, padding)
        results.append((dense.at(freed, dense.start), dense.at(freed, dense.start, True) > 0))
    return _summed_up(results) if results else None
