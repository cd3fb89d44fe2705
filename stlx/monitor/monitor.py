"""The public monitor."""

import copy
import math
from typing import Any, NoReturn, Self

import numpy as np

from stlx.backend import Array
from stlx.errors import SignalError
from stlx.evaluation.evaluate import checked_padding
from stlx.evaluation.sources import own_times
from stlx.evaluation.timing import even_clock
from stlx.monitor.bounds import first_bounds
from stlx.monitor.circuit import Circuit, is_endless
from stlx.monitor.network import Network
from stlx.monitor.samples import read_block
from stlx.monitor.unrolled import unroll
from stlx.monitor.windows import NOTHING
from stlx.syntax.formulas import Formula, as_formula

_TRIM_EVERY = 1024


class Monitor:
    """The exact robustness of `phi` on a live stream, each value as soon as it is final.

    Together, `update`, `extend` and `finish` give `phi.trace`, in float64. Memory follows the
    windows, not the length of the stream. An outermost unbounded `always` or `eventually` gives
    only the first sample's value, at `finish`; any other unbounded future operator is refused.

    Args:
        phi: The formula.
        dt: The step between samples that come without times. The default is 1.
        params: A mapping from name to value, read once.
        padding: An operand's robustness after the last sample: `"last"`, `"truncate"` or a number.

    >>> monitor = stlx.Monitor(stlx.parse("eventually[0,1] x > 0"))
    >>> monitor.update({"x": -1}), monitor.update({"x": 2})
    ([], [(0.0, 2.0)])
    """

    _boolean = False

    def __init__(
        self,
        phi: Formula,
        dt: float | None = None,
        params: Any = None,
        padding: str | float = "last",
    ) -> None:
        clock = even_clock(1.0 if dt is None else dt)
        circuit = Circuit(as_formula(phi), clock, params, checked_padding(padding), self._boolean)
        self._circuit, self._has_dt, self._step = circuit, dt is not None, clock.step
        self._endless = is_endless(circuit.steps[-1])
        self._unrolled = unroll(circuit)
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        ended = _finished if self._advance is _finished else None
        return {**vars(self), "_unrolled": None, "_advance": ended}  # Written code has no name.

    def __setstate__(self, state: dict[str, Any]) -> None:
        unrolled = unroll(state["_circuit"])
        vars(self).update(state, _unrolled=unrolled, _advance=state["_advance"] or unrolled)

    def __copy__(self) -> Self:
        """A fork: two monitors cannot share one stream."""
        return copy.deepcopy(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def reset(self) -> None:
        """Forget every sample, and start a new stream.

        >>> monitor = stlx.Monitor(stlx.parse("once x > 0"))
        >>> monitor.update({"x": 5}), monitor.reset(), monitor.update({"x": 1})
        ([(0.0, 5.0)], None, [(0.0, 1.0)])
        """
        self._network = Network(self._circuit, self._has_dt)
        self._advance = self._unrolled
        self._reported = 0
        self._bounds = (-math.inf, math.inf)
        self._first_time = NOTHING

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
        network = self._network
        values = self._advance(network, sample, time)
        results = []
        for value in values:
            row = self._reported
            if not row:
                self._bounds = value, value
            self._reported = row + 1
            if time is None:
                at = row * self._step
            elif (line := network.timeline).origin is None:
                at = line.times[row - line.dropped]
            else:
                at = line.label(row, time)
            results.append((at, value))
        network.received = received = network.received + 1
        if not received % _TRIM_EVERY:
            network.trim()
            self._trim_times()
        return results

    def extend(self, block: Any, times: Any = None) -> tuple[Array, Array]:
        """Take many samples, and return the times and the values that have become final.

        Args:
            block: A mapping from name to array, or a frame. Time is the first axis.
            times: One for each sample. The default is a log's own, or a frame's datetime index.

        >>> stlx.Monitor(stlx.parse("always[0,1] x > 0"), dt=0.5).extend({"x": [4, 3, 5, 6]})
        (array([0. , 0.5]), array([3., 3.]))
        """
        network = self._network
        if self._advance is _finished:
            _finished()
        inputs, count = read_block(self._circuit, block)
        if times is None and not self._has_dt and (network.timed or not network.received):
            times = own_times(block)
        try:
            given = 0 if times is None else len(times)
        except TypeError:
            raise SignalError("`times` is an array, with one time for each sample.") from None
        count = given if count is None else count
        if not count and not given:
            return self._report([])
        parts = network.extend(inputs, network.accept(times, count), count)
        network.received += count
        return self._report(parts)

    def finish(self) -> tuple[Array, Array]:
        """End the stream, and return the remaining times and values, padded, as `extend` does.

        >>> monitor = stlx.Monitor(stlx.parse("always x > 0"))
        >>> monitor.update({"x": 3}), monitor.update({"x": 2}), monitor.finish()
        ([], [], (array([0.]), array([2.])))
        """
        is_over, self._advance = self._advance is _finished, _finished
        return self._report([] if is_over else [self._network.finish()])

    def bounds(self) -> tuple[float, float]:
        """`(low, high)`: where the first sample's robustness lies, whatever comes next.

        The interval only narrows, but a NaN that the result reads makes both ends NaN.

        >>> monitor = stlx.Monitor(stlx.parse("eventually x > 0"))
        >>> _ = monitor.extend({"x": [-2, 3]})
        >>> monitor.bounds()
        (3.0, inf)
        """
        if self._network.received and not self._reported:
            self._network.trim()
            (low, high), (least, most) = first_bounds(self._network), self._bounds
            self._bounds = max(low, least), min(high, most)
        return self._bounds

    def _report(self, parts: list[Array]) -> tuple[Array, Array]:
        values, network = np.concatenate([NOTHING, *parts]), self._network
        start, stop = self._reported, self._reported + len(values)
        if not network.timed:
            times = np.arange(start, stop, dtype=np.float64) * self._step
        elif len(self._first_time):
            times = self._first_time[: len(values)]
        else:
            times = network.timeline.labels(start, stop)
        if start == 0 < stop:
            self._bounds = float(values[0]), float(values[0])
        self._reported = stop
        self._trim_times()
        return times, values

    def _trim_times(self) -> None:
        network = self._network
        if network.timed:
            if self._endless and not len(self._first_time):
                self._first_time = network.timeline.labels(0, 1)
            network.timeline.drop_before(network.received if self._endless else self._reported)


class VerdictMonitor(Monitor):
    """Its values are positive where the formula holds by the Boolean semantics, and never 0."""

    _boolean = True


def _finished(*arguments: Any) -> NoReturn:
    raise SignalError("This stream has ended with finish(). Call reset() to start another.")
