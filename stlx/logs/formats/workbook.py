"""Workbooks, through python-calamine. A sheet is read by the rules for a table in text."""

import csv
import datetime
import io
from contextlib import suppress
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook

from stlx.errors import SignalError, suggestion
from stlx.logs import progress
from stlx.logs.formats.delimited import read_delimited
from stlx.logs.names import named
from stlx.logs.options import ReadOptions
from stlx.logs.table.table import Table
from stlx.logs.time.find_clock import clock_columns

_REPORT_EVERY = 2**12


def read(source: str, path: Path, options: ReadOptions) -> Table:
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    names = workbook.sheet_names
    if options.sheet is not None:
        if len(found := named(names, options.sheet)) != 1:
            advice = suggestion(options.sheet, names, "Its sheets are")
            raise SignalError(
                f"{source} has no sheet {options.sheet!r} (sheet= / --sheet). {advice}"
            )
        names = [names[found[0]]]
    sheets = {name: sheet for name in names if (sheet := workbook.get_sheet_by_name(name)).height}
    if len(sheets) == 1:
        ((name, sheet),) = sheets.items()
        return _table(source, name, sheet, options)
    tables = {}
    for name, sheet in sheets.items():
        with suppress(SignalError):
            table = _table(source, name, sheet, options)
            if options.time is not False and not options.clocks:
                clock_columns(table, options)
            if table.length > 1:
                tables[name] = table
    if len(tables) == 1:
        return tables.popitem()[1]
    if not sheets:
        raise SignalError(f"{source}: there is no cell in {', '.join(map(repr, names))}.")
    raise SignalError(
        f"{source}: {'several' if tables else 'none'} of its sheets hold a table with times. "
        f"Choose one of {', '.join(map(repr, tables or sheets))} with sheet='NAME' / --sheet NAME."
    )


def _table(source: str, name: str, sheet: Any, options: ReadOptions) -> Table:
    mark = options.decimal or "."
    text = io.StringIO()
    text.write("\n" * sheet.start[0])  # So that a line's number is that of its row.
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(sheet.to_python()):
        writer.writerow([_cell(value, mark) for value in row])
        if not number % _REPORT_EVERY:
            progress.report(number / sheet.height)
    data = text.getvalue().encode(errors="replace")
    return read_delimited(f"{source}, sheet {name!r}", data, options, separator="\t", mark=mark)


def _cell(value: Any, mark: str) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", mark)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
    return " ".join(str(value).replace("\0", "").split())
