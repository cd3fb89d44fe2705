"""The results as JUnit XML, as CI servers read it."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple
from xml.etree import ElementTree as xml

from stlx.cli.check.findings import Record
from stlx.cli.outputs import writing
from stlx.explaining.wording import printable


class Result(NamedTuple):
    record: Record
    report: list[str]
    seconds: float = 0.0


def save_junit(path: str, results: Sequence[Result]) -> None:
    """A suite for each log and group, and a case for each requirement. Unknown is an error."""
    root = _element(None, "testsuites", name="stlx", **_totals(results))
    for name, members in groupby(results, _suite_name):
        own = list(members)
        suite = _element(root, "testsuite", name=name, **_totals(own))
        for record, report, seconds in own:
            case = _element(suite, "testcase", name=record["requirement"], classname=name)
            case.set("time", f"{seconds:.3f}")
            if tag := _fault(record):
                message = record["error"] or report[1].strip()
                _element(case, tag, report, message=message, type=record["verdict"])
            else:
                _element(case, "system-out", report)
    xml.indent(root)
    with writing(path) as file:
        xml.ElementTree(root).write(file, "utf-8", xml_declaration=True)


def _suite_name(result: Result) -> str:
    log, group = result.record["log"], result.record["group"]
    return str(log if group is None else f"{log} [{group}]")


def _fault(record: Record) -> str:
    if record["error"] or record["verdict"] == "unknown":
        return "error"
    return "failure" if record["verdict"] == "violated" else ""


def _totals(results: Sequence[Result]) -> dict[str, str]:
    faults = [_fault(each.record) for each in results]
    return {
        "tests": str(len(results)),
        "failures": str(faults.count("failure")),
        "errors": str(faults.count("error")),
        "skipped": "0",
        "time": f"{sum(each.seconds for each in results):.3f}",
    }


def _element(
    parent: xml.Element | None, tag: str, lines: Iterable[str] = (), **attributes: str
) -> xml.Element:
    """XML has no way to hold most control characters, so they are spelt out."""
    element = xml.Element(tag, {key: printable(text) for key, text in attributes.items()})
    element.text = "\n".join(map(printable, lines)) or None
    if parent is not None:
        parent.append(element)
    return element
