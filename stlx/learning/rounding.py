"""The numbers of a formula, as round as the runs allow."""

import math
from collections.abc import Callable, Iterator

_MOST_DIGITS = 15


def roundest(
    value: float, reach: float, is_as_good: Callable[[float], bool], step: float = 0.0
) -> float:
    """The shortest such number within `reach`. A time is a multiple of a `step` that is short."""
    is_short = step > 0 and float(f"{step:.3g}") == float(f"{step:.10g}")
    for number in _ever_nearer(value):
        is_between_samples = is_short and abs(number / step - round(number / step)) > 1e-6
        if abs(number - value) <= reach and not is_between_samples and is_as_good(number):
            return number
    return value


def _ever_nearer(value: float) -> Iterator[float]:
    yield 0.0
    first = math.floor(math.log10(abs(value))) if value else 0
    tried = {0.0}
    for places in range(-first - 1, _MOST_DIGITS - first):
        nearest = round(value, places)
        other = round(nearest + math.copysign(10.0**-places, value - nearest), places)
        yield from (number for number in (nearest, other) if number not in tried)
        tried |= {nearest, other}
        if nearest == value:
            return
