"""Signals that hold text, which a formula can only compare with other text."""

import math
from typing import Any

import numpy as np

from stlx.adapter import framework_of
from stlx.arrays import HostArray
from stlx.errors import SignalError, suggestion, warn
from stlx.evaluation.host_arrays import is_missing

_MOST_SHOWN = 60


def cells_of(values: Any, name: str) -> HostArray:
    """As an array of objects. What is masked is None."""
    if (framework := framework_of(values)) is not None:
        raise SignalError(
            f"Signal {name!r} is compared with text, but is a {framework} array. Give text as a "
            "list, a NumPy array or a column of a frame, or compare it with a number."
        )
    cells = np.asarray(values, object)
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.array(None), cells)
    return cells


def matches(cells: HostArray, name: str, text: str) -> HostArray:
    """1 where the signal has the text, 0 where it has another, and NaN where it has none."""
    flat = cells.ravel().tolist()
    try:
        words = {cell: word_of(cell, name) for cell in set(flat)}
    except TypeError:
        raise SignalError(f"Signal {name!r} must hold one text for each sample.") from None
    table = {
        cell: 1.0 if word == text else 0.0 if word else math.nan for cell, word in words.items()
    }
    if text == "":  # Then an empty cell is what is looked for, and is not missing.
        table |= {cell: 0.0 for cell, word in words.items() if word}
    return np.fromiter(map(table.__getitem__, flat), np.float64, len(flat)).reshape(cells.shape)


def word_of(cell: Any, name: str) -> str | None:
    if isinstance(cell, str):
        return str.__str__(cell)  # Of an enum, that is its value.
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if is_missing(cell) or (isinstance(cell, float | np.floating) and math.isnan(cell)):
        return None
    raise SignalError(
        f"Signal {name!r} is compared with text, but holds {repr(cell)[:_MOST_SHOWN]}. A number "
        "goes without quotes."
    )


def warn_if_absent(values: Any, name: str, text: str) -> None:
    """For text that `matches` found nowhere. A categorical says for itself what may occur."""
    categories = getattr(getattr(values, "dtype", None), "categories", ())
    if text in list(categories):
        return
    words = {word_of(cell, name) for cell in set(cells_of(values, name).ravel().tolist())}
    found = sorted({word[:_MOST_SHOWN] for word in words if word})
    warn(
        f"Signal {name!r} is never {text[:_MOST_SHOWN]!r}, so the comparison never changes. "
        + (suggestion(text, found, "It holds") if found else "It holds no text.")
        + " If the text is right, give the signal as a categorical that lists it."
    )
