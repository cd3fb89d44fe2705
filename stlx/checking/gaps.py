"""Signals that are held for far longer than their usual step, which a dead sensor also is."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np

from stlx.arrays import HostArray
from stlx.checking.headings import duration
from stlx.errors import StlxError
from stlx.logs.log import Log
from stlx.logs.signals.contents import Column
from stlx.semantics.clocks.tolerance import median
from stlx.syntax.words import quote

_MANY_STEPS = 10


class Gaps:
    def __init__(self, log: Log, signals: Iterable[str], dt: float | None) -> None:
        """`signals` are all that the check reads."""
        self._log, self._signals, self._dt = log, signals, dt
        self._notes: dict[str, list[str]] = {}

    def notes(self, names: Iterable[str]) -> list[str]:
        """For signals that have been read."""
        for name in set(names) - self._notes.keys():
            self._notes[name] = self._about(name)
        return [note for name in sorted(names) for note in self._notes[name]]

    def _times(self, name: str) -> HostArray:
        times = self._log.times_of(name)
        return np.arange(len(self._log[name])) * (self._dt or 1) if times is None else times

    @cached_property
    def _end(self) -> float:
        """Of a recording, only the signals that are read have been loaded."""
        contents, ends = self._log._contents, []
        is_a_table = all(isinstance(each, Column) for each in contents.signals)
        for name in self._log if is_a_table and contents.rows is None else self._signals:
            with suppress(StlxError):
                ends.append(float(self._times(name)[-1]))
        return max(ends)

    def _about(self, name: str) -> list[str]:
        log = self._log
        is_sample, has_rows = log._is_sample.get(log._place(name)), log._contents.rows is not None
        if (has_rows and is_sample is None) or log._signal(name).is_setting():
            return []  # It is never held, or is meant to be.
        times = self._times(name) if is_sample is None else self._times(name)[is_sample]
        steps = np.diff(times, append=self._end)
        own = steps[:-1][steps[:-1] > 0]
        at = int(steps.argmax())
        if not own.size or steps[at] <= _MANY_STEPS * own.min():
            return []
        if steps[at] <= _MANY_STEPS * (usual := median(own)):
            return []
        time = f"{times[at]:.15g}"
        if has_rows and is_sample is not None:
            time = log.label(int(np.flatnonzero(is_sample)[at]))
        long = duration(float(steps[at]))
        what = f"has no sample for {long} after {time}"
        if at == len(steps) - 1:
            what = f"stops at {time}, {long} before the log does"
        return [
            f"{quote(name)} {what}, though its usual step is {usual:.4g} s; to demand fresh "
            f"values, add always age({quote(name)}) < {3 * usual:.2g}"
        ]
