"""Whether a violation comes of a past window that the start of the signal cut short."""

import math

from stlx.explaining.reasons import Reason
from stlx.explaining.run import Run
from stlx.explaining.wording import digits, operator_of, text_of
from stlx.semantics.clocks import Dense, Even
from stlx.semantics.operators import HISTORICALLY
from stlx.semantics.records import Temporal
from stlx.syntax.formulas import Formula, bare_flag, subformulas
from stlx.syntax.node import walk


def cut_short(run: Run, path: list[Reason]) -> list[str]:
    """A note, if a `historically` holds on the deciding path before its window has filled."""
    seen = set[Formula]()
    for reason in path:
        for node in walk(reason.formula, _at_the_same_time) if reason.formula not in seen else ():
            seen.add(node)
            if node.operator is HISTORICALLY and _holds_early(run, node, reason):
                long = digits(run.interval(node)[1])
                return [
                    f"the window of {operator_of(node)} was cut short by the start of the log, so "
                    f"it held early; for a full {long} s write "
                    f"duration({text_of(bare_flag(node.operands[0]))}) >= {long}"
                ]
    return []


def _at_the_same_time(node: Formula) -> tuple[Formula, ...]:
    return () if isinstance(node.operator, Temporal) else subformulas(node)


def _holds_early(run: Run, node: Formula, reason: Reason) -> bool:
    clock, sample, (low, high) = run.context.clock, reason.sample, run.interval(node)
    if isinstance(clock, Dense):
        elapsed = float(clock.breakpoints[sample // 2])
    elif isinstance(clock, Even):
        elapsed = sample * clock.step
    else:
        elapsed = clock.times[sample] - clock.times[0]
    is_cut = low == 0 and elapsed < high * (1 - 1e-9) < math.inf
    return is_cut and bool(run.verdicts(node, range(sample, sample + 1))[0] > 0)
