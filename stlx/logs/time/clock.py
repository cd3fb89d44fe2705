"""The times of a signal's samples, kept exact until they are turned into seconds."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from stlx.logs.table.table import NumpyArray
from stlx.logs.time.dates import ELAPSED, UTC
from stlx.storage import Storable

EPOCHS = (946_684_800, 4_102_444_800)
"""Seconds from 1970 to 2000 and to 2100."""


@dataclass(frozen=True, eq=False)
class LogClock(Storable, kind="log clock"):
    """The time of row `rows[i]` is `zero + (ticks[i] + nanos[i] / 1e9) / scale * unit` seconds."""

    rows: NumpyArray
    ticks: NumpyArray
    nanos: NumpyArray | None = None
    scale: int = 1
    unit: Fraction = Fraction(1)
    zero: Fraction = Fraction(0)
    kind: str = ELAPSED
    columns: tuple[int, ...] = ()
    """Those of a table that it was read from."""
    basis: str = ""
    """Where the times came from, as a report says it."""
    is_unit_assumed: bool = False

    def counted(self, is_unit_assumed: bool = False) -> "LogClock":
        """As a clock of plain numbers, whose size tells whether they count from 1970."""
        if len(self.ticks) and EPOCHS[0] <= self.start() < EPOCHS[1]:
            return replace(self, kind=UTC)
        return replace(self, is_unit_assumed=is_unit_assumed)

    def start(self) -> Fraction:
        """The time of the first row."""
        ticks = Fraction(str(self.ticks[0]))  # So that the float 0.1 is a tenth.
        nanos = Fraction(0 if self.nanos is None else float(self.nanos[0])) / 10**9
        return self.zero + (ticks + nanos) / self.scale * self.unit

    def seconds(self, origin: Fraction | None = None) -> NumpyArray:
        """Since `origin`, or the first row. Only the last division rounds, so 0.3 stays 0.3."""
        elapsed = (self.ticks - self.ticks[0]).astype(np.float64)
        tick = self.unit / self.scale
        if self.nanos is not None:
            elapsed = elapsed * 1e9 + (self.nanos - self.nanos[0])
            tick /= 10**9
        if origin is not None:
            elapsed += float((self.start() - origin) / tick)
        return np.asarray(elapsed * float(tick.numerator) / float(tick.denominator))

    def taken(self, places: NumpyArray) -> "LogClock":
        nanos = None if self.nanos is None else self.nanos[places]
        return replace(self, rows=self.rows[places], ticks=self.ticks[places], nanos=nanos)

    def sorted(self) -> "LogClock":
        keys = [self.ticks] if self.nanos is None else [self.nanos, self.ticks]
        return self.taken(np.lexsort(keys))

    def first_step_back(self) -> int | None:
        """The place of the first time that is before the one above it."""
        back = self.ticks[1:] < self.ticks[:-1]
        if self.nanos is not None:
            back |= (self.ticks[1:] == self.ticks[:-1]) & (self.nanos[1:] < self.nanos[:-1])
        return int(back.argmax()) + 1 if back.any() else None
