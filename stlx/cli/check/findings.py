"""What checking one requirement on one log finds, as text and as JSON."""

import math
from typing import Any

import numpy as np

from stlx.explaining.first_rows import cut_short
from stlx.explaining.padding import leans_on_padding
from stlx.explaining.reasons import FIRST_EDGE, reasons
from stlx.explaining.run import Run
from stlx.explaining.vacuity import unmet_condition
from stlx.explaining.verdicts import failures, stretches, verdict
from stlx.explaining.wording import counted, digits, operator_of, shortened, text_of
from stlx.semantics.records import Temporal

_MOST_PRINTED = 5
_MOST_IN_JSON = 1000
_MOST_WINDOWS = 3
_VERDICTS = {True: "holds", False: "violated", None: "unknown"}
STATUS = {"holds": 0, "violated": 1, "unknown": 2, "error": 2}

Record = dict[str, Any]


def record(requirement: str, log: str, group: str | None) -> Record:
    """An object of the JSON list. Each has all the keys, whatever went wrong."""
    return {
        "requirement": requirement,
        "log": log,
        "group": group,
        "verdict": "error",
        "satisfied": None,
        "robustness": None,
        "predicate": None,
        "index": None,
        "time": None,
        "window_start": None,
        "violations": [],
        "violation_count": 0,
        "leans_on_padding": False,
        "first_row_only": False,
        "vacuous": False,
        "dense": None,
        "start": None,
        "end": None,
        "time_column": None,
        "plot": None,
        "trace": None,
        "error": None,
        "notes": [],
    }


class Finding:
    def __init__(
        self, run: Run, doubts: list[str], skipped: int = 0, is_held: bool = False
    ) -> None:
        """`skipped` rows come before the run's first. `is_held` if empty cells were filled."""
        self._timeline, self._label, self.doubts = run.timeline, run.timeline.label, doubts
        self._inputs, self._skipped, self._is_held = run.inputs, skipped, is_held
        self._context = run.context
        path = reasons(run, asides=0).path()
        self._robustness = path[0].value
        self._cause = path[-1]
        self.doubts += [FIRST_EDGE] * any(FIRST_EDGE in each.note for each in path)
        self.holds = verdict(run, self._robustness)
        self.verdict = _VERDICTS[self.holds]
        violated = np.zeros(0, bool) if self.holds else failures(run).violated
        self._stretches = stretches(violated)
        self.doubts += cut_short(run, path) if self.holds is False else []
        self._leans = self.holds is not None and leans_on_padding(run, self.holds, violated)
        reads_on = run.evaluation.program.may_read_later_samples
        self._first_row_only = run.context.length > 1 and not reads_on
        self._unmet = unmet_condition(run) if self.holds else None
        # The outermost window opens at the first row, which tells nothing.
        self._windows = [each for each in path if each.formula.interval is not None][1:]

    def fields(self) -> Record:
        label = self._label
        fields = {
            "verdict": self.verdict,
            "satisfied": bool(self.holds),
            "robustness": json_number(self._robustness),
            "window_start": label(*self._windows[0].when) if self._windows else None,
            "violations": [
                dict(zip(("start", "end", "rows"), self._timeline.stretch(*ends), strict=True))
                for ends in self._stretches[:_MOST_IN_JSON].tolist()
            ],
            "violation_count": len(self._stretches),
            "leans_on_padding": self._leans,
            "first_row_only": self._first_row_only,
            "vacuous": self._unmet is not None,
            "dense": self._inputs.is_dense,
            "start": label(0),
            "end": label(self._context.length - 1),
            "notes": self._notes(),
        }
        if self._cause.is_atom:
            fields["predicate"] = text_of(self._cause.formula, 2000)
            fields["index"] = self._timeline.index(*self._cause.when) + self._skipped
            fields["time"] = label(*self._cause.when)
        return fields

    def lines(self, requirement: str) -> list[str]:
        word = self.verdict if self.holds else self.verdict.upper()
        head = f"{word:<9} {shortened(requirement, 200)}"
        cause = f"{text_of(self._cause.formula)} at {self._label(*self._cause.when)}"
        note = f" ({self._cause.note})" if self._cause.note else ""
        details = [f"robustness {digits(self._robustness)}, decided by {cause}{note}"]
        for each in self._windows[:_MOST_WINDOWS]:
            is_past = isinstance(each.formula.operator, Temporal) and each.formula.operator.past
            start = f"{'back ' * is_past}from {self._label(*each.when)}"
            details.append(f"in the window of {operator_of(each.formula)} {start}")
        details += self._violations() + [f"note: {note}" for note in self._notes()]
        return [head, *[" " * 10 + line for line in details]]

    def _violations(self) -> list[str]:
        lines, noun = [], "row" if self._inputs.own is None else "sample"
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
        notes = []
        if self.holds is None and not (self._cause.undefined or self._is_held):
            notes.append("a missing value was read; --hold fills an empty cell from the one above")
        if self._unmet is not None:
            notes.append(
                f"the condition {text_of(self._unmet)} never arose, so this holds vacuously"
            )
        if self._leans:
            truncates = self._context.padding is None
            how = "windows cut short, not padding, at" if truncates else "padding past"
            end = self._label(self._context.length - 1)
            notes.append(f"the verdict leans on {how} the log's end ({end}); more rows may turn it")
        if self._first_row_only:
            notes.append(
                "with no temporal operator this looked at the first row only; "
                "for every row write always (...)"
            )
        return notes + self.doubts


def json_number(value: float) -> float | str | None:
    if math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return None if math.isnan(value) else float(value) + 0.0
