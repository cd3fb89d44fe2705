"""`stlx check`: the flags for `stlx.check`, and its report as it comes."""

import argparse
import json
from contextlib import closing
from typing import Any

from stlx.adapter import NAMES
from stlx.checking.campaign import Campaign
from stlx.checking.inputs import about_skipped
from stlx.checking.results import STATUS, as_json
from stlx.cli import options, progress
from stlx.cli.terminal import complain, say
from stlx.explaining.wording import printable

_ABBREVIATIONS: dict[str, dict[str, Any]] = {
    "--b": {"dest": "backend", "choices": NAMES},
    "--de": {"dest": "decimal"},
    "--j": {"dest": "json", "action": "store_true"},
    "--jo": {"dest": "join", "action": "store_true"},
    "--s": {"dest": "sort", "action": "store_true"},
}
"""Each was short for one flag before others came to start with it, and stays so."""
_AS_THEY_ARE = "dialect dt dense backend join jobs scheduler summary plot trace junit html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 all hold, 1 a violation, 2 an error or an unknown verdict."
    options.add_formula(parser)
    options.add_logs(parser)
    options.add_evaluation(parser)
    either = parser.add_mutually_exclusive_group().add_argument
    dense: dict[str, Any] = {"dest": "dense", "action": "store_const"}
    either("--dense", const=True, help="run windows over all time, with values held", **dense)
    either("--no-dense", const=False, help="read only the rows, as for a table by default", **dense)
    parser.add_argument("--backend", choices=NAMES, default="numpy", help="what evaluates it")

    add = parser.add_argument_group("many logs").add_argument
    add("--jobs", metavar="N", type=int, help="how many to check at once; by default, as pays")
    add("--scheduler", metavar="ADDRESS", help="check them on this Dask cluster")

    add = parser.add_argument_group("output").add_argument
    add("--summary", action="store_true", help="print only a row for each requirement")
    add("--html", metavar="FILE", help="save one page with every verdict, its reasons and its plot")
    add("--plot", metavar="FILE", help="save a .png, .svg or .pdf for each requirement and log")
    add("--trace", metavar="FILE", help="save a CSV of every row's robustness for each log")
    add("--junit", metavar="FILE", help="save JUnit XML, with a case for each requirement and log")
    add("--json", action="store_true", help="print a JSON list in place of the report")
    for flag, meaning in _ABBREVIATIONS.items():
        parser.add_argument(flag, help=argparse.SUPPRESS, default=argparse.SUPPRESS, **meaning)


def run(args: argparse.Namespace) -> int:
    options.require_extra("stlx check", *["matplotlib"] * bool(args.plot))
    keywords = {name: getattr(args, name) for name in _AS_THEY_ARE.split()}
    keywords |= options.evaluation(args) | options.reading(args)
    campaign = Campaign(args.formula, args.logs, keywords)
    campaign.check.with_violations = args.json
    options.warn_of_unused(keywords["params"], campaign.check.requirements.values())
    is_in_full = not (args.json or args.summary)
    if campaign.skipped:
        (say if is_in_full else complain)(about_skipped(campaign.skipped))
    logs = campaign.run(lambda given: progress.of_a_read(given.short_name))
    with closing(logs), progress.of_logs(len(campaign.logs)) as bar:
        for sections in logs:
            for section in sections:
                with bar.external_write_mode():
                    if section.lines and is_in_full:
                        say("\n".join(map(printable, section.lines)))
                    for problem in *[f"warning: {x}" for x in section.warnings], *section.errors:
                        complain(problem)
            bar.update()
    report = campaign.report()
    if args.json:
        say(json.dumps(list(map(as_json, report.results)), indent=2, allow_nan=False))
    elif ending := report._ending():
        say("\n".join(ending))
    campaign.write(report)
    return max(STATUS["error" if each.error else each.verdict] for each in report.results)
