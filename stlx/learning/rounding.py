"""The numbers of a formula, as round as the runs allow."""

import math
from collections.abc import Callable, Iterator

_MOST_DIGITS = 15


def roundest(
    value: float,
    span: tuple[float, float],
    is_as_good: Callable[[float], bool],
    step: float = 0.0,
    slight: float = math.inf,
) -> float:
    """The shortest such number in that span.

    A time is a multiple of the `step`, if that is short. A move that is more than `slight` must do
    no harm if it is doubled either, so that a threshold keeps half of a wide margin.
    """
    is_short = step > 0 and float(f"{step:.3g}") == float(f"{step:.10g}")
    for number in _ever_nearer(value):
        is_between_samples = is_short and abs(number / step - round(number / step)) > 1e-6
        if span[0] <= number <= span[1] and not is_between_samples and is_as_good(number):
            further = min(max(2 * number - value, span[0]), span[1])
            if step or abs(number - value) <= slight or is_as_good(further):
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
