"""From a table to signals: on one clock, on a clock for each, or one for each name in a column."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from stlx.errors import SignalError
from stlx.logs.options import ReadOptions, is_on
from stlx.logs.signals import clock_warnings, mixed_rows
from stlx.logs.signals.contents import Column, LogContents, LogSignal, Note, Rows
from stlx.logs.signals.joining import common_kind
from stlx.logs.table.cells import is_empty
from stlx.logs.table.column_names import clock_rank
from stlx.logs.table.table import NumpyArray, Table, strings
from stlx.logs.time.clock import LogClock
from stlx.logs.time.compare_clocks import choose
from stlx.logs.time.dates import ELAPSED
from stlx.logs.time.find_clock import clock_columns, likely_clock, own_clocks, with_its_date
from stlx.logs.time.read_clock import date_parts, read_clock


def contents_of(table: Table, options: ReadOptions) -> dict[str | None, LogContents]:
    """Those of each group, or with no `by`, those of the whole table under None."""
    return _Reader(table, options).groups()


class _Reader:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        self.notes: list[Note] = []
        self.by = self._column(options.by, "to group the rows by (by= / --by)")
        self.name, self.value = [
            self._column(each, "to pivot (pivot= / --pivot)")
            for each in options.pivot or [None] * 2
        ]
        self.keys = {c: mixed_rows.keys_in(table, c) for c in (self.by, self.name) if c is not None}
        self.has_own_clocks = self._has_own_clocks()
        self.clocks = self._own_clocks() if self.has_own_clocks else self._one_clock()

    def _column(self, name: str | None, purpose: str) -> int | None:
        return None if name is None else self.table.column_named(name, purpose)

    def _has_own_clocks(self) -> bool:
        options, names = self.options, self.table.names
        if options.clocks is not None or options.pivot or options.time is False:
            return bool(options.clocks)
        if len(set(names)) == len(names):
            return False
        if options.time:
            return names.count(options.time) > 1
        return any(names.count(names[c]) > 1 for c in (likely_clock(self.table) or [])[-1:])

    def _read(self, columns: list[int]) -> LogClock:
        is_time_of_day = len(columns) > 1 or any(date_parts(self.table, c) for c in columns)
        restarts = mixed_rows.restarts(list(self.keys.values())) if is_time_of_day else None
        return read_clock(self.table, columns, self.options, restarts)

    def _one_clock(self) -> list[LogClock]:
        table, options = self.table, self.options
        if options.time is False:
            return []
        likely = clock_columns(table, options)
        choice = choose(table, likely, options)
        clock = self._read(choice.columns if choice.is_doubtful else likely)
        if choice.columns != likely and not choice.is_doubtful:
            clock = self._finer(clock, choice.columns)
        if choice.remark and list(clock.columns) == choice.columns:
            self.notes.append(Note(choice.remark, choice.is_doubtful))
        if options.clocks is None and not options.pivot:
            self.notes += clock_warnings.about_a_second_clock(table, clock, options)
        self._count_left_out(clock.rows, "time", range(len(table.names)))
        return [clock]

    def _finer(self, coarse: LogClock, columns: list[int]) -> LogClock:
        """It was chosen by a few rows, and gives way if the others show it to be worse."""
        with suppress(SignalError):
            fine = self._read(columns)
            is_in_order = fine.first_step_back() is None or coarse.first_step_back() is not None
            if is_in_order and np.array_equal(fine.rows, coarse.rows):
                return replace(fine, zero=coarse.start() - fine.start(), kind=coarse.kind)
        return coarse

    def _own_clocks(self) -> list[LogClock]:
        table, clocks = self.table, list[LogClock]()
        columns = own_clocks(table)
        if self.options.time:
            columns = [c for c, name in enumerate(table.names) if name == self.options.time]
        for column in columns:
            name = table.names[column]
            is_sure = not clocks or clock_rank(name) > 1 or table.names.count(name) > 1
            clock = self._read(with_its_date(table, column))
            if is_sure or self.keys or clock.first_step_back() is None:
                clocks.append(clock)
            else:
                self.notes.append(
                    Note(f"column {name!r} goes back, so it is not taken as a clock.")
                )
        if not clocks:
            raise SignalError(
                f"{table.source}: clocks=True / --clocks found no time column. Give each a name "
                "with `time` in it, such as time_a."
            )
        for clock, served in self._served(clocks):
            self._count_left_out(clock.rows, "time", served)
        return clocks

    def _served(self, clocks: list[LogClock]) -> Iterator[tuple[LogClock, range]]:
        """Each clock and its columns. Those to the left of all clocks are on the first."""
        starts = [0, *[min(clock.columns) for clock in clocks[1:]], len(self.table.names)]
        return zip(clocks, map(range, starts, starts[1:]), strict=True)

    def groups(self) -> dict[str | None, LogContents]:
        table = self.table
        for column, keys in self.keys.items():
            what = repr(table.names[column])
            self._count_left_out(np.flatnonzero(keys != ""), what, range(len(table.names)))
        if self.by is None:
            return {None: self._contents(self.clocks, np.arange(table.length))}
        keys = self.keys[self.by]
        places = [mixed_rows.streams_of(keys[clock.rows]) for clock in self.clocks]
        groups: dict[str | None, LogContents] = {}
        for key, rows in mixed_rows.streams_of(keys).items():
            pairs = zip(self.clocks, places, strict=True)
            clocks = [clock.taken(each.get(key, rows[:0])) for clock, each in pairs]
            if not clocks or any(len(clock.rows) for clock in clocks):
                groups[key] = self._contents(clocks, rows)
        if not groups:
            raise SignalError(f"{table.source}: column {table.names[self.by]!r} is empty.")
        return groups

    def _contents(self, clocks: list[LogClock], rows: NumpyArray) -> LogContents:
        table, notes = self.table, list(self.notes)
        columns = [c for c in range(len(table.names)) if c not in table.not_signals]
        shared, signals = None, list[tuple[str, LogSignal]]()
        if self.name is not None and self.value is not None:
            for name, places in mixed_rows.streams_of(self.keys[self.name][clocks[0].rows]).items():
                signals.append((name, Column(self._in_order(clocks[0].taken(places)), self.value)))
        elif self.has_own_clocks:
            for clock, served in self._served(clocks):
                own = self._in_order(clock)
                served_here = [c for c in served if c in columns and c not in clock.columns]
                signals += [(table.names[c], Column(own, c)) for c in served_here if len(own.index)]
        else:
            shared = self._in_order(clocks[0]) if clocks else Rows(table, rows, None)
            signals = [(table.names[column], Column(shared, column)) for column in columns]
        if not signals:
            raise SignalError(f"{table.source}: there is no signal beside the times.")
        used = dict.fromkeys(filter(None, (signal.clock() for _, signal in signals)))
        if used and self.by is None:
            is_sorted = is_on("sort", self.options.sort)
            notes += clock_warnings.about_mixed_rows(table, next(iter(used)), self.value, is_sorted)
        bases = dict.fromkeys(clock.basis for clock in used)
        return LogContents(
            table.source,
            [name for name, _ in signals],
            [signal for _, signal in signals],
            min((clock.start() for clock in used), default=Fraction(0)),
            common_kind({c.basis: c.kind for c in used}, notes, table.source) if used else ELAPSED,
            ", ".join(bases),
            shared,
            table.unread,
            table.warnings,
            notes,
        )

    def _in_order(self, clock: LogClock) -> Rows:
        clock = clock.sorted() if is_on("sort", self.options.sort) else clock
        rows = Rows(self.table, clock.rows, clock)
        if (at := clock.first_step_back()) is not None:
            raise clock_warnings.going_back(rows, clock, at)
        return rows

    def _count_left_out(self, kept: NumpyArray, what: str, columns: range) -> None:
        table = self.table
        if len(kept) == table.length:
            return
        rows = np.setdiff1d(np.arange(table.length), kept, assume_unique=True)
        # A row of bare separators is a blank line, and nothing is lost with it.
        filled = np.zeros(len(rows), bool)
        for column in columns:
            filled |= ~is_empty(strings(table.columns[column][rows]))
        if count := np.count_nonzero(filled):
            table.warnings.append(
                f"{table.source}: left out {count:,} row(s) with no {what}, "
                f"the first at {table.place(rows[filled][0])}."
            )
