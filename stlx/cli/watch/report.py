"""One requirement on a stream: the stretches in which it fails, as they start and end."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

from stlx.errors import FormulaError
from stlx.evaluation.program.flatten import program_of
from stlx.evaluation.program.steps import TemporalStep
from stlx.evaluation.run.resolve_intervals import bounds_on_host
from stlx.evaluation.run.without_signals import on_host
from stlx.explaining.run import Run
from stlx.explaining.undefined import undefined_in
from stlx.explaining.wording import counted, printable
from stlx.monitor.monitor import Monitor, VerdictMonitor
from stlx.semantics.operators import ALWAYS, EVENTUALLY, ONCE
from stlx.semantics.records import Comparison, Temporal
from stlx.syntax.formulas import Formula, subformulas
from stlx.syntax.node import brief, walk
from stlx.syntax.operators import TRUE, all_of

HOLDS, VIOLATED, MISSING = range(3)
"""What a sample's verdict can be. The worst of them is the exit status."""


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


def _monitors(phi: Formula, options: dict[str, Any]) -> list[Monitor]:
    """One of its verdicts and one of its robustness. To them a NaN is a missing value."""
    monitors = [kind(phi, **options, hold=True) for kind in (VerdictMonitor, Monitor)]
    for monitor in monitors:
        monitor._skips_nan = False
    return monitors


class Watcher:
    """It judges every sample, and so takes an outermost unbounded `always` for its operand."""

    def __init__(self, name: str, phi: Formula, options: dict[str, Any]) -> None:
        self.prefix = f"{name}: " if name else ""
        self.gate: Monitor | None = None
        """Positive from the start of that `always` on. Until then, `whole` has the verdict."""
        self.whole: list[Monitor] = []
        self.first_only = False
        if Monitor(phi, **options)._update.plan.overall and not isinstance(phi.operator, Temporal):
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
                if low > 0:
                    self.gate = Monitor(Formula(ONCE, (TRUE,), phi.interval), **options)
                    self.whole = _monitors(phi, options)
                (phi,) = phi.operands
        self.arithmetic = _Arithmetic(phi, options["params"])
        self.verdicts, self.margins = _monitors(phi, options)
        self.waiting = deque[tuple[str, bool]]()
        """Each sample that has no verdict yet: its time as it was spelt, and whether it counts."""
        self.first = self.latest = ""
        self.unknown = ""
        """What the last stretch that read a NaN is called."""
        self.state = self.status = HOLDS
        self.violations = self.length = 0
        self.worst = math.inf

    @property
    def held(self) -> dict[str, Any]:
        """The last value of each signal that has had one."""
        return self.margins._stream.held or {}

    def update(self, sample: dict[str, Any], time: float | None, spelling: str) -> None:
        """A signal that the sample leaves out keeps its value."""
        margins = self.margins.update(sample, time)
        verdicts = self.verdicts.update(sample, time)
        for monitor in self.whole:
            monitor.update(sample, time)
        if not self.margins._stream.received:
            return
        self.arithmetic.update(self.held)
        if self.gate is not None and self.gate.update({}, time)[0][1] > 0:
            self.gate, self.whole = None, []
        self.first = self.first or spelling
        if not self.first_only:
            self.waiting.append((spelling, self.gate is None))
        self._judge([value for _, value in verdicts], [value for _, value in margins])

    def finish(self) -> None:
        if self.whole or self.first_only:
            self.waiting = deque([(self.first, True)])
        self._judge(*(each.finish()[1] for each in self.whole or (self.verdicts, self.margins)))

    def _judge(self, verdicts: Iterable[float], margins: Iterable[float]) -> None:
        for verdict, margin in zip(verdicts, margins, strict=True):
            time, counts = self.waiting.popleft()
            if counts:
                state = MISSING if math.isnan(verdict) else HOLDS if verdict > 0 else VIOLATED
                self._enter(state, time, margin + 0.0)

    def _enter(self, state: int, time: str, margin: float) -> None:
        earlier, self.state = self.state, state
        self.latest = time
        if state != earlier:
            # Counted before anything is printed, since the pipe may have closed.
            self.status = max(self.status, state)
            self.violations += state == VIOLATED
            self._sum_up(earlier, f"ends at {time}")
            self.length = 0
            self.worst = margin
            if state == VIOLATED:
                self._say(f"violation starts at {time} (robustness {margin:g})")
            elif state == MISSING:
                cause = self.arithmetic.cause
                self.unknown = "undefined arithmetic" if cause else "missing data"
                self._say(f"{self.unknown} starts at {time}" + (f" ({cause})" if cause else ""))
        self.length += 1
        self.worst = min(self.worst, margin)

    def conclude(self) -> None:
        if not self.first_only:
            self._sum_up(self.state, f"still open at {self.latest}, the last verdict")
        found = counted(self.violations, "violation")
        verdict = ("holds", f"fails, with {found}", f"unknown for {self.unknown}, with {found}")
        undecided = f"; {counted(len(self.waiting), 'sample')} undecided" if self.waiting else ""
        self._say((verdict[self.status] if self.latest else "no verdict yet") + undecided)

    def _sum_up(self, state: int, event: str) -> None:
        """The stretch so far, unless the requirement holds in it."""
        length = counted(self.length, "sample")
        if state == VIOLATED:
            self._say(f"violation {event} ({length}, worst robustness {self.worst:g})")
        elif state == MISSING:
            self._say(f"{self.unknown} {event} ({length})")

    def _say(self, text: str) -> None:
        print(printable(self.prefix + text), flush=True)
