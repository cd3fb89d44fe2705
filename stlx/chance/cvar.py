"""`cvar`, the conditional value at risk."""

import math
import numbers
from typing import Any

from stlx.backend import choose, owner
from stlx.errors import BackendError, SignalError
from stlx.gradients import asarray
from stlx.semantics.scalars import as_float, is_number


def cvar(robustness: Any, share: float = 0.05, axis: int = -1) -> Any:
    """The mean of the lowest `share` of the robustness: a loss that sees only the worst runs.

    The gradient is spread over those runs. If they are no whole number, the last counts in part.
    A NaN among the runs gives NaN.

    Args:
        robustness: That of many runs, on any backend.
        share: Above 0, and at most 1, which gives the mean.
        axis: That of the runs.

    >>> float(stlx.cvar([4.0, -1.0, 3.0, 0.0], 0.5))
    -0.5
    """
    if not (is_number(share) and 0 < as_float(share) <= 1):
        raise SignalError(
            "`share` is above 0 and at most 1, such as 0.05 for the worst 5%, but is "
            f"{repr(share)[:80]}."
        )
    backend = choose([("`robustness`", owner(robustness))])[0]
    if backend.name == "dask":
        raise BackendError("cvar sorts the runs, which Dask cannot. Call .compute() on them first.")
    x = asarray(robustness)
    is_an_axis = isinstance(axis, numbers.Integral) and -x.ndim <= int(axis) < x.ndim
    if not is_an_axis or not x.shape[axis]:
        raise SignalError(
            f"cvar needs runs along the axis {axis!r}, but the robustness has the shape "
            f"{tuple(x.shape)}. Evaluate the formula on a batch."
        )
    if backend.is_complex(x.dtype):
        raise SignalError("The robustness is complex. Give real numbers.")
    xp = backend.namespace
    x = xp.moveaxis(xp.astype(x, backend.floating(x.dtype), copy=False), int(axis), -1)

    # 0.07 * 100 is a little over 7, which would take in an eighth run.
    runs = max(round(as_float(share) * x.shape[-1], 9), 1)
    whole = math.floor(runs)
    # Sorting puts a NaN last, out of sight. And no run of inf makes up for one of -inf.
    worst = xp.min(backend.stop_gradient(x), axis=-1, keepdims=True)
    ordered = xp.sort(xp.where(worst > -math.inf, x, worst), axis=-1)
    mean = xp.mean(ordered[..., :whole], axis=-1)
    if runs == whole:
        return mean
    return mean * (whole / runs) + ordered[..., whole] * (1 - whole / runs)
