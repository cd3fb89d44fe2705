"""`stlx check`: each requirement on each log."""

import argparse
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from stlx.adapter import NAMES
from stlx.backend import use
from stlx.cli import options, reading
from stlx.cli.check.findings import STATUS, record
from stlx.cli.check.junit import Result, save_junit
from stlx.cli.check.requirement_check import RequirementCheck
from stlx.cli.check.traces import Traces
from stlx.cli.outputs import PICTURES, Destinations, save_figure, save_table
from stlx.cli.reading import GivenLog
from stlx.cli.terminal import complain, say
from stlx.errors import StlxError
from stlx.explaining.wording import counted, printable, shortened
from stlx.logs import Log
from stlx.logs.formats import prepare_for
from stlx.logs.reader import read
from stlx.plots.plot import plot_run
from stlx.syntax.words import quote

_INDENT = " " * 10
_MOST_CLOCKS = 12
_ABBREVIATIONS: dict[str, dict[str, Any]] = {
    "--b": {"dest": "backend", "choices": NAMES},
    "--de": {"dest": "decimal"},
    "--j": {"dest": "json", "action": "store_true"},
    "--s": {"dest": "sort", "action": "store_true"},
}
"""Each was short for one flag before others came to start with it, and stays so."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 all hold, 1 a violation, 2 an error or a missing value."
    options.add_formula(parser)
    options.add_logs(parser)
    options.add_evaluation(parser)
    either = parser.add_mutually_exclusive_group().add_argument
    dense: dict[str, Any] = {"dest": "dense", "action": "store_const"}
    either("--dense", const=True, help="run windows over all time, with values held", **dense)
    either("--no-dense", const=False, help="read only the rows, as for a table by default", **dense)
    parser.add_argument("--backend", choices=NAMES, default="numpy", help="what evaluates it")

    add = parser.add_argument_group("output").add_argument
    add("--plot", metavar="FILE", help="save a .png, .svg or .pdf for each requirement and log")
    add("--trace", metavar="FILE", help="save a CSV of every row's robustness for each log")
    add("--junit", metavar="FILE", help="save JUnit XML, with a case for each requirement and log")
    add("--json", action="store_true", help="print a JSON list in place of the report")
    for flag, meaning in _ABBREVIATIONS.items():
        parser.add_argument(flag, help=argparse.SUPPRESS, default=argparse.SUPPRESS, **meaning)


def run(args: argparse.Namespace) -> int:
    reading.require_extra("stlx check", *["matplotlib"] * bool(args.plot))
    prepare_for(args.logs[0])
    from tqdm import tqdm

    check, results = _Check(args), list[Result]()
    total = len(check.inputs)
    is_shown = total > 1 and reading.on_a_terminal()
    with use(args.backend), tqdm(total=total, unit="log", leave=False, disable=not is_shown) as bar:
        for given in check.inputs:
            for outcome in check.outcomes(given):
                results += outcome.results.values()
                with bar.external_write_mode():
                    if outcome.lines and not args.json:
                        say("\n".join(map(printable, outcome.lines)))
                    for problem in outcome.problems:
                        complain(problem)
            bar.update()
    records = [each.record for each in results]
    verdicts = [each["verdict"] for each in records]
    if args.json:
        say(json.dumps(records, indent=2, allow_nan=False))
    elif len(records) > len(check.requirements):
        tally = ", ".join(f"{word} {verdicts.count(word):,}" for word in STATUS if word in verdicts)
        say(f"{counted(len(records), 'check')}: {tally}")
    if args.junit is not None:
        save_junit(args.junit, results)
    return 2 if any(each["error"] for each in records) else max(map(STATUS.__getitem__, verdicts))


@dataclass
class _Outcome:
    """That of every requirement on one log or group."""

    given: GivenLog
    results: dict[str, Result]
    lines: list[str] = field(default_factory=list)
    problems: dict[str, None] = field(default_factory=dict)
    """For standard error."""

    @contextmanager
    def carrying_on(self, *names: str) -> Iterator[None]:
        """An error is that of these requirements, and stops no other."""
        try:
            yield
        except StlxError as error:
            is_placed = any(path in str(error) for path in self.given.paths)
            message = str(error) if is_placed else f"{self.given.name}: {error}"
            self.problems[message] = None
            for name in names:
                self.results[name].record["error"] = message


class _Check:
    """The arguments, checked before any log is read."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args = args
        self.inputs = reading.inputs(args.logs, args.join)
        self.requirements = options.requirements(args)
        self.settings = options.evaluation(args, self.requirements.values())
        is_dense_dialect = args.dense is None and args.dialect == "rtamt-dense"
        self.settings["dense"] = True if is_dense_dialect else args.dense
        self.reading = options.reading(args, self.requirements.values())
        self.destinations = Destinations([args.formula, *args.logs])
        for flag, endings in ("trace", ()), ("plot", PICTURES), ("junit", ()):
            if (path := getattr(args, flag)) is not None:
                self.destinations.reserve(f"--{flag}", path, endings)

    def _outcome(self, given: GivenLog, group: str | None) -> _Outcome:
        results = {
            name: Result(record(name, given.name, group), [f"{'ERROR':<9} {shortened(name, 200)}"])
            for name in self.requirements
        }
        return _Outcome(given, results)

    def outcomes(self, given: GivenLog) -> Iterator[_Outcome]:
        logs, failed = {}, self._outcome(given, None)
        with failed.carrying_on(*self.requirements), reading.showing_progress(given.short_name):
            logs = read(given.path, self.reading)
        if not logs:
            yield failed
        said: set[str] = set()
        for group, log in logs.items():
            outcome = self._outcome(given, group)
            warnings = [text for text in log._contents.warnings if text not in said]
            outcome.problems |= dict.fromkeys(f"warning: {text}" for text in warnings)
            said.update(warnings)
            self._check(outcome, log, group)
            yield outcome

    def _check(self, outcome: _Outcome, log: Log, group: str | None) -> None:
        args, given = self.args, outcome.given
        outcome.lines += [reading.heading(given.name, args.by, group, log, args.dt)]
        outcome.lines += self._own_clocks(log)
        notes = {n: reading.notes_on(log, [*f.signals]) for n, f in self.requirements.items()}
        shared = dict.fromkeys(note for each in notes.values() for note in each)
        outcome.lines += [f"{_INDENT}note: {note}" for note in shared]
        words = [given.short_name.rsplit(".", 1)[0]] * (len(self.inputs) > 1)
        words += [] if group is None else [group]
        traces = Traces(log, args.dt)
        for name, formula in self.requirements.items():
            found, report, _ = outcome.results[name]
            found["time_column"], start = log.time_column, time.perf_counter()
            with outcome.carrying_on(name):
                checked = RequirementCheck(formula, log, self.settings)
                finding = checked.finding(args.hold)
                report[:] = finding.lines(name)
                found |= finding.fields() if args.json else {"verdict": finding.verdict}
                if args.trace is not None:
                    traces.add(name, checked)
                if args.plot is not None:
                    found["plot"] = self._plot(checked, name, given, group, words)
                    report.append(f"{_INDENT}wrote {found['plot']}")
            outcome.lines += report
            of_the_log = [*notes[name], *log._contents.warnings]
            found["notes"] += of_the_log
            report += [f"{_INDENT}note: {note}" for note in of_the_log]
            outcome.results[name] = Result(found, report, time.perf_counter() - start)
        if columns := traces.columns():
            with outcome.carrying_on(*self.requirements):
                save_table(target := self.destinations.variant(args.trace, words), columns)
                outcome.lines.append(f"wrote {target}")
                for name, _ in columns[1:]:
                    outcome.results[name].record["trace"] = target

    def _own_clocks(self, log: Log) -> list[str]:
        """A line for each clock that is read, where signals have their own."""
        clocks: dict[int, tuple[Any, list[str]]] = {}
        for name in (self.reading.signals or ()) if log._contents.rows is None else ():
            with suppress(StlxError):  # The requirement that reads it reports that.
                times, full = log.times_of(name), log._contents.names[log._place(name)]
                clocks.setdefault(id(times), (times, []))[1].append(quote(full))
        lines = [
            f"{shortened(', '.join(dict.fromkeys(names)), 200)}: {counted(len(times), 'sample')} "
            f"from {times[0]:.7g}, {reading.extent(times)}"
            for times, names in clocks.values()
        ]
        if len(lines) > _MOST_CLOCKS:
            lines[_MOST_CLOCKS:] = [f"and {counted(len(lines) - _MOST_CLOCKS, 'other clock')}"]
        return [_INDENT + line for line in lines]

    def _plot(
        self, checked: RequirementCheck, name: str, given: GivenLog, group: Any, words: list[str]
    ) -> str:
        words = words + [name] * (len(self.requirements) > 1)
        target = self.destinations.variant(self.args.plot, words)
        title = f"{shortened(name, 60)} on {given.short_name}"
        title += "" if group is None else f", {self.args.by} = {group}"
        save_figure(plot_run(checked.run, shown=False, name=title), target)
        return target
