"""From a formula down to the sample that decides it.

An exact max or min is one of its entries. So no operator is worked out again here: the entry that
decides is the one that equals the result.
"""

import math
import sys
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from stlx.analysis.run import Run, View, values_on
from stlx.analysis.wording import counted, digits, shortened
from stlx.backend import Array
from stlx.syntax import formulas as f

_MOST_ASIDES = 60
"""How many subformulas that do not decide are shown."""
_MOST_OPERANDS = 8
_MOST_SIGNALS = 4


@dataclass
class Reason:
    """A subformula at the sample that matters to its parent."""

    formula: f.Formula
    row: int
    decides: bool = False
    """Whether its parent's value is its own, or the negative of it."""
    value: float = math.nan
    note: str = ""
    below: list["Reason"] = field(default_factory=list)
    hidden: int = 0
    """How many more operands it has."""
    is_atom: bool = False
    """Whether its value comes straight from the data."""

    def path(self) -> list["Reason"]:
        """Itself, the operand that decides it, and so on down."""
        path = [self]
        while deciding := [each for each in path[-1].below if each.decides]:
            path += deciding
        return path

    def remark(self, note: str) -> None:
        self.note = f"{self.note}; {note}" if self.note else note


def reasons(run: Run, asides: int = _MOST_ASIDES) -> Reason:
    """The whole deciding path, and up to `asides` other subformulas, those near the top first."""
    root = Reason(run.formula, 0, decides=True)
    waiting = deque([(root, True)])
    while waiting:
        reason, on_path = waiting.popleft()
        operands = _operands(run, reason)
        for each in operands:
            continues = on_path and each.decides
            if continues or asides > 0:
                asides -= not continues
                reason.below.append(each)
                waiting.append((each, continues))
        is_junction = isinstance(reason.formula, f.Junction)
        count = len(f.subformulas(reason.formula) if is_junction else operands)
        reason.hidden = count - len(reason.below)
    return root


def _operands(run: Run, reason: Reason) -> list[Reason]:
    view = run.view(reason.formula, reason.row)
    reason.value = view.value
    match reason.formula:
        case f.Truth():
            return []
        case f.Predicate():
            reason.is_atom = True
            reason.remark(_samples(run, reason.formula, reason.row))
            return []
        case f.Not() | f.Implies() | f.Junction():
            return _logical(run, reason, view)
        case f.Integral():
            return _summed(run, reason, view)
    if not view.window and not view.padded:
        reason.remark("its window is empty")
        return []
    if isinstance(reason.formula, f.Reach):
        return _reached(run, reason, view)
    return _windowed(run, reason, view)


def _logical(run: Run, reason: Reason, view: View) -> list[Reason]:
    node, row = reason.formula, reason.row
    operands = f.subformulas(node)
    values = np.array([piece.values[row - piece.rows.start] for piece in view.operands], float)
    if view.value == 0:
        for at in np.flatnonzero(values == 0):
            values[at] = _untied(run, operands[at], values[at : at + 1], view.window)[0]
    if isinstance(node, f.Not | f.Implies):
        values[0] = -values[0]
    target = _target(run, reason)
    deciding = _first_equal(values, target) or 0
    with np.errstate(invalid="ignore"):
        nearest = np.argsort(np.abs(values - target), kind="stable")
    others = [int(at) for at in nearest[:_MOST_OPERANDS] if at != deciding][: _MOST_OPERANDS - 1]
    return [Reason(operands[at], row, at == deciding) for at in sorted([deciding, *others])]


def _windowed(run: Run, reason: Reason, view: View) -> list[Reason]:
    (operand,), rows = f.subformulas(reason.formula), _candidates(run, view)
    at = _first_equal(_read(run, reason, view, 0, rows), _target(run, reason))
    _note_padding(run, reason, view, decides=at is None or not view.window)
    return [] if at is None else [Reason(operand, rows[at], True)]


