"""Samples from lines of CSV or JSON, read one at a time and never ahead."""

import csv
import datetime
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal, DecimalException
from fractions import Fraction
from itertools import chain
from typing import Any

from stlx.cli.terminal import complain
from stlx.errors import SignalError, suggestion
from stlx.logs.cells import MISSING, number, plain
from stlx.logs.names import SECONDS_PER, time_rank, unit_in

Record = Mapping[str, Any]

_DELIMITERS = ",;\t"
_THIS_CENTURY = (946_684_800, 4_102_444_800)


class Records:
    """Each row as a mapping from name to cell. `line` is the number of the last line read."""

    def __init__(self, stream: Iterable[bytes | str]) -> None:
        self.stream, self.line = stream, 0
        self.decimal_comma = False
        self.repeated: set[str] = set()

    def __iter__(self) -> Iterator[Record]:
        lines = self._lines()
        for first in lines:
            if first.strip() and not first.startswith("#"):
                read = self._json if first.lstrip().startswith("{") else self._csv
                yield from read(first, lines)

    def _lines(self) -> Iterator[str]:
        for line in self.stream:
            self.line += 1
            try:
                text = line if isinstance(line, str) else line.decode()
            except UnicodeDecodeError:
                text = line.decode("cp1252", "replace")  # type: ignore[union-attr]
            if "\0" in text:
                raise SignalError("This is binary data or UTF-16. Send UTF-8 text.")
            yield text.removeprefix("\ufeff")

    def _json(self, first: str, rest: Iterator[str]) -> Iterator[Record]:
        for line in filter(str.strip, chain([first], rest)):
            try:
                record = json.loads(line, parse_float=Decimal)  # So that times stay exact.
            except (ValueError, RecursionError, DecimalException) as error:
                cause = getattr(error, "msg", "too long or too deep")
                raise SignalError(f"This is not JSON ({cause}). Send one object a line.") from None
            if not isinstance(record, dict):
                raise SignalError('Each line must be one JSON object, such as {"x": 1.5}.')
            yield record

    def _csv(self, header: str, rest: Iterator[str]) -> Iterator[Record]:
        delimiter = max(_DELIMITERS, key="".join(header.split('"')[::2]).count)
        self.decimal_comma = delimiter != ","
        lines = chain([header], (line for line in rest if line.strip(" \r\n")))
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            names = [name.strip() for name in next(rows)]
            self.repeated = {name for name in names if names.count(name) > 1}
            for cells in rows:
                if len(cells) < len(names) or any(map(str.strip, cells[len(names) :])):
                    raise SignalError(
                        f"The header has {len(names)} columns, but this row has {len(cells)}. "
                        "Leave a missing value's cell empty."
                    )
                yield dict(zip(names, cells, strict=False))
        except csv.Error as error:
            cause = str(error).partition(" - ")[0]
            raise SignalError(f"This is not a row of CSV ({cause}). Send one a line.") from None

    def cell(self, record: Record, name: str) -> Any:
        if name not in record:
            raise SignalError(f"There is no {name!r}. {suggestion(name, record)}")
        if name in self.repeated:
            raise SignalError(f"Several columns are named {name!r}. Rename all but one.")
        return record[name]

    def value(self, record: Record, name: str) -> float | list[float]:
        cell = self.cell(record, name)
        if isinstance(cell, list):
            return [self._number(each, name) for each in cell]
        return self._number(cell, name)

    def _number(self, cell: Any, name: str) -> float:
        if cell is None:
            return math.nan
        if isinstance(cell, int | float | Decimal):
            return float(Decimal(cell))
        value = None
        if isinstance(cell, str):
            value = number(cell, "," if self.decimal_comma and "," in cell else ".")
        if value is None:
            raise SignalError(
                f"{name!r} is {repr(cell)[:60]}, which is not a number. Correct it, or leave it "
                "empty."
            )
        return value


def time_column(names: Iterable[str]) -> str | None:
    """Only in the first place does a name like `gps_time` count: elsewhere it is a measurement."""
    ranks = {name: time_rank(name) for name in names}
    likely = [name for place, name in enumerate(ranks) if ranks[name] > (place > 0)]
    return max(likely, key=ranks.__getitem__, default=None)


class Stopwatch:
    """Seconds since the first time of a column, subtracted exactly."""

    def __init__(self, name: str, unit: str | None) -> None:
        self.name, self.unit = name, SECONDS_PER.get(unit or unit_in(name))
        self.origin: Any = None

    def seconds(self, cell: Any) -> float | None:
        """None for a row without a time."""
        text = plain(str(cell))
        if text in MISSING:
            return None
        try:
            moment = _moment(text)
            if self.origin is None:
                self.origin, self.unit = moment, self.unit or self._epoch_unit(moment)
            elapsed = moment - self.origin
            if isinstance(elapsed, datetime.timedelta):
                return elapsed.total_seconds()
            assert self.unit is not None
            return float(elapsed * self.unit.numerator / self.unit.denominator)
        except (TypeError, ValueError, DecimalException):
            raise SignalError(
                f"The time {self.name!r} is {text[:60]!r}. Times are all numbers, or all like "
                "2024-01-31T12:00:00. Name another column with --time, or give --dt STEP."
            ) from None

    def _epoch_unit(self, first: Any) -> Fraction:
        for unit in ("ms", "us", "ns") if isinstance(first, Decimal) else ():
            if _THIS_CENTURY[0] <= float(first) * SECONDS_PER[unit] < _THIS_CENTURY[1]:
                complain(f"Taking {self.name!r} as {unit} since 1970. --time-unit says otherwise.")
                return SECONDS_PER[unit]
        return Fraction(1)


def _moment(text: str) -> Any:
    try:
        return Decimal(text.replace(",", "."))
    except DecimalException:
        return datetime.datetime.fromisoformat(text)
