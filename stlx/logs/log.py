"""A log that has been read."""

from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from typing import Any, Self

import numpy as np

from stlx.errors import SignalError, warn
from stlx.evaluation.inputs.lookup import FilledSignals
from stlx.evaluation.inputs.timed_signals import Timed
from stlx.logs.names import advice_for, named, the_one
from stlx.logs.options import is_on
from stlx.logs.signals.contents import LogContents, LogSignal
from stlx.logs.signals.mixed_rows import pivot_advice
from stlx.logs.table.cells import is_empty
from stlx.logs.table.table import NumpyArray, read_only
from stlx.logs.time.clock import LogClock
from stlx.storage import Storable
from stlx.syntax.words import hint_if_a_constant, quote


class MissingColumnError(SignalError, KeyError):
    """Also a `KeyError`, which is what `Mapping.get` expects."""

    def __str__(self) -> str:
        return str(self.args[0])


class Log(Storable, Mapping[str, NumpyArray], kind="Log"):
    """A read-only mapping from a signal's name to its samples, as `read_log` returns it.

    Numbers and true/false columns are floats, a vector has a row for each sample, and text is an
    array of `str` objects. A signal is converted when it is first read, so a damaged one is an
    error only then. Any ending of a name that starts after a `.` or `/` will do if it is unique.

    >>> log = stlx.read_log("examples/drive.csv")
    >>> list(log)
    ['time', 'speed', 'gap', 'brake']
    >>> log["speed"].shape
    (300,)
    """

    def __init__(self, contents: LogContents, hold: bool) -> None:
        self._contents = contents
        self._hold = hold
        self._index_names()
        self._arrays: dict[int, NumpyArray] = {}
        self._is_sample: dict[int, NumpyArray] = {}
        """Under `hold`, for each signal that has had a gap filled, which values are its own."""
        self._seconds: dict[LogClock, NumpyArray] = {}

    def _index_names(self) -> None:
        self._places = {name: at for at, name in enumerate(self._contents.names)}
        self._are_unique = len(self._places) == len(self._contents.names)

    def _all_names(self) -> dict[str, int]:
        if self._contents.further:
            self._contents.list_further()
        if self._contents.further_from is not None and self._contents.names[-1] not in self._places:
            self._index_names()
        return self._places

    def _to_plain(self) -> Any:
        """Without what is made again on reading. The user's own attributes are kept."""
        own = vars(Log(self._contents, self._hold))
        attributes = {name: value for name, value in vars(self).items() if name not in own}
        return {"contents": self._contents, "hold": self._hold, "attributes": attributes}

    @classmethod
    def _from_plain(cls, plain: Any) -> Self:
        log = super()._from_plain(plain["attributes"])
        Log.__init__(log, plain["contents"], plain["hold"])
        return log

    @property
    def times(self) -> NumpyArray | None:
        """Seconds from the first row, as float64; None if there is no clock that all signals share.

        >>> stlx.read_log("examples/drive.csv").times[:3]
        array([0. , 0.1, 0.2])
        """
        rows = self._contents.rows
        return None if rows is None else rows.seconds

    def times_of(self, name: str) -> NumpyArray | None:
        """Those of `log[name]`, in seconds from the log's earliest; None under `time=False`.

        >>> stlx.read_log("examples/drive.csv").times_of("gap")[:3]
        array([0. , 0.1, 0.2])
        """
        clock = self._signal(name).clock()
        if clock is None or self._contents.rows is not None:
            return self.times
        if clock not in self._seconds:
            self._seconds[clock] = read_only(clock.seconds(self._contents.origin))
        return self._seconds[clock]

    @property
    def time_column(self) -> str | None:
        """The name of the column that `times` came from, if they came from one.

        >>> stlx.read_log("examples/drive.csv").time_column
        'time'
        """
        rows = self._contents.rows
        return None if rows is None else rows.time_column

    def label(self, row: int) -> str:
        """The time of a row as the file spells it, or its place in the file if it has no time.

        >>> stlx.read_log("examples/drive.csv").label(225)
        '22.5'
        >>> stlx.read_log("examples/drive.csv", time=False).label(225)
        'line 227'
        """
        if (rows := self._contents.rows) is None:
            raise SignalError(
                f"{self._contents.source} has no rows, since each signal has its own clock. "
                "For the time of a sample, read log.times_of(name)."
            )
        count = len(rows.index)
        try:
            found = int(rows.index[row]) if -count <= row < count else None
        except Exception:  # Whatever indexes an array will do, and the rest fails in many ways.
            raise SignalError(f"label takes a row's index, such as 0, not {row!r}.") from None
        if found is None:
            raise SignalError(f"There is no row {row} in a log of {count:,} rows.")
        return rows.label(row)

    def __getitem__(self, name: str) -> NumpyArray:
        at = self._place(name)
        if at not in self._arrays:
            signal = self._contents.signals[at]
            if signal.is_rounded(values := signal.values()):
                warn(
                    f"{self._contents.source}: {self._contents.names[at]!r} has whole numbers "
                    "beyond 2^53, which are rounded to float64 when it is read as a signal. To "
                    "keep their last digits, subtract an offset before you save the log."
                )
            self._arrays[at] = read_only(
                self._held(at, values) if values.dtype.kind == "f" else values
            )
        return self._arrays[at]

    def _signals(self, dims: Mapping[str, Any], texts: Container[str]) -> dict[str, Any]:
        """What a formula reads, as `data` takes it. A cell such as `ON` is text only in `texts`."""
        for name in sorted(dims):  # So that all are loaded in one pass over the file.
            self._signal(name).expect()
        found: dict[str, Any] = {}
        is_sample: dict[str, NumpyArray] = {}
        for name, dim in sorted(dims.items()):
            at = self._place(name)
            values = self._held(at, self._signal(name).text()) if name in texts else self[name]
            if values.ndim > 1 and dim is None:
                raise SignalError(
                    f"{self._contents.source}: {name!r} is a vector of {values.shape[1]}. Write "
                    f"{quote(name)}[0] for its first part, or norm({quote(name)}) for its length."
                )
            is_timed = self._contents.rows is None
            found[name] = Timed(self.times_of(name), values) if is_timed else values
            if at in self._is_sample:
                is_sample[name] = self._is_sample[at]
        signals = {name: found[name] for name in dims}
        return FilledSignals(signals, is_sample) if is_sample else signals

    def _all_times(self) -> Iterator[NumpyArray]:
        """Those of every signal that can be read, but for parameters and frames."""
        contents = self._contents
        signals = contents.signals[: contents.further_from] or [*map(self._signal, self)]
        for signal in signals:
            signal.expect()
        clocks = set()
        for signal in signals:
            with suppress(SignalError):
                clocks.add(signal.clock())
        return (clock.seconds(self._contents.origin) for clock in clocks if clock is not None)

    def _signal(self, name: str) -> LogSignal:
        return self._contents.signals[self._place(name)]

    def _find(self, name: object) -> list[int]:
        if not isinstance(name, str):
            return []
        if self._are_unique and name in self._places:
            return [self._places[name]]
        contents = self._contents
        # `x` is the field of a topic, however many frames have an `x` too.
        found = named(contents.names[: contents.further_from], name)
        if not found and self._all_names() and contents.further_from is not None:
            return named(contents.names, name)
        return found

    def _place(self, name: str) -> int:
        contents = self._contents
        if found := self._find(name):
            return the_one(contents.source, contents.names, name, found)
        name, rows = str(name), contents.rows
        advice = hint_if_a_constant(name) + advice_for(name, list(self))
        if rows is not None:
            advice += pivot_advice(rows.table, rows.clock, name)
        reasons = [why for each, why in contents.unread.items() if each.strip("/") in name]
        advice += "".join(f" {why}" for why in (reasons or list(contents.unread.values()))[:3])
        noun = "signal" if rows is None else "column"
        raise MissingColumnError(f"{contents.source} has no {noun} {name!r}. {advice}")

    def _held(self, at: int, values: NumpyArray) -> NumpyArray:
        if not is_on("hold", self._hold):
            return values
        is_filled = is_empty(values)
        is_filled &= np.logical_or.accumulate(~is_filled)  # Nothing comes before the first value.
        if not is_filled.any():
            return values
        self._is_sample[at] = ~is_filled
        return values[np.maximum.accumulate(np.where(is_filled, 0, np.arange(len(values))))]

    def __contains__(self, name: object) -> bool:
        return bool(self._find(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._all_names())

    def __len__(self) -> int:
        return len(self._all_names())

    # Mapping's own equality would ask for the truth of an array.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        source, rows = self._contents.source, self._contents.rows
        if rows is None:
            return f"<Log {source!r}: {len(self._places):,} signals on their own clocks>"
        span = "with no times"
        if self.times is not None:
            span = f"over {self.times[-1]:g} s by {self.time_column or self._contents.basis!r}"
        return f"<Log {source!r}: {len(rows.index):,} rows {span}; columns {list(self)}>"
