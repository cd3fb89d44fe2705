"""Clocks: the only code that turns an interval of time into the edges of a window.

`Even`, `Uneven`, `PerRow` and `Dense` know a whole signal, and those of `stream` know the samples
so far. A past operator runs on the signal reversed, so each clock has a mirror image in which
`past` is set.
"""

from stlx.semantics.clocks.dense import Dense
from stlx.semantics.clocks.even import UNIT_STEP, Even
from stlx.semantics.clocks.per_row import PerRow
from stlx.semantics.clocks.uneven import Uneven

Clock = Even | Uneven | Dense

__all__ = ["UNIT_STEP", "Clock", "Dense", "Even", "PerRow", "Uneven"]
