"""One requirement on a stream: the stretches in which it fails, as they start and end."""

import math
from collections import deque
from typing import Any

from stlx.checking.late_start import invariants
from stlx.checking.results import LowAndHigh
from stlx.cli.watch.events import Sentences
from stlx.errors import FormulaError
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.program.sides import on_side
from stlx.evaluation.program.steps import TemporalStep
from stlx.evaluation.run.resolve_intervals import bounds_on_host
from stlx.evaluation.run.without_signals import on_host
from stlx.explaining.run import Run
from stlx.explaining.undefined import undefined_in
from stlx.monitor.monitor import Monitor, VerdictMonitor
from stlx.semantics.operators import ALWAYS, EVENTUALLY, ONCE
from stlx.semantics.records import Comparison
from stlx.semantics.sides import HIGH, LOW, MET
from stlx.syntax.formulas import Formula, subformulas
from stlx.syntax.node import brief, walk
from stlx.syntax.operators import TRUE, all_of

Judged = tuple[str, LowAndHigh]
"""A sample's verdict, and the bounds of its robustness."""


class _Arithmetic:
    """It notes whether the latest NaN came of arithmetic, such as 0 / 0, or of missing data."""

    def __init__(self, phi: Formula, params: Any) -> None:
        nodes = walk(phi, subformulas)
        comparisons = [node for node in nodes if isinstance(node.operator, Comparison)]
        self.comparisons = list(filter(_is_of_one_sample, comparisons))
        self.phi = all_of(self.comparisons)
        self.params = params
        self.monitor = Monitor(self.phi, params=params)
        self.was_nan = False
        self.cause = ""

    def update(self, sample: dict[str, Any]) -> None:
        is_nan = math.isnan(self.monitor.update(sample)[0][1])
        if is_nan and not self.was_nan:
            data = {name: [sample[name]] for name in self.phi.signals} or [0.0]
            run = Run(self.phi, data, {"params": self.params})
            self.cause = max(undefined_in(run, each, 0) for each in self.comparisons)
        self.was_nan = is_nan


def _is_of_one_sample(comparison: Formula) -> bool:
    """One sample alone tells nothing of a shift or a measure, and text has no arithmetic."""
    program = program_of(comparison)
    return not (program.has_shifts or program.measures or program.may_be_text)


class _Judge:
    """Three-valued verdicts, as they become final. To its monitors a NaN is a missing value."""

    def __init__(self, phi: Formula, options: dict[str, Any]) -> None:
        def monitor(kind: type[Monitor], side: int, hold: bool) -> Monitor:
            made = kind(on_side(phi, side), **options, hold=hold)
            made._skips_nan = False
            return made

        # Unless it matters which values are only held, one monitor holds them for all three.
        self._all_hold = program_of(phi).has_shifts or bool(program_of(phi).ages)
        self._low = monitor(Monitor, LOW, hold=True)
        self._high = monitor(Monitor, HIGH, self._all_hold)
        self._verdicts = monitor(VerdictMonitor, MET, self._all_hold)
        self.stream = self._low._stream

    def update(self, sample: dict[str, Any], time: float | None) -> list[Judged]:
        lows = self._low.update(sample, time)
        if not self._all_hold:
            if not self.stream.received:
                return []
            sample = self.stream.held or {}
        highs, verdicts = self._high.update(sample, time), self._verdicts.update(sample, time)
        found = zip(lows, highs, verdicts, strict=True)
        return [_judged(low, high, verdict) for (_, low), (_, high), (_, verdict) in found]

    def finish(self) -> list[Judged]:
        monitors = self._low, self._high, self._verdicts
        return list(map(_judged, *[each.finish()[1].tolist() for each in monitors]))


def _judged(low: float, high: float, verdict: float) -> Judged:
    return "holds" if verdict > 0 else "violated" if verdict < 0 else "unknown", (low, high)


class _BeforeTheStart:
    """Until each signal has had a value, the others may violate an `always` on their own."""

    def __init__(self, phi: Formula, options: dict[str, Any]) -> None:
        self._judge, self._blank = _Judge(phi, options), dict.fromkeys(phi.signals, math.nan)
        self.waiting = deque[str]()
        """The times of the samples before the start that have no verdict yet."""

    def update(self, sample: dict[str, Any], time: float | None) -> list[tuple[str, Judged]]:
        sample, self._blank = self._blank | sample, {}
        return self._early(self._judge.update(sample, time))

    def finish(self) -> list[tuple[str, Judged]]:
        return self._early(self._judge.finish())

    def _early(self, found: list[Judged]) -> list[tuple[str, Judged]]:
        """A late start alone makes nothing unknown."""
        return [
            (self.waiting.popleft(), ("holds" if verdict == "unknown" else verdict, bounds))
            for verdict, bounds in found[: len(self.waiting)]
        ]


