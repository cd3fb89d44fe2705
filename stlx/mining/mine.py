"""Parameter mining: the values at which a formula only just holds."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlx.errors import FormulaError, SignalError, always_true, collecting_warnings, suggestion
from stlx.mining import search
from stlx.mining.space import Space
from stlx.semantics.scalars import as_float
from stlx.storage import Storable
from stlx.syntax.formulas import Formula, as_formula

_METHODS = ("auto", "bisect", "gradient")
_OPTIONS = ("dt", "times", "params", "semantics", "padding", "lengths", "dense")
_MOST_COUNT = 10**12
"""An array with an entry for each of so many starts or steps would take 8 TB."""


@dataclass(frozen=True, eq=False)
class Mined(Storable, kind="Mined"):
    """What [`mine`][stlx.mine] found, in arrays of the batch shape and the data's framework."""

    params: dict[str, Any]
    """The value of each mined parameter; NaN in a batch row that has not converged."""
    robustness: Any
    """The exact robustness at those values; NaN in a batch row that has not converged."""
    converged: Any
    """False where no solution was found in range, or where the answer depends on a NaN."""

    def __bool__(self) -> bool:
        return always_true("The result of mine", "its .converged")


def mine(
    phi: Formula,
    data: Any,
    ranges: Mapping[str, tuple[Any, Any]],
    method: str = "auto",
    *,
    starts: int = 16,
    steps: int = 60,
    tolerance: float | None = None,
    **options: Any,
) -> Mined:
    """For each batch row, parameters at which `phi` only just holds: its robustness is zero.

    Robustness is a step function of a time bound, so that is mined as the tightest sample time
    at which `phi` still holds, and its robustness may be above zero. In dense time it need not be a
    sample's, and `"gradient"` descends on the exact robustness.

    Args:
        phi: A formula with parameters.
        data: As for `robustness`.
        ranges: `(low, high)` for each parameter to mine: numbers, or a value for each batch row.
        method: `"bisect"` needs `phi` to be monotone in each of them, and finds the tightest
            values. `"gradient"` descends from many starts on an annealed `LogSumExp`, and finds
            one zero of the exact robustness. `"auto"` bisects where it can.
        starts: How many descents run for each batch row.
        steps: The length of each descent.
        tolerance: What counts as zero for `"gradient"` where a change of sign does not prove
            one. The default follows the dtype and the typical size of a batch row's robustness.
        **options: Those of `robustness`. `params` fixes the other parameters, and `semantics`
            replaces the annealed one in the descent; the result is judged exactly all the same.

    Returns:
        An object with `.params`, `.robustness` and `.converged`.

    >>> found = stlx.mine(stlx.parse("always s <= $top"), [[1, 3], [2, 9]], {"top": (0, 5)})
    >>> found.params["top"], found.converged
    (array([ 3., nan]), array([ True, False]))
    """
    _check(method, starts, steps, tolerance, options)
    space = Space(as_formula(phi), data, ranges, options)
    with collecting_warnings():  # The first call has given them, and the search would repeat them.
        return _mined(space, method, starts, steps, tolerance)


def _mined(space: Space, method: str, starts: int, steps: int, tolerance: float | None) -> Mined:
    for name, slope in space.trend.slopes.items():
        if method == "bisect" and isinstance(slope, str):
            raise FormulaError(
                f"Bisection needs a formula that is monotone in {name!r}, but {slope}. "
                "method='gradient' has no such need."
            )
    with np.errstate(all="ignore"):  # Infinities and NaN are ordinary values.
        if method != "gradient" and space.slopes.all():
            found = search.by_bisection(space)
        elif space.is_dense and space.in_bound.any():
            raise FormulaError(
                "In dense time a bound has no gradient, so it is mined only by bisection, which "
                "needs a formula that is monotone in each parameter. Pass dense=False."
            )
        elif max(starts, steps) > _MOST_COUNT:
            name = "starts" if starts > steps else "steps"
            raise SignalError(f"`{name}` is too large to fit in memory. Tens are usually enough.")
        else:
            found = search.by_descent(space, int(starts), int(steps), tolerance)
        for finish in search.at_time_zero, search.tightened, search.snapped, search.confirmed:
            found = finish(space, found)
    converged = np.asarray(found.crossed | found.touched)
    robustness = space.robustness(found.points, plain=True)
    return Mined(
        space.params(np.where(converged[..., None], found.points, np.nan)),
        space.placed(np.where(converged, robustness, np.nan)),
        space.backend.asarray(converged, None, space.context.device),
    )


def _check(method: Any, starts: Any, steps: Any, tolerance: Any, options: dict[str, Any]) -> None:
    if not isinstance(method, str) or method not in _METHODS:
        advice = suggestion(str(method), _METHODS, "The methods are")
        raise SignalError(f"mine has no method {method!r}. {advice}")
    for name in options:
        if name not in _OPTIONS:
            known = [*_OPTIONS, "starts", "steps", "tolerance"]
            advice = suggestion(name, known, "The options are")
            raise SignalError(f"mine has no option {name!r}. {advice}")
    for name, count in ("starts", starts), ("steps", steps):
        if not isinstance(count, numbers.Integral) or int(count) < 1:
            raise SignalError(f"`{name}` is an integer from 1 up, but is {count!r}.")
    is_size = isinstance(tolerance, numbers.Real) and 0 <= as_float(tolerance) < math.inf
    if tolerance is not None and not is_size:
        raise SignalError(f"`tolerance` is a finite number from 0 up, but is {tolerance!r}.")
