"""A row for each requirement: on how many logs it holds or fails, and where it comes off worst."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from stlx.checking.results import Section
from stlx.explaining.wording import between, printable, shortened

OUTCOMES = ("holds", "vacuous", "violated", "unknown", "error")
_WIDEST_NAME = 60


class SummaryRow(NamedTuple):
    requirement: str
    counts: list[int]
    """For each of the `OUTCOMES`."""
    margin: str
    """The worst. It is empty if no log has a sure verdict, or if each holds vacuously."""
    place: int | None
    """That of the section which has it."""


def rows_of(sections: Sequence[Section]) -> list[SummaryRow]:
    rows = []
    for cases in zip(*[section.cases for section in sections], strict=True):
        counts = Counter(case.outcome for case in cases)
        ranked = [
            (case.sure_margin, case.result.verdict == "holds", at)
            for at, case in enumerate(cases)
            if case.sure_margin is not None and case.outcome != "vacuous"
        ]
        place = min(ranked)[-1] if ranked else None
        bounds = None if place is None else cases[place].margin
        margin = between(*bounds) if bounds else ""
        rows.append(
            SummaryRow(cases[0].result.requirement, [counts[x] for x in OUTCOMES], margin, place)
        )
    return rows


def as_text(sections: Sequence[Section]) -> list[str]:
    table = [["requirement", *OUTCOMES, "worst margin", "in"]]
    for row in rows_of(sections):
        log = "" if row.place is None else printable(sections[row.place].title)
        counts = [f"{count:,}" for count in row.counts]
        table.append([shortened(row.requirement, _WIDEST_NAME), *counts, row.margin, log])
    first, *widths, _ = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths), log]).rstrip()
        for name, *cells, log in table
    ]
