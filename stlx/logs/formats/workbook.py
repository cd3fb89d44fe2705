"""Workbooks, through python-calamine. A sheet is read by the rules for a table in text."""

import csv
import io
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook

from stlx.errors import SignalError, suggestion
from stlx.logs import progress
from stlx.logs.formats.delimited import read_delimited
from stlx.logs.formats.workbook_times import spell_times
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
        (sheet,) = sheets.values()
        return _table(source, path, sheet, options)
    tables, faults = {}, {}
    for name, sheet in sheets.items():
        try:
            table = _table(source, path, sheet, options)
            if options.time is not False and not options.clocks:
                clock_columns(table, options)
            if table.length > 1:
                tables[name] = table
        except SignalError as error:
            faults[name] = error
    if len(tables) == 1:
        name, table = tables.popitem()
        # A longer sheet that could not be read may well be the log.
        longer = [each for each in faults if sheets[each].height > sheets[name].height]
        table.warnings += [f"read sheet {name!r}, and left out {faults[each]}" for each in longer]
        return table
    if not sheets:
        raise SignalError(f"{source}: there is no cell in {', '.join(map(repr, names))}.")
    raise SignalError(
        f"{source}: {'several' if tables else 'none'} of its sheets hold a table with times. "
        f"Choose one of {', '.join(map(repr, tables or sheets))} with sheet='NAME' / --sheet NAME."
    )


def _table(source: str, path: Path, sheet: Any, options: ReadOptions) -> Table:
    source, mark = f"{source}, sheet {sheet.name!r}", options.decimal or "."
    rows = sheet.to_python()
    are_exact = spell_times(rows, lambda: _without_formats(path, sheet.name))
    text = io.StringIO()
    text.write("\n" * sheet.start[0])  # So that a line's number is that of its row.
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(rows):
        writer.writerow([_cell(value, mark) for value in row])
        if not number % _REPORT_EVERY:
            progress.report(number / sheet.height)
    data = text.getvalue().encode(errors="replace")
    table = read_delimited(source, data, options, separator="\t", mark=mark)
    if not are_exact:
        table.warnings.append(
            f"{source}: its times are read to the millisecond, and some repeat. If they are finer, "
            "save it as .xlsx."
        )
    return table


def _without_formats(path: Path, name: str) -> list[list[Any]]:
    """With its styles hidden under another name, a time in an .xlsx is a plain number of days."""
    content = io.BytesIO(path.read_bytes().replace(b"xl/styles.", b"xl/hidden."))
    rows: list[list[Any]] = (
        CalamineWorkbook.from_filelike(content).get_sheet_by_name(name).to_python()
    )
    return rows


def _cell(value: Any, mark: str) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", mark)
    return " ".join(str(value).replace("\0", "").split())
