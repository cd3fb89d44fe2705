"""What one requirement gets of a stream, where a row may bring only some of its signals."""

from typing import Any

import numpy as np

from stlx.cli.terminal import complain
from stlx.cli.watch.samples import Sample, require_order
from stlx.cli.watch.watcher import Watcher
from stlx.errors import SignalError
from stlx.evaluation.inputs.text import code_of
from stlx.evaluation.program.steps import Program
from stlx.logs.options import ReadOptions


class Feed:
    def __init__(self, watcher: Watcher, program: Program, options: ReadOptions) -> None:
        self.watcher, self.program = watcher, program
        self._hold, self._is_pivoted = options.hold, bool(options.pivot)
        self._coded = {*program.may_be_text} - {*program.have_margins}
        self._is_late = False
        self._has_samples = False
        self._pending: Sample | None = None
        """A reading of a pivot, which waits for others that share its time."""
        self._readings: dict[str, Any] = {}
        """What has come at the time of that one."""
        self._latest: dict[str, Sample] = {}
        self._was_out_of_order = False

    def take(self, sample: Sample) -> None:
        own = {name: x for name, x in sample.values.items() if name in self.program.inputs}
        # A log's OFF reads as 0 and its AUTO as text, so here codes may stand beside numbers.
        for name in self._coded.intersection(own):
            own[name] = code_of(own[name]) if type(own[name]) is str and own[name] else own[name]
        self._has_samples = True
        if not self._is_pivoted:
            self._note(own)
            self._pass_on(sample)
        elif own or not self.program.inputs:
            self._queue(sample, own)
            self._note(own)

    def _queue(self, sample: Sample, own: dict[str, Any]) -> None:
        for name in own:
            require_order(self._latest.get(name, sample), sample)
            self._latest[name] = sample
        pending = self._pending = self._pending or sample
        assert sample.seconds is not None
        assert pending.seconds is not None
        if sample.seconds > pending.seconds:
            self._pass_on(pending)
            self._pending = sample
        elif sample.seconds < pending.seconds and not self._was_out_of_order:
            self._was_out_of_order = True
            complain(
                f"warning: a reading from {sample.spelling} came after one from "
                f"{pending.spelling}. Each such reading counts from the later time, though "
                "stlx check would put it in its place."
            )

    def _note(self, own: dict[str, Any]) -> None:
        """The monitors hold what is left out. Without --hold, an empty cell is a missing value."""
        for name, value in own.items():
            if not _is_empty(value):
                self._readings[name] = value
            elif not self._hold:
                earlier = self.watcher.held.get(name)
                if isinstance(earlier, list):  # A vector keeps its shape.
                    value = np.full(np.shape(earlier), np.nan)
                self._readings[name] = value

    def _pass_on(self, sample: Sample) -> None:
        readings, self._readings = self._readings, {}
        if not self.watcher.first:
            is_late = bool(self.program.inputs.keys() - self.watcher.held.keys() - readings.keys())
            if self._is_late and not is_late:
                start = f"starting at {sample.spelling}, when each signal has a value"
                complain(f"note: {self.watcher.events.prefix}{start}.")
            self._is_late = is_late
        self.watcher.update(readings, sample.seconds, sample.spelling)

    def finish(self) -> None:
        if not self._has_samples:
            raise SignalError(
                "No samples came on standard input. Send CSV with a header, or JSON Lines."
            )
        if self._pending is not None:
            self._pass_on(self._pending)
        for name in sorted(self.program.inputs.keys() - self.watcher.held.keys()):
            raise SignalError(f"No value of {name!r} came on standard input. Check its name.")
        self.watcher.finish()


def _is_empty(value: Any) -> bool:
    if isinstance(value, float | str):
        return value != value or value == ""
    return bool(np.isnan(value).all())
