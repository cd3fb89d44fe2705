"""The public monitor."""

import copy
import math
from dataclasses import replace
from typing import Any, NoReturn, Self

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.evaluation.evaluate import checked_padding
from stlx.evaluation.host import on_host
from stlx.evaluation.sources import own_times
from stlx.evaluation.timing import even_clock
from stlx.monitor.bounds import first_bounds
from stlx.monitor.plan import StreamPlan, is_endless
from stlx.monitor.samples import read_block
from stlx.monitor.stream import Stream
from stlx.monitor.update import Update
from stlx.monitor.windows import NOTHING
from stlx.semantics.clocks import Even
from stlx.semantics.context import Padding
from stlx.storage import Storable
from stlx.syntax.expressions import Held, Param
from stlx.syntax.formulas import Formula, as_formula
from stlx.syntax.node import Node, rewrite

_TRIM_EVERY = 1024
_OWN = {
    "_formula",
    "_update",
    "_stream",
    "_advance",
    "_step",
    "_reported",
    "_bounds",
    "_first_time",
}


class Monitor(Storable, kind="Monitor"):
    """The exact robustness of `phi` on a live stream, each value as soon as it is final.

    Together, `update`, `extend` and `finish` give `phi.trace` in float64, to rounding. Memory
    follows the windows, not the length of the stream. An outermost unbounded `always` or
    `eventually` gives only the first sample's value, at `finish`. Any other unbounded future
    operator is refused.

    Args:
        phi: The formula.
        dt: The step between samples that come without times. The default is 1.
        params: A mapping from name to value, read once.
        padding: An operand's robustness after the last sample: `"last"`, `"truncate"` or a number.

    >>> monitor = stlx.Monitor(stlx.parse("eventually[0,1] x > 0"))
    >>> monitor.update({"x": -1}), monitor.update({"x": 2})
    ([], [(0.0, 2.0)])
    """

    _gives_verdicts = False

    def __init__(
        self,
        phi: Formula,
        dt: float | None = None,
        params: Any = None,
        padding: str | float = "last",
    ) -> None:
        clock = None if dt is None else even_clock(dt)
        self._start(as_formula(phi), clock, params, checked_padding(padding))

    def _start(
        self, phi: Formula, clock: Even | None, params: Any, padding: Padding, precision: float = 0
    ) -> None:
        evaluation = on_host(phi, params, verdict=self._gives_verdicts)
        evaluation.context = replace(evaluation.context, clock=clock or Even(1.0), padding=padding)
        evaluation.precision = max(evaluation.precision, precision)
        self._formula, self._step = phi, evaluation.context.clock.step
        self._update = Update(StreamPlan(phi, evaluation))
        self._new_stream(has_dt=clock is not None)

    def _new_stream(self, has_dt: bool) -> None:
        self._stream = Stream(self._update.plan, has_dt)
        self._advance = self._update.of(self._stream)
        self._reported = 0
        self._bounds = (-math.inf, math.inf)
        self._first_time: HostArray = NOTHING

    def reset(self) -> None:
        """Forget every sample, and start a new stream.

        >>> monitor = stlx.Monitor(stlx.parse("once x > 0"))
        >>> monitor.update({"x": 5}), monitor.reset(), monitor.update({"x": 1})
        ([(0.0, 5.0)], None, [(0.0, 1.0)])
        """
        self._new_stream(self._stream.has_dt)

    def update(self, sample: Any, time: Any = None) -> list[tuple[Any, float]]:
        """Take one sample, and return each `(time, robustness)` that has just become final.

        Args:
            sample: A mapping from name to number, or to a vector. NaN is a missing value.
            time: A number or a datetime, not before the last. Give it always or never.

        A bad sample raises a `SignalError` and leaves the monitor as it was.

        >>> monitor = stlx.Monitor(stlx.parse("historically[0,2] x < 10"))
        >>> monitor.update({"x": 7}, time=0.5), monitor.update({"x": 4}, time=1.75)
        ([(0.5, 3.0)], [(1.75, 3.0)])
        """
        stream, results = self._stream, []
        for value in self._advance(sample, time):
            index = self._reported
            if not index:
                self._bounds = value, value
            self._reported = index + 1
            if time is None:
                at = index * self._step
            elif (line := stream.timeline).origin is None:
                at = line.times[index - line.dropped]
            else:
                at = line.label(index, time)
            results.append((at, value))
        stream.received = received = stream.received + 1
        if not received % _TRIM_EVERY:
            stream.trim()
            self._trim_times()
        return results

    def extend(self, block: Any, times: Any = None) -> tuple[HostArray, HostArray]:
        """Take many samples, and return the times and the values that have become final.

        Args:
            block: A mapping from name to array, or a frame. Time is the first axis.
            times: One for each sample. The default is a log's own, or a frame's datetime index.

        >>> stlx.Monitor(stlx.parse("always[0,1] x > 0"), dt=0.5).extend({"x": [4, 3, 5, 6]})
        (array([0. , 0.5]), array([3., 3.]))
        """
        stream = self._stream
        if self._advance is _finished:
            _finished()
        inputs, count = read_block(stream.plan, block)
        if times is None and not stream.has_dt and (stream.timed or not stream.received):
            times = own_times(block)
        try:
            given = 0 if times is None else len(times)
        except TypeError:
            raise SignalError("`times` is an array, with one time for each sample.") from None
        count = given if count is None else count
        if not count and not given:
            return self._report([])
        return self._report(stream.extend(inputs, stream.accept(times, count), count))

    def finish(self) -> tuple[HostArray, HostArray]:
        """End the stream, and return the remaining times and values, padded, as `extend` does.

        >>> monitor = stlx.Monitor(stlx.parse("always x > 0"))
        >>> monitor.update({"x": 3}), monitor.update({"x": 2}), monitor.finish()
        ([], [], (array([0.]), array([2.])))
        """
        is_over, self._advance = self._advance is _finished, _finished
        return self._report([] if is_over else [self._stream.finish()])

    def bounds(self) -> tuple[float, float]:
        """`(low, high)`: where the first sample's robustness lies, whatever comes next.

        The interval only narrows, but a NaN that the result reads makes both ends NaN.

        >>> monitor = stlx.Monitor(stlx.parse("eventually x > 0"))
        >>> _ = monitor.extend({"x": [-2, 3]})
        >>> monitor.bounds()
        (3.0, inf)
        """
        if self._stream.received and not self._reported:
            self._stream.trim()
            (low, high), (least, most) = first_bounds(self._stream), self._bounds
            self._bounds = max(low, least), min(high, most)
        return self._bounds

    def _report(self, parts: list[HostArray]) -> tuple[HostArray, HostArray]:
        values, stream = np.concatenate([NOTHING, *parts]), self._stream
        start, stop = self._reported, self._reported + len(values)
        if not stream.timed:
            times = np.arange(start, stop, dtype=np.float64) * self._step
        elif len(self._first_time):
            times = self._first_time[: len(values)]
        else:
            times = stream.timeline.labels(start, stop)
        if start == 0 < stop:
            self._bounds = float(values[0]), float(values[0])
        self._reported = stop
        self._trim_times()
        return times, values

    def _trim_times(self) -> None:
        stream = self._stream
        if stream.timed:
            gives_one_value = is_endless(stream.plan.steps[-1])
            if gives_one_value and not len(self._first_time):
                self._first_time = stream.timeline.labels(0, 1)
            stream.timeline.drop_before(stream.received if gives_one_value else self._reported)

    def __copy__(self) -> Self:
        """A fork: two monitors cannot share one stream."""
        return copy.deepcopy(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._new_stream(self._stream.has_dt)
        twin._resume(copy.deepcopy(self._progress(), memo))
        return twin

    def _progress(self) -> dict[str, Any]:
        return {
            "stream": self._stream.saved(),
            "reported": self._reported,
            "bounds": self._bounds,
            "first time": self._first_time,
            "finished": self._advance is _finished,
            "attributes": {name: x for name, x in vars(self).items() if name not in _OWN},
        }

    def _resume(self, progress: dict[str, Any]) -> None:
        self._stream.load(progress["stream"])
        self._reported, self._bounds = progress["reported"], progress["bounds"]
        self._first_time = progress["first time"]
        if progress["finished"]:
            self._advance = _finished
        vars(self).update(progress["attributes"])

    def _to_plain(self) -> dict[str, Any]:
        def as_read(node: Node) -> Node:
            """An array in the formula may have changed since the monitor read it."""
            return Param(node.key, node.dim) if isinstance(node, Held) else node

        evaluation = self._stream.plan.evaluation
        clock = evaluation.context.clock
        assert isinstance(clock, Even)
        return {
            "formula": rewrite(self._formula, as_read),
            "dt": (clock.step, clock.precision) if self._stream.has_dt else None,
            "params": {
                name: np.asarray(x)[0].tolist() for name, x in evaluation.parameters.items()
            },
            "padding": evaluation.context.padding,
            "precision": evaluation.precision,
            "progress": self._progress(),
        }

    @classmethod
    def _from_plain(cls, plain: dict[str, Any]) -> Self:
        monitor, clock = object.__new__(cls), plain["dt"] and Even(*plain["dt"])
        monitor._start(
            plain["formula"], clock, plain["params"], plain["padding"], plain["precision"]
        )
        monitor._resume(plain["progress"])
        return monitor


class VerdictMonitor(Monitor):
    """Its values are positive where the formula holds by the Boolean semantics, and never 0."""

    _gives_verdicts = True


def _finished(*arguments: Any) -> NoReturn:
    raise SignalError("This stream has ended with finish(). Call reset() to start another.")