def _reached(run: Run, reason: Reason, view: View) -> list[Reason]:
    """The left side only gets worse, so the best sample is the first whose right side will do."""
    node, rows, target = reason.formula, _candidates(run, view), _target(run, reason)
    assert isinstance(node, f.Reach)
    right = _read(run, reason, view, 1, rows)
    at = _first(np.isnan(right) if math.isnan(target) else right >= target)
    right_decides = at is not None and _first_equal(right[at : at + 1], target) is not None

    way = -1 if isinstance(node, f.Since) else 1
    if at is not None and view.window:
        stop = rows[at] + way * node.inclusive
    else:
        stop = run.scene.length if view.padded else rows[-1] + way
    held = range(reason.row, stop, way)
    left = _read(run, reason, view, 0, held)
    worst = None if right_decides else _first_equal(left, target)

    below = []
    if held:
        row = held[int(np.argmin(left)) if worst is None else worst]
        below.append(Reason(node.left, row, worst is not None))
    if at is not None:
        below.append(Reason(node.right, rows[at], right_decides))
    _note_padding(run, reason, view, worst is None and not (right_decides and view.window))
    return below


def _summed(run: Run, reason: Reason, view: View) -> list[Reason]:
    """No one sample decides a sum, unless it is missing. The largest term is shown."""
    node, rows = reason.formula, _candidates(run, view)
    assert isinstance(node, f.Integral)
    assert view.terms is not None
    reason.is_atom = True
    reason.remark(f"the sum over {counted(len(view.window), 'sample')}")
    _note_padding(run, reason, view, decides=False)
    if not rows:
        return []
    terms = values_on(view.terms, rows)
    at = int(np.argmax(np.abs(terms)))  # The first NaN, if there is one.
    if not np.isnan(terms[at]):
        return [Reason(node.operand, rows[at], note="the largest term")]
    reason.is_atom = not np.isnan(values_on(view.operands[0], rows)[at])
    if reason.is_atom:
        reason.row = rows[at]
        reason.remark("its weight is missing here")
    return [Reason(node.operand, rows[at], not reason.is_atom)]


def _candidates(run: Run, view: View) -> range:
    """The samples of a window. Wholly past the end, `"last"` repeats the last one."""
    if not view.window and view.padded and run.scene.padding == "last":
        return range(run.scene.length - 1, run.scene.length)
    return view.window


def _note_padding(run: Run, reason: Reason, view: View, decides: bool) -> None:
    if view.padded:
        padding = run.scene.padding
        source = digits(padding) if isinstance(padding, float) else "the last sample"
        reason.remark(f"{'decided by padding' if decides else 'padded'} with {source}")


def _read(run: Run, reason: Reason, view: View, operand: int, rows: range) -> Array:
    values = values_on(view.operands[operand], rows)
    if view.value != 0 or not rows:
        return values
    return _untied(run, f.subformulas(reason.formula)[operand], values, rows)


def _target(run: Run, reason: Reason) -> float:
    if reason.value != 0:
        return reason.value
    return float(_untied(run, reason.formula, np.zeros(1), range(reason.row, reason.row + 1))[0])


def _untied(run: Run, node: f.Formula, values: Array, rows: range) -> Array:
    """Zeros moved to the side of their verdict: at 0, `x > 0` is to blame and `x >= 0` is not."""
    verdicts = run.verdicts(node, rows[:: rows.step])[:: rows.step]
    return np.where(values == 0, np.sign(verdicts, dtype=float) * sys.float_info.min, values)


def _first_equal(values: Array, target: float) -> int | None:
    return _first(np.isnan(values) if math.isnan(target) else values == target)


def _first(found: Array) -> int | None:
    return int(np.argmax(found)) if found.any() else None


def _samples(run: Run, predicate: f.Formula, row: int) -> str:
    names, parts = sorted(predicate.signals), []
    samples = {name: run.host(run.task.signals[name])[row] for name in names}
    for name in sorted(names, key=lambda name: not np.isnan(samples[name]).any())[:_MOST_SIGNALS]:
        sample = samples[name]
        text = shortened(", ".join(map(digits, np.ravel(sample)[:20].tolist())), 60)
        text = f"= ({text})" if sample.ndim else "is missing" if np.isnan(sample) else f"= {text}"
        parts.append(f"{shortened(name, 40)} {text}")
    return ", ".join(parts + ["..."] * (len(names) > _MOST_SIGNALS))
