"""`stlx watch`: requirements on samples from standard input, as they arrive."""

import argparse
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from stlx.checking.options import reading_options
from stlx.checking.requirements import named_formulas
from stlx.checking.results import STATUS
from stlx.cli import options
from stlx.cli.terminal import complain
from stlx.cli.watch.events import JsonLines, Sentences
from stlx.cli.watch.feed import Feed
from stlx.cli.watch.samples import SampleStream, replayed
from stlx.cli.watch.watcher import Watcher
from stlx.errors import SignalError
from stlx.evaluation.program.flatten import program_of
from stlx.logs.options import ReadOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The input is any log that stlx check reads. The formula is judged at every sample. "
        "Exit status: 0 all hold, 1 a violation, 2 an error or an unknown verdict."
    )
    options.add_formula(parser)
    options.add_evaluation(parser)
    options.add_reading(parser)
    parser.add_argument("--json", action="store_true", help="print JSON Lines, and no sentences")
    parser.add_argument("--h", action="help", help=argparse.SUPPRESS)  # It was short for --help.


def run(args: argparse.Namespace) -> int:
    if args.dt is not None and (args.time is not None or args.time_unit):
        raise SignalError("--dt stands in for the times, so leave out --time and --time-unit.")
    if args.dialect == "rtamt-dense":
        raise SignalError("stlx watch has no dense time. Give --dialect rtamt, or use stlx check.")
    requirements = named_formulas(args.formula, args.dialect)
    reading = reading_options(options.reading(args), args.dt, requirements.values())
    settings = options.evaluation_of(args, requirements.values())
    events = JsonLines if args.json else Sentences
    feeds = [
        Feed(Watcher(events(name, len(requirements) > 1), phi, settings), program_of(phi), reading)
        for name, phi in requirements.items()
    ]
    with suppress(BrokenPipeError):
        try:
            with _ending_as_by_ctrl_c():
                _follow(feeds, reading, args.dt)
        except KeyboardInterrupt:  # The stream has not ended, so nothing is padded.
            complain("Interrupted.")
        for feed in feeds:
            feed.watcher.conclude()
    return max(STATUS[feed.watcher.verdict] for feed in feeds)


@contextmanager
def _ending_as_by_ctrl_c() -> Iterator[None]:
    """A service manager stops a program with SIGTERM. Only the main thread gets signals."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _follow(feeds: list[Feed], reading: ReadOptions, dt: float | None) -> None:
    texts = {name for feed in feeds for name in feed.program.texts}
    numbers = {
        name for feed in feeds for name in feed.program.inputs.keys() - feed.program.may_be_text
    }
    is_text = {x: x in texts or (False if x in numbers else None) for x in reading.signals or ()}
    stream = SampleStream(reading, is_text, dt)
    if (log := stream.whole_log()) is not None:
        for feed in feeds:
            for sample in replayed(log, feed.program.inputs, feed.program.texts, dt):
                feed.take(sample)
    else:
        with stream.naming_the_line():
            for sample in stream.samples():
                for feed in feeds:
                    feed.take(sample)
    for feed in feeds:
        feed.finish()
