"""The spellings of dates and clock times."""

import re

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?P<name>{'|'.join(MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?P<hour>\d{1,6}):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?(?:[.,](?P<fraction>\d{1,18}))?"
    r"(?: {0,3}(?P<half>[ap]m))? ?"
)
_ZONE = (
    r" ?(?P<zone>[a-z]{1,5})?(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
    r"(?: [a-z]{3,5})?"
)
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"(?P<left>\d\d?)[-/.](?P<right>\d\d?)[-/.]{_YEAR}",
    rf"(?P<day>\d\d?)\.?[-/ ]?{_MONTH}[-/ ]?{_YEAR}",
    rf"{_MONTH} +(?P<day>\d\d?),? {_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ](?P<day>\d\d?)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_PATTERNS = [
    re.compile(rf"\s*'?{pattern}'?\s*", re.IGNORECASE | re.ASCII)
    for pattern in (
        *(rf"{_WEEKDAY}{date}(?:(?:[T_:]|,? +){_CLOCK}{_ZONE})?" for date in _DATES),
        rf"{_WEEKDAY}{_MONTH} +(?P<day>\d\d?) {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[T_ ](?P<hour>\d\d):?(?P<minute>\d\d):?"
        rf"(?P<second>\d\d)(?:[.,](?P<fraction>\d{{1,18}}))?{_ZONE}",
        rf"(?P<left>\d\d?)/(?P<right>\d\d?) +{_CLOCK}",
        rf"(?:(?P<days>\d{{1,6}}) days?,? |(?P<minus>-))?{_CLOCK}{_ZONE}",
    )
]


def match_date(cell: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(cell) for pattern in _PATTERNS)), None)


def is_date_or_clock(cell: str) -> bool:
    return match_date(cell) is not None


def parts(cell: str) -> set[str]:
    """Which of `year` and `hour` the cell has: whether it holds a date, and a time of day."""
    match = match_date(cell)
    groups = match.groupdict() if match else {}
    found = {"year": groups.get("year") or groups.get("left"), "hour": groups.get("hour")}
    return {part for part, text in found.items() if text}
