"""One requirement on a stream: the stretches in which it fails, as they start and end."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

from stlx.analysis.wording import counted, printable
from stlx.evaluation.horizon import bounds
from stlx.evaluation.program import program_of
from stlx.monitor.monitor import Monitor, VerdictMonitor
from stlx.syntax.formulas import Always, Eventually, Formula, Once
from stlx.syntax.operators import TRUE

HOLDS, VIOLATED, MISSING = range(3)
"""What a sample's verdict can be. The worst of them is the exit status."""

_STRETCHES = {VIOLATED: "violation", MISSING: "missing data"}


class Watcher:
    """It judges every sample, and so takes an outermost unbounded `always` for its operand."""

    def __init__(self, name: str, phi: Formula, dt: float | None, params: Any, padding: Any):
        self.prefix, options = f"{name}: " if name else "", (dt, params, padding)
        self.gate: Monitor | None = None
        """Positive from the start of that `always` on. Until then, `whole` has the verdict."""
        self.whole: list[Monitor] = []
        self.first_only = False
        if isinstance(phi, Always | Eventually):
            low, high = bounds(phi, len(program_of(phi, False).steps) - 1, params)
            self.first_only = isinstance(phi, Eventually) and bool(high == math.inf)
            if isinstance(phi, Always) and high == math.inf:
                if low > 0:
                    self.gate = Monitor(Once(TRUE, phi.interval), *options)
                    self.whole = [VerdictMonitor(phi, *options), Monitor(phi, *options)]
                phi = phi.operand
        self.verdicts, self.margins = VerdictMonitor(phi, *options), Monitor(phi, *options)
        self.waiting = deque[tuple[str, bool]]()
        """Each sample that has no verdict yet: its time as it was spelt, and whether it counts."""
        self.first = self.latest = ""
        self.state = self.status = HOLDS
        self.violations = self.length = 0
        self.worst = math.inf

    def update(self, sample: dict[str, Any], time: float | None, spelling: str) -> None:
        verdicts, margins = self.verdicts.update(sample, time), self.margins.update(sample, time)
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
                self._say(f"{_STRETCHES[earlier]} ends at {time} ({self._so_far(earlier)})")
            self.length, self.worst = 0, margin
            if state != HOLDS:
                detail = f" (robustness {margin:g})" if state == VIOLATED else ""
                self._say(f"{_STRETCHES[state]} starts at {time}{detail}")
        self.length, self.worst = self.length + 1, min(self.worst, margin)

    def conclude(self) -> None:
        if self.state != HOLDS and not self.first_only:
            stretch, detail = _STRETCHES[self.state], self._so_far(self.state)
            self._say(f"{stretch} still open at {self.latest}, the last verdict ({detail})")
        found = counted(self.violations, "violation")
        verdict = ("holds", f"fails, with {found}", f"unknown for missing data, with {found}")
        undecided = f"; {counted(len(self.waiting), 'sample')} undecided" if self.waiting else ""
        self._say((verdict[self.status] if self.latest else "no verdict yet") + undecided)

    def _so_far(self, state: int) -> str:
        worst = f", worst robustness {self.worst:g}" if state == VIOLATED else ""
        return counted(self.length, "sample") + worst

    def _say(self, text: str) -> None:
        print(printable(self.prefix + text), flush=True)
