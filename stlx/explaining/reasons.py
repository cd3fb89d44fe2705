"""From a formula down to the sample that decides it.

An exact max or min is one of its entries. So no operator is worked out again here: the entry that
decides is the one that equals the result.
"""

import math
import sys
from collections import deque
from dataclasses import dataclass, field
from typing import assert_never

import numpy as np

from stlx.arrays import HostArray
from stlx.explaining.run import Run, View, slopes_of, values_on
from stlx.explaining.sample_notes import samples_read
from stlx.explaining.undefined import undefined_in
from stlx.explaining.wording import counted, digits
from stlx.semantics.clocks import Dense
from stlx.semantics.lead_in import on_the_way
from stlx.semantics.operators import AND, AT_LEAST, HOLDS, IMPLIES
from stlx.semantics.records import Comparison, Connective, Junction, Temporal
from stlx.semantics.spans import Slope
from stlx.syntax.formulas import Formula, is_edge, subformulas
from stlx.syntax.node import walk

_MOST_ASIDES = 60
"""How many subformulas that do not decide are shown."""
_MOST_OPERANDS = 8
FIRST_EDGE = "the first sample counts as an edge; to leave it out, add `and previous true`"


@dataclass
class Reason:
    """A subformula at the sample that matters to its parent."""

    formula: Formula
    sample: int
    decides: bool = False
    """Whether its parent's value is its own, or the negative of it."""
    slope: Slope = 1
    """How its parent's value moves with its own."""
    value: float = math.nan
    note: str = ""
    below: list["Reason"] = field(default_factory=list)
    hidden: int = 0
    """How many more operands it has."""
    is_atom: bool = False
    """Whether its value comes straight from the data."""
    undefined: str = ""
    """The arithmetic that made its value NaN, if no missing sample did."""
    is_lead_in: bool = False
    """Whether it is read on the way to its parent's window."""
    moment: float | None = None
    """In dense time, when it is read: its sample may be a whole stretch."""

    @property
    def when(self) -> tuple[int, float | None]:
        return self.sample, self.moment

    def path(self) -> list["Reason"]:
        """Itself, the operand that decides it, and so on down."""
        path = [self]
        while deciding := [each for each in path[-1].below if each.decides]:
            path += deciding
        return path

    def remark(self, note: str) -> None:
        self.note = f"{self.note}; {note}" if self.note else note

    def blame(self, undefined: str) -> None:
        self.undefined = undefined
        if undefined:
            self.remark(undefined)


def reasons(run: Run, asides: int = _MOST_ASIDES) -> Reason:
    """The whole deciding path, and up to `asides` other subformulas, those near the top first."""
    root = Reason(run.formula, 0, decides=True, moment=0.0 if run.inputs.is_dense else None)
    waiting = deque([(run, root, True)])
    while waiting:
        run, reason, on_path = waiting.popleft()
        operands = _operands(run, reason)
        if isinstance(run.context.clock, Dense):
            _set_moments(run, run.context.clock, reason, operands)
        if reason.formula.operator is HOLDS and operands:
            run = run.within(operands[0].formula, reason.sample)
        for each in operands:
            continues = on_path and each.decides
            if continues or asides > 0:
                asides -= not continues
                reason.below.append(each)
                waiting.append((run.below(reason.formula, each.slope), each, continues))
        is_junction = (
            isinstance(reason.formula.operator, Junction) or reason.formula.operator is AT_LEAST
        )
        count = len(subformulas(reason.formula) if is_junction else operands)
        reason.hidden = count - len(reason.below)
    return root


