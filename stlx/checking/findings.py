"""What checking one requirement on one log finds, as text and as the fields of a result."""

import math
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from stlx.checking.results import INDENT, LowAndHigh
from stlx.errors import FormulaError
from stlx.explaining.first_rows import cut_short
from stlx.explaining.margin import with_sure_guards
from stlx.explaining.padding import leans_on_padding
from stlx.explaining.reasons import FIRST_EDGE, Reason, reasons
from stlx.explaining.run import Run
from stlx.explaining.vacuity import unmet_condition
from stlx.explaining.verdicts import failures, judged, stretches
from stlx.explaining.wording import between, counted, operator_of, shortened, text_of
from stlx.semantics.operators import IMPLIES
from stlx.semantics.records import Temporal

_MOST_PRINTED = 5
_MOST_IN_JSON = 1000
_MOST_WINDOWS = 3
_VERDICTS = {True: "holds", False: "violated", None: "unknown"}


class Finding:
    def __init__(
        self, run: Run, doubts: list[str], skipped: int = 0, is_held: bool = False
    ) -> None:
        """`skipped` rows come before the run's first. `is_held` if empty cells were filled."""
        self.run, self.doubts, self.skipped, self._is_held = run, doubts, skipped, is_held
        self._timeline, self._label = run.timeline, run.timeline.label
        self.holds, self.bounds, run = judged(run)
        self.verdict = _VERDICTS[self.holds]
        self.reads_a_nan = run.side is not None
        path = reasons(run, asides=0).path()
        self._cause = path[-1]
        self.doubts += [FIRST_EDGE] * any(FIRST_EDGE in each.note for each in path)
        violated = np.zeros(0, bool) if self.holds else failures(run).violated
        self._stretches = stretches(violated)
        self.first_violation = int(violated.argmax()) if violated.size else 0
        self.doubts += cut_short(run, path) if self.holds is False else []
        self._leans = self.holds is not None and leans_on_padding(run, self.holds, violated)
        reads_on = run.evaluation.program.may_read_later_samples
        self._first_row_only = run.context.length > 1 and not reads_on
        self._unmet = unmet_condition(run) if self.holds else None
        # The outermost window opens at the first row, which tells nothing.
        self._windows = [each for each in path if each.formula.interval is not None][1:]
        self.margin: LowAndHigh | None = None
        self._response: Reason | None = None
        """What decides the margin, if that is worth a line."""
        self.margin_run: Run | None = None
        with suppress(FormulaError):  # The guards would pass the limit of depth.
            self._find_the_margin(run, path)

    def _find_the_margin(self, explained: Run, path: list[Reason]) -> None:
        formula = with_sure_guards(self.run.formula)
        if formula is self.run.formula:
            self.margin = self.bounds
            return
        for each in self.run, explained:  # The margin keeps as many values of its own.
            each.forget()
        run = self.run.within(formula, 0)
        run.blames_responses = True
        _, self.margin, run = judged(run)
        is_a_guard = [a.formula.operator is IMPLIES and b.slope == -1 for a, b in pairwise(path)]
        is_news = any(is_a_guard) or self.margin != self.bounds
        if is_news and self.holds is not None and self.margin[0] < math.inf:
            self._response, self.margin_run = reasons(run, asides=0).path()[-1], run.on(None)

    def count_from(self, later: "Finding") -> None:
        """For a violation before `later` starts. What is missing until then is not in doubt."""

        def closed(own: LowAndHigh, others: LowAndHigh) -> LowAndHigh:
            return min(own[1], others[0]), min(own[1], others[1])

        self.bounds = closed(self.bounds, later.bounds)
        self.margin = self.margin and later.margin and closed(self.margin, later.margin)

    def fields(self, with_violations: bool = True) -> dict[str, Any]:
        label, ends = self._label, self._stretches[: _MOST_IN_JSON * with_violations].tolist()
        fields = {
            "verdict": self.verdict,
            "satisfied": bool(self.holds),
            "robustness": _where_they_meet(self.bounds),
            "low": self.bounds[0] + 0.0,
            "high": self.bounds[1] + 0.0,
            "margin": self.margin and _where_they_meet(self.margin),
            "window_start": label(*self._windows[0].when) if self._windows else None,
            "violations": [
                dict(zip(("start", "end", "rows"), self._timeline.stretch(*each), strict=True))
                for each in ends
            ],
            "violation_count": len(self._stretches),
            "leans_on_padding": self._leans,
            "first_row_only": self._first_row_only,
            "vacuous": self._unmet is not None,
            "dense": self.run.inputs.is_dense,
            "start": label(0),
            "end": label(self.run.context.length - 1),
            "notes": self._notes(),
        }
        if self._cause.is_atom:
            fields["predicate"] = text_of(self._cause.formula, 2000)
            fields["index"] = self._timeline.index(*self._cause.when) + self.skipped
            fields["time"] = label(*self._cause.when)
        return fields

    def lines(self, requirement: str) -> list[str]:
        word = self.verdict if self.holds else self.verdict.upper()
        head = f"{word:<9} {shortened(requirement, 200)}"
        details = [self._decided("robustness", self.bounds, self._cause)]
        for each in self._windows[:_MOST_WINDOWS]:
            is_past = isinstance(each.formula.operator, Temporal) and each.formula.operator.past
            start = f"{'back ' * is_past}from {self._label(*each.when)}"
            details.append(f"in the window of {operator_of(each.formula)} {start}")
        if self._response and self.margin:
            details.append(self._decided("margin", self.margin, self._response))
        details += self._violations() + [f"note: {note}" for note in self._notes()]
        return [head, *[INDENT + line for line in details]]

    def _decided(self, what: str, bounds: LowAndHigh, cause: Reason) -> str:
        place = f"{text_of(cause.formula)} at {self._label(*cause.when)}"
        note = f" ({cause.note})" if cause.note else ""
        return f"{what} {between(*bounds)}, decided by {place}{note}"

    def _violations(self) -> list[str]:
        lines, noun = [], "row" if self.run.inputs.own is None else "sample"
        for first, last in self._stretches[:_MOST_PRINTED].tolist():
            start, end, rows = self._timeline.stretch(first, last)
            span = f"from {start} to" if last > first or end != start else "at"
            lines.append(f"violated {span} {end} ({counted(rows, noun)})")
        if rest := len(self._stretches) - len(lines):
            _, last, _ = self._timeline.stretch(*self._stretches[-1].tolist())
            noun = "stretches" if rest > 1 else "stretch"
            lines.append(f"and in {rest:,} more {noun}, to {last}")
        return lines

    def _notes(self) -> list[str]:
        notes, context = [], self.run.context
        if self.holds is None and not (self._cause.undefined or self._is_held):
            notes.append("a missing value was read; --hold fills an empty cell from the one above")
        if self.holds is not None and self.bounds[0] < self.bounds[1]:
            notes.append("a NaN was read, but no value in its place could turn the verdict")
        if self._unmet is not None:
            notes.append(
                f"the condition {text_of(self._unmet)} never arose, so this holds vacuously"
            )
        if self._leans:
            truncates = context.padding is None
            how = "windows cut short, not padding, at" if truncates else "padding past"
            end = self._label(context.length - 1)
            notes.append(f"the verdict leans on {how} the log's end ({end}); more rows may turn it")
        if self._first_row_only:
            notes.append(
                "with no temporal operator this looked at the first row only; "
                "for every row write always (...)"
            )
        return notes + self.doubts


def _where_they_meet(bounds: LowAndHigh) -> float | None:
    return bounds[0] + 0.0 if bounds[0] == bounds[1] else None
