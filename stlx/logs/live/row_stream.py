"""Rows of a table or of JSON Lines, read as they arrive by the rules for a file."""

import csv
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import takewhile

from stlx.errors import SignalError, warn
from stlx.logs.formats import json_lines
from stlx.logs.formats.json_lines import JsonNumber, is_filled
from stlx.logs.names import advice_for, named, the_one
from stlx.logs.options import ReadOptions
from stlx.logs.table.cells import (
    GIVE_THE_MARK,
    TWO_READINGS,
    number,
    possible_marks,
    usual_decimal,
    vector,
)
from stlx.logs.table.column_names import clock_rank
from stlx.logs.table.decoding import ZERO_BYTE, arriving_lines
from stlx.logs.table.first_lines import is_comment, split
from stlx.logs.table.header import LONG_HEAD, SEPARATORS, TableLayout, sniff
from stlx.logs.table.instrument_settings import may_be_units
from stlx.logs.table.rows import RUN_TITLE, several_runs
from stlx.logs.table.table import StepSetting, quoted

SOURCE = "standard input"
NamedCells = Mapping[str, str]
_FEW_LINES = 20
"""Past these, the layout is not sought anew for each line unless the header may have come."""


class RowStream:
    """Each row as a mapping from name to cell. `line` is the number of the last line read."""

    def __init__(self, chunks: Iterator[bytes], options: ReadOptions) -> None:
        self._batches = arriving_lines(SOURCE, chunks, options.encoding)
        self._wanted = [*options.pivot] if options.pivot else options.columns() or []
        self._waiting = deque[str]()
        self.line = 0
        self.units: dict[str, str] = {}
        self.step: StepSetting | None = None
        self.repeated: set[str] = set()
        self._names: dict[str, str] = {}
        """The column that each of a formula's names means."""
        self._decimal = options.decimal
        self._separator = ","
        self._marks: dict[str, str] = {}
        """The decimal mark of each column that has had one."""

    def has_more_at_hand(self) -> bool:
        """Whether the next row is sure to come without waiting."""
        return any(line.strip(" \t,;|\n") and is_filled(line) for line in self._waiting)

    def _receive(self) -> bool:
        batch = next(filter(None, self._batches), None)
        self._waiting += batch or ()
        return batch is not None

    def _lines(self) -> Iterator[str]:
        while self._waiting or self._receive():
            while self._waiting:
                self.line += 1
                if "\0" in (line := self._waiting.popleft()):
                    raise SignalError(f"This has {ZERO_BYTE}")
                yield line

    def __iter__(self) -> Iterator[NamedCells]:
        is_open = True
        while is_open:
            is_open = self._receive() and len(self._waiting) < LONG_HEAD
            if json_lines.is_json_lines(self._waiting):
                yield from self._objects()
                return
            if layout := self._layout(is_open):
                yield from self._rows(layout)
                return

    def _objects(self) -> Iterator[NamedCells]:
        for count, line in enumerate(filter(is_filled, self._lines())):
            try:
                yield json_lines.record(line)
            except SignalError:
                if line.endswith("\n") or not (count and json_lines.is_cut(line)):
                    raise
                warn(f"the last line ({self.line:,}) was cut short, and is left out.")

    def _layout(self, is_open: bool) -> TableLayout | None:
        """None while the lines so far could be settings above the table."""
        lines = list(takewhile(lambda line: "\0" not in line, self._waiting))
        is_open = is_open and len(lines) == len(self._waiting)
        if is_open and len(lines) > _FEW_LINES and not any(map(self._mentions_wanted, lines)):
            return None
        found = None
        with suppress(SignalError):
            found = sniff(SOURCE, lines)
        filled = [at for at, line in enumerate(lines) if is_filled(line)]
        if found is not None:
            names = found.columns()[0]
            if is_open and len(found.sample) == 1 and may_be_units(names, found.sample[0]):
                return None
            # With a time and some rows it is the table, and a name that it lacks is a mistake.
            has_time = max(map(clock_rank, names)) > 1 and not found.settings
            is_table = has_time and len(found.sample) > 2
            if is_table or self._has_wanted(names):
                return found
        # A header above rows of mere words, or above a damaged row.
        for at in filled[:1] if len(filled) > 2 or not is_open else ():
            separator = max(SEPARATORS.strip(" "), key=lambda each: len(split(lines[at], each)))
            plain = TableLayout(separator, split(lines[at], separator), [], at + 1, [])
            if any(plain.names) and (self._has_wanted(plain.names) or not (is_open or found)):
                return plain
        if is_open or found:
            return None if is_open else found
        deque(self._lines(), 0)  # A zero byte is an error.
        return None

    def _mentions_wanted(self, line: str) -> bool:
        return all(name.casefold() in line.casefold() for name in self._wanted)

    def _has_wanted(self, names: list[str]) -> bool:
        return all(named(names, name) for name in self._wanted)

    def _rows(self, layout: TableLayout) -> Iterator[NamedCells]:
        names, units = layout.columns()
        width, self._separator, self.step = len(names), layout.separator, layout.step
        self.units = dict(zip(names, units, strict=True))
        self.repeated = {name for name in names if names.count(name) > 1}
        signals = [name for column, name in enumerate(names) if column not in layout.settings]
        in_quotes, last = False, ""
        if layout.doubt:
            warn(layout.doubt)

        def lines() -> Iterator[str]:
            nonlocal in_quotes, last
            for last in self._lines():
                is_blank = width > 1 and not last.strip(f"{layout.separator} \n`")
                is_no_row = is_blank or is_comment(last, layout.separator, layout.names[:width])
                is_skipped = self.line <= layout.lines_above_data or is_no_row
                if in_quotes or not is_skipped:
                    in_quotes = True  # Until the reader gives a row, any further line continues it.
                    yield " ".join(last.split()) if layout.separator == " " else last

        try:
            for cells in csv.reader(lines(), delimiter=layout.separator, skipinitialspace=True):
                in_quotes, cells = False, cells or [""]
                if len(cells) >= width and not any(map(str.strip, cells[width + layout.spare :])):
                    row = dict(zip(names, cells, strict=False))
                    yield {n: row[n] for n in signals} if layout.settings else row
                elif RUN_TITLE.match(last):
                    raise SignalError(several_runs(last))
                elif len(cells) < width and not last.endswith("\n"):
                    warn(f"the last line ({self.line:,}) was cut short, and is left out.")
                else:
                    raise SignalError(
                        f"The header has {width} columns, but this row has {len(cells)}. "
                        "Leave a missing value's cell empty."
                    )
        except csv.Error as error:
            cause = str(error).partition(" - ")[0]
            raise SignalError(f"This is not a row of CSV ({cause}). Send one a line.") from None

    def column(self, record: NamedCells, name: str) -> str | None:
        """The one that a name means, if this row or an earlier one had it."""
        if name not in self._names and (found := named(list(record), name)):
            self._names[name] = list(record)[the_one(SOURCE, list(record), name, found)]
            if self._names[name] in self.repeated:
                raise SignalError(f"Several columns are named {name!r}. Rename all but one.")
        return self._names.get(name)

    def cell(self, record: NamedCells, name: str) -> str:
        column = self.column(record, name)
        if column is None or column not in record:
            advice = " If a line may leave a signal out, give --hold." * (not self.units)
            raise SignalError(f"There is no {name!r}. {advice_for(name, list(record))}{advice}")
        return record[column]

    def value(self, cell: str, name: str) -> float | list[float]:
        if type(cell) is JsonNumber:
            return float(cell)
        mark = self.decimal(cell, name)
        if (value := number(cell, mark)) is not None:
            return value
        if possible_marks(cell):
            raise SignalError(
                f"{name!r} is {quoted(cell)}, which is not a number with {mark!r} as the "
                f"decimal mark. Correct it, or give the mark: {GIVE_THE_MARK}"
            )
        if (values := vector(cell, mark)) is not None:
            return values
        raise SignalError(
            f"{name!r} is {quoted(cell)}, which is not a number. Correct it, or leave it empty."
        )

    def decimal(self, cell: str, name: str) -> str:
        """The mark to read a cell with, from what has come so far."""
        if type(cell) is JsonNumber:
            return "."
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
