"""The table that --trace saves."""

import numpy as np

from stlx.arrays import HostArray
from stlx.checking.requirement_check import RequirementCheck
from stlx.logs.log import Log

Columns = list[tuple[str, HostArray]]


class Traces:
    def __init__(self, log: Log, dt: float | None) -> None:
        self._log, self._dt = log, dt
        self._values: dict[str, HostArray] = {}
        self._times: dict[str, HostArray] = {}

    def add(self, name: str, checked: RequirementCheck) -> None:
        trace = checked.run.trace_at_samples()
        self._values[name] = np.pad(trace, (checked.skipped, 0), constant_values=np.nan)
        if checked.is_timed:
            self._times[name] = checked.times()

    def columns(self) -> Columns:
        """Empty if no requirement has a trace."""
        if not self._values:
            return []
        if (rows := self._log._contents.rows) is None:
            return self._on_their_own_times()
        length, step = len(rows.index), None if rows.clock else self._dt or 1
        cells = rows.labels() if step is None else (f"{row * step:.15g}" for row in range(length))
        times = np.fromiter(cells, object, length)
        return [(self._log.time_column or "time", times), *self._values.items()]

    def _on_their_own_times(self) -> Columns:
        """A requirement's cell is empty at a time when none of its signals has a sample."""
        times = np.unique(np.concatenate(list(self._times.values())))
        columns: Columns = [("time", times)]
        for name, values in self._values.items():
            cells = np.full(len(times), "", object)
            cells[times.searchsorted(self._times[name])] = (values + 0).tolist()
            columns.append((name, cells))
        return columns
