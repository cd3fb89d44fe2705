"""Options that are one Python number."""

import math
import numbers
from typing import Any

from stlx.errors import SignalError


def is_number(value: Any) -> bool:
    # The plain types come first, since they are all that `torch.compile` can be asked about.
    return isinstance(value, (float, int)) or isinstance(value, numbers.Real)  # noqa: SIM101


def as_float(value: Any) -> float:
    """An integer too large for a float is infinite."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def is_ordinary(beta: Any) -> bool:
    """Whether it is a number, which float32 can multiply and divide by."""
    return isinstance(beta, float) and 1e-30 < abs(beta) < 1e30


def check_number(what: str, value: Any, *, zero: bool = False) -> None:
    if not is_number(value) or not (0 < as_float(value) < math.inf or (zero and value == 0)):
        least = "0 or above" if zero else "above 0"
        raise SignalError(f"{what} must be a finite number, {least}, but is {repr(value)[:80]}.")
