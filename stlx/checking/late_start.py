"""The time before the last signal starts, in which the others may violate a requirement already.

There the late signals are missing values, so only what is sure counts.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.inputs.lookup import FilledSignals
from stlx.evaluation.inputs.timed_signals import Timed
from stlx.semantics.operators import ALWAYS
from stlx.syntax.expressions import Call, Measured
from stlx.syntax.formulas import Formula, conjuncts
from stlx.syntax.node import noted, walk
from stlx.syntax.operators import all_of


def invariants(formula: Formula) -> Formula | None:
    """Its outermost `always`, or those of an `and`. It is `formula` if that has nothing else."""
    parts = conjuncts(formula)
    chosen = [part for part in parts if part.operator is ALWAYS and not _tells_a_gap(part)]
    if len(chosen) == len(parts):
        return formula
    return noted(all_of(chosen), names=formula._names) if chosen else None


def _tells_a_gap(formula: Formula) -> bool:
    """To these, the time before a signal's start would be a fault of that signal."""
    return any(
        (isinstance(node, Call) and node.function.word == "missing")
        or (isinstance(node, Measured) and node.word == "age")
        for node in walk(formula)
    )


def reach(formula: Formula, signals: Mapping[str, Timed], params: Any) -> float:
    """How far ahead the operands of these `invariants` look."""
    parts = conjuncts(formula)
    step = max(float(np.diff(each.times).max(initial=0)) for each in signals.values())
    return max(float(part.operands[0].horizon(step or 1, params)) for part in parts)


def from_the_earliest(signals: Mapping[str, Timed], end: float = np.inf) -> FilledSignals:
    """Each is missing from the earliest time until its own start, and is cut just after `end`."""
    earliest = min(each.times[0] for each in signals.values())
    given = signals.is_sample if isinstance(signals, FilledSignals) else {}
    whole, is_sample = {}, {}
    for name, each in signals.items():
        added = int(each.times[0] > earliest)
        stop = int(each.times.searchsorted(end, "right")) + 1
        blank = "" if each.values.dtype == object else np.nan
        times = _after(added, earliest, each.times[:stop])
        whole[name] = Timed(times, _after(added, blank, each.values[:stop]))
        if name in given:
            is_sample[name] = _after(added, True, given[name][:stop])
    return FilledSignals(whole, is_sample)


def _after(count: int, first: Any, values: HostArray) -> HostArray:
    return np.insert(values, 0, first, axis=0) if count else values
