"""Find the separator, the header and the first row of data in the first lines of a file."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from statistics import median_low
from typing import NamedTuple

from stlx.errors import SignalError
from stlx.logs.table.cells import plain
from stlx.logs.table.column_names import clock_rank
from stlx.logs.table.date_patterns import is_date_or_clock
from stlx.logs.table.first_lines import Row, is_setting, is_units, rows_in
from stlx.logs.table.instrument_settings import (
    below_settings,
    names_the_step,
    settings_on_the_left,
    step_in,
    without_settings,
)
from stlx.logs.table.table import StepSetting, line_error, quoted

_SHORT_HEAD, LONG_HEAD = 100, 3000
# A space stands for any run of spaces and tabs. Earlier separators win a tie.
SEPARATORS = "\t;,| "
_AXIS = re.compile(r"[xt](?:\W?axis)?|source", re.IGNORECASE)
_TYPE = re.compile("double|float|real|u?int|long|num|str|text", re.IGNORECASE)


@dataclass(frozen=True)
class TableLayout:
    separator: str
    names: list[str]
    units: list[str]
    lines_above_data: int
    sample: list[list[str]]
    step: StepSetting | None = None
    spare: int = 0
    """How many more cells than names a row may have."""
    settings: frozenset[int] = frozenset()
    """The columns that hold settings beside the data."""
    doubt: str = ""
    """A warning, if lines above the header may be rows of another table."""

    @property
    def width(self) -> int:
        """Without the columns at the end that have neither a name nor a cell."""
        used = [
            column
            for column, name in enumerate(self.names)
            if name or any(any(row[column : column + 1]) for row in self.sample)
        ]
        return used[-1] + 1

    def columns(self) -> tuple[list[str], list[str]]:
        """The name and the unit of each."""
        width = self.width
        names = [name or f"column {column + 1}" for column, name in enumerate(self.names[:width])]
        return names, (self.units + [""] * width)[:width]


class _SplitLines(NamedTuple):
    """The first lines as one separator splits them."""

    merit: tuple[bool, bool, int]
    layout: TableLayout | None
    first_data: Row


def sniff(source: str, text: Iterable[str], separators: str = SEPARATORS) -> TableLayout:
    """The longer head is for files whose data starts after hundreds of lines of settings."""
    lines = (line.removesuffix("\n") for line in text)
    head = list(islice(lines, _SHORT_HEAD))
    with suppress(SignalError):
        layout = _best_layout(source, head, separators)
        if any(map(clock_rank, layout.names)):
            return layout
    return _best_layout(source, [*head, *islice(lines, LONG_HEAD - _SHORT_HEAD)], separators)


def _best_layout(source: str, lines: list[str], separators: str) -> TableLayout:
    """The reading of these lines that has a header and finds the most values in a row."""
    if not any(line.strip() for line in lines):
        raise SignalError(f"{source}: the file is empty.")
    readings: list[_SplitLines] = []
    for separator in separators:
        # A file with no separator at all is one column. Spaces stand for tabs too.
        is_last_resort = separator == separators[-1] and not readings
        marks = " \t" if separator == " " else separator
        if is_last_resort or any(mark in line for line in lines for mark in marks):
            rows = rows_in(lines, separator)
            if layout := _beside_settings(separator, rows):
                return layout
            if reading := _right_of_settings(lines, separator, rows) or _reading(
                lines, separator, rows
            ):
                readings.append(reading)
    if not readings:
        raise SignalError(
            f"{source}: found no rows of numbers or dates in the first {len(lines):,} line(s), "
            f"which start with {quoted(lines[0])}. A log has a line of column names, then rows "
            "of cells separated by commas, semicolons, tabs, bars or spaces."
        )
    _, layout, first = max(readings, key=lambda reading: reading.merit)
    if layout is None:
        raise line_error(
            source,
            first.index_in_file + 1,
            f"the data starts with {quoted(lines[first.index_in_file])}, but there is no header "
            f"above it that names its {len(first.cells)} column(s). Add a line with one name for "
            "each, and put quotes around cells that hold the separator.",
        )
    return layout


def _reading(lines: list[str], separator: str, rows: list[Row]) -> _SplitLines | None:
    top = below_settings(rows)
    if (found := _first_data(rows[top:])) is None:
        return None
    start, columns = top + found[0], found[1]
    # Split at its spaces, a date and its time would count as several values.
    dates = [cell for cell in rows[start].cells if is_date_or_clock(plain(cell[:100]))]
    count = len(columns) + sum(len(cell.split()) - 1 for cell in dates)
    if (layout := _layout(lines, separator, rows[top:start], rows[start:])) is None:
        return _SplitLines((False, False, count), None, rows[start])
    above = [row for row in rows if row.index_in_file < layout.lines_above_data]
    is_table = len(layout.names) > 1
    has_time = is_table and any(map(clock_rank, layout.names))
    layout = replace(layout, step=step_in(above), doubt=_about_rows(above))
    return _SplitLines((is_table, has_time, count), layout, rows[start])


def _about_rows(above: list[Row]) -> str:
    """Settings take one line of mere values at a time, so two in a row are something else."""
    rows = [row for row in above if row.values and row.filled <= row.values and not row.commented]
    lines = [row.index_in_file + 1 for row in rows]
    if not any(after == line + 1 for line, after in pairwise(lines)):
        return ""
    return (
        f"left out {len(lines):,} lines of values above the header, the first at line "
        f"{lines[0]:,}. If they are another table, save each by itself."
    )


def _right_of_settings(lines: list[str], separator: str, rows: list[Row]) -> _SplitLines | None:
    if not (width := settings_on_the_left(rows)):
        return None
    blank = [""] * width
    rows = [
        r._replace(cells=blank + r.cells[width:], values=r.values - {*range(width)}) for r in rows
    ]
    found = _reading(lines, separator, rows)
    if found is None or found.layout is None:
        return None
    return found._replace(layout=replace(found.layout, settings=frozenset(range(width))))


def _beside_settings(separator: str, rows: list[Row]) -> TableLayout | None:
    """A table with no header, whose first columns hold settings, as Tektronix writes it."""
    rows = [row for row in rows if not row.commented]
    given = [row for row in rows if names_the_step(row.cells[0])]
    if not given or not is_setting(rows[0]):
        return None
    columns = sorted(c for c in set.intersection(*[row.values for row in rows]) if c > 1)
    if len(columns) < 2:
        return None
    titles = [cell for row in rows if row.cells[0] == "Source" for cell in row.cells[1:2]]
    names = [""] * max(len(row.cells) for row in rows)
    names[columns[0]], names[columns[1]] = "time", next(iter(titles), "")
    settings = frozenset(range(len(names))) - {*columns}
    sample = [row.cells for row in rows]
    return TableLayout(separator, names, [], rows[0].index_in_file, sample, settings=settings)


def _first_data(rows: list[Row]) -> tuple[int, set[int]] | None:
    """The first row that looks like the later ones, and the columns in which those hold values."""
    valued = [row for row in rows if row.values and not row.commented]
    if not valued:
        return None
    # Settings above the header hold values too, and may outnumber the rows of a short log.
    heading = next((r for r in rows if not r.values and 3 in map(clock_rank, r.cells)), rows[0])
    valued = [row for row in valued if row.index_in_file >= heading.index_in_file] or valued
    late = valued[len(valued) // 2 - 1 :] if len(valued) > 4 else valued
    widths = Counter(len(row.cells) for row in reversed(late))
    width = widths.most_common(1)[0][0]
    late = [row for row in late if len(row.cells) == width]
    filled = Counter(column for row in late for column in row.filled)
    valid = Counter(column for row in late for column in row.values)
    columns = {column for column, count in valid.items() if 2 * count >= filled[column]}
    usual = median_low(len(row.values) for row in late)
    for start, row in enumerate(rows):
        if len(row.values) >= usual and row.filled & columns <= row.values and not row.commented:
            return start, columns
    return rows.index(late[0]), columns


def _layout(
    lines: list[str], separator: str, above: list[Row], data: list[Row]
) -> TableLayout | None:
    widest = max(max(row.filled, default=0) + 1 for row in data)
    plain_rows = without_settings([row for row in above if not row.commented], widest)
    # Sparse or damaged rows under the header are data too, to be read or reported, not skipped.
    while plain_rows and not _may_be_heading(plain_rows[-1]):
        data = [plain_rows.pop(), *data]
    sample = [row.cells for row in data if not row.commented]
    used = Counter(max(row.filled, default=0) + 1 for row in data if not row.commented)
    width = max(used, key=lambda width: (used[width], -width))
    longest = max(map(len, sample))
    comments = [r for r in above if r.commented and r.index_in_file < data[0].index_in_file]
    plain_rows = _with_numbers_as_names(plain_rows)
    for rows in (plain_rows, comments):
        if separator == " ":
            rows = [r._replace(cells=_spaced_names(lines, r, width)) for r in rows]
        headers = [
            row
            for row in rows
            if width <= len(row.cells) and _may_be_heading(row)
            if max(row.filled, default=0) < longest or row is rows[-1]
        ]
        if not headers:
            continue
        header = max(reversed(headers[-4:]), key=lambda row: _merit(row, width))
        below = [row for row in rows if row.index_in_file > header.index_in_file]
        units = _units([*below, *comments], header, width)
        # A heading under the names holds units or types; anything with a value in it is data.
        damaged = [row for row in below if row.values and not (row.commented or is_units(row))]
        # LabVIEW names a last column for comments, and ends a row before it if there is none.
        spare = int(header.cells[-1] == "Comment" and min(map(len, sample)) < len(header.cells))
        names = header.cells[: len(header.cells) - spare]
        return TableLayout(
            separator, names, units, (damaged + data)[0].index_in_file, sample, None, spare
        )
    return None


def _with_numbers_as_names(rows: list[Row]) -> list[Row]:
    """Above a row of units, as in `x-axis,1,2`, whole numbers name channels."""
    if len(rows) < 2 or not is_units(units := rows[-1]):
        return rows
    names, cells = rows[-2], [cell for cell in units.cells if cell]
    # `Channels,2` above `seconds,volts` is a setting above a header.
    is_sure = len({*cells}) < len(cells) or _AXIS.fullmatch(
        names.cells[min(names.filled, default=0)]
    )
    are_numbers = all(names.cells[column].isdecimal() for column in names.values)
    is_above = is_sure and are_numbers and names.filled == units.filled
    return [*rows[:-2], names._replace(values=set()), units] if is_above else rows


def _units(rows: list[Row], header: Row, width: int) -> list[str]:
    """The row of units. Lone words under the names count too, so that odd units are not missed."""
    below = [r for r in rows if r.index_in_file > header.index_in_file and len(r.cells) >= width]
    for row in below:
        if is_units(row):
            return row.cells
    words = next((row.cells for row in below if not (row.values or row.commented)), [])
    return ["" if " " in word or clock_rank(word) or _TYPE.match(word) else word for word in words]


def _may_be_heading(row: Row) -> bool:
    names_time = any(clock_rank(cell) > 1 for cell in row.cells)
    return bool(row.filled) and (not row.values or names_time or is_units(row))


def _merit(row: Row, width: int) -> tuple[bool, ...]:
    """What sets the names apart from a title, a row of groups above and a row of units below."""
    names_most = 2 * len(row.filled) > width or not row.cells[0]
    return names_most, not is_units(row), any(map(clock_rank, row.cells)), not row.values


def _spaced_names(lines: list[str], row: Row, width: int) -> list[str]:
    """Where spaces separate the cells, names may hold spaces too: `time [s]  wheel speed`."""
    line = lines[row.index_in_file].lstrip("#%/ \t").rstrip()
    for pattern in (r"\s+(?![\s\[(])", r"\s{2,}|\t"):
        if len(row.cells) > width and len(names := re.split(pattern, line)) == width:
            return names
    return row.cells
