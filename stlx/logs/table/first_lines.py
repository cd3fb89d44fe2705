"""One of the first lines of a file as cells, and whether those are values, units or a setting."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from stlx.evaluation.times.column_names import SECONDS_PER
from stlx.logs.names import unquoted
from stlx.logs.table.cells import MISSING, number, plain
from stlx.logs.table.column_names import clock_rank, date_part, length_of_time
from stlx.logs.table.date_patterns import is_date_or_clock

# Spreadsheet errors such as #N/A and #DIV/0! are cells, not comments.
COMMENT = re.compile(r"\s*(?:#+(?!N/A|[A-Z/0]+[!?])|%+|//|```)")
_RULE = re.compile(r"[-=+|:\s]*[-=]{3}[-=+|:\s]*")
_UNIT = re.compile(r"[\[(].*[\])]|.*[/°%²].*|[-1]|[kmµμ]?(?:[mgAVWNJK]|Pa|Hz|bar)|deg.?|rad|rpm")


class Row(NamedTuple):
    index_in_file: int
    cells: list[str]
    values: set[int]
    commented: bool

    @property
    def filled(self) -> set[int]:
        return {column for column, cell in enumerate(self.cells) if cell not in MISSING}


def split(line: str, separator: str) -> list[str]:
    """The cells of one record, without their padding."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def is_value(cell: str) -> bool:
    if cell in MISSING or len(cell) > 100:
        return False
    return any(number(cell, mark) is not None for mark in ".,") or is_date_or_clock(plain(cell))


def is_comment(line: str, separator: str, names: Sequence[str]) -> bool:
    """A line that starts as one is a row all the same, if it has the header's cells and a time."""
    if not COMMENT.match(line):
        return False
    cells = split(line, separator)
    if len(cells) < len(names) or any(cells[len(names) :]) or not any(map(is_value, cells[1:])):
        return True
    if COMMENT.fullmatch(cells[0]) and separator != " ":  # Such as `#`, for no value.
        return False
    ranks = [*map(clock_rank, names)]
    if any(ranks):
        return not is_value(cells[ranks.index(max(ranks))])
    # With no name for the time, `#a` is a cell. `# a` is a remark, and `#1` a row put aside.
    rest = COMMENT.sub("", cells[0], 1)
    return not rest[:1].isalpha()


def rows_in(lines: list[str], separator: str) -> list[Row]:
    rows, names = [], list[str]()
    for index, line in enumerate(lines):
        comment = COMMENT.match(line) if not names or is_comment(line, separator, names) else None
        cells = split(line[comment.end() :] if comment else line, separator)
        if "'" in line:
            cells = [cell if number(unquoted(cell), ".") else unquoted(cell) for cell in cells]
        if (any(cells) or line.strip() == '""') and not _RULE.fullmatch(line[:200]):
            values = {column for column, cell in enumerate(cells) if is_value(cell)}
            # In `#,time,x` the mark heads the numbers of the rows.
            is_header = not (cells[0] or values) and any(map(clock_rank, cells))
            rows.append(Row(index, cells, values, bool(comment) and not is_header))
            if not (values or (comment and names)) and _is_a_likelier_header(rows[-1], names):
                names = cells
    return rows


def _is_a_likelier_header(row: Row, names: list[str]) -> bool:
    if any(map(clock_rank, row.cells)):
        return not is_units(row)
    return not (row.commented or any(map(clock_rank, names)))


def is_units(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    if any(row.cells[column] != "1" for column in row.values if column < len(row.cells)):
        return False
    if _names_parts_of_a_date(cells):
        return False
    if any(clock_rank(cell) > 1 and cell.lower() not in SECONDS_PER for cell in cells):
        return False
    # `Speed [km/h]` is a name, and so is `imu/x`; a unit is short or wholly in brackets.
    units = [c for c in cells if _UNIT.fullmatch(c) and c != "1" and (len(c) < 7 or c[0] in "[(")]
    has_time = length_of_time(row.cells[0]) or any(cell.lower() in SECONDS_PER for cell in cells)
    return bool(has_time) or 2 * len(units) > len(cells)


def _names_parts_of_a_date(cells: list[str]) -> bool:
    """`Year,Hour` and `year,month` are names, but `sec,ms` are the units of two columns."""
    parts = {part: cell for cell in cells if (part := date_part(cell))}
    are_words = all(cell.istitle() and len(cell) > 3 for cell in parts.values())
    return len(parts) > 1 and (are_words or parts.keys() >= {"year", "month"})


def is_setting(row: Row) -> bool:
    return 0 in row.filled - row.values
