"""`stlx check`: each requirement on each log."""

import argparse
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.backend import NAMES, use
from stlx.cli import options
from stlx.cli.check.findings import STATUS, Finding, Record, record
from stlx.cli.outputs import PICTURES, Destinations, save_figure, save_table
from stlx.cli.terminal import complain, say
from stlx.errors import SignalError, StlxError, collecting_warnings, missing_extra
from stlx.evaluation.timing import even_clock
from stlx.explaining.run import Run
from stlx.explaining.wording import counted, printable, shortened
from stlx.logs import Log
from stlx.logs.reader import read_for
from stlx.plots.plot import plot_run
from stlx.syntax.formulas import Formula


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 all hold, 1 a violation, 2 an error or a missing value."
    options.add_formula(parser)
    parser.add_argument("logs", metavar="LOG", nargs="+", help="a CSV, TSV or Parquet file")
    options.add_evaluation(parser)
    either = parser.add_mutually_exclusive_group().add_argument
    dense: dict[str, Any] = {"dest": "dense", "action": "store_const"}
    either("--dense", const=True, help="run windows over all time, with values held", **dense)
    either("--no-dense", const=False, help="read only the rows, as is the default", **dense)
    parser.add_argument("--de", dest="decimal", help=argparse.SUPPRESS)  # It was short for that.
    parser.add_argument("--backend", choices=NAMES, default="numpy", help="what evaluates it")

    add = parser.add_argument_group("output").add_argument
    add("--plot", metavar="FILE", help="save a .png, .svg or .pdf for each requirement and log")
    add("--trace", metavar="FILE", help="save a CSV of every row's robustness for each log")
    add("--json", action="store_true", help="print a JSON list in place of the report")

    add = options.add_reading(parser).add_argument
    add("--sort", action="store_true", help="order the rows by time")
    add("--hold", action="store_true", help="fill an empty cell with the last value above it")
    add("--encoding", metavar="NAME", help="of a file that does not mark its own, such as cp1251")


def run(args: argparse.Namespace) -> int:
    if not all(map(find_spec, ["pandas", "tqdm"] + ["matplotlib"] * bool(args.plot))):
        raise missing_extra("stlx check", "cli")
    from tqdm import tqdm

    check = _Check(args)
    records = []
    total = len(args.logs)
    is_shown = total > 1 and sys.stderr is not None and sys.stderr.isatty()
    with use(args.backend), tqdm(total=total, unit="log", leave=False, disable=not is_shown) as bar:
        for path in args.logs:
            found, lines, errors = check.log(path)
            records += found
            with bar.external_write_mode():
                if lines and not args.json:
                    say("\n".join(lines))
                for error in errors:
                    complain(error)
            bar.update()
    verdicts = [each["verdict"] for each in records]
    if args.json:
        say(json.dumps(records, indent=2, allow_nan=False))
    elif total > 1:
        tally = ", ".join(f"{word} {verdicts.count(word):,}" for word in STATUS if word in verdicts)
        say(f"{counted(len(records), 'check')}: {tally}")
    return 2 if any(each["error"] for each in records) else max(map(STATUS.__getitem__, verdicts))


class _Check:
    """The arguments, checked before any log is read."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args = args
        self.requirements = options.requirements(args)
        self.settings = options.evaluation(args, self.requirements.values())
        is_dense_dialect = args.dense is None and args.dialect == "rtamt-dense"
        self.settings["dense"] = True if is_dense_dialect else args.dense
        if args.dt is not None:
            even_clock(args.dt)
            if args.time is not None or args.time_unit is not None or args.sort:
                raise SignalError(
                    "--dt takes the place of the time column, so it goes with none of --time, "
                    "--time-unit and --sort. Give one or the other."
                )
        self.destinations = Destinations([args.formula, *args.logs])
        if args.trace is not None:
            self.destinations.reserve("--trace", args.trace)
        if args.plot is not None:
            self.destinations.reserve("--plot", args.plot, PICTURES)

    def log(self, path: str) -> tuple[list[Record], list[str], list[str]]:
        """The records, the lines of the report, and the errors. None of these stops the rest."""
        args = self.args
        records = {name: record(name, path) for name in self.requirements}
        lines: list[str] = []
        errors: list[str] = []

        @contextmanager
        def carrying_on(*names: str) -> Iterator[None]:
            try:
                yield
            except StlxError as error:
                errors.append(str(error) if path in str(error) else f"{path}: {error}")
                for name in names:
                    records[name]["error"] = errors[-1]

        with carrying_on(*records):
            log = self._read(path)
            traces = {}
            length = len(log._rows)
            clock = f"time from column {log.time_column!r}"
            clock = clock if args.dt is None else f"taken as {args.dt:g} apart"
            lines.append(f"{printable(path)}: {counted(length, 'row')}, {clock}")
            stem = [os.path.basename(path).rsplit(".", 1)[0]] * (len(args.logs) > 1)
            for name, formula in self.requirements.items():
                records[name]["time_column"] = log.time_column
                report = [f"{'ERROR':<9} {shortened(name, 200)}"]
                with carrying_on(name):
                    with collecting_warnings() as doubts:
                        run = self._run(formula, log, length)
                    finding = Finding(run, list(map(options.for_the_shell, doubts)))
                    report = finding.lines(name)
                    records[name] |= finding.fields() if args.json else {"verdict": finding.verdict}
                    if args.trace is not None:
                        traces[name] = run.trace_at_samples()
                    if args.plot is not None:
                        words = stem + [name] * (len(records) > 1)
                        target = self.destinations.variant(args.plot, words)
                        title = f"{shortened(name, 60)} on {os.path.basename(path)}"
                        save_figure(plot_run(run, shown=False, name=title), target)
                        records[name]["plot"] = target
                        report.append(f"{'':<9} wrote {target}")
                lines += report
            if traces:
                target = self.destinations.variant(args.trace, stem)
                save_table(target, [self._time_column(log, length), *traces.items()])
                lines.append(f"wrote {target}")
                for name in traces:
                    records[name]["trace"] = target
        return list(records.values()), lines, list(dict.fromkeys(errors))

    def _read(self, path: str) -> Log:
        args = self.args
        flags = "hold", "sort", "dayfirst", "encoding", "decimal", "time_unit"
        time: Any = args.time if args.dt is None else False
        signals = [name for formula in self.requirements.values() for name in formula.signals]
        return read_for(signals, path, time, **{flag: getattr(args, flag) for flag in flags})

    def _run(self, formula: Formula, log: Log, length: int) -> Run:
        # Only the formula's columns are read, since a damaged one is an error then.
        data = log if formula.signals else {"": np.zeros(length)}
        for name in sorted(formula.signals):
            if name not in log:
                log[name]  # Its own error names the file.
        return Run(formula, data, {**self.settings, "times": log.times}, log.label)

    def _time_column(self, log: Log, length: int) -> tuple[str, HostArray]:
        step = self.args.dt
        cells = log._labels() if step is None else (f"{row * step:.15g}" for row in range(length))
        return log.time_column or "time", np.fromiter(cells, object, length)
