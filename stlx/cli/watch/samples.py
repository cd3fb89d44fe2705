"""The samples on standard input: row by row if it is text, or else all at once."""

import sys
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from stlx.checking.options import for_the_shell
from stlx.cli.terminal import complain
from stlx.errors import SignalError, StlxError
from stlx.evaluation.inputs.timed_signals import Timed, own_clocks
from stlx.evaluation.times.alignment import merged
from stlx.logs.formats import is_binary
from stlx.logs.live.row_stream import SOURCE, NamedCells, RowStream
from stlx.logs.live.row_times import RowTimes, table_of
from stlx.logs.log import Log
from stlx.logs.names import named, the_one
from stlx.logs.options import ReadOptions
from stlx.logs.reader import read_content
from stlx.logs.signals.from_table import contents_of
from stlx.logs.table.cells import possible_marks
from stlx.logs.table.table import Table
from stlx.logs.time.compare_clocks import has_rivals
from stlx.logs.time.find_clock import clock_columns, likely_clock

_CHUNK = 2**16
_SHORTEST_MARK = 16
"""So many bytes tell most binary formats and encodings from plain text."""
_MOST_AWAITED, _MOST_AT_HAND = 10, 1000
"""How many rows may go into the choice of a clock: by waiting for them, and if they are there."""


class Sample(NamedTuple):
    values: dict[str, Any]
    seconds: float | None
    spelling: str
    """Its time as the input spells it."""


class StandardInput:
    """The bytes of standard input as they arrive. They are kept until the first row is known."""

    def __init__(self) -> None:
        self.chunks = self._arriving()
        self.kept: list[bytes] | None = []

    def _arriving(self) -> Iterator[bytes]:
        buffer = getattr(sys.stdin, "buffer", None)
        chunks = (
            iter(lambda: buffer.read1(_CHUNK), b"") if buffer else map(str.encode, sys.stdin or ())
        )
        first = b""
        while len(first) < _SHORTEST_MARK and b"\n" not in first and (chunk := next(chunks, b"")):
            first += chunk
        for chunk in chain([first], chunks):
            if self.kept is not None:
                self.kept.append(chunk)
            yield chunk

    def log(self, options: ReadOptions) -> Log:
        for _ in self.chunks:
            pass
        contents = read_content(SOURCE, b"".join(self.kept or ()), options)[None]
        for text in contents.warnings:
            complain(f"warning: {text}")
        for note in contents.notes:
            complain(f"note: {for_the_shell(note.text)}")
        return Log(contents, hold=False)  # The monitors hold values, and so know which are samples.


def replayed(log: Log, dims: Mapping[str, Any], texts: Container[str], dt: Any) -> Iterator[Sample]:
    signals, times, rows = log._signals(dims, texts), log.times, log._contents.rows
    if rows is None:
        first = log.times_of(next(iter(log)))
        yield from _in_order_of_time(signals or {"": Timed(first, first)})
        return
    for row in range(len(rows.index)):
        values = {name: each[row] for name, each in signals.items()}
        if times is None:
            yield Sample(values, None, f"{row * dt:.12g}")
        else:
            yield Sample(values, float(times[row]), rows.label(row))


def _in_order_of_time(signals: dict[str, Timed]) -> Iterator[Sample]:
    """At each time at which a signal has a sample, those that have one."""
    slack = own_clocks(signals).alignment.slack
    times = merged([each.times for each in signals.values()], slack)
    counts = {name: x.times.searchsorted(times + slack, "right") for name, x in signals.items()}
    is_new = {name: np.diff(each, prepend=0) > 0 for name, each in counts.items()}
    for row, time in enumerate(times.tolist()):
        fresh = [name for name in signals if is_new[name][row]]
        values = {name: signals[name].values[counts[name][row] - 1] for name in fresh}
        yield Sample(values, time, f"{time:.15g}")


