"""What a count of successes in independent runs shows of their chance."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np

from stlx.errors import SignalError, missing_extra
from stlx.semantics.scalars import as_float, is_number

_SHIFTS = 2.0 ** np.arange(-7, 4)
"""The chances that a claim is tested against differ from it by these, in the log of the odds."""


def special() -> Any:
    """SciPy's special functions."""
    try:
        import scipy.special
    except ImportError as error:
        raise missing_extra("A confidence interval", "chance") from error
    return scipy.special


def checked_share(name: str, share: Any) -> float:
    if not (is_number(share) and 0 < as_float(share) < 1):
        raise SignalError(
            f"`{name}` is a number between 0 and 1, such as 0.95 for 95%, but is "
            f"{repr(share)[:80]}. No count of runs can show a chance of 0 or 1."
        )
    return as_float(share)


def interval(successes: int, runs: int, confidence: float) -> tuple[float, float]:
    """Clopper and Pearson's. Each end is wrong with a chance of at most `(1 - confidence) / 2`."""
    error, failures = (1 - confidence) / 2, runs - successes
    low = special().betaincinv(successes, failures + 1, error) if successes else 0
    high = special().betainccinv(successes + 1, failures, error) if failures else 1
    return float(low), float(high)


def proves_above(chance: float, successes: int, runs: int, error: float) -> bool:
    """Whether they show a greater chance, in a test that may be repeated after every run.

    The mean of likelihood ratios is a martingale. If the chance is no greater, it ever reaches
    `1 / error` with a chance of at most `error`, by Ville's inequality.
    """
    ratios = successes * _SHIFTS - runs * np.log1p(chance * np.expm1(_SHIFTS))
    return bool(np.logaddexp.reduce(ratios) >= math.log(len(_SHIFTS) / error))


def most_failures(chance: float, runs: int, error: float, at_any_time: bool = False) -> int:
    """How many of these runs may fail and still show that chance; -1 if the runs are too few."""

    def are_too_many(failures: int) -> bool:
        if at_any_time:
            return not proves_above(chance, runs - failures, runs, error)
        return bool(special().betainc(runs - failures, failures + 1, chance) > error)

    return bisect_left(range(runs), True, key=are_too_many) - 1
