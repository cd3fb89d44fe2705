"""`stlx signals`: what a log holds."""

import argparse
import json
from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.checking import headings
from stlx.checking.inputs import about_skipped, find_inputs
from stlx.checking.options import for_the_shell, reading_options
from stlx.checking.results import json_number
from stlx.cli import options, progress
from stlx.cli.terminal import complain, say
from stlx.errors import StlxError
from stlx.explaining.wording import digits, printable, shortened
from stlx.logs.log import Log
from stlx.logs.reader import read
from stlx.logs.table.cells import is_empty
from stlx.syntax.words import quote

_MOST_TEXTS, _MOST_SHOWN = 20, 4
_WIDEST_NAME = 70

Record = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Names are shown as a formula writes them. Exit status: 0, or 2 after an error."
    options.add_logs(parser)
    parser.add_argument("--dt", type=float, help="the step between rows, in place of their times")
    parser.add_argument(
        "--json", action="store_true", help="print a JSON list in place of the table"
    )


def run(args: argparse.Namespace) -> int:
    options.require_extra("stlx signals")
    chosen, records, status = reading_options(options.reading(args), args.dt, None), [], 0
    inputs = find_inputs(args.logs, args.join, {})
    if inputs.skipped:
        complain(about_skipped(inputs.skipped))
    for given in inputs.logs:
        try:
            with progress.of_a_read(given.short_name):
                logs = read(given.path, chosen)
                found = {group: _describe(log, args.dt) for group, log in logs.items()}
        except StlxError as error:
            complain(for_the_shell(str(error)))
            status = 2
            continue
        contents = [log._contents for log in logs.values()]
        problems = [text for each in contents for text in (*each.warnings, *each.unread.values())]
        for text in dict.fromkeys(problems):
            complain(f"warning: {text}")
        for group, log in logs.items():
            records += [{**each, "log": given.name, "group": group} for each in found[group]]
            notes = [f"note: {note}" for note in headings.notes_on(log)]
            if args.json:
                list(map(complain, notes))
            else:
                heading = headings.heading(given.name, args.by, group, log, args.dt)
                say("\n".join(map(printable, [heading, *notes, *_table(found[group])])))
    if args.json:
        say(json.dumps(records, indent=2, allow_nan=False))
    return status


def _describe(log: Log, dt: float | None) -> list[Record]:
    names = list(log)
    for signal in log._contents.signals:
        signal.expect()
    return [_record(log, name, dt) for name in names]


def _record(log: Log, name: str, dt: float | None) -> Record:
    record: Record = {"name": name, "kind": "unreadable", "samples": 0, "missing": 0, "rate": None}
    record |= {"min": None, "max": None, "size": None, "texts": None, "error": None}
    try:
        values, times = log[name], log.times_of(name)
    except StlxError as error:
        return record | {"error": str(error).removeprefix(log._contents.source).lstrip(":, ")}
    empty = is_empty(values)
    (filled,) = np.nonzero(~empty)
    record |= {"samples": len(values), "missing": len(values) - len(filled)}
    if len(filled) > 1:
        first, last = filled[0], filled[-1]
        span = (last - first) * (dt or 1) if times is None else times[last] - times[first]
        record["rate"] = float((len(filled) - 1) / span) if span else None
    if values.dtype.kind == "M":
        return record | {"kind": "date"}
    if values.dtype == object:
        return record | {"kind": "text", "texts": _texts(values)}
    record["kind"], record["size"] = (
        ("vector", values.shape[1]) if values.ndim > 1 else ("number", None)
    )
    if len(filled):
        record |= {"min": json_number(np.nanmin(values)), "max": json_number(np.nanmax(values))}
    if (words := log._signal(name).words()) is not None:
        record["texts"] = _texts(words)
    return record


def _texts(cells: HostArray) -> list[str]:
    """The first that occur."""
    return [text for text in dict.fromkeys(cells) if text][:_MOST_TEXTS]


def _table(records: list[Record]) -> list[str]:
    rows = [("name", "kind", "samples", "rate", "range"), *map(_cells, records)]
    name, kind, samples, rate = [max(len(row[at]) for row in rows) for at in range(4)]
    name = min(name, _WIDEST_NAME)
    return [
        f"{a:<{name}}  {b:<{kind}}  {c:>{samples}}  {d:>{rate}}  {e}".rstrip()
        for a, b, c, d, e in rows
    ]


def _cells(record: Record) -> tuple[str, str, str, str, str]:
    kind = record["kind"] + (f" of {record['size']}" if record["size"] else "")
    rate = "" if record["rate"] is None else f"{record['rate']:.4g} Hz"
    extent = [record["error"]] if record["error"] else []
    if record["min"] is not None:
        extent.append(
            " to ".join(dict.fromkeys(digits(float(record[end])) for end in ("min", "max")))
        )
    if texts := record["texts"]:
        shown = ", ".join(f'"{shortened(text, 30)}"' for text in texts[:_MOST_SHOWN])
        extent.append(shown + ", ..." * (len(texts) > _MOST_SHOWN))
    if record["missing"]:
        extent.append(f"{record['missing']:,} missing")
    return printable(quote(record["name"])), kind, f"{record['samples']:,}", rate, "; ".join(extent)
