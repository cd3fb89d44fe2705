"""From what a user gives as an interval to its node."""

import datetime
import math
from typing import Any

import numpy as np

from stlx.errors import FormulaError
from stlx.syntax.expressions import Call, Expression, Number, folded, number, scalar, varies_in_time
from stlx.syntax.formulas import Interval
from stlx.syntax.node import Node, brief, rewrite

Bounds = tuple[Any, Any] | list[Any] | None

_FOREVER = Interval(number(0), number(math.inf))


def as_interval(bounds: Bounds) -> Interval:
    if bounds is None:
        return _FOREVER
    first, second = _pair(bounds, "An interval is a pair such as (0, 5) or (2, math.inf)")
    interval = Interval(as_bound(first, -1), as_bound(math.inf if second is None else second, +1))
    low = interval.low.value if isinstance(interval.low, Number) else 0.0
    high = interval.high.value if isinstance(interval.high, Number) else math.inf
    if not 0 <= low <= high or math.isinf(low):
        raise FormulaError(
            f"The interval {brief(interval)} needs 0 <= a <= b, with a finite. "
            "To look back in time use once, historically or since."
        )
    return interval


def as_window(bounds: Any, word: str) -> tuple[float, float]:
    """That of a measure. In Python, None is an end without bound."""
    first, second = _pair(bounds, f"`{word}` needs a window, such as (-5, 0) for the last 5 s")
    ends = [
        _duration(way * math.inf if end is None else end, way)
        for end, way in ((first, -1), (second, 1))
    ]
    (start, end), text = [each.constant for each in ends], f"[{brief(ends[0])},{brief(ends[1])}]"
    if start is None or end is None:
        raise FormulaError(
            f"The window of `{word}` is two fixed numbers, but this is {text}. Only a temporal "
            "operator takes a parameter as a bound."
        )
    if start > end or start == math.inf or end == -math.inf:
        raise FormulaError(
            f"The window {text} of `{word}` needs a <= b, and to hold some finite time. The past "
            "is negative, so the last 5 s are [-5,0]."
        )
    return start, end


def _pair(bounds: Any, rule: str) -> tuple[Any, Any]:
    try:
        first, second = [] if isinstance(bounds, str | bytes | set | dict) else bounds
    except (TypeError, ValueError):
        raise FormulaError(f"{rule}, but got {bounds!r}.") from None
    return first, second


def as_offset(value: Any) -> float:
    """The time by which an expression is shifted."""
    offset = _duration(value, 0)
    if not isinstance(offset, Number) or math.isinf(offset.value):
        raise FormulaError(
            f"A shift is by one fixed, finite number, but this one is by `{brief(offset)}`. "
            "To learn a delay, put a parameter in an interval, as in once[$d,$d]."
        )
    return offset.value


def has_units(*values: Any) -> bool:
    return any(isinstance(each, datetime.timedelta | np.timedelta64) for each in values)


def as_bound(value: Any, outward: int) -> Expression:
    bound = _duration(value, outward)
    if varies_in_time(bound):
        raise FormulaError(
            f"The bound `{brief(bound)}` reads a signal. A bound is a number or a parameter, "
            "such as stlx.param('b'), or $b in text."
        )
    return bound


def _duration(value: Any, outward: int) -> Expression:
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    elif isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] in ("Y", "M"):
            raise FormulaError(f"The bound {value} has no fixed length. Give it in days.")
        value = value / np.timedelta64(1, "s")
    elif getattr(value, "shape", None) == () and isinstance(value, np.ndarray | np.generic):
        value = _as_meant(np.asarray(value)[()], outward)
    bound = scalar(value, "A bound")
    return rewrite(bound, _worked_out) if isinstance(bound, Call) else bound


def _worked_out(node: Node) -> Node:
    try:
        with np.errstate(divide="raise", invalid="raise", over="ignore", under="ignore"):
            return folded(node)
    except FloatingPointError:
        raise FormulaError(f"`{brief(node)}` in a bound has no value as a number.") from None


def _as_meant(value: Any, outward: int) -> Any:
    """A low-precision bound as the short decimal it stands for, else widened by its rounding."""
    if not isinstance(value, np.float16 | np.float32) or not np.isfinite(value):
        return value
    slack = 4 * float(np.spacing(abs(value)))
    short = float(f"{value:.{np.finfo(value).precision}g}")
    return short if abs(short - float(value)) <= slack else float(value) + outward * slack
