"""`stlx watch`: requirements on samples from standard input, as they arrive."""

import argparse
import sys
from collections.abc import Iterator
from typing import Any

from stlx.cli import options
from stlx.cli.terminal import complain, silence
from stlx.cli.watch_input import Records, Stopwatch, time_column
from stlx.cli.watch_report import Watcher
from stlx.errors import SignalError, StlxError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The input is CSV with a header, or JSON Lines. The formula is judged at every sample. "
        "Exit status: 0 all hold, 1 a violation, 2 an error or a missing value."
    )
    options.add_formula(parser)
    options.add_evaluation(parser)
    parser.add_argument("--time", metavar="NAME", help="the time column, if it is not found")
    units = ("ns", "us", "ms", "s", "min", "h", "d")
    parser.add_argument("--time-unit", choices=units, help="the unit of numeric times")


def run(args: argparse.Namespace) -> int:
    if args.dt is not None and (args.time is not None or args.time_unit):
        raise SignalError("--dt stands in for the times, so leave out --time and --time-unit.")
    requirements = options.requirements(args)
    settings = args.dt, options.params(args), options.padding(args)
    watchers = [
        Watcher(name if len(requirements) > 1 else "", phi, *settings)
        for name, phi in requirements.items()
    ]
    signals = sorted({name for phi in requirements.values() for name in phi.signals})
    try:
        try:
            _follow(args, watchers, signals)
        except KeyboardInterrupt:  # The stream has not ended, so nothing is padded.
            complain("Interrupted.")
        for watcher in watchers:
            watcher.conclude()
    except BrokenPipeError:
        silence(sys.stdout)
    return max(watcher.status for watcher in watchers)


def _follow(args: argparse.Namespace, watchers: list[Watcher], signals: list[str]) -> None:
    records = Records(getattr(sys.stdin, "buffer", sys.stdin or ()))
    try:
        for sample in _samples(args, records, signals):
            for watcher in watchers:
                watcher.update(*sample)
    except StlxError as error:
        raise SignalError(f"line {records.line}: {error}") from None
    if not watchers[0].first:
        raise SignalError(
            "No samples came on standard input. Send CSV with a header, or JSON Lines."
        )
    for watcher in watchers:
        watcher.finish()


def _samples(
    args: argparse.Namespace, records: Records, signals: list[str]
) -> Iterator[tuple[dict[str, Any], float | None, str]]:
    """Each sample, its time in seconds if it has one, and its time as the input spells it."""
    clock, latest = None, (0.0, "")
    for row, record in enumerate(records):
        if row == 0 and args.dt is None:
            name = time_column(record) if args.time is None else args.time
            if name is None:
                complain("Found no time column, so samples are 1 apart. Give --time or --dt.")
            else:
                clock = Stopwatch(name, args.time_unit)
        if clock is None:
            seconds, spelling = None, f"{row * (args.dt or 1):.12g}"
        else:
            cell = records.cell(record, clock.name)
            seconds, spelling = clock.seconds(cell), str(cell).strip()
            if seconds is None:
                complain(f"warning: line {records.line} has no time, and is left out.")
                continue
            if seconds < latest[0]:
                raise SignalError(
                    f"The time goes back, from {latest[1]} to {spelling}. Send the samples in "
                    "order, or give --dt STEP to do without their times."
                )
            latest = seconds, spelling
        yield {name: records.value(record, name) for name in signals}, seconds, spelling
