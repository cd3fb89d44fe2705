"""The lead-in of `until` and `since`: what they read of their first operand before the window.

Whole signals, monitors, recurrent cells and explanations all go by these two rules.
"""

from typing import Any

from stlx.arrays import Array
from stlx.semantics.context import Context
from stlx.semantics.records import Temporal


def on_the_way(now: Any, first: Any, stop: Any, past: bool = False) -> tuple[Any, Any]:
    """The first and the stop of the samples from `now` to a window, which is none of them."""
    return (stop, now + 1) if past else (now, first)


def held_back(
    operator: Temporal, context: Context, way: Array, value: Array, is_empty: Array | None = None
) -> Array:
    """A window's `value`, joined to the fold of the first operand on the `way` to it.

    A window that `is_empty` keeps its value: it reads nothing, not even a NaN on the way.
    """
    assert operator.lead_in is not None
    joined = operator.lead_in(context).of(way, value)
    return joined if is_empty is None else context.xp.where(is_empty, value, joined)