class Watcher:
    """It judges every sample, and so takes an outermost unbounded `always` for its operand."""

    def __init__(self, events: Sentences, phi: Formula, options: dict[str, Any]) -> None:
        self.events = events
        self.gate: Monitor | None = None
        """Positive from the start of that `always` on. Until then, `whole` has the verdict."""
        self.whole: _Judge | None = None
        self.early: _BeforeTheStart | None = None
        self.first_only = False
        plan = Monitor(phi, **options)._update.plan
        root = plan.steps[-1]
        if plan.overall and getattr(root, "operator", None) not in (ALWAYS, EVENTUALLY):
            raise FormulaError(
                f"`{brief(phi)}` has a part that is unbounded, so watch could say nothing until "
                "the stream ends. Make each part a requirement of its own, or give it an "
                "interval, as in always[0,10]."
            )
        if phi.operator in (ALWAYS, EVENTUALLY):
            evaluation = on_host(phi, options["params"], bounds_only=True)
            step = evaluation.program.steps[-1]
            assert isinstance(step, TemporalStep)
            low, high = bounds_on_host(evaluation, step)
            self.first_only = phi.operator is EVENTUALLY and bool(high == math.inf)
            if phi.operator is ALWAYS and high == math.inf:
                has_vectors = any(program_of(phi).inputs.values())  # Their size is yet to come.
                if low > 0:
                    self.gate = Monitor(Formula(ONCE, (TRUE,), phi.interval), **options)
                    self.whole = _Judge(phi, options)
                elif invariants(phi) is not None and not has_vectors:
                    self.early = _BeforeTheStart(phi.operands[0], options)
                (phi,) = phi.operands
        self.arithmetic = _Arithmetic(phi, options["params"])
        self.judge = _Judge(phi, options)
        self.waiting = deque[tuple[str, bool]]()
        """Each sample that has no verdict yet: its time as it was spelt, and whether it counts."""
        self.first = self.latest = ""
        self.state = self.verdict = "holds"
        """That of the latest sample, and that of all so far."""
        self.violations = self.length = 0
        self.worst: LowAndHigh = math.inf, math.inf

    @property
    def held(self) -> dict[str, Any]:
        """The last value of each signal that has had one."""
        return self.judge.stream.held or {}

    def update(self, sample: dict[str, Any], time: float | None, spelling: str) -> None:
        """A signal that the sample leaves out keeps its value."""
        found = self.judge.update(sample, time)
        if self.whole is not None:
            self.whole.update(sample, time)
        has_started = self.judge.stream.received
        if self.early is not None:
            self.early.waiting += [] if has_started else [spelling]
            for early, judged in self.early.update(sample, time) if self.early.waiting else ():
                self._enter(early, *judged)
            self.early = None if has_started and not self.early.waiting else self.early
        if not has_started:
            return
        self.arithmetic.update(self.held)
        if self.gate is not None and self.gate.update({}, time)[0][1] > 0:
            self.gate = self.whole = None
        self.first = self.first or spelling
        if not self.first_only:
            self.waiting.append((spelling, self.gate is None))
        self._take(found)

    def finish(self) -> None:
        for early, judged in self.early.finish() if self.early else ():
            self._enter(early, *judged)
        if self.whole or self.first_only:
            self.waiting = deque([(self.first, True)])
        self._take((self.whole or self.judge).finish())

    def _take(self, found: list[Judged]) -> None:
        for judged in found:
            time, counts = self.waiting.popleft()
            if counts:
                self._enter(time, *judged)

    def _enter(self, time: str, state: str, bounds: LowAndHigh) -> None:
        earlier, self.state, self.latest = self.state, state, time
        if state != earlier:
            # Counted before anything is printed, since the pipe may have closed.
            if state != "holds" and self.verdict != "violated":  # No NaN hides a violation.
                self.verdict = state
            self.violations += state == "violated"
            self._sum_up(earlier, is_open=False)
            self.length, self.worst = 0, bounds
            if state != "holds":
                cause = self.arithmetic.cause if state == "unknown" else ""
                self.events.start(state, time, bounds, cause)
        self.length += 1
        self.worst = min(self.worst[0], bounds[0]), min(self.worst[1], bounds[1])

    def conclude(self) -> None:
        if not self.first_only:
            self._sum_up(self.state, is_open=True)
        is_known = self.latest and (self.first or self.violations)
        self.events.summary(self.verdict if is_known else None, self.violations, len(self.waiting))

    def _sum_up(self, state: str, is_open: bool) -> None:
        """The stretch so far, unless the requirement holds in it."""
        if state != "holds":
            self.events.end(state, self.latest, self.worst, self.length, is_open)
