"""Dates and clock times, as whole seconds and nanoseconds."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from stlx.logs.options import is_on
from stlx.logs.table.cells import MISSING, numbers
from stlx.logs.table.date_patterns import MONTHS, match_date, parts
from stlx.logs.table.table import NumpyArray, Table
from stlx.logs.time.digits import DigitPattern, ascii_cells, shapes

Refuse: TypeAlias = Callable[[NumpyArray, str], None]
Fields: TypeAlias = defaultdict[str, NumpyArray]

UTC, LOCAL, ELAPSED = "dates in UTC", "dates with no zone", "times with no date"
"""The kinds of clock, which tell whether the times of two files can be lined up."""

_HOUR, _DAY = 3600, 86400
_INTEGERS = ("year", "month", "day", "left", "right", "days", "hour", "minute", "second")
_ORDERS = "dayfirst=True / --dayfirst, or dayfirst=False / --monthfirst."


class Dates(NamedTuple):
    rows: NumpyArray
    """Those that have a time."""
    seconds: NumpyArray
    nanos: NumpyArray
    kind: str


def read_dates(
    table: Table,
    columns: Sequence[int],
    part_of: Mapping[int, str],
    dayfirst: bool | None,
    unit: str,
    restarts: NumpyArray | None,
) -> Dates:
    """`part_of` says of each column of numbers which part of a date it holds.

    At each of the `restarts`, another vehicle or signal has its first row.
    """
    length = table.length
    fields: Fields = defaultdict(lambda: np.zeros(length, np.int64))
    fields["nanos"] = np.zeros(length)
    present = np.ones(length, bool)
    if text := [column for column in columns if column not in part_of]:
        present = _read_text(table, text, fields)
    for column, part in part_of.items():
        present &= _read_part(table, column, part, fields)
    rows = np.flatnonzero(present)
    if not len(rows):
        return Dates(rows, rows, rows, ELAPSED)
    if len(rows) < length:
        fields = defaultdict(
            lambda: np.zeros(len(rows), np.int64), {k: v[rows] for k, v in fields.items()}
        )

    def refuse(wrong: NumpyArray, reason: str) -> None:
        if wrong.any():
            raise table.error(rows[wrong.argmax()], columns, reason)

    kind = ELAPSED if "year" not in fields else UTC if "zoned" in fields else LOCAL
    dated = bool(fields.keys() & {"year", "month", "left"})
    if not (dated or part_of or fields.keys() & {"second", "twelve_hour"}):
        _settle_two_fields(fields, unit, refuse)
    hour, minute, second = fields["hour"], fields["minute"], fields["second"]
    refuse((minute > 59) | (second > 60) | (dated & (hour > 24)), "is not a time of day.")
    seconds = hour * _HOUR + minute * 60 + second
    if dated:
        seconds += _DAY * _days(fields, dayfirst, refuse)
    if "days" in fields:
        seconds += _DAY * fields["days"]
    elif not dated and hour.max() < 24 and not fields.keys() & {"stopwatch", "minus"}:
        starts = np.zeros(1, int) if restarts is None else rows.searchsorted(restarts)
        seconds += _DAY * _midnights(seconds, starts[starts < len(rows)], refuse)
    nanos = fields["nanos"]
    if "minus" in fields:  # The nanoseconds still count forwards.
        is_negative = fields["minus"] > 0
        seconds = np.where(is_negative, -seconds - (nanos > 0), seconds)
        nanos = np.where(is_negative, -nanos % 1e9, nanos)
    return Dates(rows, seconds - fields.get("offset", 0), nanos, kind)


def _read_text(table: Table, columns: list[int], fields: Fields) -> NumpyArray:
    """Fill in the fields from one column, or a date and a time. It tells which rows had one."""
    cells = table.columns[columns[-1]]
    if len(columns) == 2:
        cells = _joined(table.columns[columns[0]], cells)
    present = np.zeros(len(cells), bool)
    first_kind = None
    for shape in shapes(cells):
        match = match_date(shape.text)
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
    return present


def _read_part(table: Table, column: int, part: str, fields: Fields) -> NumpyArray:
    """Likewise, from a column such as `Month`. Coarser parts come first."""
    values = numbers(table, column).astype(np.float64)
    present = ~np.isnan(values)
    values[~present] = 0
    whole = np.floor(values)
    is_fine = part in ("second", "millisecond")
    most = 1000 if part == "millisecond" else 1e6
    if (wrong := (values < 0) | (values >= most) | ((whole != values) & (not is_fine))).any():
        reason = f"is not the {part} of a date. Correct it, or name the time: time= / --time."
        raise table.error(int(wrong.argmax()), [column], reason)
    if part == "millisecond":
        fields["nanos"] += np.rint(values * 1e6)
    elif part == "day" and "month" not in fields:  # Then it is a day of the year, or a count.
        fields["days"] += whole.astype(np.int64) - 1
        if "year" in fields:
            fields["month"] += 1
            fields["day"] += 1
    else:
        fields[part] = whole.astype(np.int64)
        fields["nanos"] += np.rint((values - whole) * 1e9)
    if part == "month":
        fields["day"] += 1  # Unless a column of days follows.
    if part == "minute" and not fields.keys() & {"hour", "year", "left"}:
        fields["hour"], fields["minute"] = np.divmod(fields["minute"], 60)
        fields["stopwatch"] += 1
    return present


def _joined(dates: NumpyArray, clocks: NumpyArray) -> NumpyArray:
    dates = np.strings.strip(ascii_cells(dates))
    clocks = np.strings.strip(ascii_cells(clocks))
    absent = np.isin(clocks, [cell.encode() for cell in MISSING])
    return np.where(absent, b"", np.add(np.add(dates, b" "), clocks))


def _read_shape(shape: DigitPattern, match: re.Match[str], fields: Fields) -> str:
    """Fill in the fields of these rows, and describe what all rows must have in common."""
    found = {name: text.lower() for name, text in match.groupdict().items() if text}
    rows = shape.rows
    for name in found.keys() & _INTEGERS:
        fields[name][rows] = shape.integer(match, name)
    if "fraction" in found:
        fields["nanos"][rows] = shape.nanos(match)
        fields["fractional"][rows] = 1
    if "minus" in found:
        fields["minus"][rows] = 1
    if "name" in found:
        fields["month"][rows] = MONTHS.index(found["name"]) + 1
    if "half" in found:
        hour = fields["hour"][rows]
        fields["hour"][rows] = np.where(hour > 12, hour, hour % 12 + 12 * (found["half"] == "pm"))
        fields["twelve_hour"][rows] = 1
    if "sign" in found:
        offset = _HOUR * shape.integer(match, "zone_hour")
        offset += 60 * shape.integer(match, "zone_minute")
        fields["offset"][rows] = offset if found["sign"] == "+" else -offset
    if "year" not in found and "left" in found:
        kind = "a date with no year"
    elif "year" not in found:
        kind = "a clock time" if "second" in found else "a clock time with two fields"
    else:
        kind = "a date that ends with its year" if "left" in found else "a date"
    if "sign" in found or found.get("zone") in ("z", "utc", "gmt"):
        fields["zoned"][rows] = 1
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


def _midnights(seconds: NumpyArray, starts: NumpyArray, refuse: Refuse) -> NumpyArray:
    """How many midnights each clock time lies after the last of the `starts`."""
    steps = np.diff(seconds, prepend=seconds[0])
    steps[starts] = 0
    # A step of nearly a day forward is a row from just before midnight that came late.
    passed = (steps < -12 * _HOUR).astype(np.int64) - (steps > 23 * _HOUR)
    if passed.any():
        refuse(
            steps + _DAY * passed < -_HOUR,
            "goes back in a log that passes midnight, so its day is unknown. Add a date column.",
        )
    total: NumpyArray = np.cumsum(passed)
    return np.asarray(total - np.repeat(total[starts], np.diff(starts, append=len(total))))


def _likely_years(month: NumpyArray, day: NumpyArray) -> NumpyArray:
    """For dates with none. Only 29 February makes a year a leap year."""
    passed = np.cumsum(np.diff(month, prepend=month[0]) == -11)
    leap_days = np.flatnonzero((month == 2) & (day == 29))
    return np.asarray(passed + (2004 - passed[leap_days[0]] if len(leap_days) else 2001))


def _days(fields: Fields, dayfirst: bool | None, refuse: Refuse) -> NumpyArray:
    """Days since 1970."""
    has_year = "year" in fields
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
    if not has_year:
        year = _likely_years(month, day)
    elif year.min() < 100:
        year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    refuse((month < 1) | (month > 12) | (year > 9999), invalid)
    months = (year - 1970) * 12 + month - 1
    span = np.arange(months.min(), months.max() + 2).astype("datetime64[M]")
    firsts = span.astype("datetime64[D]").astype(np.int64)
    months -= months.min()
    refuse((day < 1) | (day > np.diff(firsts)[months]), invalid)
    days: NumpyArray = firsts[months] + day - 1
    return days
