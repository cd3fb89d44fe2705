"""`stlx watch`: requirements on samples from standard input, as they arrive."""

import argparse
import sys
from collections.abc import Iterator
from typing import Any

from stlx.cli import options
from stlx.cli.terminal import complain, silence
from stlx.cli.watch.clock import Stopwatch
from stlx.cli.watch.records import Records
from stlx.cli.watch.report import Watcher
from stlx.errors import SignalError, StlxError
from stlx.evaluation.flatten import program_of
from stlx.logs.reader import check_choices


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The input is CSV with a header, or JSON Lines. The formula is judged at every sample. "
        "Exit status: 0 all hold, 1 a violation, 2 an error or a missing value."
    )
    options.add_formula(parser)
    options.add_evaluation(parser)
    options.add_reading(parser)


def run(args: argparse.Namespace) -> int:
    if args.dt is not None and (args.time is not None or args.time_unit):
        raise SignalError("--dt stands in for the times, so leave out --time and --time-unit.")
    if args.dialect == "rtamt-dense":
        raise SignalError("stlx watch has no dense time. Give --dialect rtamt, or use stlx check.")
    check_choices(args.decimal, args.time_unit)
    requirements = options.requirements(args)
    settings = options.evaluation(args, requirements.values())
    watchers = [
        Watcher(name if len(requirements) > 1 else "", phi, settings)
        for name, phi in requirements.items()
    ]
    signals = sorted({name for phi in requirements.values() for name in phi.signals})
    texts = {name for phi in requirements.values() for name in program_of(phi).texts}
    try:
        try:
            _follow(args, watchers, {name: name in texts for name in signals})
        except KeyboardInterrupt:  # The stream has not ended, so nothing is padded.
            complain("Interrupted.")
        for watcher in watchers:
            watcher.conclude()
    except BrokenPipeError:
        silence(sys.stdout)
    return max(watcher.status for watcher in watchers)


def _follow(args: argparse.Namespace, watchers: list[Watcher], signals: dict[str, bool]) -> None:
    """`signals` says of each whether it is compared with text."""
    records = Records(getattr(sys.stdin, "buffer", sys.stdin or ()), args.decimal)
    try:
        for sample in _samples(args, records, signals):
            for watcher in watchers:
                watcher.update(*sample)
    except StlxError as error:
        place = f"line {records.line:,}: "
        raise SignalError(str(error) if place in str(error) else place + str(error)) from None
    if not watchers[0].first:
        raise SignalError(
            "No samples came on standard input. Send CSV with a header, or JSON Lines."
        )
    for watcher in watchers:
        watcher.finish()


def _samples(
    args: argparse.Namespace, records: Records, signals: dict[str, bool]
) -> Iterator[tuple[dict[str, Any], float | None, str]]:
    """Each sample, its time in seconds if it has one, and its time as the input spells it."""
    clock = Stopwatch(records, args)
    latest = 0.0, ""
    is_timed = args.dt is None
    for row, record in enumerate(records):
        if row == 0 and is_timed and not (is_timed := clock.is_in(record)):
            complain("Found no time column, so samples are 1 apart. Give --time or --dt.")
        if not is_timed:
            seconds, spelling = None, f"{row * (args.dt or 1):.12g}"
        else:
            seconds, spelling = clock.read(record)
            if seconds is None:
                complain(f"warning: line {records.line:,} has no time, and is left out.")
                continue
            if seconds < latest[0]:
                raise SignalError(
                    f"The time goes back, from {latest[1]} to {spelling}. Send the samples in "
                    "order, or give --dt STEP to do without their times."
                )
            latest = seconds, spelling
        readers = records.value, records.text
        sample = {name: readers[is_text](record, name) for name, is_text in signals.items()}
        yield sample, seconds, spelling
