"""One requirement on a stream: the stretches in which it fails, as they start and end."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

from stlx.evaluation.host import on_host
from stlx.evaluation.settle import bounds_on_host
from stlx.evaluation.steps import TemporalStep
from stlx.explaining.run import Run
from stlx.explaining.undefined import undefined_in
from stlx.explaining.wording import counted, printable
from stlx.monitor.monitor import Monitor, VerdictMonitor
from stlx.semantics.operators import ALWAYS, EVENTUALLY, ONCE
from stlx.semantics.records import Comparison
from stlx.syntax.formulas import Formula, subformulas
from stlx.syntax.node import walk
from stlx.syntax.operators import TRUE, all_of

HOLDS, VIOLATED, MISSING = range(3)
"""What a sample's verdict can be. The worst of them is the exit status."""


class _Arithmetic:
    """It notes whether the latest NaN came of arithmetic, such as 0 / 0, or of missing data."""

    def __init__(self, phi: Formula, params: Any) -> None:
        nodes = walk(phi, subformulas)
        self.comparisons = [node for node in nodes if isinstance(node.operator, Comparison)]
        self.phi, self.params = all_of(self.comparisons), params
        self.monitor = Monitor(self.phi, params=params)
        self.was_nan, self.cause = False, ""

    def update(self, sample: dict[str, Any]) -> None:
        is_nan = math.isnan(self.monitor.update(sample)[0][1])
        if is_nan and not self.was_nan:
            data = {name: [sample[name]] for name in self.phi.signals} or [0.0]
            run = Run(self.phi, data, {"params": self.params})
            self.cause = max(undefined_in(run, each, 0) for each in self.comparisons)
        self.was_nan = is_nan


class Watcher:
    """It judges every sample, and so takes an outermost unbounded `always` for its operand."""

    def __init__(self, name: str, phi: Formula, dt: float | None, params: Any, padding: Any):
        self.prefix, options = f"{name}: " if name else "", (dt, params, padding)
        self.gate: Monitor | None = None
        """Positive from the start of that `always` on. Until then, `whole` has the verdict."""
        self.whole: list[Monitor] = []
        self.first_only = False
        if phi.operator in (ALWAYS, EVENTUALLY):
            evaluation = on_host(phi, params, bounds_only=True)
            step = evaluation.program.steps[-1]
            assert isinstance(step, TemporalStep)
            low, high = bounds_on_host(evaluation, step)
            self.first_only = phi.operator is EVENTUALLY and bool(high == math.inf)
            if phi.operator is ALWAYS and high == math.inf:
                if low > 0:
                    self.gate = Monitor(Formula(ONCE, (TRUE,), phi.interval), *options)
                    self.whole = [VerdictMonitor(phi, *options), Monitor(phi, *options)]
                (phi,) = phi.operands
        self.arithmetic = _Arithmetic(phi, params)
        self.verdicts, self.margins = VerdictMonitor(phi, *options), Monitor(phi, *options)
        self.waiting = deque[tuple[str, bool]]()
        """Each sample that has no verdict yet: its time as it was spelt, and whether it counts."""
        self.first = self.latest = ""
        self.stretch = self.unknown = ""
        """What the open stretch is called, and the last one that read a NaN."""
        self.state = self.status = HOLDS
        self.violations = self.length = 0
        self.worst = math.inf

    def update(self, sample: dict[str, Any], time: float | None, spelling: str) -> None:
        verdicts, margins = self.verdicts.update(sample, time), self.margins.update(sample, time)
        self.arithmetic.update(sample)
        if self.gate is not None and self.gate.update({}, time)[0][1] > 0:
            self.gate, self.whole = None, []
        for monitor in self.whole:
            monitor.update(sample, time)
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
        earlier, self.state, self.latest = self.state, state, time
        if state != earlier:
            # Counted before anything is printed, since the pipe may have closed.
            self.status = max(self.status, state)
            self.violations += state == VIOLATED
            if earlier != HOLDS:
                self._say(f"{self.stretch} ends at {time} ({self._so_far(earlier)})")
            self.length, self.worst = 0, margin
            if state != HOLDS:
                self._start_stretch(state, time, margin)
        self.length, self.worst = self.length + 1, min(self.worst, margin)

    def _start_stretch(self, state: int, time: str, margin: float) -> None:
        detail = f"robustness {margin:g}" if state == VIOLATED else self.arithmetic.cause
        if state == MISSING:
            self.unknown = "undefined arithmetic" if detail else "missing data"
        self.stretch = "violation" if state == VIOLATED else self.unknown
        self._say(f"{self.stretch} starts at {time}" + (f" ({detail})" if detail else ""))

    def conclude(self) -> None:
        if self.state != HOLDS and not self.first_only:
            detail = self._so_far(self.state)
            self._say(f"{self.stretch} still open at {self.latest}, the last verdict ({detail})")
        found = counted(self.violations, "violation")
        verdict = ("holds", f"fails, with {found}", f"unknown for {self.unknown}, with {found}")
        undecided = f"; {counted(len(self.waiting), 'sample')} undecided" if self.waiting else ""
        self._say((verdict[self.status] if self.latest else "no verdict yet") + undecided)

    def _so_far(self, state: int) -> str:
        worst = f", worst robustness {self.worst:g}" if state == VIOLATED else ""
        return counted(self.length, "sample") + worst

    def _say(self, text: str) -> None:
        print(printable(self.prefix + text), flush=True)
