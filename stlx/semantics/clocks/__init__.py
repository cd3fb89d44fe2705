"""Clocks: the only code that turns an interval of time into the edges of a window.

`Even` and `Uneven` know a whole signal, and those of `stream` know the samples so far. A past
operator runs on the signal reversed, so each clock has a mirror image in which `past` is set.
"""

from stlx.semantics.clocks.even import UNIT_STEP, Even
from stlx.semantics.clocks.uneven import Uneven

Clock = Even | Uneven

__all__ = ["UNIT_STEP", "Clock", "Even", "Uneven"]
