"""What a log holds: its signals, the rows that they may share, and notes on how it was read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from stlx.logs.table.cells import lost_digits, numbers
from stlx.logs.table.table import NumpyArray, Table, read_only, stripped
from stlx.logs.time.clock import LogClock
from stlx.logs.time.read_clock import date_parts
from stlx.storage import Storable


class LogSignal(Protocol):
    def clock(self) -> LogClock | None: ...

    def values(self) -> NumpyArray:
        """Floats, with a second axis for a vector; or text."""

    def is_rounded(self, values: NumpyArray) -> bool:
        """Whether its `values` have lost digits of the file's whole numbers."""

    def is_setting(self) -> bool:
        """Whether it has a sample only when it changes."""

    def text(self) -> NumpyArray:
        """As the file spells it, for a comparison with text."""

    def words(self) -> NumpyArray | None:
        """What its numbers stand for, if the file says so."""

    def expect(self) -> None:
        """It is about to be read, so it should be loaded along with the next that is."""


class HasFurtherSignals(Protocol):
    def further_signals(self) -> dict[str, LogSignal]: ...


@dataclass(eq=False)
class Rows(Storable, kind="log rows"):
    """Those of a table that share a clock, in order of time."""

    table: Table
    index: NumpyArray
    clock: LogClock | None

    def _to_plain(self) -> Any:
        return {"table": self.table, "index": self.index, "clock": self.clock}

    @cached_property
    def seconds(self) -> NumpyArray | None:
        return None if self.clock is None else read_only(self.clock.seconds())

    @property
    def time_column(self) -> str | None:
        columns = self.clock.columns if self.clock else ()
        return self.table.names[columns[-1]] if columns else None

    def label(self, at: int) -> str:
        row = int(self.index[at])
        if self.clock is None:
            return self.table.place(row)
        return self.table.spelling(row, self.clock.columns) or _counted(self.clock, row)

    def labels(self) -> Iterator[str]:
        """That of every row with a time, in one pass."""
        assert self.clock is not None
        if not self.clock.columns:
            return (_counted(self.clock, row) for row in self.index.tolist())
        columns = [self.table.text(column)[self.index] for column in self.clock.columns]
        return (" ".join(map(str.strip, cells)) for cells in zip(*columns, strict=True))


def _counted(clock: LogClock, row: int) -> str:
    """The time of a row, where a setting gives the step."""
    return f"{float(clock.zero + row * clock.unit):.15g}"


@dataclass(eq=False)
class Column(Storable, kind="log column"):
    rows: Rows
    column: int

    def clock(self) -> LogClock | None:
        return self.rows.clock

    def values(self) -> NumpyArray:
        table, clock = self.rows.table, self.rows.clock
        is_clock = clock is not None and clock.columns[-1:] == (self.column,)
        if is_clock and date_parts(table, self.column):
            assert self.rows.seconds is not None
            return self.rows.seconds
        cells = table.columns[self.column]
        if cells.dtype.kind not in "mM":
            return numbers(table, self.column, self.rows.index)
        cells = cells[self.rows.index]
        return cells / np.timedelta64(1, "s") if cells.dtype.kind == "m" else cells

    def is_rounded(self, values: NumpyArray) -> bool:
        return lost_digits(self.rows.table, self.column, self.rows.index, values)

    def is_setting(self) -> bool:
        return False

    def text(self) -> NumpyArray:
        return stripped(self.rows.table.text(self.column)[self.rows.index])

    def words(self) -> None:
        return None

    def expect(self) -> None:
        pass


@dataclass(frozen=True)
class Note(Storable, kind="log note"):
    """What a reader has to say of a choice that it made."""

    text: str
    is_doubtful: bool = True
    unless_read: str = ""
    """It is of no concern to a requirement that reads this signal."""


@dataclass
class LogContents(Storable, kind="log contents"):
    """What a reader found."""

    source: str
    names: list[str]
    signals: list[LogSignal]
    origin: Fraction
    """The earliest time."""
    kind: str
    """Of its clocks."""
    basis: str
    """Where its times came from, as a report says it."""
    rows: Rows | None = None
    """Those that all signals share, in a table with one clock or none."""
    unread: dict[str, str] = field(default_factory=dict)
    """What else the file holds, and why each is no signal."""
    warnings: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    further: Sequence[tuple[str, HasFurtherSignals]] = ()
    """The files whose parameters or frames are not yet listed, each after its names' prefix."""
    further_from: int | None = None
    """Where those start among the names, once they are listed."""

    def list_further(self) -> None:
        """It may take a pass over a file, so it waits until the first signals will not do."""
        found = {p + n: s for p, file in self.further for n, s in file.further_signals().items()}
        self.further, self.further_from = (), len(self.names)
        self.names += found
        self.signals += found.values()
