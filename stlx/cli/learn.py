"""`stlx learn`: a requirements file from good and bad logs."""

import argparse
import os
from contextlib import suppress
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.checking import headings
from stlx.checking.inputs import about_skipped, find_inputs
from stlx.checking.options import reading_options
from stlx.cli import options, progress
from stlx.cli.terminal import complain, say
from stlx.errors import SignalError, StlxError, collecting_warnings, warn
from stlx.explaining.wording import counted, printable
from stlx.learning.learn import learn
from stlx.logs.log import Log
from stlx.logs.reader import read

_FOLDS = 5
_MOST_NAMED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It prints a requirements file. Exit status: 0, or 2 after an error."
    logs: dict[str, Any] = {"metavar": "LOG", "nargs": "+", "action": "extend", "required": True}
    parser.add_argument("--good", help="logs or folders that should satisfy it", **logs)
    parser.add_argument("--bad", help="those that should violate it", **logs)
    parser.add_argument("--size", type=int, default=3, help="the most comparisons (default: 3)")
    parser.add_argument("--seed", type=int, default=0, help="it decides which logs are held out")
    parser.add_argument("--dt", type=float, help="the step between rows, in place of their times")
    options.add_reading_of_files(parser)


def run(args: argparse.Namespace) -> int:
    options.require_extra("stlx learn")
    good_paths, bad_paths = _paths(args.good), _paths(args.bad)
    for path in sorted(good_paths.keys() & bad_paths.keys()):
        raise SignalError(f"{good_paths[path]} is both good and bad. Give each log once.")
    good, bad = (_logs(list(paths.values()), args) for paths in (good_paths, bad_paths))
    names, logs = [*good, *bad], [*good.values(), *bad.values()]
    labels = np.arange(len(logs)) < len(good)
    found = learn(logs, labels, args.size, dt=args.dt, seed=args.seed)
    if not str(found.formula).isprintable():
        raise SignalError(f"A name or a text in `{found.formula}` cannot be printed. Rename it.")

    right = f"right on {len(logs) - len(found.wrong):,} of them"
    comments = [f"Learnt from {len(good):,} good and {counted(len(bad), 'bad log')}, and {right}."]
    comments += [f"Wrong on {names[at]}" for at in found.wrong[:_MOST_NAMED]]
    comments.append(_held_out(logs, labels, args))
    if args.dt is not None:
        comments.append(f"Check it with --dt {args.dt}.")
    name = "learnt"
    while name in found.formula.signals:  # A definition would hide that signal.
        name += "_rule"
    say("".join(f"# {printable(line)}\n" for line in comments) + f"{name} := {found.formula}")
    return 0


def _paths(given: list[str]) -> dict[str, str]:
    """Each file once, or one that is held out could also be learnt from."""
    found = find_inputs(given, False, {})
    if found.skipped:
        complain(about_skipped(found.skipped))
    return {os.path.realpath(each.name): each.name for each in found.logs}


def _logs(paths: list[str], args: argparse.Namespace) -> dict[str, Log]:
    chosen, logs = reading_options(options.reading(args), args.dt, None), {}
    for path in paths:
        with progress.of_a_read(os.path.basename(path)):
            groups = read(path, chosen)
        for group, log in groups.items():
            logs[path if group is None else f"{path}, {args.by} = {group}"] = log
            for text in *log._contents.warnings, *headings.notes_on(log):
                warn(text)
    return logs


def _held_out(logs: list[Log], labels: HostArray, args: argparse.Namespace) -> str:
    """Each log is judged by a formula that was learnt without its part."""
    folds = min(_FOLDS, int(np.bincount(labels).min()))
    if folds < 2:
        return "The accuracy on held-out logs is unknown: that takes two logs of each kind."
    shuffled = np.random.default_rng(args.seed).permutation(len(logs))
    order, right = shuffled[np.argsort(labels[shuffled], kind="stable")], 0
    for fold in range(folds):
        held = order[fold::folds]
        others = np.setdiff1d(order, held)
        with collecting_warnings():  # They are about formulas that are not printed.
            seen = [logs[at] for at in others]
            phi = learn(seen, labels[others], args.size, dt=args.dt, seed=args.seed).formula
            for at in held:
                with suppress(StlxError):  # A log that lacks its signal counts as wrong.
                    right += bool(phi.satisfied(logs[at], dt=args.dt)) == labels[at]
    return (
        f"Accuracy on held-out logs: {right / len(logs):.1%} ({right:,} of {len(logs):,}), by "
        f"{folds}-fold cross-validation."
    )
