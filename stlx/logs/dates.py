"""Dates and clock times, as whole seconds and nanoseconds."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from stlx.logs.cells import MISSING
from stlx.logs.fields import Shape, ascii_cells, shapes
from stlx.logs.table import Array, Table, is_on

Refuse: TypeAlias = Callable[[Array, str], None]
Fields: TypeAlias = defaultdict[str, Array]

_HOUR, _DAY = 3600, 86400
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?P<hour>\d{1,6}):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?(?:[.,](?P<fraction>\d{1,18}))?"
    r" ?(?P<half>[ap]m)?"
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
    re.compile(rf"\s*{pattern}\s*", re.IGNORECASE | re.ASCII)
    for pattern in (
        *(rf"{_WEEKDAY}{date}(?:(?:[T_:]|,? +){_CLOCK}{_ZONE})?" for date in _DATES),
        rf"{_WEEKDAY}{_MONTH} +(?P<day>\d\d?) {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[T_ ](?P<hour>\d\d):?(?P<minute>\d\d):?"
        rf"(?P<second>\d\d)(?:[.,](?P<fraction>\d{{1,18}}))?{_ZONE}",
        rf"(?:(?P<days>\d{{1,6}}) days?,? )?{_CLOCK}{_ZONE}",
    )
]
_INTEGERS = ("year", "month", "day", "left", "right", "days", "hour", "minute", "second")
_ORDERS = "dayfirst=True / --dayfirst, or dayfirst=False / --monthfirst."


def _match(cell: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(cell) for pattern in _PATTERNS)), None)


def is_date_or_clock(cell: str) -> bool:
    return _match(cell) is not None


def parts(cell: str) -> set[str]:
    """Which of `year` and `hour` the cell has: whether it holds a date, and a time of day."""
    match = _match(cell)
    return {part for part in ("year", "hour") if match and match.groupdict().get(part)}


def read_dates(
    table: Table, columns: list[int], dayfirst: bool | None, unit: str
) -> tuple[Array, Array, Array]:
    """The rows that have a time, and the seconds and nanoseconds of each."""
    cells = table.columns[columns[-1]]
    if len(columns) == 2:
        cells = _joined(table.columns[columns[0]], cells)
    fields: Fields = defaultdict(lambda: np.zeros(len(cells), np.int64))
    fields["nanos"] = np.zeros(len(cells))
    present = np.zeros(len(cells), bool)
    first_kind = None
    for shape in shapes(cells):
        match = _match(shape.text)
        if match is None or (
            "year" in parts(shape.text) and match["fraction"] and not match["second"]
        ):
            reason = "is not a date or a time. Correct it, or leave it empty."
            raise table.error(shape.rows[0], columns, reason)
        kind = _read_shape(shape, match, fields)
        first_kind = first_kind or kind
        if kind != first_kind:
            reason = f"is {kind}, but the first time is {first_kind}."
            raise table.error(shape.rows[0], columns, f"{reason} Write every time the same way.")
        present[shape.rows] = True
    rows = np.flatnonzero(present)
    if not len(rows):
        return rows, rows, rows
    if len(rows) < len(cells):
        fields = defaultdict(
            lambda: np.zeros(len(rows), np.int64), {k: v[rows] for k, v in fields.items()}
        )

    def refuse(wrong: Array, reason: str) -> None:
        if wrong.any():
            raise table.error(rows[wrong.argmax()], columns, reason)

    dated = "year" in fields
    if not fields.keys() & {"year", "second", "twelve_hour"}:
        _settle_two_fields(fields, unit, refuse)
    hour, minute, second = fields["hour"], fields["minute"], fields["second"]
    refuse((minute > 59) | (second > 60) | (dated & (hour > 24)), "is not a time of day.")
    seconds = hour * _HOUR + minute * 60 + second
    if dated:
        seconds += _DAY * _days(fields, dayfirst, refuse)
    elif "days" in fields:
        seconds += _DAY * fields["days"]
    elif hour.max() < 24 and "stopwatch" not in fields:
        seconds += _DAY * _midnights(seconds, refuse)
    return rows, seconds - fields.get("offset", 0), fields["nanos"]


def _joined(dates: Array, clocks: Array) -> Array:
    dates = np.strings.strip(ascii_cells(dates))
    clocks = np.strings.strip(ascii_cells(clocks))
    absent = np.isin(clocks, [cell.encode() for cell in MISSING])
    return np.where(absent, b"", np.add(np.add(dates, b" "), clocks))


def _read_shape(shape: Shape, match: re.Match[str], fields: Fields) -> str:
    """Fill in the fields of these rows, and describe what all rows must have in common."""
    found = {name: text.lower() for name, text in match.groupdict().items() if text}
    rows = shape.rows
    for name in found.keys() & _INTEGERS:
        fields[name][rows] = shape.integer(match, name)
    if "fraction" in found:
        fields["nanos"][rows] = shape.nanos(match)
        fields["fractional"][rows] = 1
    if "name" in found:
        fields["month"][rows] = _MONTHS.index(found["name"]) + 1
    if "half" in found:
        hour = fields["hour"][rows]
        fields["hour"][rows] = np.where(hour > 12, hour, hour % 12 + 12 * (found["half"] == "pm"))
        fields["twelve_hour"][rows] = 1
    if "sign" in found:
        offset = _HOUR * shape.integer(match, "zone_hour")
        offset += 60 * shape.integer(match, "zone_minute")
        fields["offset"][rows] = offset if found["sign"] == "+" else -offset
    if "year" not in found:
        kind = "a clock time" if "second" in found else "a clock time with two fields"
    else:
        kind = "a date that ends with its year" if "left" in found else "a date"
    if "sign" in found or found.get("zone") in ("z", "utc", "gmt"):
        return f"{kind} with an offset from UTC"
    # Abbreviations are not unique, so one is only safe to ignore if it never changes.
    return f"{kind} in {found['zone'].upper()}" if "zone" in found else kind


def _settle_two_fields(fields: Fields, unit: str, refuse: Refuse) -> None:
    """`12:30` is a time of day, unless something shows it to be minutes and seconds."""
    left, right = fields["hour"], fields["minute"]
    if unit in ("s", "mm:ss", "min:s", "min:sec") or "fractional" in fields:
        refuse(right > 59, "is not minutes and seconds.")
        fields.update(hour=left // 60, minute=left % 60, second=right, stopwatch=left)
    elif unit not in ("min", "hh:mm", "h:mm") and (left[0] == 0 or left.max() > 24):
        refuse(
            left >= 0,
            "could be hours:minutes or minutes:seconds. Give the unit of the last field: "
            "time_unit='min' / --time-unit min, or time_unit='s' / --time-unit s.",
        )


def _midnights(seconds: Array, refuse: Refuse) -> Array:
    """How many midnights each clock time lies after the first."""
    steps = np.diff(seconds, prepend=seconds[0])
    # A step of nearly a day forward is a row from just before midnight that came late.
    passed = (steps < -12 * _HOUR).astype(np.int64) - (steps > 23 * _HOUR)
    if passed.any():
        refuse(
            steps + _DAY * passed < -_HOUR,
            "goes back in a log that passes midnight, so its day is unknown. Add a date column.",
        )
    return np.cumsum(passed)


def _days(fields: Fields, dayfirst: bool | None, refuse: Refuse) -> Array:
    """Days since 1970."""
    year, month, day = fields["year"], fields["month"], fields["day"]
    invalid = "is not a date that exists."
    if "left" in fields:
        left, right = fields["left"], fields["right"]
        if dayfirst is None:
            proof = (left > 12) | (right > 12)
            dayfirst = bool(left[proof.argmax()] > 12)
            # Within one day the order makes no difference to the times.
            other_day = (left != left[0]) | (right != right[0]) | (year != year[0])
            if other_day.any() and not proof.any():
                refuse(left >= 0, f"could be day-first or month-first. Say which: {_ORDERS}")
            if year[0] < 100 and (year != year[0]).any():
                refuse(left >= 0, f"could start with its year, day or month. Say which: {_ORDERS}")
        order = "day" if is_on("dayfirst", dayfirst) else "month"
        day, month = (left, right) if order == "day" else (right, left)
        invalid = f"is not a {order}-first date. Correct it, or give the order: {_ORDERS}"
    if year.min() < 100:
        year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    refuse((month < 1) | (month > 12), invalid)
    months = (year - 1970) * 12 + month - 1
    span = np.arange(months.min(), months.max() + 2).astype("datetime64[M]")
    firsts = span.astype("datetime64[D]").astype(np.int64)
    months -= months.min()
    refuse((day < 1) | (day > np.diff(firsts)[months]), invalid)
    days: Array = firsts[months] + day - 1
    return days
