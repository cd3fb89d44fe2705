"""Every requirement on one log. This is the work that a worker gets, and it writes no file."""

import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Self

from stlx.backend import current_backend, use
from stlx.checking import headings
from stlx.checking.findings import Finding
from stlx.checking.gaps import Gaps
from stlx.checking.in_memory import as_logs
from stlx.checking.inputs import GivenLog
from stlx.checking.options import for_the_shell
from stlx.checking.outputs import figure_file, table_file
from stlx.checking.page.figures import packed_figure
from stlx.checking.requirement_check import RequirementCheck
from stlx.checking.results import INDENT, Case, CheckResult, Section
from stlx.checking.traces import Traces
from stlx.errors import collecting_warnings, reason_of
from stlx.explaining.wording import shortened
from stlx.logs.log import Log
from stlx.logs.options import ReadOptions
from stlx.logs.reader import read
from stlx.plots.panels import Picture
from stlx.plots.plot import figure_of
from stlx.storage import Storable
from stlx.syntax.formulas import Formula
from stlx.syntax.node import noted, walk


@dataclass
class LogCheck(Storable, kind="check of a log"):
    requirements: dict[str, Formula]
    settings: dict[str, Any]
    """The options of an evaluation."""
    reading: ReadOptions
    times: Any
    """Those of data in memory."""
    backend: str
    folder: str
    """The one from which the paths were given."""
    with_violations: bool = True
    """Whether the results list their stretches, which only JSON and programs read."""
    with_trace: bool = False
    picture_format: str = ""
    figure_bytes: int = 0
    """How much room the plots of one log have on the HTML page. With 0, none is made."""

    def _to_plain(self) -> Any:
        """A formula is stored without what its file called its parts, so that goes beside it."""
        marks = {
            name: (any(node._has_units for node in walk(f)), f._constants, f._names)
            for name, f in self.requirements.items()
        }
        return {**vars(self), "reading": vars(self.reading)}, marks

    @classmethod
    def _from_plain(cls, plain: Any) -> Self:
        fields, marks = plain
        for name, (units, constants, names) in marks.items():
            noted(fields["requirements"][name], units=units, constants=constants, names=names)
        return cls(**{**fields, "reading": ReadOptions(**fields["reading"])})

    def __call__(self, given: GivenLog) -> list[Section]:
        is_chosen = current_backend() == self.backend
        with nullcontext() if is_chosen else use(self.backend):
            return list(self.sections(given))

    def failed(self, given: GivenLog, reason: str) -> Section:
        section = self._section(given, None)
        section.fail(section.cases, self._placed(given, reason))
        return section

    def sections(
        self, given: GivenLog, reading: AbstractContextManager[Any] | None = None
    ) -> Iterator[Section]:
        """One for each group. The log is read within `reading`."""
        logs, section = {}, self._section(given, None)
        with self._carrying_on(given, section, section.cases), reading or nullcontext():
            logs = self._read(given)
        if not logs:
            yield section
        said, doubts = set[str](), section.doubts
        for group, log in logs.items():
            section = self._section(given, group)
            section.doubts, doubts = doubts, []  # Those of the read go with the first group.
            warnings = list(map(self._as_given, log._contents.warnings))
            section.warnings += [text for text in dict.fromkeys(warnings) if text not in said]
            said.update(warnings)
            with self._carrying_on(given, section, section.cases):
                self._check(given, section, log, self.figure_bytes // len(logs))
            yield section

    def _read(self, given: GivenLog) -> dict[str | None, Log]:
        if not given.paths:
            return as_logs(given.name, given.data, self.times, self.reading)
        if self._is_elsewhere():
            given = given._replace(paths=[os.path.join(self.folder, x) for x in given.paths])
        return read(given.path, self.reading)

    def _is_elsewhere(self) -> bool:
        """A worker has a working folder of its own, and so reads whole paths."""
        return self.folder not in ("", working_folder())

    def _as_given(self, text: str) -> str:
        return text.replace(os.path.join(self.folder, ""), "") if self._is_elsewhere() else text

    def _placed(self, given: GivenLog, message: str) -> str:
        message = for_the_shell(self._as_given(message))
        is_placed = any(name in message for name in given.paths) or message.startswith(given.name)
        return message if is_placed else f"{given.name}: {message}"

    def _section(self, given: GivenLog, group: str | None) -> Section:
        return Section(
            [
                Case(CheckResult(name, given.name, group), [f"{'ERROR':<9} {shortened(name, 200)}"])
                for name in self.requirements
            ]
        )

    @contextmanager
    def _carrying_on(self, given: GivenLog, section: Section, cases: list[Case]) -> Iterator[None]:
        """An error is that of these cases, and stops no other."""
        try:
            with collecting_warnings(lambda text: section.doubts.append(self._as_given(text))):
                yield
        except Exception as error:
            section.fail(cases, self._placed(given, reason_of(error)))

    def _check(self, given: GivenLog, section: Section, log: Log, room: int) -> None:
        dt, signals, group = self.settings["dt"], self.reading.signals or (), section.group
        notes = {
            name: list(map(self._as_given, headings.notes_on(log, [*formula.signals])))
            for name, formula in self.requirements.items()
        }
        shared = dict.fromkeys(note for each in notes.values() for note in each)
        section.heading += [headings.heading(given.name, self.reading.by, group, log, dt)]
        section.heading += [INDENT + line for line in headings.own_clocks(log, signals)]
        section.heading += [f"{INDENT}note: {note}" for note in shared]
        traces, gaps = Traces(log, dt), Gaps(log, signals, dt)
        for case, (name, formula) in zip(section.cases, self.requirements.items(), strict=True):
            case.result.time_column, start = log.time_column, time.perf_counter()
            with self._carrying_on(given, section, [case]):
                checked = RequirementCheck(formula, log, self.settings)
                finding = checked.finding(gaps)
                case.result = replace(case.result, **finding.fields(self.with_violations))
                case.lines = finding.lines(name)
                case.margin = None if finding.holds is None else finding.margin
                if self.with_trace:
                    traces.add(name, checked)
                    case.result.trace = ""  # Whoever writes the file names it.
                self._draw(given, case, finding, room // len(section.cases))
            case.log_notes = [*notes[name], *map(self._as_given, log._contents.warnings)]
            case.result.notes += case.log_notes
            case.seconds = time.perf_counter() - start
        if columns := traces.columns():
            section.table = table_file(columns)

    def _draw(self, given: GivenLog, case: Case, finding: Finding, room: int) -> None:
        result = case.result
        if self.figure_bytes:  # The page goes by margins.
            case.figure = packed_figure(Picture(finding.margin_run or finding.run), room)
        if self.picture_format:
            title = f"{shortened(result.requirement, 60)} on {given.short_name}"
            title += "" if result.group is None else f", {self.reading.by} = {result.group}"
            figure = figure_of(Picture(finding.run, finding.bounds), shown=False, name=title)
            case.picture = figure_file(figure, self.picture_format)


def working_folder() -> str:
    """Empty if it has been removed."""
    try:
        return os.getcwd()
    except OSError:
        return ""
