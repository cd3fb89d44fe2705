"""Opens the logs of formats 1 and 2, which pickled private classes by their paths.

A class that has kept its fields answers for its old path. Any other has a stand-in.
"""

from fractions import Fraction
from typing import Any

from stlx._stored.format1 import _answer_for
from stlx.logs.formats import BinaryFile, FileFormat
from stlx.logs.formats.apache_parquet import ParquetTable, spellings
from stlx.logs.formats.json_lines import JsonColumns, JsonNumber, JsonTable
from stlx.logs.formats.modelica_columns import Aliases
from stlx.logs.log import Log
from stlx.logs.options import ReadOptions
from stlx.logs.signals.contents import Column, LogContents, Note, Rows
from stlx.logs.signals.from_recording import Channel, Loader, RecordedLog, RecordedSignal
from stlx.logs.table.columns import ANY_TEXT, DelimitedTable
from stlx.logs.table.table import ArrayTable, RowSpans, StepSetting, Table
from stlx.logs.time.clock import LogClock
from stlx.logs.time.dates import ELAPSED
from stlx.logs.time.read_clock import basis_of


class _OldLazyColumns:
    """It held the columns that a table of text now holds itself."""


class _OldBinaryFile(BinaryFile):
    @property
    def recording(self) -> BinaryFile:
        """A loader held the method of this name, and now holds the file."""
        return BinaryFile(**vars(self))


def _become(old: Any, kind: type[Table], state: dict[str, Any]) -> None:
    """Other objects of the file already refer to the stand-in, so it turns into the table."""
    old.__class__ = kind
    vars(old).update(zoned=set(), step=None, not_signals=set(), unread={})  # Format 1 had none.
    vars(old).update(state)


class _OldDelimitedTable(DelimitedTable):
    def __setstate__(self, state: dict[str, Any]) -> None:
        columns = state["columns"]
        as_text = {c: ANY_TEXT if kind is object else kind for c, kind in columns._as_text.items()}
        own = {"as_text": as_text, "parsed": columns._parsed, "_texts": {}}
        _become(self, DelimitedTable, state | own)
        self.__post_init__()


class _OldParquetTable(ParquetTable):
    def __setstate__(self, state: dict[str, Any]) -> None:
        own = spellings(state.pop("frame"), state["columns"])
        _become(self, ParquetTable, state | own)


def _contents_in_format_1(state: dict[str, Any]) -> LogContents:
    """It knew only tables with one clock, and kept that clock as seconds."""
    table, index, seconds, columns = map(state.pop, ("_table", "_rows", "_times", "_time_columns"))
    clock = None
    if seconds is not None:
        clock = LogClock(index, seconds, columns=tuple(columns), basis=basis_of(table, columns))
    rows = Rows(table, index, clock)
    signals: list[Any] = [Column(rows, column) for column in range(len(table.names))]
    basis = clock.basis if clock else ""
    return LogContents(table.source, table.names, signals, Fraction(0), ELAPSED, basis, rows)


def _open_log(log: Log, state: dict[str, Any]) -> None:
    contents = state.pop("_contents") if "_contents" in state else _contents_in_format_1(state)
    if rows := contents.rows:
        vars(rows).pop("seconds", None)  # Pickle may have made this cache writable.
    for cache in "_places", "_are_unique", "_arrays", "_seconds":
        state.pop(cache, None)
    plain = {"contents": contents, "hold": state.pop("_hold"), "attributes": state}
    vars(log).update(vars(Log._from_plain(plain)))


_OLD_NAMES: dict[str, dict[str, type]] = {
    "clock": {"Clock": LogClock},
    "formats": {"_File": _OldBinaryFile, "Format": FileFormat},
    "formats.aliases": {"Aliases": Aliases},
    "formats.parquet": {"ParquetTable": _OldParquetTable},
    "log": {"Contents": LogContents, "Note": Note},
    "options": {"Options": ReadOptions},
    "recordings": {
        "Channel": Channel,
        "Loader": Loader,
        "Recording": RecordedLog,
        "_Recorded": RecordedSignal,
    },
    "signals": {"Column": Column, "Rows": Rows},
    "table": {"ArrayTable": ArrayTable, "Step": StepSetting},
    "text": {},
    "text.columns": {"DelimitedTable": _OldDelimitedTable, "LazyColumns": _OldLazyColumns},
    "text.json_lines": {"Number": JsonNumber, "_Columns": JsonColumns, "_JsonTable": JsonTable},
    "text.records": {"Records": RowSpans},
    # Format 1 had these three outside the folders.
    "columns": {"DelimitedTable": _OldDelimitedTable, "LazyColumns": _OldLazyColumns},
    "parquet": {"ParquetTable": _OldParquetTable},
    "records": {"Records": RowSpans},
}
for _path, _names in _OLD_NAMES.items():
    _answer_for(f"stlx.logs.{_path}", **_names)
# Only these formats have a state to set, and `Log` is still where they name it.
Log.__setstate__ = _open_log  # type: ignore[attr-defined]
