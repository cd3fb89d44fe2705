"""What `check` returns."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from stlx.checking import summary
from stlx.checking.inputs import GivenLog, about_skipped
from stlx.checking.junit import junit_file
from stlx.checking.log_check import LogCheck
from stlx.checking.options import as_path
from stlx.checking.outputs import Destinations, save
from stlx.checking.page.figures import room_for_a_log
from stlx.checking.page.page import page_file, require_libraries
from stlx.checking.results import INDENT, STATUS, CheckResult, Section
from stlx.errors import missing_extra
from stlx.explaining.wording import counted, printable
from stlx.storage import Storable

if TYPE_CHECKING:
    import pandas as pd


@dataclass(repr=False, eq=False)
class Report(Storable, kind="Report"):
    """The verdict of each requirement on each log. It is true only if all of them hold.

    Its `str` is what the command prints, and its `repr` has just the results that do not hold. So
    `assert report, report` makes a good test.

    >>> report = stlx.check("examples/drive.stl", "examples/drive.csv")
    >>> bool(report), [result.verdict for result in report.results]
    (False, ['holds', 'violated'])
    """

    _sections: list[Section]
    _formulas: dict[str, str]
    """The text of each requirement."""
    _skipped: list[str]
    _is_a_summary: bool
    _files: list[str]
    """The whole paths of the inputs, which are never overwritten."""
    _unplotted: list[tuple[int, int, list[str], bool]]
    """For each log that has no plots yet: its sections, from and to, its paths and if joined."""
    _check: LogCheck | None
    """What reads those again."""

    @property
    def results(self) -> list[CheckResult]:
        """One for each requirement on each log, with the keys of the JSON as attributes.

        An infinite number is a float, and `null` is None.

        >>> stlx.check("always x < 5", {"x": [1, 7]}).results[0].robustness
        -2.0
        """
        return [case.result for section in self._sections for case in section.cases]

    def __bool__(self) -> bool:
        return all(self.results)

    def __str__(self) -> str:
        lines = [about_skipped(self._skipped)] if self._skipped and not self._is_a_summary else []
        for section in self._sections:
            lines += [] if self._is_a_summary else section.lines
            lines += [f"error: {line}" for text in section.errors for line in text.split("\n")]
        return "\n".join(map(printable, lines + self._ending()))

    def _ending(self) -> list[str]:
        if self._is_a_summary:
            return summary.as_text(self._sections)
        if len(self._sections) == 1:
            return []
        return [self._tally(), *summary.as_text(self._sections)]

    def _tally(self) -> str:
        verdicts = [each.verdict for each in self.results]
        tally = ", ".join(f"{word} {verdicts.count(word):,}" for word in STATUS if word in verdicts)
        return f"{counted(len(verdicts), 'check')}: {tally}"

    def __repr__(self) -> str:
        """Only what does not hold, since pytest shows just the two ends of a long `repr`."""
        lines = []
        for section in self._sections:
            for case in section.cases:
                head, *details = case.lines
                details += [INDENT + line for line in (case.result.error or "").splitlines()]
                lines += [] if case.result else [f"{head} on {section.title}", *details]
        return "\n".join(map(printable, [*lines, self._tally()]))

    def to_frame(self) -> "pd.DataFrame":
        """The results as a pandas frame, with a row for each.

        >>> stlx.check("examples/drive.stl", "examples/drive.csv").to_frame()["verdict"].tolist()
        ['holds', 'violated']
        """
        try:
            import pandas as pd
        except ImportError as error:
            raise missing_extra("Report.to_frame", "cli") from error
        numbers = dict.fromkeys(["robustness", "low", "high", "margin"], float)
        return pd.DataFrame(map(vars, self.results)).astype(numbers)

    def write_junit(self, path: str | os.PathLike[str]) -> None:
        """Save JUnit XML: a suite for each log, and a case for each requirement."""
        save(self._approved("write_junit", path), junit_file(self._sections))

    def write_html(self, path: str | os.PathLike[str]) -> None:
        """Save one page with the summary, a grid of all results, and their reasons and plots.

        Files are read again for their plots. Passing `html=` to `check` spares that. Needs the
        `report` extra.
        """
        target = self._approved("write_html", path)
        require_libraries()
        self._plot()
        save(target, page_file(self._sections, self._formulas, self._skipped))

    def _approved(self, method: str, path: Any) -> str:
        Destinations(self._files).reserve(method, target := as_path(path, method))
        return target

    def _plot(self) -> None:
        """A plot of a log that has changed would not show what was found, and so is left out."""
        for start, stop, paths, is_joined in self._unplotted:
            assert self._check is not None
            room = room_for_a_log(len(self._sections)) * (stop - start)
            check = replace(self._check, figure_bytes=room, picture_format="", with_trace=False)
            again = check(GivenLog(" + ".join(paths), paths, is_joined))
            for section, twin in zip(self._sections[start:stop], again, strict=False):
                for case, other in zip(section.cases, twin.cases, strict=True):
                    is_same = case.lines[: len(other.lines)] == other.lines
                    case.figure = other.figure * (is_same and section.heading == twin.heading)
        self._unplotted, self._check = [], None
