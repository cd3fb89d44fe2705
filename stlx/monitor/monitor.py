"""The public monitor."""

import copy
from typing import Any, NoReturn, Self

from stlx.arrays import HostArray
from stlx.errors import SignalError
from stlx.evaluation.inputs.lookup import find_signals, named_times, own_times
from stlx.evaluation.inputs.options import check_flag, checked_padding
from stlx.evaluation.inputs.warnings import Warnings
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.times.clock import even_clock
from stlx.monitor.bounds import first_bounds
from stlx.monitor.holding import (
    HeldSample,
    Last,
    held_block,
    held_sample,
    lacking,
    warn_if_never_started,
)
from stlx.monitor.plan import StreamPlan
from stlx.monitor.samples import common_length, read_block
from stlx.monitor.stream import Results, Stream
from stlx.monitor.unused_times import FirstSamples
from stlx.monitor.update import Advance, Update
from stlx.monitor.waiting import Block
from stlx.storage import Storable
from stlx.syntax.formulas import Formula, as_formula

_TRIM_EVERY = 1024


class Monitor(Storable, kind="Monitor"):
    """The exact robustness of `phi` on a live stream, each value as soon as it is final.

    Together, `update`, `extend` and `finish` give `phi.trace` in float64, to rounding. Memory
    follows the windows, not the length of the stream. A formula with an unbounded `always`,
    `eventually` or `until` gives only the first sample's value, at `finish`.

    Args:
        phi: The formula.
        dt: The step between samples that come without times. The default is 1.
        params: A mapping from name to value, read once.
        padding: An operand's robustness after the last sample: `"last"`, `"truncate"` or a number.
        hold: Whether a signal that a sample leaves out, or gives as NaN, keeps its last value.
            That is no new sample to a `rate`. The stream starts at the first sample by which all
            have had one.

    >>> monitor = stlx.Monitor(stlx.parse("eventually[0,1] x > 0"))
    >>> monitor.update({"x": -1}), monitor.update({"x": 2})
    ([], [(0.0, 2.0)])
    """

    _gives_verdicts = False
    _skips_nan = True
    """Whether `hold` takes a NaN for no value. A log has missing values of its own."""

    def __init__(
        self,
        phi: Formula,
        dt: float | None = None,
        params: Any = None,
        padding: str | float = "last",
        *,
        hold: bool = False,
    ) -> None:
        check_flag("hold", hold)
        phi, clock = as_formula(phi), None if dt is None else even_clock(dt)
        plan = StreamPlan(phi, clock, params, checked_padding(padding), self._gives_verdicts)
        self._start(Update(plan), hold=hold)
        self._warnings().about_params(params)

    def _warnings(self) -> Warnings:
        formula = self._update.plan.formula
        return Warnings.of(formula, program_of(formula))

    def _start(
        self, update: Update, saved: dict[str, Any] | None = None, hold: bool = False
    ) -> None:
        self._update, self._stream = update, Stream(update.plan, _TRIM_EVERY)
        self._stream.held = {} if hold else None
        if saved is not None:
            self._stream.load(saved)
        self._advance = _finished if self._stream.is_finished else update.of(self._stream)
        if saved is None and not update.plan.has_dt and self._warnings().measures_time:
            self._advance = FirstSamples(self._warnings(), self._advance, self._advance_by)

    def _advance_by(self, advance: Advance) -> None:
        self._advance = advance

    def reset(self) -> None:
        """Forget every sample, and start a new stream.

        >>> monitor = stlx.Monitor(stlx.parse("once x > 0"))
        >>> monitor.update({"x": 5}), monitor.reset(), monitor.update({"x": 1})
        ([(0.0, 5.0)], None, [(0.0, 1.0)])
        """
        self._start(self._update, hold=self._stream.held is not None)

    def update(self, sample: Any, time: Any = None) -> list[tuple[Any, float]]:
        """Take one sample, and return each `(time, robustness)` that has just become final.

        Args:
            sample: A mapping from name to number, or to a vector. NaN is a missing value.
            time: A number or a datetime, not before the last, or the name of the entry of `sample`
                that holds it. Give it always or never.

        A bad sample raises a `SignalError` and leaves the monitor as it was.

        >>> monitor = stlx.Monitor(stlx.parse("historically[0,2] x < 10"))
        >>> monitor.update({"x": 7}, time=0.5), monitor.update({"x": 4}, time=1.75)
        ([(0.5, 3.0)], [(1.75, 3.0)])
        """
        if time is not None and type(time) is str:
            time = named_times(dict(sample) if hasattr(sample, "keys") else sample, time)
        if self._stream.held is None:
            advance = self._advance  # Python calls a variable faster than an attribute.
            return advance(sample, time)
        return self._advance_held(sample, time, self._stream.held)

    def _advance_held(self, sample: Any, time: Any, last: Last) -> Results:
        stream, plan = self._stream, self._stream.plan
        held, given = held_sample(plan.program, last, sample, self._skips_nan)
        has_started = stream.received or stream.is_finished
        awaited = () if has_started else lacking(plan.program, held, self._skips_nan)
        whole = sample | held if type(sample) is dict else held  # Other entries may get a warning.
        if plan.shifts or plan.program.ages:  # These tell held values, and read before the start.
            results = self._advance(HeldSample(whole, given, awaited), time)
        else:
            results = [] if awaited else self._advance(whole, time)
        stream.held = held
        return results

    def extend(self, block: Any, times: Any = None) -> tuple[HostArray, HostArray]:
        """Take many samples, and return the times and the values that have become final.

        Args:
            block: A mapping from name to array, or a frame. Time is the first axis.
            times: One for each sample, or the name of the entry of `block` that holds them. The
                default is a log's own, or a frame's datetime index.

        >>> stlx.Monitor(stlx.parse("always[0,1] x > 0"), dt=0.5).extend({"x": [4, 3, 5, 6]})
        (array([0. , 0.5]), array([3., 3.]))
        """
        stream = self._stream
        if stream.is_finished:
            _finished()
        if type(times) is str:
            times = named_times(block, times)
        if (
            times is None
            and not stream.plan.has_dt
            and (stream.timed or not (stream.received or stream.shapes))
        ):
            times = own_times(block)
        try:
            given = 0 if times is None else len(times)
        except TypeError:
            raise SignalError("`times` is an array, with one time for each sample.") from None
        program, held = stream.plan.program, stream.held
        if held is None:
            signals = read_block(program, block)
            length = common_length(signals)
            rows = Block(signals, given if length is None else length)
        else:
            rows, held = held_block(program, held, block, given)
        count = rows.since_all_have_begun(stream.plan.keys - stream.plan.clocked.keys())
        if count < rows.size != given and times is not None:
            raise SignalError(f"There are {given} times for {rows.size} samples.")
        if count and times is None and not stream.plan.has_dt and not stream.received:
            found = find_signals(block, program.inputs, program.texts) if held is None else {}
            self._warnings().about_a_missing_clock(block, found)
        values = stream.enter(rows, times) if rows.size or given else []
        stream.received += count
        stream.held = held
        return stream.report(values)

    def finish(self) -> tuple[HostArray, HostArray]:
        """End the stream, and return the remaining times and values, padded, as `extend` does.

        >>> monitor = stlx.Monitor(stlx.parse("always x > 0"))
        >>> monitor.update({"x": 3}), monitor.update({"x": 2}), monitor.finish()
        ([], [], (array([0.]), array([2.])))
        """
        stream, self._advance = self._stream, _finished
        if stream.held is not None and not stream.is_finished:
            warn_if_never_started(lacking(stream.plan.program, stream.held, self._skips_nan))
        return stream.report(stream.finish())

    def bounds(self) -> tuple[float, float]:
        """`(low, high)`: where the first sample's robustness lies, whatever comes next.

        The interval only narrows, but a NaN that the result reads makes both ends NaN.

        >>> monitor = stlx.Monitor(stlx.parse("eventually x > 0"))
        >>> _ = monitor.extend({"x": [-2, 3]})
        >>> monitor.bounds()
        (3.0, inf)
        """
        stream = self._stream
        if stream.entered and not stream.reported:
            stream.trim()
            (low, high), (least, most) = first_bounds(stream), stream.bounds
            stream.bounds = max(low, least), min(high, most)
        return stream.bounds

    def __copy__(self) -> Self:
        """A fork: two monitors cannot share one stream."""
        return copy.deepcopy(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(self._attributes(), memo))
        twin._start(self._update, self._stream.saved())
        return twin

    def _attributes(self) -> dict[str, Any]:
        """Those that a user's subclass has added."""
        return {k: x for k, x in vars(self).items() if k not in ("_update", "_stream", "_advance")}

    def _to_plain(self) -> dict[str, Any]:
        plan, stream = self._update.plan.saved(), self._stream.saved()
        return {"plan": plan, "stream": stream, "attributes": self._attributes()}

    @classmethod
    def _from_plain(cls, plain: dict[str, Any]) -> Self:
        monitor = super()._from_plain(plain["attributes"])
        monitor._start(Update(StreamPlan.loaded(plain["plan"])), plain["stream"])
        return monitor


class VerdictMonitor(Monitor):
    """Its values are positive where the formula holds by the Boolean semantics, and never 0."""

    _gives_verdicts = True


def _finished(*arguments: Any) -> NoReturn:
    raise SignalError("This stream has ended with finish(). Call reset() to start another.")
