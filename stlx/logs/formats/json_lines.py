"""JSON Lines: an object on each line, in which `{"pose": {"x": 1}}` is the signal `pose.x`."""

import io
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self

import numpy as np

from stlx.errors import SignalError
from stlx.logs import progress
from stlx.logs.options import ReadOptions
from stlx.logs.table.date_patterns import is_date_or_clock
from stlx.logs.table.first_lines import COMMENT
from stlx.logs.table.table import NumpyArray, Table, line_error
from stlx.storage import Storable

_OBJECT = re.compile(r'\s*(?:\{\s*(?:["}]|$)|\[\s*\{|\[\s*$)')
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"')
_REPORT_EVERY = 2**14
_WORDS = {None: "", True: "true", False: "false"}


class JsonNumber(str):
    """A JSON number as it was written, so that a time stays exact."""

    __slots__ = ()


_decode = json.JSONDecoder(
    parse_float=JsonNumber, parse_int=JsonNumber, parse_constant=JsonNumber
).decode


def is_filled(line: str) -> bool:
    return bool(line.strip()) and not COMMENT.match(line)


def is_json_lines(text: Iterable[str]) -> bool:
    """A table may have one line of JSON above it, as its title."""
    lines = [*islice(filter(is_filled, text), 3)]
    if not lines or not _OBJECT.match(lines[0]):
        return False
    is_title = lines[0].rstrip().endswith("}") and len(lines) == 3
    return not is_title or any(line.lstrip()[0] in "{[" for line in lines[1:])


def record(line: str) -> dict[str, str]:
    """The cells of one line, by their paths."""
    cells: dict[str, str] = {}
    try:
        if isinstance(found := _decode(line), dict):
            _flatten(found, "", cells)
            return cells
    except (ValueError, RecursionError) as error:
        if not line.lstrip().startswith("["):
            raise SignalError(
                f"This is not JSON ({getattr(error, 'msg', 'it is nested too deeply')}). Give one "
                "whole object a line, as `jq -c` writes them, and remove a line that was cut short."
            ) from None
    raise SignalError(
        'Each line must be one JSON object, such as {"x": 1.5}. `jq -c ".[]"` splits a list.'
    )


def is_cut(line: str) -> bool:
    """For a line that is not JSON: whether it starts an object, and ends before that does."""
    bare = _STRING.sub("", line)
    return line.lstrip().startswith("{") and ('"' in bare or bare.count("{") > bare.count("}"))


def _flatten(found: dict[str, Any], path: str, cells: dict[str, str]) -> None:
    for key, value in found.items():
        if isinstance(value, str):
            cells[path + key] = value
        elif isinstance(value, dict):
            _flatten(value, f"{path}{key}.", cells)
        elif not isinstance(value, list):
            cells[path + key] = _WORDS[value]
        elif any(isinstance(item, dict | list) for item in value):
            _flatten({f"{key}[{at}]": item for at, item in enumerate(value)}, path, cells)
        else:
            items = (item if isinstance(item, str) else _WORDS[item] for item in value)
            cells[path + key] = f"[{', '.join(item or 'null' for item in items)}]"


@dataclass(eq=False)
class JsonColumns(Storable, Sequence[NumpyArray], kind="log JSON columns"):
    """Each is made when it is read, since most lines may lack most names."""

    rows: list[NumpyArray]
    cells: list[list[str]]
    length: int
    mark: str
    _made: dict[int, NumpyArray] = field(default_factory=dict)

    def _to_plain(self) -> Any:
        cells = [[*map(str, column)] for column in self.cells]
        are_numbers = [bytes(type(cell) is JsonNumber for cell in column) for column in self.cells]
        return self.rows, cells, are_numbers, self.length, self.mark

    @classmethod
    def _from_plain(cls, plain: Any) -> Self:
        rows, texts, are_numbers, length, mark = plain
        cells = [
            [JsonNumber(cell) if is_number else cell for cell, is_number in column]
            for column in map(zip, texts, are_numbers)
        ]
        return cls(rows, cells, length, mark)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, column: Any) -> Any:
        if column not in self._made:
            self._made[column] = self._make(column)
        return self._made[column]

    def _make(self, column: int) -> NumpyArray:
        cells = self.cells[column]
        if all(type(cell) is JsonNumber or not cell for cell in cells):
            values = np.full(self.length, np.nan)
            values[self.rows[column]] = [float(cell or "nan") for cell in cells]
            return values
        values = np.full(self.length, "", object)
        values[self.rows[column]] = [marked(cell, self.mark) for cell in cells]
        return values


def marked(cell: str, mark: str) -> str:
    return cell.replace(".", mark) if type(cell) is JsonNumber else cell


@dataclass(eq=False, kw_only=True)
class JsonTable(Table, kind="log table of JSON"):
    found: JsonColumns
    lines: NumpyArray

    @property
    def length(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"line {self.lines[row]:,}"

    def cells(self, rows: NumpyArray, columns: Sequence[int]) -> list[NumpyArray]:
        return [np.fromiter(self._cells(rows, column), object, len(rows)) for column in columns]

    def _cells(self, rows: NumpyArray, column: int) -> Iterator[str]:
        filled, cells = self.found.rows[column], self.found.cells[column]
        places = np.minimum(filled.searchsorted(rows), len(filled) - 1)
        for at, is_there in zip(places.tolist(), (filled[places] == rows).tolist(), strict=True):
            yield marked(cells[at], self.found.mark) if is_there else ""


def read_json_lines(source: str, data: bytes, options: ReadOptions) -> Table:
    rows, cells = defaultdict[str, list[int]](list), defaultdict[str, list[str]](list)
    lines: list[int] = []
    warnings = []
    file = io.BytesIO(data)
    for number, line in enumerate(map(bytes.decode, file), 1):
        if not number % _REPORT_EVERY:
            progress.report(file.tell() / len(data))
        if line[0] != "{" and not is_filled(line):
            continue
        try:
            found = record(line)
        except SignalError as error:
            if not lines or not is_cut(line) or file.read().strip():
                raise line_error(source, number, str(error)) from None
            warnings.append(f"{source}: left out the last line ({number:,}), which is cut short.")
            break
        for name, cell in found.items():
            rows[name].append(len(lines))
            cells[name].append(cell)
        lines.append(number)
    if not cells:
        raise SignalError(f"{source}: its objects are all empty.")
    mark = options.decimal or "."
    columns = JsonColumns([*map(np.array, rows.values())], [*cells.values()], len(lines), mark)
    undated = {at for at, each in enumerate(columns.cells) if not _has_dates(each)}
    names, units = list(cells), [""] * len(cells)
    return JsonTable(
        source,
        names,
        units,
        mark,
        columns,
        warnings,
        numeric=undated,
        found=columns,
        lines=np.array(lines),
    )


def _has_dates(cells: list[str]) -> bool:
    return any(is_date_or_clock(cell[:100]) for cell in islice(filter(None, cells), 5))
