"""`check`: each requirement on each log, and the files that report it."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from typing import Any

from stlx.backend import cluster, current_backend, use
from stlx.checking import workers
from stlx.checking.inputs import GivenLog, find_inputs
from stlx.checking.log_check import LogCheck, working_folder
from stlx.checking.options import reading_options, require_params, split
from stlx.checking.outputs import PICTURES, Destinations, save
from stlx.checking.page.figures import room_for_a_log
from stlx.checking.page.page import require_libraries
from stlx.checking.report import Report
from stlx.checking.requirements import named_formulas
from stlx.checking.results import INDENT, Case, Section
from stlx.errors import SignalError, StlxError, warn
from stlx.explaining.wording import opened_text
from stlx.logs.formats import prepare_for

_LONGEST_TEXT = 2000

AroundARead = Callable[[GivenLog], AbstractContextManager[Any]]


def check(requirements: Any, logs: Any, **options: Any) -> Report:
    """Check each requirement on each log, as the command `stlx check` does.

    A verdict is "holds" or "violated" wherever no missing value could turn it, and otherwise
    "unknown". A log that cannot be read is an "error" in the report, and stops no other.

    Args:
        requirements: A formula, its text, the path of a requirements file, or a dict of formulas.
        logs: A path, a folder, one `data`, or a list of those.
        **options: The command's flags. For the evaluation: `dt`, `params`, `padding`, `dense`,
            `dialect` and `backend`. For reading: those of `read_log`, `by`, `join`, and `times`
            for data in memory. For the work: `jobs`, `scheduler`, or an `executor` of
            `concurrent.futures` or Dask. For the output: `summary`, and the paths `html`,
            `junit`, `plot` and `trace`.

    >>> print(stlx.check("always (armed implies x < 5)", {"armed": [0, 1], "x": [np.nan, 7]}))
    data: 2 rows, taken as 1 apart, over 1
    VIOLATED  always (armed implies x < 5)
              robustness -2, decided by x < 5 at index 1 (x = 7)
              violated at index 1 (1 row)
    """
    campaign = Campaign(requirements, logs, options)
    for sections in campaign.run():
        for section in sections:
            list(map(warn, section.warnings))
    report = campaign.report()
    campaign.write(report)
    return report


class Campaign:
    """The arguments are checked before any log is read."""

    def __init__(self, requirements: Any, logs: Any, keywords: dict[str, Any]) -> None:
        self.options, reading = split(keywords)
        options, formulas = self.options, named_formulas(requirements, self.options.dialect)
        require_params(options.params, formulas.values())
        path = os.fsdecode(requirements) if isinstance(requirements, str | os.PathLike) else ""
        self.logs, self.skipped = find_inputs(logs, options.join, formulas, path)
        files = [file for each in self.logs for file in each.paths]
        if files and options.times is not None:
            raise SignalError("times= is for data in memory. For a file, name a column: time=.")
        self._files = [path] * os.path.exists(path) + files
        self._destinations = Destinations(self._files)
        for name in "trace", "plot", "junit", "html":
            if (target := getattr(options, name)) is not None:
                endings = PICTURES if name == "plot" else ()
                self._destinations.reserve(f"{name}= / --{name}", target, endings)
        if options.html is not None:
            require_libraries()
        self.check = LogCheck(
            formulas,
            {name: getattr(options, name) for name in ("dt", "params", "padding", "dense")},
            reading_options(reading, options.dt, formulas.values()),
            options.times,
            options.backend or current_backend(),
            working_folder(),
            with_trace=options.trace is not None,
            picture_format=os.path.splitext(options.plot or "")[1][1:].lower(),
        )
        # Data in memory may have changed by the time that a page is asked for.
        self._draws_now = options.html is not None or len(files) < len(self.logs)
        self.check.figure_bytes = room_for_a_log(len(self.logs)) * self._draws_now
        self._sections: list[Section] = []
        self._unplotted: list[tuple[int, int, list[str], bool]] = []

    def run(
        self, reading: AroundARead = lambda given: nullcontext()
    ) -> Generator[Iterator[Section], None, None]:
        """The sections of each log in turn. One that this process reads is read in `reading`."""
        with ExitStack() as stack:
            if self.options.backend is not None:
                stack.enter_context(use(self.options.backend))
            found = stack.enter_context(closing(self._checked(stack, reading)))
            for given, sections in zip(self.logs, found, strict=False):
                yield self._kept(given, sections)

    def _checked(self, stack: ExitStack, reading: AroundARead) -> Any:
        check, logs, executor = self.check, self.logs, self.options.executor
        if self.options.scheduler is not None:
            executor = stack.enter_context(cluster(self.options.scheduler))
        if executor is not None:
            return workers.on_an_executor(check, logs, executor)
        jobs = min(self.options.jobs or workers.jobs_that_pay(check, logs), len(logs))
        if jobs > 1 and workers.can_have_processes(check):
            return workers.in_processes(check, logs, jobs)
        list(map(prepare_for, logs[0].paths[:1]))
        return (check.sections(given, reading(given)) for given in logs)

    def _kept(self, given: GivenLog, sections: Iterable[Section]) -> Iterator[Section]:
        start = len(self._sections)
        for section in sections:
            list(map(warn, section.doubts))
            self._write_files(given, section)
            self._sections.append(section)
            yield section
        if not self._draws_now:
            self._unplotted.append((start, len(self._sections), [*given.paths], given.is_joined))

    def _write_files(self, given: GivenLog, section: Section) -> None:
        """Only this process writes, so that the names do not depend on the workers' pace."""
        words = [given.short_name.rsplit(".", 1)[0]] * (len(self.logs) > 1)
        words += [] if section.group is None else [section.group]

        def written(path: Any, words: list[str], content: bytes, cases: list[Case]) -> str | None:
            try:
                save(target := self._destinations.variant(path, words), content)
            except StlxError as error:
                section.fail(cases, f"{given.name}: {error}")
                return None
            return target

        for case in section.cases:
            if case.picture:
                own = words + [case.result.requirement] * (len(section.cases) > 1)
                case.result.plot = written(self.options.plot, own, case.picture, [case])
                case.lines += [f"{INDENT}wrote {case.result.plot}"] * bool(case.result.plot)
                case.picture = b""
        if section.table:
            target = written(self.options.trace, words, section.table, section.cases)
            section.ending += [f"wrote {target}"] * bool(target)
            section.table = b""
            for case in section.cases:
                case.result.trace = None if case.result.trace is None else target

    def report(self) -> Report:
        """That of what `run` has given."""
        formulas = self.check.requirements
        return Report(
            self._sections,
            {name: opened_text(f, _LONGEST_TEXT, f._names) for name, f in formulas.items()},
            self.skipped,
            bool(self.options.summary),
            [os.path.join(self.check.folder, path) for path in self._files],
            self._unplotted,
            self.check if self._unplotted else None,
        )

    def write(self, report: Report) -> None:
        """A file that cannot be written does not lose the other."""
        try:
            if self.options.junit is not None:
                report.write_junit(self.options.junit)
        finally:
            if self.options.html is not None:
                report.write_html(self.options.html)
