"""Signals that hold text, which a formula can only compare with other text, or tell apart."""

import math
from collections.abc import Mapping
from hashlib import blake2b
from typing import Any

import numpy as np

from stlx.adapter import framework_of
from stlx.arrays import HostArray
from stlx.errors import SignalError, suggestion, warn
from stlx.evaluation.host_arrays import is_missing
from stlx.evaluation.program.steps import Program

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


def matches(cells: HostArray, name: str, text: str | None) -> HostArray:
    """1 where the signal has the text, 0 where it has another, and NaN where it has none.

    For the text None, it gives each cell's code.
    """
    flat = cells.ravel().tolist()
    try:
        words = {cell: word_of(cell, name) for cell in set(flat)}
    except TypeError:
        raise SignalError(f"Signal {name!r} must hold one text for each sample.") from None
    if text is None:
        table = {cell: code_of(word) if word else math.nan for cell, word in words.items()}
    else:
        table = {
            cell: 1.0 if word == text else 0.0 if word else math.nan for cell, word in words.items()
        }
    if text == "":  # Then an empty cell is what is looked for, and is not missing.
        table |= {cell: 0.0 for cell, word in words.items() if word}
    return np.fromiter(map(table.__getitem__, flat), np.float64, len(flat)).reshape(cells.shape)


def code_of(word: str) -> float:
    """A number for a text, which is the same in every block of a stream and in every process.

    Two texts have one code with a chance of 2**-59, or 2**-30 once float32 has rounded it.
    """
    digest = blake2b(word.encode(errors="surrogatepass"), digest_size=8).digest()
    exponent, mantissa = divmod(int.from_bytes(digest), 2**52)
    return math.ldexp(1 + mantissa / 2**52, exponent % 128 - 64)


def holds_text(values: Any) -> bool:
    if isinstance(values, (list, tuple, str, bytes)):
        kind = "O"
    elif isinstance(values, np.ndarray) or hasattr(values, "to_numpy"):
        kind = getattr(getattr(values, "dtype", None), "kind", "O")
    else:
        return False
    if kind != "O":
        return kind in "UST"
    try:
        cells = np.asarray(values, object).flat
    except (TypeError, ValueError):
        return False
    first = next((cell for cell in cells if not _is_absent(cell)), None)
    return isinstance(first, str | bytes)


def texts_among(program: Program, found: Mapping[str, Any]) -> tuple[str, ...]:
    """Those of its undecided signals that hold text."""
    names = [name for name in program.may_be_text if name in found and holds_text(found[name])]
    for pair in program.pairs if names else ():
        others = [name for name in pair if name in found and name not in names]
        is_mixed = len(others) == 1 and not set(pair).isdisjoint(names)
        if is_mixed and not all(map(_is_absent, np.asarray(found[others[0]], object).flat)):
            raise SignalError(
                f"Signals {pair[0]!r} and {pair[1]!r} are compared, but only one of them holds "
                f"text, and {others[0]!r} does not. Give both as text, or both as numbers."
            )
    return tuple(names)


def _is_absent(cell: Any) -> bool:
    return is_missing(cell) or (isinstance(cell, float | np.floating) and math.isnan(cell))


def word_of(cell: Any, name: str) -> str | None:
    if isinstance(cell, str):
        return str.__str__(cell)  # Of an enum, that is its value.
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if _is_absent(cell):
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