def _set_moments(run: Run, clock: Dense, reason: Reason, operands: list[Reason]) -> None:
    """Each at the start of its sample, or as near to that as the window reaches.

    What changes within a stretch has its value at the end of that.
    """
    operator, now = reason.formula.operator, reason.moment or 0.0
    for each in operands:
        each.moment = reason.moment
        if not isinstance(operator, Temporal):
            continue
        each.moment = float(clock.breakpoints[(each.sample + _is_continuous(run, each)) // 2])
        near, far = (0.0, math.inf) if operator.one_sample else run.interval(reason.formula)
        near = 0.0 if each.is_lead_in else near
        first, last = (now - far, now - near) if operator.past else (now + near, now + far)
        each.moment = min(max(each.moment, first), last, float(clock.breakpoints[-1]))


def _is_continuous(run: Run, reason: Reason) -> bool:
    program = run.evaluation.program
    return program.steps[program.places[reason.formula.key]].is_continuous


def _operands(run: Run, reason: Reason) -> list[Reason]:
    view, operator = run.view(reason.formula, reason.sample), reason.formula.operator
    reason.value = view.value
    match operator:
        case Comparison():
            reason.is_atom = True
            reason.remark(samples_read(run, reason.formula, reason.sample))
            if reason.sample % 2 and _is_continuous(run, reason):
                reason.remark("just before then")
            if math.isnan(view.value):
                reason.blame(undefined_in(run, reason.formula, reason.sample))
            return []
        case Connective(of_verdicts=True):
            return _certain(run, reason)
        case Connective():
            return _logical(run, reason, view) if operator.slopes else []
        case Junction():
            if reason.sample == 0 and view.value >= 0 and _has_an_edge(reason.formula):
                reason.remark(FIRST_EDGE)
            return _logical(run, reason, view)
        case Temporal():
            return (_selected if operator.selects else _folded)(run, reason, view, operator)
        case _:
            assert_never(operator)


def _has_an_edge(junction: Formula) -> bool:
    """A `rise` is an `and`, and so is merged into one around it."""
    return any(
        map(is_edge, walk(junction, lambda f: f.written_operands if f.operator is AND else ()))
    )


def _certain(run: Run, reason: Reason) -> list[Reason]:
    """No margin decides a verdict, but a missing sample does."""
    (operand,), is_unknown = reason.formula.operands, math.isnan(reason.value)
    reason.is_atom = not is_unknown
    if isinstance(operand.operator, Comparison) and not is_unknown:
        reason.remark(samples_read(run.within(operand, reason.sample), operand, reason.sample))
        return []
    return [Reason(operand, reason.sample, decides=is_unknown)]


def _logical(run: Run, reason: Reason, view: View) -> list[Reason]:
    operands, slopes, sample = subformulas(reason.formula), slopes_of(reason.formula), reason.sample
    values = np.array([values_on(chunk, view.window)[0] for chunk in view.operands], float)
    if view.value == 0:
        for at in np.flatnonzero(values == 0):
            below = run.below(reason.formula, slopes[at])
            values[at] = _untied(below, operands[at], values[at : at + 1], view.window)[0]
    values *= np.array(slopes)
    target = _target(run, reason)
    deciding = _first_equal(values, target) or 0
    if run.blames_responses and reason.formula.operator is IMPLIES and values[-1] == target:
        deciding = 1
    with np.errstate(invalid="ignore"):
        nearest = np.argsort(np.abs(values - target), kind="stable")
    others = [int(at) for at in nearest[:_MOST_OPERANDS] if at != deciding][: _MOST_OPERANDS - 1]
    shown = sorted([deciding, *others])
    return [Reason(operands[at], sample, at == deciding, slopes[at]) for at in shown]


def _selected(run: Run, reason: Reason, view: View, operator: Temporal) -> list[Reason]:
    """The sample that counts is the first at which the last operand is as good as the result.

    A lead-in only gets worse, so no later sample could do better.
    """
    if not view.window and not view.padded:
        reason.remark("its window is empty")
        return []
    operands, samples, target = (
        reason.formula.operands,
        _candidates(run, view),
        _target(run, reason),
    )
    better = operator.widening if isinstance(operator.widening, int) else 0
    last = _read(run, reason, view, -1, samples)
    if better and not math.isnan(target):
        at = _first(better * last >= better * target)
    else:
        at = _first_equal(last, target)
    last_decides = at is not None and _first_equal(last[at : at + 1], target) is not None

    below, first_decides = [], False
    way = samples if operator.lead_in is None else _lead_in(run, reason, view, operator, at)
    if len(operands) > 1 and way:
        first = _read(run, reason, view, 0, way)
        deciding = None if last_decides else _first_equal(first, target)
        first_decides = deciding is not None
        shown = int(np.argmin((better or 1) * first)) if deciding is None else deciding
        slope = operator.slopes[0]
        below.append(Reason(operands[0], way[shown], first_decides, slope, is_lead_in=True))
    if at is not None:
        below.append(Reason(operands[-1], samples[at], last_decides, operator.slopes[-1]))
    _note_padding(run, reason, view, not first_decides and not (last_decides and view.window))
    return below


def _lead_in(run: Run, reason: Reason, view: View, operator: Temporal, at: int | None) -> range:
    """The samples of the first operand that are read on the way to entry `at` of the window."""
    if at is not None and view.window:
        last = view.window[at]
        # The way to any moment of a stretch but the present passes through that stretch.
        is_stretch = isinstance(run.context.clock, Dense) and last % 2 == 1
        passes = is_stretch and (last != reason.sample or run.interval(reason.formula)[0] > 0)
        is_read = passes or not operator.exclusive
    else:
        last, is_read = run.context.length - 1 if view.padded else view.window[-1], True
    first, stop = on_the_way(reason.sample, last + is_read, last + 1 - is_read, operator.past)
    return range(first, stop)[:: -1 if operator.past else 1]


def _folded(run: Run, reason: Reason, view: View, operator: Temporal) -> list[Reason]:
    """No one sample decides, unless it is NaN. Of a sum, the largest term is shown."""
    node, samples = reason.formula, _candidates(run, view)
    reason.is_atom = True
    noun = "sum" if operator.widening == "adds" else operator.word
    reason.remark(f"the {noun} over {counted(len(view.window), 'sample')}")
    _note_padding(run, reason, view, decides=False)
    for operand, own, terms in zip(node.operands, view.operands, view.terms, strict=True):
        at = _first(np.isnan(values_on(terms, samples))) if math.isnan(view.value) else None
        if at is None:
            continue
        reason.is_atom = not np.isnan(values_on(own, samples)[at])
        if reason.is_atom:
            reason.sample = samples[at]
            _blame_the_weight(run, reason)
        return [Reason(operand, samples[at], not reason.is_atom)]
    if operator.widening != "adds" or not samples:
        return []
    sizes = np.abs(values_on(view.terms[0], samples))
    if math.isnan(view.value) and np.isinf(sizes).any():
        reason.blame("it adds inf and -inf; keep its terms finite with min and max")
    return [Reason(node.operands[0], samples[np.argmax(sizes)], note="the largest term")]


def _blame_the_weight(run: Run, reason: Reason) -> None:
    weight = reason.formula.weight
    assert weight is not None
    if not np.isnan(run.values_within(weight, reason.sample)[weight.key]).any():
        reason.blame("its term is 0 times inf; keep both factors finite with min and max")
    elif cause := undefined_in(run, weight, reason.sample):
        reason.blame(cause)
    else:
        reason.remark("its weight is missing here")


def _candidates(run: Run, view: View) -> range:
    """The samples of a window. Wholly past the end, `"last"` repeats the last one."""
    if not view.window and view.padded and run.context.padding == "last":
        return range(run.context.length - 1, run.context.length)
    return view.window


def _note_padding(run: Run, reason: Reason, view: View, decides: bool) -> None:
    if view.padded:
        padding = run.context.padding
        source = digits(padding) if isinstance(padding, float) else "the last sample"
        reason.remark(f"{'decided by padding' if decides else 'padded'} with {source}")


def _read(run: Run, reason: Reason, view: View, operand: int, samples: range) -> HostArray:
    """An operand's values, negated if the operator falls as they rise."""
    values, node = values_on(view.operands[operand], samples), reason.formula
    slope = node.operator.slopes[operand]
    if view.value == 0 and samples:
        values = _untied(run.below(node, slope), node.operands[operand], values, samples)
    return -values if slope == -1 else values


def _target(run: Run, reason: Reason) -> float:
    if reason.value != 0:
        return reason.value
    return float(
        _untied(run, reason.formula, np.zeros(1), range(reason.sample, reason.sample + 1))[0]
    )


def _untied(run: Run, node: Formula, values: HostArray, samples: range) -> HostArray:
    """Zeros moved to the side of their verdict: at 0, `x > 0` is to blame and `x >= 0` is not."""
    verdicts = run.verdicts(node, samples[:: samples.step])[:: samples.step]
    return np.where(values == 0, np.sign(verdicts, dtype=float) * sys.float_info.min, values)


def _first_equal(values: HostArray, target: float) -> int | None:
    return _first(np.isnan(values) if math.isnan(target) else values == target)


def _first(found: HostArray) -> int | None:
    return int(np.argmax(found)) if found.any() else None