class SampleStream:
    """`signals` says of each whether it is compared with text, or None if it may hold either."""

    def __init__(
        self, options: ReadOptions, signals: dict[str, bool | None], dt: float | None
    ) -> None:
        self._options, self._signals, self._dt = options, signals, dt
        self._input = StandardInput()
        first = next(self._input.chunks)
        self._is_text = not (is_binary(first) or options.clocks or options.sheet)
        self._records = RowStream(chain([first], self._input.chunks), options)
        self._rows = ((self._records.line, record) for record in self._records)
        self._head: list[tuple[int, NamedCells]] = []
        self._fault: SignalError | None = None
        """That of a line which was read ahead. It is raised in its turn."""
        self._stopwatch: RowTimes | None = None
        self._meant: dict[str, list[str]] = {}
        """The signals that each name in the column of a pivot stands for."""
        self.line = 0

    @contextmanager
    def naming_the_line(self) -> Iterator[None]:
        try:
            yield
        except StlxError as error:
            place = f"line {self.line or self._records.line:,}: "
            text = str(error)
            raise SignalError(text if place in text else place + text) from None

    def whole_log(self) -> Log | None:
        """What cannot be followed row by row: a binary file, or one with several clocks."""
        if self._is_text:
            with self.naming_the_line():
                self._is_text = self._start()
        if not self._is_text:
            return self._input.log(self._options)
        self._input.kept = None
        return None

    def _start(self) -> bool:
        if not self._read_ahead():
            return True
        while len(self._head) < _MOST_AT_HAND and self._records.has_more_at_hand():
            if not self._read_ahead():
                break
        self.line, options = self._head[0][0], self._options
        if options.time is False:
            return True
        if options.time:
            self._records.cell({name: "" for _, row in self._head for name in row}, options.time)
        elif likely_clock(self._table()) is None:
            if options.pivot:
                clock_columns(self._table(), options)  # This raises.
            complain("Found no time column, so samples are 1 apart. Give --time or --dt.")
            return True
        names = self._clock_names()
        self._stopwatch = RowTimes(self._records, names, options)
        return self._records.repeated.isdisjoint(names)

    def _clock_names(self) -> list[str]:
        options, table = replace(self._options, pivot=None), self._table()
        columns = clock_columns(table, options)
        if not options.time and has_rivals(table, columns):
            # Two clocks can be compared once they have moved.
            while table.length < _MOST_AWAITED and len({*table.text(columns[-1])}) < 2:
                if not self._read_ahead():
                    break
                table = self._table()
        with suppress(SignalError):  # A bad row is reported in its turn.
            contents = contents_of(table, options)[None]
            for note in contents.notes:
                if note.unless_read not in (*self._signals, *(self._options.pivot or ())):
                    complain(f"note: {for_the_shell(note.text)}")
            if contents.rows and contents.rows.clock:
                columns = list(contents.rows.clock.columns)
        return [table.names[column] for column in columns]

    def _read_ahead(self) -> bool:
        try:
            self._head.append(next(self._rows))
        except StopIteration:
            return False
        except SignalError as error:
            self._fault = error
        return self._fault is None

    def _table(self) -> Table:
        rows = [record for _, record in self._head]
        names = list(dict.fromkeys(name for row in rows for name in row)) or [""]
        return table_of(self._records, names, rows, self.line)

    def _each_row(self) -> Iterator[NamedCells]:
        for line, record in self._head:
            self.line = line
            yield record
        self.line = 0  # From here on, that of the records.
        if self._fault:
            raise self._fault
        for _, record in self._rows:
            yield record

    def samples(self) -> Iterator[Sample]:
        latest = Sample({}, None, "")
        for row, record in enumerate(self._each_row()):
            line = self.line or self._records.line
            if self._stopwatch is None:
                yield Sample(self._values(record), None, f"{row * (self._dt or 1):.12g}")
                continue
            seconds, spelling = self._stopwatch.read(record, line)
            if seconds is None:
                complain(f"warning: line {line:,} has no time, and is left out.")
                continue
            sample = Sample(self._values(record), seconds, spelling)
            if self._options.pivot:
                yield sample
                continue
            require_order(latest, sample)
            yield (latest := sample)

    def _values(self, record: NamedCells) -> dict[str, Any]:
        records, options = self._records, self._options
        if options.pivot:
            key, value = [records.cell(record, column) for column in options.pivot]
            cells = dict.fromkeys(self._meant_by(key.strip()), value)
        elif options.hold and not records.units:  # A line of JSON may leave signals out.
            columns = {name: records.column(record, name) or "" for name in self._signals}
            cells = {name: record.get(column, "") for name, column in columns.items()}
        else:
            cells = {name: records.cell(record, name) for name in self._signals}
        return {name: self._value(name, cell) for name, cell in cells.items()}

    def _value(self, name: str, cell: str) -> Any:
        is_text = self._signals[name]
        try:
            return cell.strip() if is_text else self._records.value(cell, name)
        except SignalError:
            if is_text is None and not possible_marks(cell):
                return cell.strip()
            raise

    def _meant_by(self, key: str) -> list[str]:
        if key not in self._meant:
            keys = [*self._meant, key]
            self._meant[key] = [each for each in self._signals if named([key], each)]
            for name in self._meant[key]:
                if any(name in self._meant[other] for other in keys[:-1]):
                    the_one(
                        SOURCE, keys, name, [at for at, k in enumerate(keys) if named([k], name)]
                    )
        return self._meant[key]


def require_order(earlier: Sample, later: Sample) -> None:
    if (
        earlier.seconds is not None
        and later.seconds is not None
        and later.seconds < earlier.seconds
    ):
        raise SignalError(
            f"The time goes back, from {earlier.spelling} to {later.spelling}. Send the samples in "
            "order, or give --dt STEP to do without their times."
        )
