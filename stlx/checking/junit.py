"""The results as JUnit XML, as CI servers read it."""

from collections.abc import Iterable, Sequence
from xml.etree import ElementTree as xml

from stlx.checking.results import Case, CheckResult, Section
from stlx.explaining.wording import printable


def junit_file(sections: Sequence[Section]) -> bytes:
    """A suite for each log and group, and a case for each requirement. Unknown is an error."""
    every = [case for section in sections for case in section.cases]
    root = _element(None, "testsuites", name="stlx", **_totals(every))
    for section in sections:
        suite = _element(root, "testsuite", name=section.title, **_totals(section.cases))
        for case in section.cases:
            result = case.result
            own = _element(suite, "testcase", name=result.requirement, classname=section.title)
            own.set("time", f"{case.seconds:.3f}")
            if tag := _fault(result):
                _element(own, tag, case.reasons, message=_message(case), type=result.verdict)
            else:
                _element(own, "system-out", case.reasons)
    xml.indent(root)
    return bytes(xml.tostring(root, "utf-8", xml_declaration=True))


def _message(case: Case) -> str:
    lines = [line.strip() for line in case.lines[1:]]
    margins = [line for line in lines if line.startswith("margin ")]
    return case.result.error or "; ".join(lines[:1] + margins)


def _fault(result: CheckResult) -> str:
    if result.error or result.verdict == "unknown":
        return "error"
    return "failure" if result.verdict == "violated" else ""


def _totals(cases: Sequence[Case]) -> dict[str, str]:
    faults = [_fault(each.result) for each in cases]
    return {
        "tests": str(len(cases)),
        "failures": str(faults.count("failure")),
        "errors": str(faults.count("error")),
        "skipped": "0",
        "time": f"{sum(each.seconds for each in cases):.3f}",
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
