"""Whatever a user gave as numbers, as an array of NumPy."""

from typing import Any

import numpy as np

from stlx.arrays import HostArray
from stlx.errors import SignalError, StlxError, warn
from stlx.semantics.clocks.tolerance import DOUBLE
from stlx.semantics.scalars import as_float

EXACT_INTEGERS = 2**53
"""Up to this size, float64 holds every whole number."""


def host_numbers(value: Any, label: str) -> HostArray:
    """Host data as a real NumPy array. Masked and missing entries become NaN."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, host_numbers(value.data, label))
    if isinstance(value, list | tuple) and _holds_a_mask(value):
        value = [host_numbers(each, label) for each in value]
    try:
        array = np.asarray(value)
    except StlxError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        raise SignalError(
            f"{label} cannot be read as one array ({str(error)[:200]}). Stack a list of arrays "
            "with its own framework; pad batch rows of unequal length and pass `lengths=`."
        ) from None
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.name == "bfloat16":
        return array.astype(np.float32)
    if array.dtype.kind == "O" and value is not None:
        cells = [np.nan if is_missing(cell) else cell for cell in array.flat]
        wrong = next((cell for cell in cells if not _is_real(cell)), None)
        if wrong is None:
            whole = [cell for cell in cells if isinstance(cell, int)]
            warn_if_rounded(np.array(whole, object), label)
            return np.array([as_float(cell) for cell in cells]).reshape(array.shape)
        found = repr(wrong)[:60]
    else:
        found = repr(array.flat[0])[:60] if array.size else str(array.dtype)
    raise SignalError(f"{label} must hold real numbers, but holds {found}. Convert it first.")


def warn_if_rounded(x: Any, label: str) -> None:
    """For an array on the host that is about to become floats."""
    is_whole = x is not None and x.size and x.dtype.kind in "iuO"
    if is_whole and max(-int(x.min()), int(x.max())) > EXACT_INTEGERS:
        warn(
            f"{label} has whole numbers beyond 2**53, which are rounded: neighbours may seem "
            "equal. Subtract an offset first, such as its first value, or pass it as floats."
        )


def _holds_a_mask(entries: Any) -> bool:
    kinds = set(map(type, entries))
    if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        return True
    return bool(kinds) and kinds <= {list, tuple} and any(map(_holds_a_mask, entries))


def is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ == "NAType"


def _is_real(cell: Any) -> bool:
    return hasattr(cell, "__float__") and not isinstance(
        cell, str | bytes | np.ndarray | np.complex128
    )


def precision_of(x: Any) -> float:
    if type(x) is np.ndarray and x.itemsize > 4:  # NumPy is slow to spell a dtype.
        return DOUBLE
    name = str(getattr(x, "dtype", "")).rpartition(".")[2]
    return {"float32": 2.0**-23, "float16": 2.0**-10, "bfloat16": 2.0**-7}.get(name, DOUBLE)
