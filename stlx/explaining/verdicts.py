"""What the Boolean semantics says of a run: whether it holds, and where it fails."""

import math
from typing import NamedTuple

import numpy as np

from stlx.arrays import HostArray
from stlx.evaluation.run.plan import whole_plan
from stlx.explaining.run import Run, values_on
from stlx.semantics.operators import ALWAYS
from stlx.semantics.sides import HIGH, LOW, MET
from stlx.syntax.formulas import Formula, conjuncts
from stlx.syntax.operators import all_of

_CALL = 2000
"""About how many samples can be evaluated for the fixed cost of one call."""


class Failures(NamedTuple):
    """A flag for each sample."""

    violated: HostArray
    unknown: HostArray
    """Where a missing value was read."""


class Judgement(NamedTuple):
    """A verdict by three-valued logic."""

    holds: bool | None
    bounds: tuple[float, float]
    run: Run
    """From the side that makes the verdict sure. If no NaN is read, it has no side."""


def judged(run: Run) -> Judgement:
    """For the exact semantics."""
    robustness = run.view(run.formula, 0).value
    if not math.isnan(robustness):
        return Judgement(verdict(run, robustness), (robustness, robustness), run)
    low, high = [float(run.on(side).values(run.formula, range(1))[0]) for side in (LOW, HIGH)]
    holds = True if low > 0 else False if high < 0 else verdict(run.on(MET), math.nan)
    return Judgement(holds, (low, high), run.on(MET if holds is None else LOW if holds else HIGH))


def verdict(run: Run, robustness: float) -> bool | None:
    """Whether the formula holds, given its exact robustness; None if it read a missing value."""
    if robustness == 0 or math.isnan(robustness):
        robustness = float(run.verdicts(run.formula, range(1))[0])
    return None if math.isnan(robustness) else robustness > 0


def failures(run: Run) -> Failures:
    """The samples to blame. Each part of an outermost `and` that does not hold adds its own.

    For an `always` they are those of its window at which its operand fails. For anything else,
    those from which it fails itself.
    """
    run, length = run.turned(MET), run.context.length
    found = Failures(np.zeros(length, bool), np.zeros(length, bool))

    def add(samples: range, verdicts: HostArray) -> None:
        found.violated[samples.start : samples.stop] |= verdicts < 0
        found.unknown[samples.start : samples.stop] |= np.isnan(verdicts)

    parts = conjuncts(run.formula)
    for part in parts:
        if part.operator is ALWAYS:
            add(*_operand_verdicts(run, part))
    if others := [part for part in parts if part.operator is not ALWAYS]:
        verdicts = run.verdicts(all_of(others), range(length))
        if not verdicts[0] > 0:
            add(range(length), verdicts)
    return found


def _operand_verdicts(run: Run, node: Formula) -> tuple[range, HostArray]:
    if run.context.is_exact and node is run.formula:
        # The robustness is at hand, and its sign is the verdict except where it is 0 or NaN.
        view, (operand,) = run.view(node, 0), node.operands
        program = run.evaluation_of(operand, verdict=True).program
        values = values_on(view.operands[0], view.window).copy()
        ties = stretches(~(np.abs(values) > 0))
        plans = (whole_plan(program, run.context, view.window[a : b + 1]) for a, b in ties)
        reads = (max(len(demand.reads) for demand in plan) for plan in plans)
        room = len(values) - _CALL * len(ties)
        if room >= 0 and sum(reads) <= room:  # Then it is less work to evaluate just the ties.
            for a, b in ties:
                values[a : b + 1] = run.verdicts(operand, view.window[a : b + 1])
            return view.window, values
    view = run.verdict_view(node)
    return view.window, values_on(view.operands[0], view.window)


def stretches(flags: HostArray) -> HostArray:
    """The first and the last sample of each run of set flags, of shape `(n, 2)`."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges.reshape(-1, 2) - (0, 1)
