"""`stlx watch`: requirements on samples from standard input, as they arrive."""

import argparse
import sys

from stlx.cli import options
from stlx.cli.terminal import complain, silence
from stlx.cli.watch.feed import Feed
from stlx.cli.watch.report import Watcher
from stlx.cli.watch.samples import SampleStream, replayed
from stlx.errors import SignalError
from stlx.evaluation.program.flatten import program_of
from stlx.logs.options import ReadOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The input is any log that stlx check reads. The formula is judged at every sample. "
        "Exit status: 0 all hold, 1 a violation, 2 an error or a missing value."
    )
    options.add_formula(parser)
    options.add_evaluation(parser)
    options.add_reading(parser)
    parser.add_argument("--h", action="help", help=argparse.SUPPRESS)  # It was short for --help.


def run(args: argparse.Namespace) -> int:
    if args.dt is not None and (args.time is not None or args.time_unit):
        raise SignalError("--dt stands in for the times, so leave out --time and --time-unit.")
    if args.dialect == "rtamt-dense":
        raise SignalError("stlx watch has no dense time. Give --dialect rtamt, or use stlx check.")
    requirements = options.requirements(args)
    reading = options.reading(args, requirements.values())
    settings = options.evaluation(args, requirements.values())
    is_named = len(requirements) > 1
    feeds = [
        Feed(Watcher(name * is_named, phi, settings), program_of(phi), reading)
        for name, phi in requirements.items()
    ]
    try:
        try:
            _follow(feeds, reading, args.dt)
        except KeyboardInterrupt:  # The stream has not ended, so nothing is padded.
            complain("Interrupted.")
        for feed in feeds:
            feed.watcher.conclude()
    except BrokenPipeError:
        silence(sys.stdout)
    return max(feed.watcher.status for feed in feeds)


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
