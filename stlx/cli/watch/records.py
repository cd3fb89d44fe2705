"""Samples from lines of CSV or JSON, read one at a time and never ahead."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal, DecimalException
from itertools import chain
from typing import Any

from stlx.errors import SignalError, suggestion
from stlx.logs.cells import GIVE_THE_MARK, TWO_READINGS, number, possible_marks, usual_decimal
from stlx.logs.layout import COMMENT, SEPARATORS, holds_units
from stlx.logs.table import named, quoted

Record = Mapping[str, Any]

_SEPARATOR_HINT = re.compile(r"sep=.\s*")


class Records:
    """Each row as a mapping from name to cell. `line` is the number of the last line read."""

    def __init__(self, stream: Iterable[bytes | str], decimal: str | None) -> None:
        self._stream = stream
        self.line = 0
        self.units: dict[str, str] = {}
        self._repeated: set[str] = set()
        self._decimal = decimal
        self._separator = ","
        self._marks: dict[str, str] = {}
        """The decimal mark of each column that has had one."""

    def __iter__(self) -> Iterator[Record]:
        lines = self._lines()
        for first in lines:
            if first.strip() and not (COMMENT.match(first) or _SEPARATOR_HINT.fullmatch(first)):
                read = self._json if first.lstrip().startswith("{") else self._csv
                yield from read(first, lines)

    def _lines(self) -> Iterator[str]:
        for line in self._stream:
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
        unquoted = "".join(header.split('"')[::2])
        # A lone name may hold spaces, and a tab or a semicolon may stand beside one with commas.
        delimiter = next((each for each in SEPARATORS.rstrip() if each in unquoted), ",")
        self._separator = delimiter
        is_table = delimiter in unquoted
        in_quotes = False

        def lines() -> Iterator[str]:
            nonlocal in_quotes
            yield header
            for line in rest:
                is_blank = is_table and not line.strip(f"{delimiter} \r\n")
                if in_quotes or not (is_blank or COMMENT.match(line)):
                    in_quotes = True  # Until the reader gives a row, any further line continues it.
                    yield line

        rows = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
        try:
            names = [name.strip() or f"column {n}" for n, name in enumerate(next(rows), 1)]
            self._repeated = {name for name in names if names.count(name) > 1}
            in_quotes = False
            width = len(names)
            while width > 1 and names[width - 1] == f"column {width}":
                width -= 1
            for row, cells in enumerate(rows):
                in_quotes = False
                cells = cells or [""]
                if len(cells) < width or any(map(str.strip, cells[len(names) :])):
                    raise SignalError(
                        f"The header has {width} columns, but this row has {len(cells)}. "
                        "Leave a missing value's cell empty."
                    )
                if row == 0 and holds_units([cell.strip() for cell in cells]):
                    self.units = dict(zip(names, cells, strict=False))
                else:
                    yield dict(zip(names, cells, strict=False))
        except csv.Error as error:
            cause = str(error).partition(" - ")[0]
            raise SignalError(f"This is not a row of CSV ({cause}). Send one a line.") from None

    def cell(self, record: Record, name: str) -> Any:
        if name not in record:
            names = list(record)
            if len(found := named(names, name)) != 1:
                raise SignalError(f"There is no {name!r}. {suggestion(name, record)}")
            name = names[found[0]]
        if name in self._repeated:
            raise SignalError(f"Several columns are named {name!r}. Rename all but one.")
        return record[name]

    def value(self, record: Record, name: str) -> float | list[float]:
        cell = self.cell(record, name)
        if isinstance(cell, list):
            return [self._number(each, name) for each in cell]
        return self._number(cell, name)

    def text(self, record: Record, name: str) -> Any:
        cell = self.cell(record, name)
        return cell.strip() if isinstance(cell, str) else cell

    def _number(self, cell: Any, name: str) -> float:
        if cell is None:
            return math.nan
        if isinstance(cell, int | float | Decimal):
            return float(Decimal(cell))
        if isinstance(cell, str):
            mark = self.decimal(cell, name)
            if (value := number(cell, mark)) is not None:
                return value
            if possible_marks(cell):
                raise SignalError(
                    f"{name!r} is {quoted(cell)}, which is not a number with {mark!r} as the "
                    f"decimal mark. Correct it, or give the mark: {GIVE_THE_MARK}"
                )
        raise SignalError(
            f"{name!r} is {repr(cell)[:60]}, which is not a number. Correct it, or leave it empty."
        )

    def decimal(self, cell: str, name: str) -> str:
        """The mark to read a cell with, from what has come so far."""
        if mark := self._decimal or self._marks.get(name):
            return mark
        if "," not in cell and "." not in cell:
            return "."
        possible = possible_marks(cell)
        if len(possible) < 2:
            return self._marks.setdefault(name, possible[0]) if possible else "."
        others = set(self._marks.values()) - {self._separator}
        usual = usual_decimal(self._separator)
        if len(others) != 1 and usual not in cell:
            raise SignalError(f"{name!r} is {quoted(cell)}, which {TWO_READINGS}")
        return self._marks.setdefault(name, others.pop() if len(others) == 1 else usual)
