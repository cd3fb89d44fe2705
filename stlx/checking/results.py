"""What a check has found, as plain data: for one requirement on one log, and for the whole log."""

import math
from dataclasses import dataclass, field
from typing import Any

from stlx.storage import Storable

STATUS = {"holds": 0, "violated": 1, "unknown": 2, "error": 2}
"""The exit status for each verdict."""
INDENT = " " * 10

LowAndHigh = tuple[float, float]


@dataclass
class CheckResult(Storable, kind="check result"):
    """Its attributes are the keys of an object of the JSON list."""

    requirement: str
    log: str
    group: str | None
    verdict: str = "error"
    satisfied: bool | None = None
    robustness: float | None = None
    low: float | None = None
    high: float | None = None
    margin: float | None = None
    predicate: str | None = None
    index: int | None = None
    time: str | None = None
    window_start: str | None = None
    violations: list[dict[str, Any]] = field(default_factory=list)
    violation_count: int = 0
    leans_on_padding: bool = False
    first_row_only: bool = False
    vacuous: bool = False
    dense: bool | None = None
    start: str | None = None
    end: str | None = None
    time_column: str | None = None
    plot: str | None = None
    trace: str | None = None
    error: str | None = None
    notes: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.verdict == "holds" and self.error is None


def as_json(result: CheckResult) -> dict[str, Any]:
    return {key: json_number(x) if type(x) is float else x for key, x in vars(result).items()}


def json_number(value: float) -> float | str | None:
    if math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return None if math.isnan(value) else float(value) + 0.0


@dataclass
class Case(Storable, kind="check case"):
    """One requirement on one log."""

    result: CheckResult
    lines: list[str]
    """Its part of the text."""
    log_notes: list[str] = field(default_factory=list)
    """What the text says only once, for all requirements."""
    margin: LowAndHigh | None = None
    """The bounds of the margin, if the verdict is sure."""
    seconds: float = 0.0
    picture: bytes = b""
    """The file for `plot`, until it is written."""
    figure: str = ""
    """Its plot on the HTML page, packed."""

    @property
    def outcome(self) -> str:
        """The verdict, but "vacuous" for one that holds only so."""
        return "vacuous" if self.result.vacuous else self.result.verdict

    @property
    def sure_margin(self) -> float | None:
        """The bound that lies nearest to the other verdict."""
        return None if self.margin is None else self.margin[self.result.verdict == "violated"]

    @property
    def reasons(self) -> list[str]:
        """Its lines, for a reader who does not see those of the log."""
        return [*self.lines, *[f"{INDENT}note: {note}" for note in self.log_notes]]


@dataclass
class Section(Storable, kind="check section"):
    """Every requirement on one log, or on one group of it."""

    cases: list[Case]
    heading: list[str] = field(default_factory=list)
    """Empty if the log could not be read."""
    ending: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """The reader's."""
    doubts: list[str] = field(default_factory=list)
    """The library's warnings that belong to no one requirement."""
    table: bytes = b""
    """The file for `trace`, until it is written."""

    @property
    def group(self) -> str | None:
        return self.cases[0].result.group

    @property
    def title(self) -> str:
        log = self.cases[0].result.log
        return log if self.group is None else f"{log} [{self.group}]"

    @property
    def lines(self) -> list[str]:
        own = [line for case in self.cases for line in case.lines]
        return [*self.heading, *own, *self.ending] if self.heading else []

    def fail(self, cases: list[Case], message: str) -> None:
        self.errors += [message] * (message not in self.errors)
        for case in cases:
            case.result.error = message
